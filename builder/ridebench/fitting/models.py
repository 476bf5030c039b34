"""Fitting all of an instance's models, over the day from midnight."""

from typing import NamedTuple

from ridebench.common.columns import Columns
from ridebench.fitting.arrivals import fit_arrivals, fit_destinations, fit_parties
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
    trips_per_day = seen.trips / seen.day_count / sample
    places = fit_places(seen.ends, network)
    between = sector_seconds(places, travel)
    tables |= {
        "arrivals": fit_arrivals(seen.counts, network.sectors, trips_per_day, seen.hours),
        "destinations": fit_destinations(seen.counts, between, options.periods),
        "places": places,
        "lengths": fit_lengths(seen.sample, places, network, travel.paths),
        "volumes": fit_volumes(seen.days["trips"], options.day_variation),
        "parties": fit_parties(seen.counts),
    }
    if options.fare is None:
        tables |= fit_fares(seen.sample, travel, network.nodes, options.fare_spread)
    else:
        tables |= stated_fares(options.fare)
    return Models(_conformed(tables), travel, method, trips_per_day, unseen_arcs)


def _conformed(tables: dict[str, Columns]) -> dict[str, Columns]:
    return {name: conform(name, columns) for name, columns in tables.items()}
