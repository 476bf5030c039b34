"""Whether times that are labelled UTC are so, judged by the hours at which the city sleeps."""

from dataclasses import replace
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from ridebench.common.tabular.notation import Notation, Offsets
from ridebench.common.tabular.table import Column, Table
from ridebench.common.tabular.times import is_labelled_utc
from ridebench.common.tabular.typed import Kind, read_typed

_NIGHT = (4, 5)
# Nearer to Greenwich, one quiet hour would be compared with another.
_LEAST_SHIFT = timedelta(hours=4)
# In an extract of some hours, the others are empty whether the city sleeps or not.
_FEWEST_HOURS = 18
_LEAST_RATIO, _LEAST_DEVIATIONS = 1.5, 2.5
_VERBS = {"convert": "converted to local time", "ignore": "read as local times"}


def settle_label(table: Table, column: Column, notation: Notation) -> tuple[Offsets, list[str]]:
    """How to read the label on a column of times, and a note unless the usual way is proved."""
    usual = notation.offsets
    if not notation.timezone or not is_labelled_utc(table, column):
        return usual, []
    labelled, converted = (
        read_typed(table, {"at_time": (column, Kind.TIME)}, replace(notation, offsets=way))
        for way in ("ignore", "convert")
    )
    written, shifted = (_by_hour(table, rows.sql) for rows in (labelled, converted))
    if written == shifted:
        return usual, []
    shift = ZoneInfo(notation.timezone).utcoffset(datetime(2020, 1, 1)) or timedelta()
    found = _proved(written, shifted) if abs(shift) >= _LEAST_SHIFT else None
    if found == usual:
        return usual, []
    reason = (
        "as only then is the city quiet from 04:00 to 06:00"
        if found
        else "though its hours cannot show whether that is right"
    )
    way = found or usual
    return way, [
        f"The times of {table.path.name} are labelled UTC and were {_VERBS[way]}, {reason}. "
        "reading.offsets decides otherwise."
    ]


def _by_hour(table: Table, rows: str) -> dict[int, int]:
    query = f"SELECT hour(at_time), count(*) FROM ({rows}) WHERE at_time IS NOT NULL GROUP BY 1"
    return dict(table.workspace.rows(query))


def _proved(written: dict[int, int], shifted: dict[int, int]) -> Offsets | None:
    """The way by which the night is quiet, if by the other it would be as busy as a day."""
    nights: dict[Offsets, int] = {
        "ignore": sum(written.get(hour, 0) for hour in _NIGHT),
        "convert": sum(shifted.get(hour, 0) for hour in _NIGHT),
    }
    quiet, busy = sorted(nights.values())
    mean = sum(written.values()) * len(_NIGHT) / 24
    is_clear = (
        len(written) >= _FEWEST_HOURS
        and busy >= max(_LEAST_RATIO * quiet, mean / 2)
        and busy - quiet >= _LEAST_DEVIATIONS * (busy + quiet) ** 0.5
    )
    return min(nights, key=nights.__getitem__) if is_clear else None
