"""Fitting when and where requests appear, and how much a day's volume varies."""

import math
from collections.abc import Mapping, Sequence
from statistics import NormalDist
from typing import Final

import numpy as np

from ridebench.common.columns import Array, Columns, concatenate, select
from ridebench.instance.sampling import DemandModel, PlaceModel
from ridebench.instance.storage import empty_table
from ridebench.instance.streams import Stream
from ridebench.instance.travel import DAY_S, HOUR_S, Paths, Travel
from ridebench.networks.network import Network
from ridebench.sources.coverage import is_covered, runs, slots_of
from ridebench.sources.staging import SLOT_S, SLOTS

FEWEST_DAYS: Final = 5
"""The whole days that it takes to fit how a day's volume varies."""

_SLOTS_AN_HOUR = HOUR_S // SLOT_S
# Up to two hours that no day covers take the rates on either side. More would be invention.
_LONGEST_BRIDGE = 8
# Added to every total, so that a place or time without a trip is rare but not impossible.
_PSEUDO_TRIPS = 0.5
_GRAVITY_BANDS, _GRAVITY_ROUNDS = 16, 30
_LENGTH_BANDS_M = (0, 250, 500, 750, 1_000, 1_250, 1_500, 2_000, 3_000)
_LENGTH_PRIOR_TRIPS, _LENGTH_ROUNDS = 20, 8
_VOLUME_FACTORS = 100
# Rides under way are averaged over a period, or the peak would be that of the draws' noise.
_PEAK_DRAWS, _PEAK_PERIOD_S = 500_000, 900
# In trips. The least keeps every cell that the prior allows above zero.
_PRIOR_STRENGTHS = 2.0 ** np.arange(0, 15)


def known_slots(cover: Array, hours: tuple[int, int]) -> Array:
    """A mask of the slots within `hours` whose demand can be told from days with this `cover`."""
    known = slots_of(hours)
    seen = known & is_covered(cover.sum(axis=0))
    for hole in runs(known & ~seen):
        known[hole] = len(hole) <= _LONGEST_BRIDGE and seen.any()
    return known


def as_whole_days(counts: Columns, cover: Array, hours: tuple[int, int]) -> Columns:
    """The counts as they would be if every day covered every known slot."""
    days = cover.sum(axis=0)
    seen = slots_of(hours) & is_covered(days)
    counts = select(counts, seen[counts["slot"]])
    counts["trips"] = counts["trips"] * (len(cover) / days[counts["slot"]])
    parts = [counts]
    for hole in runs(known_slots(cover, hours) & ~seen):
        ends = (hole[0] - 1) % SLOTS, (hole[-1] + 1) % SLOTS
        sides = [side for side in ends if seen[side]]
        beside = select(counts, np.isin(counts["slot"], sides))
        beside["trips"] = beside["trips"] / len(sides)
        parts += [beside | {"slot": np.full_like(beside["slot"], slot)} for slot in hole]
    return concatenate(parts)


def fit_arrivals(
    counts: Columns,
    sectors: int,
    trips_per_day: float,
    is_fitted: Array | bool = True,
    is_unknown: Array | bool = False,
    is_origin: Array | bool = True,
) -> Columns:
    """The table `arrivals`: the city's profile over the day, split among origins hour by hour.

    Only the slots of the mask `is_fitted` and the sectors of `is_origin` get demand. The slots of
    `is_unknown` lie in no day's cover.
    """
    by_slot = _tally(counts, (counts["slot"], counts["origin"]), (SLOTS, sectors))
    profile = by_slot.sum(axis=1)
    # A neighbour whose demand is unknown is not one without demand.
    beside = _neighbours(profile) + profile * _neighbours(np.ones(SLOTS) * is_unknown)
    slot_share = shrink(profile, (beside + _PSEUDO_TRIPS) * is_fitted)
    by_hour = by_slot.reshape(24, _SLOTS_AN_HOUR, sectors).sum(axis=1)
    around = shrink(_neighbours(by_hour), by_hour.sum(axis=0) + _PSEUDO_TRIPS * is_origin)
    origin_share = np.repeat(shrink(by_hour, around), _SLOTS_AN_HOUR, axis=0)
    slot, origin = np.indices(by_slot.shape).reshape(2, -1)
    requests = trips_per_day * slot_share[:, None] * origin_share
    return {
        "start_s": slot * SLOT_S,
        "end_s": (slot + 1) * SLOT_S,
        "origin": origin,
        "requests": significant(requests.ravel(), 4),
    }


