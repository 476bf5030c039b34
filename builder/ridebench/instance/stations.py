"""What follows from where the stations are, and how they charge."""

from collections.abc import Mapping

import numpy as np

from ridebench.common.columns import Array, Columns, row_count
from ridebench.instance.paths import Paths
from ridebench.instance.rules import Rules
from ridebench.instance.table_files import conform, empty_table
from ridebench.instance.travel import HOUR_S


def stations_under(rules: Rules, tables: Mapping[str, Columns]) -> Columns:
    """The table `stations`, as a setting has it."""
    has_own = isinstance(rules.plugs, int) and "stations" not in tables
    if not has_own and not isinstance(rules.plugs, tuple):
        return tables.get("stations") or empty_table("stations")
    plugs = np.broadcast_to(np.array(rules.plugs), row_count(tables["nodes"]))
    node = np.flatnonzero(plugs)
    columns = {"station": np.arange(len(node)), "node": node, "plugs": plugs[node]}
    return conform("stations", columns)


def plugs_by_node(rules: Rules, stations: Columns, nodes: int) -> Array:
    """How many vehicles each node charges at once, in a setting that limits them."""
    if isinstance(rules.plugs, int):
        return rules.plugs * (np.bincount(stations["node"], minlength=nodes) > 0)
    # A station that lists none has an unknown number, of which one is certain.
    return np.bincount(stations["node"], np.maximum(stations["plugs"], 1), nodes).astype(np.int64)


def charging_bands(rules: Rules) -> Array:
    """Rows of the percent at which a band of the battery ends, and the seconds for 100 of them."""
    curve = rules.recharge_curve or ((100, 0),)
    return np.array([(top, max(100 * seconds, rules.recharge_full_s)) for top, seconds in curve])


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
