"""From a layout's columns to days, seconds and meters."""

from collections.abc import Sequence

from ridebench.sources.clock import DAY_S, ClockChange, correction
from ridebench.sources.layouts import ROLES
from ridebench.sources.opening import OpenTrips
from ridebench.sources.options import METERS_A_UNIT, SECONDS_A_UNIT

# A request that is after its pickup, or this long before it, has a wrong time.
_LONGEST_WAIT_S = 3 * 3600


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
            SELECT *, {correction(changes, "pickup_s", "dropoff_s")} AS shift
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
    jitter = f"(md5_number_lower({_identity(trips)}) % {step})::INTEGER - {step // 2}"
    return f"(start_s + CASE WHEN start_s % {step} = 0 THEN {jitter} ELSE 0 END) % {DAY_S}"


def _identity(trips: OpenTrips) -> str:
    """SQL for text that tells a row from all others, however its file spells the values."""
    roles = ("trip_id", "duration", "distance", "fare") if "trip_id" in trips.fields else ROLES
    values = [
        role if trips.holds_text(role) else f"try_cast({role} * 1e6 AS BIGINT)"
        for role in roles
        if role in trips.fields and not role.endswith("_time")
    ]
    text = f"concat_ws(' ', start_s, {', '.join(values) or 'NULL'})"
    if "trip_id" in trips.fields:
        return text
    # Equal rows can swap their numbers without changing the result.
    return f"concat({text}, ' ', row_number() OVER (PARTITION BY {text}))"
