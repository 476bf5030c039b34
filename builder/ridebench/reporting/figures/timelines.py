"""Charts over the time of an episode."""

from collections.abc import Iterator, Mapping
from typing import Final

import numpy as np
from markupsafe import Markup

from ridebench.common.columns import Array
from ridebench.reporting.activity import ACTIVITIES
from ridebench.reporting.clock import Clock
from ridebench.reporting.figures import svg
from ridebench.reporting.figures.svg import Scale, tag, text

ACTIVITY_COLOURS: Final = (svg.BLUE, svg.SKY, svg.ORANGE, svg.GREEN, svg.PINK, "#c9cdd3")

# Dashes keep lines apart in black and white.
_LINES = [
    {"stroke": colour, "stroke_dasharray": dashes, "stroke_width": 1.8, "fill": "none"}
    for colour, dashes in [
        (svg.BLUE, "none"),
        (svg.VERMILION, "6 2"),
        (svg.GREEN, "2 2"),
        (svg.ORANGE, "8 2 2 2"),
        (svg.PINK, "4 4"),
        (svg.INK, "1 3"),
        (svg.SKY, "12 3"),
    ]
]
_BACKDROP = "#e6e9ed"
_TOP, _BOTTOM = 12, 212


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
    legend, height = svg.legend(keys, _BOTTOM + 44)
    return svg.drawing(axis, height, [*behind, *frame, *marks[::-1], *legend])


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
    legend, height = svg.legend(keys, _BOTTOM + 44)
    return svg.drawing(axis, height, [*frame, *areas, *legend])


def _frame(clock: Clock, most: float, axis: str) -> tuple[Scale, Scale, list[Markup]]:
    ticks = svg.round_ticks(0, most)
    left = 32 + svg.CHARACTER_WIDTH * max(map(len, ticks.values()))
    x = Scale(0, clock.horizon_s, left, svg.WIDTH - 22)
    y = Scale(0, max(ticks), _BOTTOM, _TOP)
    parts = [
        text(-(_TOP + _BOTTOM) / 2, 10, axis, "middle", transform="rotate(-90)"),
        text((x.start + x.end) / 2, _BOTTOM + 33, "Local time", "middle"),
    ]
    for value, label in ticks.items():
        colour = svg.GRID if value else svg.INK
        parts.append(tag("path", d=f"M{left} {y(value)}H{x.end}", stroke=colour))
        parts.append(text(left - 6, y(value), label, "end"))
    for time_s, label in clock.ticks().items():
        parts.append(tag("path", d=f"M{x(time_s)} {_BOTTOM}v4", stroke=svg.INK))
        parts.append(text(x(time_s), _BOTTOM + 14, label, "middle"))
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
