"""Scoring policies on a task, and storing the run."""

import os
from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from ridebench.common.columns import to_table
from ridebench.common.version import __version__
from ridebench.instance.instance import TaskLike, episode_numbers, load_task
from ridebench.policies.registry import is_built_in
from ridebench.scoring.checkpoint import Checkpoint, checkpoint_for
from ridebench.scoring.policy_spec import Policies, load_specs
from ridebench.scoring.references import results_of
from ridebench.scoring.results import (
    BASELINE,
    EPISODES_FILE,
    EVENTS_FILE,
    RESULTS_FILE,
    RUN_FOLDER,
    RUN_FORMAT,
    EpisodeResult,
    Results,
    Run,
    TaskResults,
    episode_columns,
    event_table,
    events_writer,
    on_days,
)
from ridebench.scoring.runner import EvaluationJob, episode_workers, run_jobs
from ridebench.scoring.statistics import RealDays, real_days


def evaluate(
    instance: TaskLike,
    policies: Policies | None = None,
    *,
    setting: str | None = None,
    split: str = "test",
    episodes: int | Iterable[int] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    keep_going: bool = False,
) -> Run:
    """Run policies on the same episodes of a task, and verify every episode.

    Args:
        instance: The task. Give a published id or an instance's folder, either with an optional
            ":SETTING", or an `Instance` or a `Task`.
        policies: One policy, a list, or a dictionary from labels to policies. Each is a `Policy`,
            its class, a built-in name, "name@weights", "file.py:Class", "module:Class" or
            "exec:COMMAND". By default, all built-in policies that suit the task run.
        setting: The name of the rules to play under, if `instance` names none. The default is
            the setting "default".
        split: "train", "validation" or "test". Tune on the first two, and report the last.
        episodes: How many of the split's first episodes to play, or a list of episode numbers.
            The default is as many as the instance stores for testing.
        jobs: The number of worker processes. It changes no score.
        scheduler: The address of a Dask scheduler, to run the episodes on its cluster.
        out: A folder to store the run in. If the call is interrupted, the same call goes on
            where it stopped. Without it, the run is only kept in memory.
        overwrite: Whether to replace an earlier run in `out`.
        keep_going: Whether an episode in which a policy fails is scored as failed, in place of
            raising `PolicyError`.

    Returns:
        The run, with its table of scores, the event log, and a row for each episode, request
        and vehicle.

    Raises:
        InputError: A name, file or argument cannot be used, or `out` holds something else.
        PolicyError: A policy raised an exception or made an infeasible decision.
        VerificationError: The verifier rejected an episode that the engine produced.
    """
    task = load_task(instance, setting)
    numbers = episode_numbers(task.instance, split, episodes)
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
    return Run(task, results, rows, path / EVENTS_FILE)


def _run_in_memory(evaluations: Sequence[EvaluationJob], checkpoint: Checkpoint) -> Run:
    """The run of jobs that share their task and episodes."""
    memory = pa.BufferOutputStream()
    rows = write_events(evaluations, checkpoint, memory)
    return Run(evaluations[0].task, _results(evaluations, rows, None), rows, memory.getvalue())


def write_run(
    evaluations: Sequence[EvaluationJob], checkpoint: Checkpoint, folder: Path, final: Path
) -> tuple[Results, list[EpisodeResult]]:
    """Write that run into `folder`, which will be renamed to `final`."""
    rows = write_events(evaluations, checkpoint, folder / EVENTS_FILE)
    results = _results(evaluations, rows, final)
    pq.write_table(to_table(episode_columns(rows)), folder / EPISODES_FILE)
    results.write(folder / RESULTS_FILE)
    return results, rows


def write_events(
    evaluations: Sequence[EvaluationJob], checkpoint: Checkpoint, sink: Path | pa.NativeFile
) -> list[EpisodeResult]:
    """Stream the logs to `sink`, and keep only the scores."""
    rows = []
    with events_writer(sink) as writer:
        for job in evaluations:
            for number in job.numbers:
                result, events = checkpoint.get(job.key, number)
                writer.write_table(event_table(result.policy, result.episode, events))
                rows.append(result)
    return on_days(rows, days_of(evaluations[0]))


def _results(
    evaluations: Sequence[EvaluationJob], rows: list[EpisodeResult], run: Path | None
) -> Results:
    shared = task_results(evaluations, rows, run)
    return Results(
        format=RUN_FORMAT,
        version=__version__,
        rules=evaluations[0].task.rules,
        split=evaluations[0].split,  # type: ignore[arg-type]
        baseline=shared.baselines[0],
        policy_files={job.spec.label: job.files for job in evaluations if job.files},
        **dict(shared),
    )


def task_results(
    evaluations: Sequence[EvaluationJob], rows: list[EpisodeResult], out: Path | None
) -> TaskResults:
    """The results of jobs that share their task and episodes, for the folder `out`."""
    first, specs = evaluations[0], [job.spec for job in evaluations]
    baselines = [spec.label for spec in specs if spec.is_named(BASELINE)]
    results = results_of(first.task, first.split, rows, out, baselines)
    return results.model_copy(update=stated_training(evaluations))


def kept_rows(evaluations: Sequence[EvaluationJob], checkpoint: Checkpoint) -> list[EpisodeResult]:
    """The results of jobs that share their task and episodes."""
    rows = [checkpoint.get(job.key, n).result for job in evaluations for n in job.numbers]
    return on_days(rows, days_of(evaluations[0]))


def days_of(job: EvaluationJob) -> RealDays:
    """The real days of its episodes."""
    return real_days(job.task.instance, job.split, job.numbers)


def stated_training(evaluations: Sequence[EvaluationJob]) -> dict[str, dict[str, Any]]:
    """What the policies say of their training, by key of `TaskResults` and by label."""
    seconds = {job.spec.label: job.spec.training_cpu_s for job in evaluations}
    return {
        "transfers": _stated_by_built_ins(evaluations, "transferred_from"),
        "curves": _stated_by_built_ins(evaluations, "curve"),
        "training_cpu_s": {label: value for label, value in seconds.items() if value is not None},
    }


def _stated_by_built_ins(evaluations: Sequence[EvaluationJob], attribute: str) -> dict[str, Any]:
    """An attribute of the built-in policies that have it, by label."""
    return {
        job.spec.label: value
        for job in evaluations
        if is_built_in(job.spec.source) and (value := getattr(job.spec.policy, attribute, None))
    }
