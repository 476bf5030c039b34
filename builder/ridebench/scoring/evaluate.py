"""Scoring policies on a task, and storing the run."""

import os
from collections.abc import Iterable, Sequence
from contextlib import closing, nullcontext, suppress
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from ridebench.common.columns import to_table
from ridebench.common.version import __version__
from ridebench.common.workers import open_workers
from ridebench.instance.catalogue import published_instances
from ridebench.instance.instance import TaskLike, first_episodes, load_task
from ridebench.policies.registry import PolicyLike, is_built_in
from ridebench.scoring.policy_spec import load_entrants
from ridebench.scoring.references import stored_bound
from ridebench.scoring.results import (
    EPISODES_FILE,
    EVENTS_FILE,
    EVENTS_SCHEMA,
    RESULTS_FILE,
    RUN_FOLDER,
    RUN_FORMAT,
    EpisodeResult,
    Results,
    Run,
    baseline_of,
    episode_columns,
    event_table,
    no_interval,
    on_days,
    summarise,
)
from ridebench.scoring.runner import Checkpoint, Match, checkpoint_for, play_matches
from ridebench.scoring.statistics import RealDays, real_days

# Times seldom repeat, so dictionaries of them would only make the file larger.
_ENCODING = {"use_dictionary": ["policy", "episode", "kind"], "write_statistics": ["episode"]}


def evaluate(
    instance: TaskLike,
    policies: PolicyLike | Iterable[PolicyLike] | None = None,
    *,
    setting: str | None = None,
    split: str = "test",
    episodes: int | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    keep_going: bool = False,
) -> Run:
    """Run one policy or several on a task's first episodes, and verify every episode.

    A policy is a `Policy`, its class, a built-in name, "name@weights", "file.py:Class",
    "module:Class" or "exec:COMMAND"; by default all built-in ones that suit the task run.

    With `out`, the run is stored there, and the same call goes on after an interruption. A policy
    that fails raises `PolicyError`, unless `keep_going` has the episode scored as failed instead.
    """
    task = load_task(instance, setting)
    numbers = first_episodes(task.instance, split, episodes)
    with (
        nullcontext() if out is None else RUN_FOLDER.claimed(out, overwrite) as path,
        closing(open_workers(jobs, scheduler)) as workers,
    ):
        matches = [Match(task, split, numbers, one) for one in load_entrants(policies, task)]
        with checkpoint_for(path, overwrite) as checkpoint:
            play_matches(matches, workers, checkpoint, keep_going)
            if path is None:
                return _run_in_memory(matches, checkpoint)
            with RUN_FOLDER.writing(path, overwrite) as folder:
                results, rows = write_run(matches, checkpoint, folder, path)
    return Run(results, rows, path / EVENTS_FILE)


def _run_in_memory(matches: Sequence[Match], checkpoint: Checkpoint) -> Run:
    """The run of matches that share their task and episodes."""
    memory = pa.BufferOutputStream()
    rows = _write_events(matches, checkpoint, memory)
    return Run(_results(matches, rows, None), rows, memory.getvalue())


def write_run(
    matches: Sequence[Match], checkpoint: Checkpoint, folder: Path, final: Path
) -> tuple[Results, list[EpisodeResult]]:
    """Write that run into `folder`, which will be renamed to `final`."""
    rows = _write_events(matches, checkpoint, folder / EVENTS_FILE)
    results = _results(matches, rows, final)
    pq.write_table(to_table(episode_columns(rows)), folder / EPISODES_FILE)
    results.write(folder / RESULTS_FILE)
    return results, rows


def _write_events(
    matches: Sequence[Match], checkpoint: Checkpoint, sink: Path | pa.NativeFile
) -> list[EpisodeResult]:
    """Stream the logs to `sink`, and keep only the scores."""
    rows = []
    with pq.ParquetWriter(sink, EVENTS_SCHEMA, compression="zstd", **_ENCODING) as writer:
        for match in matches:
            for number in match.numbers:
                result, events = checkpoint.get(match, number)
                writer.write_table(event_table(result.policy, result.episode, events))
                rows.append(result)
    return on_days(rows, days_of(matches[0]))


def _results(matches: Sequence[Match], rows: list[EpisodeResult], run: Path | None) -> Results:
    task, split = matches[0].task, matches[0].split
    summaries = summarise(rows)
    return Results.model_validate(
        {
            "format": RUN_FORMAT,
            "version": __version__,
            "instance": task.instance.id,
            "digest": task.instance.digest,
            "instance_paths": ways_to(task.instance.path, run),
            "setting": task.setting,
            "task_digest": task.digest,
            "rules": task.rules,
            "split": split,
            "episodes": len(rows) // len(summaries),
            "real_days": days_of(matches[0]),
            "no_interval": no_interval(rows),
            "baseline": baseline_of(list(summaries)),
            "policies": summaries,
            "policy_files": {m.entrant.label: m.files for m in matches if m.files},
            "transfers": transfers_of(matches),
            "bound": stored_bound(task, split, len(rows) // len(summaries)),
            "curves": curves_of(matches),
        }
    )


def days_of(match: Match) -> RealDays:
    """The real days of its episodes."""
    return real_days(match.task.instance, match.split, match.numbers)


def transfers_of(matches: Sequence[Match]) -> dict[str, str]:
    """The policies that were trained on another task, and that task."""
    return {
        match.entrant.label: origin
        for match in matches
        if is_built_in(match.entrant.source)
        and (origin := getattr(match.entrant.policy, "transferred_from", None))
    }


def curves_of(matches: Sequence[Match]) -> dict[str, Any]:
    """The learning curves of the built-in policies that have one."""
    return {
        match.entrant.label: curve
        for match in matches
        if is_built_in(match.entrant.source)
        and (curve := getattr(match.entrant.policy, "curve", None))
    }


def ways_to(instance: Path, run: Path | None) -> list[str]:
    """Paths by which `verify` finds the instance, even after one or both folders have moved."""
    if instance in published_instances().values():
        return []
    paths = [instance.as_posix()]
    if run is not None:
        with suppress(ValueError):  # on another drive
            paths.insert(0, Path(os.path.relpath(instance, run)).as_posix())
    return paths
