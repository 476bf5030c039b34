"""Reading the results and instances that a report shows, and rechecking their events."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ridebench.common.columns import Array
from ridebench.common.documents import CurvePoint
from ridebench.common.errors import InputError, counted, suggest
from ridebench.instance.catalogue import published_instances
from ridebench.instance.episode import Episode
from ridebench.instance.instance import Instance, InstanceLike, load
from ridebench.instance.manifest import MANIFEST_FILE
from ridebench.instance.tables import EVENT, EVENT_KINDS, PICKUP
from ridebench.instance.task import Task, split_setting
from ridebench.instance.zipped import is_zip
from ridebench.scoring.event_files import read_event_file
from ridebench.scoring.isolation.limits import Confinement, Limits
from ridebench.scoring.results import (
    EVENTS_FILE,
    RESULTS_FILE,
    EpisodeResult,
    ExternalLog,
    by_policy,
    same_result,
    sample_of,
)
from ridebench.scoring.statistics import Sample
from ridebench.scoring.stored import (
    REMEDY,
    ScoredTask,
    StoredRun,
    StoredScores,
    StoredSweep,
    StoredTask,
    has_task,
    kind_of,
    score_differences,
)
from ridebench.scoring.stored_board import StoredBoard
from ridebench.scoring.suite_results import days_text
from ridebench.scoring.sweep_results import SweepResults
from ridebench.verifier.episode import verify_episode

_MOST_NUMBERS = 8


class Conditions(NamedTuple):
    """Policies under equal conditions met the same episodes."""

    instance: str
    setting: str
    task_digest: str
    split: str
    numbers: tuple[int, ...]
    secret_sha256: str | None
    digest: str = ""
    """The instance's."""

    @property
    def changes(self) -> dict[str, Any]:
        """What was changed in the instance's own setting."""
        return split_setting(self.setting)[1]

    def days(self, instance: Instance | None) -> tuple[object, ...]:
        """Equal for tasks whose episodes are the same part of the same days.

        Without the instance, any two of its named settings may differ in their window.
        """
        base, changes = split_setting(self.setting)
        stated = repr([pair for pair in changes.items() if pair[0].partition(".")[0] == "window"])
        window = instance.task(self.setting).rules.window if instance else (base, stated)
        played = self.split, self.numbers, self.secret_sha256
        return self.instance, self.digest, changes.get("scale"), window, *played

    @property
    def is_listed(self) -> bool:
        """Whether the episodes are other than the split's first."""
        return self.numbers[-1] >= self.episodes

    @property
    def episodes(self) -> int:
        """How many there were."""
        return len(self.numbers)

    def as_data(self) -> dict[str, object]:
        """As a report's results state them."""
        stated = {key: value for key, value in self._asdict().items() if key != "numbers"}
        listed = list(self.numbers) if self.is_listed else None
        return stated | {"episodes": self.episodes, "episode_numbers": listed}

    @property
    def title(self) -> str:
        """The task's name."""
        return f"{self.instance}, setting {self.setting}"

    @property
    def episodes_text(self) -> str:
        """Such as "30 test episodes", or "2 test episodes (numbers 3, 17)"."""
        text = days_text(self.episodes, self.split, self.secret_sha256)
        return f"{text} ({self.numbers_text})" if self.is_listed else text

    @property
    def numbers_text(self) -> str:
        """Such as "numbers 3, 17", or "numbers 10 to 19"."""
        first, last = self.numbers[0], self.numbers[-1]
        if self.episodes > 2 and last - first + 1 == self.episodes:
            return f"numbers {first} to {last}"
        shown = list(map(str, self.numbers))
        if self.episodes > _MOST_NUMBERS:
            shown[_MOST_NUMBERS - 2 : -1] = ["..."]
        return f"number{'s' * (self.episodes > 1)} {', '.join(shown)}"

    def part_text(self, count: int) -> str:
        """The first `count` of the episodes, in words."""
        if count == self.episodes:
            return "every episode"
        return f"the first {count} of {self.episodes} episodes"


@dataclass(frozen=True, eq=False)
class Entry:
    """One policy's results on one task, as one folder states them."""

    name: str
    folder: Path
    conditions: Conditions
    rows: list[EpisodeResult]
    """In order of episode."""
    transfer: str | None
    """The other task that it was trained on."""
    events: Path | None = None
    played_again: int | None = None
    """On hidden days, how many of the first episodes were played again to get those events."""
    why_no_events: str = ""
    """If playing them again gave none."""
    curve: Sequence[CurvePoint] = ()
    training_cpu_s: float | None = None
    bound: float | None = None
    is_baseline: bool = False
    """Whether its folder compares the others with it."""
    limits: Limits | None = None
    """Only a scored submission states these, and its confinement."""
    confinement: Confinement | None = None
    external: ExternalLog | None = None
    """The log that it was made of, if another simulator played it."""

    @property
    def physics_only(self) -> bool:
        """Whether its events need not keep the setting's allowed moves."""
        return bool(self.external and self.external.physics_only)

    @cached_property
    def shares(self) -> Sample:
        """Its share in each episode."""
        return sample_of(self.rows)

    def values(self, measure: str) -> list[float]:
        """A measure in each episode."""
        return [getattr(row.score, measure) for row in self.rows]

    def repeats(self, other: "Entry") -> bool:
        """Whether both have one name and the same results, and so count as one policy."""
        ours, theirs = ((one.name, one.conditions, one.external) for one in (self, other))
        return ours == theirs and all(map(same_result, self.rows, other.rows))


