"""Rechecking a stored run, and scoring another simulator's log."""

import os
from pathlib import Path

import numpy as np

from ridebench.common.columns import Array
from ridebench.common.errors import InputError
from ridebench.common.progress import track
from ridebench.instance.events import EVENT
from ridebench.instance.instance import Instance, InstanceLike, Task, load
from ridebench.instance.suite import load_task
from ridebench.scoring.event_files import read_event_file
from ridebench.scoring.results import EpisodeResult
from ridebench.scoring.run import EVENTS_FILE
from ridebench.scoring.score_results import holds_scores
from ridebench.scoring.stored_run import StoredRun
from ridebench.scoring.stored_scores import StoredScores
from ridebench.scoring.verification import LogVerification, ScoresVerification, Verification
from ridebench.scoring.verifier.verdict import verify_episode

_Logs = dict[tuple[str, int], Array]
_LISTED_AN_EPISODE = 10


def verify(
    run: str | os.PathLike[str] | None = None,
    *,
    instance: InstanceLike | None = None,
    events: str | os.PathLike[str] | None = None,
    setting: str | None = None,
    split: str | None = None,
) -> Verification:
    """Recheck a stored `run` or scored submission, or score a file of `events` on an `instance`.

    A run knows its setting and split, and its instance unless that has moved. No log can show
    that its policy did not look ahead, so foresight is always unchecked.
    """
    for given in (run, events):
        if not isinstance(given, str | os.PathLike | None):
            raise InputError(
                f"verify takes paths, not a {type(given).__name__}. Store a run with "
                "evaluate(out=...), or a log with to_parquet, and give that path."
            )
    if run is not None and (events, setting, split) == (None, None, None):
        named = None if instance is None else load(instance)
        moved = [named] if named else []
        if holds_scores(Path(run).expanduser()):
            return _verify_scores(StoredScores(Path(run).expanduser(), moved))
        return _verify_run(StoredRun(run, moved), named)
    if run is None and instance is not None and events is not None:
        task = load_task(instance, setting)
        return _verify_log(task, split or "test", Path(events).expanduser())
    raise InputError(
        "Give either a run's folder, which knows its own setting, split and events, or both "
        "--instance and --events."
    )


def _verify_log(task: Task, split: str, path: Path) -> LogVerification:
    logs = read_event_file(path)
    if not logs:
        raise InputError(f"{path} has no events, so there is nothing to score. Check the file.")
    last = task.instance.test_episodes - 1
    for _, number in logs:
        if split == "test" and number > last:
            raise InputError(
                f"{path} has episode {number}, but the test episodes of {task.instance.id} run "
                f"from 0 to {last}. Check the instance, or name the log's split with --split."
            )
    rows, problems = _check_logs(task, split, logs)
    return LogVerification(task, split, rows, problems, own=False)


def _verify_run(run: StoredRun, instance: Instance | None = None) -> LogVerification:
    task, split = run.task(instance), run.results.split
    found = read_event_file(run.path / EVENTS_FILE)
    logs = {key: found.pop(key, np.empty(0, EVENT)) for key in run.keys}
    rows, violations = _check_logs(task, split, logs)
    failures = {(row.policy, row.episode): row.failure for row in run.rows}
    feasible = [row for row in rows if not row.failure]
    problems = [*run.task_problems(task), *violations, *run.score_problems(feasible)]
    problems += [f"{p}, episode {n}: it has events, but is not part of the run" for p, n in found]
    if not problems:
        rows = [row._replace(failure=failures[row.policy, row.episode]) for row in rows]
        problems += run.summary_problems(rows)
    return LogVerification(task, split, rows, problems, own=True)


def _verify_scores(stored: StoredScores) -> ScoresVerification:
    problems, rows, unchecked = [], [], []
    for stated in stored.scores.tasks:
        name, run = f"{stated.instance}:{stated.setting}", stored.run_of(stated)
        own = _verify_run(run)
        found = (
            own.problems
            or list(stored.run_problems(stated, run.results, own._task._plan.seed, own._rows))
            or stored.task_problems(stated)
        )
        problems += [f"{name}: {text}" for text in found]
        rows.append((own._task, own._rows))
        if not stored.has_published_references(stated):
            unchecked.append(name)
    problems = problems or list(stored.suite_problems())
    return ScoresVerification(stored.scores, rows, problems, unchecked)


def _check_logs(task: Task, split: str, logs: _Logs) -> tuple[list[EpisodeResult], list[str]]:
    rows, problems = [], []
    for (policy, number), log in track(logs.items(), "Verifying"):
        verdict = verify_episode(task, task.episode(split, number), log)
        found = [str(violation) for violation in verdict.violations[:_LISTED_AN_EPISODE]]
        if unlisted := len(verdict.violations) - len(found):
            found.append(f"{unlisted} more violations")
        problems += [f"{policy}, episode {number}: {text}" for text in found]
        failure, day = "".join(found[:1]), task.instance._real_day(split, number)
        rows.append(EpisodeResult(policy, number, verdict.score, failure=failure, real_day=day))
    return rows, problems
