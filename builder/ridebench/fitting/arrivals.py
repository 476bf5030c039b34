"""Arrival rates by time of day and origin, and destinations by period and origin."""

from collections.abc import Sequence

import numpy as np

from ridebench.common.columns import Array, Columns
from ridebench.fitting.smoothing import normalised, shrink, significant
from ridebench.instance.travel import HOUR_S
from ridebench.sources.day_spans import SLOT_S, SLOTS

_SLOTS_AN_HOUR = HOUR_S // SLOT_S
# Added to every total, so that a place or time without a trip is rare but not impossible.
_PSEUDO_TRIPS = 0.5
_GRAVITY_BANDS = 16
_GRAVITY_ROUNDS = 30


def fit_arrivals(
    counts: Columns, sectors: int, trips_per_day: float, is_fitted: Array | bool = True
) -> Columns:
    """The table `arrivals`: the city's profile over the day, split among origins hour by hour."""
    by_slot = _tally(counts, (counts["slot"], counts["origin"]), (SLOTS, sectors))
    profile = by_slot.sum(axis=1)
    slot_share = shrink(profile, (_neighbours(profile) + _PSEUDO_TRIPS) * is_fitted)
    by_hour = by_slot.reshape(24, _SLOTS_AN_HOUR, sectors).sum(axis=1)
    around = shrink(_neighbours(by_hour), by_hour.sum(axis=0) + _PSEUDO_TRIPS)
    origin_share = np.repeat(shrink(by_hour, around), _SLOTS_AN_HOUR, axis=0)
    slot, origin = np.indices(by_slot.shape).reshape(2, -1)
    requests = trips_per_day * slot_share[:, None] * origin_share
    return {
        "start_s": slot * SLOT_S,
        "end_s": (slot + 1) * SLOT_S,
        "origin": origin,
        "requests": significant(requests.ravel(), 4),
    }


def fit_destinations(counts: Columns, seconds: Array, hours: Sequence[int]) -> Columns:
    """The table `destinations`, from the travel `seconds` between sectors and the periods' hours.

    No ride stays within a sector whose `seconds` to itself are 0.

    A period's counts lean on the other periods', which lean on a gravity model.
    """
    bounds = np.array([*hours, 24]) * HOUR_S
    period = np.searchsorted(bounds, counts["slot"] * SLOT_S, side="right") - 1
    trips = _tally(
        counts, (period, counts["origin"], counts["destination"]), (len(hours), *seconds.shape)
    )
    all_day = trips.sum(axis=0)
    others = shrink(all_day - trips, _gravity(all_day, seconds))
    shares = shrink(trips, others * _period_pull(trips, others))
    period, origin, destination = np.nonzero(shares)
    return {
        "start_s": bounds[period],
        "end_s": bounds[period + 1],
        "origin": origin,
        "destination": destination,
        "share": significant(shares[period, origin, destination], 3),
    }


def fit_parties(counts: Columns) -> Columns:
    """The table `parties`."""
    trips = np.bincount(counts["passengers"], counts["trips"])
    sizes = np.flatnonzero(trips)
    return {"passengers": sizes, "share": significant(normalised(trips[sizes]), 4)}


def _tally(counts: Columns, keys: tuple[Array, ...], shape: tuple[int, ...]) -> Array:
    cells = np.ravel_multi_index(keys, shape)
    return np.bincount(cells, counts["trips"], int(np.prod(shape))).reshape(shape)


def _neighbours(by_time: Array) -> Array:
    return np.roll(by_time, 1, axis=0) + np.roll(by_time, -1, axis=0)


def _gravity(trips: Array, seconds: Array) -> Array:
    """Shares as a destination's pull times a factor for the band of travel time."""
    possible = seconds > 0
    edges = np.geomspace(seconds[possible].min(), seconds.max() + 1, _GRAVITY_BANDS + 1)
    band = np.searchsorted(edges[1:-1].round(), seconds).ravel()
    leaving = trips.sum(axis=1, keepdims=True)
    shares = normalised(possible.astype(float))
    arriving = trips.sum(axis=0) + _PSEUDO_TRIPS
    in_band = np.bincount(band, trips.ravel()) + _PSEUDO_TRIPS
    for _ in range(_GRAVITY_ROUNDS):
        expected = np.bincount(band, (leaving * shares).ravel()) + _PSEUDO_TRIPS
        shares = normalised(shares * (in_band / expected)[band].reshape(trips.shape))
        shares = normalised(shares * arriving / ((leaving * shares).sum(axis=0) + _PSEUDO_TRIPS))
    return shares


def _period_pull(trips: Array, shares: Array) -> Array:
    """How much more each destination draws in a period than `shares` would give it."""
    leaving = trips.sum(axis=2, keepdims=True)
    expected = normalised((leaving * shares).sum(axis=1) + _PSEUDO_TRIPS)
    return (shrink(trips.sum(axis=1), expected) / expected)[:, None, :]
