"""Local time: days and clock times, changes of the clock, and times that are labelled UTC."""

import bisect
import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from typing import NamedTuple, Self
from zoneinfo import ZoneInfo

from ridebench.common.errors import InputError
from ridebench.common.tabular.parse import Notation, Offsets, ValueKind, is_labelled_utc, read_typed
from ridebench.common.tabular.read import FileColumn, FileTable
from ridebench.instance.travel import DAY_S

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
EPOCH = date(1970, 1, 1)
_LAST_DAY = (date(2100, 1, 1) - EPOCH).days

_NIGHT = (4, 5)
# Nearer to Greenwich, one quiet hour would be compared with another.
_LEAST_SHIFT = timedelta(hours=4)
# In an extract of some hours, the others are empty whether the city sleeps or not.
_FEWEST_HOURS_OF_A_DAY = 18
# A shorter extract has no daytime to compare the night with.
_FEWEST_HOURS_IF_BUSY, _FEWEST_HOURS_IF_QUIET = 10, 6
# Shares of the mean hour's trips.
_BUSY, _AWAKE, _ASLEEP, _QUIET = 0.7, 0.5, 0.4, 1 / 3
_FEWEST_TRIPS_AN_HOUR = 12
_LEAST_RATIO, _LEAST_DEVIATIONS = 1.5, 2.5
# New Year's Day has 0.87 times as many trips five hours after its night as in it.
_ALIKE = 0.8
_VERBS = {"convert": "converted to local time", "ignore": "read as local times"}


def to_date(day: int) -> date:
    """The date of a day counted from 1970."""
    return EPOCH + timedelta(day)


def clock_text(second: int) -> str:
    """A second of the day as hours and minutes."""
    return f"{second // 3600:02}:{second % 3600 // 60:02}"


@dataclass(frozen=True)
class ClockChange:
    """A jump of the clock, in local seconds since 1970."""

    before: int
    """What the clock shows as it is changed."""
    after: int
    """What it is changed to."""


@functools.cache
def clock_changes(timezone: str | None, dates: tuple[date, date]) -> Sequence[ClockChange]:
    """The changes that a trip which starts within `dates` can meet, in order."""
    if timezone is None:
        return []
    zone = ZoneInfo(timezone)

    def offset(moment: int) -> int:
        shift = datetime.fromtimestamp(moment, zone).utcoffset()
        return int(shift.total_seconds()) if shift else 0

    first, last = ((day - EPOCH).days for day in dates)
    changes = []
    for day in range(max(first - 1, 1), min(last + 3, _LAST_DAY)):
        start = day * DAY_S
        old, new = offset(start), offset(start + DAY_S)
        if old != new:
            moment = start + bisect.bisect(
                range(start, start + DAY_S), False, key=lambda moment: offset(moment) == new
            )
            changes.append(ClockChange(moment + old, moment + new))
    return changes


def clock_correction(changes: Sequence[ClockChange], start: str, end: str) -> str:
    """SQL for the seconds to add to `end - start`, two local times, to get the time that passed.

    A time in the repeated hour is read so that the trip is as short as it can be. A time in the
    skipped hour comes from a clock not yet changed, and needs no correction.
    """
    if not changes:
        return "0"
    if len(changes) > 1:
        # A binary search, so that many years cost each row only a few comparisons.
        half = len(changes) // 2
        earlier, later = (
            clock_correction(part, start, end) for part in (changes[:half], changes[half:])
        )
        return f"CASE WHEN {start} < {changes[half - 1].before} THEN {earlier} ELSE {later} END"
    before, after = changes[0].before, changes[0].after
    crosses = f"{start} < {min(before, after)} AND {end} >= {max(before, after)}"
    if after < before:
        crosses += f" OR {end} >= {after} AND {end} < {start} AND {start} < {before}"
    return f"CASE WHEN {crosses} THEN {before - after} ELSE 0 END"


def settle_utc_label(
    table: FileTable, column: FileColumn, notation: Notation
) -> tuple[Offsets, list[str]]:
    """How to read the label on a column of times, and a note unless the usual way is proved.

    Some copies of a city's trips put the label on local times, so both readings are tried.
    """
    usual = notation.offsets
    if not notation.timezone or not is_labelled_utc(table, column):
        return usual, []
    written, converted = (
        _Hours.of(table, column, replace(notation, offsets=way)) for way in ("ignore", "convert")
    )
    if written == converted:
        return usual, []
    shift = ZoneInfo(notation.timezone).utcoffset(datetime(2020, 1, 1)) or timedelta()
    is_far = abs(shift) >= _LEAST_SHIFT
    found = _proved(written, converted) if is_far else None
    if found is None and is_far and usual == "convert":
        raise InputError(
            f"{table.path}: the times in '{column.name}' are labelled UTC, but some copies put "
            "that label on local times, and this file's hours cannot show which they are. If they "
            "are local, as in BigQuery's and Kaggle's copies, use --set reading.offsets=ignore. "
            "If they are in UTC, use --set reading.offsets=convert."
        )
    way, reason = found or (usual, "though its hours cannot show whether that is right")
    if found and way == usual:
        return usual, []
    return way, [
        f"The times of {table.path.name} are labelled UTC and were {_VERBS[way]}, {reason}. "
        "reading.offsets decides otherwise."
    ]


