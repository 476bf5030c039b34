"""Reading each trip file as rows of times, places and measures."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ridebench.common.errors import InputError, log
from ridebench.common.tabular.parse import (
    BLANKS,
    INTEGERS,
    Fields,
    Notation,
    TypedRows,
    ValueKind,
    read_typed,
)
from ridebench.common.tabular.read import FileColumn, FileTable, open_table
from ridebench.common.tabular.shapes import with_ends
from ridebench.common.tabular.workspace import Workspace, open_workspace
from ridebench.instance.travel import DAY_S
from ridebench.sources.clock import ClockChange, clock_changes, clock_correction, settle_utc_label
from ridebench.sources.config import METERS_A_UNIT, SECONDS_A_UNIT, Reading
from ridebench.sources.counts import counted_period, one_row_a_trip
from ridebench.sources.finding import find_trip_files
from ridebench.sources.in_memory import as_files
from ridebench.sources.layouts import (
    ENDS,
    KNOWN_NAMES,
    OWN,
    ROLES,
    City,
    Layout,
    is_elsewhere,
    recognise,
)

# A point as portals and map services write it, with the latitude first.
LAT_LON = r"\s*\(?\s*(-?\d+\.\d+)\s*,\s*(-?\d+\.\d+)\s*\)?\s*"
# A duration as pandas and Python write it: its days, its hours, and the rest.
DAYS_AND_CLOCK = r"\s*(-?\d{1,6}) days?,? \+?(\d\d?)(:\d\d:\d\d(?:\.\d+)?)\s*"
_TRIPS = "FROM typed WHERE NOT malformed AND pickup_time IS NOT NULL"
_NUMBERED = r"(0|[1-9][0-9]{0,17})(\.0+)?"
_SQL_TYPES = {
    ValueKind.TEXT: "VARCHAR",
    ValueKind.TIME: "TIMESTAMP",
    ValueKind.WHOLE: "BIGINT",
    ValueKind.NUMBER: "DOUBLE",
}
# The roles that hold shapes, and the point of the shape that gives each end.
_SHAPES = {
    "pickup_point": {"pickup": "first"},
    "dropoff_point": {"dropoff": "last"},
    "route": {"pickup": "first", "dropoff": "last"},
}
# Up to this many malformed rows are never taken as a sign that the whole file is misread.
_FEW_ROWS = 10
# A request that is after its pickup, or this long before it, has a wrong time.
_LONGEST_WAIT_S = 3 * 3600


@dataclass(frozen=True)
class OpenTrips:
    """An open trip file."""

    layout: Layout
    fields: Fields
    """By role."""
    typed: TypedRows
    notes: list[str]
    """What had to be decided about its times."""

    @property
    def path(self) -> Path:
        """Where the file is."""
        return self.typed.table.path

    @property
    def own(self) -> list[str]:
        """The names in `sql` of the columns of `reading.keep`, which are text."""
        return [role for role in self.fields if role.startswith(OWN)]

    @property
    def sql(self) -> str:
        """A query with a row for each trip: its flags, and every role, NULL if it is absent."""
        columns = self.own + [
            role if role in self.fields else f"NULL::{_SQL_TYPES[kind]} AS {role}"
            for role, kind in ROLES.items()
        ]
        if "count" in self.fields:
            rows = one_row_a_trip(self.typed.sql)
            return f"SELECT malformed, repeated, count, {', '.join(columns)} FROM ({rows})"
        return f"SELECT malformed, repeated, {', '.join(columns)} FROM ({self.typed.sql})"

    def holds_text(self, role: str) -> bool:
        """Whether the role's values are text."""
        return role in self.fields and self.fields[role][1] is ValueKind.TEXT

    def report_notes(self) -> None:
        """Log the notes."""
        for note in self.notes:
            log.warning("%s", note)

    def report_malformed(self, malformed: int, rows: int) -> None:
        """Warn of a few malformed rows, and refuse a file with many."""
        if not malformed:
            return
        if "count" in self.fields:
            [(rows,)] = self.typed.table.workspace.rows(f"SELECT count(*) FROM ({self.typed.sql})")
        fault = self.typed.first_fault()
        report = f"{self.path}: {malformed:,} of {rows:,} rows are malformed; {fault}"
        if malformed == rows or malformed > max(_FEW_ROWS, rows / 4):
            raise InputError(
                f"{report}. Correct the file, or if its numbers or dates are written another way, "
                "say so with --set reading.decimal=... or reading.date_order=..."
            )
        log.warning("%s. They are dropped.", report)


