"""Opening a stored run or score, and comparing what it states with what its events earn."""

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Final

import pyarrow as pa
import pyarrow.parquet as pq
from pydantic_core import to_jsonable_python

from ridebench.common.errors import InputError, suggest
from ridebench.instance.catalogue import published_instances
from ridebench.instance.instance import Instance, Task
from ridebench.scoring import format_1
from ridebench.scoring.references import published_bounds, published_references
from ridebench.scoring.results import (
    DEMAND,
    EPISODES_FILE,
    MEASURES,
    RESULTS_FILE,
    RUN_FORMAT,
    EpisodeResult,
    Results,
    agree,
    baseline_of,
    episode_result,
    no_interval,
    on_days,
    summarise,
)
from ridebench.scoring.statistics import real_days
from ridebench.scoring.suite_results import (
    SCORE_FORMAT,
    Scores,
    TaskScores,
    stated_keys,
    suite_standing,
    task_standing,
)

REMEDY: Final = "Restore the folder, or write it again with `evaluate` or `score`."
_WRONG_BOUND: Final = f"the bound in {RESULTS_FILE} is not the published one"
WRONG_DAYS: Final = f"the real days in {RESULTS_FILE} are not those of the episodes"
INCOMPLETE: Final = (
    f"{EPISODES_FILE} must have one row for each policy and episode of {RESULTS_FILE}"
)
_LARGEST = 1e15
Row = dict[str, Any]
_TASK_COLUMNS = ("instance", "setting", "task_digest")
_SHARED_WITH_RUN = {*_TASK_COLUMNS, "digest", "episodes", "real_days"}


class StoredRun:
    """The files that `evaluate` wrote, which may have been changed since.

    `moved` are instances that may no longer be where the files say.
    """

    def __init__(self, folder: str | os.PathLike[str], moved: Sequence[Instance] = ()) -> None:
        self.path = Path(folder).expanduser()
        if not (self.path / RESULTS_FILE).is_file():
            nearby = [str(file.parent) for file in self.path.parent.glob(f"[!.]*/{RESULTS_FILE}")]
            raise InputError(
                f"{folder} is not a run, which is a folder with a {RESULTS_FILE}. Name one that "
                f"`evaluate` wrote, or give --instance and --events. {suggest(str(folder), nearby)}"
            )
        is_old = stated_keys(self.path).get("format") == 1
        run = (format_1.OldResults if is_old else Results).read(
            self.path / RESULTS_FILE, RUN_FORMAT
        )
        self.rows = list(map(episode_result, _read_rows(self.path / EPISODES_FILE)))
        self.instance = find_instance(self.path, run, moved)
        if isinstance(run, format_1.OldResults):
            run = format_1.migrated_run(run, self.rows, self.instance)
        self.results: Results = run
        self.keys = [(p, n) for p in self.results.policies for n in range(self.results.episodes)]
        if not self.keys:
            raise InputError(f"{self.path / RESULTS_FILE} lists no policy. Evaluate again.")

    def task(self, instance: Instance | None) -> Task:
        """The task that was run, in `instance` or wherever the run says that it is."""
        results = self.results
        if found := instance or self.instance:
            return found.task(results.setting)
        raise InputError(
            f"{self.path} was run on {results.instance} with the digest {results.digest[:12]}, "
            "which has moved or changed. Name its folder with --instance."
        )

    def task_problems(self, task: Task) -> Iterator[str]:
        """How `task` differs from the one that the run names."""
        results = self.results
        stated = (results.instance, results.digest, results.task_digest, results.rules)
        if stated != (task.instance.id, task.instance.digest, task.digest, task.rules):
            yield (
                f"{RESULTS_FILE} names another id, digest or rules than those of the setting "
                f"'{task.setting}' in {task.instance.path}"
            )
        elif results.real_days != real_days(task.instance, results.split, range(results.episodes)):
            yield WRONG_DAYS

    def score_problems(self, verified: list[EpisodeResult]) -> Iterator[str]:
        """Figures in episodes.parquet that the events do not bear out."""
        rows = {(row.policy, row.episode): row for row in self.rows}
        if len(self.rows) != len(self.keys) or rows.keys() != set(self.keys):
            yield INCOMPLETE
        for result in verified:
            row = rows.get((result.policy, result.episode))
            if row is None:
                continue
            for name in MEASURES:
                stated, actual = getattr(row.score, name), getattr(result.score, name)
                if not agree(stated, actual):
                    yield (
                        f"{result.policy}, episode {result.episode}: {EPISODES_FILE} has the "
                        f"{name} {stated}, but the events give {actual}"
                    )

    def summary_problems(self, rows: list[EpisodeResult]) -> Iterator[str]:
        """Figures in results.json that checked rows, or the published bounds, do not bear out."""
        results, summaries = self.results, summarise(rows)
        if results.baseline != baseline_of(list(summaries)):
            yield f"{RESULTS_FILE} names the wrong baseline, '{results.baseline}'"
        for policy, summary in summaries.items():
            stated = results.policies[policy].model_dump()
            for name, actual in summary.model_dump().items():
                if not agree(stated[name], actual):
                    yield (
                        f"{policy}: {RESULTS_FILE} has the {name} {stated[name]}, but the episodes "
                        f"give {actual}"
                    )
        if results.no_interval != no_interval(rows):
            yield f"'no_interval' in {RESULTS_FILE} is not what the episodes give"
        is_test = results.split == "test"
        bounds = published_bounds(results.task_digest, results.episodes) if is_test else [None]
        if not any(agree(results.bound, bound) for bound in bounds):
            yield _WRONG_BOUND


