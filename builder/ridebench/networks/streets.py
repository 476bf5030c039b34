"""Networks whose nodes are the intersections of streets."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from ridebench.common.columns import Array
from ridebench.common.errors import InputError
from ridebench.instance.rules import check_nodes
from ridebench.networks.network import Choose, Graph, Network
from ridebench.networks.sites import NetworkFactory, Sites, SiteTrips, fine_sites, nearest_point
from ridebench.networks.street_files import Streets
from ridebench.networks.zone_map import ZoneMap

# Roads along the shore lie just outside the zones' outlines.
SHORE_M = 100
_MOST_CENTRES_TRIED = 5_000


def street_graph(zones: ZoneMap, streets: Streets, choose: Choose) -> Graph:
    """The connected streets within the area."""
    x, y = zones.meters(streets.lon, streets.lat)
    nodes = {"x": x, "y": y, "row": zones.locate(x, y, SHORE_M), "id": streets.ids}
    arcs = {name: getattr(streets, name) for name in ("tail", "head", "meters", "seconds", "ways")}
    graph = Graph(nodes, arcs).within(nodes["row"] >= 0)
    if graph.size:
        graph = choose(graph.simple())
    if graph.size < 2:
        raise InputError(
            "The street file has no connected streets within the recipe's area. Give streets and "
            "zones of the same place, and check `area`."
        )
    return graph


def street_factory(
    zones: ZoneMap,
    streets: Streets,
    keep: int | None,
    snap_m: float,
    choose: Choose,
) -> NetworkFactory:
    """The area's streets; with `keep`, only a busy part of so many intersections."""
    graph = street_graph(zones, streets, choose)
    notes = [
        f"{graph.size:,} of the file's {len(streets.lon):,} intersections connect in the area."
    ]
    if not streets.is_directed:
        notes.append("The street file has no directions; streets not marked one-way go both ways.")
    sites = fine_sites(
        zones, graph.nodes, nearest_point(zones, graph.nodes, snap_m), snap_m + SHORE_M
    )

    def network_of(part: Graph, *more: str) -> Network:
        nodes, arcs = zones.node_table(part.nodes), dict(part.arcs)
        ids = {"node": nodes["node"], "osm_id": part.nodes["id"]}
        ways = {"tail": arcs["tail"], "head": arcs["head"], "osm_id": arcs.pop("ways")}
        return Network(nodes, arcs, "exact", street_ids=ids, way_ids=ways, notes=(*notes, *more))

    return busy_factory(sites, graph, keep, network_of)


def busy_factory(
    sites: Sites, graph: Graph, keep: int | None, network_of: Callable[..., Network]
) -> NetworkFactory:
    """The whole graph, or its busy area of `keep` nodes. `network_of` takes a graph and notes."""
    if keep is None or keep == graph.size:
        check_nodes(graph.size, "Choose a smaller area, or set network.intersections.")
        return NetworkFactory.fixed(sites, network_of(graph))
    if keep > graph.size:
        raise InputError(
            f"network.intersections is {keep:,}, but the area has only {graph.size:,}. Ask for "
            "fewer, or give a larger map."
        )

    def finish(traffic: SiteTrips) -> tuple[Network, Array]:
        busy = busy_area(graph, np.sum(traffic.ends(), axis=0), keep)
        network = network_of(
            graph.within(busy), f"The busiest {busy.sum():,} adjoining ones are kept."
        )
        return network, np.where(busy, np.cumsum(busy) - 1, -1)

    return NetworkFactory(sites, finish)


def busy_area(graph: Graph, trips: Array, size: int) -> Array:
    """A mask of up to `size` nodes around the busiest place, which all reach each other.

    It grows by whole round trips from its centre, shortest first, and so stays connected.
    """
    centre = _busiest(graph, trips, size)
    arcs = graph.arcs
    matrix = csr_array((arcs["meters"], (arcs["tail"], arcs["head"])), shape=(graph.size,) * 2)
    out_m, before = dijkstra(matrix, indices=centre, return_predecessors=True)
    back_m, after = dijkstra(matrix.T, indices=centre, return_predecessors=True)
    chosen = {centre}
    for node in np.argsort((out_m + back_m).round(1), kind="stable"):
        if len(chosen) == size:
            break
        new = _way_to(chosen, int(node), before) | _way_to(chosen, int(node), after)
        if len(chosen) + len(new) <= size:
            chosen |= new
    if len(chosen) < 2:
        raise InputError(f"No {size} intersections form a loop. Raise network.intersections.")
    return np.isin(np.arange(graph.size), list(chosen))


def _busiest(graph: Graph, trips: Array, size: int) -> int:
    """The node whose `size` nearest nodes have the most trips."""
    places = np.column_stack([graph.nodes["x"], graph.nodes["y"]])
    tree = KDTree(places)
    tried = np.argsort(-trips, kind="stable")[:_MOST_CENTRES_TRIED]
    nearby = [trips[tree.query(places[node], size)[1]].sum() for node in tried]
    return int(tried[np.argmax(np.round(nearby, 6))])


def _way_to(chosen: set[int], node: int, step: Array) -> set[int]:
    """The nodes passed on the way to the first chosen one."""
    passed = set()
    while node not in chosen:
        passed.add(node)
        node = int(step[node])
    return passed
