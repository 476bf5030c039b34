"""What a trip file holds, and what cleaning would do to it on a network that has all its places."""

from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

import numpy as np

from ridebench.common.ids import plain_id
from ridebench.common.tabular.typed import BLANKS
from ridebench.common.tabular.workspace import open_workspace
from ridebench.sources.clean import clean_trips
from ridebench.sources.clock import EPOCH
from ridebench.sources.coverage import covered_days
from ridebench.sources.guessing import Guess, guess_reading
from ridebench.sources.layouts import ENDS, Layout
from ridebench.sources.locating import Locator
from ridebench.sources.nothing_left import NothingLeftError
from ridebench.sources.opening import OpenTrips, open_trip_table, type_trips
from ridebench.sources.options import Cleaning, Reading
from ridebench.sources.period import to_date
from ridebench.sources.unplaced import why_unplaced


@dataclass(frozen=True)
class Outcome:
    """What cleaning would make of a file."""

    kept: int = 0
    dropped: dict[str, int] = field(default_factory=dict)
    repaired: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    obstacle: str | None = None
    """Why no instance can be built from the file."""


@dataclass(frozen=True)
class Survey:
    """One file's contents."""

    layout: Layout
    guess: Guess
    columns: dict[str, str]
    """The header's name for each role that it has."""
    rows: int
    blank: dict[str, int]
    """Rows without a value, by role."""
    days: list[date]
    """The days that it covers, in order."""
    outcome: Outcome


def survey(path: Path, reading: Reading, cleaning: Cleaning) -> Survey:
    """Look through the whole file, guessing its layout if that is not known."""
    with open_workspace() as workspace, open_trip_table(workspace, path, reading) as table:
        guess = guess_reading(table, reading)
        trips = type_trips(table, guess.reading)
        rows, malformed, blank, days = _count(trips)
        locator = _everywhere(trips)
        if obstacle := why_unplaced(trips, locator) if rows else None:
            trips.report_malformed(malformed, rows)
    outcome = (
        Outcome(obstacle=obstacle)
        if obstacle
        else _try_cleaning(path, guess.reading, cleaning, locator)
    )
    columns = {role: column.name for role, (column, _) in trips.fields.items()}
    return Survey(trips.layout, guess, columns, rows, blank, days, outcome)


def _count(trips: OpenTrips) -> tuple[int, int, dict[str, int], list[date]]:
    """All rows, the malformed ones, the blank ones of each role, and the covered days."""
    blanks = ", ".join(f"count(*) - count({role})" for role in trips.fields)
    groups = trips.typed.table.workspace.rows(
        f"""SELECT CASE WHEN NOT malformed THEN pickup_time::DATE END, count(*),
            count(*) FILTER (malformed), {blanks}
        FROM ({trips.sql}) GROUP BY 1"""
    )
    rows, malformed, *blank = (
        sum(group[number + 1] for group in groups) for number in range(len(trips.fields) + 2)
    )
    covered = covered_days({(day - EPOCH).days: count for day, count, *_ in groups if day})
    days = [to_date(day) for day in sorted(covered)]
    return rows, malformed, dict(zip(trips.fields, blank, strict=True)), days


def _everywhere(trips: OpenTrips) -> Locator:
    """A site for each zone of the file, and one wide site for all coordinates."""
    city = trips.layout.city
    ends = ", ".join(f"{end}_zone::VARCHAR" for end in ENDS)
    found = trips.typed.table.workspace.rows(
        f"""SELECT zone FROM (SELECT DISTINCT unnest([{ends}]) AS zone FROM ({trips.sql}))
        WHERE lower(zone) NOT IN {BLANKS}"""
    )
    zones = sorted({plain_id(zone) for (zone,) in found} - set(map(str, city.unlocated_zones)))
    # Even a file whose zones are all unknown is judged as on a network that has zones.
    sites: dict[int | str, int] = {zone: site for site, zone in enumerate(zones or ["0"])}
    wide = len(sites)
    return Locator(sites, {}, lambda lon, _: np.full(len(lon), wide), city.bounds, False, wide)


def _try_cleaning(path: Path, reading: Reading, cleaning: Cleaning, locator: Locator) -> Outcome:
    try:
        with clean_trips(
            [path],
            reading=reading,
            cleaning=cleaning,
            dates=(date.min, date.max),
            weekdays=range(7),
            locator=locator,
        ) as clean:
            return Outcome(clean.kept, clean.dropped, clean.repaired, clean.notes)
    except NothingLeftError as error:
        return Outcome(dropped=error.dropped, obstacle=str(error))
