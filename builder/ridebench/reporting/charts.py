"""A report's charts and maps."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Final, NamedTuple

import numpy as np
from markupsafe import Markup, escape

from ridebench.common.columns import Array
from ridebench.common.documents import CurvePoint
from ridebench.instance.instance import Instance
from ridebench.reporting.operations import ACTIVITIES, Clock
from ridebench.reporting.tables import one_line
from ridebench.scoring.statistics import Estimate

WIDTH: Final = 420
INK, GRID, GREY = "#1c2024", "#e2e5e9", "#767c85"
# Okabe and Ito's colours, which readers with a colour vision deficiency can tell apart.
BLUE, ORANGE, GREEN, VERMILION, PINK, SKY = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#cc79a7",
    "#56b4e9",
)
CHARACTER_WIDTH: Final = 7
_LEGEND_LINE = 18
_CURVE_TOP, _CURVE_BOTTOM, _LEFT = 12, 212, 60
_AXIS = "Share (%)"
_CURVE_STYLES: dict[str, dict[str, object]] = {
    "training": {"stroke": GREY, "stroke_dasharray": "4 3", "fill": "none"},
    "validation": {"stroke": BLUE, "stroke_width": 1.8, "fill": "none"},
}
_ROW = 24
_LONGEST_LABEL = 24
_STYLES = [
    {"r": 3.5, "fill": BLUE},
    {"r": 5.5, "fill": "none", "stroke": VERMILION, "stroke_width": 1.5},
]
ACTIVITY_COLOURS: Final = (BLUE, SKY, ORANGE, GREEN, PINK, "#c9cdd3")
# Dashes keep lines apart in black and white.
_LINES = [
    {"stroke": colour, "stroke_dasharray": dashes, "stroke_width": 1.8, "fill": "none"}
    for colour, dashes in [
        (BLUE, "none"),
        (VERMILION, "6 2"),
        (GREEN, "2 2"),
        (ORANGE, "8 2 2 2"),
        (PINK, "4 4"),
        (INK, "1 3"),
        (SKY, "12 3"),
    ]
]
_BACKDROP = "#e6e9ed"
_TOP, _BOTTOM = 12, 212
_KM_A_DEGREE = 111.2
_MARGIN, _MOST_HEIGHT = 22, 420
# Points are whole numbers, in units this many times finer than the figure's.
_FINE = 4
_MOST_LINKS, _DENSE = 25_000, 8
_MOST_BUBBLES = 400
_LARGEST_RADIUS = 13


class Figure(NamedTuple):
    """A drawing with its title, and what a reader needs to know of it."""

    title: str
    caption: str
    svg: Markup


class Scale(NamedTuple):
    """Maps values from `least` to `most` onto positions from `start` to `end`."""

    least: float
    most: float
    start: float
    end: float

    def __call__(self, value: float) -> float:
        share = (value - self.least) / (self.most - self.least)
        return round(float(self.start + share * (self.end - self.start)), 1)


def tag(name: str, *children: str, **attributes: object) -> Markup:
    """An element. In attribute names, _ stands for -."""
    pairs = "".join(
        f' {key.strip("_").replace("_", "-")}="{escape(value)}"'
        for key, value in attributes.items()
    )
    return Markup(f"<{name}{pairs}>{Markup().join(children)}</{name}>")


def _text(x: float, y: float, content: str, anchor: str = "start", **attributes: object) -> Markup:
    """A label whose line is centred on `y`."""
    return tag("text", one_line(content), x=x, y=round(y + 4, 1), text_anchor=anchor, **attributes)


def drawing(title: str, height: float, parts: Iterable[Markup]) -> Markup:
    """A whole SVG. It is styled by attributes alone, so that it looks the same once saved."""
    return tag(
        "svg",
        tag("rect", width=WIDTH, height=height, fill="#fff"),
        *parts,
        viewBox=f"0 0 {WIDTH} {height}",
        role="img",
        aria_label=one_line(title),
        font_family="Helvetica, Arial, sans-serif",
        font_size=13,
        fill=INK,
    )


def legend_of(keys: Sequence[tuple[str, Markup]], top: float) -> tuple[list[Markup], float]:
    """Labels after their symbols, which are 22 wide and centred on y = 0; and the y below them."""
    parts, x, y = [], 8, top + _LEGEND_LINE / 2
    for label, symbol in keys:
        label = shorten(label, 44)
        width = 42 + CHARACTER_WIDTH * len(label)
        if x + width > WIDTH + 8:
            x, y = 8, y + _LEGEND_LINE
        parts.append(tag("g", symbol, _text(27, 0, label), transform=f"translate({x} {y})"))
        x += width
    return parts, y + _LEGEND_LINE / 2 + 4


def shorten(label: str, most: int) -> str:
    """Cut out the middle, since labels often differ only at their ends."""
    return label if len(label) <= most else f"{label[: most // 2]}…{label[1 - most // 2 :]}"


def round_ticks(least: float, most: float) -> dict[float, str]:
    """Up to seven round values that span the range, with their labels."""
    if most - least < 1e-9:
        most = least + 1
    rough = (most - least) / 5
    power = 10 ** math.floor(math.log10(rough))
    step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= rough * 0.999)
    digits = max(0, -math.floor(math.log10(step)))
    steps = range(math.floor(least / step + 1e-9), math.ceil(most / step - 1e-9) + 1)
    return {n * step: f"{n * step:,.{digits}f}" for n in steps}


def learning_curve(curve: Sequence[CurvePoint]) -> Markup:
    """Both shares over the episodes, with a dot on the checkpoint that was kept."""
    shares = {name: [100 * getattr(point, name) for point in curve] for name in _CURVE_STYLES}
    levels = round_ticks(min(map(min, shares.values())), max(map(max, shares.values())))
    counts = round_ticks(0, max(5, *(point.episodes for point in curve)))
    x = Scale(0, max(counts), _LEFT, WIDTH - 22)
    y = Scale(min(levels), max(levels), _CURVE_BOTTOM, _CURVE_TOP)
    parts = [
        _text(-(_CURVE_TOP + _CURVE_BOTTOM) / 2, 10, _AXIS, "middle", transform="rotate(-90)"),
        _text((x.start + x.end) / 2, _CURVE_BOTTOM + 33, "Training episodes", "middle"),
        *(_text(x(count), _CURVE_BOTTOM + 14, label, "middle") for count, label in counts.items()),
    ]
    for level, label in levels.items():
        parts.append(tag("path", d=f"M{_LEFT} {y(level)}H{x.end}", stroke=GRID))
        parts.append(_text(_LEFT - 6, y(level), label, "end"))
    keys = []
    for name, style in _CURVE_STYLES.items():
        points = (
            f"{x(p.episodes)} {y(share)}" for p, share in zip(curve, shares[name], strict=True)
        )
        parts.append(tag("path", d="M" + "L".join(points), **style))
        keys.append((name, tag("path", d="M0 0h22", **style)))
    best = max(curve, key=lambda point: point.validation)
    parts.append(tag("circle", cx=x(best.episodes), cy=y(100 * best.validation), r=4, fill=BLUE))
    legend, height = legend_of(keys, _CURVE_BOTTOM + 44)
    return drawing("Learning curve", height, [*parts, *legend])


def dot_plot(
    rows: Mapping[str, Sequence[Estimate]], axis: str, unit: float = 1, series: Sequence[str] = ()
) -> Markup:
    """Plot estimates times `unit`. A row with two of them needs `series` to name each."""
    ends = [v * unit for row in rows.values() for e in row for _, v in e if v is not None]
    ticks = round_ticks(min(ends), max(ends))
    labels = [shorten(label, _LONGEST_LABEL) for label in rows]
    left = 20 + CHARACTER_WIDTH * max(map(len, labels))
    x = Scale(min(ticks) / unit, max(ticks) / unit, left, WIDTH - 20)
    bottom = 8 + _ROW * len(rows)
    parts = []
    for value, label in ticks.items():
        colour = GRID if value else GREY
        parts.append(tag("path", d=f"M{x(value / unit)} 6V{bottom}", stroke=colour))
        parts.append(_text(x(value / unit), bottom + 12, label, "middle"))
    for index, (label, row) in enumerate(zip(labels, rows.values(), strict=True)):
        y = 8 + _ROW * (index + 0.5)
        parts += [_text(left - 10, y, label, "end"), *_dots(row, x, y)]
    parts.append(_text(WIDTH - 12, bottom + 32, axis, "end"))
    keys = [(name, tag("circle", cx=14, **_STYLES[n])) for n, name in enumerate(series)]
    legend, height = legend_of(keys, bottom + 44) if keys else ([], bottom + 44)
    return drawing(axis, height, parts + legend)


def _dots(row: Sequence[Estimate], x: Scale, y: float) -> Iterator[Markup]:
    for estimate, style in zip(row, _STYLES, strict=False):
        if estimate.low is not None and estimate.high is not None:
            whiskers = f"M{x(estimate.low)} {y - 4}v8m0-4H{x(estimate.high)}m0-4v8"
            yield tag("path", d=whiskers, stroke=BLUE, stroke_width=1.5, fill="none")
        if estimate.mean is not None:
            yield tag("circle", cx=x(estimate.mean), cy=y, **style)


def line_chart(
    clock: Clock, lines: Mapping[str, Array], axis: str, backdrop: tuple[str, Array] | None = None
) -> Markup:
    """A line through each series' periods, broken at NaN, over a named grey area."""
    values = np.nan_to_num([*lines.values(), *([backdrop[1]] if backdrop else [])])
    x, y, frame = _frame(clock, float(values.max()), axis)
    behind, marks, keys = [], [], []
    if backdrop:
        behind.append(tag("path", d=_steps(clock, backdrop[1], x, y), fill=_BACKDROP))
        keys.append((backdrop[0], _swatch(_BACKDROP)))
    for (label, series), style in zip(lines.items(), _LINES, strict=False):
        marks.append(tag("path", d="".join(_line(clock, series, x, y)), **style))
        keys.append((label, tag("path", d="M0 0h22", **style)))
    legend, height = legend_of(keys, _BOTTOM + 44)
    return drawing(axis, height, [*behind, *frame, *marks[::-1], *legend])