def find_instance(
    folder: Path, stated: Results | TaskScores, moved: Sequence[Instance]
) -> Instance | None:
    """The instance of the results in `folder`: among those `moved`, where it was, or published."""
    paths = [instance.path for instance in moved]
    paths += [(folder / path).resolve() for path in stated.instance_paths]
    if published := published_instances().get(stated.instance):
        paths.append(published)
    found = []
    for path in paths:
        with suppress(InputError):
            found.append(Instance(path))
    # One that was built again under other rules still has the episodes.
    same = [instance for instance in found if instance.digest == stated.digest]
    return max(same, key=lambda instance: has_task(instance, stated), default=None)


def has_task(instance: Instance, stated: Results | TaskScores) -> bool:
    """Whether the instance's setting of that name has the stated digest."""
    return instance._manifest.tasks.get(stated.setting) == stated.task_digest


def row_problem(row: EpisodeResult) -> str | None:
    """Why no episode can have that row."""
    where, score = f"'{row.policy}', episode {row.episode}", row.score
    for name, value in vars(score).items():
        nobody_waited = name == "mean_wait_s" and math.isnan(value) and not score.served
        if not (abs(value) < _LARGEST or nobody_waited):
            return f"{where} has the {name} {value}"
    if not agree(score.share, score.reward / score.offered if score.offered else 0):
        return f"{where} has a share that is not reward / offered"
    return None


def _read_rows(path: Path, labels: tuple[str, ...] = ()) -> list[Row]:
    """The file's rows, with the further text columns `labels`."""
    types = {name: pa.string() for name in ("policy", "failure", *labels)}
    types |= {"episode": pa.int64()} | {name: pa.float64() for name in MEASURES}
    try:
        with pq.ParquetFile(path) as file:
            table = file.read()
        if missing := [name for name in types if name not in table.column_names]:
            raise InputError(f"{path} has no column '{missing[0]}'. {REMEDY}")
        return table.select(list(types)).cast(pa.schema(types)).to_pylist()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path} is missing or damaged ({error}). {REMEDY}") from None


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
        for row in _read_rows(path / EPISODES_FILE, _TASK_COLUMNS):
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
            yield _WRONG_BOUND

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
