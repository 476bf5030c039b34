"""Describing a trip file, and writing a starter recipe for it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from ridebench.common.documents import Document
from ridebench.common.errors import InputError
from ridebench.common.overrides import set_key
from ridebench.common.tabular.parse import BLANKS
from ridebench.common.tabular.read import plain_id
from ridebench.common.tabular.workspace import open_workspace
from ridebench.recipes.inputs import PathLike
from ridebench.recipes.starter import Starter, Workload, check_destination
from ridebench.sources.checks import TripSample
from ridebench.sources.clean import clean_trips
from ridebench.sources.clock import EPOCH, to_date
from ridebench.sources.config import Cleaning, Reading
from ridebench.sources.coverage import covered_days
from ridebench.sources.diagnostics import NothingLeftError
from ridebench.sources.finding import find_trip_files
from ridebench.sources.in_memory import as_files
from ridebench.sources.infer import Guess, guess_reading
from ridebench.sources.layouts import ENDS, City, Layout
from ridebench.sources.locate import Locator, why_unplaced
from ridebench.sources.read import OpenTrips, open_trip_table, type_trips

# What a build can use, and the sets of roles that each provide it.
_WANTED = {
    "duration": (["duration"], ["dropoff_time"]),
    "distance": (["distance"],),
    "fare": (["fare"],),
    "passengers": (["passengers"],),
    "zone ids": (["pickup_zone", "dropoff_zone"],),
    "coordinates": (["pickup_lon", "pickup_lat", "dropoff_lon", "dropoff_lat"],),
}


class Inspection(Document):
    """What a trip file holds, and what cleaning would do to it.

    Cleaning is tried on a network that has every zone and point of the file, so a build on a
    smaller area drops more. A role is what a column means, such as `pickup_time` or `fare`.

    Attributes:
        file: The path of the trip file.
        layout: The name of the file's layout, such as `nyc-yellow`, or `custom` if the roles of
            its columns were stated or guessed.
        rows: The number of rows below the header, without the empty ones.
        first_day: The first day that the file covers, or None if it covers none.
        last_day: The last day that the file covers, or None if it covers none.
        days: The number of days that the file covers. A day that has only a few misdated rows
            does not count.
        columns: The header's name for each role that is read.
        blank: The number of rows without a value, for each role that has such rows.
        missing: What no row gives, out of `duration`, `distance`, `fare`, `passengers`,
            `zone ids` and `coordinates`.
        guessed: A sentence for each role or unit that was guessed. Check these.
        questions: What the file cannot tell, each with the key that answers it.
        kept: The number of rows that cleaning would keep.
        dropped: The number of rows that cleaning would drop, by reason.
        repaired: The number of rows in which cleaning would repair a value, by reason.
        notes: What else cleaning has to say of the file.
        obstacle: Why no instance can be built from the file, or None if one can.
        recipe: The path of the starter recipe, or None if none was asked for.
    """

    file: str
    layout: str
    rows: int
    first_day: date | None
    last_day: date | None
    days: int
    columns: dict[str, str]
    blank: dict[str, int]
    missing: list[str]
    guessed: list[str]
    questions: list[str]
    kept: int
    dropped: dict[str, int]
    repaired: dict[str, int]
    notes: list[str]
    obstacle: str | None
    recipe: str | None


class _Keys(Document):
    """The recipe keys that bear on an inspection."""

    sample: Annotated[float, Field(gt=0, le=1, strict=True)] | None = None
    reading: Reading = Field(default_factory=Reading.model_construct)
    cleaning: Cleaning = Field(default_factory=Cleaning.model_construct)


@dataclass(frozen=True)
class TrialCleaning:
    """What cleaning would make of a file."""

    kept: int = 0
    dropped: dict[str, int] = field(default_factory=dict)
    repaired: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    obstacle: str | None = None
    """Why no instance can be built from the file."""
    workload: Workload | None = None


@dataclass
class RowCounts:
    """The rows of the files that were added."""

    rows: int = 0
    columns: dict[str, str] = field(default_factory=dict)
    """The header's name for each role, in the first file that has the role."""
    filled: Counter[str] = field(default_factory=Counter)
    """Rows with a value, by role."""
    days: Counter[int] = field(default_factory=Counter)
    zones: set[str] = field(default_factory=set)

    def add(self, trips: OpenTrips) -> int:
        """Count a file's rows, and return the number of malformed ones."""
        workspace, roles = trips.typed.table.workspace, list(trips.fields)
        groups = workspace.rows(
            f"""SELECT CASE WHEN NOT malformed THEN pickup_time::DATE END, count(*),
                count(*) FILTER (malformed), {", ".join(f"count({role})" for role in roles)}
            FROM ({trips.sql}) GROUP BY 1"""
        )
        for day, rows, _, *filled in groups:
            self.rows += rows
            self.filled.update(dict(zip(roles, filled, strict=True)))
            self.days.update({(day - EPOCH).days: rows} if day else {})
        for role, (column, _) in trips.fields.items():
            self.columns.setdefault(role, column.name)
        ends = ", ".join(f"{end}_zone::VARCHAR" for end in ENDS)
        zones = workspace.rows(
            f"""SELECT zone FROM (SELECT DISTINCT unnest([{ends}]) AS zone FROM ({trips.sql}))
            WHERE lower(zone) NOT IN {BLANKS}"""
        )
        self.zones.update(plain_id(zone) for (zone,) in zones)
        return sum(malformed for _, _, malformed, *_ in groups)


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
    outcome: TrialCleaning


