"""The network as the verifier reads it: the times of legs, stations and relocation targets."""

from functools import cached_property
from typing import Final
from weakref import WeakKeyDictionary

import numpy as np

from ridebench.common.columns import Array, Columns
from ridebench.instance.facilities import hubs_under
from ridebench.instance.task import Task
from ridebench.instance.travel import HOUR_S, PERMILLE, Paths

_ROWS_AT_ONCE: Final = 512
# What was found wrong with a network's tables, without and with `next_node`.
_faults: WeakKeyDictionary[Paths, dict[bool, str | None]] = WeakKeyDictionary()


class RoadMap:
    """A task's network. Of the travel table, it trusts only what `fault` has checked."""

    def __init__(self, task: Task) -> None:
        self._rules, self._tables = task.rules, task.instance._tables
        self._paths, self._start_s = task.instance._travel.paths, task.instance.start_s
        self.seconds, self.meters = self._paths.seconds, self._paths.meters
        self.nodes = len(self._tables["nodes"]["node"])
        self._local = self._tables.get("local_rides")
        self._speeds = self._tables["speeds"]["speed_permille"].astype(np.int64)
        self._by_hour = np.append(0, np.cumsum(self._speeds * HOUR_S))

    @property
    def next_node(self) -> Array:
        """The first node after the origin, on the path of each pair."""
        return self._paths.next_node

    def fault(self, is_uncertain: bool) -> str | None:
        """How the travel table differs from the arcs' fastest paths, if it does."""
        turns_off = self._rules._pools or self._rules.interruptible or is_uncertain
        known = _faults.setdefault(self._paths, {})
        if turns_off not in known:
            known[turns_off] = _table_fault(self._tables["arcs"], self._paths, turns_off)
        return known[turns_off]

    def legs(self, start: Array, end: Array, is_ride: Array | bool = False) -> tuple[Array, Array]:
        """Base seconds and metres. A ride within a region has some of both."""
        base_s, meters = self.seconds[start, end].astype(np.int64), self.meters[start, end]
        if not self._local or not len(self._local["node"]):
            return base_s, meters.astype(np.int64)
        is_local = (is_ride & (start == end)).astype(np.int64)
        within = self._local["seconds"][start], self._local["meters"][start]
        return base_s + is_local * within[0], meters + is_local * within[1]

    def arrival_s(self, from_s: Array, base_s: Array) -> Array:
        """The first whole second by which a vehicle has covered that much base time."""
        return self.second_from(self.tick(from_s) + base_s * np.int64(PERMILLE))

    def second_from(self, tick: Array) -> Array:
        """The first whole second at or after a tick."""
        time_s, is_exact = self._time_of(tick)
        return time_s + ~is_exact

    def latest_start_s(self, until_s: Array, base_s: Array) -> Array:
        """The last whole second at which it can set out, and be there by `until_s`."""
        return self._time_of(self.tick(until_s) - base_s * np.int64(PERMILLE))[0]

    def least_seconds(self, base_s: Array) -> Array:
        """How long that base time takes at the day's best speed."""
        return base_s * PERMILLE // self._speeds.max()

    def shortest_meters(self, start: Array, end: Array) -> Array:
        """The lengths of the shortest paths, which may be slower than those that vehicles take."""
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import dijkstra

        ends = np.divmod(np.unique(self._arc_pairs[:-1]), self.nodes)
        graph = csr_array((self.meters[ends].astype(float), ends), shape=self.meters.shape)
        meters = np.zeros(len(start), np.int64)
        for node in np.unique(start):
            meters[start == node] = dijkstra(graph, indices=node)[end[start == node]]
        return meters

    def most_base_s(self, seconds: Array) -> Array:
        """The base time that a vehicle covers in so many seconds at the day's best speed."""
        return seconds * self._speeds.max() // PERMILLE

    def tick(self, time_s: Array) -> Array:
        """The calm clock: the thousandths of base seconds that driving since midnight covers."""
        clock_s = time_s + self._start_s
        hours = clock_s // HOUR_S
        days = hours // 24
        hour, second = hours - 24 * days, clock_s - HOUR_S * hours
        return days * self._by_hour[24] + self._by_hour[hour] + self._speeds[hour] * second

    def _time_of(self, progress: Array) -> tuple[Array, Array]:
        """The last whole second with at most that progress, and whether it has just that."""
        days = progress // self._by_hour[24]
        rest = progress - days * self._by_hour[24]
        hour = np.searchsorted(self._by_hour, rest, "right") - 1
        second, over = np.divmod(rest - self._by_hour[hour], self._speeds[hour])
        return (24 * days + hour) * HOUR_S + second - self._start_s, over == 0

    def diversion_node(self, start: Array, from_s: Array, goal: Array, at_s: Array) -> Array:
        """The first node on the way to the goal that is reached at or after `at_s`, or the goal."""
        passed_s = (self.tick(at_s - 1) - self.tick(from_s)) // PERMILLE
        node, rows = start.copy(), np.flatnonzero((from_s < at_s) & (start != goal))
        while len(rows):
            target = goal[rows]
            node[rows] = ahead = self.next_node[node[rows], target]
            rows = rows[(self.seconds[start[rows], ahead] <= passed_s[rows]) & (ahead != target)]
        return node

    @cached_property
    def plugs(self) -> Array:
        """Each node's plugs. Where there is no limit, a station has at least one."""
        rule, listed = self._rules.plugs, self._tables.get("stations")
        if isinstance(rule, tuple):
            return np.array(rule)
        if listed is None:
            return np.full(self.nodes, rule if isinstance(rule, int) else 0)
        plugs = np.bincount(listed["node"], np.maximum(listed["plugs"], 1), self.nodes)
        return rule * (plugs > 0) if isinstance(rule, int) else plugs.astype(np.int64)

    @cached_property
    def is_station(self) -> Array:
        """Whether each node has a station."""
        return self.plugs > 0

    @cached_property
    def nearest_station(self) -> Array:
        """Each node's is the fewest metres away; of equals the node itself, or else the lowest."""
        stations = np.flatnonzero(self.is_station)
        nearest = stations[self.meters[:, stations].argmin(axis=1)]
        return np.where(self.is_station, np.arange(self.nodes), nearest)

    @cached_property
    def reserve(self) -> Array:
        """The range that a job must leave a vehicle at each node."""
        if self._rules.charging == "anywhere":
            return np.zeros(self.nodes, np.int64)
        return self.meters[np.arange(self.nodes), self.nearest_station]

    def is_target(self, start: Array, end: Array) -> Array:
        """Whether a vehicle at `start` may be sent to `end`."""
        rule = self._rules.relocation
        is_allowed = start != end
        if rule == "none":
            return np.zeros_like(is_allowed)
        if rule == "stations":
            return is_allowed & self.is_station[end]
        if rule == "neighbours":
            is_near = self.seconds[start, end] <= self._rules.epoch_s
            return is_allowed & (is_near | self._is_adjacent(start, end))
        if rule == "anywhere":
            return is_allowed
        is_hub, last_rank = self._hubs
        is_near = is_hub[end] & (self._rank(start, end) <= last_rank[start])
        return is_allowed & (is_near | (self._is_adjacent(start, end) & (rule == "centres")))

    def _is_adjacent(self, start: Array, end: Array) -> Array:
        pair = start * self.nodes + end
        return self._arc_pairs[np.searchsorted(self._arc_pairs, pair)] == pair

    @cached_property
    def _arc_pairs(self) -> Array:
        arcs = self._tables["arcs"]
        pairs = arcs["tail"].astype(np.int64) * self.nodes + arcs["head"]
        return np.append(np.sort(pairs), self.nodes**2)

    def _rank(self, start: Array, end: Array) -> Array:
        """Orders the ends by base time, and equal ones by their number."""
        return self.seconds[start, end].astype(np.int64) * self.nodes + end

    @cached_property
    def _hubs(self) -> tuple[Array, Array]:
        """Which nodes are centres or points, and the rank of each node's last near one."""
        hubs, nodes = hubs_under(self._rules, self._tables, self._paths), np.arange(self.nodes)
        is_hub = np.isin(nodes, hubs)
        # A hub is nearest to itself, and that one does not count.
        last = np.minimum((self._rules.near_targets or len(hubs)) + is_hub, len(hubs)) - 1
        ranks = [
            np.sort(self._rank(some[:, None], hubs))[np.arange(len(some)), last[some]]
            for some in np.array_split(nodes, -(-self.nodes // _ROWS_AT_ONCE))
        ]
        return is_hub, np.concatenate(ranks)


_last_maps: WeakKeyDictionary[object, RoadMap] = WeakKeyDictionary()


def road_map(task: Task) -> RoadMap:
    """The task's map, which is kept from one episode to the next."""
    known = _last_maps.get(task.instance._travel)
    if known is None or known._rules is not task.rules:
        known = _last_maps[task.instance._travel] = RoadMap(task)
    return known


def _table_fault(arcs: Columns, paths: Paths, with_next_node: bool) -> str | None:
    """Each path is the best of: an arc, and the path from that arc's head.

    Every arc takes time, so only the true fastest paths meet these equations.
    """
    order = np.lexsort((arcs["head"], arcs["tail"]))
    heads, firsts = (
        arcs["head"][order],
        np.searchsorted(arcs["tail"][order], range(paths.nodes + 1)),
    )
    weights = _weight(arcs["seconds"][order], arcs["meters"][order])
    for node in range(paths.nodes):
        out = slice(firsts[node], firsts[node + 1])
        by_arc = _weight(paths.seconds[heads[out]], paths.meters[heads[out]]) + weights[out, None]
        best = by_arc.min(axis=0, initial=np.iinfo(np.int64).max)
        best[node] = 0
        is_wrong = (paths.seconds[node] != best >> 32) | (paths.meters[node] != best & 0xFFFFFFFF)
        if with_next_node:
            lowest = np.full(paths.nodes, node)
            for head, weight in zip(heads[out][::-1], by_arc[::-1], strict=True):
                np.putmask(lowest, weight == best, head)
            is_wrong |= paths.next_node[node] != lowest
        if is_wrong.any():
            return f"it does not hold the fastest path from node {node} to {is_wrong.argmax()}"
    return None


def _weight(seconds: Array, meters: Array) -> Array:
    """Orders paths by their time, and equal ones by their length."""
    return (seconds.astype(np.int64) << 32) + meters
