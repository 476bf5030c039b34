"""Where within a sector rides start and end."""

import numpy as np

from ridebench.common.columns import Array, Columns
from ridebench.fitting.smoothing import shrink, significant
from ridebench.instance.paths import Paths
from ridebench.instance.places import PlaceModel
from ridebench.instance.streams import Stream
from ridebench.instance.travel import Travel
from ridebench.networks.network import Network

_BANDS_M = (0, 250, 500, 750, 1_000, 1_250, 1_500, 2_000, 3_000)
_BAND_PRIOR_TRIPS = 20
_LENGTH_ROUNDS = 8


def fit_places(ends: Columns, network: Network) -> Columns:
    """The table `places`. A node's count leans on its neighbours' and on its sector's mean."""
    node = np.setdiff1d(np.arange(network.size), network.idle)
    node = node[np.argsort(network.sector[node], kind="stable")]
    sector = network.sector[node]
    cell = (sector, np.arange(len(node)) - np.searchsorted(sector, sector))
    table = {"sector": sector, "node": node}
    for name, is_pickup in (("pickup_share", True), ("dropoff_share", False)):
        trips = np.bincount(
            ends["node"], ends["trips"] * (ends["is_pickup"] == is_pickup), network.size
        )
        sector_mean = (np.bincount(sector, trips[node]) + 1) / np.bincount(sector)
        counts, prior = np.zeros((2, network.sectors, cell[1].max() + 1))
        counts[cell] = trips[node]
        prior[cell] = _neighbour_mean(trips, network)[node] + sector_mean[sector]
        table[name] = significant(shrink(counts, prior)[cell], 4)
    return table


def fit_lengths(sample: Columns, places: Columns, network: Network, paths: Paths) -> Columns:
    """The table `lengths`, under which the trips' sectors give paths as long as the trips' own."""
    if len(places["node"]) == network.sectors:
        return {"from_meters": np.zeros(1), "acceptance": np.ones(1)}
    lengths = {"from_meters": np.array(_BANDS_M), "acceptance": np.ones(len(_BANDS_M))}
    ends = (sample["origin"], sample["destination"])
    for _ in range(_LENGTH_ROUNDS):
        model = PlaceModel(places, lengths, paths)
        drawn = model.draw(Stream("lengths"), *(network.sector[nodes] for nodes in ends))
        real, modelled = (
            np.bincount(model.band(*nodes), minlength=len(_BANDS_M)) + _BAND_PRIOR_TRIPS
            for nodes in (ends, drawn)
        )
        acceptance = lengths["acceptance"] * real / modelled
        lengths = lengths | {"acceptance": (acceptance / acceptance.max()).round(3)}
    return lengths


def sector_seconds(places: Columns, travel: Travel) -> Array:
    """Travel times between sectors' busiest nodes; within one, 0 only if no ride can be."""
    order = np.lexsort((-places["pickup_share"], places["sector"]))
    sector, node = places["sector"][order], places["node"][order]
    busiest = node[np.unique(sector, return_index=True)[1]]
    between = travel.paths.seconds[np.ix_(busiest, busiest)].copy()
    within = np.bincount(sector, travel.ride_base(busiest[sector], node)) / np.bincount(sector)
    np.fill_diagonal(between, np.ceil(within))
    return between


def _neighbour_mean(trips: Array, network: Network) -> Array:
    one = np.concatenate([network.arcs["tail"], network.arcs["head"]])
    other = np.concatenate([network.arcs["head"], network.arcs["tail"]])
    return np.bincount(one, trips[other]) / np.bincount(one)
