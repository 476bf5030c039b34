"""How legs are really driven: at the planned speeds, or through an episode's traffic."""

from typing import Final, NamedTuple

import numpy as np

from ridebench.common.columns import Array
from ridebench.instance.traffic import Traffic
from ridebench.instance.travel import PERMILLE
from ridebench.verifier.roads import RoadMap

# Traffic counts in millionths of a base second. This is half of one.
_HALF: Final = 500_000
_LAST_TICK: Final = 2**52
_ROWS_AT_ONCE: Final = 1 << 15


class Way(NamedTuple):
    """Legs that begin at `from_s`. A ride within a region ends at its start, after `base_s`."""

    start: Array
    end: Array
    base_s: Array
    from_s: Array

    def only(self, rows: Array | slice) -> "Way":
        """Some of the legs."""
        return Way(*(column[rows] for column in self))


class CalmDrive:
    """Every leg takes its planned time."""

    def __init__(self, roads: RoadMap) -> None:
        self._roads = roads

    def arrival_s(self, way: Way) -> Array:
        """When each leg ends."""
        return self._roads.arrival_s(way.from_s, way.base_s)

    def latest_start_s(self, way: Way, until_s: Array) -> Array:
        """The last second at which it can begin and end by `until_s`, but `from_s` at the least."""
        return np.maximum(self._roads.latest_start_s(until_s, way.base_s), way.from_s)

    def heading(self, way: Way, at_s: Array) -> tuple[Array, Array]:
        """The diversion node for a decision, and the tick at which a plan made then reaches it."""
        roads = self._roads
        node = roads.diversion_node(way.start, way.from_s, way.end, at_s)
        base_s = np.where(node == way.end, way.base_s, roads.seconds[way.start, node])
        return node, roads.tick(way.from_s) + PERMILLE * base_s

    def diversion_node(self, start: Array, from_s: Array, goal: Array, at_s: Array) -> Array:
        """The first node on the way to the goal that is reached at or after `at_s`, or the goal."""
        return self._roads.diversion_node(start, from_s, goal, at_s)


class TrafficDrive(CalmDrive):
    """Every leg follows its planned path, half an arc at a time, at the factors that it meets."""

    def __init__(self, roads: RoadMap, sectors: Array, traffic: Traffic) -> None:
        super().__init__(roads)
        self._sectors, self._starts_s = sectors.astype(np.int64), traffic.starts_s
        self._ends = np.append(roads.tick(traffic.starts_s[1:]), _LAST_TICK)
        self._factors = traffic.factors.T.copy()
        # The last factors hold for ever, so every drive must end under them.
        self._factors[:, -1] = np.maximum(self._factors[:, -1], 1)

    def arrival_s(self, way: Way) -> Array:
        return self._roads.second_from(self._follow(way, np.full(len(way.end), _LAST_TICK))[1])

    def latest_start_s(self, way: Way, until_s: Array) -> Array:
        # Leaving later never arrives earlier, so bisection finds it.
        low, high = way.from_s.copy(), until_s.copy()
        while len(rows := np.flatnonzero(low < high)):
            middle = (low[rows] + high[rows] + 1) // 2
            is_in_time = self.arrival_s(way.only(rows)._replace(from_s=middle)) <= until_s[rows]
            low[rows[is_in_time]] = middle[is_in_time]
            high[rows[~is_in_time]] = middle[~is_in_time] - 1
        return low

    def heading(self, way: Way, at_s: Array) -> tuple[Array, Array]:
        is_under_way = way.from_s < at_s
        way = way._replace(base_s=way.base_s * is_under_way)
        return self._follow(way, self._roads.tick(at_s - 1))

    def diversion_node(self, start: Array, from_s: Array, goal: Array, at_s: Array) -> Array:
        return self.heading(Way(start, goal, self._roads.seconds[start, goal], from_s), at_s)[0]

    def _follow(self, way: Way, until: Array) -> tuple[Array, Array]:
        """Drive in traffic up to a tick, and calmly on to the next node. Gives it, and the tick."""
        nodes, ticks = way.start.copy(), self._roads.tick(way.from_s)
        moving = np.flatnonzero(way.base_s > 0)
        # Batches stay in the processor's cache.
        for rows in np.array_split(moving, 1 + len(moving) // _ROWS_AT_ONCE):
            (node, goal, left_s, from_s), tick, last = way.only(rows), ticks[rows], until[rows]
            period = self._starts_s.searchsorted(from_s, "right") - 1
            while len(rows):
                head = self._roads.next_node[node, goal]
                half = _HALF * (left_s - (left_s := self._roads.seconds[head, goal])).astype(int)
                tick, first_rest = self._cover(half, node, tick, period, last)
                tick, second_rest = self._cover(half, head, tick, period, last)
                rest = first_rest + second_rest
                nodes[rows], ticks[rows] = head, tick + rest // PERMILLE
                on = np.flatnonzero((left_s > 0) & (rest == 0))
                rows, node, goal, left_s, tick, period, last = (
                    values[on] for values in (rows, head, goal, left_s, tick, period, last)
                )
        return nodes, ticks

    def _cover(
        self, rest: Array, node: Array, tick: Array, period: Array, last: Array
    ) -> tuple[Array, Array]:
        """The first tick by which `rest` is covered in a node's sector, or `last` and what is left.

        `period` is moved on to that of the new tick.
        """
        sector, rows = self._sectors[node], np.arange(len(node))
        tick, rest = self._within_period(rest, sector, tick, period, last)
        while len(rows := rows[(rest[rows] > 0) & (tick[rows] < last[rows])]):
            period[rows] += 1
            tick[rows], rest[rows] = self._within_period(
                rest[rows], sector[rows], tick[rows], period[rows], last[rows]
            )
        return tick, rest

    def _within_period(
        self, rest: Array, sector: Array, tick: Array, period: Array, last: Array
    ) -> tuple[Array, Array]:
        factor, spare = self._factors[sector, period], np.minimum(self._ends[period], last) - tick
        with np.errstate(divide="ignore"):
            # Doubles divide faster, and exactly enough at this size. A factor of 0 takes for ever.
            ticks = np.minimum(np.ceil(rest / factor), spare).astype(np.int64)
        return tick + ticks, np.maximum(rest - ticks * factor, 0)