def _neighbours(by_time: Array) -> Array:
    return np.roll(by_time, 1, axis=0) + np.roll(by_time, -1, axis=0)


def fit_destinations(
    counts: Columns,
    seconds: Array,
    hours: Sequence[int],
    pairs: Array | None = None,
    keeps_lengths: bool = False,
) -> Columns:
    """The table `destinations`, from the travel `seconds` between sectors and the periods' hours.

    No ride stays within a sector whose `seconds` to itself are 0.

    A period's counts lean on the other periods', which lean on a gravity model. Given a mask of
    `pairs`, they lean on those pairs alike, and no other pair gets a share. With `keeps_lengths`,
    leaning on other periods does not make a period's rides longer or shorter.
    """
    bounds = np.array([*hours, 24]) * HOUR_S
    period = np.searchsorted(bounds, counts["slot"] * SLOT_S, side="right") - 1
    trips = _tally(
        counts, (period, counts["origin"], counts["destination"]), (len(hours), *seconds.shape)
    )
    all_day = trips.sum(axis=0)
    is_origin = (
        np.ones((len(seconds), 1), bool) if pairs is None else pairs.sum(axis=1)[:, None] > 0
    )
    prior = _gravity(all_day, seconds) if pairs is None else pairs | ~is_origin
    others = shrink(all_day - trips, prior)
    shares = shrink(trips, others * _period_pull(trips, others))
    if keeps_lengths:
        band = _bands(seconds)
        for _ in range(_GRAVITY_ROUNDS):
            shares = np.stack(
                [_in_bands_as(*both, band) for both in zip(trips, shares, strict=True)]
            )
    period, origin, destination = np.nonzero(shares * is_origin)
    return {
        "start_s": bounds[period],
        "end_s": bounds[period + 1],
        "origin": origin,
        "destination": destination,
        "share": significant(shares[period, origin, destination], 3),
    }


def sector_seconds(places: Columns, travel: Travel) -> Array:
    """Travel times between sectors' busiest nodes; within one, 0 only if no ride can be."""
    order = np.lexsort((-places["pickup_share"], places["sector"]))
    sector, node = places["sector"][order], places["node"][order]
    busiest = node[np.unique(sector, return_index=True)[1]]
    between = travel.paths.seconds[np.ix_(busiest, busiest)].copy()
    within = np.bincount(sector, travel.ride_base(busiest[sector], node)) / np.bincount(sector)
    np.fill_diagonal(between, np.ceil(within))
    return between


def _gravity(trips: Array, seconds: Array) -> Array:
    """Shares as a destination's pull times a factor for the band of travel time."""
    band, leaving = _bands(seconds), trips.sum(axis=1, keepdims=True)
    shares = _normalised((seconds > 0).astype(float))
    arriving = trips.sum(axis=0) + _PSEUDO_TRIPS
    for _ in range(_GRAVITY_ROUNDS):
        shares = _in_bands_as(trips, shares, band)
        shares = _normalised(shares * arriving / ((leaving * shares).sum(axis=0) + _PSEUDO_TRIPS))
    return shares


def _bands(seconds: Array) -> Array:
    """The band of travel time of each pair of sectors, row by row."""
    edges = np.geomspace(seconds[seconds > 0].min(), seconds.max() + 1, _GRAVITY_BANDS + 1)
    return np.searchsorted(edges[1:-1].round(), seconds).ravel()


