"""Fitting all of an instance's models."""

from typing import NamedTuple

from ridebench.common.columns import Columns
from ridebench.fitting.arrivals import fit_arrivals, fit_destinations, fit_parties
from ridebench.fitting.fares import fit_fares, stated_fares
from ridebench.fitting.observations import Observations
from ridebench.fitting.options import Fitting
from ridebench.fitting.travel_times import fit_travel
from ridebench.fitting.volumes import fit_volumes
from ridebench.instance.table_files import conform
from ridebench.instance.travel import Travel
from ridebench.networks.network import Network


class Models(NamedTuple):
    """The network's and the models' tables."""

    tables: dict[str, Columns]
    travel: Travel
    trips_per_day: float
    unseen_arcs: int


def fit_models(network: Network, seen: Observations, options: Fitting, sample: float) -> Models:
    """Fit to observations that are the share `sample` of all real trips."""
    arcs, speeds, unseen_arcs = fit_travel(network, seen.sample, options.travel_times)
    tables = _conformed({"nodes": network.nodes, "arcs": arcs, "speeds": speeds})
    travel = Travel.from_tables(tables, start_s=0)
    trips_per_day = seen.trips / seen.day_count / sample
    tables |= {
        "arrivals": fit_arrivals(seen.counts, network.size, trips_per_day),
        "destinations": fit_destinations(seen.counts, travel.paths.seconds, options.periods),
        "volumes": fit_volumes(seen.days["trips"], options.day_variation),
        "parties": fit_parties(seen.counts),
    }
    if options.fare is None:
        tables |= fit_fares(seen.sample, travel, network.nodes["district"])
    else:
        tables |= stated_fares(options.fare)
    return Models(_conformed(tables), travel, trips_per_day, unseen_arcs)


def _conformed(tables: dict[str, Columns]) -> dict[str, Columns]:
    return {name: conform(name, columns) for name, columns in tables.items()}
