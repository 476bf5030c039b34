"""A report's tables, and their forms as Markdown, LaTeX and CSV."""

import csv
import html
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Final, NamedTuple

from ridebench.common.errors import counted
from ridebench.instance.export import defused
from ridebench.instance.manifest import Holdout, Manifest
from ridebench.reporting.leaderboard import Leaderboard, Standing
from ridebench.scoring.statistics import Estimate, estimate

Cell = str | float | Estimate | None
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

    def texts(self) -> list[list[str]]:
        """The cells for a reader."""
        return [[column.text(row.get(column.key)) for column in self.columns] for row in self.rows]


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


_MEASURES = [
    Column("reward", "Reward", ",.0f"),
    Column("daily_reward", "Reward a day", ",.0f"),
    Column("served", "Served", ",.0f"),
    Column("mean_wait_s", "Wait (s)", ",.0f"),
    Column("empty_km", "Empty (km)", ",.0f"),
]
_SHOWN_IF_ANY = [
    Column("to_bound", "To bound (points)", ".2f", 100),
    Column("failed", "Failed", ",d"),
    Column("confinement", "Confinement"),
    Column("tied_with", "Tied with"),
    Column("transfer", "Trained on"),
]


def leaderboard_table(board: Leaderboard) -> Table:
    """A row for each policy."""
    rows = [_row(standing, board) for standing in board.standings]
    columns = [
        Column("rank", "Rank", "d"),
        Column("policy", "Policy"),
        Column("share", "Share (%)", ".2f", 100),
    ]
    if len(rows) > 1:
        columns.append(Column("difference", f"vs {board.baseline} (points)", "+.2f", 100))
    if not board.is_suite:
        has_days = any(row["daily_reward"] != row["reward"] for row in rows)
        hidden = "reward" if has_days else "daily_reward"
        columns += [column for column in _MEASURES if column.key != hidden]
    columns += [column for column in _SHOWN_IF_ANY if any(row.get(column.key) for row in rows)]
    return Table(_title(board), columns, rows)


def leaderboard_data(board: Leaderboard) -> dict[str, Any]:
    """What --json says of a leaderboard."""
    policies = [
        {key: _plain(cell) for key, cell in _row(standing, board).items()}
        | {"tied_with": standing.tied_with}
        for standing in board.standings
    ]
    tasks = [conditions._asdict() for conditions in board.field.tasks]
    return {
        "title": board.title,
        "tasks": tasks,
        "no_interval": board.no_interval,
        "policies": policies,
    }


def _title(board: Leaderboard) -> str:
    title = board.title
    if not board.is_suite:
        title += f", {board.field.tasks[0].episodes_text}"
        days = {row.real_day for row in board.standings[0].entries[0].rows}
        title += f" of {len(days)} real days" if len(days) > 1 else ""
    return f"{title} (no intervals: {board.no_interval})" if board.no_interval else title


def _row(standing: Standing, board: Leaderboard) -> dict[str, Cell]:
    transfers = dict.fromkeys(entry.transfer for entry in standing.entries if entry.transfer)
    row: dict[str, Cell] = {
        "rank": standing.rank,
        "policy": standing.policy,
        "share": standing.share,
        "baseline": board.baseline,
        "difference": standing.difference or Estimate(mean=None),
    }
    if not board.is_suite:
        (entry,) = standing.entries
        row |= {column.key: estimate(entry.values(column.key)).mean for column in _MEASURES}
        row["to_bound"] = None if entry.bound is None else entry.bound - (standing.share.mean or 0)
    return row | {
        "failed": standing.failed,
        "confinement": str(standing.entries[0].confinement or ""),
        "tied_with": ", ".join(standing.tied_with),
        "transfer": "; ".join(transfers),
    }


def _plain(cell: Cell) -> object:
    return cell.model_dump() if isinstance(cell, Estimate) else cell


