"""What follows from where the stations are."""

from collections.abc import Mapping

import numpy as np

from ridebench.common.columns import Array, Columns
from ridebench.instance.paths import Paths
from ridebench.instance.travel import HOUR_S


def station_nodes(tables: Mapping[str, Columns]) -> Array:
    """The nodes that have a station, in order."""
    return np.unique(tables["stations"]["node"]) if "stations" in tables else np.empty(0, np.int32)


def nearest_stations(stations: Array, paths: Paths) -> Array:
    """For each node, the station the fewest metres away; of equals itself, or else the lowest."""
    nearest = stations[np.argmin(paths.meters[:, stations], axis=1)].astype(np.int32)
    nearest[stations] = stations
    return nearest


def closing_weights(tables: Mapping[str, Columns]) -> Array:
    """For each station, its part of its sector's drop-offs in the last hour of demand."""
    arrivals, destinations, sectors = (tables[n] for n in ("arrivals", "destinations", "nodes"))
    count, since_s = len(sectors["sector"]), arrivals["end_s"].max() - HOUR_S
    overlap = np.clip(arrivals["end_s"] - np.maximum(arrivals["start_s"], since_s), 0, None)
    late = arrivals["requests"] * overlap / (arrivals["end_s"] - arrivals["start_s"])
    pickups = np.bincount(arrivals["origin"], late, count)
    is_last = destinations["start_s"] == destinations["start_s"].max()
    rides = pickups[destinations["origin"]] * destinations["share"] * is_last
    dropoffs = np.bincount(destinations["destination"], rides, count)
    sector = sectors["sector"][tables["stations"]["node"]]
    weights = dropoffs[sector] / np.bincount(sector)[sector]
    return weights if weights.any() else np.ones(len(weights))
