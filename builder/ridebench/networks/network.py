"""A network of nodes and arcs, as the builder makes it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Self

import numpy as np

from ridebench.common.columns import Array, Columns, concatenate, row_count, select
from ridebench.instance.rules import MAX_SECTORS, check_nodes
from ridebench.instance.travel import lightest_arcs

EARTH_RADIUS_M = 6_371_000
ZoneId = int | str


class Graph(NamedTuple):
    """Nodes at `x` and `y` in metres, and arcs with `tail`, `head` and `meters`.

    Both may have more columns. Arcs with `seconds` have an estimate of their time.
    """

    nodes: Columns
    arcs: Columns

    @classmethod
    def straight(cls, nodes: Columns, tail: Array, head: Array) -> Self:
        """A graph whose arcs are as long as the crow flies."""
        x, y = nodes["x"], nodes["y"]
        meters = np.maximum(np.hypot(x[tail] - x[head], y[tail] - y[head]).round(), 1)
        return cls(nodes, {"tail": tail, "head": head, "meters": meters}).simple()

    @property
    def size(self) -> int:
        """The number of nodes."""
        return row_count(self.nodes)

    def simple(self) -> Self:
        """Without loops, with only the best of parallel arcs, and in order."""
        arcs = select(self.arcs, self.arcs["tail"] != self.arcs["head"])
        best = lightest_arcs(arcs["tail"], arcs["head"], arcs.get("seconds", arcs["meters"]))
        return type(self)(self.nodes, select(arcs, best))

    def within(self, keep: Array) -> Self:
        """The nodes of a mask, and the arcs between them."""
        number = np.cumsum(keep) - 1
        arcs = select(self.arcs, keep[self.arcs["tail"]] & keep[self.arcs["head"]])
        arcs |= {end: number[arcs[end]] for end in ("tail", "head")}
        return type(self)(select(self.nodes, keep), arcs)


Choose = Callable[[Graph], Graph]
"""Picks the connected part of a graph that is to be the network."""


@dataclass(frozen=True)
class Network:
    """A strongly connected, simple graph."""

    nodes: Columns
    """The table `nodes`."""
    arcs: Columns
    """As in a `Graph`."""
    geometry: Literal["zones", "cells", "exact", "abstract", "regions"]
    """Arcs of zones and cells are shortcuts, arcs of streets and the plane have their exact
    length, and those of an abstract network have stated times that no trip bears on. Regions
    have a direct leg between any two, and rides within each."""
    idle: Array = field(default_factory=lambda: np.empty(0, int))
    """Nodes at which no ride starts or ends."""
    pairs: Array | None = None
    """A mask by the sectors of origin and destination, if rides run only between some."""
    stations: Columns | None = None
    street_ids: Columns | None = None
    """On streets, each `node` and its `osm_id` in the file: numbers if all are, or else text."""
    way_ids: Columns | None = None
    """On streets, each arc's `tail`, `head` and `osm_id`: its ways' ids as text, with spaces."""
    notes: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        """The number of nodes."""
        return row_count(self.nodes)

    @property
    def sector(self) -> Array:
        """Each node's sector."""
        return self.nodes["sector"]

    @property
    def sectors(self) -> int:
        """The number of sectors."""
        return int(self.sector.max()) + 1

    def crow_meters(self, origin: Array, destination: Array) -> Array:
        """Great-circle distances between nodes."""
        lon, lat = np.radians(self.nodes["lon"]), np.radians(self.nodes["lat"])
        north = np.sin((lat[origin] - lat[destination]) / 2) ** 2
        east = np.sin((lon[origin] - lon[destination]) / 2) ** 2
        chord = north + np.cos(lat[origin]) * np.cos(lat[destination]) * east
        return 2 * EARTH_RADIUS_M * np.arcsin(np.sqrt(chord))


def sectors_of(groups: Array, x: Array, y: Array) -> Array:
    """Number the nodes' groups; if there are too many to model pairs of, use squares instead."""
    sector = np.unique(groups, return_inverse=True)[1]
    side_m = 250.0
    while sector.max() >= MAX_SECTORS:
        squares = np.stack([x // side_m, y // side_m], axis=1)
        sector = np.unique(squares, axis=0, return_inverse=True)[1].ravel()
        side_m *= 1.25
    return sector


def split_arcs(nodes: Columns, arcs: Columns, most_s: int) -> tuple[Columns, Columns]:
    """The tables `nodes` and `arcs`, with no arc over `most_s`. New nodes follow the old ones."""
    pieces = -(-arcs["seconds"] // most_s)
    check_nodes(row_count(nodes) + (pieces - 1).sum(), "Raise network.max_arc_s.")
    whole = select(arcs, np.repeat(np.arange(len(pieces)), pieces))
    count = np.repeat(pieces, pieces).astype(np.int64)
    piece = np.arange(len(count)) - np.repeat(np.cumsum(pieces) - pieces, pieces)
    ends_inside = piece + 1 < count
    head = np.where(ends_inside, row_count(nodes) + np.cumsum(ends_inside) - 1, whole["head"])
    split = {"tail": np.where(piece > 0, np.roll(head, 1), whole["tail"]), "head": head}
    for name in ("seconds", "meters"):
        split[name] = whole[name] * (piece + 1) // count - whole[name] * piece // count

    start, end = (select(nodes, whole[name][ends_inside]) for name in ("tail", "head"))
    along = ((piece + 1) / count)[ends_inside]
    added = start | {"node": head[ends_inside]}
    for axis in ("lon", "lat"):
        added[axis] = (start[axis] + along * (end[axis] - start[axis])).round(6)
    order = np.lexsort((split["head"], split["tail"]))
    return concatenate([nodes, added]), select(split, order)