def card_tables(manifest: Manifest) -> list[Table]:
    """Sources, cleaning, and the fit on held-out days, as far as the manifest has them."""
    tables = [_sources(manifest), _cleaning(manifest)]
    if holdout := manifest.fit.holdout:
        tables += _fit(manifest.id, holdout)
    return [table for table in tables if table.rows]


def _sources(manifest: Manifest) -> Table:
    columns = [
        Column("file", "File"),
        Column("role", "Role"),
        Column("layout", "Layout"),
        Column("rows", "Rows", ",d"),
        Column("sha256_start", "SHA-256 begins"),
    ]
    rows: list[dict[str, Cell]] = [
        {"file": source.name}
        | source.model_dump(include={"role", "layout", "rows"})
        | {"sha256_start": source.sha256[:12]}
        for source in manifest.sources
    ]
    return Table(f"Sources of {manifest.id}", columns, rows)


def _cleaning(manifest: Manifest) -> Table:
    cleaning = manifest.cleaning
    outcomes = {
        "kept": {"": cleaning.kept},
        "dropped": cleaning.dropped,
        "kept after repair": cleaning.repaired,
    }
    columns = [
        Column("outcome", "Outcome"),
        Column("reason", "Reason"),
        Column("rows", "Rows", ",d"),
        Column("share_of_rows", "Share (%)", ".2f", 100),
    ]
    rows: list[dict[str, Cell]] = [
        {"outcome": outcome, "reason": reason, "rows": n, "share_of_rows": n / cleaning.rows}
        for outcome, counts in outcomes.items()
        for reason, n in counts.items()
        if n and cleaning.rows
    ]
    return Table(f"Cleaning of {manifest.id}", columns, rows)


def _fit(instance: str, holdout: Holdout) -> Iterator[Table]:
    days = f"{counted(holdout.days, 'held-out day')} of {instance}"
    errors = {"travel time": holdout.travel_time, "fare": holdout.fare}
    yield Table(
        f"Errors on {days}",
        [
            Column("prediction", "Prediction"),
            Column("trips", "Trips", ",d"),
            Column("median_abs_error", "Median error (%)", ".1f", 100),
            Column("bias", "Bias (%)", "+.1f", 100),
        ],
        [{"prediction": name} | error.model_dump() for name, error in errors.items() if error],
    )
    yield Table(
        f"Total variation distances from {days}",
        [
            Column("distribution", "Distribution"),
            Column("model", "To the model", ".3f"),
            Column("noise", "To other real trips", ".3f"),
        ],
        [{"distribution": name} | pair.model_dump() for name, pair in holdout.distances.items()],
    )


def paired_tables(boards: list[Leaderboard]) -> list[Table]:
    """A table for each group of settings, with differences to the leader of the first."""
    groups: dict[object, list[Leaderboard]] = {}
    for board in boards:
        if not board.is_suite:
            (task,), (entry,) = board.field.tasks, board.standings[0].entries
            days = tuple(entry.values("requests")), tuple(entry.values("offered"))
            groups.setdefault((task.instance, task.split, task.secret_sha256, days), []).append(
                board
            )
    return [_table(group) for group in groups.values() if len(group) > 1]


def _table(boards: list[Leaderboard]) -> Table:
    first, leader = boards[0].field.tasks[0], boards[0].standings[0]
    shares = leader.entries[0].shares
    rows: list[dict[str, Cell]] = [
        {
            "setting": board.field.tasks[0].setting,
            "policy": standing.policy,
            "share": standing.share,
            "baseline": f"{leader.policy} on {first.setting}",
            "difference": Estimate(mean=None)
            if standing is leader
            else estimate(*standing.entries[0].shares.less(shares)),
        }
        for board in boards
        for standing in board.standings
    ]
    columns = [
        Column("setting", "Setting"),
        Column("policy", "Policy"),
        Column("share", "Share (%)", ".2f", 100),
        Column("difference", f"vs {leader.policy} on {first.setting} (points)", "+.2f", 100),
    ]
    return Table(f"{first.instance}, settings on the same {first.episodes_text}", columns, rows)
