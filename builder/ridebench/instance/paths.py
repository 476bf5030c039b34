"""Fastest paths between all pairs of nodes."""

from functools import cached_property

import numpy as np

from ridebench.common.columns import Array, Columns, read_only
from ridebench.common.errors import InputError

# A weight is seconds * _SECOND + meters. Doubles hold its sums exactly, so ties in time go to
# the shorter path whichever algorithm runs.
_SECOND = 2**26
# Up to this many nodes, plain NumPy finishes before SciPy's graph module is imported.
_FEW_NODES = 300


class Paths:
    """Tables indexed by [origin, destination], at a speed of 1000 per mille."""

    def __init__(self, nodes: int, arcs: Columns) -> None:
        self.nodes = nodes
        self._tail, self._head, self._weight = _lightest_arcs(nodes, arcs)
        search = _floyd_warshall if nodes <= _FEW_NODES else _dijkstra
        weights = search(nodes, self._tail, self._head, self._weight)
        if np.isinf(weights).any():
            origin, destination = np.argwhere(np.isinf(weights))[0]
            raise InputError(
                f"arcs.parquet has no path from node {origin} to node {destination}, but a "
                "network must be strongly connected. Build the instance again."
            )
        self.seconds: Array = read_only((weights // _SECOND).astype(np.int32))
        self.meters: Array = read_only((weights % _SECOND).astype(np.int32))

    @cached_property
    def next_node(self) -> Array:
        """The first node after the origin, the lowest-numbered among ties."""
        hops = np.tile(np.arange(self.nodes, dtype=np.int32), (self.nodes, 1))
        for arc in np.argsort(-self._head, kind="stable"):
            tail, head = self._tail[arc], self._head[arc]
            on_path = self._weight[arc] + self._weights_from(head) == self._weights_from(tail)
            hops[tail, on_path] = head
        return read_only(hops)

    def _weights_from(self, origin: int) -> Array:
        return self.seconds[origin].astype(np.int64) * _SECOND + self.meters[origin]


def _lightest_arcs(nodes: int, arcs: Columns) -> tuple[Array, Array, Array]:
    """Of parallel arcs only the best counts; SciPy would add them up."""
    weight = arcs["seconds"].astype(np.int64) * _SECOND + arcs["meters"]
    pair = arcs["tail"].astype(np.int64) * nodes + arcs["head"]
    order = np.lexsort((weight, pair))
    best = order[np.diff(pair[order], prepend=-1) != 0]
    return arcs["tail"][best], arcs["head"][best], weight[best]


def _floyd_warshall(nodes: int, tail: Array, head: Array, weight: Array) -> Array:
    weights = np.full((nodes, nodes), np.inf)
    weights[tail, head] = weight
    np.fill_diagonal(weights, 0)
    for via in range(nodes):
        np.minimum(weights, weights[:, via, None] + weights[via], out=weights)
    return weights


def _dijkstra(nodes: int, tail: Array, head: Array, weight: Array) -> Array:
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    return dijkstra(csr_array((weight.astype(float), (tail, head)), shape=(nodes, nodes)))
