"""Choosing the part of a graph that becomes the network, if not all of it is connected."""

from typing import Literal

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ridebench.common.columns import Array, Columns, select
from ridebench.networks.network import Graph
from ridebench.networks.sites import Sites
from ridebench.networks.zone_map import ZoneMap


class PartChoice:
    """Keeps the wanted parts of the graph that it is called with, and remembers the others.

    Within a part, every node reaches every other. `all` wants those with two nodes or more.
    """

    def __init__(self, wanted: int | Literal["largest", "all"]) -> None:
        self._wanted = wanted
        self._nodes: Columns = {axis: np.empty(0, int) for axis in ("x", "y", "row")}
        self._part = np.empty(0, int)
        self._is_kept = np.empty(0, bool)

    def __call__(self, graph: Graph) -> Graph:
        """The wanted parts."""
        tail, head = graph.arcs["tail"], graph.arcs["head"]
        links = coo_array((np.ones(len(tail)), (tail, head)), shape=(graph.size,) * 2)
        part = connected_components(links, connection="strong")[1]
        sizes = np.bincount(part)[part]
        wanted = part[sizes.argmax()] if self._wanted == "largest" else self._wanted
        self._nodes, self._part = graph.nodes, part
        self._is_kept = sizes > 1 if wanted == "all" else part == wanted
        return graph.within(self._is_kept)

    @property
    def has_rivals(self) -> bool:
        """Whether a part that was left out could be a network too."""
        return bool((np.bincount(self._part[~self._is_kept]) > 1).any())

    def busiest(self, sites: Sites, pairs: Columns) -> int | None:
        """The part with both ends of the most `trips`, if any. The sites' points are those kept."""
        part = self._part[self._is_kept]
        part = np.array([*part, *(np.bincount(part[points]).argmax() for points in sites.wide)])
        origin, destination = part[pairs["origin"]], part[pairs["destination"]]
        trips = np.bincount(origin, pairs["trips"] * (origin == destination))
        return int(trips.argmax()) if trips.any() else None

    def cut_off(self, zones: ZoneMap, sites: Sites) -> Array:
        """The zone of each node that was left out, and is too far from the rest to snap to it."""
        nodes = select(self._nodes, ~self._is_kept)
        if not len(nodes["row"]):
            return nodes["row"]
        return nodes["row"][sites.snap(*zones.degrees(nodes["x"], nodes["y"])) < 0]
