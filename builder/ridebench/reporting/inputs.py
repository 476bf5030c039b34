"""Reading the runs, scores and instances that a report shows, and rechecking their events."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple, dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ridebench.common.columns import Array, from_arrow
from ridebench.common.documents import CurvePoint
from ridebench.common.errors import InputError, counted, suggest
from ridebench.instance.catalogue import published_instances, rightful_id
from ridebench.instance.episode import Episode
from ridebench.instance.instance import Instance, InstanceLike, Task, load
from ridebench.instance.manifest import MANIFEST_FILE
from ridebench.instance.tables import EVENT, EVENT_KINDS, NO_REQUEST
from ridebench.scoring.isolation.limits import Confinement, Limits
from ridebench.scoring.results import (
    EPISODES_FILE,
    EVENTS_FILE,
    EVENTS_SCHEMA,
    MEASURES,
    RESULTS_FILE,
    EpisodeResult,
    Results,
    agree,
    by_policy,
    on_days,
    sample_of,
    summarise,
)
from ridebench.scoring.statistics import Sample, real_days
from ridebench.scoring.stored import (
    INCOMPLETE,
    REMEDY,
    WRONG_DAYS,
    StoredRun,
    StoredScores,
    find_instance,
    has_task,
    row_problem,
)
from ridebench.scoring.suite_results import TaskScores, holds_scores
from ridebench.verifier.episode import verify_episode


class Conditions(NamedTuple):
    """Policies under equal conditions met the same episodes."""

    instance: str
    setting: str
    task_digest: str
    split: str
    episodes: int
    secret_sha256: str | None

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
    events: Path | None
    curve: Sequence[CurvePoint] = ()
    bound: float | None = None
    limits: Limits | None = None
    """Only a scored submission states these, and its confinement."""
    confinement: Confinement | None = None

    @cached_property
    def shares(self) -> Sample:
        """Its share in each episode."""
        return sample_of(self.rows)

    @cached_property
    def _measures(self) -> Array:
        return np.array([(*astuple(row.score), bool(row.failure)) for row in self.rows], float)

    def values(self, measure: str) -> list[float]:
        """A measure in each episode."""
        return [getattr(row.score, measure) for row in self.rows]

    def repeats(self, other: "Entry") -> bool:
        """Whether both have one name and the same results, and so count as one policy."""
        return (self.name, self.conditions) == (other.name, other.conditions) and np.allclose(
            self._measures, other._measures, rtol=1e-9, atol=1e-12, equal_nan=True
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
    return _read_score(folder, named) if holds_scores(folder) else _read_run(folder, named)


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
    stored = StoredRun(folder, named)
    run = stored.results
    conditions = Conditions(
        run.instance, run.setting, run.task_digest, run.split, run.episodes, None
    )
    rows = _checked_rows(folder, stored.rows, run)
    _refuse(folder, stored.summary_problems(rows))
    events = _events_in(folder)
    entries = [
        Entry(
            name,
            folder,
            conditions,
            episodes,
            run.transfers.get(name),
            events,
            run.curves.get(name, ()),
            run.bound,
        )
        for name, episodes in by_policy(rows).items()
    ]
    instance = _checked_instance(folder, run, run.split, named)
    return ResultsFolder(folder, run.version, [StatedTask(conditions, instance, entries)])


def _read_score(folder: Path, named: Sequence[Instance]) -> ResultsFolder:
    stored = StoredScores(folder, named)
    tasks = [_scored_task(stored, task, named) for task in stored.scores.tasks]
    _refuse(folder, stored.suite_problems())
    return ResultsFolder(folder, stored.scores.version, tasks)


def _scored_task(stored: StoredScores, task: TaskScores, named: Sequence[Instance]) -> StatedTask:
    folder, scores = stored.path, stored.scores
    conditions = Conditions(
        task.instance, task.setting, task.task_digest, "test", task.episodes, scores.secret_sha256
    )
    rows = _checked_rows(folder, stored.stated_rows(task), task)
    _refuse(folder, (f"on {conditions.title}, {text}" for text in stored.task_problems(task)))
    events = None if scores.secret_sha256 else _events_in(stored.run_folder(task))
    entries = [
        Entry(
            name,
            folder,
            conditions,
            episodes,
            task.transfers.get(name),
            events if name == scores.name else None,
            task.curves.get(name, ()),
            task.bound,
            scores.limits if name == scores.name else None,
            scores.confinement if name == scores.name else None,
        )
        for name, episodes in by_policy(rows).items()
    ]
    return StatedTask(conditions, _checked_instance(folder, task, "test", named), entries)


def _checked_instance(
    folder: Path, stated: Results | TaskScores, split: str, named: Sequence[Instance]
) -> Instance | None:
    """The task's instance, unless it has moved or changed. Refuses a wrong id or wrong days."""
    instance = find_instance(folder, stated, named)
    rightful = rightful_id(stated.instance, stated.digest, {stated.setting: stated.task_digest})
    if rightful != stated.instance:
        _refuse(folder, [f"{RESULTS_FILE} names {stated.instance}, but not its published digests"])
    if instance and stated.real_days != real_days(instance, split, range(stated.episodes)):
        _refuse(folder, [WRONG_DAYS])
    return instance if instance and has_task(instance, stated) else None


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


