"""A trip file of any layout as a DataFrame with the same columns."""

import os
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ridebench.common.progress import log
from ridebench.common.tabular.typed import BLANKS
from ridebench.common.tabular.workspace import Workspace, open_workspace
from ridebench.sources.clock import clock_changes
from ridebench.sources.layouts import ENDS
from ridebench.sources.measuring import measure
from ridebench.sources.opening import OpenTrips, open_trip_table, type_trips
from ridebench.sources.options import Reading
from ridebench.sources.recognising import is_elsewhere

_TRIPS = "FROM typed WHERE NOT malformed AND pickup_time IS NOT NULL"
_NUMBERED = r"(0|[1-9][0-9]{0,17})(\.0+)?"


def read_trips(path: str | os.PathLike[str], **reading: Any) -> pd.DataFrame:
    """The trips of a Parquet, CSV or JSON file, in its order and before cleaning.

    The columns are `pickup_time` (local), `seconds`, `meters`, `passengers`, `fare`, and
    `pickup_` and `dropoff_` `lon`, `lat` and `zone`: null where the file has none. Only rows that
    cannot be read or have no pickup time, such as a row of totals, are left out, with a warning.
    The keywords are the keys of a recipe's table `reading`:
    `read_trips("trips.csv", date_order="day-first")`.
    """
    options = Reading.parse(reading, f"Reading {path}")
    file = Path(path).expanduser()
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
