"""A chart of estimates against a key, with a line for each policy, in one panel or several.

All panels lie in one pair of axes, in which a panel is 1 wide and heights are in points. Ten
panels as matplotlib's subplots took 2.8 times as long to draw, and a sweep has dozens of figures.
"""

from collections.abc import Sequence
from itertools import chain, count, pairwise
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ridebench.common.columns import Array
from ridebench.reporting.charts import LINE_STYLES, is_alone, round_ticks
from ridebench.reporting.drawing import GRID, INK, WIDTH, Key, finish, new_figure
from ridebench.reporting.labels import shortened

_MARKERS = "osD^vPp"
_FAILED: dict[str, Any] = {"marker": "x", "color": INK, "ms": 9, "mew": 1.3, "ls": ""}
_LEANING: dict[str, Any] = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
_HEIGHT, _STACKED_HEIGHT, _TITLE_LINE, _ROW_GAP = 200, 150, 14, 14
_GAP, _INSET, _Y_LABELS, _LETTER = 14, 12, 90, 7.4
_LEAST_DOT_GAP, _DODGE, _LONGEST_TICK, _MARGIN = 17, 7, 24, 0.05


class Scale(NamedTuple):
    """The axis of a key."""

    label: str
    ticks: list[str]
    numbers: Array | None = None
    """Where the values lie, in rising order; None if they are categories."""


class Panels(NamedTuple):
    """The values at which the other keys are held."""

    titles: list[list[str]]
    """The lines above each panel."""
    columns: int = 1

    @property
    def is_wide(self) -> bool:
        """Whether it takes both columns of a page."""
        return self.columns > 2


class Series(NamedTuple):
    """A policy's estimates by panel and value. NaN is a gap."""

    name: str
    mean: Array
    low: Array
    high: Array
    has_failed: Array


def panel_chart(series: Sequence[Series], scale: Scale, panels: Panels, label: str) -> Figure:
    """Bands along numbers and whiskers on categories. All panels have the same scales."""
    width = WIDTH * (1 + panels.is_wide)
    figure, axes = new_figure(width)
    frame = _Frame(panels, (width - _Y_LABELS) / panels.columns, series)
    frame.draw(axes, label)
    places = frame.draw_x_axis(axes, scale)
    step = min(np.diff(places), default=1)
    is_banded = scale.numbers is not None
    has_dots = not is_banded or np.ptp(places) * frame.width / len(places) >= _LEAST_DOT_GAP
    dodge = 0 if is_banded else min(_DODGE / frame.width, 0.5 * step / len(series))
    keys: list[Key] = []
    failures = []
    for n, one in enumerate(series):
        x = _joined(frame.lefts[:, None] + places + dodge * (n - (len(series) - 1) / 2))
        mean, low, high = (_joined(frame.y(values)) for values in (one.mean, one.low, one.high))
        style: dict[str, Any] = LINE_STYLES[n] | {"marker": _MARKERS[n], "ms": 4.5, "mew": 0}
        dots = ~np.isnan(mean) if has_dots else is_alone(mean)
        line = axes.plot(x, mean, markevery=dots, lw=1.6 if is_banded else 1, zorder=3, **style)[0]
        _intervals(axes, x, low, high, style["color"], is_banded)
        keys.append((one.name, line))
        failures.append(np.column_stack([x, mean])[_joined(one.has_failed) == 1])
    if len(crosses := np.concatenate(failures)):
        axes.plot(*crosses.T, zorder=4, **_FAILED)
        keys.append(("with failed episodes", Line2D([], [], **_FAILED)))
    for line in axes.lines:
        line.set_clip_on(False)
    return finish(figure, frame.top, keys, thins=False)