def _in_bands_as(trips: Array, shares: Array, band: Array) -> Array:
    """The shares, a step closer to giving each band as many rides as it has `trips`."""
    rides = trips.sum(axis=1, keepdims=True) * shares
    real, expected = (np.bincount(band, each.ravel()) + _PSEUDO_TRIPS for each in (trips, rides))
    return _normalised(shares * (real / expected)[band].reshape(trips.shape))


def _period_pull(trips: Array, shares: Array) -> Array:
    """How much more each destination draws in a period than `shares` would give it."""
    leaving = trips.sum(axis=2, keepdims=True)
    expected = _normalised((leaving * shares).sum(axis=1) + _PSEUDO_TRIPS)
    return (shrink(trips.sum(axis=1), expected) / expected)[:, None, :]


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


def _neighbour_mean(trips: Array, network: Network) -> Array:
    one = np.concatenate([network.arcs["tail"], network.arcs["head"]])
    other = np.concatenate([network.arcs["head"], network.arcs["tail"]])
    return np.bincount(one, trips[other]) / np.bincount(one)


def fit_lengths(sample: Columns, places: Columns, network: Network, paths: Paths) -> Columns:
    """The table `lengths`, under which the trips' sectors give paths as long as the trips' own."""
    if len(places["node"]) == network.sectors:
        return {"from_meters": np.zeros(1), "acceptance": np.ones(1)}
    lengths = {
        "from_meters": np.array(_LENGTH_BANDS_M),
        "acceptance": np.ones(len(_LENGTH_BANDS_M)),
    }
    ends = (sample["origin"], sample["destination"])
    for _ in range(_LENGTH_ROUNDS):
        model = PlaceModel(places, lengths, paths)
        drawn = model.draw(Stream("lengths"), *(network.sector[nodes] for nodes in ends))
        real, modelled = (
            np.bincount(model.band(*nodes), minlength=len(_LENGTH_BANDS_M)) + _LENGTH_PRIOR_TRIPS
            for nodes in (ends, drawn)
        )
        acceptance = lengths["acceptance"] * real / modelled
        lengths = lengths | {"acceptance": (acceptance / acceptance.max()).round(3)}
    return lengths


def fit_parties(counts: Columns) -> Columns:
    """The table `parties`. Without a column `trips`, each row is one."""
    trips = np.bincount(counts["passengers"], counts.get("trips"))
    sizes = np.flatnonzero(trips)
    return {"passengers": sizes, "share": significant(_normalised(trips[sizes]), 4)}


def fit_volumes(daily_trips: Array, assumed: float | None) -> Columns:
    """The table `volumes`: the real days' shape, narrowed to the variation beyond chance."""
    if assumed is not None:
        shape = np.array(
            [NormalDist().inv_cdf((i + 0.5) / _VOLUME_FACTORS) for i in range(_VOLUME_FACTORS)]
        )
        variation = assumed
    elif len(daily_trips) >= FEWEST_DAYS:
        shape = even_quantiles(daily_trips, _VOLUME_FACTORS)
        mean = daily_trips.mean()
        # Counting alone gives a variance equal to the mean, and drawing an episode adds its own.
        variation = max(daily_trips.var(ddof=1) - mean, 0) ** 0.5 / mean
    else:
        shape, variation = np.ones(1), 0
    if variation == 0 or shape.std() == 0:
        return {"factor": np.ones(1)}
    factors = np.maximum(1 + variation * (shape - shape.mean()) / shape.std(), 0)
    return {"factor": (factors / factors.mean()).round(4)}


