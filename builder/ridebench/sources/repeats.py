"""Finding the rows that stand twice in one file."""

from dataclasses import replace

import pandas as pd

from ridebench.common.errors import counted, log
from ridebench.common.tabular.parse import SAMPLE_ROWS
from ridebench.common.tabular.read import FileTable
from ridebench.sources.checks import PLACES, TripSample
from ridebench.sources.filters import DropReason
from ridebench.sources.layouts import ROLES

_VALUES = {*ROLES, "count"} - {"trip_id"}
_ROWS_COMPARED = 200_000
# A larger file is read a second time only for repeats that could move a fitted model.
_LEAST_SHARE = 0.001
# Fewer rows, or pairs of rows, cannot show that a column tells trips apart.
_FEWEST = 20
# Of trips between the same places, the share of pairs that exact measures leave equal.
_MOST_ALIKE = 0.05
# The share of true trips that may be lost as equal by chance.
_MOST_LOST = 0.005


def may_have_repeats(sample: TripSample, staged: str, rows: int) -> bool:
    """Whether a file has equal rows, and is too exact for that to be chance."""
    trips, table = sample.trips, sample.trips.typed.table
    city, has_trip_id = trips.layout.city, "trip_id" in trips.fields
    if "count" in trips.fields:
        return _repeats_totals(sample)
    if city.has_centroids and not has_trip_id:
        return False
    # An odd step, so that times in whole minutes are thinned like any others.
    every = rows // _ROWS_COMPARED | 1

    def has_equals(cells: str, compared_rows: str) -> bool:
        [(compared, distinct)] = table.workspace.rows(
            f"SELECT count(*), count(DISTINCT hash({cells})) FROM {compared_rows}"
        )
        return bool(compared - distinct > (every > 1) * _LEAST_SHARE * compared)

    # Staged rows are quick to compare, and clear most files. Rounded times were spread by now,
    # and only an id moves equal rows alike.
    time = "day" if city.rounded_s and not has_trip_id else "day, second"
    return (
        has_equals(
            f"{time}, origin, destination, seconds, meters, cents",
            f"{staged} WHERE second % {every} = 0 AND reason > {DropReason.NO_TIME}",
        )
        and _tells_trips_apart(sample)
        and has_equals(
            _cells(table),
            f"{table.source} WHERE hash({trips.fields['pickup_time'][0].sql}) % {every} = 0",
        )
    )


def _repeats_totals(sample: TripSample) -> bool:
    """Whether equal totals are repeats. Those that could be two totals are only warned of."""
    typed = sample.trips.typed
    table = typed.table
    [(rows, unequal)] = table.workspace.rows(
        f"SELECT count(*), count(DISTINCT hash({_cells(table)})) FROM {table.source}"
    )
    if rows == unequal:
        return False
    roles = list(sample.trips.fields)
    key = ", ".join(role for role in roles if role in ("pickup_time", *PLACES))
    [(totals, keys, commonest)] = table.workspace.rows(
        f"""WITH totals AS (SELECT DISTINCT {", ".join(roles)} FROM ({typed.sql}) WHERE count > 0)
        SELECT count(*), count(DISTINCT hash({key})),
            count(*) FILTER (count = (SELECT mode(count) FROM totals)) FROM totals"""
    )
    # Totals that are split further, as by company, would often differ at one time and place.
    is_one_a_key = totals == keys >= _FEWEST and commonest <= totals / 2
    if is_one_a_key or _has_ids(sample):
        return True
    log.warning(
        "%s has %s equal to an earlier one. They are kept, as they could be totals of other trips. "
        "If they were pasted twice, remove them.",
        table.path,
        counted(rows - unequal, "row"),
    )
    return False


def _tells_trips_apart(sample: TripSample) -> bool:
    if sample.trips.layout.city.has_centroids:
        return _has_ids(sample)
    is_exact = sample.has_exact_places or not sample.is_on_step(60)
    return is_exact or _has_exact_measures(sample.rows) or _has_ids(sample)


def _has_ids(sample: TripSample) -> bool:
    """Whether a column that is no time, place or measure differs in nearly all unequal rows."""
    table = sample.trips.typed.table
    read = {column.name for role, (column, _) in sample.trips.fields.items() if role in _VALUES}
    counts = [f"count(DISTINCT {each.sql})" for each in table.columns if each.name not in read]
    [(rows, *values)] = table.workspace.rows(
        f"""SELECT {", ".join([f"count(DISTINCT hash({_cells(table)}))", *counts])}
        FROM (FROM {table.source} LIMIT {SAMPLE_ROWS})"""
    )
    return bool(rows >= _FEWEST and max(values, default=0) >= (1 - _MOST_LOST) * rows)


def _has_exact_measures(rows: pd.DataFrame) -> bool:
    """Whether the measures vary among trips between the same places, as a zone tariff does not."""

    def pairs(*columns: str) -> int:
        sizes = rows.value_counts(list(columns), dropna=False)
        return int((sizes * (sizes - 1)).sum()) // 2

    if (between := pairs(*PLACES)) < _FEWEST:
        return False
    alike = pairs(*PLACES, "fare", "distance", "duration") / between
    return alike <= _MOST_ALIKE and alike * pairs("pickup_time", *PLACES) <= _MOST_LOST * len(rows)


def _cells(table: FileTable) -> str:
    return ", ".join([*(column.sql for column in table.columns), table.misshapen])


def with_repeats(table: FileTable) -> FileTable:
    """The table with each row marked that equals an earlier one in every column."""
    marked = f"row_number() OVER (PARTITION BY {_cells(table)}) > 1 AS is_repeat"
    return replace(table, source=f"(SELECT *, {marked} FROM {table.source})", repeated="is_repeat")
