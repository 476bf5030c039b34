"""What stands beside a policy's share, in a score, on a board and in a report."""

import math
import statistics
from collections.abc import Iterable, Mapping, Sequence
from typing import Final, NamedTuple

from ridebench.common.documents import Document
from ridebench.scoring.failures import commonest_cause
from ridebench.scoring.results import EpisodeResult, Usage, by_policy, total_usage

TIMES_NOTE: Final = (
    "Times and memory are not verified. "
    "Training times are what the weights or the submission state."
)
_AVERAGED = ("service_rate", "mean_wait_s", "p90_wait_s", "empty_km")


class MeanMeasures(Document):
    """One policy on some tasks. The first six are means over them, and null if any lacks one."""

    service_rate: float | None = None
    mean_wait_s: float | None = None
    p90_wait_s: float | None = None
    empty_km: float | None = None
    """In an episode."""
    daily_cpu_s: float | None = None
    """The CPU time of a mean day, if an episode has several; otherwise that of an episode."""
    training_cpu_s: float | None = None
    """As its weights or the submission state it."""
    decision_s: float | None = None
    """A submission's mean time for a decision, by the wall clock."""
    longest_decision_s: float | None = None
    memory_mb: float | None = None
    """The most that a submission was seen to use."""
    failed: int
    """How many of its episodes failed."""
    cause: str | None
    """The commonest cause of that, such as "passed the memory limit"."""


class OnTask(NamedTuple):
    """What is known of one policy on one task."""

    rows: Sequence[EpisodeResult]
    days: float
    """Of an episode."""
    training_cpu_s: float | None


def days_an_episode(rows: Iterable[EpisodeResult]) -> float:
    """What the verifier divides a reward by for `daily_reward`, which needs no instance."""
    days = (row.score.reward / row.score.daily_reward for row in rows if row.score.daily_reward)
    return max(1.0, next(days, 1.0))


def mean_measures(tasks: Sequence[OnTask]) -> MeanMeasures:
    """Each task counts the same, as in the suite score."""
    each = list(map(_on_task, tasks))
    means = {key: statistics.fmean(task[key] for task in each) for key in each[0]}
    rows = [row for task in tasks for row in task.rows]
    used, failures = total_usage(rows) or Usage(), [row.failure for row in rows if row.failure]
    return MeanMeasures(
        **{key: mean for key, mean in means.items() if math.isfinite(mean)},
        decision_s=used.mean_decision_s,
        longest_decision_s=used.longest_decision_s if used.decisions else None,
        memory_mb=used.memory_mb or None,
        failed=len(failures),
        cause=commonest_cause(failures),
    )


def _on_task(task: OnTask) -> dict[str, float]:
    return {key: _mean(getattr(row.score, key) for row in task.rows) for key in _AVERAGED} | {
        "daily_cpu_s": _mean(row.cpu_seconds for row in task.rows) / task.days,
        "training_cpu_s": math.nan if task.training_cpu_s is None else task.training_cpu_s,
    }


def _mean(values: Iterable[float]) -> float:
    return statistics.fmean([value for value in values if not math.isnan(value)] or [math.nan])


def measures_by_policy(
    tasks: Sequence[Sequence[EpisodeResult]], trainings: Sequence[Mapping[str, float]]
) -> dict[str, MeanMeasures]:
    """Of the policies that ran on all, given each task's episodes and stated training times."""
    found = [
        {name: OnTask(own, days, training.get(name)) for name, own in by_policy(rows).items()}
        for rows, days, training in zip(tasks, map(days_an_episode, tasks), trainings, strict=True)
    ]
    return {
        name: mean_measures([task[name] for task in found])
        for name in found[0]
        if all(name in task for task in found)
    }


class PrintedMeasure(NamedTuple):
    """A column of a printed table."""

    key: str
    heading: tuple[str, str]
    """On two lines, which keeps the table narrow."""
    style: str
    unit: float = 1

    def text(self, measures: MeanMeasures) -> str:
        """A policy's cell."""
        value = getattr(measures, self.key)
        return "-" if value is None else format(value * self.unit, self.style)


PRINTED: Final = (
    PrintedMeasure("service_rate", ("served", "%"), ".1f", 100),
    PrintedMeasure("mean_wait_s", ("wait", "s"), ",.0f"),
    PrintedMeasure("empty_km", ("empty", "km"), ",.0f"),
    PrintedMeasure("daily_cpu_s", ("CPU s", "a day"), ",.2f"),
    PrintedMeasure("training_cpu_s", ("training", "CPU s"), ",.0f"),
)
PRINTED_USAGE: Final = (
    PrintedMeasure("decision_s", ("decision", "ms"), ",.2f", 1000),
    PrintedMeasure("longest_decision_s", ("longest", "ms"), ",.1f", 1000),
    PrintedMeasure("memory_mb", ("memory", "MB"), ",.0f"),
)


def with_measures(
    headings: Sequence[str],
    rows: Iterable[tuple[Sequence[str], MeanMeasures]],
    columns: Sequence[PrintedMeasure],
) -> list[list[str]]:
    """A table's cells, with those columns after each row's own."""
    upper, lower = zip(*(column.heading for column in columns), strict=True)
    return [
        [*[""] * len(headings), *upper],
        [*headings, *lower],
        *([*cells, *(column.text(own) for column in columns)] for cells, own in rows),
    ]
