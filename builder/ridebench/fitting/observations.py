"""What the models are fitted on: exact counts of all trips, and a bounded sample of whole ones."""

import datetime
from dataclasses import dataclass
from typing import Final, Self

import numpy as np

from ridebench.common.columns import Columns, row_count, select
from ridebench.sources.clean import CleanTrips

SLOT_S: Final = 900
_SAMPLE_TRIPS = 400_000
_HELD_OUT_SHARE = 0.2
_GOLDEN_RATIO = (5**0.5 - 1) / 2
_PRIME = 2**31 - 1

_COUNTS = f"""
    SELECT list_contains($held, day) AS held, second // {SLOT_S} AS slot, origin, destination,
        passengers, count(*) AS trips
    FROM kept GROUP BY ALL
"""
# A hash of the trip itself, so that the sample depends on neither file order nor threads.
_SAMPLE = f"""
    SELECT list_contains($held, day) AS held, day, second, origin, destination,
        coalesce(seconds, -1) AS seconds, coalesce(meters, -1) AS meters,
        coalesce(cents, -1) AS cents
    FROM (
        SELECT *, ((abs(day)::BIGINT * 86400 + second) * 48271 + origin * 7919 + destination)
            % {_PRIME} AS mixed
        FROM kept
    )
    WHERE mixed * mixed % {_PRIME} < $threshold
    ORDER BY ALL
"""


@dataclass(frozen=True)
class Observations:
    """Integer aggregates, which come out the same with any number of threads."""

    days: Columns
    """`trips` on each day."""
    counts: Columns
    """`trips` by `slot` of the day, `origin`, `destination` and `passengers`."""
    sample: Columns
    """Trips with `second` of the day, `origin`, `destination`, `seconds`, `meters` and `cents`;
    the last three are -1 where unknown."""

    def part(self, held: bool) -> Self:
        """The held-out days, or the others."""
        tables = (self.days, self.counts, self.sample)
        return type(self)(*(select(table, table["held"] == held) for table in tables))

    @property
    def day_count(self) -> int:
        """The number of days."""
        return row_count(self.days)

    @property
    def trips(self) -> int:
        """The number of trips."""
        return int(self.days["trips"].sum())


def observe(trips: CleanTrips) -> Observations:
    """Summarise clean trips, marking a fifth of the days as held out."""
    dates = sorted(trips.days)
    # Steps of the golden ratio spread the days over seasons and weekdays alike.
    place = np.arange(1, len(dates) + 1) * _GOLDEN_RATIO % 1
    held = place <= max(_HELD_OUT_SHARE, place.min()) if len(dates) > 1 else np.zeros(1, bool)
    epoch = datetime.date(1970, 1, 1)
    held_days = [(date - epoch).days for date, is_held in zip(dates, held, strict=True) if is_held]
    threshold = _PRIME * _SAMPLE_TRIPS // max(trips.kept, _SAMPLE_TRIPS)

    def fetch(query: str, **parameters: object) -> Columns:
        result = trips.connection.execute(query, {"held": held_days, **parameters}).fetchnumpy()
        return {name: np.asarray(values) for name, values in result.items()}

    return Observations(
        days={"held": held, "trips": np.array([trips.days[date] for date in dates])},
        counts=fetch(_COUNTS),
        sample=fetch(_SAMPLE, threshold=threshold),
    )
