"""The abstract grid of Dehghan, Cevik and Bodur (2023), section 6.1.2.

The busiest places are grouped into Louvain communities, and each community is scattered over its
own part of a square grid.
"""

import networkx
import numpy as np
import shapely

from ridebench.common.columns import Array, Columns, concatenate, row_count, select
from ridebench.common.errors import InputError
from ridebench.instance.streams import Stream
from ridebench.instance.travel import largest_strong_component
from ridebench.networks.config import NetworkPlan
from ridebench.networks.grids import Lattice
from ridebench.networks.network import Graph, Network
from ridebench.networks.sites import NetworkFactory, Sites, SiteTrips, nearest_point
from ridebench.networks.zone_map import ZoneMap

_ARC_SECONDS = range(20, 41)
_SPACING_M = 200
# Fine enough to tell census tracts' centroids apart.
_PLACE_M = 150
_MOST_PLACES = 100_000


def community_factory(zones: ZoneMap, plan: NetworkPlan, seed: int) -> NetworkFactory:
    """Places are small cells, for trips with coordinates, and zones, for those without."""
    side_m = max(_PLACE_M, round((shapely.area(zones.shapes).sum() / _MOST_PLACES) ** 0.5))
    lattice = Lattice(zones, (side_m, side_m))
    cells = lattice.land(np.ones(len(zones.shapes), bool))
    ids, first = np.unique(zones.column("parent"), return_index=True)
    whole_zones = select(zones.inner_points, first)
    places = concatenate([{name: cells[name] for name in whole_zones}, whole_zones])
    by_id = {zone: row_count(cells) + number for number, zone in enumerate(ids.tolist())}
    reach_m = lattice.reach_m + plan.snap_m
    snap = nearest_point(zones, cells, reach_m)
    sites = Sites(places["x"], places["y"], snap, reach_m, True, by_id, {}, [])
    arcs = _square_grid(plan, Stream(seed, "arcs"))

    def finish(traffic: SiteTrips) -> tuple[Network, Array]:
        trips = np.sum(traffic.ends(), axis=0)
        busiest = np.argsort(-trips, kind="stable")[: min(plan.side**2, np.count_nonzero(trips))]
        groups = _communities(busiest, traffic.pairs(), seed)
        node = np.full(sites.points, -1)
        stream = Stream(seed, "places")
        for group, part in zip(
            groups, _divide(np.arange(plan.side**2), groups, plan.side), strict=True
        ):
            node[group] = part[stream.permutation(len(part))[: len(group)]]
        note = (
            f"The {len(busiest)} busiest places, in {len(groups)} Louvain communities, lie on an "
            "abstract grid. Its coordinates and arc times are made up."
        )
        return _network(zones, places, node, arcs, plan.side, note), node

    return NetworkFactory(sites, finish)


def _communities(places: Array, pairs: Columns, seed: int) -> list[list[int]]:
    graph = networkx.Graph()
    graph.add_nodes_from(sorted(places.tolist()))
    rows = zip(*(pairs[name].tolist() for name in ("origin", "destination", "trips")), strict=True)
    for one, other, trips in sorted(rows):
        if one in graph and other in graph:
            both_ways = trips + graph.get_edge_data(one, other, {"weight": 0})["weight"]
            graph.add_edge(one, other, weight=both_ways)
    return sorted(map(sorted, networkx.community.louvain_communities(graph, seed=seed)))


def _divide(nodes: Array, groups: list[list[int]], side: int) -> list[Array]:
    """Compact parts in proportion to the groups' sizes, by cutting across the longer way."""
    if len(groups) == 1:
        return [nodes]
    line, column = np.divmod(nodes, side)
    nodes = nodes[np.lexsort((line, column) if np.ptp(column) >= np.ptp(line) else (column, line))]
    one, other = groups[: len(groups) // 2], groups[len(groups) // 2 :]
    cut = len(nodes) * sum(map(len, one)) // sum(map(len, groups))
    return _divide(nodes[:cut], one, side) + _divide(nodes[cut:], other, side)


def _square_grid(plan: NetworkPlan, stream: Stream) -> Columns:
    node = np.arange(plan.side**2).reshape(plan.side, plan.side)
    one = np.concatenate([node[:, :-1].ravel(), node[:-1].ravel()])
    other = np.concatenate([node[:, 1:].ravel(), node[1:].ravel()])
    tail, head = np.concatenate([one, other]), np.concatenate([other, one])
    road = np.arange(len(tail)) % (len(tail) if plan.directed else len(one))
    roads = road.max() + 1
    seconds = (_ARC_SECONDS.start + stream.below(len(_ARC_SECONDS), roads))[road]
    kept, surplus = np.ones(len(tail), bool), round(plan.removed_arcs * roads)
    for candidate in stream.permutation(roads):
        without = kept & (road != candidate)
        if surplus and largest_strong_component(node.size, tail[without], head[without]).all():
            kept, surplus = without, surplus - 1
    if surplus:
        raise InputError(
            f"network.removed_arcs is {plan.removed_arcs}, but this grid falls apart beyond "
            f"{int((1 - kept.mean()) * 100) / 100}. Remove fewer."
        )
    meters = np.full(len(tail), _SPACING_M)
    return select({"tail": tail, "head": head, "seconds": seconds, "meters": meters}, kept)


def _network(
    zones: ZoneMap, places: Columns, node: Array, arcs: Columns, side: int, note: str
) -> Network:
    """Nodes without a place take the zone of one that has, and stay idle."""
    used = np.flatnonzero(node >= 0)
    row = np.full(side**2, places["row"][used[0]])
    row[node[used]] = places["row"][used]
    line, column = np.divmod(np.arange(side**2), side)
    grid = {
        "x": places["x"][used].mean().round() + _SPACING_M * (column - side // 2),
        "y": places["y"][used].mean().round() + _SPACING_M * (line - side // 2),
        "row": row,
    }
    idle = np.setdiff1d(np.arange(side**2), node)
    nodes = zones.node_table(grid, idle)
    nodes["name"][idle] = ""
    return Network(nodes, Graph(grid, arcs).simple().arcs, "abstract", idle, notes=(note,))
