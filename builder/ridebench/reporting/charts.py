"""The kinds of chart: dots with intervals, lines, and stacked areas.

To add one, start from `new_figure` or `_xy_axes`, draw with matplotlib, and end with `finish`.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Final

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ridebench.common.columns import Array
from ridebench.common.documents import CurvePoint
from ridebench.reporting.drawing import (
    BACKDROP,
    BLUE,
    GREEN,
    GREY,
    IDLE_AREA,
    INK,
    ORANGE,
    PINK,
    SKY,
    VERMILION,
    Key,
    finish,
    new_figure,
)
from ridebench.reporting.labels import shortened
from ridebench.reporting.operations import ACTIVITIES, Clock
from ridebench.scoring.statistics import Estimate

ACTIVITY_COLOURS: Final = (BLUE, SKY, ORANGE, GREEN, PINK, IDLE_AREA)
# A line for each policy. Dashes keep them apart in black and white.
LINE_STYLES: Final[list[dict[str, Any]]] = [
    {"color": BLUE},
    {"color": VERMILION, "dashes": (6, 2)},
    {"color": GREEN, "dashes": (2, 2)},
    {"color": ORANGE, "dashes": (8, 2, 2, 2)},
    {"color": PINK, "dashes": (4, 4)},
    {"color": INK, "dashes": (1, 3)},
    {"color": SKY, "dashes": (12, 3)},
]
_DOT_STYLES: list[dict[str, Any]] = [
    {"color": BLUE, "markersize": 6},
    {"color": VERMILION, "markersize": 11, "fillstyle": "none", "markeredgewidth": 1.5},
]
_HEIGHT, _ROW_HEIGHT = 200, 24
_LONGEST_LABEL = 24


def dot_plot(
    rows: Mapping[str, Sequence[Estimate]], label: str, unit: float = 1, series: Sequence[str] = ()
) -> Figure:
    """Estimates times `unit`, with their intervals. `series` names those of a row that has two."""
    figure, axes = new_figure()
    y, dots = np.arange(len(rows)), []
    for estimates, style in zip(zip(*rows.values(), strict=True), _DOT_STYLES, strict=False):
        mean, low, high = unit * np.array([(e.mean, e.low, e.high) for e in estimates], float).T
        axes.hlines(y, low, high, BLUE, linewidth=1.5)
        axes.plot([*low, *high], [*y, *y], "|", color=BLUE, ms=8, mew=1.5, clip_on=False)
        dots += axes.plot(mean, y, "o", clip_on=False, zorder=3, **style)
    low, high = _round_scale(axes.xaxis, *axes.dataLim.intervalx)
    if low <= 0 <= high:
        axes.axvline(0, color=GREY, linewidth=1, zorder=1, clip_on=False)
    axes.set_yticks(y, list(shortened(rows, _LONGEST_LABEL).values()))
    axes.set_ylim(len(rows) - 0.5, -0.5)
    axes.set_xlabel(label, loc="right")
    axes.tick_params("x", length=0, pad=7)
    axes.tick_params("y", pad=7)
    axes.spines["bottom"].set_visible(False)
    return finish(figure, _ROW_HEIGHT * len(rows), list(zip(series, dots, strict=False)))


def learning_curve(curve: Sequence[CurvePoint]) -> Figure:
    """Both shares over the episodes, with a dot on the checkpoint that was kept."""
    figure, axes = _xy_axes("Training episodes", "Share (%)")
    episodes = [point.episodes for point in curve]
    training, validation = 100 * np.array([(p.training, p.validation) for p in curve]).T
    keys: list[Key] = [
        ("training", axes.plot(episodes, training, color=GREY, dashes=(4, 3), linewidth=1)[0]),
        ("validation", axes.plot(episodes, validation, color=BLUE)[0]),
    ]
    axes.plot(episodes[validation.argmax()], validation.max(), "o", color=BLUE, clip_on=False)
    _round_scale(axes.xaxis, 0, max(5, *episodes))
    axes.xaxis.grid(False)
    _round_scale(axes.yaxis, *axes.dataLim.intervaly)
    return finish(figure, _HEIGHT, keys)


def hour_chart(hours: Sequence[int], lines: Mapping[str, Array], label: str) -> Figure:
    """A line with a dot for each hour of the clock, broken at NaN."""
    figure, axes = _xy_axes("Hour", label)
    keys: list[Key] = [
        (name, axes.plot(hours, values, marker=".", clip_on=False, **style)[0])
        for (name, values), style in zip(lines.items(), LINE_STYLES, strict=False)
    ]
    axes.set(xlim=(0, 24), xticks=range(0, 25, 4))
    _round_scale(axes.yaxis, 0, max(0, axes.dataLim.y1))
    return finish(figure, _HEIGHT, keys)


def time_chart(
    clock: Clock, lines: Mapping[str, Array], label: str, backdrop: tuple[str, Array] | None = None
) -> Figure:
    """A line through each series' periods, broken at NaN, over a named grey area."""
    figure, axes = _time_axes(clock, label)
    keys: list[Key] = []
    if backdrop:
        name, values = backdrop
        keys.append((name, axes.stairs(values, clock.edges_s, fill=True, fc=BACKDROP, zorder=0)))
    middles_s = (clock.edges_s[:-1] + clock.edges_s[1:]) / 2
    for n, ((name, values), style) in enumerate(zip(lines.items(), LINE_STYLES, strict=False)):
        # The best policy comes first, and lies on top.
        keys.append((name, axes.plot(middles_s, values, zorder=10 - n, clip_on=False, **style)[0]))
        alone = is_alone(values)
        axes.plot(middles_s[alone], values[alone], ".", color=style["color"], clip_on=False)
    _round_scale(axes.yaxis, 0, max(0, axes.dataLim.y1))
    return finish(figure, _HEIGHT, keys)