class _Hours(NamedTuple):
    """A file's times under one reading of their label."""

    trips: dict[int, int]
    """By hour of the day, for the hours that have any."""
    spans_whole_dates: bool

    @classmethod
    def of(cls, table: FileTable, column: FileColumn, notation: Notation) -> Self:
        times = read_typed(table, {"at_time": (column, ValueKind.TIME)}, notation)
        hours = table.workspace.rows(
            f"""SELECT hour(at_time), count(*), min(at_time), max(at_time) FROM ({times.sql})
            WHERE at_time IS NOT NULL GROUP BY 1 ORDER BY 3"""
        )
        is_whole = bool(hours) and (hours[0][0], max(hours, key=lambda row: row[3])[0]) == (0, 23)
        return cls({hour: count for hour, count, *_ in hours}, is_whole)

    @property
    def night(self) -> list[int]:
        return [self.trips.get(hour, 0) for hour in _NIGHT]

    @property
    def mean(self) -> float:
        return sum(self.trips.values()) / len(self.trips)

    @property
    def has_all_day(self) -> bool:
        """Whether few trips at night show a quiet night, and not the edge of an extract."""
        is_thin = self.mean < _FEWEST_TRIPS_AN_HOUR
        return len(self.trips) >= _FEWEST_HOURS_OF_A_DAY and (is_thin or all(self.night))


def _proved(written: _Hours, converted: _Hours) -> tuple[Offsets, str] | None:
    """The reading that some evidence speaks for and none against, and the reason."""
    found: dict[Offsets, str] = {}
    pairs: dict[Offsets, tuple[_Hours, _Hours]] = {
        "ignore": (written, converted),
        "convert": (converted, written),
    }
    for way, (one, other) in pairs.items():
        overrules_label = way == "ignore"
        if _sleeps_more(one, other) or _sleeps_in_extract(one, other, overrules_label):
            found[way] = "as only then can the city be quiet from 04:00 to 06:00"
        elif _spans_dates(one, other, overrules_label):
            found[way] = "as only then do they span whole dates"
    return found.popitem() if len(found) == 1 else None


def _sleeps_more(one: _Hours, other: _Hours) -> bool:
    """Whether the night is quiet by `one`, and by the `other` would be far busier."""
    quiet, busy = sum(one.night), sum(other.night)
    return (
        one.has_all_day
        # New Year's night is a busy one, so whole dates are given up only for a true night.
        and (not other.spans_whole_dates or quiet <= _ASLEEP * len(_NIGHT) * one.mean)
        and busy >= max(_LEAST_RATIO * quiet, _AWAKE * len(_NIGHT) * one.mean)
        and busy - quiet >= _LEAST_DEVIATIONS * (busy + quiet) ** 0.5
    )


def _sleeps_in_extract(one: _Hours, other: _Hours, overrules_label: bool) -> bool:
    """Whether some hours of a day have a quiet night by `one`, or a busy one by the `other`."""
    hours, mean = len(one.trips), one.mean
    if one.has_all_day or mean < _FEWEST_TRIPS_AN_HOUR:
        return False
    # A quiet night alone overrules no label, as it could be a weekday's midnight.
    is_quiet = not overrules_label and all(0 < trips < _QUIET * mean for trips in one.night)
    is_busy = all(trips >= _BUSY * mean for trips in other.night)
    return (is_quiet and hours >= _FEWEST_HOURS_IF_QUIET) or (
        is_busy and hours >= _FEWEST_HOURS_IF_BUSY
    )


def _spans_dates(one: _Hours, other: _Hours, overrules_label: bool) -> bool:
    """Whether only `one` spans whole dates, and its night is not much busier than the `other`'s."""
    least = _ALIKE * sum(one.night)
    if overrules_label:
        # Exports are cut at midnight in UTC too, and then the other night is asleep.
        awake = _AWAKE * len(_NIGHT) * max(one.mean, _FEWEST_TRIPS_AN_HOUR)
        least = max(least, awake + awake**0.5)
    return one.spans_whole_dates and not other.spans_whole_dates and sum(other.night) >= least