@contextmanager
def open_trip_table(workspace: Workspace, path: Path, reading: Reading) -> Iterator[FileTable]:
    """Open a trip file of any layout, known or not."""
    stated = reading.columns.named().values()
    named = {name for names in stated for name in names if isinstance(name, str)}
    with open_table(workspace, path, named if reading.is_custom else KNOWN_NAMES | named) as table:
        yield table


def type_trips(table: FileTable, reading: Reading) -> OpenTrips:
    """Recognise the table's layout, and how it writes numbers and times."""
    layout, columns = recognise(table, reading)
    table, columns = _with_shapes(table, columns, reading)
    if reading.route_step_s:
        layout = replace(layout, city=replace(layout.city, duration_unit="seconds"))
    fields = _fields(columns, layout.city, reading)
    known, notes = notation(layout.city, reading), list[str]()
    if reading.offsets is None:
        offsets, notes = settle_utc_label(table, columns["pickup_time"], known)
        known = replace(known, offsets=offsets)
    typed = read_typed(table, fields, known)
    if "count" in columns:
        period_s = counted_period(typed, columns["count"].name, reading.rounded_s)
        layout = replace(layout, city=replace(layout.city, rounded_s=period_s))
    return OpenTrips(layout, fields, typed, notes)


def _with_shapes(
    table: FileTable, columns: Mapping[str, FileColumn], reading: Reading
) -> tuple[FileTable, dict[str, FileColumn]]:
    """The table and its roles, with coordinates in the place of points and lines."""
    roles = {role: column for role, column in columns.items() if role not in _SHAPES}
    for role in filter(columns.__contains__, _SHAPES):
        table, parts = with_ends(table, _longitude_first(columns[role]))
        for end, point in _SHAPES[role].items():
            roles |= {f"{end}_lon": parts[f"{point}_x"], f"{end}_lat": parts[f"{point}_y"]}
        if role == "route" and reading.route_step_s:
            steps = parts["steps"]
            roles["duration"] = replace(steps, sql=f"({steps.sql} * {reading.route_step_s:f})")
    return table, roles


def _longitude_first(column: FileColumn) -> FileColumn:
    if column.type != "VARCHAR":
        return column
    return replace(column, sql=rf"regexp_replace({column.sql}, '^{LAT_LON}$', 'POINT (\2 \1)')")


def _days_as_hours(column: FileColumn) -> FileColumn:
    """Durations in h:m:s alone. A negative one is blank."""
    text = f"{column.sql}::VARCHAR"
    days, hours, rest = (f"regexp_extract({text}, '{DAYS_AND_CLOCK}', {n})" for n in (1, 2, 3))
    sql = f"""(CASE WHEN NOT regexp_full_match({text}, '{DAYS_AND_CLOCK}') THEN {text}
        WHEN {days}::INTEGER >= 0 THEN (24 * {days}::INTEGER + {hours}::INTEGER) || {rest} END)"""
    return replace(column, sql=sql) if column.type == "VARCHAR" else column


def notation(city: City, reading: Reading) -> Notation:
    """What is known of a file's notation, and the options that settle the rest."""
    return Notation(
        decimal=reading.decimal,
        date_order=reading.date_order,
        timezone=city.timezone,
        offsets=city.offsets,
        epoch=city.epoch,
        month_first=city.month_first,
        decimal_remedy="Name it with --set reading.decimal=point or reading.decimal=comma.",
        date_order_remedy=(
            "Say which with --set reading.date_order=month-first or reading.date_order=day-first."
        ),
        epoch_remedy="Say which with --set reading.epoch=utc or reading.epoch=local.",
        timezone_remedy="Name the city's, as in --set reading.timezone=Europe/Lisbon.",
    )


def _fields(columns: Mapping[str, FileColumn], city: City, reading: Reading) -> Fields:
    kinds = ROLES | {"count": ValueKind.COUNT}
    if city.duration_unit == "h:m:s" and "duration" in columns:
        kinds["duration"] = ValueKind.SPAN
        columns = {**columns, "duration": _days_as_hours(columns["duration"])}
    for role, column in columns.items():
        if reading.is_custom and role.endswith("_zone") and column.type not in INTEGERS:
            kinds[role] = ValueKind.TEXT
    return {role: (column, kinds.get(role, ValueKind.ANY)) for role, column in columns.items()}


def measures_of(trips: OpenTrips) -> set[str]:
    """Which of passengers, duration, distance and fare the file can give."""
    measures = {"passengers", "duration", "distance", "fare"}.intersection(trips.fields)
    return measures | {"duration"} if _has_true_end(trips) else measures


