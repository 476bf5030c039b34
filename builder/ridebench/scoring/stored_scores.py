"""Opening a scored submission, and comparing what it states with what its runs earn."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from pydantic_core import to_jsonable_python

from ridebench.common.errors import InputError
from ridebench.instance.instance import Instance
from ridebench.scoring import format_1
from ridebench.scoring.references import published_bounds, published_references
from ridebench.scoring.results import (
    DEMAND,
    EpisodeResult,
    Results,
    agree,
    episode_result,
    on_days,
)
from ridebench.scoring.run import EPISODES_FILE, RESULTS_FILE
from ridebench.scoring.score_results import SCORE_FORMAT, Scores, TaskScores, stated_keys
from ridebench.scoring.standings import suite_standing, task_standing
from ridebench.scoring.stored_run import (
    INCOMPLETE,
    REMEDY,
    WRONG_BOUND,
    StoredRun,
    find_instance,
    read_rows,
    row_problem,
)

_TASK_COLUMNS = ("instance", "setting", "task_digest")
_SHARED_WITH_RUN = {*_TASK_COLUMNS, "digest", "episodes", "real_days"}


class StoredScores:
    """The files that `score` wrote, which may have been changed since.

    `moved` are instances that may no longer be where the files say.
    """

    def __init__(self, path: Path, moved: Sequence[Instance] = ()) -> None:
        self.path = path
        self._moved = moved
        is_old = stated_keys(path).get("format") == 1
        scores = (format_1.OldScores if is_old else Scores).read(path / RESULTS_FILE, SCORE_FORMAT)
        self._rows: dict[tuple[str, ...], list[EpisodeResult]] = {}
        for row in read_rows(path / EPISODES_FILE, _TASK_COLUMNS):
            key = tuple(row[name] for name in _TASK_COLUMNS)
            self._rows.setdefault(key, []).append(episode_result(row))
        if isinstance(scores, format_1.OldScores):
            rows = [self.stated_rows(task) for task in scores.tasks]
            instances = [find_instance(path, task, moved) for task in scores.tasks]
            scores = format_1.migrated_scores(scores, rows, instances)
            # The migration may have changed an instance's id.
            self._rows = dict(zip(map(_key, scores.tasks), rows, strict=True))
        self.scores: Scores = scores

    def stated_rows(self, stated: TaskScores) -> list[EpisodeResult]:
        """A task's rows of episodes.parquet."""
        return self._rows.get(_key(stated), [])

    def run_of(self, stated: TaskScores) -> StoredRun:
        """The submission's run on a task."""
        if self.scores.secret_sha256 is not None:
            raise InputError(
                f"{self.path} was scored on hidden days, so it holds no events to verify. Score "
                "the policy again with the same secret, and compare."
            )
        return StoredRun(self.run_folder(stated), self._moved)

    def run_folder(self, stated: TaskScores) -> Path:
        """Where that run must be, unless the days were hidden."""
        if stated.run is None:
            raise InputError(
                f"{self.path / RESULTS_FILE} names no run on {stated.instance}, so no events bear "
                f"out its scores. {REMEDY}"
            )
        return self.path / stated.run

    def run_problems(
        self, stated: TaskScores, run: Results, seed: int, verified: list[EpisodeResult]
    ) -> Iterator[str]:
        """How the submission's part of a task differs from its verified run."""
        name = self.scores.name
        same = stated.model_dump(include=_SHARED_WITH_RUN) == run.model_dump(
            include=_SHARED_WITH_RUN
        )
        if not same or (run.split, list(run.policies), seed) != ("test", [name], stated.seed):
            yield f"its run is not that of {name} on this task and these episodes"
        else:
            yield from _differing_rows(self.stated_rows(stated), verified)

    def task_problems(self, stated: TaskScores) -> Iterator[str]:
        """Figures that the task's rows, or the published ones, do not bear out."""
        name, rows = self.scores.name, self.stated_rows(stated)
        found = {(row.policy, row.episode): row for row in rows}
        keys = {(policy, n) for policy in stated.policies for n in range(stated.episodes)}
        if len(rows) != len(keys) or found.keys() != keys:
            yield INCOMPLETE
            return
        if problems := list(filter(None, map(row_problem, rows))):
            yield from (f"{EPISODES_FILE}: {problem}" for problem in problems)
            return
        for row in rows:
            own = found[name, row.episode].score
            if not all(agree(getattr(row.score, key), getattr(own, key)) for key in DEMAND):
                yield f"{row.policy}, episode {row.episode}: its demand is not that of {name}"
        yield from self._reference_problems(stated)
        yield from _differing(stated.model_dump(), task_standing(name, self._dated_rows(stated)))
        is_hidden = self.scores.secret_sha256 is not None
        bounds = [None] if is_hidden else published_bounds(stated.task_digest, stated.episodes)
        if not any(agree(stated.bound, bound) for bound in bounds):
            yield WRONG_BOUND

    def suite_problems(self) -> Iterator[str]:
        """The same for the suite's figures, once those of each task are right."""
        rows = [self._dated_rows(task) for task in self.scores.tasks]
        return _differing(self.scores.model_dump(), suite_standing(self.scores.name, rows))

    def has_published_references(self, stated: TaskScores) -> bool:
        """Whether the references' rows are published ones. Any others were played, without logs."""
        return any(rows and not self._unlike(stated, rows) for rows in self._editions(stated))

    def _reference_problems(self, stated: TaskScores) -> list[str]:
        found = [self._unlike(stated, rows) if rows else [] for rows in self._editions(stated)]
        return min(found, key=len)

    def _editions(self, stated: TaskScores) -> list[list[EpisodeResult]]:
        if self.scores.secret_sha256 is not None:
            return [[]]
        return published_references(stated.task_digest, range(stated.episodes))

    def _unlike(self, stated: TaskScores, published: list[EpisodeResult]) -> list[str]:
        extra = stated.policies.keys() - {self.scores.name, *(row.policy for row in published)}
        return [
            *(f"{policy} is not a published reference of this task" for policy in sorted(extra)),
            *_differing_rows(self.stated_rows(stated), published),
        ]

    def _dated_rows(self, stated: TaskScores) -> list[EpisodeResult]:
        return on_days(self.stated_rows(stated), stated.real_days)


def _key(stated: TaskScores) -> tuple[str, ...]:
    return tuple(getattr(stated, name) for name in _TASK_COLUMNS)


def _differing_rows(stated: list[EpisodeResult], actual: list[EpisodeResult]) -> Iterator[str]:
    def figures(row: EpisodeResult) -> dict[str, object]:
        return vars(row.score) | {"failed": bool(row.failure)}

    found = {(row.policy, row.episode): figures(row) for row in stated}
    for row in actual:
        if not agree(found.get((row.policy, row.episode)), figures(row)):
            yield f"{row.policy}, episode {row.episode}: {EPISODES_FILE} has another score"


def _differing(stated: dict[str, Any], actual: dict[str, Any]) -> Iterator[str]:
    for key, value in to_jsonable_python(actual).items():
        if not agree(stated[key], value):
            yield f"'{key}' in {RESULTS_FILE} is not what the episodes give"
