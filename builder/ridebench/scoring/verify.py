"""Rechecking a stored run, and scoring another simulator's log."""

import os
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ridebench.common.columns import Array, to_frame
from ridebench.common.errors import InputError
from ridebench.common.progress import track
from ridebench.instance.events import EVENT
from ridebench.instance.instance import InstanceLike, Task, load
from ridebench.instance.rules import DEFAULT_SETTING
from ridebench.scoring.event_files import read_event_file
from ridebench.scoring.results import EpisodeResult, episode_columns, summarise
from ridebench.scoring.run import EVENTS_FILE
from ridebench.scoring.score_table import score_table
from ridebench.scoring.scores import holds_scores
from ridebench.scoring.stored_run import StoredRun
from ridebench.scoring.stored_scores import ScoresVerification, StoredScores
from ridebench.scoring.verifier.verdict import verify_episode

if TYPE_CHECKING:
    import pandas as pd

_Logs = dict[tuple[str, int], Array]
_LISTED_AN_EPISODE = 10
_PRINTED = 20


class Verification:
    """What `verify` found. It is true if nothing is wrong; printing it says what is."""

    def __init__(
        self, task: Task, split: str, rows: list[EpisodeResult], problems: list[str], own: bool
    ) -> None:
        self.problems = problems
        self.ok = not problems
        self._task = task
        self._split = split
        self._rows = rows
        self._own = own

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        task = self._task
        count = len({row.episode for row in self._rows})
        stored = f" of {task.instance.test_episodes}" if self._split == "test" else ""
        title = (
            f"{task.instance.id}, setting {task.setting}, {count}{stored} {self._split} episodes"
        )
        if self.problems:
            hidden = len(self.problems) - _PRINTED
            more = [f"... and {hidden} more"] if hidden > 0 else []
            return "\n".join([f"{title}: NOT VERIFIED", *self.problems[:_PRINTED], *more])
        status = "verified" if self._own else "feasible, foresight unchecked"
        return f"{title}: {status}\n{score_table(summarise(self._rows))}"

    @cached_property
    def episodes(self) -> "pd.DataFrame":
        """The recomputed scores, as in episodes.parquet. An infeasible episode is a failed one."""
        return to_frame(episode_columns(self._rows)).drop(columns="cpu_seconds")

    @property
    def results(self) -> dict[str, Any]:
        """The findings as plain data, with each policy's means and intervals."""
        task = self._task
        return {
            "ok": self.ok,
            "foresight": "ruled out by the engine" if self._own else "unchecked",
            "problems": self.problems,
            "instance": task.instance.id,
            "digest": task.instance.digest,
            "setting": task.setting,
            "task_digest": task.digest,
            "split": self._split,
            "policies": {name: s.model_dump() for name, s in summarise(self._rows).items()},
        }


def verify(
    run: str | os.PathLike[str] | None = None,
    *,
    instance: InstanceLike | None = None,
    events: str | os.PathLike[str] | None = None,
    setting: str | None = None,
    split: str | None = None,
) -> Verification | ScoresVerification:
    """Recheck a stored `run` or scored submission, or score a file of `events` on an `instance`.

    A run knows its setting and split, and its instance unless that has moved. A log cannot show
    that its policy did not look ahead, so it is at best feasible with foresight unchecked.
    """
    for given in (run, events):
        if not isinstance(given, str | os.PathLike | None):
            raise InputError(
                f"verify takes paths, not a {type(given).__name__}. Store a run with "
                "evaluate(out=...), or a log with to_parquet, and give that path."
            )
    if run is not None and (events, setting, split) == (None, None, None):
        if holds_scores(Path(run).expanduser()):
            return _verify_scores(StoredScores(Path(run).expanduser()), instance)
        return _verify_run(StoredRun(run), instance)
    if run is None and instance is not None and events is not None:
        task = load(instance).task(setting or DEFAULT_SETTING)
        return _verify_log(task, split or "test", Path(events).expanduser())
    raise InputError(
        "Give either a run's folder, which knows its own setting, split and events, or both "
        "--instance and --events."
    )


def _verify_log(task: Task, split: str, path: Path) -> Verification:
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
    return Verification(task, split, rows, problems, own=False)


def _verify_run(run: StoredRun, instance: InstanceLike | None) -> Verification:
    task, split = run.task(instance), run.results.split
    found = read_event_file(run.path / EVENTS_FILE)
    logs = {key: found.pop(key, np.empty(0, EVENT)) for key in run.keys}
    rows, violations = _check_logs(task, split, logs)
    failures = {(row["policy"], row["episode"]): row.get("failure") or "" for row in run.rows}
    feasible = [row for row in rows if not row.failure]
    problems = [*run.task_problems(task), *violations, *run.score_problems(feasible)]
    problems += [f"{p}, episode {n}: it has events, but is not part of the run" for p, n in found]
    if not problems:
        rows = [row._replace(failure=failures[row.policy, row.episode]) for row in rows]
        problems += run.summary_problems(summarise(rows))
    return Verification(task, split, rows, problems, own=True)


def _verify_scores(stored: StoredScores, instance: InstanceLike | None) -> ScoresVerification:
    moved = None if instance is None else load(instance)
    problems, rows = [], []
    for stated in stored.scores.tasks:
        is_moved = moved is not None and moved.id == stated.instance
        run = _verify_run(stored.run_of(stated), moved if is_moved else None)
        found = run.problems or stored.task_problems(stated, run._task, run._rows)
        problems += [f"{stated.instance}:{stated.setting}: {text}" for text in found]
        rows.append((run._task, run._rows))
    return ScoresVerification(stored.scores, rows, problems or list(stored.suite_problems()))


def _check_logs(task: Task, split: str, logs: _Logs) -> tuple[list[EpisodeResult], list[str]]:
    rows, problems = [], []
    for (policy, number), log in track(logs.items(), "Verifying"):
        verdict = verify_episode(task, task.episode(split, number), log)
        found = [str(violation) for violation in verdict.violations[:_LISTED_AN_EPISODE]]
        if unlisted := len(verdict.violations) - len(found):
            found.append(f"{unlisted} more violations")
        problems += [f"{policy}, episode {number}: {text}" for text in found]
        rows.append(EpisodeResult(policy, number, verdict.score, failure="".join(found[:1])))
    return rows, problems