class _Frame:
    """Where the panels lie, with their titles, grid lines and ticks."""

    def __init__(self, panels: Panels, width: float, series: Sequence[Series]) -> None:
        self.panels, self.width = panels, width
        rows = -(-len(panels.titles) // panels.columns)
        self.height = _HEIGHT if rows == 1 else _STACKED_HEIGHT * (1 if rows < 3 else 0.75)
        pitch = self.height + _TITLE_LINE * len(panels.titles[0]) + _ROW_GAP
        self.top = rows * pitch - _ROW_GAP
        self.floors = pitch * np.arange(rows)[::-1]
        row, self.lefts = np.divmod(np.arange(len(panels.titles)), panels.columns)
        self.bottoms = self.floors[row]
        self.span = 1 - _GAP / width * (panels.columns > 1)
        values = np.array([(one.mean, one.low, one.high) for one in series])
        known = values[~np.isnan(values)].tolist() or [0]
        margin = _MARGIN * spread if (spread := max(known) - min(known)) > 1e-6 else 1
        self.low, self.high = min(known) - margin, max(known) + margin
        ticks = round_ticks(self.low, self.high, 7 if rows == 1 else 5)
        self.ticks = {tick: text for tick, text in ticks.items() if self.low <= tick <= self.high}

    def y(self, values: Array) -> Array:
        """The heights of values that are given by panel."""
        return self.bottoms[:, None] + self._rise(values)

    def _rise(self, values: Any) -> Array:
        return self.height * (np.asarray(values) - self.low) / (self.high - self.low)

    def draw(self, axes: Axes, label: str) -> None:
        """All but the x axis."""
        columns, rises = self.panels.columns, self._rise(list(self.ticks))
        ticks = (self.floors[:, None] + rises).ravel()
        axes.set_yticks(ticks, list(self.ticks.values()) * len(self.floors))
        axes.set(xlim=(0, columns - 1 + self.span), ylim=(0, self.top), ylabel=label)
        axes.spines["bottom"].set_visible(False)
        for heights, colour in ((ticks, GRID), (self.floors, INK)):
            left, y = (part.reshape(-1, 1) for part in np.meshgrid(range(columns), heights))
            ends = _joined(left + np.array([0, self.span])), _joined(y.repeat(2, axis=1))
            axes.plot(*ends, color=colour, linewidth=0.8, zorder=1)
        titles = self.panels.titles
        short = shortened(chain(*titles), int(self.width * self.span / (0.8 * _LETTER)))
        for left, bottom, lines in zip(self.lefts, self.bottoms, titles, strict=True):
            for n, line in enumerate(reversed(lines)):
                at = left + self.span / 2, bottom + self.height + 5 + n * _TITLE_LINE
                axes.text(*at, short[line], ha="center", size=11)

    def draw_x_axis(self, axes: Axes, scale: Scale) -> Array:
        """Return each value's place in a panel. Numbers are thinned to fit, and categories lean."""
        short = shortened(scale.ticks, _LONGEST_TICK)
        texts = [short[text] for text in scale.ticks]
        room = (_LETTER * max(map(len, texts)) + 6) / self.width
        if scale.numbers is None:
            places = self.span * (np.arange(len(texts)) + 0.5) / len(texts)
            leans = room > self.span / len(texts)
            room = 1.5 * _LETTER / self.width if leans else 0
        else:
            # The last label of a panel must not meet the first of the next.
            inset, leans = max(_INSET / self.width, (room - 1 + self.span) / 2), False
            places = np.interp(scale.numbers, scale.numbers[[0, -1]], (inset, self.span - inset))
        shown = _far_enough(places, room)
        ticks = (np.arange(self.panels.columns)[:, None] + places[shown]).ravel()
        style = _LEANING if leans else {}
        axes.set_xticks(ticks, [texts[n] for n in shown] * self.panels.columns, **style)
        axes.set_xlabel(scale.label)
        return places


def _far_enough(places: Array, room: float) -> list[int]:
    """Those to label: every n-th if the steps are even, and otherwise each that has room."""
    if np.allclose(np.diff(places, 2), 0):
        step = next(n for n in count(1) if all(b - a >= room for a, b in pairwise(places[::n])))
        return list(range(0, len(places), step))
    shown = [len(places) - 1]
    for n in reversed(range(len(places) - 1)):
        if places[shown[0]] - places[n] >= room:
            shown.insert(0, n)
    return shown


def _intervals(axes: Axes, x: Array, low: Array, high: Array, colour: str, is_banded: bool) -> None:
    whiskers = is_alone(low) if is_banded else ~np.isnan(low)
    if whiskers.any():
        ends = (_joined(np.column_stack(pair)[whiskers]) for pair in ((x, x), (low, high)))
        axes.plot(*ends, color=colour, linewidth=1.4, solid_capstyle="butt")
    if is_banded:
        outlines = [
            np.column_stack([np.r_[x[run], x[run][::-1]], np.r_[low[run], high[run][::-1]]])
            for run in np.ma.clump_unmasked(np.ma.masked_invalid(low))  # type: ignore[no-untyped-call]
        ]
        # Their edges tell apart bands that overlap.
        bands = PolyCollection(outlines, fc=(colour, 0.12), ec=(colour, 0.4), lw=0.5)
        axes.add_collection(bands, autolim=False)


def _joined(rows: Array) -> Array:
    """The rows as one line, with a gap after each."""
    return np.column_stack([rows, np.full(len(rows), np.nan)]).ravel()
