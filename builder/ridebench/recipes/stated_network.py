"""The network that `create` is given, as frames or as a networkx graph."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from ridebench.common.columns import Array, Columns, select
from ridebench.common.errors import InputError, counted, suggest
from ridebench.instance.rules import MAX_VEHICLES, check_nodes
from ridebench.instance.storage import conform
from ridebench.instance.tables import NETWORK_TABLES
from ridebench.instance.travel import PERMILLE, largest_strong_component, lightest_arcs
from ridebench.recipes.frames import Frame, plain_label

_NODE_COLUMNS = ("node", "lon", "lat")
_ARC_COLUMNS = ("tail", "head", "seconds", "meters")
# Each column of the arcs, and the edge attribute in which OSMnx keeps it.
_OSMNX_NAMES = {"seconds": "travel_time", "meters": "length"}
_CIRCLE_DEGREES = 0.01


class StatedNetwork:
    """Checked nodes and arcs. Nodes are numbered, and keep their labels in the column `zone`."""

    def __init__(self, nodes: Frame, arcs: Frame, kind: str, notes: Sequence[str] = ()) -> None:
        self.kind, self.notes = kind, list(notes)
        check_nodes(len(nodes), "Give a smaller network.")
        labels = nodes.labels("node")
        texts = list(map(str, labels))
        nodes.refuse_repeats(
            [texts],
            lambda row, first: f"the node {labels[row]!r} is in {first} too. List each node once.",
        )
        are_numbers = set(texts) == set(map(str, range(len(texts))))
        self._number = {text: int(text) if are_numbers else n for n, text in enumerate(texts)}
        number = np.array(list(self._number.values()))
        are_whole = all(type(label) is int and abs(label) < 2**63 for label in labels)
        table = {
            "node": number,
            "lon": nodes.numbers("lon", -180, 180),
            "lat": nodes.numbers("lat", -90, 90),
            "zone": np.array(labels) if are_whole else np.array(texts, object),
            "name": nodes.texts("name", texts),
            "district": np.full(len(nodes), "", object),
        }
        self.nodes = select(table, np.argsort(number))
        links = self._fastest(arcs)
        is_loop = links["tail"] == links["head"]
        self._loops = select(links, is_loop)
        # Policies take a mean speed from the arcs, so a lone node keeps its loop as one.
        self.arcs = links if len(nodes) == 1 else select(links, ~is_loop)
        self._check_connected(nodes, number)

    @classmethod
    def of_frames(cls, nodes: Any, arcs: Any) -> Self:
        """From what pandas makes DataFrames of."""
        nodes = Frame("nodes", nodes, _NODE_COLUMNS, ["name"])
        return cls(nodes, Frame("arcs", arcs, _ARC_COLUMNS), "frames")

    @classmethod
    def of_graph(cls, graph: Any) -> Self:
        """From any kind of networkx graph."""
        import networkx as nx

        if not isinstance(graph, nx.Graph):
            raise InputError(
                f"graph is a {type(graph).__name__}. Give a networkx graph, or nodes and arcs."
            )
        if not graph.number_of_edges():
            raise InputError("graph has no edges. Join its nodes with add_edge.")
        nodes, notes = _graph_nodes(graph)
        return cls(nodes, _graph_arcs(graph), "graph", notes)

    def numbers(self, frame: Frame, column: str) -> Array:
        """The nodes that a column names. Labels match by their text, so 7 is '7'."""
        labels = frame.labels(column)
        nodes = np.array([self._number.get(str(label), -1) for label in labels])
        frame.refuse(
            nodes < 0,
            lambda row: (
                f"{column} is {labels[row]!r}, which is not a node. Correct it, or add that node "
                f"to the network. {suggest(str(labels[row]), self._number)}"
            ),
        )
        return nodes

    def ends(self, frame: Frame, is_asked: Array | bool = True) -> Columns:
        """Each row's `origin` and `destination`. A ride within a node needs a loop there."""
        origin, destination = self.numbers(frame, "origin"), self.numbers(frame, "destination")
        frame.refuse(
            is_asked & (origin == destination) & ~np.isin(origin, self._loops["tail"]),
            lambda row: (
                f"the origin and the destination are both {self.label(origin[row])}, and such a "
                "ride has no duration. Remove the row, or add an arc from that node to itself "
                "with the ride's seconds and meters."
            ),
        )
        return {"origin": origin, "destination": destination}

    def label(self, node: int) -> str:
        """A node as the user wrote it."""
        return repr(plain_label(self.nodes["zone"][node]))

    def tables(self, rides: Columns, stations: Any) -> dict[str, Columns]:
        """The network's tables for these rides, with a sector for each node."""
        count = len(self._number)
        tables = {
            "nodes": self.nodes | {"sector": np.arange(count)},
            "arcs": self.arcs,
            "speeds": {"hour": np.arange(24), "speed_permille": np.full(24, PERMILLE)},
        }
        if (rides["origin"] == rides["destination"]).any():
            # No ride stays within a node that has no loop, so its row only fills the table.
            local = {"node": np.arange(count), "seconds": np.ones(count), "meters": np.zeros(count)}
            for column in ("seconds", "meters"):
                local[column][self._loops["tail"]] = self._loops[column]
            tables["local_rides"] = local
        if stations is not None:
            frame = Frame("stations", stations, ["node"], ["plugs"])
            tables["stations"] = {
                "station": np.arange(len(frame)),
                "node": self.numbers(frame, "node"),
                "plugs": frame.numbers("plugs", 1, MAX_VEHICLES, default=0, whole=True),
            }
        return {name: conform(name, columns) for name, columns in tables.items()}

    def _fastest(self, arcs: Frame) -> Columns:
        """In whole seconds and metres, and only the best among parallel arcs."""
        limits = NETWORK_TABLES["arcs"]
        tail, head = self.numbers(arcs, "tail"), self.numbers(arcs, "head")
        seconds, meters = (arcs.numbers(name, 0, limits[name].most) for name in _OSMNX_NAMES)
        arcs.refuse(seconds == 0, lambda _: "seconds is 0. Give the driving time, above 0.")
        if (seconds % 1).any():
            self.notes.append("Driving times are rounded to whole seconds, and are at least 1.")
        seconds, meters = np.maximum(np.rint(seconds), 1), np.rint(meters)
        best = lightest_arcs(tail, head, seconds * (meters.max() + 1) + meters)
        if left_out := len(arcs) - len(best):
            self.notes.append(
                f"Of parallel arcs only the fastest is kept, which leaves out {left_out:,}."
            )
        return select({"tail": tail, "head": head, "seconds": seconds, "meters": meters}, best)

    def _check_connected(self, nodes: Frame, number: Array) -> None:
        is_joined = largest_strong_component(len(nodes), self.arcs["tail"], self.arcs["head"])
        main, size = self.label(int(is_joined.argmax())), counted(int(is_joined.sum()), "node")
        remedy = (
            "Add the missing edges, or keep the largest strongly connected component."
            if self.kind == "graph"
            else "Add the missing arcs, or remove the node. A two-way road is two arcs."
        )
        nodes.refuse(
            ~is_joined[number],
            lambda row: (
                f"the network is in pieces, and not strongly connected: no drive leads from the "
                f"node {self.label(number[row])} to {main} and back. The largest piece has "
                f"{size}. {remedy}"
            ),
        )


