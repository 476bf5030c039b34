"""Files of totals, in which a row stands for a number of trips."""

import math

from ridebench.common.errors import InputError
from ridebench.common.tabular.parse import TypedRows
from ridebench.instance.travel import DAY_S

_MOST_TRIPS_A_ROW, _MOST_TRIPS_A_FILE = 100_000, 20_000_000
_SHORTEST_PERIOD_S, _LONGEST_PERIOD_S = 60, 3600


def one_row_a_trip(rows: str) -> str:
    """SQL that repeats each of `rows` by its `count`. A malformed row stays one."""
    return f"SELECT *, unnest(range(CASE WHEN malformed THEN 1 ELSE count END)) FROM ({rows})"


def counted_period(typed: TypedRows, name: str, stated_s: int | None) -> int:
    """The seconds that a row's trips are spread over, or 0. Totals past the limits are refused."""
    path = typed.table.path
    [(total, most, seconds)] = typed.table.workspace.rows(
        f"""SELECT sum(count), max(count),
            list(DISTINCT epoch_us(pickup_time) // 1000000 % {DAY_S})
        FROM ({typed.sql}) WHERE NOT malformed"""
    )
    if total is None:
        return 0
    if most > _MOST_TRIPS_A_ROW or total > _MOST_TRIPS_A_FILE:
        raise InputError(
            f"{path}: the column '{name}' counts {total:,} trips, and {most:,} in one row. The "
            f"limits are {_MOST_TRIPS_A_FILE:,} in a file and {_MOST_TRIPS_A_ROW:,} in a row. "
            "Check that reading.columns.count names a count of trips, or split the file."
        )
    if stated_s is not None:
        return stated_s
    step = math.gcd(DAY_S, *filter(None, seconds))
    if step > _LONGEST_PERIOD_S:
        raise InputError(
            f"{path} counts trips in '{name}', and its times are {step / 3600:g} hours apart or "
            "more, which hides the course of the day. Give totals for periods of up to an hour. "
            "If these are such totals, state the period, as in --set reading.rounded_s=3600."
        )
    return step if step >= _SHORTEST_PERIOD_S else 0
