"""Fastest paths between all pairs of nodes, and their times at each hour."""

import hashlib
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any, Final, Self

import numpy as np
from numpy.typing import ArrayLike

from ridebench.common.cache import cached
from ridebench.common.columns import Array, Columns, read_only, row_count
from ridebench.common.errors import InputError, log, track
from ridebench.instance.rules import check_nodes

HOUR_S: Final = 3_600
DAY_S: Final = 86_400
PERMILLE: Final = 1_000
# Far past any episode, and short of where progress would overflow.
_LATEST_S = 10**12
# A weight is seconds << _METER_BITS | meters. Doubles hold its sums exactly, so ties in time go
# to the shorter path.
_METER_BITS = 26
_MANY_NODES = 3000
_ORIGINS_AT_ONCE = 256


class Paths:
    """Tables indexed by [origin, destination], at a speed of 1000 per mille."""

    def __init__(self, nodes: int, arcs: Columns, cache: bool = True) -> None:
        check_nodes(nodes, "Build a smaller instance.")
        self.nodes = nodes
        # Even the smallest: a search takes a millisecond, but importing SciPy's takes 0.2 s.
        self._cache = cache
        weight = (arcs["seconds"].astype(np.int64) << _METER_BITS) + arcs["meters"]
        best = lightest_arcs(arcs["tail"], arcs["head"], weight)
        self._tail, self._head, self._weight = arcs["tail"][best], arcs["head"][best], weight[best]
        self.seconds, self.meters = self._table("paths", (2, nodes, nodes), self._find_paths)

    @cached_property
    def next_node(self) -> Array:
        """The first node after the origin, the lowest-numbered among ties."""
        return self._table("hops", (self.nodes, self.nodes), self._find_hops)

    def _table(self, name: str, shape: tuple[int, ...], compute: Callable[[], Array]) -> Array:
        if not self._cache:
            return read_only(compute())
        graph = np.stack([self._tail, self._head, self._weight]).astype("<i8")
        key = f"{name}-1-{hashlib.sha256(graph.tobytes()).hexdigest()[:32]}"
        return read_only(cached("paths", key, shape, np.int32, compute))

    def _find_paths(self) -> Array:
        if self._cache and self.nodes > _MANY_NODES:
            log.warning("Finding paths between %s nodes. This happens once.", f"{self.nodes:,}")
        tables = np.empty((2, self.nodes, self.nodes), np.int32)
        for origins, weights in self._dijkstra():
            if np.isinf(weights).any():
                row, destination = np.argwhere(np.isinf(weights))[0]
                raise InputError(
                    f"arcs.parquet has no path from node {origins[row]} to node {destination}, "
                    "but a network must be strongly connected. Build the instance again."
                )
            exact = weights.astype(np.int64)
            tables[0, origins], tables[1, origins] = exact >> _METER_BITS, exact % 2**_METER_BITS
        return tables

    def _dijkstra(self) -> Iterator[tuple[Array, Array]]:
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import dijkstra

        shape = (self.nodes, self.nodes)
        graph = csr_array((self._weight.astype(float), (self._tail, self._head)), shape=shape)
        batches = np.array_split(np.arange(self.nodes), -(-self.nodes // _ORIGINS_AT_ONCE))
        for origins in track(batches, "Finding paths"):
            yield origins, dijkstra(graph, indices=origins)

    def _find_hops(self) -> Array:
        hops = np.tile(np.arange(self.nodes, dtype=np.int32), (self.nodes, 1))
        for arc in np.argsort(-self._head, kind="stable"):
            tail, head = self._tail[arc], self._head[arc]
            on_path = self._weight[arc] + self._weights_from(head) == self._weights_from(tail)
            hops[tail, on_path] = head
        return hops

    def _weights_from(self, origin: int) -> Array:
        return (self.seconds[origin].astype(np.int64) << _METER_BITS) + self.meters[origin]


class Travel:
    """Fastest paths, driven at a speed that changes on the hour."""

    def __init__(
        self, paths: Paths, speeds: Array, start_s: int, local: Columns | None = None
    ) -> None:
        """`local` is the table `local_rides`, if the network has rides within a node."""
        if local is None or not row_count(local):
            local = dict.fromkeys(("seconds", "meters"), np.zeros(paths.nodes, np.int32))
        if row_count(local) != paths.nodes:
            raise InputError("local_rides.parquet needs a row a node. Build the instance again.")
        self._local = local
        if len(speeds) != 24:
            raise InputError("speeds.parquet must have 24 rows. Build the instance again.")
        self.paths = paths
        self.speeds = read_only(speeds.astype(np.int64))
        self.start_s = start_s
        self.progress_by_hour = np.concatenate([[0], np.cumsum(self.speeds * HOUR_S)])

    @classmethod
    def from_tables(cls, tables: Mapping[str, Columns], start_s: int, cache: bool = True) -> Self:
        """Travel on the network in `tables`, for episodes that start at that clock time."""
        paths = Paths(row_count(tables["nodes"]), tables["arcs"], cache)
        return cls(paths, tables["speeds"]["speed_permille"], start_s, tables.get("local_rides"))

    def seconds(
        self, origin: ArrayLike, destination: ArrayLike, at_s: ArrayLike = 0, *, empty: bool = True
    ) -> Any:
        """Whole seconds of a leg that leaves at `at_s`. Arrays broadcast; scalars give an int."""
        return self.driven(self.base(origin, destination, empty=empty), at_s)

    def base(self, origin: ArrayLike, destination: ArrayLike, *, empty: bool = True) -> Array:
        """That leg's seconds at a speed of 1000 per mille."""
        ends = self.nodes(origin), self.nodes(destination)
        return self.paths.seconds[ends] if empty else self.ride_base(*ends)

    def meters(self, origin: ArrayLike, destination: ArrayLike, *, empty: bool = True) -> Any:
        """The length of that leg."""
        ends = self.nodes(origin), self.nodes(destination)
        meters = self.paths.meters[ends] if empty else self.ride_meters(*ends)
        return meters.astype(np.int64) if meters.ndim else int(meters)

    def ride_seconds(self, origin: Array, destination: Array, at_s: ArrayLike = 0) -> Any:
        """The seconds with a rider, for whom a trip within a region takes time too."""
        return self.driven(self.ride_base(origin, destination), at_s)

    def ride_base(self, origin: Array, destination: Array) -> Array:
        """A ride's seconds at a speed of 1000 per mille."""
        within = self._local["seconds"][origin] * (origin == destination)
        return self.paths.seconds[origin, destination] + within

    def ride_meters(self, origin: Array, destination: Array) -> Array:
        """A ride's distance."""
        within = self._local["meters"][origin] * (origin == destination)
        return self.paths.meters[origin, destination] + within

    def driven(self, base: Array, at_s: ArrayLike) -> Any:
        """Whole seconds that a path of `base` seconds takes from `at_s`."""
        at_s = np.asarray(at_s)
        if at_s.dtype.kind not in "iuf" or not (np.abs(at_s, dtype=float) < _LATEST_S).all():
            raise InputError("at_s must be a finite number of seconds from the episode's start.")
        departure = np.floor(at_s).astype(np.int64) + self.start_s
        arrival = self._clock_at(self.progress_at(departure) + base.astype(np.int64) * PERMILLE)
        seconds = arrival - departure
        return seconds if seconds.ndim else int(seconds)

    def nodes(self, values: ArrayLike) -> Array:
        """A user's nodes as indices, if they all exist."""
        nodes = np.asarray(values)
        if nodes.dtype.kind not in "iuf":
            raise InputError(f"Nodes are whole numbers, but these have the type {nodes.dtype}.")
        valid = (nodes >= 0) & (nodes < self.paths.nodes) & (nodes == np.floor(nodes))
        if not valid.all():
            raise InputError(
                f"There is no node {nodes[~valid].flat[0]}: nodes run from 0 to "
                f"{self.paths.nodes - 1}. The table `nodes` maps zone ids to nodes."
            )
        return nodes.astype(np.intp, copy=False)

    def progress_at(self, clock: Array) -> Array:
        """The integral of speed from midnight to `clock`."""
        day, hour, second = clock // DAY_S, clock % DAY_S // HOUR_S, clock % HOUR_S
        by_hour = self.progress_by_hour
        return day * by_hour[24] + by_hour[hour] + self.speeds[hour] * second

    def _clock_at(self, progress: Array) -> Array:
        """The first whole second at which that much progress is made."""
        day, rest = np.divmod(progress, self.progress_by_hour[24])
        hour = np.searchsorted(self.progress_by_hour, rest, side="right") - 1
        second = -((self.progress_by_hour[hour] - rest) // self.speeds[hour])
        return day * DAY_S + hour * HOUR_S + second


def lightest_arcs(tail: Array, head: Array, weight: Array) -> Array:
    """The rows of the best among parallel arcs, in order of tail and head. SciPy would add them."""
    order = np.lexsort((weight, head, tail))
    is_new = np.diff(tail[order], prepend=-1) | np.diff(head[order], prepend=-1)
    return order[is_new != 0]


def largest_strong_component(nodes: int, tail: Array, head: Array) -> Array:
    """Which nodes lie in the largest set that can all reach each other."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(len(tail)), (tail, head)), shape=(nodes, nodes))
    labels = connected_components(graph, connection="strong")[1]
    return labels == labels[np.argmax(np.bincount(labels)[labels])]
