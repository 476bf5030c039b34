"""Setting a table in LaTeX so that it fits the page of `article`, with booktabs alone.

Scaling a wide table down would make it unreadable. So long texts wrap, columns that still do not
fit go into a further tabular, and rows that do not fit into a further float.
"""

import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

# Lengths are in ems of \small, and hold for a document of 10, 11 or 12 pt.
_TEXT_WIDTH, _CAPTION_WIDTH, _GAP, _PAGE_LINES = 35.5, 30, 0.87, 38
_WIDEST_KEY, _WIDEST_KEYS, _WIDEST_CELL, _WIDEST_HEADING = 12, 22, 20, 8
# A caption is justified, and its spaces stretch by little more than this.
_WIDEST_WORD = 13
# Upper limits on the widths of Computer Modern's characters.
_WIDTHS = {
    character: width
    for width, characters in {
        0.31: "ijlf.,:;!'`[]|",
        0.4: "trsI()-_ ",
        0.5: "0123456789acegoz/*$?{}\\~^",
        0.56: 'bdhknpquvxyJS"',
        0.79: "wABCDEFGHKLNOPQRTUVXYZ+=<>&@±",
        0.92: "mM%#",
    }.items()
    for character in characters
}
_OTHER_WIDTH = 1.1
_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    # After the \\ that ends a row, [ and * would be read as its arguments.
    | {character: f"{{{character}}}" for character in "[]*"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\texttt{\char34}",
        "±": r"$\pm$",
    }
)


class TextColumn(NamedTuple):
    """A column as a reader sees it."""

    heading: str
    cells: Sequence[str]
    is_number: bool


class _SetColumn(NamedTuple):
    """A column whose heading and cells are broken into lines."""

    heading: list[str]
    cells: list[list[str]]
    is_number: bool
    width: float
    """With the space around it."""


def floats(
    columns: Sequence[TextColumn], keys: int, title: str, note: str, label: str
) -> Iterator[str]:
    """A table as one or more floats. The first `keys` columns name a row, and are in each part."""
    room = _PAGE_LINES - len(_wrapped(f"{title} (continued). {note}", _CAPTION_WIDTH))
    for n, tabulars in enumerate(_pages(_parts(columns, keys), room), 1):
        caption = f"{title}{' (continued)' * (n > 1)}. {note}".removesuffix(". ")
        lines = [
            r"\begin{table}",
            r"\centering\small\setlength{\tabcolsep}{4pt}",
            rf"\caption{{{_breakable(caption)}}}",
            rf"\label{{tab:{label}{f':{n}' * (n > 1)}}}",
            r"\smallskip",
            "\n\\par\\medskip\n".join(tabulars),
            r"\end{table}",
        ]
        yield "\n".join(lines)


def _parts(columns: Sequence[TextColumn], keys: int) -> list[list[_SetColumn]]:
    """As few groups of columns as fit the text, of about equal widths."""
    whole = [_set(column, math.inf) for column in columns]
    if _sum(whole) <= _TEXT_WIDTH:
        return [whole]
    names = [_set(column, _WIDEST_KEY) for column in columns[:keys]]
    if _sum(names) > _WIDEST_KEYS:
        numbers = [str(n + 1) for n in range(len(columns[0].cells))]
        return _parts([TextColumn("Row", numbers, True), *columns], 1)
    room = _TEXT_WIDTH - _sum(names)
    others = [_set(column, min(_WIDEST_CELL, room - _GAP)) for column in columns[keys:]]
    groups = _packed(others, room)
    while (room := room - 1) > 0 and len(narrower := _packed(others, room)) == len(groups):
        groups = narrower
    return [names + group for group in groups]


def _packed(columns: list[_SetColumn], room: float) -> list[list[_SetColumn]]:
    groups: list[list[_SetColumn]] = [[]]
    for column in columns:
        if groups[-1] and _sum([*groups[-1], column]) > room:
            groups.append([])
        groups[-1].append(column)
    return groups


