"""Fitting all models to what was observed of the trips."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ridebench.common.columns import Array, Columns, concatenate, row_count, select
from ridebench.common.errors import InputError
from ridebench.fitting.config import Fitting
from ridebench.fitting.demand import (
    as_whole_days,
    fit_arrivals,
    fit_destinations,
    fit_lengths,
    fit_parties,
    fit_places,
    fit_volumes,
    known_slots,
    sector_seconds,
)
from ridebench.fitting.fares import fit_fares, stated_fares
from ridebench.fitting.travel_times import fit_travel
from ridebench.instance.rules import MAX_SECTORS
from ridebench.instance.storage import conform
from ridebench.instance.travel import Travel
from ridebench.networks.network import Network
from ridebench.sources.clean import CleanTrips
from ridebench.sources.clock import EPOCH
from ridebench.sources.coverage import is_covered, slots_of
from ridebench.sources.staging import SLOT_S, SLOTS

_SAMPLE_TRIPS = 200_000
_HELD_OUT_SHARE = 0.2
_GOLDEN_RATIO = (5**0.5 - 1) / 2
_MASK = 2**31 - 1
_WITH_HELD = (
    "(SELECT *, held IS NOT NULL AS is_held FROM training LEFT JOIN held_days ON day = held)"
)
# One packed key groups much faster than five columns.
_COUNTS = f"""
    SELECT (((passengers::BIGINT * 2 + is_held::INTEGER) * {SLOTS} + second // {SLOT_S})
        * {MAX_SECTORS} + starts.sector) * {MAX_SECTORS} + ends.sector AS key, count(*) AS trips
    FROM {_WITH_HELD}
    JOIN sectors AS starts ON origin = starts.node JOIN sectors AS ends ON destination = ends.node
    GROUP BY key
"""
_ENDS = f"""
    SELECT is_held AS held, origin IS NOT NULL AS is_pickup, coalesce(origin, destination) AS node,
        count(*) AS trips
    FROM {_WITH_HELD} GROUP BY GROUPING SETS ((is_held, origin), (is_held, destination))
"""
# A hash of the trip itself, so that the sample depends on neither file order nor threads.
_SAMPLE = f"""
    SELECT day, second, origin, destination, passengers, coalesce(seconds, -1) AS seconds,
        coalesce(meters, -1) AS meters, coalesce(cents, -1) AS cents {{own}}
    FROM (
        SELECT *, ((abs(day)::BIGINT * 86400 + second) * 48271 + origin * 7919 + destination)
            & {_MASK} AS mixed
        FROM {{view}}
    )
    WHERE ((xor(mixed, mixed >> 13) * 2654435761) >> 8) & {_MASK} <= $threshold
    ORDER BY ALL
"""


@dataclass(frozen=True)
class Observations:
    """Integer aggregates, which come out the same with any number of threads."""

    hours: tuple[int, int]
    """The part of the day that the trips are from."""
    days: Columns
    """`trips` on each `day`, and its `cover` of each slot."""
    counts: Columns
    """`trips` by `slot` of the day, sectors of `origin` and `destination`, and `passengers`."""
    ends: Columns
    """`trips` by `node` and `is_pickup`."""
    sample: Columns
    """As from `sample_trips`."""
    others: Columns | None = None
    """Such a sample of other trips, which then give the travel times, fares and parties."""

    @property
    def timed(self) -> Columns:
        """The trips that travel times and fares are fitted to."""
        return self.sample if self.others is None else self.others

    def part(self, held: bool) -> Self:
        """The held-out days, or the others."""
        tables = (self.days, self.counts, self.ends, self.sample, self.timed)
        days, counts, ends, sample, timed = (select(t, t["held"] == held) for t in tables)
        return type(self)(self.hours, days, counts, ends, sample, self.others and timed)

    @property
    def day_count(self) -> int:
        """The number of days."""
        return row_count(self.days)

    @property
    def whole_days(self) -> Array:
        """The trips of each day that has no gap."""
        whole = is_covered(self.days["cover"])[:, slots_of(self.hours)].all(axis=1)
        return self.days["trips"][whole]

    @property
    def trips(self) -> int:
        """The number of trips."""
        return int(self.days["trips"].sum())


def observe(
    trips: CleanTrips, network: Network, hours: tuple[int, int], is_training: Array
) -> Observations:
    """Summarise the training days' trips on nodes, marking a fifth of those days as held out."""
    days = day_numbers(trips)[is_training]
    daily = np.array(list(trips.days.values()))[is_training]
    if not daily.any():
        raise InputError("No trip is left on the training days. Widen `dates` or `area`.")
    held = _held_out(len(days))
    run = trips.connection.execute
    run("CREATE TABLE held_days AS SELECT unnest(?::INTEGER[]) AS held", [days[held].tolist()])
    run(
        "CREATE TABLE sectors AS SELECT unnest(?::INT[]) AS node, unnest(?::INT[]) AS sector",
        [list(range(network.size)), network.sector.tolist()],
    )
    counts = _unpacked(trips.query(_COUNTS))
    sample = sample_trips(trips, _SAMPLE_TRIPS / int(daily.sum()), "training")
    return Observations(
        hours=hours,
        days={"held": held, "day": days, "trips": daily, "cover": trips.cover[is_training]},
        counts=counts,
        ends=trips.query(_ENDS) if network.sectors < network.size else _ends_of(counts, network),
        sample=sample | {"held": np.isin(sample["day"], days[held])},
    )


def timed_sample(trips: CleanTrips) -> Columns:
    """A sample of the training days' trips, as `Observations.others` holds it."""
    total = int(trips.query("SELECT count(*) AS trips FROM training")["trips"][0])
    sample = sample_trips(trips, _SAMPLE_TRIPS / max(total, 1), "training")
    days, day = np.unique(sample["day"], return_inverse=True)
    return sample | {"held": _held_out(len(days))[day]}


def _held_out(days: int) -> Array:
    place = spread_over(days)
    return place <= max(_HELD_OUT_SHARE, place.min()) if days > 1 else np.zeros(days, bool)


def _unpacked(counts: Columns) -> Columns:
    rest, destination = np.divmod(counts["key"], MAX_SECTORS)
    rest, origin = np.divmod(rest, MAX_SECTORS)
    rest, slot = np.divmod(rest, SLOTS)
    passengers, held = np.divmod(rest, 2)
    keys = {"held": held == 1, "slot": slot, "origin": origin, "destination": destination}
    return keys | {"passengers": passengers, "trips": counts["trips"]}


def _ends_of(counts: Columns, network: Network) -> Columns:
    """Where each sector is one node, the counts save a scan of the trips."""
    node = np.argsort(network.sector)
    return concatenate(
        [
            {
                "held": counts["held"],
                "is_pickup": np.full(row_count(counts), end == "origin"),
                "node": node[counts[end]],
                "trips": counts["trips"],
            }
            for end in ("origin", "destination")
        ]
    )


class Models(NamedTuple):
    """The network's and the models' tables."""

    tables: dict[str, Columns]
    travel: Travel
    travel_method: str
    trips_per_day: float
    unseen_arcs: int


def fit_models(
    network: Network, seen: Observations, options: Fitting, sample: float, cache: bool
) -> Models:
    """Fit to observations that are the share `sample` of all real trips.

    `cache` keeps the travel tables, which is worth it if these arcs are the instance's.
    """
    arcs, speeds, method, unseen_arcs, local_rides = fit_travel(network, seen.timed, options)
    tables = _conformed({"nodes": network.nodes, "arcs": arcs, "speeds": speeds})
    if local_rides is not None:
        tables |= _conformed({"local_rides": local_rides})
    travel = Travel.from_tables(tables, start_s=0, cache=cache)
    counts = as_whole_days(seen.counts, seen.days["cover"], seen.hours)
    known = known_slots(seen.days["cover"], seen.hours)
    unknown = slots_of(seen.hours) & ~known
    if not row_count(counts):
        raise InputError("No trip is left in the hours that the files cover. Widen `hours`.")
    trips_per_day = math.fsum(counts["trips"]) / seen.day_count / sample
    places = fit_places(seen.ends, network)
    between = sector_seconds(places, travel)
    origins = True if network.pairs is None else np.asarray(network.pairs.any(axis=1))
    tables |= {
        "arrivals": fit_arrivals(counts, network.sectors, trips_per_day, known, unknown, origins),
        "destinations": fit_destinations(
            counts, between, options.periods, network.pairs, options.lengths_by_period
        ),
        "places": places,
        "lengths": fit_lengths(seen.sample, places, network, travel.paths),
        "volumes": fit_volumes(seen.whole_days, options.day_variation),
        "parties": fit_parties(seen.others or counts),
    }
    if options.fare is None:
        tables |= fit_fares(seen.timed, travel, network.nodes, options.fare_spread)
    else:
        tables |= stated_fares(options.fare)
    return Models(_conformed(tables), travel, method, trips_per_day, unseen_arcs)


def _conformed(tables: dict[str, Columns]) -> dict[str, Columns]:
    return {name: conform(name, columns) for name, columns in tables.items()}


def sample_trips(trips: CleanTrips, share: float, view: str, own: int = 0) -> Columns:
    """About that share of a view's trips, in order of `day` and `second`.

    Their `seconds`, `meters` and `cents` are -1 where unknown. They have so many `own` columns.
    """
    columns = "".join(f", coalesce(own_{n}, '') AS own_{n}" for n in range(own))
    return trips.query(
        _SAMPLE.format(view=view, own=columns), threshold=round(min(share, 1) * _MASK)
    )


def day_numbers(trips: CleanTrips) -> Array:
    """The covered days, counted from 1970."""
    return np.array([(date - EPOCH).days for date in trips.days])


def spread_over(days: int) -> Array:
    """A number in [0, 1) for each day, so that any range takes all seasons and weekdays alike."""
    return np.arange(1, days + 1) * _GOLDEN_RATIO % 1
