"""A network before its travel times are fitted."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ridebench.common.columns import Array, Columns, row_count
from ridebench.instance.manifest import NetworkReport, Source


@dataclass(frozen=True)
class Network:
    """A strongly connected graph. Arcs are sorted, and no two join the same nodes."""

    nodes: Columns
    """The table `nodes`."""
    tail: Array
    head: Array
    meters: Array
    """Each arc's length as the crow flies."""
    report: NetworkReport
    sources: list[Source]

    @property
    def size(self) -> int:
        """The number of nodes."""
        return row_count(self.nodes)


def largest_strong_component(nodes: int, tail: Array, head: Array) -> Array:
    """Which nodes lie in the largest set that can all reach each other."""
    graph = coo_array((np.ones(len(tail)), (tail, head)), shape=(nodes, nodes))
    labels = connected_components(graph, connection="strong")[1]
    return labels == labels[np.argmax(np.bincount(labels)[labels])]
