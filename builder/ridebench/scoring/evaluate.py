"""Scoring policies on a task, and storing the run."""

import os
from collections.abc import Iterable, Sequence
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from ridebench.common.columns import to_table
from ridebench.common.version import __version__
from ridebench.instance.catalogue import published_instances
from ridebench.instance.instance import TaskLike, first_episodes, load_task
from ridebench.policies.registry import PolicyLike, is_built_in
from ridebench.scoring.checkpoint import Checkpoint, checkpoint_for
from ridebench.scoring.policy_spec import load_specs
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
from ridebench.scoring.runner import EvaluationJob, episode_workers, run_jobs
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
        episode_workers(jobs, scheduler) as workers,
    ):
        evaluations = [
            EvaluationJob(task, split, numbers, one) for one in load_specs(policies, task)
        ]
        with checkpoint_for(path, overwrite) as checkpoint:
            run_jobs(evaluations, workers, checkpoint, keep_going)
            if path is None:
                return _run_in_memory(evaluations, checkpoint)
            with RUN_FOLDER.writing(path, overwrite) as folder:
                results, rows = write_run(evaluations, checkpoint, folder, path)
    return Run(results, rows, path / EVENTS_FILE)


def _run_in_memory(evaluations: Sequence[EvaluationJob], checkpoint: Checkpoint) -> Run:
    """The run of jobs that share their task and episodes."""
    memory = pa.BufferOutputStream()
    rows = _write_events(evaluations, checkpoint, memory)
    return Run(_results(evaluations, rows, None), rows, memory.getvalue())


def write_run(
    evaluations: Sequence[EvaluationJob], checkpoint: Checkpoint, folder: Path, final: Path
) -> tuple[Results, list[EpisodeResult]]:
    """Write that run into `folder`, which will be renamed to `final`."""
    rows = _write_events(evaluations, checkpoint, folder / EVENTS_FILE)
    results = _results(evaluations, rows, final)
    pq.write_table(to_table(episode_columns(rows)), folder / EPISODES_FILE)
    results.write(folder / RESULTS_FILE)
    return results, rows


def _write_events(
    evaluations: Sequence[EvaluationJob], checkpoint: Checkpoint, sink: Path | pa.NativeFile
) -> list[EpisodeResult]:
    """Stream the logs to `sink`, and keep only the scores."""
    rows = []
    with pq.ParquetWriter(sink, EVENTS_SCHEMA, compression="zstd", **_ENCODING) as writer:
        for job in evaluations:
            for number in job.numbers:
                result, events = checkpoint.get(job.key, number)
                writer.write_table(event_table(result.policy, result.episode, events))
                rows.append(result)
    return on_days(rows, days_of(evaluations[0]))


def _results(
    evaluations: Sequence[EvaluationJob], rows: list[EpisodeResult], run: Path | None
) -> Results:
    task, split = evaluations[0].task, evaluations[0].split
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
            "real_days": days_of(evaluations[0]),
            "no_interval": no_interval(rows),
            "baseline": baseline_of(list(summaries)),
            "policies": summaries,
            "policy_files": {job.spec.label: job.files for job in evaluations if job.files},
            "transfers": transfers_of(evaluations),
            "bound": stored_bound(task, split, len(rows) // len(summaries)),
            "curves": curves_of(evaluations),
        }
    )


def days_of(job: EvaluationJob) -> RealDays:
    """The real days of its episodes."""
    return real_days(job.task.instance, job.split, job.numbers)


def transfers_of(evaluations: Sequence[EvaluationJob]) -> dict[str, str]:
    """The policies that were trained on another task, and that task."""
    return {
        job.spec.label: origin
        for job in evaluations
        if is_built_in(job.spec.source)
        and (origin := getattr(job.spec.policy, "transferred_from", None))
    }


def curves_of(evaluations: Sequence[EvaluationJob]) -> dict[str, Any]:
    """The learning curves of the built-in policies that have one."""
    return {
        job.spec.label: curve
        for job in evaluations
        if is_built_in(job.spec.source) and (curve := getattr(job.spec.policy, "curve", None))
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