def activity_chart(clock: Clock, vehicles: Array) -> Markup:
    """The fleet's activities, stacked."""
    axis = "Share of the fleet (%)"
    x, y, frame = _frame(clock, 100, axis)
    tops = 100 * np.cumsum(vehicles, axis=0) / vehicles.sum(axis=0)
    present = np.flatnonzero(vehicles.any(axis=1))
    areas = [
        tag("path", d=_steps(clock, tops[n], x, y), fill=ACTIVITY_COLOURS[n]) for n in present[::-1]
    ]
    keys = [(ACTIVITIES[n], _swatch(ACTIVITY_COLOURS[n])) for n in present]
    legend, height = legend_of(keys, _BOTTOM + 44)
    return drawing(axis, height, [*frame, *areas, *legend])


def _frame(clock: Clock, most: float, axis: str) -> tuple[Scale, Scale, list[Markup]]:
    ticks = round_ticks(0, most)
    left = 32 + CHARACTER_WIDTH * max(map(len, ticks.values()))
    x = Scale(0, clock.horizon_s, left, WIDTH - 22)
    y = Scale(0, max(ticks), _BOTTOM, _TOP)
    parts = [
        _text(-(_TOP + _BOTTOM) / 2, 10, axis, "middle", transform="rotate(-90)"),
        _text((x.start + x.end) / 2, _BOTTOM + 33, "Local time", "middle"),
    ]
    for value, label in ticks.items():
        colour = GRID if value else INK
        parts.append(tag("path", d=f"M{left} {y(value)}H{x.end}", stroke=colour))
        parts.append(_text(left - 6, y(value), label, "end"))
    for time_s, label in clock.ticks().items():
        parts.append(tag("path", d=f"M{x(time_s)} {_BOTTOM}v4", stroke=INK))
        parts.append(_text(x(time_s), _BOTTOM + 14, label, "middle"))
    return x, y, parts