def inspect(
    file: PathLike | pd.DataFrame,
    recipe: PathLike | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> Inspection:
    """Describe a trip file, and optionally write a starter recipe for it.

    The whole file is read, and cleaning is tried on it. If its layout is not a known one, the
    roles and units of its columns are guessed from their names and values. The file is not
    changed, and nothing is downloaded.

    Args:
        file: A trip file in any form that `build` reads, or a folder or zip of such files. The
            columns of several files are guessed from the first. It may also be a DataFrame.
        recipe: Where to write a starter recipe, which `build` takes as it is. It is a TOML file
            whose comments say what to check. By default none is written.
        overrides: Values for the recipe key `sample` and for keys of the tables `reading` and
            `cleaning`, as in `{"reading.distance_unit": "km"}`. They settle what the file leaves
            open, and they go into the starter recipe too.
        overwrite: Whether to replace a `.toml` file that is already at `recipe`.

    Returns:
        An `Inspection`. It gives the file's layout, days and columns, what was guessed, what is
        still open, and the rows that cleaning would keep, drop and repair.

    Raises:
        InputError: If the file cannot be read, if it leaves open which columns hold the times and
            places or how to read them, or if a key or value of `overrides` is wrong. With
            `recipe`, also if no instance can be built from the file, or if that path is taken or
            cannot be written. The message gives the remedy.
    """
    keys = _parse(overrides or {})
    out = None if recipe is None else check_destination(Path(recipe).expanduser(), overwrite)
    with as_files(keys.reading, trips=file) as given:
        found = _survey(find_trip_files([Path(given["trips"])]), keys.reading, keys.cleaning)
    path = Path("DataFrame" if isinstance(file, pd.DataFrame) else file).expanduser()
    outcome, missing = found.outcome, _missing(found)
    questions = found.guess.questions
    if out:
        if outcome.workload is None:
            said = [outcome.obstacle or "", *found.guess.rejected, *questions]
            raise InputError(" ".join([*said, "No recipe was written."]))
        starter = Starter(
            path, found.layout.name, found.guess, found.days, missing, outcome.workload, keys.sample
        )
        questions = [*questions, *starter.questions]
        starter.write(out)
    return Inspection(
        file=str(path),
        layout=found.layout.name,
        rows=found.rows,
        first_day=min(found.days, default=None),
        last_day=max(found.days, default=None),
        days=len(found.days),
        columns=found.columns,
        blank=_some(found.blank),
        missing=missing,
        guessed=[*found.guess.guessed, *found.guess.rejected],
        questions=questions,
        kept=outcome.kept,
        dropped=_some(outcome.dropped),
        repaired=_some(outcome.repaired),
        notes=outcome.notes,
        obstacle=outcome.obstacle,
        recipe=str(out) if out else None,
    )


def _parse(overrides: Mapping[str, Any]) -> _Keys:
    data: dict[str, Any] = {}
    for key, value in overrides.items():
        set_key(data, key, value)
    return _Keys.parse(data, "--set")


def _missing(found: Survey) -> list[str]:
    given = {role for role, blank in found.blank.items() if blank < found.rows}
    if found.layout.city.rounded_s:
        given.discard("dropoff_time")
    return [name for name, ways in _WANTED.items() if not any(map(given.issuperset, ways))]


def _some(counts: Mapping[str, int]) -> dict[str, int]:
    return {name: count for name, count in counts.items() if count}


def _survey(files: Sequence[Path], reading: Reading, cleaning: Cleaning) -> Survey:
    """Look through all rows. The first file's layout is guessed, if it is not known."""
    counts = RowCounts()
    with open_workspace() as workspace:
        with open_trip_table(workspace, files[0], reading) as table:
            guess = guess_reading(table, reading, cleaning)
            trips = type_trips(table, guess.reading)
            road_km = TripSample(trips, guess.reading, guess.cleaning).road_km
            malformed = counts.add(trips)
            locator = _everywhere(trips.layout.city, counts.zones)
            is_alone = len(files) == 1 and counts.rows
            if obstacle := why_unplaced(trips, locator) if is_alone else None:
                trips.report_malformed(malformed, counts.rows)
        for path in files[1:]:
            with open_trip_table(workspace, path, guess.reading) as table:
                counts.add(type_trips(table, guess.reading))
    locator = _everywhere(trips.layout.city, counts.zones)
    outcome = (
        TrialCleaning(obstacle=obstacle)
        if obstacle
        else _try_cleaning(files, guess, locator, road_km)
    )
    blank = {role: counts.rows - counts.filled[role] for role in counts.columns}
    days = [to_date(day) for day in sorted(covered_days(counts.days))]
    return Survey(trips.layout, guess, counts.columns, counts.rows, blank, days, outcome)


def _everywhere(city: City, zones: set[str]) -> Locator:
    """A site for each zone of the files, and one wide site for all coordinates."""
    located = sorted(zones - set(map(str, city.unlocated_zones)))
    # Even a file whose zones are all unknown is judged as on a network that has zones.
    sites: dict[int | str, int] = {zone: site for site, zone in enumerate(located or ["0"])}
    wide = len(sites)
    # Without polygons, every zone may hold any point.
    points = dict.fromkeys(range(wide), np.array([wide]))
    return Locator(
        sites, {}, lambda x, _: np.full(len(x), wide), city.bounds, False, wide, wide_points=points
    )


def _try_cleaning(
    files: Sequence[Path], guess: Guess, locator: Locator, road_km: pd.Series
) -> TrialCleaning:
    try:
        with clean_trips(
            files,
            reading=guess.reading.model_copy(update={"unsure": None}),
            cleaning=guess.cleaning,
            dates=(date.min, date.max),
            weekdays=range(7),
            locator=locator,
        ) as clean:
            counts = (clean.kept, clean.dropped, clean.repaired)
            return TrialCleaning(*counts, clean.notes, workload=Workload.of(clean, road_km))
    except NothingLeftError as error:
        return TrialCleaning(dropped=error.dropped, obstacle=str(error))
