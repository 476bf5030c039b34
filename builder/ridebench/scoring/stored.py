"""Opening a stored run or score, and comparing what it states with what its events earn."""

import json
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any, Final

import pyarrow as pa
import pyarrow.parquet as pq
from pydantic_core import to_jsonable_python

from ridebench.common.documents import Document
from ridebench.common.errors import InputError, suggest
from ridebench.common.overrides import overrides_text
from ridebench.instance.catalogue import published_instances, rightful_id
from ridebench.instance.instance import Instance, load
from ridebench.instance.task import Task, split_setting
from ridebench.scoring import format_1
from ridebench.scoring.mean_measures import measures_by_policy
from ridebench.scoring.references import published_bounds, published_references
from ridebench.scoring.results import (
    DEMAND,
    EPISODES_FILE,
    MEASURES,
    RESULTS_FILE,
    RUN_FORMAT,
    EpisodeResult,
    Results,
    TaskResults,
    Usage,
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
    suite_standing,
    task_standing,
)
from ridebench.scoring.sweep_results import SWEEP_FORMAT, SweepCell, SweepResults, sweep_table
from ridebench.verifier.measures import TAKEN_OVER, Score

REMEDY: Final = "Restore the folder, or write it again with the same command."
_INCOMPLETE: Final = (
    f"{EPISODES_FILE} must have one row for each policy and episode of {RESULTS_FILE}"
)
_LARGEST = 1e15
Row = dict[str, Any]
_TASK_COLUMNS = ("instance", "setting", "task_digest")
_SHARED_WITH_RUN = {*_TASK_COLUMNS, "digest", "episodes", "episode_numbers", "real_days"}


class StoredTask:
    """A task's part of a stored run or score, which may have been changed since."""

    def __init__(
        self,
        folder: Path,
        stated: TaskResults,
        rows: list[EpisodeResult],
        instance: Instance | None,
        split: str = "test",
        is_hidden: bool = False,
    ) -> None:
        self.path = folder
        self.stated = stated
        self.stated_rows = rows
        self.instance = instance
        """With the stated digest, if one was found. It may have been built under other rules."""
        self.split = split
        self.is_hidden = is_hidden
        self.is_public = split == "test" and not is_hidden
        """Whether these are the days on which references and bounds are published."""
        self.title = f"{stated.instance}:{stated.setting}"
        self.keys = [(policy, n) for policy in stated.policies for n in stated.numbers]
        self._found = {(row.policy, row.episode): row for row in rows}

    @cached_property
    def rows(self) -> list[EpisodeResult]:
        """The rows in order and with their days. They must have no problems."""
        return on_days([self._found[key] for key in self.keys], self.stated.real_days)

    def task(self, instance: Instance | None = None) -> Task:
        """The task that was run, in `instance` or wherever the results say that it is."""
        stated = self.stated
        if found := instance or self.instance:
            return found.task(stated.setting)
        raise InputError(
            f"{self.path} was run on {stated.instance} with the digest {stated.digest[:12]}, "
            "which has moved or changed. Name its folder with --instance."
        )

    def problems(self) -> list[str]:
        """What is wrong, as far as that shows without the events."""
        return self._row_problems() or [*self._label_problems(), *self._figure_problems()]

    def unlike(self, actual: Iterable[EpisodeResult], source: str) -> Iterator[str]:
        """The figures of episodes.parquet that differ from the rows which `source` gives."""
        for row in actual:
            stated = self._found.get((row.policy, row.episode))
            found = score_differences(stated, row.score, source) if stated else [_INCOMPLETE]
            yield from (f"{row.policy}, episode {row.episode}: {text}" for text in found)

    @property
    def is_complete(self) -> bool:
        """Whether it has one row for each policy and episode."""
        return len(self.stated_rows) == len(self.keys) and self._found.keys() == set(self.keys)

    def _row_problems(self) -> list[str]:
        if not self.is_complete:
            return [_INCOMPLETE]
        first = {row.episode: row for row in reversed(self.rows)}
        found = (_row_problem(row, first[row.episode]) for row in self.rows)
        return [f"{EPISODES_FILE}: {problem}" for problem in found if problem]

    def _label_problems(self) -> Iterator[str]:
        stated = self.stated
        is_changed = split_setting(stated.setting)[1]
        tasks = {} if is_changed else {stated.setting: stated.task_digest}
        if rightful_id(stated.instance, stated.digest, tasks) != stated.instance:
            yield f"{RESULTS_FILE} names {stated.instance}, but not its published digests"
        is_published = stated.instance in published_instances()
        if is_published and self.instance and not has_task(self.instance, stated):
            yield f"the task digest in {RESULTS_FILE} is not that of the setting {stated.setting}"
        numbers = stated.numbers
        if self.instance and stated.real_days != real_days(self.instance, self.split, numbers):
            yield f"the real days in {RESULTS_FILE} are not those of the episodes"

    def _figure_problems(self) -> Iterator[str]:
        stated = self.stated
        for policy, summary in summarise(self.rows, stated.baselines).items():
            claimed = stated.policies[policy].model_dump()
            for name, actual in summary.model_dump().items():
                if not agree(claimed[name], actual):
                    yield (
                        f"{policy}: {RESULTS_FILE} has the {name} {claimed[name]}, but "
                        f"{EPISODES_FILE} gives {actual}"
                    )
        yield from differing(stated, {"no_interval": no_interval(self.rows)})
        bounds = published_bounds(stated.task_digest, stated.numbers) if self.is_public else [None]
        if not any(agree(stated.bound, bound) for bound in bounds):
            yield f"the bound in {RESULTS_FILE} is not the published one"


