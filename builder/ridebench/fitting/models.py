"""Fitting all of an instance's models, over the day from midnight."""

import math
from typing import NamedTuple

from ridebench.common.columns import Columns, row_count
from ridebench.common.errors import InputError
from ridebench.fitting.arrivals import fit_arrivals, fit_destinations, fit_parties
from ridebench.fitting.exposure import as_whole_days, known_slots
from ridebench.fitting.fares import fit_fares, stated_fares
from ridebench.fitting.observations import Observations
from ridebench.fitting.options import Fitting
from ridebench.fitting.places import fit_lengths, fit_places, sector_seconds
from ridebench.fitting.travel_times import fit_travel
from ridebench.fitting.volumes import fit_volumes
from ridebench.instance.table_files import conform
from ridebench.instance.travel import Travel
from ridebench.networks.network import Network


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
    arcs, speeds, method, unseen_arcs, local_rides = fit_travel(network, seen.sample, options)
    tables = _conformed({"nodes": network.nodes, "arcs": arcs, "speeds": speeds})
    if local_rides is not None:
        tables |= _conformed({"local_rides": local_rides})
    travel = Travel.from_tables(tables, start_s=0, cache=cache)
    counts = as_whole_days(seen.counts, seen.days["cover"], seen.hours)
    known = known_slots(seen.days["cover"], seen.hours)
    if not row_count(counts):
        raise InputError("No trip is left in the hours that the files cover. Widen `hours`.")
    trips_per_day = math.fsum(counts["trips"]) / seen.day_count / sample
    places = fit_places(seen.ends, network)
    between = sector_seconds(places, travel)
    tables |= {
        "arrivals": fit_arrivals(counts, network.sectors, trips_per_day, known),
        "destinations": fit_destinations(counts, between, options.periods),
        "places": places,
        "lengths": fit_lengths(seen.sample, places, network, travel.paths),
        "volumes": fit_volumes(seen.whole_days, options.day_variation),
        "parties": fit_parties(counts),
    }
    if options.fare is None:
        tables |= fit_fares(seen.sample, travel, network.nodes, options.fare_spread)
    else:
        tables |= stated_fares(options.fare)
    return Models(_conformed(tables), travel, method, trips_per_day, unseen_arcs)


def _conformed(tables: dict[str, Columns]) -> dict[str, Columns]:
    return {name: conform(name, columns) for name, columns in tables.items()}
