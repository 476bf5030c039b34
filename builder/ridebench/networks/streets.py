"""Reading a street graph, and making a network of it."""

import gzip
import zlib
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import ParseError

import geopandas
import networkx
import numpy as np
import osmnx
import shapely
from pyproj.exceptions import CRSError
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from ridebench.common.columns import Array
from ridebench.common.errors import InputError, require_file
from ridebench.instance.rules import check_nodes
from ridebench.networks.network import Graph, Network
from ridebench.networks.sites import NetworkFactory, SiteTrips, fine_sites, nearest_point
from ridebench.networks.zone_map import ZoneMap

_REMEDY = "Give a drive network as osmnx.save_graphml writes it."
_FALLBACK_KMH = 40
_LONGEST_M = 1_000_000
# Attributes that we do not use stay text, so that an odd value in one cannot stop the reading.
_NODE_TYPES = dict.fromkeys(("osmid", "street_count", "elevation", "elevation_res"), str)
_EDGE_TYPES = dict.fromkeys(
    ("osmid", "oneway", "reversed", "bearing", "grade", "grade_abs", "speed_kph", "travel_time"),
    str,
)
# Roads along the shore lie just outside the zones' outlines.
SHORE_M = 100
_MOST_CENTRES_TRIED = 5_000


class Streets(NamedTuple):
    """Intersections, and directed street segments between them, in degrees."""

    lon: Array
    lat: Array
    tail: Array
    head: Array
    meters: Array
    seconds: Array
    """At the speed limit."""
    shapes: Array
    """Each segment's line, from its tail to its head."""
    is_directed: bool


def read_streets(path: Path) -> Streets:
    """The streets of a GraphML file: projected or not, directed or not, gzipped or not."""
    require_file(path, "street file")
    try:
        with path.open("rb") as file:
            is_packed = file.read(2) == b"\x1f\x8b"
        content = gzip.decompress(path.read_bytes()) if is_packed else path.read_bytes()
        graph = osmnx.load_graphml(
            graphml_str=content,
            node_dtypes=_NODE_TYPES,
            edge_dtypes=_EDGE_TYPES,
            graph_dtypes=dict.fromkeys(("simplified", "consolidated"), str),
        )
    except (ParseError, networkx.NetworkXError, ValueError, OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} is cut off, or not a street graph ({error}). {_REMEDY}") from None
    if not graph.number_of_edges():
        raise InputError(f"{path} has no streets. {_REMEDY}")
    if any("x" not in node or "y" not in node for node in graph.nodes.values()):
        raise InputError(f"{path} has a node without the coordinates x and y. {_REMEDY}")
    try:
        return _streets(_directed(graph), graph.is_directed())
    except (CRSError, ValueError) as error:
        raise InputError(f"{path} has unusable coordinates ({error}). {_REMEDY}") from None


def _directed(graph: Any) -> Any:
    """A graph saved without directions may still say which streets are one-way, and which way."""
    if graph.is_directed():
        return graph
    directed = networkx.MultiDiGraph(**graph.graph)
    directed.add_nodes_from(graph.nodes(data=True))
    for one, other, data in graph.edges(data=True):
        way = (str(data.get("from")), str(data.get("to")))
        is_one_way = data.get("oneway") == "True" and set(way) == {one, other}
        for tail, head in [way] if is_one_way else [(one, other), (other, one)]:
            directed.add_edge(tail, head, **data)
    return directed


def _streets(graph: Any, is_directed: bool) -> Streets:
    # In order of place, so that the same streets give the same network in any order.
    names = sorted(graph, key=lambda name: (graph.nodes[name]["y"], graph.nodes[name]["x"], name))
    number = {name: index for index, name in enumerate(names)}
    places = np.array([(graph.nodes[name]["x"], graph.nodes[name]["y"]) for name in names], float)
    for *_, data in graph.edges(data=True):
        data.setdefault("highway", "road")
    osmnx.add_edge_speeds(graph, fallback=_FALLBACK_KMH)
    edges = [(number[one], number[other], data) for one, other, data in graph.edges(data=True)]

    crs = graph.graph.get("crs", 4326)
    points = geopandas.GeoSeries.from_xy(*places.T, crs=crs).to_crs(4326)
    if not (points.x.abs().le(180) & points.y.abs().le(90)).all():
        raise ValueError("they are not degrees, and the graph's `crs` does not say what they are")
    lines = [_line(places[one], places[other], data.get("geometry")) for one, other, data in edges]
    shapes = geopandas.GeoSeries(lines, crs=crs).to_crs(4326)
    stated = np.array([data.get("length", np.nan) for *_, data in edges], float)
    drawn = shapes.to_crs(points.estimate_utm_crs()).length.to_numpy()
    meters = np.maximum(np.where((stated > 0) & (stated < _LONGEST_M), stated, drawn), 1)
    kmh = np.array([data["speed_kph"] for *_, data in edges], float)
    return Streets(
        lon=points.x.to_numpy(),
        lat=points.y.to_numpy(),
        tail=np.array([one for one, _, _ in edges]),
        head=np.array([other for _, other, _ in edges]),
        meters=meters.round(1),
        seconds=(meters * 3.6 / np.where(kmh > 0, kmh, _FALLBACK_KMH)).round(2),
        shapes=shapes.to_numpy(),
        is_directed=is_directed,
    )


def _line(start: Array, end: Array, shape: shapely.Geometry | None) -> shapely.LineString:
    """From `start` to `end`, whichever way the saved shape runs."""
    between = shapely.get_coordinates(shape)
    if len(between) and np.hypot(*(between[0] - start)) > np.hypot(*(between[-1] - start)):
        between = between[::-1]
    return shapely.LineString([start, *between[1:-1], end])


def street_graph(zones: ZoneMap, streets: Streets) -> Graph:
    """The connected streets within the area."""
    x, y = zones.meters(streets.lon, streets.lat)
    nodes = {"x": x, "y": y, "row": zones.locate(x, y, SHORE_M)}
    arcs = {name: getattr(streets, name) for name in ("tail", "head", "meters", "seconds")}
    graph = Graph(nodes, arcs).within(nodes["row"] >= 0)
    if graph.size:
        graph = graph.simple().connected()
    if graph.size < 2:
        raise InputError(
            "The street file has no connected streets within the recipe's area. Give streets and "
            "zones of the same place, and check `area`."
        )
    return graph


def street_factory(
    zones: ZoneMap, streets: Streets, keep: int | None, snap_m: float
) -> NetworkFactory:
    """The area's streets; with `keep`, only a busy part of so many intersections."""
    graph = street_graph(zones, streets)
    notes = [
        f"{graph.size:,} of the file's {len(streets.lon):,} intersections connect in the area."
    ]
    if not streets.is_directed:
        notes.append("The street file has no directions; streets not marked one-way go both ways.")
    sites = fine_sites(
        zones, graph.nodes, nearest_point(zones, graph.nodes, snap_m), snap_m + SHORE_M
    )

    def network_of(part: Graph, *more: str) -> Network:
        return Network(zones.node_table(part.nodes), part.arcs, "exact", notes=(*notes, *more))

    if keep is None or keep == graph.size:
        check_nodes(graph.size, "Choose a smaller area, or set network.intersections.")
        return NetworkFactory.fixed(sites, network_of(graph))
    if keep > graph.size:
        raise InputError(
            f"network.intersections is {keep:,}, but the area has only {graph.size:,}. Ask for "
            "fewer, or give a larger street file."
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