def peak_rides(tables: Mapping[str, Columns], travel: Travel) -> float:
    """The rides under way at the busiest time of a mean day, at scale 1."""
    demand = DemandModel(tables, travel)
    rides = demand.draw(Stream("peak"), _PEAK_DRAWS)
    start_s = rides["time_s"]
    end_s = start_s + travel.ride_seconds(rides["origin"], rides["destination"], start_s)
    days = end_s.max() // DAY_S + 1
    change = np.bincount(start_s, None, days * DAY_S) - np.bincount(end_s, None, days * DAY_S)
    under_way = (
        np.cumsum(change).reshape(days, -1, _PEAK_PERIOD_S).sum(axis=(0, 2)) / _PEAK_PERIOD_S
    )
    return float(under_way.max()) * demand.mean_requests / _PEAK_DRAWS


def uninformed(tables: Mapping[str, Columns]) -> dict[str, Columns]:
    """Even demand of about the right size, in place of the fitted tables of an episode."""
    arrivals, destinations, places = (tables[n] for n in ("arrivals", "destinations", "places"))
    seconds = arrivals["end_s"] - arrivals["start_s"]
    total = significant(np.array(math.fsum(arrivals["requests"])), 1)
    nodes = _even_shares(places["sector"])
    return {
        "arrivals": arrivals | {"requests": significant(total * seconds / seconds.sum(), 4)},
        "destinations": destinations
        | {"share": _even_shares(destinations["start_s"], destinations["origin"])},
        "places": places | {"pickup_share": nodes, "dropoff_share": nodes},
        "lengths": {"from_meters": np.zeros(1), "acceptance": np.ones(1)},
        "volumes": {"factor": np.ones(1)},
        "parties": {"passengers": np.ones(1), "share": np.ones(1)},
        "fare_spread": {"from_meters": np.zeros(1), "ratio": np.ones(1)},
        "pair_fares": empty_table("pair_fares"),
    }


def _even_shares(*keys: Array) -> Array:
    _, group, sizes = np.unique(np.stack(keys), axis=1, return_inverse=True, return_counts=True)
    return significant(1 / sizes[group.ravel()], 4)


def shrink(counts: Array, prior: Array) -> Array:
    """Shares along the last axis, between the counts' and the prior's.

    The prior weighs as many trips as best predicts each trip from all the others, so a thin
    sample leans on it and a full one hardly does.
    """
    prior = np.broadcast_to(_normalised(prior), counts.shape)
    totals = counts.sum(axis=-1, keepdims=True)
    seen = counts > 0
    count, expected, total = counts[seen], prior[seen], np.broadcast_to(totals, counts.shape)[seen]

    def left_out_likelihood(strength: float) -> float:
        # Counts that make up for gaps are not whole, and may be under one.
        one = np.minimum(count, 1)
        chance = (count - one + strength * expected) / (total - one + strength)
        return round(float((count * np.log(chance)).sum()), 6)

    strength = max(_PRIOR_STRENGTHS[::-1], key=left_out_likelihood)
    return (counts + strength * prior) / (totals + strength)


def _normalised(weights: Array) -> Array:
    """Shares along the last axis."""
    return weights / weights.sum(axis=-1, keepdims=True)


def _tally(counts: Columns, keys: tuple[Array, ...], shape: tuple[int, ...]) -> Array:
    cells = np.ravel_multi_index(keys, shape)
    return np.bincount(cells, counts["trips"], int(np.prod(shape))).reshape(shape)


def significant(values: Array, digits: int) -> Array:
    """Round to so many digits, which hides the last bits in which machines differ."""
    magnitude = np.floor(np.log10(np.where(values > 0, values, 1))).astype(int)
    unit = np.array([float(10**power) for power in range(309)])
    shift = digits - 1 - magnitude
    up, down = unit[np.clip(shift, 0, 308)], unit[np.clip(-shift, 0, 308)]
    return np.rint(values * up / down) * down / up


def even_quantiles(values: Array, count: int) -> Array:
    """So many equally likely values that stand for a distribution."""
    return np.quantile(values, (np.arange(count) + 0.5) / count)
