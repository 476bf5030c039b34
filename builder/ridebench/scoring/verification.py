"""What the verifier finds in stored results, and in another simulator's log."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from ridebench.common.columns import to_table
from ridebench.common.errors import InputError, counted, track
from ridebench.instance.instance import Instance
from ridebench.instance.tables import EVENT
from ridebench.instance.task import Task
from ridebench.scoring.board_results import board_title
from ridebench.scoring.breakdown import BrokenDown, Logs, Subject, VerifiedFile, breakdown, labelled
from ridebench.scoring.event_files import read_event_file
from ridebench.scoring.references import columns_by_task, task_labels
from ridebench.scoring.results import (
    EVENTS_FILE,
    EpisodeResult,
    episode_columns,
    no_interval,
    score_table,
    summarise,
)
from ridebench.scoring.stored import StoredRun, StoredScores, StoredSweep, needs_secret
from ridebench.scoring.stored_board import StoredBoard
from ridebench.scoring.sweep_results import SweepResults, sweep_table, with_keys
from ridebench.verifier.episode import LAYERS, verify_episode
from ridebench.verifier.log import MOST_LISTED

if TYPE_CHECKING:
    import pandas as pd

_LISTED_AN_EPISODE = 10
_PRINTED = 20
_FORESIGHT = "only hidden days rule out foresight"
_PHYSICS_ONLY = "physics and service hold; allowed moves and foresight unchecked"


class Verification(BrokenDown):
    """What `verify` found. It is true if nothing is wrong, and printing it says what is.

    In its tables, an episode that breaks a rule counts as one in which the fleet did nothing. The
    tables of a score or a sweep begin with columns that name the task or the cell.

    Attributes:
        ok: Whether nothing is wrong.
        problems: A message for each broken rule, and for each figure that the events do not give.
    """

    def __init__(self, title: str, problems: list[str], physics_only: bool) -> None:
        self._physics_only = physics_only
        self.problems = problems
        self.ok = not problems
        self._title = title

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        if self.ok:
            return f"{self._title}: {self._verdict()}"
        scope = ", for physics and service alone" * self._physics_only
        lines = [f"{self._title}: NOT VERIFIED{scope}", *self.problems[:_PRINTED]]
        if len(self.problems) > _PRINTED:
            lines.append(f"... and {len(self.problems) - _PRINTED} more")
        return "\n".join(lines)

    @cached_property
    def episodes(self) -> "pd.DataFrame":
        """The recomputed scores, as in episodes.parquet. An infeasible episode is a failed one."""
        return self._table().drop_columns("cpu_seconds").to_pandas()

    @property
    def results(self) -> dict[str, Any]:
        """The findings as plain data."""
        details = {"checked": list(LAYERS[:1] if self._physics_only else LAYERS)} | self._details()
        # Any policy can draw a public day again, and no result shows who knew a secret.
        return {"ok": self.ok, "problems": self.problems, "foresight": "unchecked"} | details

    def _verdict(self) -> str:
        return _PHYSICS_ONLY if self._physics_only else f"verified; {_FORESIGHT}"

    @abstractmethod
    def _table(self) -> pa.Table: ...

    @abstractmethod
    def _details(self) -> dict[str, Any]: ...


class LogVerification(Verification):
    """Of a run, whose `events` stay in their file, or of another simulator's log.

    A row has a `failure` only if its events break a rule. `failures` are those that the run states.
    """

    def __init__(
        self,
        task: Task,
        split: str,
        rows: list[EpisodeResult],
        problems: list[str],
        events: VerifiedFile | Logs,
        physics_only: bool,
        failures: Sequence[str] = (),
        baselines: Sequence[str] = (),
        is_external: bool = True,
    ) -> None:
        count = len({row.episode for row in rows})
        stored = f" of {task.instance.test_episodes}" if split == "test" else ""
        title = f"{task.instance.id}, setting {task.setting}, {count}{stored} {split} episodes"
        super().__init__(title, problems, physics_only)
        self._task = task
        self._split = split
        self._feasible = {(row.policy, row.episode) for row in rows if not row.failure}
        stated = [row._replace(failure=text) for row, text in zip(rows, failures, strict=False)]
        self._rows = stated or rows
        self._events = events
        self._baselines = baselines
        self._is_external = is_external

    def _verdict(self) -> str:
        is_foreign = self._is_external and not self._physics_only
        status = "feasible, foresight unchecked" if is_foreign else super()._verdict()
        is_stored = self._is_external and isinstance(self._events, VerifiedFile)
        mark = "\nThis run is of another simulator's log." * is_stored
        return f"{status}\n{score_table(self._rows, baselines=self._baselines)}{mark}"

    def _table(self) -> pa.Table:
        return to_table(episode_columns(self._rows))

    def _breakdown(self, subject: Subject) -> pa.Table:
        events, keys = self._events, [(row.policy, row.episode) for row in self._rows]
        if isinstance(events, VerifiedFile):
            events = read_event_file(events.unchanged(), physics_only=self._physics_only)
        feasible = {key: log for key, log in events.items() if key in self._feasible}
        return breakdown(subject, self._task, self._split, keys, feasible, self._physics_only)

    def _details(self) -> dict[str, Any]:
        summaries = summarise(self._rows, self._baselines)
        return self._task._identity | {
            "split": self._split,
            "no_interval": no_interval(self._rows),
            "policies": {name: summary.model_dump() for name, summary in summaries.items()},
        }


class ScoresVerification(Verification):
    """Of a submission or a board. On the tasks `unchecked`, nothing bears out the references."""

    def __init__(
        self,
        title: str,
        stated: dict[str, Any],
        runs: list[LogVerification],
        problems: list[str],
        unchecked: list[str],
        physics_only: bool,
    ) -> None:
        super().__init__(title, problems, physics_only)
        self._stated = stated
        self._runs = runs
        self._unchecked = unchecked

    def _verdict(self) -> str:
        if not self._unchecked:
            return super()._verdict()
        whose = "its" if "name" in self._stated else "the entries'"
        own = (
            _PHYSICS_ONLY
            if self._physics_only
            else f"{whose} own scores are verified; {_FORESIGHT}"
        )
        return (
            f"{own}\nThe references on "
            f"{', '.join(self._unchecked)} have no events and are not published, so their scores, "
            "and the leads and ranks that rest on them, are unchecked."
        )

    def _table(self) -> pa.Table:
        parts = [(run._task, run._rows) for run in self._runs]
        return to_table(columns_by_task(parts) if parts else episode_columns([]))

    def _breakdown(self, subject: Subject) -> pa.Table:
        labels = pa.Table.from_pylist([task_labels(run._task) for run in self._runs])
        return labelled([run._breakdown(subject) for run in self._runs], labels)

    def _details(self) -> dict[str, Any]:
        return self._stated | {"unchecked_references": self._unchecked}


class SweepVerification(Verification):
    """Of a sweep."""

    def __init__(
        self,
        results: SweepResults,
        runs: list[LogVerification],
        problems: list[str],
        physics_only: bool,
    ) -> None:
        cells = counted(len(results.cells), "cell")
        super().__init__(
            f"{results.instance}, setting {results.setting}, {cells}", problems, physics_only
        )
        self._results = results
        self._runs = runs

    def _table(self) -> pa.Table:
        return sweep_table(self._results, [run._rows for run in self._runs])

    def _breakdown(self, subject: Subject) -> pa.Table:
        cells = self._results.cells
        labels = with_keys(pa.table({"cell": range(len(cells))}), cells).drop_columns("cell")
        return labelled([run._breakdown(subject) for run in track(self._runs, "Cells")], labels)

    def _details(self) -> dict[str, Any]:
        return self._results.model_dump(include={"instance", "setting", "digest", "grid"})


def verify_log(task: Task, split: str, path: Path, physics_only: bool) -> LogVerification:
    """Check and score another simulator's log."""
    logs = read_event_file(path, physics_only=physics_only)
    if not logs:
        raise InputError(f"{path} has no events, so there is nothing to score. Check the file.")
    last = task.instance.test_episodes - 1
    for _, number in logs:
        if split == "test" and number > last:
            raise InputError(
                f"{path} has episode {number}, but the test episodes of {task.instance.id} run "
                f"from 0 to {last}. Check the instance, or name the log's split with --split."
            )
    rows, problems = _check_logs(task, split, logs, physics_only)
    return LogVerification(task, split, rows, problems, logs, physics_only)