def _line(clock: Clock, series: Array, x: Scale, y: Scale) -> Iterator[str]:
    edges_s, pen_down = clock.edges_s, False
    for middle_s, value in zip((edges_s[:-1] + edges_s[1:]) / 2, series, strict=True):
        if not np.isnan(value):
            # A short first stroke shows a value that has no neighbours.
            yield f"L{x(middle_s)} {y(value)}" if pen_down else f"M{x(middle_s)} {y(value)}m-1 0h2"
        pen_down = not np.isnan(value)


def _steps(clock: Clock, series: Array, x: Scale, y: Scale) -> str:
    steps = (f"V{y(v)}H{x(end_s)}" for v, end_s in zip(series, clock.edges_s[1:], strict=True))
    return f"M{x.start} {_BOTTOM}{''.join(steps)}V{_BOTTOM}z"


def _swatch(colour: str) -> Markup:
    return tag("rect", x=6, y=-6, width=16, height=12, fill=colour)


class NetworkMap:
    """An instance's network with north up. Its drawing is on the page once, under `name`."""

    def __init__(self, instance: Instance, name: str) -> None:
        self._name = name
        self._tables = instance._tables
        lon, lat = self._tables["nodes"]["lon"], self._tables["nodes"]["lat"]
        east = (lon - lon[0] + 180) % 360 * math.cos(math.radians(lat.mean()))
        km = np.column_stack([east - east.min(), lat.max() - lat]) * _KM_A_DEGREE
        size_km = np.maximum(km.max(axis=0), 0.01)
        self._units_a_km = float(min([WIDTH - 2 * _MARGIN, _MOST_HEIGHT] / size_km))
        width, height = size_km * self._units_a_km
        self._bottom = round(height) + 2 * _MARGIN
        corner = [(WIDTH - width) / 2, _MARGIN]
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
        style = {"r": 3.5, "fill": GREEN}
        marks = [
            tag("circle", cx=x, cy=y, **style) for x, y in self.points[stations["node"]] / _FINE
        ]
        return self._drawing(
            "Network", marks, [("charging station", tag("circle", cx=14, **style))]
        )

    def stage(self, keys: list[tuple[str, Markup]]) -> Markup:
        """The network with an empty layer in the units of `points`, for a script to draw on."""
        layer = tag("g", class_="stage", transform=f"scale({1 / _FINE})")
        return self._drawing("Replay", [layer, _text(8, 14, "", class_="clock")], keys)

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
        km = list(round_ticks(0, 300 / self._units_a_km))[1]
        right, length, y = WIDTH - 12, round(km * self._units_a_km, 1), self._bottom
        bar = [
            tag("path", d=f"M{right} {y - 4}v4h{-length}v-4", stroke=INK, fill="none"),
            _text(right - length - 6, y - 2, f"{km:g} km", "end"),
            _text(right, 14, "↑ N", "end"),
        ]
        legend, height = legend_of(keys, y + 8) if keys else ([], y + 10)
        return drawing(title, height, [tag("use", href=f"#{self._name}"), *marks, *bar, *legend])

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
        return np.unique(column * WIDTH * _FINE * 2 + row, return_inverse=True)[1]


def _strokes(starts: Array, ends: Array) -> str:
    """Path data in relative moves, which are short between neighbours."""
    moves = starts - np.vstack([[0, 0], ends])[:-1]
    rows = np.hstack([moves, ends - starts]).tolist()
    return "".join("m{} {} {} {}".format(*row) for row in rows).replace(" -", "-")
