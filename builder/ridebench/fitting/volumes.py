"""How much demand varies from day to day."""

from statistics import NormalDist
from typing import Final

import numpy as np

from ridebench.common.columns import Array, Columns
from ridebench.fitting.smoothing import even_quantiles

FEWEST_DAYS: Final = 5
_FACTORS = 100


def fit_volumes(daily_trips: Array, assumed: float | None) -> Columns:
    """The table `volumes`: the real days' shape, narrowed to the variation beyond chance."""
    if assumed is not None:
        shape = np.array([NormalDist().inv_cdf((i + 0.5) / _FACTORS) for i in range(_FACTORS)])
        variation = assumed
    elif len(daily_trips) >= FEWEST_DAYS:
        shape = even_quantiles(daily_trips, _FACTORS)
        mean = daily_trips.mean()
        # Counting alone gives a variance equal to the mean, and drawing an episode adds its own.
        variation = max(daily_trips.var(ddof=1) - mean, 0) ** 0.5 / mean
    else:
        shape, variation = np.ones(1), 0
    if variation == 0 or shape.std() == 0:
        return {"factor": np.ones(1)}
    factors = np.maximum(1 + variation * (shape - shape.mean()) / shape.std(), 0)
    return {"factor": (factors / factors.mean()).round(4)}
