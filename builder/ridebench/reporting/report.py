"""Writing a report."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ridebench.common.errors import InputError
from ridebench.common.output import replace_file
from ridebench.common.text_table import text_table
from ridebench.instance.instance import InstanceLike
from ridebench.reporting.leaderboard import Leaderboard
from ridebench.reporting.page import PAGE_MARK, Contents, gather, render_page
from ridebench.reporting.tables import TABLE_FORMATS, leaderboard_data, leaderboard_table, one_line

_PAGE_SUFFIXES = (".html", ".htm")
_PRINTED = ("rank", "policy", "share", "failed", "confinement")


class Report:
    """A report that was written to `path`. Printing it shows the ranks."""

    def __init__(self, path: Path, contents: Contents) -> None:
        self.path = path
        self._contents = contents

    def __fspath__(self) -> str:
        return str(self.path)

    def __repr__(self) -> str:
        boards = [_ranks(section.board) for section in self._contents.sections]
        return "\n\n".join([*boards, f"Wrote {self.path}"])

    @property
    def results(self) -> dict[str, Any]:
        """The leaderboards as plain data, with what was checked."""
        return {
            "out": str(self.path),
            "leaderboards": [
                leaderboard_data(section.board) | {"checked": section.checked}
                for section in self._contents.sections
            ],
            "instances": [instance.id for instance in self._contents.instances],
        }


def report(
    sources: InstanceLike | Iterable[InstanceLike],
    out: str | os.PathLike[str],
    *,
    overwrite: bool = False,
) -> Report:
    """Report on runs, scored submissions and instances, given as folders or published ids.

    An `out` that ends in .html gets one page that needs no network; one that ends in .csv, .md or
    .tex gets the tables alone. Sources that met different episodes of one task, or were scored
    under different limits, are refused.
    """
    suffix = Path(out).suffix.lower()
    if suffix not in (*_PAGE_SUFFIXES, *TABLE_FORMATS):
        raise InputError(
            f"The name {out} does not say what to write. End it in .html for the page, or in "
            f"{', '.join(TABLE_FORMATS)} for the tables alone."
        )
    form = TABLE_FORMATS.get(suffix)
    mark = form.mark if form else PAGE_MARK
    _check_file(out, mark, overwrite)
    if isinstance(sources, str) or not isinstance(sources, Iterable):
        sources = [sources]
    contents = gather(sources)
    text = form.write(contents.tables()) if form else render_page(contents)
    path = _check_file(out, mark, overwrite)
    replace_file(path, text.encode())
    return Report(path, contents)


def _ranks(board: Leaderboard) -> str:
    table = leaderboard_table(board)
    table = table._replace(columns=[column for column in table.columns if column.key in _PRINTED])
    rows = [[column.heading.lower() for column in table.columns], *table.texts()]
    cells = [[one_line(text).replace("±", "+/-") for text in row] for row in rows]
    return f"{one_line(table.title)}\n{text_table(cells, left=2)}"


def _check_file(out: str | os.PathLike[str], mark: str, overwrite: bool) -> Path:
    """Refuse `out` unless it is new, or starts with `mark` and the user gave it up."""
    path = Path(out).expanduser().resolve()
    existing = next(part for part in (path, *path.parents) if part.exists())
    if existing != path:
        if not existing.is_dir():
            raise InputError(f"{existing} is a file, so it cannot hold {out}. Name another place.")
        return path
    if not path.is_file() or not _is_empty_or_marked(path, mark.encode()):
        raise InputError(
            f"{out} exists and is no ridebench report, so it is never overwritten. Name a new file."
        )
    if not overwrite and path.stat().st_size:
        raise InputError(
            f"{out} already holds a report. Name another file, or replace it with --overwrite "
            "(in Python, overwrite=True)."
        )
    return path


def _is_empty_or_marked(path: Path, mark: bytes) -> bool:
    with path.open("rb") as file:
        return file.read(len(mark)) in (b"", mark)
