"""Finding the rows that stand twice in one file."""

from dataclasses import replace

from ridebench.common.tabular.read import FileTable
from ridebench.sources.checks import TripSample
from ridebench.sources.filters import DropReason

_ROWS_COMPARED = 200_000
# A larger file is read a second time only for repeats that could move a fitted model.
_LEAST_SHARE = 0.001


def may_have_repeats(sample: TripSample, staged: str, rows: int) -> bool:
    """Whether a file has equal rows, and is too exact for that to be chance."""
    trips, table = sample.trips, sample.trips.typed.table
    if trips.layout.city.has_centroids or "count" in trips.fields:
        return False
    # An odd step, so that times in whole minutes are thinned like any others.
    every = rows // _ROWS_COMPARED | 1

    def has_equals(cells: str, compared_rows: str) -> bool:
        [(compared, distinct)] = table.workspace.rows(
            f"SELECT count(*), count(DISTINCT hash({cells})) FROM {compared_rows}"
        )
        return bool(compared - distinct > (every > 1) * _LEAST_SHARE * compared)

    # Staged rows are quick to compare, and clear most files. Rounded times were spread by now.
    time = "day" if trips.layout.city.rounded_s else "day, second"
    return (
        has_equals(
            f"{time}, origin, destination, seconds, meters, cents",
            f"{staged} WHERE second % {every} = 0 AND reason > {DropReason.NO_TIME}",
        )
        and (sample.has_exact_places or not sample.is_on_step(60))
        and has_equals(
            _cells(table),
            f"{table.source} WHERE hash({trips.fields['pickup_time'][0].sql}) % {every} = 0",
        )
    )


def _cells(table: FileTable) -> str:
    return ", ".join([*(column.sql for column in table.columns), table.misshapen])


def with_repeats(table: FileTable) -> FileTable:
    """The table with each row marked that equals an earlier one in every column."""
    marked = f"row_number() OVER (PARTITION BY {_cells(table)}) > 1 AS is_repeat"
    return replace(table, source=f"(SELECT *, {marked} FROM {table.source})", repeated="is_repeat")
