"""Telling runs, scored submissions and instances apart, and reading them."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from ridebench.common.errors import InputError, suggest
from ridebench.instance.catalogue import published_instances
from ridebench.instance.instance import Instance, InstanceLike, load
from ridebench.instance.manifest import MANIFEST_FILE
from ridebench.reporting.entries import Conditions, Entry, Source, StatedTask
from ridebench.reporting.episode_rows import checked_results
from ridebench.scoring.results import RUN_FORMAT, Results
from ridebench.scoring.run import EPISODES_FILE, EVENTS_FILE, RESULTS_FILE
from ridebench.scoring.score_results import SCORE_FORMAT, Scores, TaskScores, holds_scores
from ridebench.scoring.stored_run import Row, read_rows

_TASK_COLUMNS = ("instance", "setting", "task_digest")


def read_sources(given: Iterable[InstanceLike]) -> tuple[list[Source], list[Instance]]:
    """The results and the instances among `given`, each once."""
    sources: dict[Path, Source] = {}
    instances: dict[Path, Instance] = {}
    for reference in given:
        found = _read(reference)
        if isinstance(found, Instance):
            instances.setdefault(found.path, found)
        else:
            sources.setdefault(found.folder.resolve(), found)
    if not sources and not instances:
        raise InputError("There is nothing to report. Name a run, a score or an instance.")
    return list(sources.values()), list(instances.values())


def find_instance(task: StatedTask, named: list[Instance]) -> Instance | None:
    """The task's instance: among those `named`, where it was, or published."""
    folders = [*(instance.path for instance in named), *task.instance_folders]
    if published := published_instances().get(task.conditions.instance):
        folders.append(published)
    for folder in folders:
        with suppress(InputError):
            instance = Instance(folder)
            if instance.task(task.conditions.setting).digest == task.conditions.task_digest:
                return instance
    return None


def _read(reference: InstanceLike) -> Source | Instance:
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
        return _read_score(folder) if holds_scores(folder) else _read_run(folder)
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


def _read_run(folder: Path) -> Source:
    run = Results.read(folder / RESULTS_FILE, RUN_FORMAT)
    conditions = Conditions(
        run.instance, run.setting, run.task_digest, run.split, run.episodes, None
    )
    path = folder / EPISODES_FILE
    entries = [
        Entry(
            name,
            folder,
            conditions,
            rows,
            run.transfers.get(name),
            _events_in(folder),
            run.curves.get(name, ()),
            run.bound,
        )
        for name, rows in checked_results(path, read_rows(path), run.policies, run.episodes).items()
    ]
    folders = [(folder / path).resolve() for path in run.instance_paths]
    return Source(folder, run.version, [StatedTask(conditions, folders, entries)])


def _read_score(folder: Path) -> Source:
    scores = Scores.read(folder / RESULTS_FILE, SCORE_FORMAT)
    rows = read_rows(folder / EPISODES_FILE, _TASK_COLUMNS)
    tasks = [_scored_task(folder, scores, task, rows) for task in scores.tasks]
    return Source(folder, scores.version, tasks)


def _scored_task(folder: Path, scores: Scores, task: TaskScores, rows: list[Row]) -> StatedTask:
    conditions = Conditions(
        task.instance, task.setting, task.task_digest, "test", task.episodes, scores.secret_sha256
    )
    own = [row for row in rows if all(row[name] == getattr(task, name) for name in _TASK_COLUMNS)]
    results = checked_results(folder / EPISODES_FILE, own, task.policies, task.episodes)
    events = {scores.name: _events_in(folder / task.run)} if task.run else {}
    entries = [
        Entry(
            name,
            folder,
            conditions,
            episodes,
            task.transfers.get(name),
            events.get(name),
            task.curves.get(name, ()),
            task.bound,
        )
        for name, episodes in results.items()
    ]
    folders = [(folder / path).resolve() for path in task.instance_paths]
    return StatedTask(conditions, folders, entries)


def _events_in(run: Path) -> Path | None:
    return run / EVENTS_FILE if (run / EVENTS_FILE).exists() else None
