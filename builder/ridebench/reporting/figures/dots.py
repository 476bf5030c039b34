"""Estimates as dots with their intervals, a row for each label."""

from collections.abc import Iterator, Mapping, Sequence

from markupsafe import Markup

from ridebench.reporting.figures import svg
from ridebench.reporting.figures.svg import Scale, tag, text
from ridebench.scoring.statistics import Estimate

_ROW = 24
_LONGEST_LABEL = 24
_STYLES = [
    {"r": 3.5, "fill": svg.BLUE},
    {"r": 5.5, "fill": "none", "stroke": svg.VERMILION, "stroke_width": 1.5},
]


def dot_plot(
    rows: Mapping[str, Sequence[Estimate]], axis: str, unit: float = 1, series: Sequence[str] = ()
) -> Markup:
    """Plot estimates times `unit`. A row with two of them needs `series` to name each."""
    ends = [v * unit for row in rows.values() for e in row for _, v in e if v is not None]
    ticks = svg.round_ticks(min(ends), max(ends))
    labels = [svg.shorten(label, _LONGEST_LABEL) for label in rows]
    left = 20 + svg.CHARACTER_WIDTH * max(map(len, labels))
    x = Scale(min(ticks) / unit, max(ticks) / unit, left, svg.WIDTH - 20)
    bottom = 8 + _ROW * len(rows)
    parts = []
    for value, label in ticks.items():
        colour = svg.GRID if value else svg.GREY
        parts.append(tag("path", d=f"M{x(value / unit)} 6V{bottom}", stroke=colour))
        parts.append(text(x(value / unit), bottom + 12, label, "middle"))
    for index, (label, row) in enumerate(zip(labels, rows.values(), strict=True)):
        y = 8 + _ROW * (index + 0.5)
        parts += [text(left - 10, y, label, "end"), *_dots(row, x, y)]
    parts.append(text(svg.WIDTH - 12, bottom + 32, axis, "end"))
    keys = [(name, tag("circle", cx=14, **_STYLES[n])) for n, name in enumerate(series)]
    legend, height = svg.legend(keys, bottom + 44) if keys else ([], bottom + 44)
    return svg.drawing(axis, height, parts + legend)


def _dots(row: Sequence[Estimate], x: Scale, y: float) -> Iterator[Markup]:
    for estimate, style in zip(row, _STYLES, strict=False):
        if estimate.low is not None and estimate.high is not None:
            whiskers = f"M{x(estimate.low)} {y - 4}v8m0-4H{x(estimate.high)}m0-4v8"
            yield tag("path", d=whiskers, stroke=svg.BLUE, stroke_width=1.5, fill="none")
        if estimate.mean is not None:
            yield tag("circle", cx=x(estimate.mean), cy=y, **style)