def _checked_rows(
    folder: Path, rows: list[EpisodeResult], stated: Results | TaskScores
) -> list[EpisodeResult]:
    """The rows in order and with their days, if all are there and give the `stated` summaries."""
    path, found = folder / EPISODES_FILE, {(row.policy, row.episode): row for row in rows}
    keys = [(policy, number) for policy in stated.policies for number in range(stated.episodes)]
    if len(rows) != len(keys) or found.keys() != set(keys):
        raise InputError(f"{folder}: {INCOMPLETE}. {REMEDY}")
    if problem := next(filter(None, map(row_problem, rows)), None):
        raise InputError(f"{path}: {problem}. {REMEDY}")
    results = on_days([found[key] for key in keys], stated.real_days)
    for policy, summary in summarise(results).items():
        for name, actual in summary.model_dump().items():
            if not agree(claimed := stated.policies[policy].model_dump()[name], actual):
                raise InputError(
                    f"{path} disagrees with {RESULTS_FILE} on the {name} of '{policy}': its rows "
                    f"give {actual}, not {claimed}. {REMEDY}"
                )
    return results


class Log(NamedTuple):
    """What a policy did in an episode."""

    episode: Episode
    events: Array


def verified_logs(entry: Entry, path: Path, task: Task, episodes: list[Episode]) -> Iterator[Log]:
    """The entry's logs of the first `episodes`. Refuses one that does not earn its stated row."""
    numbers, events = _read_events(path, entry.name, len(episodes))
    for episode, row in zip(episodes, entry.rows, strict=False):
        log = Log(episode, events[numbers == episode.number])
        verdict = verify_episode(task, *log)
        problems = [str(violation) for violation in verdict.violations[:1]]
        for name in MEASURES:
            stated, actual = getattr(row.score, name), getattr(verdict.score, name)
            if not agree(stated, actual):
                problems.append(f"the events give the {name} {actual}, {EPISODES_FILE} {stated}")
        if problems:
            where = f"{path}: '{entry.name}', episode {episode.number}"
            raise InputError(f"{where}: {problems[0]}. {REMEDY}")
        yield log


def _read_events(path: Path, policy: str, episodes: int) -> tuple[Array, Array]:
    """Episode numbers and `EVENT`s. The filter spares reading the rest of a large file."""
    wanted = [("policy", "=", policy), ("episode", "<", episodes)]
    try:
        with pa.OSFile(str(path)) as file:
            table = pq.read_table(file, schema=EVENTS_SCHEMA, filters=wanted)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path} is damaged ({error}). {REMEDY}") from None
    columns = {name: table[name] for name in EVENT.names or ()}
    columns["kind"] = pc.index_in(table["kind"], pa.array(EVENT_KINDS))
    columns["request"] = table["request"].fill_null(NO_REQUEST)
    events = np.empty(len(table), EVENT)
    for name, column in columns.items():
        if column.null_count:
            raise InputError(f"{path} has an empty or unknown '{name}'. {REMEDY}")
        events[name] = from_arrow(column, "int32")
    return from_arrow(table["episode"], "int32"), events
