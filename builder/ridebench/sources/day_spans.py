"""The part of each day that a file's rows span."""

from collections.abc import Collection, Iterator, Mapping
from datetime import timedelta
from pathlib import Path
from typing import NamedTuple

from ridebench.common.progress import log
from ridebench.common.tabular.workspace import Workspace
from ridebench.sources.clock import EPOCH

# With this many rows, hours are not empty by chance.
_DENSE_ROWS = 200
_LATEST_START_S, _EARLIEST_END_S = 8 * 3600, 20 * 3600


class Span(NamedTuple):
    """A file's rows of one day, by their seconds of the day."""

    rows: int
    first: int
    last: int


Spans = Mapping[int, Span]


def day_spans(workspace: Workspace, rows: str) -> Spans:
    """The span of each day among staged rows."""
    found = workspace.rows(
        f"""SELECT day, count(*), min(second), max(second) FROM {rows}
        WHERE day IS NOT NULL GROUP BY day"""
    )
    return {day: Span(*values) for day, *values in found}


def partial_day_notes(files: Mapping[Path, Spans], chosen: Collection[int]) -> Iterator[str]:
    """Warn if the files begin or end within a day, as an export with a row limit does."""
    for day in sorted({min(chosen), max(chosen)} if chosen else ()):
        parts = [spans[day] for spans in files.values() if day in spans]
        if sum(part.rows for part in parts) < _DENSE_ROWS:
            continue
        first, last = min(part.first for part in parts), max(part.last for part in parts)
        if first > _LATEST_START_S or last < _EARLIEST_END_S:
            note = (
                f"The trips of {_date(day)} run only from {_clock(first)} to {_clock(last)}, but "
                "it counts as a whole day."
            )
            log.warning("%s If its file is cut short, leave the day out with `dates`.", note)
            yield note


def _date(day: int) -> str:
    return str(EPOCH + timedelta(day))


def _clock(second: int) -> str:
    return f"{second // 3600:02}:{second % 3600 // 60:02}"
