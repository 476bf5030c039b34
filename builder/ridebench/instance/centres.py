"""Regional centres and rebalancing points, and where a vehicle may be sent."""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ridebench.common.columns import Array, Columns
from ridebench.instance.paths import Paths
from ridebench.instance.rules import Rules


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
    arrivals, places = tables["arrivals"], tables["places"]
    by_sector = np.bincount(arrivals["origin"], arrivals["requests"], paths.nodes)
    demand = by_sector[places["sector"]] * places["pickup_share"]
    order = np.lexsort((-np.bincount(places["node"], demand, paths.nodes), region))
    return np.sort(order[np.searchsorted(region[order], np.arange(len(centres)))])


def relocation_targets(
    rules: Rules, tables: Mapping[str, Columns], paths: Paths, stations: Array
) -> Columns:
    """Each `origin` and `target` of a relocation, in order."""
    allowed = np.zeros((paths.nodes, paths.nodes), bool)
    if rules.relocation == "neighbours":
        np.less_equal(paths.seconds, rules.epoch_s, out=allowed)
    elif rules.relocation == "stations":
        allowed[:, stations] = True
    elif rules.relocation != "none":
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
