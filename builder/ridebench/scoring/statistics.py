"""Means over episodes, with their 95% intervals."""

import math
import statistics
from collections.abc import Iterable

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