def verify_run(
    run: StoredRun, physics_only: bool, instance: Instance | None = None
) -> LogVerification:
    """Recheck a run. One of another simulator gets the check that it got before."""
    task, external = run.task(instance), run.stated.external
    is_loose = external is not None and external.physics_only
    physics_only |= is_loose
    file = VerifiedFile(run.path / EVENTS_FILE)
    found = read_event_file(run.path / EVENTS_FILE, physics_only=is_loose)
    logs = {key: found.pop(key, np.empty(0, EVENT)) for key in run.keys}
    rows, violations = _check_logs(task, run.split, logs, physics_only)
    feasible = [row for row in rows if not row.failure]
    problems = [*run.task_problems(task), *violations, *run.unlike(feasible, "the events")]
    problems += [f"{p}, episode {n}: it has events, but is not part of the run" for p, n in found]
    problems = problems or run.problems()
    failures = [] if problems else [row.failure for row in run.rows]
    return LogVerification(
        task,
        run.split,
        rows,
        problems,
        file,
        physics_only,
        failures,
        run.stated.baselines,
        bool(external),
    )


def verify_scores(
    stored: StoredScores, moved: list[Instance], physics_only: bool
) -> ScoresVerification:
    """Recheck a submission's runs, and every figure that follows from them."""
    problems, runs, unchecked = [], [], []
    for task in stored.tasks:
        name, run = task.title, StoredRun(task.run_folder, moved)
        own = verify_run(run, physics_only)
        found = own.problems or task.run_problems(run) or task.problems()
        problems += [f"{name}: {text}" for text in found]
        runs.append(own)
        if not task.has_published_references:
            unchecked.append(name)
    problems = problems or list(stored.suite_problems())
    title = f"{stored.results.name} on {counted(len(runs), 'task')}"
    stated = stored.results.model_dump(include={"name", "digest"})
    return ScoresVerification(title, stated, runs, problems, unchecked, physics_only)


