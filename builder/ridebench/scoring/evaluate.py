"""Scoring policies on a task."""

import operator
import os
from collections.abc import Generator, Iterable
from contextlib import closing, suppress
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from ridebench.common.columns import to_table
from ridebench.common.errors import require_within
from ridebench.common.progress import track
from ridebench.common.version import __version__
from ridebench.instance.catalogue import published_instances
from ridebench.instance.instance import InstanceLike, Task, first_episodes, load
from ridebench.instance.rules import DEFAULT_SETTING
from ridebench.policies.loading import Entrant, PolicyLike, load_entrants
from ridebench.scoring.playing import Played
from ridebench.scoring.results import (
    RUN_FORMAT,
    EpisodeResult,
    Results,
    baseline_of,
    episode_columns,
    summarise,
)
from ridebench.scoring.run import (
    EPISODES_FILE,
    EVENTS_FILE,
    EVENTS_SCHEMA,
    RESULTS_FILE,
    RUN_FOLDER,
    Run,
    event_table,
)
from ridebench.scoring.workers import play_all

_MAX_JOBS = 256


def evaluate(
    instance: InstanceLike,
    policies: PolicyLike | Iterable[PolicyLike] | None = None,
    *,
    setting: str = DEFAULT_SETTING,
    split: str = "test",
    episodes: int | None = None,
    jobs: int = 1,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    keep_going: bool = False,
) -> Run:
    """Run one policy or several on a task's first episodes, and verify every episode.

    A policy is a `Policy`, its class, a built-in name, "name@weights", "file.py:Class" or
    "module:Class"; by default all built-in ones that suit the task run.

    With `out`, the run is stored there. A policy that fails raises
    `PolicyError`, unless `keep_going` has the episode scored as failed instead.
    """
    task = load(instance).task(setting)
    numbers = first_episodes(task.instance, split, episodes)
    require_within("The number of jobs", operator.index(jobs), 1, _MAX_JOBS)
    path = None if out is None else RUN_FOLDER.check(out, overwrite)
    entrants = load_entrants(policies, task)
    played = play_all(task, split, entrants, numbers, jobs, keep_going)
    total = len(entrants) * len(numbers)
    if path is None:
        memory = pa.BufferOutputStream()
        rows = _record(played, total, memory)
        return Run(_results(task, split, entrants, rows, path), rows, memory.getvalue())
    with RUN_FOLDER.writing(path, overwrite) as folder:
        rows = _record(played, total, folder / EVENTS_FILE)
        results = _results(task, split, entrants, rows, path)
        pq.write_table(to_table(episode_columns(rows)), folder / EPISODES_FILE)
        results.write(folder / RESULTS_FILE)
    return Run(results, rows, path / EVENTS_FILE)


def _record(
    played: Generator[Played, None, None], total: int, sink: Path | pa.NativeFile
) -> list[EpisodeResult]:
    """Stream the logs to `sink`, and keep only the scores."""
    rows = []
    with closing(played), pq.ParquetWriter(sink, EVENTS_SCHEMA, compression="zstd") as writer:
        for result, events in track(played, "Episodes", total):
            writer.write_table(event_table(result.policy, result.episode, events))
            rows.append(result)
    return rows


def _results(
    task: Task, split: str, entrants: list[Entrant], rows: list[EpisodeResult], run: Path | None
) -> Results:
    summaries = summarise(rows)
    return Results.model_validate(
        {
            "format": RUN_FORMAT,
            "version": __version__,
            "instance": task.instance.id,
            "digest": task.instance.digest,
            "instance_paths": _ways_to(task.instance.path, run),
            "setting": task.setting,
            "task_digest": task.digest,
            "rules": task.rules,
            "split": split,
            "episodes": len(rows) // len(summaries),
            "baseline": baseline_of(list(summaries)),
            "policies": summaries,
            "transfers": {
                entrant.label: origin
                for entrant in entrants
                if (origin := getattr(entrant.policy, "transferred_from", None))
            },
        }
    )


def _ways_to(instance: Path, run: Path | None) -> list[str]:
    """Paths by which `verify` finds the instance, even after one or both folders have moved."""
    if instance in published_instances().values():
        return []
    paths = [instance.as_posix()]
    if run is not None:
        with suppress(ValueError):  # on another drive
            paths.insert(0, Path(os.path.relpath(instance, run)).as_posix())
    return paths
