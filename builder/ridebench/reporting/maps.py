"""Maps of a network, with stations, or with circles for counts at its named places."""

import math
from collections import Counter
from functools import cached_property
from typing import Any, Final, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

from ridebench.common.columns import Array
from ridebench.instance.instance import Instance
from ridebench.reporting.drawing import (
    GREEN,
    INK,
    LINK,
    NODE,
    SHARED,
    WIDTH,
    Key,
    finish,
    new_figure,
)
from ridebench.reporting.labels import one_line

FINE: Final = 4
"""A map's `points` are whole numbers, in units this many times finer than the figure's."""
_KM_A_DEGREE = 111.2
_MARGIN, _MAX_HEIGHT = 22, 420
_MAX_LINKS, _DENSE = 25_000, 8
_MAX_BUBBLES, _LEAST_ZONES = 400, 8
_MAX_DIAMETER = 26


def symbol(marker: str, colour: str, size: float, **style: Any) -> Line2D:
    """A marker for a legend."""
    return Line2D([], [], linestyle="", marker=marker, color=colour, markersize=size, **style)


class NamedPlaces(NamedTuple):
    """Groups of nodes, each with a name, and with a centre in the figure's units."""

    of_node: Array
    names: list[str]
    centres: Array

    def totals(self, counts: Array) -> Array:
        """Counts by node, summed for each place."""
        return np.bincount(self.of_node, counts)

    def tips(self, counts: Array | None = None, label: str = "") -> list[tuple[float, float, str]]:
        """Each place's centre and what is said of it, by falling count or else by name."""
        texts, order = self.names, np.argsort(self.names, kind="stable")
        if counts is not None:
            totals = self.totals(counts)
            texts = [
                f"{a}: {b:,.1f} {label} an episode" for a, b in zip(texts, totals, strict=True)
            ]
            order = np.argsort(-totals, kind="stable")
        return [(*self.centres[n].round(1).tolist(), texts[n]) for n in order]


