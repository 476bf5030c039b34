"""Scoring policies on a task, and storing the run."""

import os
from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import pyarrow as pa

from ridebench.common.columns import to_table
from ridebench.instance.instance import TaskLike, episode_numbers, load_task
from ridebench.policies.registry import is_built_in
from ridebench.scoring.checkpoint import Checkpoint, checkpoint_for
from ridebench.scoring.policy_spec import Policies, load_specs
from ridebench.scoring.references import results_of
from ridebench.scoring.results import (
    BASELINE,
    EVENTS_FILE,
    RUN_FOLDER,
    EpisodeResult,
    Results,
    Run,
    TaskResults,
    episode_columns,
    write_events,
    write_results,
)
from ridebench.scoring.runner import EvaluationJob, episode_workers, kept_logs, run_jobs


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
            done = run_jobs(evaluations, workers, checkpoint, keep_going)
            rows = [row for job in evaluations for row in done[job]]
            if path is None:
                write_events(memory := pa.BufferOutputStream(), kept_logs(evaluations, checkpoint))
                return Run(task, _results(evaluations, rows, None), rows, memory.getvalue())
            with RUN_FOLDER.writing(path, overwrite) as folder:
                results = write_run(evaluations, rows, checkpoint, folder, path)
    return Run(task, results, rows, path / EVENTS_FILE)


def write_run(
    evaluations: Sequence[EvaluationJob],
    rows: list[EpisodeResult],
    checkpoint: Checkpoint,
    folder: Path,
    final: Path,
) -> Results:
    """Write jobs that share their task and episodes into `folder`, which will become `final`."""
    folder.mkdir(parents=True, exist_ok=True)
    write_events(folder / EVENTS_FILE, kept_logs(evaluations, checkpoint))
    results = _results(evaluations, rows, final)
    write_results(folder, results, to_table(episode_columns(rows)))
    return results


def _results(
    evaluations: Sequence[EvaluationJob], rows: list[EpisodeResult], run: Path | None
) -> Results:
    first, shared = evaluations[0], task_results(evaluations, rows, run)
    files = {job.spec.label: job.files for job in evaluations if job.files}
    return Results.of(first.task, first.split, shared, policy_files=files)


def task_results(
    evaluations: Sequence[EvaluationJob], rows: list[EpisodeResult], out: Path | None
) -> TaskResults:
    """The results of jobs that share their task and episodes, for the folder `out`."""
    first, specs = evaluations[0], [job.spec for job in evaluations]
    baselines = [spec.label for spec in specs if spec.is_named(BASELINE)]
    results = results_of(first.task, first.split, rows, out, baselines)
    return results.model_copy(update=stated_training(evaluations))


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
