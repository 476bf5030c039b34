"""Means with their 95% intervals over distinct days, and ranks (docs/reference/scores.md)."""

import math
import statistics
from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import accumulate, combinations
from typing import Final, Literal, NamedTuple, Self

import numpy as np

from ridebench.common.columns import Array
from ridebench.common.documents import Document
from ridebench.instance.instance import Instance

_LEVEL = 0.05
# A lead that is smaller than this comes from rounding.
_LEAST_LEAD = 1e-12
RealDays = list[int] | None
"""The real day of each episode, counted from 1970; None if the models drew the episodes."""
NoInterval = Literal["one episode", "one real day", "unknown days"]
UNKNOWN_DAY: Final = -(2**31)
"""Stands for every episode's day, if the days cannot be told."""
EXPLANATIONS: Final[dict[NoInterval, str]] = {
    "one episode": "One episode: no intervals.",
    "one real day": (
        "One real day: no intervals, as its episodes cannot show how much days differ."
    ),
    "unknown days": (
        "Unknown days: no intervals, as only the instance, which has moved, tells which episodes "
        "are of one real day."
    ),
}


class Estimate(Document):
    """A mean with its 95% Student interval, which needs two distinct days or more."""

    mean: float | None
    low: float | None = None
    high: float | None = None


class Sample(NamedTuple):
    """A measure in each episode of a task."""

    values: Sequence[float]
    days: Sequence[Hashable]
    """Episodes of one day, in this task or in another, are not taken to be independent."""

    def less(self, other: Self) -> "Sample":
        """The paired differences to a sample of the same episodes."""
        return Sample([a - b for a, b in zip(self.values, other.values, strict=True)], self.days)


class Place(NamedTuple):
    """A policy's place among others."""

    rank: int
    """One more than the number that are significantly ahead, but no better than the one above."""
    tied_with: list[str]


def estimate(values: Iterable[float], days: Sequence[Hashable] | None = None) -> Estimate:
    """Estimate the mean of the values that are not NaN. By default each is of its own day."""
    listed = list(values)
    pairs = zip(listed, range(len(listed)) if days is None else days, strict=True)
    known = [pair for pair in pairs if not math.isnan(pair[0])]
    if not known:
        return Estimate(mean=None)
    return estimate_over_tasks([Sample(*zip(*known, strict=True))])


def estimate_over_tasks(samples: Sequence[Sample]) -> Estimate:
    """Estimate the mean of the tasks' means."""
    mean, spread = _mean(samples), _spread(samples)
    if spread is None:
        return Estimate(mean=mean)
    from scipy.special import stdtrit

    half = float(stdtrit(spread.freedom, 1 - _LEVEL / 2)) * spread.error
    return Estimate(mean=mean, low=mean - half, high=mean + half)


def paired(one: Sequence[Sample], other: Sequence[Sample]) -> list[Sample]:
    """One policy's samples less another's, task by task."""
    return [a.less(b) for a, b in zip(one, other, strict=True)]


def places(policies: Mapping[str, Sequence[Sample]]) -> dict[str, Place]:
    """Rank policies by their samples of the same tasks, and list them by falling mean.

    The chance that any two equal policies are told apart is at most 5%, however many there are.
    """
    order = sorted(policies, key=lambda name: -_mean(policies[name]))
    p_values = {
        (a, b): _p_value(paired(policies[a], policies[b])) for a, b in combinations(order, 2)
    }
    leads = _holm(p_values)
    counts = (1 + sum((other, name) in leads for other in order) for name in order)
    # Without the running maximum, a poor policy would rank first by being too erratic to be beaten.
    return {
        name: Place(rank, [o for o in order if o != name and not {(o, name), (name, o)} & leads])
        for name, rank in zip(order, accumulate(counts, max), strict=True)
    }


class _StandardError(NamedTuple):
    """The standard error of a mean, and its degrees of freedom."""

    error: float
    freedom: float


def _mean(samples: Sequence[Sample]) -> float:
    return statistics.fmean(statistics.fmean(sample.values) for sample in samples)


def _spread(samples: Sequence[Sample]) -> _StandardError | None:
    """Cluster-robust, with days as the clusters. None if a task has only one day."""
    numbers: dict[Hashable, int] = {}
    tasks = [[numbers.setdefault(day, len(numbers)) for day in sample.days] for sample in samples]
    # What each day adds to the error, and what it is expected to add to the variance.
    errors, variances, per_freedom = np.zeros((3, len(numbers)))
    for sample, task in zip(samples, tasks, strict=True):
        days, day_of_episode = np.unique(task, return_inverse=True)
        if len(days) < 2:
            return None
        own = _errors_by_day(sample.values, day_of_episode) / len(samples)
        errors[days] += own
        variances[days] += own @ own / len(days)
        per_freedom[days] += own @ own / (len(days) - 1)
    if not variances.any():
        return _StandardError(0.0, len(numbers) - 1)
    # Satterthwaite's, which for tasks that share no day is Welch's.
    total = variances.sum()
    freedom = 1 / ((variances / total) @ (per_freedom / total))
    return _StandardError(float(np.linalg.norm(errors)), float(freedom))


def _errors_by_day(values: Sequence[float], day: Array) -> Array:
    weights = np.bincount(day) / len(day)
    residuals = np.bincount(day, np.subtract(values, statistics.fmean(values))) / len(day)
    # A day draws the mean towards itself. With equal weights, this is Bessel's correction.
    return residuals / np.sqrt(1 - 2 * weights + weights @ weights)


def _p_value(differences: Sequence[Sample]) -> float:
    """Two-sided. It is under 5% just if the interval does not hold zero."""
    lead, spread = abs(_mean(differences)), _spread(differences)
    if spread is None or lead < _LEAST_LEAD:
        return 1.0
    from scipy.special import stdtr

    return 2 * float(stdtr(spread.freedom, -lead / spread.error)) if spread.error else 0.0


def _holm(p_values: Mapping[tuple[str, str], float]) -> set[tuple[str, str]]:
    """The pairs that differ, by Holm's step-down method."""
    found: set[tuple[str, str]] = set()
    for pair in sorted(p_values, key=p_values.__getitem__):
        if p_values[pair] * (len(p_values) - len(found)) > _LEVEL:
            break
        found.add(pair)
    return found


def real_days(instance: Instance, split: str, numbers: Iterable[int]) -> RealDays:
    """The real days of those episodes."""
    days = [instance._real_day(split, number) for number in numbers]
    return [day for day in days if day is not None] or None


def check_days(days: RealDays, episodes: int) -> None:
    """Refuse stated days that are not one for each episode."""
    if days is not None and len(days) != episodes:
        raise ValueError("'real_days' must have a day for each episode. Restore the file.")


def why_no_interval(days: Sequence[int | None]) -> NoInterval | None:
    """Why episodes of those real days give no interval; None if they give one."""
    if len(days) == 1:
        return "one episode"
    if UNKNOWN_DAY in days:
        return "unknown days"
    return "one real day" if None not in days and len(set(days)) == 1 else None
