"""A table of text and numbers, and its forms as CSV, Markdown and LaTeX."""

import csv
import html
import io
import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Final, NamedTuple

import tabulate

from ridebench.common.report_marks import REPORT_MARKS
from ridebench.instance.export import defused
from ridebench.reporting import latex
from ridebench.reporting.labels import one_line, slug
from ridebench.scoring.statistics import Estimate

Cell = str | float | Estimate | None
_CSV_MARK, _MARKDOWN_MARK, _LATEX_MARK = (REPORT_MARKS[key] for key in (".csv", ".md", ".tex"))
_INTERVALS = "A figure with ± is a mean over the episodes, ± half its 95% confidence interval."
# LaTeX holds back only so many floats.
_FLOATS_AT_ONCE = 40
_PADDING, _NARROWEST_TEXT, _WIDEST_TEXT = 2, 15, 20


class Column(NamedTuple):
    """A column of text, or of numbers if it has a `style`."""

    key: str
    """Its name in CSV, where numbers are neither rounded nor multiplied by `unit`."""
    heading: str
    style: str | None = None
    unit: float = 1

    def text(self, cell: Cell) -> str:
        """The cell for a reader. An estimate is its mean ± half its interval."""
        if isinstance(cell, Estimate):
            if cell.low is None or cell.high is None:
                return self.text(cell.mean)
            return f"{self.text(cell.mean)} ± {self.text((cell.high - cell.low) / 2).lstrip('+')}"
        if cell is None or isinstance(cell, str):
            return cell or ""
        return format(cell * self.unit, self.style or "")


class Table(NamedTuple):
    """Rows of cells by their columns' keys."""

    title: str
    columns: list[Column]
    rows: list[dict[str, Cell]]
    csv_rows: list[dict[str, Cell]] | None = None
    """The same numbers for CSV, if it lays them out in another way."""
    note: str = ""
    """Sentences on what the columns mean."""
    keys: int = 1
    """How many of the first columns name a row."""

    @property
    def explanation(self) -> str:
        """What a caption says after the title."""
        cells = (row.get(column.key) for row in self.rows for column in self.columns)
        has_interval = any(isinstance(cell, Estimate) and cell.low is not None for cell in cells)
        return f"{_INTERVALS * has_interval} {self.note}".strip()

    def texts(self) -> list[list[str]]:
        """The cells for a reader."""
        return [[column.text(row.get(column.key)) for column in self.columns] for row in self.rows]

    def blocks(self, room: int) -> list["Table"]:
        """Tables that are at most so many digits wide. Each repeats the columns that name a row."""
        by_column = zip(self.columns, *self.texts(), strict=True)
        widths = [_digits(column, cells) for column, *cells in by_column]
        blocks, left = [], 0
        for column, width in zip(self.columns[self.keys :], widths[self.keys :], strict=True):
            if width > left:
                blocks.append(self._replace(columns=self.columns[: self.keys]))
                left = room - sum(widths[: self.keys])
            blocks[-1].columns.append(column)
            left -= width
        return blocks[:1] + [block._without_blank_rows() for block in blocks[1:]]

    def _without_blank_rows(self) -> "Table":
        rows = zip(self.rows, self.texts(), strict=True)
        return self._replace(rows=[row for row, cells in rows if any(cells[self.keys :])])


def _digits(column: Column, cells: Sequence[str]) -> int:
    """A column's width with its padding. Headings and texts wrap, and numbers do not."""
    longest = max(map(len, cells))
    if not column.style:
        longest = min(max(longest, _NARROWEST_TEXT), _WIDEST_TEXT)
    return _PADDING + max(longest, *map(len, column.heading.split()))


def as_csv(tables: Sequence[Table]) -> str:
    """One sheet, in which the first column names each row's table."""
    rows = [_csv_row(table, row) for table in tables for row in table.csv_rows or table.rows]
    keys = dict.fromkeys([_CSV_MARK, *(key for row in rows for key in row)])
    text = io.StringIO()
    writer = csv.DictWriter(text, list(keys), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def as_markdown(tables: Sequence[Table]) -> str:
    """A heading, a pipe table and an explanation for each."""
    parts = [_MARKDOWN_MARK]
    for table in tables:
        pipes = tabulate.tabulate(
            [list(map(_markdown, row)) for row in table.texts()],
            [_markdown(column.heading) for column in table.columns],
            "pipe",
            colalign=["right" if column.style else "left" for column in table.columns],
            disable_numparse=True,
        )
        parts += [f"### {_markdown(table.title)}", pipes, _markdown(table.explanation)]
    return "\n\n".join(filter(None, parts)) + "\n"


def as_latex(tables: Sequence[Table]) -> str:
    """Floating tables in the style of booktabs, each with a caption and a label of its own."""
    floats: list[str] = []
    uses: Counter[str] = Counter()
    for table in tables:
        uses[label := slug(table.title)] += 1
        label += f"--{uses[label]}" * (uses[label] > 1)
        columns = [
            latex.TextColumn(one_line(one.heading), list(map(one_line, cells)), bool(one.style))
            for one, *cells in zip(table.columns, *table.texts(), strict=True)
        ]
        title, note = one_line(table.title), one_line(table.explanation)
        floats += latex.floats(columns, table.keys, title, note, label)
    for n in range(_FLOATS_AT_ONCE, len(floats), _FLOATS_AT_ONCE):
        floats[n] = f"\\clearpage\n{floats[n]}"
    return "\n".join([rf"{_LATEX_MARK}; needs \usepackage{{booktabs}}", *floats]) + "\n"


class TableFormat(NamedTuple):
    """A way to write tables."""

    name: str
    media_type: str
    write: Callable[[Sequence[Table]], str]


TABLE_FORMATS: Final = {
    ".csv": TableFormat("CSV", "text/csv", as_csv),
    ".md": TableFormat("Markdown", "text/markdown", as_markdown),
    ".tex": TableFormat("LaTeX", "application/x-tex", as_latex),
}


def csv_text(text: str) -> str:
    """A text that a spreadsheet shows in one cell, and does not run."""
    return defused(one_line(text))


def _csv_row(table: Table, row: dict[str, Cell]) -> dict[str, Cell]:
    flat: dict[str, Cell] = {}
    for key, cell in ({_CSV_MARK: table.title} | row).items():
        if isinstance(cell, Estimate):
            flat |= {key: cell.mean, f"{key}_low": cell.low, f"{key}_high": cell.high}
        else:
            flat[key] = csv_text(cell) if isinstance(cell, str) else cell
    return flat


def _markdown(text: str) -> str:
    # Bare addresses would become links, so their colon, @ or first dot is escaped too.
    marked = re.sub(r"[\\`*_\[\]|~$#@]|:(?=\S)|(?<=www)\.", r"\\\g<0>", one_line(text))
    return html.escape(marked, quote=False)