def _graph_nodes(graph: Any) -> tuple[Frame, list[str]]:
    """The nodes, and a note if their places are made up."""
    names = [f"node {plain_label(node)!r}" for node in graph]
    table = pd.DataFrame([_folded(data) for _, data in graph.nodes(data=True)], range(len(graph)))
    table["node"], notes = pd.Series(list(graph), dtype=object), []
    if {"x", "y"} & set(table) and not {"lon", "lat"} & set(table):
        plane = Frame("graph", table.filter(["x", "y"]), ["x", "y"], row_names=names)
        table["lon"], table["lat"] = _degrees(plane, graph.graph.get("crs"))
    elif not {"lon", "lat"} & set(table):
        angle = 2 * np.pi * np.arange(len(graph)) / len(graph)
        circle = (_CIRCLE_DEGREES * np.array([np.sin(angle), np.cos(angle)])).round(6)
        table["lon"], table["lat"] = circle + 0.0  # The sign of a zero would change the digest.
        notes.append("The graph has no coordinates, so its nodes are placed on a circle.")
    kept = table.filter([*_NODE_COLUMNS, "name"])
    return Frame("graph", kept, _NODE_COLUMNS, row_names=names), notes


def _degrees(plane: Frame, crs: Any) -> tuple[Array, Array]:
    from pyproj import Transformer
    from pyproj.exceptions import CRSError

    x, y = (plane.numbers(axis, -(10**9), 10**9) for axis in "xy")
    if crs is None:
        plane.refuse(
            (abs(x) > 180) | (abs(y) > 90),
            lambda _: "x and y are not degrees. Give lon and lat, or set graph.graph['crs'].",
        )
        return x, y
    try:
        lon, lat = Transformer.from_crs(crs, "EPSG:4326", always_xy=True).transform(x, y)
    except CRSError:
        raise InputError(
            f"graph.graph['crs'] is {crs!r}, which is not known. Give one such as 'EPSG:4326'."
        ) from None
    return np.round(lon, 7), np.round(lat, 7)


def _graph_arcs(graph: Any) -> Frame:
    rows, names = [], []
    for tail, head, data in graph.edges(data=True):
        name, attributes = f"edge {plain_label((tail, head))!r}", _folded(data)
        values = [attributes.get(ours, attributes.get(osm)) for ours, osm in _OSMNX_NAMES.items()]
        for (ours, osm), value in zip(_OSMNX_NAMES.items(), values, strict=True):
            if value is None:
                raise InputError(
                    f"graph, {name}: it has neither the attribute '{ours}' nor '{osm}'. Set one "
                    "on every edge. A graph from OSMnx gets travel times from its "
                    "add_edge_speeds and add_edge_travel_times."
                )
        is_two_way = not graph.is_directed() and tail != head
        for ends in [(tail, head), (head, tail)][: 1 + is_two_way]:
            rows.append((*ends, *values))
            names.append(name)
    table = pd.DataFrame(rows, columns=_ARC_COLUMNS, dtype=object)
    return Frame("graph", table, _ARC_COLUMNS, row_names=names)


def _folded(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    """By name in lower case. One that is written so wins."""
    return {str(name).casefold(): value for name, value in attributes.items()} | dict(attributes)
