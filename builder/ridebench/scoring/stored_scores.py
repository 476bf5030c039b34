"""Opening a scored submission, and comparing what it states with what its runs earn."""

import dataclasses
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic_core import to_jsonable_python

from ridebench.common.columns import to_frame
from ridebench.common.errors import InputError
from ridebench.common.version import __version__
from ridebench.instance.instance import Task
from ridebench.scoring.references import columns_by_task, stored_references
from ridebench.scoring.results import EpisodeResult, episode_result
from ridebench.scoring.run import EPISODES_FILE, RESULTS_FILE
from ridebench.scoring.scores import SCORE_FORMAT, Scores, TaskScores
from ridebench.scoring.standings import suite_standing, task_standing
from ridebench.scoring.stored_run import StoredRun, agree, read_rows

if TYPE_CHECKING:
    import pandas as pd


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

    def suite_problems(self) -> Iterator[str]:
        """The same for the suite's figures, once those of each task are right."""
        rows = [self._rows[task.task_digest] for task in self.scores.tasks]
        return _differing(self.scores.model_dump(), suite_standing(self.scores.name, rows))


def _differing(stated: dict[str, Any], actual: dict[str, Any]) -> Iterator[str]:
    for key, value in to_jsonable_python(actual).items():
        if not agree(stated[key], value):
            yield f"'{key}' in {RESULTS_FILE} is not what the episodes give"


class ScoresVerification:
    """What `verify` found in a scored submission. It is true if nothing is wrong."""

    def __init__(
        self, scores: Scores, rows: list[tuple[Task, list[EpisodeResult]]], problems: list[str]
    ) -> None:
        self.problems = problems
        self.ok = not problems
        self._scores = scores
        self._rows = rows

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        count = len(self._rows)
        status = "verified" if self.ok else "NOT VERIFIED"
        title = f"{self._scores.name} on {count} task{'s' * (count > 1)}: {status}"
        return "\n".join([title, *self.problems[:20]])

    @cached_property
    def episodes(self) -> "pd.DataFrame":
        """The submission's recomputed scores, by task and episode."""
        return to_frame(columns_by_task(self._rows)).drop(columns="cpu_seconds")

    @property
    def results(self) -> dict[str, Any]:
        """The findings as plain data."""
        stated = self._scores.model_dump(include={"name", "digest"})
        return {"ok": self.ok, "problems": self.problems, **stated}