def verify_board(board: StoredBoard, physics_only: bool) -> ScoresVerification:
    """Recheck each entry of a board on public days, and the board's own figures."""
    if board.results.secret_sha256:
        raise needs_secret(board.path)
    problems = board.problems()
    found = {
        name: verify_scores(stored, board.instances, physics_only)
        for name, stored in track(board.scores.items(), "Entries")
    }
    problems += [f"{name}, {text}" for name, one in found.items() for text in one.problems]
    runs = [run for one in found.values() for run in one._runs]
    unchecked = [
        task.title
        for task in board.tasks
        if not found or any(task.title in one._unchecked for one in found.values())
    ]
    title, stated = board_title(board.results), {"digest": board.results.digest}
    return ScoresVerification(title, stated, runs, problems, unchecked, physics_only)


def verify_sweep(folder: Path, moved: list[Instance], physics_only: bool) -> SweepVerification:
    """Recheck each cell's run, and the sweep's own figures."""
    stored = StoredSweep(folder, moved)
    found = [verify_run(run, physics_only) for run in track(stored.runs, "Cells")]
    problems = [f"{one._task.setting}: {text}" for one in found for text in one.problems]
    return SweepVerification(
        stored.results, found, problems or list(stored.problems()), physics_only
    )


def _check_logs(
    task: Task, split: str, logs: Logs, physics_only: bool
) -> tuple[list[EpisodeResult], list[str]]:
    rows, problems = [], []
    for (policy, number), log in track(logs.items(), "Verifying"):
        verdict = verify_episode(task, task.episode(split, number), log, physics_only)
        found = [str(violation) for violation in verdict.violations[:_LISTED_AN_EPISODE]]
        if unlisted := len(verdict.violations) - len(found):
            may_be_more = len(verdict.violations) >= MOST_LISTED
            found.append(f"{'at least ' * may_be_more}{unlisted} more violations")
        problems += [f"{policy}, episode {number}: {text}" for text in found]
        failure, day = "".join(found[:1]), task.instance._real_day(split, number)
        rows.append(EpisodeResult(policy, number, verdict.score, failure=failure, real_day=day))
    return rows, problems
