"""Fastest paths between all pairs of nodes."""

import hashlib
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from ridebench.common.array_cache import cached
from ridebench.common.columns import Array, Columns, read_only
from ridebench.common.errors import InputError
from ridebench.common.progress import log, track
from ridebench.instance.limits import check_nodes

# A weight is seconds << _METER_BITS | meters. Doubles hold its sums exactly, so ties in time go
# to the shorter path whichever algorithm runs.
_METER_BITS = 26
# Up to this many nodes, plain NumPy finishes before SciPy's graph module is imported.
_FEW_NODES = 300
_MANY_NODES = 3000
_ORIGINS_AT_ONCE = 256


class Paths:
    """Tables indexed by [origin, destination], at a speed of 1000 per mille."""

    def __init__(self, nodes: int, arcs: Columns, cache: bool = True) -> None:
        check_nodes(nodes, "Build a smaller instance.")
        self.nodes = nodes
        self._cache = cache and nodes > _FEW_NODES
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
        search = self._floyd_warshall if self.nodes <= _FEW_NODES else self._dijkstra
        for origins, weights in search():
            if np.isinf(weights).any():
                row, destination = np.argwhere(np.isinf(weights))[0]
                raise InputError(
                    f"arcs.parquet has no path from node {origins[row]} to node {destination}, "
                    "but a network must be strongly connected. Build the instance again."
                )
            exact = weights.astype(np.int64)
            tables[0, origins], tables[1, origins] = exact >> _METER_BITS, exact % 2**_METER_BITS
        return tables

    def _floyd_warshall(self) -> Iterator[tuple[Array, Array]]:
        weights = np.full((self.nodes, self.nodes), np.inf)
        weights[self._tail, self._head] = self._weight
        np.fill_diagonal(weights, 0)
        for via in range(self.nodes):
            np.minimum(weights, weights[:, via, None] + weights[via], out=weights)
        yield np.arange(self.nodes), weights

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
