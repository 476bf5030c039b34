"""Guessing the units of distances and durations, from their names and from the other columns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from ridebench.common.tabular.notation import SAMPLE_ROWS
from ridebench.sources.clues import Clues, Shape
from ridebench.sources.opening import OpenTrips

_NAMED_UNITS = {
    "distance": {
        "km": "km kms kilometer kilometers kilometre kilometres kilometros",
        "miles": "mi mile miles mileage",
        "meters": "m meter meters metre metres metros",
    },
    "duration": {
        "seconds": "s sec secs seconds sek sekunden secondes segundos",
        "minutes": "min mins minutes minuten minutos minuti",
        "hours": "h hr hrs hours stunden heures horas",
    },
}
Ranges = Mapping[str, tuple[float, float]]
# Roads are 1.05 to 1.55 times as long as straight lines, which just keeps miles and km apart.
_A_STRAIGHT_KM: Ranges = {"km": (1.05, 1.55), "miles": (0.65, 0.97), "meters": (900, 3000)}
_A_SECOND: Ranges = {
    "seconds": (0.5, 2),
    "minutes": (1 / 120, 1 / 30),
    "hours": (1 / 7200, 1 / 1800),
}
_TYPICAL_DISTANCE: Ranges = {"meters": (500, 50_000)}
_TYPICAL_DURATION: Ranges = {"seconds": (180, 7200), "minutes": (3, 90)}
_KM_A_DEGREE = 111.2


@dataclass(frozen=True)
class Medians:
    """Of the first trips, in the file's own units."""

    distance: float | None
    distance_a_straight_km: float | None
    duration: float | None
    duration_a_second: float | None

    @classmethod
    def of(cls, trips: OpenTrips) -> Self:
        """Measure them."""
        east = "(dropoff_lon - pickup_lon) * cos(radians(pickup_lat))"
        [medians] = trips.typed.table.workspace.rows(
            f"""SELECT median(distance) FILTER (distance > 0),
                median(distance / straight) FILTER (distance > 0 AND straight > 0),
                median(duration) FILTER (duration > 0),
                median(duration / elapsed) FILTER (duration > 0 AND elapsed > 0)
            FROM (
                SELECT *, epoch(dropoff_time) - epoch(pickup_time) AS elapsed,
                    {_KM_A_DEGREE} * sqrt(({east}) ** 2 + (dropoff_lat - pickup_lat) ** 2)
                        AS straight
                FROM ({trips.sql}) WHERE NOT malformed LIMIT {SAMPLE_ROWS})"""
        )
        return cls(*medians)


def unit_by_looks(role: str, clues: Clues) -> tuple[str, str] | None:
    """The unit that the column's name or form states, and which of them does."""
    if clues.shape is Shape.CLOCK:
        return "h:m:s", "its form"
    units = [unit for unit, words in _NAMED_UNITS[role].items() if clues.words & set(words.split())]
    return (units[0], "its name") if len(units) == 1 else None


def unit_by_values(role: str, medians: Medians) -> tuple[str, str] | None:
    """The only unit in which the values make sense, and the evidence."""
    tests = {
        "distance": (
            (medians.distance_a_straight_km, _A_STRAIGHT_KM, "the coordinates"),
            (medians.distance, _TYPICAL_DISTANCE, "the size of its values"),
        ),
        "duration": (
            (medians.duration_a_second, _A_SECOND, "the times"),
            (medians.duration, _TYPICAL_DURATION, "the size of its values"),
        ),
    }
    for median, ranges, evidence in tests[role]:
        for unit, (least, most) in ranges.items():
            if median is not None and least <= median <= most:
                return unit, evidence
    return None