def measure(rows: str, trips: OpenTrips, changes: Sequence[ClockChange]) -> str:
    """SQL that adds `seconds`, `meters` and `clock_change` to the file's `rows`."""
    city = trips.layout.city
    end = "epoch_us(dropoff_time) // 1000000" if _has_true_end(trips) else "NULL::BIGINT"
    if _has_true_end(trips) and not city.last_zone:
        # With one date for both times, a trip that crosses midnight ends nearly a day too early.
        wraps = f"pickup_s - {end} BETWEEN {DAY_S // 2} AND {DAY_S - 1}"
        end += f" + CASE WHEN {wraps} THEN {DAY_S} ELSE 0 END"
    return f"""
        SELECT *, duration IS NULL AND shift <> 0 AS clock_change,
            coalesce(
                duration * {SECONDS_A_UNIT[city.duration_unit or "seconds"]},
                dropoff_s - pickup_s + shift
            ) AS seconds,
            distance * {METERS_A_UNIT[city.distance_unit or "meters"]}::DOUBLE AS meters
        FROM (
            SELECT *, {clock_correction(changes, "pickup_s", "dropoff_s")} AS shift
            FROM (
                SELECT *, epoch_us(pickup_time) // 1000000 AS pickup_s, {end} AS dropoff_s
                FROM ({rows})))"""


def add_start(measured: str, trips: OpenTrips, day_start_s: int) -> str:
    """SQL that adds the `day` and `second` at which each trip is asked for.

    A trip before `day_start_s` on the clock belongs to the day before.
    """
    early = f"(second < {day_start_s:d})::INTEGER" if day_start_s else "0"
    start, is_bad = "pickup_s", "false"
    if "request_time" in trips.fields:
        asked = "epoch_us(request_time) // 1000000"
        is_bad = f"coalesce(pickup_s - {asked} NOT BETWEEN 0 AND {_LONGEST_WAIT_S}, false)"
        start = f"CASE WHEN {is_bad} THEN pickup_s ELSE coalesce({asked}, pickup_s) END"
    return f"""
        SELECT *, (start_s // {DAY_S})::INTEGER - {early} AS day
        FROM (
            SELECT *, ({_second(trips)})::INTEGER AS second
            FROM (SELECT *, {start} AS start_s, {is_bad} AS bad_request_time FROM ({measured})))"""


def _has_true_end(trips: OpenTrips) -> bool:
    return "dropoff_time" in trips.fields and not trips.layout.city.rounded_s


