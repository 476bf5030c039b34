"""The look that all figures share, and their forms as SVG and PDF."""

import base64
import io
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from itertools import count
from pathlib import Path
from typing import Any, Final, NamedTuple
from xml.etree import ElementTree

import matplotlib.style
from fontTools import subset
from fontTools.ttLib import TTFont
from markupsafe import Markup
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from ridebench.reporting.labels import one_line, shortened

WIDTH: Final = 420
"""Of a figure; a wide one has twice that. Lengths are in points, as in the SVG."""
INK, GRID, GREY = "#1c2024", "#e2e5e9", "#767c85"
# Okabe and Ito's colours, which readers with a colour vision deficiency can tell apart.
BLUE, ORANGE, GREEN, VERMILION = "#0072b2", "#e69f00", "#009e73", "#d55e00"
PINK, SKY = "#cc79a7", "#56b4e9"
BACKDROP, IDLE_AREA, IDLE_DOT, LINK, NODE = "#e6e9ed", "#c9cdd3", "#555b63", "#bcc1c8", "#9aa0a8"
PAPER: Final = "#ffffff"
IN_THE_DARK: Final = {
    PAPER: "#16191d",
    INK: "#e4e7eb",
    GRID: "#30353c",
    GREY: "#9aa1ab",
    BLUE: "#2f8fd6",
    SKY: "#9ad6f7",
    VERMILION: "#f0762b",
    BACKDROP: "#2a2f36",
    IDLE_AREA: "#4a5059",
    IDLE_DOT: "#7b838d",
    LINK: "#3d434b",
    NODE: "#525962",
}
"""What a page with a dark theme shows in place of each colour. Saved figures stay light."""
SHARED: Final = "shared-"
"""Starts the `gid` of an artist that several figures have, and that a page should hold once."""
_OWN_STYLE: dict[str, Any] = {
    "axes.axisbelow": True,
    "axes.edgecolor": INK,
    "axes.labelcolor": INK,
    "axes.labelpad": 7,
    "axes.spines.left": False,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titley": 1,  # Placing a title, even an empty one, would measure all labels again.
    "font.size": 12,
    "grid.color": GRID,
    "grid.linewidth": 1,
    "legend.borderaxespad": 0,
    "legend.columnspacing": 1,
    "legend.frameon": False,
    "legend.handlelength": 1.7,
    "legend.handletextpad": 0.4,
    "legend.labelspacing": 0.4,
    "lines.linewidth": 1.8,
    "lines.scale_dashes": False,
    "path.simplify": False,
    "pdf.fonttype": 42,  # Publishers refuse the default, Type 3.
    "svg.fonttype": "none",
    "svg.hashsalt": "ridebench",
    "text.color": INK,
    "text.parse_math": False,
    "xtick.color": INK,
    "ytick.color": INK,
    "ytick.left": False,
}
# The user's matplotlibrc must not change a report.
_STYLE: list[str | dict[str, Any]] = ["default", _OWN_STYLE]
_LONGEST_KEY, _LEAST_COLUMN = 44, 84
_PAD = 8

Key = tuple[str, Artist]
"""An entry of a legend: its label and its symbol."""


class Chart(NamedTuple):
    """A chart or a map, with what a reader needs to know of it."""

    title: str
    caption: str
    draw: Callable[[], Figure]
    """Called for each form, while the style is in force."""
    is_wide: bool = False
    tips: Sequence[tuple[float, float, str]] = ()
    """Points of a map, and what a page says of each when it is pointed at."""


def new_figure(width: int = WIDTH) -> tuple[Figure, Axes]:
    """A figure with one pair of axes, which `finish` places once they are drawn."""
    figure = Figure(figsize=(width / 72, 4), dpi=72)
    return figure, figure.add_subplot()


def finish(figure: Figure, height: float, keys: Sequence[Key] = (), thins: bool = True) -> Figure:
    """Make the axes `height` high, with room for their labels and, below those, for a legend.

    Axes that are turned off get the whole width, and start at the top. With `thins`, labels of
    the x axis that would overlap are left out. Without it, they may lean to the left.
    """
    (axes,) = figure.axes
    left = right = top = bottom = 0.0
    if axes.axison:
        box = axes.bbox
        x_labels, y_labels = (axis.get_tightbbox() or box for axis in (axes.xaxis, axes.yaxis))
        left, bottom = round(box.x0 - y_labels.x0) + _PAD, round(box.y0 - x_labels.y0) + _PAD
        left = left if thins else max(left, round(box.x0 - x_labels.x0) + _PAD)
        right, top = 22, 12
    bottom += _add_legend(figure, keys) if keys else 0
    whole, width = top + height + bottom, figure.bbox.width
    figure.set_figheight(whole / 72)
    axes.set_position((left / width, bottom / whole, 1 - (left + right) / width, height / whole))
    if axes.axison and thins:
        _thin_x_labels(axes)
    return figure


def _thin_x_labels(axes: Axes) -> None:
    """Keep every n-th, where long names on the left leave too little room for all."""
    labels = axes.get_xticklabels()
    boxes = [label.get_window_extent().padded(1) for label in labels]
    step = next(n for n in count(1) if not any(map(Bbox.overlaps, boxes, boxes[n:])))
    for n, label in enumerate(labels):
        label.set_visible(n % step == 0)


def _add_legend(figure: Figure, keys: Sequence[Key]) -> int:
    """Add it in as many columns as fit, and return its height."""
    short = shortened((label for label, _ in keys), _LONGEST_KEY)
    for columns in range(min(len(keys), round(figure.bbox.width / _LEAST_COLUMN)), 0, -1):
        # matplotlib fills column after column, but a legend is read along its rows.
        ordered = [key for column in range(columns) for key in keys[column::columns]]
        labels = [short[label] for label, _ in ordered]
        figure.legends.clear()
        legend = figure.legend([key[1] for key in ordered], labels, ncols=columns, loc="lower left")
        box = legend.get_window_extent()
        if box.width <= figure.bbox.width:
            break
    return round(box.height) + 2


