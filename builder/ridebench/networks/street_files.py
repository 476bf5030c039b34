"""Reading a street graph from GraphML or OSM XML."""

import ast
import re
from pathlib import Path
from typing import Any, NamedTuple
from uuid import uuid4
from xml.etree import ElementTree

import geopandas
import networkx
import numpy as np
import osmnx
import shapely
from pyproj import CRS
from pyproj.exceptions import CRSError
from shapely.errors import ShapelyError

from ridebench.common.columns import Array
from ridebench.common.errors import InputError, counted, log, require_file
from ridebench.common.tabular.archives import is_zip, unpack, zip_contents
from ridebench.common.tabular.workspace import scratch_folder

_REMEDY = "Give a drive network as GraphML, such as osmnx.save_graphml writes, or as OSM XML."
_UNREADABLE = (
    ElementTree.ParseError,
    networkx.NetworkXError,
    ShapelyError,
    LookupError,
    ValueError,
    OSError,
)
_FALLBACK_KMH = 40
_LONGEST_M = 1_000_000
# Attributes that we do not use stay text, so that an odd value in one cannot stop the reading.
_NODE_TYPES = dict.fromkeys(("osmid", "street_count", "elevation", "elevation_res"), str)
_EDGE_TYPES = dict.fromkeys(
    ("osmid", "oneway", "reversed", "bearing", "grade", "grade_abs", "speed_kph", "travel_time"),
    str,
)
# The tags that close a way to cars, after osmnx's network type "drive".
_CLOSED = {
    "highway": re.compile(
        "abandoned|bridleway|bus_guideway|busway|construction|corridor|cycleway|elevator|escalator|"
        "footway|no|path|pedestrian|planned|platform|proposed|raceway|razed|rest_area|service|"
        "services|steps|track"
    ),
    "area": re.compile("yes"),
    "access": re.compile("private"),
    "motor_vehicle": re.compile("no"),
    "motorcar": re.compile("no"),
}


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
    ids: Array
    """Each intersection's id in the file."""
    ways: Array
    """Each segment's OSM ids, with spaces between them."""


def read_streets(path: Path) -> tuple[Streets, str]:
    """The streets of a file, and the name of its format."""
    require_file(path, "street file")
    try:
        with scratch_folder() as scratch:
            graph, layout = _read_graph(path, scratch)
    except InputError:
        raise
    except _UNREADABLE as error:
        raise InputError(f"{path} is cut off, or not a street graph ({error}). {_REMEDY}") from None
    if not graph.number_of_edges():
        raise InputError(f"{path} has no streets. {_REMEDY}")
    try:
        _settle_coordinates(graph, path)
        return _streets(_directed(graph), graph.is_directed(), path), layout
    except InputError:
        raise
    except (CRSError, ValueError, SyntaxError) as error:
        raise InputError(f"{path} has unusable coordinates ({error}). {_REMEDY}") from None


def _read_graph(path: Path, scratch: Path) -> tuple[Any, str]:
    if path.suffix.lower() == ".pbf":
        raise InputError(
            f"{path} is in OpenStreetMap's binary format. Convert it to OSM XML, as with "
            "`osmium cat FILE -o streets.osm`."
        )
    files = [file for kind in zip_contents(path) for file in kind] if is_zip(path) else [path]
    if len(files) != 1:
        raise InputError(f"{path} holds {len(files)} files, not one. Unzip it and name the one.")
    root = ElementTree.parse(unpack(files[0], lambda: scratch / uuid4().hex)).getroot()
    kind = root.tag.rpartition("}")[2]
    if kind == "graphml":
        return _graphml(root), "GraphML"
    if kind == "osm":
        return _osm(root, path, scratch / "drive.osm"), "OSM XML"
    raise InputError(
        f"{path} is XML whose root is <{kind[:40]}>, and neither <graphml> nor <osm>. {_REMEDY}"
    )


def _graphml(root: ElementTree.Element) -> Any:
    # osmnx takes every value for text, while networkx writes numbers as numbers.
    for key in root.iterfind("{*}key"):
        key.set("attr.type", "string")
    return osmnx.load_graphml(
        graphml_str=ElementTree.tostring(root, "unicode"),
        node_dtypes=_NODE_TYPES,
        edge_dtypes=_EDGE_TYPES,
        graph_dtypes=dict.fromkeys(("simplified", "consolidated"), str),
    )


def _osm(root: ElementTree.Element, path: Path, copy: Path) -> Any:
    """Only the roads, as osmnx would make a street of every footpath, river and wall."""
    nodes = {node.get("id"): node for node in root.iterfind("node") if _exists(node)}
    ways = [way for way in root.iterfind("way") if _exists(way) and _is_road(way)]
    if not ways:
        raise InputError(f"{path} has no way with a `highway` tag that cars may use. {_REMEDY}")
    absent = [(way, nd) for way in ways for nd in way.iterfind("nd") if nd.get("ref") not in nodes]
    for way, nd in absent:
        way.remove(nd)
    if absent:
        count = counted(len({nd.get("ref") for _, nd in absent}), "node")
        log.warning("%s lacks %s of its streets, which are drawn without them.", path, count)
    used = {nd.get("ref") for way in ways for nd in way.iterfind("nd")}
    roads = ElementTree.Element("osm")
    roads.extend([*(node for name, node in nodes.items() if name in used), *ways])
    ElementTree.ElementTree(roads).write(copy, encoding="utf-8")
    return osmnx.graph_from_xml(copy, retain_all=True)


