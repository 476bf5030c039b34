"""Telling runs, scored submissions and instances apart, and reading them."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from ridebench.common.errors import InputError, suggest
from ridebench.instance.catalogue import published_instances, rightful_id
from ridebench.instance.instance import Instance, InstanceLike, load
from ridebench.instance.manifest import MANIFEST_FILE
from ridebench.reporting.entries import Conditions, Entry, Source, StatedTask
from ridebench.reporting.episode_rows import checked_rows
from ridebench.scoring.days import real_days
from ridebench.scoring.results import Results, by_policy
from ridebench.scoring.run import EVENTS_FILE, RESULTS_FILE
from ridebench.scoring.score_results import TaskScores, holds_scores
from ridebench.scoring.stored_run import REMEDY, WRONG_DAYS, StoredRun, find_instance, has_task
from ridebench.scoring.stored_scores import StoredScores


def read_sources(given: Iterable[InstanceLike]) -> tuple[list[Source], list[Instance]]:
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


def _read(folder: Path, named: Sequence[Instance]) -> Source:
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


def _read_run(folder: Path, named: Sequence[Instance]) -> Source:
    stored = StoredRun(folder, named)
    run = stored.results
    conditions = Conditions(
        run.instance, run.setting, run.task_digest, run.split, run.episodes, None
    )
    rows = checked_rows(folder, stored.rows, run)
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
    return Source(folder, run.version, [StatedTask(conditions, instance, entries)])


def _read_score(folder: Path, named: Sequence[Instance]) -> Source:
    stored = StoredScores(folder, named)
    tasks = [_scored_task(stored, task, named) for task in stored.scores.tasks]
    _refuse(folder, stored.suite_problems())
    return Source(folder, stored.scores.version, tasks)


def _scored_task(stored: StoredScores, task: TaskScores, named: Sequence[Instance]) -> StatedTask:
    folder, scores = stored.path, stored.scores
    conditions = Conditions(
        task.instance, task.setting, task.task_digest, "test", task.episodes, scores.secret_sha256
    )
    rows = checked_rows(folder, stored.stated_rows(task), task)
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
