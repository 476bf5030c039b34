"""Networks whose nodes are zones, or regions of several zones."""

import dataclasses

import numpy as np

from ridebench.common.columns import Array
from ridebench.common.errors import InputError
from ridebench.instance.rules import check_nodes
from ridebench.networks.network import Choose, Graph, Network, sectors_of
from ridebench.networks.sites import NetworkFactory, Sites, SiteTrips, wide_sites
from ridebench.networks.zone_map import ZoneMap

_RUSH_HOURS = ((7, 10), (17, 20))


def zone_factory(zones: ZoneMap, snap_m: float, choose: Choose) -> NetworkFactory:
    """The connected zones of the area."""
    check_nodes(len(zones.shapes), "Choose a smaller area, or larger zones.")
    graph = zones.graph(choose)
    network = Network(zones.node_table(graph.nodes), graph.arcs, "zones")
    return NetworkFactory.fixed(_zone_sites(zones, graph, snap_m), network)


def _zone_sites(zones: ZoneMap, graph: Graph, snap_m: float) -> Sites:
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


def region_factory(zones: ZoneMap, regions: int, snap_m: float, choose: Choose) -> NetworkFactory:
    """The area's connected zones, to be merged into so many regions, numbered from the north."""
    graph = zones.graph(choose)
    if regions > graph.size:
        raise InputError(
            f"network.regions is {regions}, but the area has {graph.size} zones. Ask for fewer."
        )

    def finish(traffic: SiteTrips) -> tuple[Network, Array]:
        trips = np.sum(traffic.ends(), axis=0) + 1
        rushes = [traffic.ends(hours) for hours in _RUSH_HOURS]
        balance = np.column_stack([(come - go) / (come + go + 1) for go, come in rushes])
        region = merge_alike(graph, balance, trips, regions)
        north = np.bincount(region, graph.nodes["y"] * trips) / np.bincount(region, trips)
        region = np.argsort(np.argsort(-north.round(), kind="stable"))[region]
        return _region_network(zones, graph, region, trips), region

    return NetworkFactory(
        dataclasses.replace(_zone_sites(zones, graph, snap_m), keeps_local=True), finish
    )


def merge_alike(graph: Graph, features: Array, weights: Array, groups: int) -> Array:
    """Each node's group, by Ward's method: join the neighbours that add the least variance."""
    tail, head = graph.arcs["tail"], graph.arcs["head"]
    group, mean, weight = np.arange(graph.size), features.astype(float), weights.astype(float)
    for _ in range(graph.size - groups):
        one, other = group[tail], group[head]
        gap = ((mean[one] - mean[other]) ** 2).sum(axis=1)
        cost = (gap + 1e-9) * weight[one] * weight[other] / (weight[one] + weight[other])
        arc = np.argmin(np.where(one < other, cost.round(9), np.inf))
        pair = [one[arc], other[arc]]
        mean[pair[0]] = np.average(mean[pair], axis=0, weights=weight[pair])
        weight[pair[0]] = weight[pair].sum()
        group[group == pair[1]] = pair[0]
    return np.unique(group, return_inverse=True)[1]


def _region_network(zones: ZoneMap, graph: Graph, region: Array, trips: Array) -> Network:
    """A region lies at its trips' centre of gravity, and is named after its busiest zone."""
    members = [np.flatnonzero(region == number) for number in range(region.max() + 1)]
    row = graph.nodes["row"]
    centres = {
        axis: (np.bincount(region, graph.nodes[axis] * trips) / np.bincount(region, trips)).round()
        for axis in ("x", "y")
    }
    centres["row"] = np.array([row[zone[trips[zone].argmax()]] for zone in members])
    merged = Graph.straight(centres, *np.indices((len(members),) * 2).reshape(2, -1))
    nodes = zones.node_table(centres)
    nodes["sector"] = sectors_of(nodes["node"], centres["x"], centres["y"])
    ids = zones.column("zone")[row]
    notes = [f"Node {n} has the zones {' '.join(map(str, ids[z]))}." for n, z in enumerate(members)]
    return Network(nodes, merged.arcs, "regions", notes=tuple(notes))