class StoredRun(StoredTask):
    """The files that `evaluate` wrote.

    `moved` are instances that may no longer be where the files say.
    """

    stated: Results

    def __init__(self, folder: str | os.PathLike[str], moved: Sequence[Instance] = ()) -> None:
        path = Path(folder).expanduser()
        if not (path / RESULTS_FILE).is_file():
            nearby = [str(file.parent) for file in path.parent.glob(f"[!.]*/{RESULTS_FILE}")]
            raise InputError(
                f"{folder} is not a run, which is a folder with a {RESULTS_FILE}. Name one that "
                f"`evaluate` wrote, or give --instance and --events. {suggest(str(folder), nearby)}"
            )
        is_old = stated_keys(path).get("format") == 1
        run = Results.read(path / RESULTS_FILE, RUN_FORMAT, {1: format_1.run_keys})
        rows = list(map(episode_result, _read_rows(path / EPISODES_FILE, is_old)))
        instance = find_instance(path, run, moved)
        if is_old:
            run = format_1.migrated_run(run, rows, instance)
        super().__init__(path, run, rows, instance, run.split)
        if not self.keys:
            raise InputError(f"{path / RESULTS_FILE} lists no policy. Evaluate again.")

    def task_problems(self, task: Task) -> Iterator[str]:
        """How `task` differs from the one that the run names."""
        stated = self.stated
        named = (stated.instance, stated.digest, stated.task_digest, stated.rules)
        if named != (task.instance.id, task.instance.digest, task.digest, task.rules):
            yield (
                f"{RESULTS_FILE} names another id, digest or rules than those of the setting "
                f"'{task.setting}' in {task.instance.path}"
            )

    def _figure_problems(self) -> Iterator[str]:
        if self.stated.baseline != baseline_of(list(self.stated.policies), self.stated.baselines):
            yield f"{RESULTS_FILE} names the wrong baseline, '{self.stated.baseline}'"
        yield from super()._figure_problems()


class ScoredTask(StoredTask):
    """One task of a stored score, whose submission has the label `name`."""

    stated: TaskScores

    def __init__(
        self,
        folder: Path,
        scores: Scores,
        stated: TaskScores,
        rows: list[EpisodeResult],
        instance: Instance | None,
    ) -> None:
        super().__init__(folder, stated, rows, instance, scores.split, bool(scores.secret_sha256))
        self.name = scores.name

    @property
    def run_folder(self) -> Path:
        """Where the submission's run must be."""
        if self.is_hidden:
            raise needs_secret(self.path)
        if self.stated.run is None:
            raise InputError(
                f"{self.path / RESULTS_FILE} names no run on {self.stated.instance}, so no events "
                f"bear out its scores. {REMEDY}"
            )
        return self.path / self.stated.run

    def run_problems(self, run: StoredRun) -> list[str]:
        """How the submission's part differs from its run, which has been verified."""
        ours, theirs = (one.stated.model_dump(include=_SHARED_WITH_RUN) for one in (self, run))
        played = (run.split, list(run.stated.policies), run.task()._plan.seed)
        if run.stated.external:
            return ["its run is of another simulator's log, which is no submission"]
        if ours != theirs or played != (self.split, [self.name], self.stated.seed):
            return [f"its run is not that of {self.name} on this task and these episodes"]
        return self._unlike_rows(run.rows, "its events")

    @property
    def has_published_references(self) -> bool:
        """Whether the references' rows are published ones. Any others were played, without logs."""
        return any(not problems for problems in self._unlike_editions)

    def _figure_problems(self) -> Iterator[str]:
        yield from min(self._unlike_editions, key=len, default=[])
        yield from super()._figure_problems()
        yield from differing(self.stated, task_standing(self.name, self.rows))
        yield from _unlike_measures(self.stated, [self])

    @cached_property
    def _unlike_editions(self) -> list[list[str]]:
        """How the references differ from each published edition that has the task."""
        digest, numbers, found = self.stated.task_digest, self.stated.numbers, []
        for rows in filter(None, published_references(digest, numbers) if self.is_public else ()):
            extra = self.stated.policies.keys() - {self.name, *(row.policy for row in rows)}
            unknown = [
                f"{name} is not a published reference of this task" for name in sorted(extra)
            ]
            found.append(unknown + self._unlike_rows(rows, "the published results"))
        return found

    def _unlike_rows(self, actual: list[EpisodeResult], source: str) -> list[str]:
        return list(self.unlike(actual, source)) or [
            f"{row.policy}, episode {row.episode}: {EPISODES_FILE} has another failure"
            for row in actual
            if bool(row.failure) != bool(self._found[row.policy, row.episode].failure)
        ]