def activity_chart(clock: Clock, vehicles: Array) -> Figure:
    """The fleet's activities, stacked."""
    figure, axes = _time_axes(clock, "Share of the fleet (%)")
    on_duty = vehicles.sum(axis=0)
    tops = 100 * np.cumsum(vehicles, axis=0) / np.where(on_duty > 0, on_duty, 1)
    keys: list[Key] = [
        (ACTIVITIES[n], axes.stairs(tops[n], clock.edges_s, fill=True, fc=ACTIVITY_COLOURS[n]))
        for n in np.flatnonzero(vehicles.any(axis=1))[::-1]
    ]
    _round_scale(axes.yaxis, 0, 100)
    return finish(figure, _HEIGHT, keys[::-1])


def is_alone(values: Array) -> Array:
    """Where a value has only NaN beside it, so that no line would show it."""
    gaps = np.pad(np.isnan(values), 1, constant_values=True)
    return gaps[:-2] & ~gaps[1:-1] & gaps[2:]


def round_ticks(low: float, high: float, steps: int = 6) -> dict[float, str]:
    """Round values that span the range in about so many steps, and their labels."""
    if high - low < 1e-9:
        high = low + 1
    ticks = MaxNLocator(steps, steps=[1, 2, 5, 10]).tick_values(low, high)
    digits = max(0, -int(np.floor(np.log10(ticks[1] - ticks[0]) + 1e-6)))
    return {tick: f"{tick:z,.{digits}f}" for tick in ticks}


def _xy_axes(x_label: str, y_label: str) -> tuple[Figure, Axes]:
    figure, axes = new_figure()
    axes.set(xlabel=x_label, ylabel=y_label)
    return figure, axes


def _time_axes(clock: Clock, y_label: str) -> tuple[Figure, Axes]:
    figure, axes = _xy_axes("Local time", y_label)
    ticks = clock.ticks()
    axes.set_xticks(list(ticks), list(ticks.values()))
    axes.set_xlim(0, clock.horizon_s)
    return figure, axes


def _round_scale(axis: Axis, low: float, high: float) -> tuple[float, float]:
    """Span the range with round ticks and their grid lines, and return the first and the last."""
    labels = round_ticks(low, high)
    ticks = list(labels)
    axis.set_ticks(ticks, list(labels.values()))
    axis.axes.set(**{f"{axis.axis_name}lim": (ticks[0], ticks[-1])})  # type: ignore[attr-defined]
    axis.grid(True, clip_on=False)
    return ticks[0], ticks[-1]