class StatedTask(NamedTuple):
    """A task's part of a folder, with its instance if that can be found."""

    conditions: Conditions
    instance: Instance | None
    entries: list[Entry]


class ResultsFolder(NamedTuple):
    """A run, which has one task, a score, a board, or a sweep, whose tasks are its cells."""

    folder: Path
    version: str
    tasks: list[StatedTask]
    sweep: SweepResults | None = None
    unloaded: Mapping[str, str] = {}
    """A board's entries that could not be loaded, with their errors."""


def read_sources(given: Iterable[InstanceLike]) -> tuple[list[ResultsFolder], list[Instance]]:
    """The results and the instances among `given`, each once."""
    folders: dict[Path, Path] = {}
    instances: dict[Path, Instance] = {}
    for found in map(_locate, given):
        if isinstance(found, Instance):
            instances.setdefault(found.path, found)
        else:
            folders.setdefault(found.resolve(), found)
    if not folders and not instances:
        raise InputError("There is nothing to report. Name a run, a sweep, a score or an instance.")
    named = list(instances.values())
    sources = [_read(folder, named) for folder in folders.values()]
    # One source may know where the instance of another went.
    known = [task.instance for source in sources for task in source.tasks if task.instance]
    for n, source in enumerate(sources):
        if known and not all(task.instance for task in source.tasks):
            sources[n] = _read(source.folder, [*named, *known])
    return sources, named


def _read(folder: Path, named: Sequence[Instance]) -> ResultsFolder:
    readers = {"run": _read_run, "score": _read_score, "board": _read_board, "sweep": _read_sweep}
    return readers[kind_of(folder)](folder, named)


def _locate(reference: InstanceLike) -> Path | Instance:
    """An instance, or the folder of results."""
    if not isinstance(reference, Instance | str | os.PathLike):
        raise InputError(
            f"report takes folders and instances, not a {type(reference).__name__}. Store a run "
            "with evaluate(out=...) or sweep(out=...), and give that path."
        )
    if isinstance(reference, Instance) or reference in published_instances():
        return load(reference)
    folder = Path(reference).expanduser()
    if folder.name in (RESULTS_FILE, MANIFEST_FILE):
        folder = folder.parent
    if (folder / RESULTS_FILE).is_file():
        return folder
    if (folder / MANIFEST_FILE).is_file() or is_zip(folder):
        return load(folder)
    raise _unknown(folder)


def _unknown(path: Path) -> InputError:
    near = path if path.is_dir() else path.parent
    files = [file for name in (RESULTS_FILE, MANIFEST_FILE) for file in near.glob(f"[!.]*/{name}")]
    choices = sorted(str(file.parent) for file in files)
    if not path.exists():
        hint = suggest(str(path), [*choices, *published_instances()])
        return InputError(f"There is no folder or published instance '{path}'. {hint}")
    return InputError(
        f"{path} is not a folder with a {RESULTS_FILE} or a {MANIFEST_FILE}. Name one that "
        f"`evaluate`, `sweep`, `score`, `build` or `generate` wrote. "
        f"{suggest(str(path), choices)}".rstrip()
    )


def _read_run(folder: Path, named: Sequence[Instance]) -> ResultsFolder:
    run = StoredRun(folder, named)
    return ResultsFolder(folder, run.stated.version, [_checked_task(run)])


def _checked_task(run: StoredRun) -> StatedTask:
    _refuse(run.path, run.problems())
    task, events = _stated_task(run, None), _events_in(run.path)
    entries = [replace(one, events=events, external=run.stated.external) for one in task.entries]
    return task._replace(entries=entries)


def _read_sweep(folder: Path, named: Sequence[Instance]) -> ResultsFolder:
    stored = StoredSweep(folder, named)
    cells = [_checked_task(run) for run in stored.runs]
    _refuse(folder, stored.problems())
    for run in stored.runs:
        _refuse(run.path, _missing_pickups(run))
    return ResultsFolder(folder, stored.results.version, cells, stored.results)


