"""Opening a scored submission, and comparing what it states with what its runs earn."""

import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic_core import to_jsonable_python

from ridebench.common.errors import InputError
from ridebench.common.version import __version__
from ridebench.instance.instance import Task
from ridebench.scoring.references import stored_bound, stored_references
from ridebench.scoring.results import EpisodeResult, episode_result
from ridebench.scoring.run import EPISODES_FILE, RESULTS_FILE
from ridebench.scoring.score_results import SCORE_FORMAT, Scores, TaskScores
from ridebench.scoring.standings import suite_standing, task_standing
from ridebench.scoring.stored_run import WRONG_BOUND, StoredRun, agree, read_rows


class StoredScores:
    """The files that `score` wrote, which may have been changed since."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.scores = Scores.read(path / RESULTS_FILE, SCORE_FORMAT)
        self._rows: dict[str, list[EpisodeResult]] = {}
        for row in read_rows(path / EPISODES_FILE, ("task_digest",)):
            self._rows.setdefault(row["task_digest"], []).append(episode_result(row))

    def run_of(self, stated: TaskScores) -> StoredRun:
        """The submission's run on a task."""
        if stated.run is None:
            raise InputError(
                f"{self.path} was scored on hidden days, so it holds no events to verify. Score "
                "the policy again with the same secret, and compare."
            )
        return StoredRun(self.path / stated.run)

    def task_problems(
        self, stated: TaskScores, task: Task, verified: list[EpisodeResult]
    ) -> Iterator[str]:
        """Figures that the verified run, or the stored references, do not bear out."""
        name, rows = self.scores.name, self._rows.get(stated.task_digest, [])
        found = {(row.policy, row.episode): row for row in rows}
        keys = {(policy, n) for policy in (name, *stated.policies) for n in range(stated.episodes)}
        own = {(row.policy, row.episode) for row in verified}
        is_same = (stated.task_digest, stated.digest, stated.seed) == (
            task.digest,
            task.instance.digest,
            task._plan.seed,
        )
        if not is_same or own != {key for key in keys if key[0] == name}:
            yield f"its run is not that of {name} on this task and these episodes"
        elif len(rows) != len(keys) or found.keys() != keys:
            yield f"{EPISODES_FILE} must have one row for each policy and episode of {RESULTS_FILE}"
        else:
            is_current = self.scores.version == __version__
            references = stored_references(task, range(stated.episodes)) if is_current else []
            for row in (*verified, *references):
                other = found.get((row.policy, row.episode))
                if other is None or not agree(*(dataclasses.asdict(r.score) for r in (other, row))):
                    yield f"{row.policy}, episode {row.episode}: {EPISODES_FILE} has another score"
            yield from _differing(stated.model_dump(), task_standing(name, rows))
            if is_current and not agree(stated.bound, stored_bound(task, "test", stated.episodes)):
                yield WRONG_BOUND

    def suite_problems(self) -> Iterator[str]:
        """The same for the suite's figures, once those of each task are right."""
        rows = [self._rows[task.task_digest] for task in self.scores.tasks]
        return _differing(self.scores.model_dump(), suite_standing(self.scores.name, rows))


def _differing(stated: dict[str, Any], actual: dict[str, Any]) -> Iterator[str]:
    for key, value in to_jsonable_python(actual).items():
        if not agree(stated[key], value):
            yield f"'{key}' in {RESULTS_FILE} is not what the episodes give"
