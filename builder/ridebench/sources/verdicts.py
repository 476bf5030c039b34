"""The reasons to drop a row and the repairs to a kept one, and the SQL that assigns them."""

from collections.abc import Collection, Mapping
from enum import IntEnum, IntFlag, auto

from ridebench.sources.options import Cleaning


class Verdict(IntEnum):
    """What becomes of a row. Of several that apply, it gets the first."""

    MALFORMED = auto()
    NO_TIME = auto()
    OUTSIDE_DATES = auto()
    OTHER_WEEKDAY = auto()
    STRAY_DAY = auto()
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


# The faults that one preset repairs and the other drops for.
_IMPLAUSIBLE = ("NO_PASSENGERS", "BAD_DISTANCE", "BAD_DURATION", "BAD_FARE", "BAD_SPEED")
# Without a stated limit, a measure must still fit a 32-bit integer, even in cents.
_LARGEST = 20_000_000


def judge(measured: str, cleaning: Cleaning, roles: Collection[str]) -> str:
    """SQL that gives measured rows the verdict and repairs that each earns on its own.

    `roles` are those that the file has: a measure that it lacks altogether is no fault.
    """
    limits = cleaning.limits()
    tests = {
        "no_passengers": ("party" in roles, "coalesce(party < 1, true)"),
        "bad_distance": ("distance" in roles, _outside("meters", limits, "meters")),
        "bad_duration": (
            "duration" in roles or "dropoff_time" in roles,
            _outside("seconds", limits, "seconds"),
        ),
        "bad_fare": ("fare" in roles, _outside("fare", limits, "fare")),
    }
    faults = ", ".join(f"{sql if has else 'false'} AS {name}" for name, (has, sql) in tests.items())
    speed = _outside("3.6 * meters / seconds", limits, "kmh", if_null="false")
    repairs = " + ".join(
        f"{name}::UTINYINT * {repair.value}::UTINYINT"
        for name, repair in Repair.__members__.items()
    )
    return f"""
        SELECT day, second, origin, destination,
            CASE WHEN party BETWEEN 1 AND {_LARGEST} THEN party ELSE 1 END::INTEGER AS passengers,
            CASE WHEN NOT (bad_duration OR bad_speed) THEN seconds::INTEGER END AS seconds,
            CASE WHEN NOT (bad_distance OR bad_speed) THEN meters::INTEGER END AS meters,
            try_cast(fare * 100 AS INTEGER) AS cents,
            ({_verdict(cleaning)})::UTINYINT AS verdict, {repairs} AS repairs, zones_given
        FROM (
            SELECT *, NOT (bad_distance OR bad_duration) AND {speed} AS bad_speed
            FROM (SELECT *, {faults} FROM ({measured})))"""


def _verdict(cleaning: Cleaning) -> str:
    conditions = {
        Verdict.MALFORMED: "malformed",
        Verdict.NO_TIME: "day IS NULL",
        Verdict.UNLOCATED: "unlocated",
        Verdict.OUTSIDE_AREA: "origin IS NULL OR destination IS NULL",
        Verdict.SAME_NODE: "origin = destination",
        Verdict.TOO_MANY_PASSENGERS: f"party > {cleaning.limits()['max_passengers'] or _LARGEST}",
    }
    if cleaning.drops_implausible:
        conditions |= {Verdict[name]: name for name in _IMPLAUSIBLE}
    cases = " ".join(f"WHEN {sql} THEN {verdict}" for verdict, sql in sorted(conditions.items()))
    return f"CASE {cases} ELSE {Verdict.KEPT} END"


def _outside(
    value: str, limits: Mapping[str, float | None], unit: str, if_null: str = "true"
) -> str:
    least, most = limits[f"min_{unit}"] or 0, limits[f"max_{unit}"]
    most = _LARGEST if most is None else min(most, _LARGEST)
    return f"coalesce({value} NOT BETWEEN {least}::DOUBLE AND {most}::DOUBLE, {if_null})"
