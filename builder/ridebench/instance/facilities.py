"""The charging stations of a setting, and the nodes that vehicles may relocate to."""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ridebench.common.columns import Array, Columns, row_count
from ridebench.instance.rules import Rules
from ridebench.instance.storage import conform, empty_table
from ridebench.instance.travel import HOUR_S, Paths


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
    count, late = len(sectors["sector"]), _in_hour(arrivals, arrivals["end_s"].max() - HOUR_S)
    pickups = np.bincount(arrivals["origin"], late, count)
    is_last = destinations["start_s"] == destinations["start_s"].max()
    rides = pickups[destinations["origin"]] * destinations["share"] * is_last
    dropoffs = np.bincount(destinations["destination"], rides, count)
    sector = sectors["sector"][tables["stations"]["node"]]
    weights = dropoffs[sector] / np.bincount(sector)[sector]
    return weights if weights.any() else np.ones(len(weights))


def opening_weights(tables: Mapping[str, Columns]) -> Array:
    """For each node, its expected pickups in the first hour of demand."""
    arrivals = tables["arrivals"]
    early = _in_hour(arrivals, arrivals["start_s"][arrivals["requests"] > 0].min())
    return _pickups_by_node(tables, arrivals["origin"], early)


def _in_hour(arrivals: Columns, from_s: int) -> Array:
    # `periods_within` rounds the last bit otherwise, which could move a published fleet's start.
    start_s, end_s = (np.clip(arrivals[k], from_s, from_s + HOUR_S) for k in ("start_s", "end_s"))
    return np.asarray(
        arrivals["requests"] * (end_s - start_s) / (arrivals["end_s"] - arrivals["start_s"])
    )


def _pickups_by_node(tables: Mapping[str, Columns], sector: Array, requests: Array) -> Array:
    places, nodes = tables["places"], row_count(tables["nodes"])
    by_place = np.bincount(sector, requests, nodes)[places["sector"]] * places["pickup_share"]
    return np.bincount(places["node"], by_place, nodes)


class Cover(NamedTuple):
    """Centres from which every node is in reach."""

    centres: Array
    """In order."""
    region: Array
    """For each node, the position of the centre that reaches it first."""


@lru_cache(maxsize=4)
def set_cover(paths: Paths, cover_s: int) -> Cover:
    """Take the node that reaches the most still uncovered, and at last drop what is not needed."""
    reaches = paths.seconds <= cover_s
    reached_from = np.ascontiguousarray(reaches.T)
    gains, times_covered = reaches.sum(axis=1), np.zeros(paths.nodes, np.int64)
    chosen = []
    while gains.any():
        chosen.append(centre := int(gains.argmax()))
        gains -= reached_from[reaches[centre] & (times_covered == 0)].sum(axis=0)
        times_covered += reaches[centre]
    for centre in chosen[::-1]:
        if (times_covered[reaches[centre]] > 1).all():
            times_covered -= reaches[centre]
            chosen.remove(centre)
    centres = np.sort(chosen)
    return Cover(centres, paths.seconds[centres].argmin(axis=0))


def hubs_under(rules: Rules, tables: Mapping[str, Columns], paths: Paths) -> Array:
    """The centres, or the points, of a setting that relocates to them."""
    centres, region = set_cover(paths, rules.cover_s)
    if rules.relocation == "centres":
        return centres
    demand = _pickups_by_node(tables, tables["arrivals"]["origin"], tables["arrivals"]["requests"])
    order = np.lexsort((-demand, region))
    return np.sort(order[np.searchsorted(region[order], np.arange(len(centres)))])


def relocation_targets(
    rules: Rules, tables: Mapping[str, Columns], paths: Paths, stations: Array
) -> Columns:
    """Each `origin` and `target` of a relocation, in order. Where all are allowed, it is empty."""
    allowed = np.zeros((paths.nodes, paths.nodes), bool)
    if rules.relocation == "neighbours":
        np.less_equal(paths.seconds, rules.epoch_s, out=allowed)
    elif rules.relocation == "stations":
        allowed[:, stations] = True
    elif rules.relocation in ("centres", "points"):
        hubs = hubs_under(rules, tables, paths)
        seconds = paths.seconds[:, hubs]
        others_first = np.where(seconds > 0, seconds, np.iinfo(np.int32).max)
        nearest = np.argsort(others_first, axis=1, kind="stable")[:, : rules.near_targets]
        np.put_along_axis(allowed, hubs[nearest], True, axis=1)
    if rules.relocation in ("neighbours", "centres"):
        allowed[tables["arcs"]["tail"], tables["arcs"]["head"]] = True
    np.fill_diagonal(allowed, False)
    origin, target = np.divmod(np.flatnonzero(allowed), paths.nodes)
    return {"origin": origin.astype(np.int32), "target": target.astype(np.int32)}
