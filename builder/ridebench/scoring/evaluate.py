"""Scoring policies on a task."""

import os
from collections.abc import Iterable
from contextlib import closing, nullcontext

from ridebench.common.workers import open_workers
from ridebench.instance.instance import first_episodes
from ridebench.instance.suite import TaskLike, load_task
from ridebench.policies.loading import PolicyLike
from ridebench.scoring.checkpoint import checkpoint_for
from ridebench.scoring.entrants import load_entrants
from ridebench.scoring.match import Match
from ridebench.scoring.matches import play_matches
from ridebench.scoring.recording import run_in_memory, write_run
from ridebench.scoring.run import EVENTS_FILE, RUN_FOLDER, Run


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
                return run_in_memory(matches, checkpoint)
            with RUN_FOLDER.writing(path, overwrite) as folder:
                results, rows = write_run(matches, checkpoint, folder, path)
    return Run(results, rows, path / EVENTS_FILE)
