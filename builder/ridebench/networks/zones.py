"""Networks with a node for each zone, and arcs across borders, bridges and tunnels."""

import numpy as np

from ridebench.common.columns import Array
from ridebench.instance.limits import check_nodes
from ridebench.networks.network import Graph, Network
from ridebench.networks.sites import Ground, Sites, wide_sites
from ridebench.networks.zone_map import ZoneMap


def zone_ground(zones: ZoneMap, snap_m: float) -> Ground:
    """The connected zones of the area."""
    check_nodes(len(zones.shapes), "Choose a smaller area, or larger zones.")
    graph = zones.graph()
    network = Network(zones.node_table(graph.nodes), graph.arcs, "zones")
    return Ground.fixed(zone_sites(zones, graph, snap_m), network)


def zone_sites(zones: ZoneMap, graph: Graph, snap_m: float) -> Sites:
    """A site for each zone of `graph`."""
    row = graph.nodes["row"]
    site_of_row = np.full(len(zones.shapes) + 1, -1)
    site_of_row[row] = np.arange(len(row))

    def snap(lon: Array, lat: Array) -> Array:
        return site_of_row[zones.locate(*zones.meters(lon, lat), snap_m)]

    ids, parents = zones.column("zone")[row], zones.column("parent")[row]
    by_id = {zone: site for site, zone in enumerate(ids.tolist())}
    common = (graph.nodes["x"], graph.nodes["y"], snap, snap_m, False)
    if np.array_equal(ids, parents):
        return Sites(*common, zone_sites=by_id, tract_sites={}, wide=[])
    by_parent, wide = wide_sites(parents)
    return Sites(*common, zone_sites=by_parent, tract_sites=by_id, wide=wide)
