"""Correcting durations for daylight saving, without converting every time to UTC."""

import bisect
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from zoneinfo import ZoneInfo

DAY_S = 86_400
EPOCH = date(1970, 1, 1)
_LAST_DAY = (date(2100, 1, 1) - EPOCH).days


@dataclass(frozen=True)
class ClockChange:
    """A jump of the clock, in local seconds since 1970."""

    before: int
    """What the clock shows as it is changed."""
    after: int
    """What it is changed to."""


def clock_text(second: int) -> str:
    """A second of the day as hours and minutes."""
    return f"{second // 3600:02}:{second % 3600 // 60:02}"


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


def correction(changes: Sequence[ClockChange], start: str, end: str) -> str:
    """SQL for the seconds to add to `end - start`, two local times, to get the time that passed.

    A time in the repeated hour is read so that the trip is as short as it can be. A time in the
    skipped hour comes from a clock not yet changed, and needs no correction.
    """
    if not changes:
        return "0"
    if len(changes) > 1:
        # A binary search, so that many years cost each row only a few comparisons.
        half = len(changes) // 2
        earlier, later = (correction(part, start, end) for part in (changes[:half], changes[half:]))
        return f"CASE WHEN {start} < {changes[half - 1].before} THEN {earlier} ELSE {later} END"
    before, after = changes[0].before, changes[0].after
    crosses = f"{start} < {min(before, after)} AND {end} >= {max(before, after)}"
    if after < before:
        crosses += f" OR {end} >= {after} AND {end} < {start} AND {start} < {before}"
    return f"CASE WHEN {crosses} THEN {before - after} ELSE 0 END"
