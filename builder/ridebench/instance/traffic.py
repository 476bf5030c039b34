"""A day's traffic: a factor on the speed in each period and sector."""

from collections.abc import Sequence
from typing import Final, NamedTuple

import numpy as np

from ridebench.common.columns import Array, Columns
from ridebench.instance.disruptions import Disruption, edges_s, factors_at
from ridebench.instance.rules import MAX_SECTORS
from ridebench.instance.streams import Stream, exponential_function
from ridebench.instance.travel import HOUR_S, PERMILLE, Paths

PERIOD_S: Final = 900
# A shock lasts so many periods, and is felt up to so many base seconds away.
_PERIODS_A_SHOCK: Final = 8
_REACH_S: Final = 600
# On a coarse network it reaches further: so many times the way to the next sector.
_REACH_IN_STEPS: Final = 3
# Shocks and weights are whole numbers, so that their sums are exact in any order.
_LARGEST: Final = 1_000
_MOST_PERMILLE: Final = 100_000
# In variances. A half would keep the mean time of a drive within one period. Longer drives gain,
# as a jam ends while it holds them, so this is less: it suits rides of 10 to 20 minutes.
_MEAN_LOG: Final = 0.44


class Traffic(NamedTuple):
    """Factors that hold from one start until the next. The last hold for ever."""

    starts_s: Array
    factors: Array
    """In per mille, with a row for each start and a column for each sector."""

    def table(self) -> Columns:
        """A row for each start and sector."""
        periods, sectors = self.factors.shape
        return {
            "from_s": np.repeat(self.starts_s, sectors).astype(np.int32),
            "sector": np.tile(np.arange(sectors, dtype=np.int32), periods),
            "factor_permille": self.factors.ravel(),
        }


class TrafficModel:
    """Each period has a shock in each sector, which the sectors around and the next periods feel.

    The log of a factor is the weighted sum of the shocks, and so is close to normal.
    """

    def __init__(self, sector: Array, paths: Paths) -> None:
        # A sector is where its lowest node is.
        _, places = np.unique(sector, return_index=True)
        sources = places[:: -(-len(places) // MAX_SECTORS)]
        apart_s = paths.seconds[np.ix_(sources, places)].astype(np.int64)
        apart_s = (apart_s + paths.seconds[np.ix_(places, sources)].T) // 2
        step_s = np.where(apart_s > 0, apart_s, apart_s.max()).min(axis=0)
        reach_s = np.maximum(_REACH_S, _REACH_IN_STEPS * step_s)
        weights = _LARGEST * np.maximum(reach_s - apart_s, 0) // reach_s
        variance = _PERIODS_A_SHOCK * _LARGEST * (_LARGEST + 1) / 3
        self._weights = weights.astype(float)
        self._deviation = np.sqrt(variance * (weights * weights).sum(axis=0))

    def scores(self, periods: int, *labels: object) -> Array:
        """A number with mean 0 and deviation 1 for each of the first periods, and each sector."""
        shape = periods + _PERIODS_A_SHOCK, len(self._weights)
        shocks = Stream(*labels, "traffic").below(2 * _LARGEST + 1, shape[0] * shape[1]) - _LARGEST
        so_far = np.cumsum(shocks.reshape(shape), axis=0)
        lasting = so_far[_PERIODS_A_SHOCK:] - so_far[:periods]
        return lasting.astype(float) @ self._weights / self._deviation

    def draw(
        self, noise: float, disruptions: Sequence[Disruption], horizon_s: int, *labels: object
    ) -> Traffic:
        """The traffic of the episode with these labels."""
        # Rides go on after the horizon.
        periods_s = np.arange(0, horizon_s + HOUR_S if noise else 1, PERIOD_S)
        logs = noise * self.scores(len(periods_s), *labels) + _MEAN_LOG * noise * noise
        slowing = [each for each in disruptions if each.speed != 1]
        starts_s = np.union1d(periods_s, edges_s(slowing, horizon_s))
        factors = exponential_function(logs)[periods_s.searchsorted(starts_s, "right") - 1]
        sectors = np.arange(factors.shape[1])
        factors *= factors_at(slowing, "speed", starts_s[:, None], sectors, horizon_s)
        permille = np.minimum(np.rint(PERMILLE * factors), _MOST_PERMILLE)
        return Traffic(starts_s, permille.astype(np.int32))
