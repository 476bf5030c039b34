"""The reasons to drop a row and the repairs to a kept one, and the SQL that assigns them."""

from collections.abc import Collection, Mapping, Sequence
from enum import IntEnum, IntFlag, auto

from ridebench.sources.config import Cleaning


class DropReason(IntEnum):
    """What becomes of a row. Of several that apply, it gets the first."""

    MALFORMED = auto()
    NO_TIME = auto()
    OUTSIDE_DATES = auto()
    OTHER_WEEKDAY = auto()
    STRAY_DAY = auto()
    OTHER_HOUR = auto()
    REPEAT = auto()
    UNLOCATED = auto()
    OUTSIDE_AREA = auto()
    SAME_NODE = auto()
    REFUND = auto()
    TOO_MANY_PASSENGERS = auto()
    NO_PASSENGERS = auto()
    BAD_DISTANCE = auto()
    BAD_DURATION = auto()
    BAD_FARE = auto()
    TOP_FARE = auto()
    BAD_SPEED = auto()
    RARE_PAIR = auto()
    KEPT = auto()


class Repair(IntFlag):
    """What was changed in a row. A row can have several."""

    NO_PASSENGERS = auto()
    BAD_DISTANCE = auto()
    BAD_DURATION = auto()
    BAD_FARE = auto()
    BAD_SPEED = auto()
    CLOCK_CHANGE = auto()
    BAD_REQUEST_TIME = auto()
    SWAPPED_COORDINATES = auto()
    PLACED_BY_ZONE = auto()


# The faults that one preset repairs and the other drops for.
_IMPLAUSIBLE = ("NO_PASSENGERS", "BAD_DISTANCE", "BAD_DURATION", "BAD_FARE", "BAD_SPEED")
# Without a stated limit, a measure must still fit a 32-bit integer, even in cents.
_LARGEST = 20_000_000


def add_reasons(
    measured: str,
    cleaning: Cleaning,
    measures: Collection[str],
    hours: tuple[int, int],
    own: Sequence[str],
) -> str:
    """SQL that gives measured rows the drop `reason` and the `repairs` that each has alone.

    `measures` are those that the file has: one that it lacks altogether is no fault. The
    user's `own` columns are passed on.
    """
    limits = cleaning.limits()
    tests = {
        "no_passengers": ("passengers" in measures, "(passengers >= 1) IS NOT TRUE"),
        "bad_distance": ("distance" in measures, _outside("meters", limits)),
        "bad_duration": ("duration" in measures, _outside("seconds", limits)),
        "bad_fare": ("fare" in measures, _outside("fare", limits)),
    }
    faults = ", ".join(f"{sql if has else 'false'} AS {name}" for name, (has, sql) in tests.items())
    speed = _within("3.6 * meters / seconds", limits, "kmh")
    repairs = " | ".join(
        f"CASE WHEN {name} THEN {repair.value} ELSE 0 END"
        for name, repair in Repair.__members__.items()
    )
    return f"""
        SELECT day, second, origin, destination,
            try_cast(passengers AS INTEGER) AS passengers,
            try_cast(seconds AS INTEGER) AS seconds,
            try_cast(meters AS INTEGER) AS meters, try_cast(fare * 100 AS INTEGER) AS cents,
            {_first_reason(cleaning, hours)} AS reason, {repairs} AS repairs
            {"".join(f", {name}" for name in own)}
        FROM (
            SELECT *, NOT (bad_distance OR bad_duration) AND {speed} IS FALSE AS bad_speed
            FROM (SELECT *, {faults} FROM ({measured})))"""


def repaired_rows(rows: str) -> str:
    """SQL for the kept rows among `rows`, with their repairs made."""
    blanked_by = {
        "seconds": Repair.BAD_DURATION | Repair.BAD_SPEED,
        "meters": Repair.BAD_DISTANCE | Repair.BAD_SPEED,
        "cents": Repair.BAD_FARE,
    }
    measures = ", ".join(
        f"CASE WHEN repairs & {faults.value} = 0 THEN {name} END AS {name}"
        for name, faults in blanked_by.items()
    )
    return f"""
        SELECT * EXCLUDE (reason, repairs)
            REPLACE (greatest(passengers, 1) AS passengers, {measures})
        FROM {rows} WHERE reason = {DropReason.KEPT}"""


def _first_reason(cleaning: Cleaning, hours: tuple[int, int]) -> str:
    most_passengers = cleaning.limits()["max_passengers"] or _LARGEST
    conditions = {
        DropReason.MALFORMED: "malformed",
        DropReason.NO_TIME: "day IS NULL",
        DropReason.REPEAT: "repeated",
        DropReason.UNLOCATED: "unlocated",
        DropReason.OUTSIDE_AREA: "origin IS NULL OR destination IS NULL",
        DropReason.SAME_NODE: "same_node",
        DropReason.TOO_MANY_PASSENGERS: f"passengers > {most_passengers}",
    }
    if span := (hours[1] - hours[0]) % 24:
        # Counting from the first hour also serves hours that run past midnight.
        conditions[DropReason.OTHER_HOUR] = (
            f"(second // 3600 + {-hours[0] % 24:d}) % 24 >= {span:d}"
        )
    if cleaning.drops_implausible:
        conditions |= {DropReason[name]: name for name in _IMPLAUSIBLE}
    cases = " ".join(f"WHEN {sql} THEN {reason}" for reason, sql in sorted(conditions.items()))
    return f"CASE {cases} ELSE {DropReason.KEPT} END"


def _outside(unit: str, limits: Mapping[str, float | None]) -> str:
    return f"{_within(unit, limits, unit)} IS NOT TRUE"


def _within(value: str, limits: Mapping[str, float | None], unit: str) -> str:
    least, most = limits[f"min_{unit}"] or 0, limits[f"max_{unit}"]
    most = _LARGEST if most is None else min(most, _LARGEST)
    return f"({value} BETWEEN {least}::DOUBLE AND {most}::DOUBLE)"