class StoredScores:
    """The files that `score` wrote.

    `moved` are instances that may no longer be where the files say.
    """

    def __init__(self, path: Path, moved: Sequence[Instance] = ()) -> None:
        is_old = stated_keys(path).get("format") == 1
        scores = Scores.read(path / RESULTS_FILE, SCORE_FORMAT, {1: format_1.score_keys})
        rows = rows_by_task(path, scores.tasks, is_old)
        instances = [find_instance(path, task, moved) for task in scores.tasks]
        if is_old:
            scores = format_1.migrated_scores(scores, rows, instances)
        self.path = path
        self.results = scores
        self.tasks = [
            ScoredTask(path, scores, *parts)
            for parts in zip(scores.tasks, rows, instances, strict=True)
        ]

    def problems(self) -> list[str]:
        """What is wrong, as far as that shows without the events."""
        found = [f"{task.title}: {text}" for task in self.tasks for text in task.problems()]
        return found or list(self.suite_problems())

    def suite_problems(self) -> Iterator[str]:
        """The suite's figures that its tasks do not bear out. The tasks must have no problems."""
        rows = [task.rows for task in self.tasks]
        yield from differing(self.results, suite_standing(self.results.name, rows))
        yield from _unlike_measures(self.results, self.tasks)


def _unlike_measures(stated: Scores | TaskScores, tasks: Sequence[StoredTask]) -> Iterator[str]:
    rows, trainings = [t.rows for t in tasks], [t.stated.training_cpu_s for t in tasks]
    return differing(stated, {"measures": measures_by_policy(rows, trainings)})


class StoredSweep:
    """The files that `sweep` wrote, with a run for each cell."""

    def __init__(self, path: Path, moved: Sequence[Instance] = ()) -> None:
        self.path = path
        self.results = SweepResults.read(path / RESULTS_FILE, SWEEP_FORMAT)
        self.runs: list[StoredRun] = []
        for cell in self.results.cells:
            if cell.run is None:
                raise InputError(f"{path / RESULTS_FILE} names no run of {cell.setting}. {REMEDY}")
            found = [run.instance for run in self.runs[:1] if run.instance]
            self.runs.append(StoredRun(path / cell.run, found or moved))

    def problems(self) -> Iterator[str]:
        """How its own two files differ from the runs, which must have no problems."""
        results, shared = self.results, TaskResults.model_fields.keys() - {"instance_paths"}
        for cell, run in zip(results.cells, self.runs, strict=True):
            is_same = cell.model_dump(include=shared) == run.stated.model_dump(include=shared)
            is_same &= run.split == results.split and not run.stated.external
            if not is_same or not self._has_its_values(cell, run):
                yield f"the cell {overrides_text(cell.values)} is not the run in {cell.run}"
        actual = sweep_table(results, [run.rows for run in self.runs]).drop_columns("cpu_seconds")
        stated = _read_columns(self.path / EPISODES_FILE, actual.schema)
        if len(stated) != len(actual) or not all(map(agree, stated, actual.to_pylist())):
            yield f"{EPISODES_FILE} does not have the rows of the cells' runs"

    def _has_its_values(self, cell: SweepCell, run: StoredRun) -> bool:
        if run.instance is None:
            return True
        task = run.instance.task(self.results.setting).replace(**cell.values)
        return task.digest == cell.task_digest


def needs_secret(folder: Path) -> InputError:
    """The error for results that only playing again can check."""
    return InputError(
        f"{folder} was scored on hidden days, so it holds no events to verify. Give the secret "
        "with --secret-file, to play it again and compare."
    )


def kind_of(folder: Path) -> str:
    """Whether the folder is a "score", a "board" or a "sweep". Any other is taken for a "run"."""
    kind = stated_keys(folder).get("kind")
    return kind if kind in ("score", "board", "sweep") else "run"


