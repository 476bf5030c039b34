"""Which arcs the fastest paths use."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from ridebench.common.columns import Array
from ridebench.networks.network import Network


def route(network: Network, arc_seconds: Array, origin: Array, destination: Array) -> csr_array:
    """A matrix with a row for each pair and a 1 for each arc on its fastest path."""
    size = network.size
    graph = csr_array((arc_seconds, (network.tail, network.head)), shape=(size, size))
    sources, source = np.unique(origin, return_inverse=True)
    before = dijkstra(graph, indices=sources, return_predecessors=True)[1]
    arc_keys = network.tail.astype(np.int64) * size + network.head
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
