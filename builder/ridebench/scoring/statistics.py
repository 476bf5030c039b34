"""Means over episodes, with their 95% intervals."""

import math
import statistics
from collections.abc import Iterable, Sequence

from ridebench.common.documents import Document


class Estimate(Document):
    """A mean with its 95% Student interval, which needs two episodes or more."""

    mean: float | None
    low: float | None = None
    high: float | None = None


def estimate(values: Iterable[float]) -> Estimate:
    """Estimate the mean of the values that are not NaN."""
    sample = [value for value in values if not math.isnan(value)]
    if len(sample) < 2:
        return Estimate(mean=sample[0] if sample else None)
    from scipy.special import stdtrit

    mean = statistics.fmean(sample)
    half = float(stdtrit(len(sample) - 1, 0.975)) * statistics.stdev(sample) / len(sample) ** 0.5
    return Estimate(mean=mean, low=mean - half, high=mean + half)


def estimate_over_tasks(samples: Sequence[Sequence[float]]) -> Estimate:
    """Estimate the mean of the tasks' means, from each task's values by episode.

    Tasks can share days, so they are not taken to be independent.
    """
    if len({len(sample) for sample in samples}) == 1:
        return estimate(map(statistics.fmean, zip(*samples, strict=True)))
    # Averaging the tasks' intervals is on the safe side under any correlation.
    parts = [estimate(sample).model_dump() for sample in samples]
    known = [key for key in Estimate.model_fields if all(part[key] is not None for part in parts)]
    return Estimate(**{key: statistics.fmean(part[key] for part in parts) for key in known})
