"""What stands beside a policy's share, in a score, on a board and in a report."""

import math
import statistics
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import Any, Final, NamedTuple

from ridebench.common.documents import Document
from ridebench.scoring.failures import commonest_cause
from ridebench.scoring.results import EpisodeResult, Usage, by_policy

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


def measures_by_policy(
    tasks: Sequence[Sequence[EpisodeResult]], trainings: Sequence[Mapping[str, float]]
) -> dict[str, MeanMeasures]:
    """Of the policies that ran on all, given each task's episodes and stated training times.

    Each task counts the same, as in the suite score.
    """
    found, days = list(map(by_policy, tasks)), list(map(_days_an_episode, tasks))
    measures = {}
    for name in (name for name in found[0] if all(name in task for task in found)):
        own = [task[name] for task in found]
        stated = [training.get(name, math.nan) for training in trainings]
        each, rows = list(map(_on_task, own, days, stated)), list(chain(*own))
        means = {key: statistics.fmean(task[key] for task in each) for key in each[0]}
        failures = [row.failure for row in rows if row.failure]
        measures[name] = MeanMeasures(
            **{key: mean for key, mean in means.items() if math.isfinite(mean)},
            **_time_and_memory([row.usage for row in rows if row.usage]),
            failed=len(failures),
            cause=commonest_cause(failures),
        )
    return measures


def unloaded_measures(episodes: int) -> MeanMeasures:
    """Of a board's entry that could play none of so many episodes."""
    return MeanMeasures(failed=episodes, cause="could not be loaded")


def _days_an_episode(rows: Iterable[EpisodeResult]) -> float:
    """What the verifier divides a reward by for `daily_reward`, which needs no instance."""
    days = (row.score.reward / row.score.daily_reward for row in rows if row.score.daily_reward)
    return max(1.0, next(days, 1.0))


def _on_task(rows: Sequence[EpisodeResult], days: float, training_cpu_s: float) -> dict[str, float]:
    return {key: _mean(getattr(row.score, key) for row in rows) for key in _AVERAGED} | {
        "daily_cpu_s": _mean(row.cpu_seconds for row in rows) / days,
        "training_cpu_s": training_cpu_s,
    }


def _mean(values: Iterable[float]) -> float:
    return statistics.fmean([value for value in values if not math.isnan(value)] or [math.nan])


def _time_and_memory(used: Sequence[Usage]) -> dict[str, Any]:
    decisions, seconds, longest, memory = zip(Usage(), *used, strict=True)
    count = sum(decisions)
    return {
        "decision_s": math.fsum(seconds) / count if count else None,
        "longest_decision_s": max(longest) if count else None,
        "memory_mb": max(memory) or None,
    }


class ShownMeasure(NamedTuple):
    """A column of a report's leaderboard, and perhaps of a printed table."""

    key: str
    heading: str
    printed: tuple[str, ...]
    """Its heading in a terminal, on two lines, which keeps the table narrow. Empty if left out."""
    style: str
    unit: float = 1

    def text(self, measures: MeanMeasures) -> str:
        """A policy's printed cell."""
        value = getattr(measures, self.key)
        return "-" if value is None else format(value * self.unit, self.style)


SHOWN: Final = (
    ShownMeasure("service_rate", "Service rate (%)", ("served", "%"), ".1f", 100),
    ShownMeasure("mean_wait_s", "Wait (s)", ("wait", "s"), ",.0f"),
    ShownMeasure("p90_wait_s", "90th pct. wait (s)", (), ",.0f"),
    ShownMeasure("empty_km", "Empty (km)", ("empty", "km"), ",.0f"),
    ShownMeasure("daily_cpu_s", "CPU a day (s)", ("CPU s", "a day"), ",.2f"),
    ShownMeasure("training_cpu_s", "Stated training (CPU s)", ("training", "CPU s"), ",.0f"),
)
SHOWN_USAGE: Final = (
    ShownMeasure("decision_s", "Decision (ms)", ("decision", "ms"), ",.2f", 1000),
    ShownMeasure("longest_decision_s", "Longest (ms)", ("longest", "ms"), ",.1f", 1000),
    ShownMeasure("memory_mb", "Memory (MB)", ("memory", "MB"), ",.0f"),
)


def with_measures(
    headings: Sequence[str],
    rows: Iterable[tuple[Sequence[str], MeanMeasures]],
    shown: Sequence[ShownMeasure],
) -> list[list[str]]:
    """A printed table's cells, with those columns after each row's own."""
    columns = [column for column in shown if column.printed]
    upper, lower = zip(*(column.printed for column in columns), strict=True)
    return [
        [*[""] * len(headings), *upper],
        [*headings, *lower],
        *([*cells, *(column.text(own) for column in columns)] for cells, own in rows),
    ]
