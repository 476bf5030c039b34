"""SVG elements, scales and legends. All text passes through `tag` or `text`, which escape it."""

import math
from collections.abc import Iterable, Sequence
from typing import Final, NamedTuple

from markupsafe import Markup, escape

from ridebench.reporting.table_formats import one_line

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


def text(x: float, y: float, content: str, anchor: str = "start", **attributes: object) -> Markup:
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


def legend(keys: Sequence[tuple[str, Markup]], top: float) -> tuple[list[Markup], float]:
    """Labels after their symbols, which are 22 wide and centred on y = 0; and the y below them."""
    parts, x, y = [], 8, top + _LEGEND_LINE / 2
    for label, symbol in keys:
        label = shorten(label, 44)
        width = 42 + CHARACTER_WIDTH * len(label)
        if x + width > WIDTH + 8:
            x, y = 8, y + _LEGEND_LINE
        parts.append(tag("g", symbol, text(27, 0, label), transform=f"translate({x} {y})"))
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
