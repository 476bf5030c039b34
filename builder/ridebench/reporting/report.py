"""Writing a report: the page, its figures, or its tables."""

import os
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ridebench.common.errors import InputError, counted
from ridebench.common.output import replace_file
from ridebench.common.report_marks import REPORT_MARKS, is_report
from ridebench.common.text_table import text_table
from ridebench.instance.instance import InstanceLike
from ridebench.reporting.contents import Contents, gather
from ridebench.reporting.hidden_days import Disclosure
from ridebench.reporting.labels import one_line
from ridebench.reporting.leaderboard import Leaderboard
from ridebench.reporting.sweep_tables import sweep_tables
from ridebench.reporting.sweeps import SweepSection
from ridebench.reporting.table_formats import TABLE_FORMATS
from ridebench.reporting.tables import lead_text, leaderboard_data, leaderboard_table
from ridebench.scoring.contest import read_secret

_Path = str | os.PathLike[str]
_PDF = ".pdf"
_PRINTED = ("rank", "policy", "share", "failed", "cause", "simulator", "confinement")
_PRINTED_CELLS = 20


class Report:
    """A report that `ridebench.report` has written.

    Printing it shows each leaderboard's ranks, each sweep's shares and, for a PDF, what is on each
    page. It can stand for its path, as in `open(report)`.

    Attributes:
        path: The absolute path of the file that was written.
    """

    def __init__(self, path: Path, contents: Contents, figures: list[str]) -> None:
        self.path = path
        self._contents = contents
        self._figures = figures

    def __fspath__(self) -> str:
        return str(self.path)

    def __repr__(self) -> str:
        parts = [_ranks(section.board) for section in self._contents.sections]
        parts += [_shares(sweep) for sweep in self._contents.sweeps]
        if self._figures:
            pages = [(str(n), one_line(title)) for n, title in enumerate(self._figures, 1)]
            parts.append(text_table([("page", "figure"), *pages], left=2))
        return "\n\n".join([*parts, f"Wrote {self.path}"])

    @property
    def results(self) -> dict[str, Any]:
        """The report as plain data, which is what `ridebench report --json` prints.

        Returns:
            A dictionary with five keys. `out` is the path. `leaderboards` has an entry for each
            suite and task, with its `title`, its `tasks`, a row for each of its `policies`, the
            reason for having `no_interval` if there is one, and what was `checked`. `sweeps` has
            an entry for each sweep, with its `grid`, the `measures` that are drawn, and its
            `cells`. A cell has its `values`, and for each of its `policies` the `mean`, `low` and
            `high` of each measure. `instances` lists the ids of the instances that have a data
            card. `figures` names the figure on each page of a PDF, and is empty for the other
            forms.
        """
        return {
            "out": str(self.path),
            "leaderboards": [
                leaderboard_data(section.board) | {"checked": section.checked}
                for section in self._contents.sections
            ],
            "sweeps": [sweep.as_data() for sweep in self._contents.sweeps],
            "instances": [instance.id for instance in self._contents.instances],
            "figures": list(self._figures),
        }