def as_pdf(charts: Iterable[Chart]) -> bytes:
    """A page for each chart, of just its size."""
    file = io.BytesIO()
    with matplotlib.style.context(_STYLE), PdfPages(file, metadata={"CreationDate": None}) as pdf:
        for chart in charts:
            pdf.savefig(chart.draw())
    return file.getvalue()


@cache
def page_font(characters: frozenset[str]) -> dict[str, Any]:
    """The figures' font with just those characters, for the PDFs that a page's script writes.

    Each character has its glyph's number and width. The empty one stands for all others.
    """
    font = TTFont(
        Path(matplotlib.get_data_path(), "fonts/ttf/DejaVuSans.ttf"), recalcTimestamp=False
    )
    dropped = ["GSUB", "GPOS", "GDEF", "MATH", "FFTM", "kern"]
    subsetter = subset.Subsetter(
        subset.Options(hinting=False, notdef_outline=True, drop_tables=dropped, name_IDs=["*"])
    )
    subsetter.populate(text="".join(characters))
    subsetter.subset(font)
    font.save(file := io.BytesIO())
    names = {"": ".notdef"} | {chr(code): name for code, name in font.getBestCmap().items()}
    em = font["head"].unitsPerEm
    glyphs = {
        character: (font.getGlyphID(name), round(1000 * font["hmtx"][name][0] / em))
        for character, name in names.items()
    }
    return {"glyphs": glyphs, "file": base64.b64encode(file.getvalue()).decode()}


class SvgWriter:
    """Writes charts as SVG elements that can stand together in one page."""

    def __init__(self) -> None:
        self._count = 0
        self._shared: dict[str, Markup] = {}

    def write(self, chart: Chart) -> Markup:
        """The chart's element. It is styled by attributes, so it looks the same once saved."""
        self._count += 1
        root = _parse(chart)
        for group in root.iter("g"):
            if (name := group.get("id", "")).startswith(SHARED):
                if name not in self._shared:
                    self._shared[name] = _serialise(group, name)
                group.clear()
                group.tag, group.attrib = "use", {"href": f"#{name}"}
        _, _, width, height = root.attrib["viewBox"].split()
        root.attrib = {
            "xmlns": "http://www.w3.org/2000/svg",
            "width": width,
            "height": height,
            "viewBox": root.attrib["viewBox"],
            "role": "img",
            "aria-label": one_line(chart.title),
            "font-family": "Helvetica, Arial, sans-serif",
            "stroke-linejoin": "round",
        }
        return _serialise(root, f"figure-{self._count}")

    @property
    def shared(self) -> Markup:
        """What the elements written so far refer to, for the `defs` of their page."""
        return Markup().join(self._shared.values())


def _parse(chart: Chart) -> ElementTree.Element:
    """matplotlib's SVG without namespaces, and without its style sheet, which would leak."""
    file = io.BytesIO()
    with matplotlib.style.context(_STYLE), warnings.catch_warnings():
        # Text stays text, so the reader's own fonts supply these letters.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        chart.draw().savefig(file, format="svg")
    root = ElementTree.fromstring(file.getvalue())
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
        element.attrib = {key.rpartition("}")[2]: value for key, value in element.items()}
    root[:] = [part for part in root if part.tag != "metadata" and part.find("style") is None]
    return root


def _serialise(root: ElementTree.Element, name: str) -> Markup:
    """The element in few bytes. Its ids start with `name`, as all of a page's must differ."""
    for element in root.iter():
        element.text, element.tail = element.text if element.tag == "text" else None, None
        if element.tag == "g":
            element.attrib.pop("id", None)
            _hoist_common_attributes(element)
        for key, value in list(element.items()):
            element.set(key, _rewritten(key, value, name))
    root.set("id", name)
    return Markup(ElementTree.tostring(root, encoding="unicode"))


def _hoist_common_attributes(group: ElementTree.Element) -> None:
    for key in ("style", "clip-path"):
        values = {child.get(key) for child in group}
        if len(group) > 1 and len(values) == 1 and None not in values and key not in group.attrib:
            for child in group:
                group.set(key, child.attrib.pop(key))


def _rewritten(key: str, value: str, name: str) -> str:
    if key == "d":
        return _relative(value)
    if key == "id":
        return f"{name}-{value}"
    if key in ("href", "clip-path") and not value.startswith(f"#{SHARED}"):
        return value.replace("#", f"#{name}-")
    return re.sub("font-family: [^;]*;?", "", value) if key == "style" else value


def _relative(path: str) -> str:
    """Path data in relative steps of a tenth of a point, which are short between neighbours.

    With matplotlib's own, the data card of nyc-grid-2009-v1 took 937 kB instead of 368 kB.
    """
    steps: list[str] = []
    here = start = [0, 0]
    for command, text in re.findall("([MLQCz])([^MLQCz]*)", path):
        tenths = [round(10 * float(number)) for number in text.split()]
        moves = " ".join(f"{(value - here[n % 2]) / 10:g}" for n, value in enumerate(tenths))
        # A line that follows a move needs no letter.
        steps.append(
            f" {moves}" if command == "L" and steps[-1][0] in "m " else command.lower() + moves
        )
        here = tenths[-2:] or start
        start = here if command == "M" else start
    return re.sub(r"\b0\.", ".", "".join(steps)).replace(" -", "-")