def stated_keys(folder: Path) -> dict[str, Any]:
    """The folder's results.json, unchecked; nothing if it cannot be read."""
    try:
        data = json.loads((folder / RESULTS_FILE).read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    return data if isinstance(data, dict) else {}


def find_instance(folder: Path, stated: TaskResults, moved: Sequence[Instance]) -> Instance | None:
    """The instance of the results in `folder`: among those `moved`, where it was, or published."""
    if known := [one for one in moved if one.digest == stated.digest and has_task(one, stated)]:
        return known[0]
    paths = [instance.path for instance in moved]
    paths += [(folder / path).resolve() for path in stated.instance_paths]
    if published := published_instances().get(stated.instance):
        paths.append(published)
    found = []
    for path in paths:
        with suppress(InputError):
            found.append(load(path))
    # One that was built again under other rules still has the episodes.
    same = [instance for instance in found if instance.digest == stated.digest]
    return max(same, key=lambda instance: has_task(instance, stated), default=None)


def has_task(instance: Instance, stated: TaskResults) -> bool:
    """Whether the instance's setting of that name has the stated digest."""
    try:
        return instance.task(stated.setting).digest == stated.task_digest
    except InputError:
        return False


def score_differences(stated: EpisodeResult, actual: Score, source: str) -> Iterator[str]:
    """The measures of a stated row that differ from those which `source` gives."""
    for name in MEASURES:
        ours, theirs = getattr(stated.score, name), getattr(actual, name)
        if name not in stated.unstated and not agree(ours, theirs):
            yield f"{EPISODES_FILE} has the {name} {ours}, but {source} give {theirs}"


def _row_problem(row: EpisodeResult, other: EpisodeResult) -> str | None:
    """Why no policy can have that row in the episode of which `other` is a row too."""
    where, score = f"'{row.policy}', episode {row.episode}", row.score
    for name, value in vars(score).items():
        is_undefined = name in TAKEN_OVER and not getattr(score, TAKEN_OVER[name]) > 0
        may_be_null = is_undefined or name in row.unstated
        if not (abs(value) < _LARGEST or (may_be_null and math.isnan(value))):
            return f"{where} has the {name} {value}"
    if not (0 <= row.cpu_seconds < _LARGEST or math.isnan(row.cpu_seconds)):
        return f"{where} has the cpu_seconds {row.cpu_seconds}"
    if not all(0 <= value < _LARGEST for value in row.usage or ()):
        return f"{where} has the time and memory {row.usage}"
    if not agree(score.share, score.reward / score.offered if score.offered else 0):
        return f"{where} has a share that is not reward / offered"
    if not all(agree(getattr(score, name), getattr(other.score, name)) for name in DEMAND):
        return f"{where}: its demand is not that of '{other.policy}'"
    return None


def rows_by_task(
    folder: Path, tasks: Sequence[TaskResults], is_old: bool = False
) -> list[list[EpisodeResult]]:
    """Each task's rows in the episodes.parquet of a score or a board."""
    found: dict[tuple[str, ...], list[EpisodeResult]] = {
        (task.instance, task.setting, task.task_digest): [] for task in tasks
    }
    for row in _read_rows(folder / EPISODES_FILE, is_old, _TASK_COLUMNS):
        # A row of no task is one too many for the first.
        key = tuple(row[name] for name in _TASK_COLUMNS)
        found.get(key, next(iter(found.values()))).append(episode_result(row))
    return [found[task.instance, task.setting, task.task_digest] for task in tasks]


def _read_rows(path: Path, is_old: bool, labels: tuple[str, ...] = ()) -> list[Row]:
    """The file's rows, with the further text columns `labels`."""
    types = {name: pa.string() for name in ("policy", "failure", *labels)}
    costs = ("cpu_seconds", *Usage._fields)
    types |= {"episode": pa.int64()} | {name: pa.float64() for name in (*MEASURES, *costs)}
    return _read_columns(path, pa.schema(types), costs + format_1.LATER_MEASURES * is_old)


def _read_columns(path: Path, schema: pa.Schema, optional: Sequence[str] = ()) -> list[Row]:
    try:
        with pq.ParquetFile(path) as file:
            table = file.read()
        schema = pa.schema(
            f for f in schema if f.name in table.schema.names or f.name not in optional
        )
        if missing := [name for name in schema.names if name not in table.column_names]:
            raise InputError(f"{path} has no column '{missing[0]}'. {REMEDY}")
        return table.select(schema.names).cast(schema).to_pylist()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path} is missing or damaged ({error}). {REMEDY}") from None


def differing(stated: Document, actual: dict[str, Any]) -> Iterator[str]:
    """The keys of results.json that do not have their actual values."""
    claimed = stated.model_dump(include=set(actual))
    for key, value in to_jsonable_python(actual).items():
        if not agree(claimed[key], value):
            yield f"'{key}' in {RESULTS_FILE} is not what the episodes give"
