"""What a briefing tells of places: where they lie, what is near them, and their demand."""

from typing import Final

import numpy as np

from ridebench import Briefing
from ridebench.common.columns import Array
from ridebench.policies.geography import positions

DIRECTIONS: Final = 8
NEAR_S: Final = 300
_PERIOD_S = 900
_PERIODS_AHEAD = 2


class City:
    """Things are counted by sector, and a sector's count fades with the drive to its middle."""

    def __init__(self, briefing: Briefing) -> None:
        self.horizon_s = briefing.horizon_s
        self.start_s = briefing.start_s
        self.x, self.y = positions(briefing)
        """East and north of the city's middle, from -1 to 1."""
        self._sector = briefing.nodes["sector"].to_numpy()
        middles = _middles(self._sector, self.x, self.y)
        self._sectors = len(middles)
        self._nearness = _nearness(briefing, middles)
        self._demand = _coming_requests(briefing, self._sectors) @ self._nearness.T

    def direction(self, origins: Array, targets: Array) -> Array:
        """Points of the compass, clockwise from north."""
        east, north = self.x[targets] - self.x[origins], self.y[targets] - self.y[origins]
        points = np.arctan2(east, north) * (DIRECTIONS / (2 * np.pi))
        return np.rint(points).astype(np.int64) % DIRECTIONS

    def demand(self, nodes: Array, from_s: Array) -> Array:
        """The requests expected near each node in the half hour from about then."""
        period = np.minimum((from_s + _PERIOD_S // 2) // _PERIOD_S, len(self._demand) - 1)
        return self._demand[period, nodes]

    def count(self, nodes: Array, weights: Array | None = None) -> Array:
        """Things at these nodes, by sector."""
        return np.bincount(self._sector[nodes], weights, self._sectors).astype(np.float64)

    def add(self, counts: Array, node: int, weight: float) -> None:
        """Add a thing to counts by sector."""
        counts[self._sector[node]] += weight

    def near(self, nodes: Array, counts: Array) -> Array:
        """How much of what is counted by sector is near each node."""
        return self._nearness.take(nodes, axis=0) @ counts


def _middles(sector: Array, x: Array, y: Array) -> Array:
    """The node nearest to the centre of each sector."""
    sizes = np.maximum(np.bincount(sector), 1)
    east, north = (axis - (np.bincount(sector, axis) / sizes)[sector] for axis in (x, y))
    order = np.lexsort((np.hypot(east, north), sector))
    return order[np.searchsorted(sector[order], np.arange(len(sizes)))]


def _nearness(briefing: Briefing, middles: Array) -> Array:
    """Nodes by sectors, scaled so that an evenly spread fleet counts 1 near the average node."""
    nodes = np.arange(len(briefing.nodes))
    nearness = np.exp(-briefing.travel_seconds(nodes[:, None], middles, empty=True) / NEAR_S)
    return nearness / (nearness.mean() * briefing.rules.vehicles)


def _coming_requests(briefing: Briefing, sectors: int) -> Array:
    """Periods by sectors: the mean requests from a period's start on. The last row is zero."""
    start_s, end_s, origin, requests = (
        briefing.models["arrivals"][name].to_numpy()
        for name in ("start_s", "end_s", "origin", "requests")
    )

    def made_by(time_s: int) -> Array:
        passed = np.clip((min(time_s, briefing.horizon_s) - start_s) / (end_s - start_s), 0, 1)
        return np.bincount(origin, briefing.scale * requests * passed, sectors)

    times = range(0, briefing.horizon_s + (_PERIODS_AHEAD + 1) * _PERIOD_S, _PERIOD_S)
    made = np.array([made_by(time_s) for time_s in times])
    return made[_PERIODS_AHEAD:] - made[:-_PERIODS_AHEAD]
