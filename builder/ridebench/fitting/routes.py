"""Which arcs the fastest paths use."""

import numpy as np
from scipy.sparse import csr_array, vstack
from scipy.sparse.csgraph import dijkstra

from ridebench.common.columns import Array
from ridebench.networks.network import Network

_ORIGINS_AT_ONCE = 500


def route(network: Network, arc_seconds: Array, origin: Array, destination: Array) -> csr_array:
    """A matrix with a row for each pair and a 1 for each arc on its fastest path.

    Pairs come in order of origin.
    """
    size = network.size
    tail, head = network.arcs["tail"], network.arcs["head"]
    graph = csr_array((arc_seconds, (tail, head)), shape=(size, size))
    arc_keys = tail.astype(np.int64) * size + head
    cuts = np.searchsorted(origin, np.unique(origin)[_ORIGINS_AT_ONCE::_ORIGINS_AT_ONCE])
    batches = zip(np.split(origin, cuts), np.split(destination, cuts), strict=True)
    return vstack([_route_batch(graph, arc_keys, *batch) for batch in batches], format="csr")


def _route_batch(graph: csr_array, arc_keys: Array, origin: Array, destination: Array) -> csr_array:
    size = graph.shape[0]
    sources, source = np.unique(origin, return_inverse=True)
    before = dijkstra(graph, indices=sources, return_predecessors=True)[1]
    pairs, arcs = [], []
    pair, node = np.arange(len(origin)), destination
    while len(pair):
        previous = before[source[pair], node]
        pairs.append(pair)
        arcs.append(np.searchsorted(arc_keys, previous.astype(np.int64) * size + node))
        under_way = previous != origin[pair]
        pair, node = pair[under_way], previous[under_way]
    rows, columns = np.concatenate(pairs), np.concatenate(arcs)
    return csr_array((np.ones(len(rows)), (rows, columns)), shape=(len(origin), len(arc_keys)))