def _sum(columns: list[_SetColumn]) -> float:
    return sum(column.width for column in columns)


def _set(column: TextColumn, widest: float) -> _SetColumn:
    """Unless there is no limit, the heading wraps to about the width of the cells."""
    heading, width = column.heading, widest
    if widest < math.inf:
        least = min(_WIDEST_HEADING, max(_width(heading) / 2, *map(_width, heading.split()), 0))
        width = min(widest, max(least, _width(heading) / 6, *map(_width, column.cells)))
    lines, *cells = (_wrapped(text, width) for text in (heading, *column.cells))
    used = max(_width(line) for cell in (lines, *cells) for line in cell)
    return _SetColumn(lines, cells, column.is_number, used + _GAP)


def _pages(parts: list[list[_SetColumn]], room: int) -> Iterator[list[str]]:
    """The tabulars of each float, which together have at most `room` lines."""
    page: list[str] = []
    used = 0.0
    for part in parts:
        head = 2 + max(len(column.heading) for column in part)
        heights = [max(map(len, row)) for row in zip(*(one.cells for one in part), strict=True)]
        space = 0.5 * (max(heights) > 1)
        if page and used + head + sum(heights) + space * len(heights) > room:
            yield page
            page, used = [], 0
        start, used = 0, used + head
        for row, height in enumerate(heights):
            if row > start and used + height + space > room:
                yield [*page, _tabular(part, range(start, row), bool(space))]
                page, used, start = [], head, row
            used += height + space
        page.append(_tabular(part, range(start, len(heights)), bool(space)))
    yield page


def _tabular(part: list[_SetColumn], rows: range, is_spaced: bool) -> str:
    def lines(cells: list[list[str]], at_bottom: bool = False) -> str:
        height, escaped = max(map(len, cells)), []
        for cell, column in zip(cells, part, strict=True):
            blank, texts = [""] * (height - len(cell)), list(map(_escaped, cell))
            if column.is_number:
                texts = [re.sub(r"^-(?=\d)", "$-$", text) for text in texts]
            escaped.append(blank + texts if at_bottom else texts + blank)
        return "\n".join(rf"{' & '.join(line)} \\" for line in zip(*escaped, strict=True))

    between = "\n\\addlinespace\n" if is_spaced else "\n"
    return "\n".join(
        [
            rf"\begin{{tabular}}{{{''.join('lr'[column.is_number] for column in part)}}}",
            r"\toprule",
            lines([column.heading for column in part], at_bottom=True),
            r"\midrule",
            between.join(lines([column.cells[row] for column in part]) for row in rows),
            r"\bottomrule",
            r"\end{tabular}",
        ]
    )


def _width(text: str) -> float:
    return sum(_WIDTHS.get(character, _OTHER_WIDTH) for character in text)


def _wrapped(text: str, width: float) -> list[str]:
    """Lines break at spaces. A word that is too long breaks after punctuation, or anywhere."""

    def pieces(whole: str, patterns: list[str]) -> Iterator[str]:
        if not patterns or _width(whole.rstrip()) <= width:
            yield whole
        else:
            for piece in re.findall(patterns[0], whole):
                yield from pieces(piece, patterns[1:])

    lines = [""]
    for piece in pieces(text, [r"\S+\s*", r"[^\W_]+[\W_]?|.", "."]):
        if lines[-1] and _width((lines[-1] + piece).rstrip()) > width:
            lines.append("")
        lines[-1] += piece
    return [line.strip() for line in lines]


def _breakable(caption: str) -> str:
    words = (_wrapped(word, _WIDEST_WORD) for word in caption.split())
    return " ".join(r"\allowbreak{}".join(map(_escaped, pieces)) for pieces in words)


def _escaped(text: str) -> str:
    # Two of these in a row would be set as one other sign, such as a dash.
    return re.sub(r"([-'`,!?])(?=[-'`,])", r"\1{\\kern0pt}", text.translate(_ESCAPES))