def _second(trips: OpenTrips) -> str:
    """SQL for the second of the day, with rounded times spread evenly over their step.

    Times wrap around midnight, so that each day keeps its trips and has all its minutes filled.
    """
    step = trips.layout.city.rounded_s
    if not step:
        return f"start_s % {DAY_S}"
    before = {"down": 0, "nearest": step // 2, "up": step}[trips.layout.city.rounding]
    jitter = f"(md5_number_lower({_identity(trips)}) % {step})::INTEGER - {before}"
    if "count" in trips.fields:
        return f"(start_s + {jitter}) % {DAY_S}"
    return f"(start_s + CASE WHEN start_s % {step} = 0 THEN {jitter} ELSE 0 END) % {DAY_S}"


def _identity(trips: OpenTrips) -> str:
    """SQL for text that tells a row from all others, however its file spells the values."""
    roles = ("trip_id", "duration", "distance", "fare") if "trip_id" in trips.fields else ROLES
    values = [
        _spelling(role, trips)
        for role in roles
        if role in trips.fields and not role.endswith("_time")
    ]
    text = f"concat_ws(' ', start_s, {', '.join(values) or 'NULL'})"
    if "trip_id" in trips.fields and "count" not in trips.fields:
        return text
    # Equal rows can swap their numbers without changing the result, if repeats come last.
    return f"concat({text}, ' ', row_number() OVER (PARTITION BY {text} ORDER BY repeated))"


def _spelling(role: str, trips: OpenTrips) -> str:
    number = f"try_cast(try_cast({role} AS DOUBLE) * 1e6 AS BIGINT)"
    if not trips.holds_text(role):
        return number
    # A zone that is text in a CSV file is a number in Parquet.
    return role if role == "trip_id" else f"coalesce({number}::VARCHAR, {role})"


def read_trips(path: str | os.PathLike[str] | pd.DataFrame, **reading: Any) -> pd.DataFrame:
    """Read one trip file as a table, in the file's order and without cleaning it.

    The files that New York and Chicago publish are recognised by their header. For any other
    file, name its columns with the keyword `columns`. A row is left out, with a warning, only if
    it cannot be read or has no pickup time, as a row of totals has none.

    Args:
        path: A Parquet, CSV, JSON or Excel file, which may be packed with gzip or zip. A folder or
            a zip of several files gives the trips of each in turn. It may also be a DataFrame.
        **reading: The keys of a recipe's table `[reading]`, which settle what the file leaves
            open. `columns` maps roles to the header's names, as in `{"pickup_time": "Start"}`,
            or to positions from 1. A row with the role `count` comes that many times.
            `distance_unit` is "km", "miles" or "meters". `duration_unit` is "seconds", "minutes",
            "hours" or "h:m:s". `timezone` is the city's IANA time zone. `date_order` is
            "month-first" or "day-first", and `decimal` is "point" or "comma". `offsets` says
            whether to "convert" times that are labelled UTC, or to "ignore" the label. `epoch`
            says whether times counted from 1970 are in "utc" or "local". `rounded_s` is the step
            in seconds to which the times are rounded, and `route_step_s` that between the points
            of a route.
            `rounding` says whether they were rounded to the "nearest" step, "down" or "up".

    Returns:
        A data frame with a row for each trip. `pickup_time` is on the city's clock. `seconds`,
        `meters`, `passengers` and `fare` measure the trip, and the fare is in the file's own
        currency. `pickup_lon`, `pickup_lat` and `pickup_zone` say where it starts, and
        `dropoff_lon`, `dropoff_lat` and `dropoff_zone` say where it ends. A value that the file
        lacks is null.

    Raises:
        InputError: If the file cannot be read, has no known layout and no `columns`, or has many
            malformed rows. Also if a keyword is unknown, or if the file can be read in two ways;
            the message then names the keyword that settles it.
    """
    name = "the DataFrame" if isinstance(path, pd.DataFrame) else path
    options = Reading.parse(reading, f"Reading {name}")
    with as_files(options, trips=path) as given:
        frames = [_read_file(file, options) for file in find_trip_files([Path(given["trips"])])]
    return pd.concat(frames, ignore_index=True)


def _read_file(file: Path, options: Reading) -> pd.DataFrame:
    with open_workspace() as workspace, open_trip_table(workspace, file, options) as table:
        trips = type_trips(table, options)
        trips.report_notes()
        if not options.distance_unit and is_elsewhere(table, trips.layout):
            log.warning(
                "%s has the columns of %s, and is read in its miles though the trips are "
                "elsewhere. If that is wrong, state reading.distance_unit.",
                file,
                trips.layout.city.name,
            )
        rows = workspace.connection.sql(trips.sql).to_arrow_table()
        malformed = pc.sum(rows["malformed"]).as_py() or 0
        trips.report_malformed(malformed, len(rows))
        measured = _measured(workspace, trips, rows)
    if untimed := len(rows) - malformed - len(measured):
        log.warning("%s: %s rows have no pickup time. They are dropped.", file, f"{untimed:,}")
    return measured.to_pandas(types_mapper={pa.int64(): pd.Int64Dtype()}.get)


def _measured(workspace: Workspace, trips: OpenTrips, rows: pa.Table) -> pa.Table:
    workspace.connection.register("typed", rows)
    [dates] = workspace.rows(f"SELECT min(pickup_time)::DATE, max(pickup_time)::DATE {_TRIPS}")
    changes = clock_changes(trips.layout.city.timezone, dates) if dates[0] else []
    zones = _zones(workspace, trips)
    places = ", ".join(f"{end}_lon, {end}_lat, {zones[end]} AS {end}_zone" for end in ENDS)
    return workspace.connection.sql(
        f"""SELECT pickup_time, seconds, meters, passengers, fare, {places}
        FROM ({measure(_TRIPS, trips, changes)})"""
    ).to_arrow_table()


def _zones(workspace: Workspace, trips: OpenTrips) -> dict[str, str]:
    """SQL for each end's zone: a number, unless some id of the file is not one."""
    texts = {
        end: f"CASE WHEN lower({end}_zone::VARCHAR) NOT IN {BLANKS} THEN {end}_zone::VARCHAR END"
        for end in ENDS
    }
    if not any(trips.holds_text(f"{end}_zone") for end in ENDS):
        return {end: f"{end}_zone" for end in ENDS}
    words = " OR ".join(f"NOT regexp_full_match({text}, '{_NUMBERED}')" for text in texts.values())
    if workspace.rows(f"SELECT 1 {_TRIPS} AND ({words}) LIMIT 1"):
        return texts
    return {end: f"try_cast({text} AS BIGINT)" for end, text in texts.items()}
