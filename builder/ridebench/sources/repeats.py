"""Finding the rows that stand twice in one file."""

from dataclasses import replace

from ridebench.common.tabular.read import FileTable
from ridebench.sources.checks import TripSample
from ridebench.sources.filters import DropReason

_ROWS_COMPARED = 200_000
# A larger file is read a second time only for repeats that could move a fitted model.
_LEAST_SHARE = 0.001


def may_have_repeats(sample: TripSample, staged: str, rows: int) -> bool:
    """Whether some of the `staged` rows are alike, in a file too exact for that to be chance."""
    trips = sample.trips
    if trips.layout.city.has_centroids or "count" in trips.fields:
        return False
    # Rounded times were spread by now, which tells equal rows apart.
    second = "0" if trips.layout.city.rounded_s else "second"
    # An odd step, so that times in whole minutes are thinned like any others.
    every = rows // _ROWS_COMPARED | 1
    [(compared, alike)] = trips.typed.table.workspace.rows(
        f"""SELECT count(*), count(*) - count(DISTINCT
            hash(day, {second}, origin, destination, seconds, meters, cents))
        FROM {staged} WHERE second % {every} = 0 AND reason > {DropReason.NO_TIME}"""
    )
    is_suspect = alike > (every > 1) * _LEAST_SHARE * compared
    return is_suspect and (sample.has_exact_places or not sample.is_on_step(60))


def with_repeats(table: FileTable) -> FileTable:
    """The table with each row marked that equals an earlier one in every column."""
    cells = ", ".join(column.sql for column in table.columns)
    marked = f"row_number() OVER (PARTITION BY {cells}, {table.misshapen}) > 1 AS is_repeat"
    return replace(table, source=f"(SELECT *, {marked} FROM {table.source})", repeated="is_repeat")
