"""A table of text and numbers, and its forms as CSV, Markdown and LaTeX."""

import csv
import html
import io
import re
from collections.abc import Callable, Sequence
from typing import Final, NamedTuple

import tabulate

from ridebench.instance.export import defused
from ridebench.scoring.statistics import Estimate

Cell = str | float | Estimate | None
_CSV_MARK = "ridebench_table"
_MARKDOWN_MARK = "<!-- ridebench report -->"
_LATEX_MARK = "% ridebench report"
_ROWS_A_FLOAT = 40
# tabulate's booktabs, less its escaping. That leaves | and a row's leading [ or * to be misread,
# and would undo the math that sets a minus sign.
_ROW = tabulate.DataRow("", "&", r"\\")
_BOOKTABS = tabulate._table_formats["latex_booktabs"]._replace(headerrow=_ROW, datarow=_ROW)  # type: ignore[attr-defined]
_LATEX = str.maketrans(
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
        "±": r"$\pm$",
    }
)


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

    def texts(self) -> list[list[str]]:
        """The cells for a reader."""
        return [[column.text(row.get(column.key)) for column in self.columns] for row in self.rows]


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
    """A heading and a pipe table for each."""
    parts = [f"### {_markdown(t.title)}\n\n{_tabulated(t, 'pipe', _markdown)}" for t in tables]
    return "\n\n".join([_MARKDOWN_MARK, *parts]) + "\n"


def as_latex(tables: Sequence[Table]) -> str:
    """A floating table for each, in the style of booktabs, or several if it is over a page."""
    lines = [rf"{_LATEX_MARK}; needs \usepackage{{booktabs}}"]
    for table in tables:
        for start in range(0, len(table.rows), _ROWS_A_FLOAT):
            part = table._replace(rows=table.rows[start : start + _ROWS_A_FLOAT])
            title = _latex(table.title) + " (continued)" * bool(start)
            lines += [r"\begin{table}", r"\centering\small", rf"\caption{{{title}}}"]
            lines += [_tabulated(part, _BOOKTABS, _latex), r"\end{table}"]
    return "\n".join(lines) + "\n"


def _tabulated(table: Table, form: str | tabulate.TableFormat, escape: Callable[[str], str]) -> str:
    return tabulate.tabulate(
        [[escape(text) for text in row] for row in table.texts()],
        [escape(column.heading) for column in table.columns],
        form,
        colalign=["right" if column.style else "left" for column in table.columns],
        disable_numparse=True,
    )


class TableFormat(NamedTuple):
    """A way to write tables."""

    name: str
    media_type: str
    mark: str
    """What such a file starts with."""
    write: Callable[[Sequence[Table]], str]


TABLE_FORMATS: Final = {
    ".csv": TableFormat("CSV", "text/csv", _CSV_MARK, as_csv),
    ".md": TableFormat("Markdown", "text/markdown", _MARKDOWN_MARK, as_markdown),
    ".tex": TableFormat("LaTeX", "application/x-tex", _LATEX_MARK, as_latex),
}


def one_line(text: str) -> str:
    """The text without line breaks, and without what UTF-8 or XML cannot hold."""
    return re.sub("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]", " ", text)


def _csv_row(table: Table, row: dict[str, Cell]) -> dict[str, Cell]:
    flat: dict[str, Cell] = {}
    for key, cell in ({_CSV_MARK: table.title} | row).items():
        if isinstance(cell, Estimate):
            flat |= {key: cell.mean, f"{key}_low": cell.low, f"{key}_high": cell.high}
        else:
            flat[key] = defused(one_line(cell)) if isinstance(cell, str) else cell
    return flat


def _markdown(text: str) -> str:
    # Bare addresses would become links, so their colon, @ or first dot is escaped too.
    marked = re.sub(r"[\\`*_\[\]|~$#@]|:(?=\S)|(?<=www)\.", r"\\\g<0>", one_line(text))
    return html.escape(marked, quote=False)


def _latex(text: str) -> str:
    return re.sub(r"^-(?=\d)", "$-$", one_line(text).translate(_LATEX))
