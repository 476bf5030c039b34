"""Reading the runs, scores and instances that a report shows, and rechecking their events."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from pathlib import Path
from typing import NamedTuple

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
from ridebench.instance.tables import EVENT
from ridebench.instance.task import Task
from ridebench.scoring.event_files import read_event_file
from ridebench.scoring.isolation.limits import Confinement, Limits
from ridebench.scoring.results import (
    EVENTS_FILE,
    RESULTS_FILE,
    EpisodeResult,
    by_policy,
    same_result,
    sample_of,
)
from ridebench.scoring.statistics import Sample
from ridebench.scoring.stored import (
    REMEDY,
    StoredRun,
    StoredScores,
    StoredTask,
    has_task,
    kind_of,
    score_differences,
)
from ridebench.verifier.episode import verify_episode


class Conditions(NamedTuple):
    """Policies under equal conditions met the same episodes."""

    instance: str
    setting: str
    task_digest: str
    split: str
    numbers: tuple[int, ...]
    secret_sha256: str | None

    @property
    def episodes(self) -> int:
        """How many there were."""
        return len(self.numbers)

    def as_data(self) -> dict[str, object]:
        """As a report's results state them."""
        stated = {key: value for key, value in self._asdict().items() if key != "numbers"}
        return stated | {"episodes": self.episodes}

    @property
    def title(self) -> str:
        """The task's name."""
        return f"{self.instance}, setting {self.setting}"

    @property
    def episodes_text(self) -> str:
        """Such as "30 test episodes"."""
        kind = "hidden" if self.secret_sha256 else self.split
        return counted(self.episodes, f"{kind} episode")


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
    curve: Sequence[CurvePoint] = ()
    bound: float | None = None
    limits: Limits | None = None
    """Only a scored submission states these, and its confinement."""
    confinement: Confinement | None = None

    @cached_property
    def shares(self) -> Sample:
        """Its share in each episode."""
        return sample_of(self.rows)

    def values(self, measure: str) -> list[float]:
        """A measure in each episode."""
        return [getattr(row.score, measure) for row in self.rows]

    def repeats(self, other: "Entry") -> bool:
        """Whether both have one name and the same results, and so count as one policy."""
        return (self.name, self.conditions) == (other.name, other.conditions) and all(
            map(same_result, self.rows, other.rows)
        )


class StatedTask(NamedTuple):
    """A task's part of a folder, with its instance if that can be found."""

    conditions: Conditions
    instance: Instance | None
    entries: list[Entry]


class ResultsFolder(NamedTuple):
    """A run, which has one task, or a scored submission."""

    folder: Path
    version: str
    tasks: list[StatedTask]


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
        raise InputError("There is nothing to report. Name a run, a score or an instance.")
    named = list(instances.values())
    sources = [_read(folder, named) for folder in folders.values()]
    # One source may know where the instance of another went.
    known = [task.instance for source in sources for task in source.tasks if task.instance]
    for n, source in enumerate(sources):
        if known and not all(task.instance for task in source.tasks):
            sources[n] = _read(source.folder, [*named, *known])
    return sources, named


def _read(folder: Path, named: Sequence[Instance]) -> ResultsFolder:
    return _read_score(folder, named) if kind_of(folder) == "score" else _read_run(folder, named)


def _locate(reference: InstanceLike) -> Path | Instance:
    """An instance, or the folder of results."""
    if not isinstance(reference, Instance | str | os.PathLike):
        raise InputError(
            f"report takes folders and instances, not a {type(reference).__name__}. Store a run "
            "with evaluate(out=...), and give that path."
        )
    if isinstance(reference, Instance) or reference in published_instances():
        return load(reference)
    folder = Path(reference).expanduser()
    if folder.name in (RESULTS_FILE, MANIFEST_FILE):
        folder = folder.parent
    if (folder / RESULTS_FILE).is_file():
        return folder
    if (folder / MANIFEST_FILE).is_file():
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
        f"`evaluate`, `score`, `build` or `generate` wrote. {suggest(str(path), choices)}".rstrip()
    )


def _read_run(folder: Path, named: Sequence[Instance]) -> ResultsFolder:
    run = StoredRun(folder, named)
    _refuse(folder, run.problems())
    task, events = _stated_task(run, None), _events_in(folder)
    task.entries[:] = [replace(entry, events=events) for entry in task.entries]
    return ResultsFolder(folder, run.stated.version, [task])


def _read_score(folder: Path, named: Sequence[Instance]) -> ResultsFolder:
    stored = StoredScores(folder, named)
    scores, tasks = stored.scores, []
    for scored in stored.tasks:
        where = f"on {scored.stated.instance}, setting {scored.stated.setting}"
        _refuse(folder, (f"{where}, {text}" for text in scored.problems()))
        task = _stated_task(scored, scores.secret_sha256)
        at = list(scored.stated.policies).index(scores.name)
        task.entries[at] = replace(
            task.entries[at],
            events=None if scored.is_hidden else _events_in(scored.run_folder),
            limits=scores.limits,
            confinement=scores.confinement,
        )
        tasks.append(task)
    _refuse(folder, stored.suite_problems())
    return ResultsFolder(folder, scores.version, tasks)


def _stated_task(stored: StoredTask, secret_sha256: str | None) -> StatedTask:
    stated, instance = stored.stated, stored.instance
    names = stated.instance, stated.setting, stated.task_digest
    conditions = Conditions(*names, stored.split, tuple(stated.numbers), secret_sha256)
    entries = [
        Entry(
            name,
            stored.path,
            conditions,
            rows,
            stated.transfers.get(name),
            curve=stated.curves.get(name, ()),
            bound=stated.bound,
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
        raise InputError(f"{path} is damaged ({error}). {REMEDY}") from None
    return path


def _refuse(folder: Path, problems: Iterable[str]) -> None:
    for problem in problems:
        raise InputError(f"{folder}: {problem}. {REMEDY}")


class Log(NamedTuple):
    """What a policy did in an episode."""

    episode: Episode
    events: Array


def verified_logs(
    entries: Sequence[Entry], task: Task, episodes: list[Episode]
) -> Iterator[list[Log]]:
    """Each entry's logs of the first `episodes`. Refuses one that does not earn its stated row."""
    read = cache(partial(read_event_file, episodes=episodes[-1].number + 1))
    for entry in entries:
        found = read(entry.events) if entry.events else {}
        logs = [
            Log(one, found.get((entry.name, one.number), np.empty(0, EVENT))) for one in episodes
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