class NetworkMap:
    """An instance's network with north up. `name` tells it from the others on a page."""

    def __init__(self, instance: Instance, name: str) -> None:
        self._name = name
        self._tables = instance._tables
        lon, lat = self._tables["nodes"]["lon"], self._tables["nodes"]["lat"]
        east = (lon - lon[0] + 180) % 360 * math.cos(math.radians(lat.mean()))
        km = np.column_stack([east - east.min(), lat.max() - lat]) * _KM_A_DEGREE
        size_km = np.maximum(km.max(axis=0), 0.01)
        self._units_a_km = float(min([WIDTH - 2 * _MARGIN, _MAX_HEIGHT] / size_km))
        width, height = size_km * self._units_a_km
        self._bottom = round(height) + 2 * _MARGIN
        corner = [(WIDTH - width) / 2, _MARGIN]
        self.points = np.rint((km * self._units_a_km + corner) * FINE).astype(int)
        """Each node's place, from the top left corner."""

    @property
    def omitted(self) -> str:
        """A sentence on the arcs that are not drawn, if any."""
        drawn, links = len(self._drawn_links), len(self._links)
        return f"The shortest {drawn:,} of {links:,} links are drawn." if drawn < links else ""

    @property
    def pooled(self) -> str:
        """A sentence on how nodes share a bubble, if they do."""
        side_km = self._cell_side / FINE / self._units_a_km
        many = len(self.points) > _MAX_BUBBLES
        return f"Nodes are pooled in squares of {side_km:.2g} km." if many else ""

    def plain(self, keys: list[Key]) -> Figure:
        """The network alone, with a legend for what a script will draw on it."""
        figure, _ = self._base()
        return self._finish(figure, keys)

    def with_stations(self) -> Figure:
        """The network, with its charging stations."""
        figure, axes = self._base()
        stations = self._tables.get("stations")
        if not stations or not len(stations["node"]):
            return self._finish(figure, [])
        (dots,) = axes.plot(*self.points[stations["node"]].T / FINE, "o", color=GREEN)
        return self._finish(figure, [("charging station", dots)])

    def bubbles(self, label: str, counts: Array, scale: Array, colour: str) -> Figure:
        """Circles whose areas are in proportion to `counts` by node; `scale` sets the largest."""
        figure, axes = self._base()
        totals, largest = self.squares.totals(counts), self.squares.totals(scale).max() or 1
        order = np.argsort(-totals, kind="stable")[: np.count_nonzero(totals)]
        style: dict[str, Any] = {"facecolor": (colour, 0.55), "edgecolor": colour, "linewidth": 0.6}
        x, y = self.squares.centres[order].T
        axes.scatter(x, y, _MAX_DIAMETER**2 * totals[order] / largest, **style)
        sample = float(f"{largest / 4:.1g}")
        size = _MAX_DIAMETER * math.sqrt(sample / largest)
        key = symbol("o", colour, size, markerfacecolor=(colour, 0.55), markeredgewidth=0.6)
        return self._finish(figure, [(f"{sample:,g} {label} an episode", key)])

    @cached_property
    def squares(self) -> NamedPlaces:
        """The places that get a bubble: the nodes, or if there are many, squares that pool them."""
        return self._places(self._cells(self._cell_side))

    @cached_property
    def zones(self) -> NamedPlaces:
        """The named zones, which hold enough requests to compare; or without such, the squares."""
        names, of_node = np.unique(self._tables["nodes"]["name"], return_inverse=True)
        if not _LEAST_ZONES <= len(names) <= _MAX_BUBBLES:
            return self.squares
        # Nodes without a name lie anywhere, so they are no one zone.
        is_named = names[of_node] != ""
        groups = np.where(is_named, of_node, len(names) + self.squares.of_node)
        return self._places(np.unique(groups, return_inverse=True)[1])

    def _places(self, of_node: Array) -> NamedPlaces:
        """A place has the name of most of its nodes, and one's number if that is not enough."""
        sizes = np.bincount(of_node)
        members = np.split(np.argsort(of_node, kind="stable"), np.cumsum(sizes)[:-1])
        named = self._tables["nodes"]["name"]
        names = [one_line(Counter(named[nodes]).most_common(1)[0][0]) for nodes in members]
        uses = Counter(names)
        for n, (name, nodes) in enumerate(zip(names, members, strict=True)):
            if not name or uses[name] > 1:
                names[n] = f"{name}, {'near ' * (len(nodes) > 1)}node {nodes[0]}".removeprefix(", ")
        centres = [np.bincount(of_node, axis) / sizes for axis in self.points.T / FINE]
        return NamedPlaces(of_node, names, np.column_stack(centres))

    def _base(self) -> tuple[Figure, Axes]:
        """The links, the nodes, a scale bar and a north arrow, in the figure's own units."""
        figure, axes = new_figure()
        axes.set(xlim=(0, WIDTH), ylim=(self._bottom + 8, 0))
        axes.set_axis_off()
        size = float(np.clip(60 / math.sqrt(len(self.points)), 0.9, 4))
        # A node is a stroke of no length, which takes far fewer bytes than a marker.
        nodes = np.column_stack([np.arange(len(self.points))] * 2)
        self._strokes(axes, "links", self._drawn_links, LINK, max(size, 2) / FINE)
        self._strokes(axes, "nodes", nodes, NODE, size)
        km = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(0, 300 / self._units_a_km)[1]
        right, y = WIDTH - 12, self._bottom
        left = right - km * self._units_a_km
        axes.plot([left, left, right, right], [y - 4, y, y, y - 4], color=INK, linewidth=1)
        axes.text(left - 6, y + 2, f"{km:g} km", ha="right")
        axes.text(right, 18, "↑ N", ha="right")
        return figure, axes

    def _strokes(self, axes: Axes, layer: str, pairs: Array, colour: str, width: float) -> None:
        codes = np.tile([Path.MOVETO, Path.LINETO], len(pairs))
        patch = PathPatch(Path(self.points[pairs.ravel()] / FINE, codes), fill=False, zorder=0)
        patch.set(edgecolor=colour, linewidth=width, capstyle="round", snap=False, clip_on=False)
        axes.add_artist(patch).set_gid(f"{SHARED}{self._name}-{layer}")

    def _finish(self, figure: Figure, keys: list[Key]) -> Figure:
        return finish(figure, self._bottom + 8, keys)

    @cached_property
    def _links(self) -> Array:
        """Pairs of nodes with an arc in either direction."""
        arcs = self._tables["arcs"]
        return np.unique(np.sort(np.column_stack([arcs["tail"], arcs["head"]])), axis=0)

    @cached_property
    def _drawn_links(self) -> Array:
        """All of a dense graph's links would be a blot."""
        nodes, links = len(self.points), self._links
        count = min(_MAX_LINKS, 3 * nodes if len(links) > _DENSE * nodes else len(links))
        lengths = np.hypot(*(self.points[links[:, 0]] - self.points[links[:, 1]]).T)
        return links[np.sort(np.argsort(lengths, kind="stable")[:count])]

    @cached_property
    def _cell_side(self) -> int:
        side = 1
        while self._cells(side).max() >= _MAX_BUBBLES:
            side += FINE
        return side

    def _cells(self, side: int) -> Array:
        column, row = self.points.T // side
        return np.unique(column * WIDTH * FINE * 2 + row, return_inverse=True)[1]