def _exists(element: ElementTree.Element) -> bool:
    """Editors keep what was deleted in the file, with a mark."""
    return element.get("action") != "delete" and element.get("visible") != "false"


def _is_road(way: ElementTree.Element) -> bool:
    tags = {tag.get("k"): tag.get("v", "") for tag in way.iterfind("tag")}
    return "highway" in tags and not any(
        closed.fullmatch(tags.get(key, "")) for key, closed in _CLOSED.items()
    )


def _settle_coordinates(graph: Any, path: Path) -> None:
    """Give every node `x` and `y`, and the graph the `crs` that they are in."""
    has_xy, has_degrees = (
        all(node.keys() >= names for node in graph.nodes.values())
        for names in ({"x", "y"}, {"lon", "lat"})
    )
    if has_xy and ("crs" in graph.graph or not has_degrees):
        graph.graph["crs"] = _crs(graph.graph.get("crs", "EPSG:4326"))
        return
    if not has_degrees:
        raise InputError(
            f"{path} has a node with neither the coordinates x and y, nor lon and lat. {_REMEDY}"
        )
    graph.graph["crs"] = CRS(4326)
    for node in graph.nodes.values():
        node.update(x=float(node["lon"]), y=float(node["lat"]))
    if has_xy:
        # Shapes are drawn in x and y, whose system is unknown.
        networkx.set_edge_attributes(graph, None, "geometry")


def _crs(text: str) -> CRS:
    """Older osmnx wrote a dictionary of PROJ's keys, or its outdated `init`."""
    if code := re.search(r"init\W+(\w+:\d+)", text):
        return CRS(code[1])
    return CRS(ast.literal_eval(text) if text.startswith("{'") else text)


def _directed(graph: Any) -> Any:
    """A graph saved without directions may still say which streets are one-way, and which way."""
    if graph.is_directed():
        return graph
    directed = networkx.MultiDiGraph(**graph.graph)
    directed.add_nodes_from(graph.nodes(data=True))
    for one, other, data in graph.edges(data=True):
        way = (str(data.get("from")), str(data.get("to")))
        is_one_way = data.get("oneway") in ("True", "true") and set(way) == {one, other}
        for tail, head in [way] if is_one_way else [(one, other), (other, one)]:
            directed.add_edge(tail, head, **data)
    return directed


def _streets(graph: Any, is_directed: bool, path: Path) -> Streets:
    # In order of place, so that the same streets give the same network in any order.
    names = sorted(graph, key=lambda name: (graph.nodes[name]["y"], graph.nodes[name]["x"], name))
    number = {name: index for index, name in enumerate(names)}
    places = np.array([(graph.nodes[name]["x"], graph.nodes[name]["y"]) for name in names], float)
    for *_, data in graph.edges(data=True):
        data.setdefault("highway", "road")
    osmnx.add_edge_speeds(graph, fallback=_FALLBACK_KMH)
    edges = [(number[one], number[other], data) for one, other, data in graph.edges(data=True)]

    crs = graph.graph["crs"]
    points = geopandas.GeoSeries.from_xy(*places.T, crs=crs).to_crs(4326)
    if not (points.x.abs().le(180) & points.y.abs().le(90)).all():
        raise ValueError("they are not degrees, and the graph's `crs` does not say what they are")
    lines = [_line(places[one], places[other], data.get("geometry")) for one, other, data in edges]
    shapes = geopandas.GeoSeries(lines, crs=crs).to_crs(4326)
    stated = np.array([data.get("length", np.nan) for *_, data in edges], float)
    drawn = shapes.to_crs(points.estimate_utm_crs()).length.to_numpy()
    meters = _lengths(stated, drawn, path)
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
        ids=_node_ids(list(map(str, names))),
        ways=np.array([_way_ids(data.get("osmid", "")) for *_, data in edges], object),
    )


def _lengths(stated: Array, drawn: Array, path: Path) -> Array:
    """The stated lengths where they can be metres, and else the drawn ones."""
    is_usable = (stated > 0) & (stated < _LONGEST_M)
    ratio = np.median((stated / np.maximum(drawn, 1))[is_usable]) if is_usable.any() else 1
    if not 0.5 < ratio < 3:
        log.warning(
            "%s: `length` is not in metres, as it is %.3g times the drawn length. The drawn "
            "lengths are used.",
            *(path, ratio),
        )
        return np.maximum(drawn, 1)
    return np.maximum(np.where(is_usable, stated, drawn), 1)


def _node_ids(names: list[str]) -> Array:
    are_numbers = all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", name) for name in names)
    return np.array(names, object).astype(np.int64 if are_numbers else object)


def _way_ids(ids: object) -> str:
    text = str(ids)
    if not text.startswith(("[", "(", "{")):
        return text
    # osmnx saves a list as Python prints it, which for NumPy's numbers is `np.int64(7)`.
    return " ".join(sorted(re.findall(r"""[^][(){},'"\s]+""", re.sub(r"np\.\w+\(", "", text))))


def _line(start: Array, end: Array, shape: shapely.Geometry | None) -> shapely.LineString:
    """From `start` to `end`, whichever way the saved shape runs."""
    between = shapely.get_coordinates(shape)
    if len(between) and np.hypot(*(between[0] - start)) > np.hypot(*(between[-1] - start)):
        between = between[::-1]
    return shapely.LineString([start, *between[1:-1], end])