def report(
    sources: InstanceLike | Iterable[InstanceLike],
    out: _Path = "report.html",
    *,
    secret_file: _Path | None = None,
    allow: _Path | Iterable[_Path] = (),
    env: str | Iterable[str] = (),
    trust: bool = False,
    overwrite: bool = False,
) -> Report:
    """Write a report on runs, sweeps, scored submissions, boards and instances.

    Policies that met the same episodes share a leaderboard. Their means are recomputed from the
    stored episodes, and the events behind each chart of a day are verified. A sweep gets a figure
    of each measure against each key that it varies, with intervals. The page compares any two
    policies of a task, for which it plays reference policies again if their events are not stored.

    Args:
        sources: One source or several. A source is a folder that `evaluate`, `sweep`, `score`
            or `verify` wrote, or an instance, given as its folder, its published id or an
            `Instance`.
        out: The file to write. Its suffix chooses the form. `.html` gives one page that needs no
            network. `.pdf` gives the figures alone, one on each page. `.csv`, `.md` and `.tex`
            give the tables alone.
        secret_file: The secret of sources that were scored on hidden days. Their entries then play
            the first of those days again, confined and from the current folder, for comparisons,
            day charts and maps. Such a report gives the days away. Without it, no entry is run.
        allow: Further files or folders that an entry may read, if it was scored with them.
        env: The names of environment variables that an entry gets, if it was scored with them.
        trust: Whether an entry that was scored without confinement runs without it again.
        overwrite: Whether to replace an earlier report in `out`. Any other file is never replaced.

    Returns:
        A `Report`, which has the file's `path`, and the numbers as plain data in `results`.

    Raises:
        InputError: If `out` has another suffix, or cannot or may not be written. If a source is
            missing or damaged, or contradicts itself. If two sources met different episodes of one
            task, or were scored under different limits. If a PDF would have no figure. If the
            secret is that of no source, or no entry can be played again with it.
    """
    suffix = Path(out).suffix.lower()
    if suffix not in REPORT_MARKS:
        raise InputError(
            f"The name {out} does not say what to write. End it in .html for the page, in {_PDF} "
            f"for the figures alone, or in {', '.join(TABLE_FORMATS)} for the tables alone."
        )
    _check_file(out, suffix, overwrite)
    if isinstance(sources, str) or not isinstance(sources, Iterable):
        sources = [sources]
    if secret_file is None and (allow or env or trust):
        raise InputError(
            "No entry is run without the secret, so --allow, --env and --trust do nothing. Give "
            "--secret-file too, or leave them out."
        )
    secret = None if secret_file is None else read_secret(secret_file)
    with TemporaryDirectory() as scratch:
        contents = gather(sources, secret and Disclosure(secret, allow, env, trust, Path(scratch)))
        content, figures = _pdf(contents, out) if suffix == _PDF else (_text(contents, suffix), [])
    path = _check_file(out, suffix, overwrite)
    replace_file(path, content)
    return Report(path, contents, figures)


def _text(contents: Contents, suffix: str) -> bytes:
    if form := TABLE_FORMATS.get(suffix):
        return form.write(contents.tables(suffix == ".csv")).encode()
    from ridebench.reporting.page import render_page  # Tables do not wait for matplotlib.

    return f"{REPORT_MARKS[suffix]}\n{render_page(contents)}\n".encode()


def _pdf(contents: Contents, out: _Path) -> tuple[bytes, list[str]]:
    """The file, and the title of each page."""
    from ridebench.reporting.drawing import as_pdf
    from ridebench.reporting.figures import all_figures

    found = list(all_figures(contents))
    if not found:
        raise InputError(
            f"{out} would be empty: the sources have one policy, and their instance has moved. "
            "Name the instance's folder too."
        )
    # The mark is a comment after everything that is found by its offset.
    body, _, end = as_pdf(chart for _, chart in found).rpartition(b"startxref")
    titles = [f"{subject}: {chart.title}" for subject, chart in found]
    return body + REPORT_MARKS[_PDF].encode() + end, titles


def _ranks(board: Leaderboard) -> str:
    table = leaderboard_table(board)
    table = table._replace(columns=[column for column in table.columns if column.key in _PRINTED])
    headings = [column.heading.lower() for column in table.columns]
    names = [column.key for column in table.columns].index("policy")
    ranks = _printed(table.title, [headings, *table.texts()], names + 1)
    return f"{ranks}\n{_plain(lead_text(board))}".rstrip()


def _shares(sweep: SweepSection) -> str:
    table = sweep_tables(sweep)[0]
    rows = [[column.heading for column in table.columns], *table.texts()[:_PRINTED_CELLS]]
    title = f"{sweep.title}, {sweep.cells[0].conditions.episodes_text}: share (%)"
    more = len(sweep.cells[_PRINTED_CELLS:])
    return _printed(title, rows, 0) + f"\n... and {counted(more, 'more cell')}" * bool(more)


def _printed(title: str, rows: list[list[str]], left: int) -> str:
    cells = [list(map(_plain, row)) for row in rows]
    return f"{one_line(title)}\n{text_table(cells, left=left)}"


def _plain(text: str) -> str:
    return one_line(text).replace("±", "+/-")


def _check_file(out: _Path, suffix: str, overwrite: bool) -> Path:
    """Refuse `out` unless it is new, or is a report that the user gave up."""
    path = Path(out).expanduser().resolve()
    existing = next(part for part in (path, *path.parents) if part.exists())
    if existing != path:
        if not existing.is_dir():
            raise InputError(f"{existing} is a file, so it cannot hold {out}. Name another place.")
        return path
    if not path.is_file() or (path.stat().st_size and not is_report(path, suffix)):
        raise InputError(
            f"{out} exists and is no ridebench report, so it is never overwritten. Name a new file."
        )
    if not overwrite and path.stat().st_size:
        raise InputError(
            f"{out} already holds a report. Name another file, or replace it with --overwrite "
            "(in Python, overwrite=True)."
        )
    return path