def _missing_pickups(run: StoredRun) -> Iterator[str]:
    """A check of the events that is quick enough for all the cells of a large sweep."""
    path, keys = run.path / EVENTS_FILE, ["policy", "episode"]
    try:
        pickups = pq.read_table(path, columns=keys, filters=[("kind", "=", EVENT_KINDS[PICKUP])])
    except (pa.ArrowException, OSError) as error:
        raise _damaged(path, error) from None
    counts = pickups.group_by(keys).aggregate([([], "count_all")]).to_pylist()
    found = {(row["policy"], row["episode"]): row["count_all"] for row in counts}
    for row in run.rows:
        if (count := found.get((row.policy, row.episode), 0)) != row.score.served:
            yield (
                f"{EVENTS_FILE} has {counted(count, 'pickup')} of '{row.policy}' in episode "
                f"{row.episode}, but {row.score.served:,.0f} requests are stated as served"
            )


def _read_score(folder: Path, named: Sequence[Instance]) -> ResultsFolder:
    stored = StoredScores(folder, named)
    scores, tasks = stored.results, []
    for scored in stored.tasks:
        where = f"on {scored.stated.instance}, setting {scored.stated.setting}"
        _refuse(folder, (f"{where}, {text}" for text in scored.problems()))
        task = _stated_task(scored, scores.secret_sha256)
        tasks.append(_with_submission(task, stored, scored))
    _refuse(folder, stored.suite_problems())
    return ResultsFolder(folder, scores.version, tasks)


def _read_board(folder: Path, named: Sequence[Instance]) -> ResultsFolder:
    stored = StoredBoard(folder, named)
    _refuse(folder, stored.problems())
    results = stored.results
    tasks = {task.title: _stated_task(task, results.secret_sha256) for task in stored.tasks}
    for submission in stored.scores.values():
        for scored in submission.tasks:
            tasks[scored.title] = _with_submission(tasks[scored.title], submission, scored)
    unloaded = {entry.name: entry.error for entry in results.entries if entry.error}
    return ResultsFolder(folder, results.version, list(tasks.values()), unloaded=unloaded)


def _with_submission(task: StatedTask, stored: StoredScores, scored: ScoredTask) -> StatedTask:
    """The task, in which the submission's entry has its events, limits and confinement."""
    scores, events = stored.results, None if scored.is_hidden else _events_in(scored.run_folder)
    entries = [
        replace(entry, events=events, limits=scores.limits, confinement=scores.confinement)
        if entry.name == scores.name
        else entry
        for entry in task.entries
    ]
    return task._replace(entries=entries)


def _stated_task(stored: StoredTask, secret_sha256: str | None) -> StatedTask:
    stated, instance = stored.stated, stored.instance
    names = stated.instance, stated.setting, stated.task_digest
    conditions = Conditions(
        *names, stored.split, tuple(stated.numbers), secret_sha256, stated.digest
    )
    entries = [
        Entry(
            name,
            stored.path,
            conditions,
            rows,
            stated.transfers.get(name),
            curve=stated.curves.get(name, ()),
            training_cpu_s=stated.training_cpu_s.get(name),
            bound=stated.bound,
            is_baseline=name in stated.baselines,
        )
        for name, rows in by_policy(stored.rows).items()
    ]
    has_its_task = instance and has_task(instance, stated)
    return StatedTask(conditions, instance if has_its_task else None, entries)


def _events_in(run: Path) -> Path:
    path = run / EVENTS_FILE
    if not path.is_file():
        raise InputError(f"{path} is missing, so nothing bears out the run's scores. {REMEDY}")
    try:
        pq.read_metadata(path)
    except (pa.ArrowException, OSError) as error:
        raise _damaged(path, error) from None
    return path


def _damaged(path: Path, error: Exception) -> InputError:
    cause = str(error).partition("\n")[0]
    return InputError(f"{path} is damaged ({cause}). {REMEDY}")


def _refuse(folder: Path, problems: Iterable[str]) -> None:
    for problem in problems:
        raise InputError(f"{folder}: {problem}. {REMEDY}")


class Log(NamedTuple):
    """What a policy did in an episode."""

    episode: Episode
    events: Array
    physics_only: bool = False


def verified_logs(
    entries: Sequence[Entry], task: Task, episodes: list[Episode]
) -> Iterator[list[Log]]:
    """Each entry's logs of the first `episodes`. Refuses one that does not earn its stated row."""
    read = cache(partial(read_event_file, episodes=episodes[-1].number + 1))
    for entry in entries:
        found = read(entry.events, physics_only=entry.physics_only) if entry.events else {}
        logs = [
            Log(one, found.get((entry.name, one.number), np.empty(0, EVENT)), entry.physics_only)
            for one in episodes
        ]
        for log, row in zip(logs, entry.rows, strict=False):
            check = verify_episode(task, *log)
            for problem in [
                *check.violations,
                *score_differences(row, check.score, "the events"),
            ]:
                where = f"{entry.events}: '{entry.name}', episode {row.episode}"
                raise InputError(f"{where}: {problem}. {REMEDY}")
        yield logs
