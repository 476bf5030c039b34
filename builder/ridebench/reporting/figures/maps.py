"""Maps of an instance's nodes and arcs, and of counts at its nodes."""

import math
from functools import cached_property

import numpy as np
from markupsafe import Markup

from ridebench.common.columns import Array
from ridebench.instance.instance import Instance
from ridebench.reporting.figures import svg
from ridebench.reporting.figures.svg import tag, text

_KM_A_DEGREE = 111.2
_MARGIN, _MOST_HEIGHT = 22, 420
# Points are whole numbers, in units this many times finer than the figure's.
_FINE = 4
_MOST_LINKS, _DENSE = 25_000, 8
_MOST_BUBBLES = 400
_LARGEST_RADIUS = 13


class NetworkMap:
    """An instance's network with north up. Its drawing is on the page once, under `name`."""

    def __init__(self, instance: Instance, name: str) -> None:
        self._name = name
        self._tables = instance._tables
        lon, lat = self._tables["nodes"]["lon"], self._tables["nodes"]["lat"]
        east = (lon - lon[0] + 180) % 360 * math.cos(math.radians(lat.mean()))
        km = np.column_stack([east - east.min(), lat.max() - lat]) * _KM_A_DEGREE
        size_km = np.maximum(km.max(axis=0), 0.01)
        self._units_a_km = float(min([svg.WIDTH - 2 * _MARGIN, _MOST_HEIGHT] / size_km))
        width, height = size_km * self._units_a_km
        self._bottom = round(height) + 2 * _MARGIN
        corner = [(svg.WIDTH - width) / 2, _MARGIN]
        self.points = np.rint((km * self._units_a_km + corner) * _FINE).astype(int)
        self._node_size = round(float(np.clip(60 / math.sqrt(len(km)), 0.9, 4)), 1)

    @property
    def omitted(self) -> str:
        """A sentence on the arcs that are not drawn, if any."""
        drawn, links = len(self._drawn_links), len(self._links)
        return f"The shortest {drawn:,} of {links:,} links are drawn." if drawn < links else ""

    @property
    def pooled(self) -> str:
        """A sentence on how nodes share a bubble, if they do."""
        side_km = self._cell_side / _FINE / self._units_a_km
        many = len(self.points) > _MOST_BUBBLES
        return f"Nodes are pooled in squares of {side_km:.2g} km." if many else ""

    def definition(self) -> Markup:
        """The nodes and arcs, to which every map of this network refers."""
        tails, heads = self.points[self._drawn_links.T]
        arcs = _strokes(tails, heads)
        nodes = _strokes(self.points, self.points)
        return tag(
            "g",
            tag("path", d=arcs, stroke="#bcc1c8", stroke_width=max(self._node_size, 2)),
            tag("path", d=nodes, stroke="#9aa0a8", stroke_width=self._node_size * _FINE),
            id=self._name,
            stroke_linecap="round",
            fill="none",
            transform=f"scale({1 / _FINE})",
        )

    def plain(self) -> Markup:
        """The network, with its charging stations."""
        stations = self._tables.get("stations")
        if not stations or not len(stations["node"]):
            return self._drawing("Network", [], [])
        style = {"r": 3.5, "fill": svg.GREEN}
        marks = [
            tag("circle", cx=x, cy=y, **style) for x, y in self.points[stations["node"]] / _FINE
        ]
        return self._drawing(
            "Network", marks, [("charging station", tag("circle", cx=14, **style))]
        )

    def stage(self, keys: list[tuple[str, Markup]]) -> Markup:
        """The network with an empty layer in the units of `points`, for a script to draw on."""
        layer = tag("g", class_="stage", transform=f"scale({1 / _FINE})")
        return self._drawing("Replay", [layer, text(8, 14, "", class_="clock")], keys)

    def bubbles(self, label: str, counts: Array, most: float, colour: str) -> Markup:
        """Circles whose areas are in proportion to `counts` by node; `most` gets the largest."""
        style = {"fill": colour, "fill_opacity": 0.55, "stroke": colour, "stroke_width": 0.6}
        centres, totals = self._centres, self.totals(counts)
        radii = (_LARGEST_RADIUS * np.sqrt(totals / (most or 1))).round(1)
        circles = [
            tag("circle", cx=centres[n, 0], cy=centres[n, 1], r=radii[n])
            for n in np.argsort(-totals)
            if totals[n]
        ]
        sample = float(f"{(most or 1) / 4:.1g}")
        radius = round(_LARGEST_RADIUS * math.sqrt(sample / (most or 1)), 1)
        key = (f"{sample:,g} {label} an episode", tag("circle", cx=12, r=radius, **style))
        return self._drawing(f"Map of {label}", [tag("g", *circles, **style)], [key])

    def totals(self, counts: Array) -> Array:
        """Counts by node, summed for each bubble."""
        return np.bincount(self._cells(self._cell_side), counts)

    def _drawing(self, title: str, marks: list[Markup], keys: list[tuple[str, Markup]]) -> Markup:
        km = list(svg.round_ticks(0, 300 / self._units_a_km))[1]
        right, length, y = svg.WIDTH - 12, round(km * self._units_a_km, 1), self._bottom
        bar = [
            tag("path", d=f"M{right} {y - 4}v4h{-length}v-4", stroke=svg.INK, fill="none"),
            text(right - length - 6, y - 2, f"{km:g} km", "end"),
            text(right, 14, "↑ N", "end"),
        ]
        legend, height = svg.legend(keys, y + 8) if keys else ([], y + 10)
        return svg.drawing(
            title, height, [tag("use", href=f"#{self._name}"), *marks, *bar, *legend]
        )

    @cached_property
    def _links(self) -> Array:
        """Pairs of nodes with an arc in either direction."""
        arcs = self._tables["arcs"]
        return np.unique(np.sort(np.column_stack([arcs["tail"], arcs["head"]])), axis=0)

    @cached_property
    def _drawn_links(self) -> Array:
        """All of a dense graph's links would be a blot."""
        nodes, links = len(self.points), self._links
        most = min(_MOST_LINKS, 3 * nodes if len(links) > _DENSE * nodes else len(links))
        lengths = np.hypot(*(self.points[links[:, 0]] - self.points[links[:, 1]]).T)
        return links[np.sort(np.argsort(lengths, kind="stable")[:most])]

    @cached_property
    def _cell_side(self) -> int:
        side = 1
        while self._cells(side).max() >= _MOST_BUBBLES:
            side += _FINE
        return side

    @cached_property
    def _centres(self) -> Array:
        nodes = self.totals(np.ones(len(self.points)))
        return np.column_stack([self.totals(axis) / nodes for axis in self.points.T / _FINE]).round(
            1
        )

    def _cells(self, side: int) -> Array:
        column, row = self.points.T // side
        return np.unique(column * svg.WIDTH * _FINE * 2 + row, return_inverse=True)[1]


def _strokes(starts: Array, ends: Array) -> str:
    """Path data in relative moves, which are short between neighbours."""
    moves = starts - np.vstack([[0, 0], ends])[:-1]
    rows = np.hstack([moves, ends - starts]).tolist()
    return "".join("m{} {} {} {}".format(*row) for row in rows).replace(" -", "-")
