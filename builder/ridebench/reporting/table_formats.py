"""Tables as CSV, Markdown and LaTeX. In each, a name stays plain text."""

import csv
import html
import io
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Final, NamedTuple

from ridebench.common.csv_text import defused
from ridebench.reporting.tables import Cell, Table
from ridebench.scoring.statistics import Estimate

_CSV_MARK = "ridebench_table"
_MARKDOWN_MARK = "<!-- ridebench report -->"
_LATEX_MARK = "% ridebench report"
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


def as_csv(tables: Sequence[Table]) -> str:
    """One sheet, in which the first column names each row's table."""
    rows = [_csv_row(table, row) for table in tables for row in table.rows]
    keys = dict.fromkeys([_CSV_MARK, *(key for row in rows for key in row)])
    text = io.StringIO()
    writer = csv.DictWriter(text, list(keys), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def as_markdown(tables: Sequence[Table]) -> str:
    """A heading and a pipe table for each."""
    lines = [_MARKDOWN_MARK]
    for table in tables:
        rule = ["---:" if column.style else ":---" for column in table.columns]
        head, *body = ([_markdown(text) for text in row] for row in _with_headings(table))
        lines += ["", f"### {_markdown(table.title)}", ""]
        lines += [f"| {' | '.join(row)} |" for row in (head, rule, *body)]
    return "\n".join(lines) + "\n"


def as_latex(tables: Sequence[Table]) -> str:
    """A floating table for each, in the style of booktabs."""
    lines = [rf"{_LATEX_MARK}; needs \usepackage{{booktabs}}"]
    for table in tables:
        alignment = "".join("r" if column.style else "l" for column in table.columns)
        head, *body = (" & ".join(map(_latex, row)) + r" \\" for row in _with_headings(table))
        lines += [r"\begin{table}", r"\centering\small", rf"\caption{{{_latex(table.title)}}}"]
        lines += [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", head, r"\midrule", *body]
        lines += [r"\bottomrule", r"\end{tabular}", r"\end{table}"]
    return "\n".join(lines) + "\n"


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


def _with_headings(table: Table) -> Iterable[list[str]]:
    return [[column.heading for column in table.columns], *table.texts()]


def _markdown(text: str) -> str:
    # Bare addresses would become links, so their colon, @ or first dot is escaped too.
    marked = re.sub(r"[\\`*_\[\]|~$#@]|:(?=\S)|(?<=www)\.", r"\\\g<0>", one_line(text))
    return html.escape(marked, quote=False)


def _latex(text: str) -> str:
    return re.sub(r"^-(?=\d)", "$-$", one_line(text).translate(_LATEX))
