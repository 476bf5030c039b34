"""The demand that `lookahead` expects, by region and step."""

from typing import NamedTuple

import numpy as np

from ridebench import Briefing
from ridebench.policies.common import HOUR_S, Array, Columns, mean_km_cost, select

_PERMILLE = 1000
_SHARES = ("pickup_share", "dropoff_share")
_MOST_REGIONS = 250
_FINE_REGIONS = 130
_FINE_POINTS = 400
_LONGEST_WAIT_S = 1200
_LONGEST_STEP_S = 300
# How much a vehicle counts for the requests at the limit of its reach. It is under a half, as a
# long approach also takes time from other rides.
_AT_LIMIT = 0.15
# Products of matrices differ between processors in their last bits.
DIGITS = 9


class Regions(NamedTuple):
    """The places that the plan tells apart."""

    centres: Array
    region: Array
    """For each node, its position in `centres`."""


class ClassTerms(NamedTuple):
    """What a service class allows of the drive to a pickup."""

    share: float
    longest_s: float
    free_s: float
    """The longest that costs no penalty."""
    late_per_s: float


class Forecast(NamedTuple):
    """Matrices are by [origin, destination], and their seconds at a speed of 1000 per mille."""

    step_s: int
    reach_s: float
    """The longest drive to a pickup, on average over the classes."""
    blur_s: float
    """How much that varies, as regions have a size and requests come between decisions."""
    terms: list[ClassTerms]
    patience_s: float
    requests: Array
    """By [step, origin]."""
    pace: Array
    """Of each step: seconds for one of the matrices'."""
    period: Array
    """Of each step."""
    shares: Array
    """By [period, origin, destination]."""
    worth: Array
    """Of a ride."""
    ride_s: Array
    drive_s: Array
    drive_cost: Array
    adjacent: Array


def regions_of(briefing: Briefing) -> Regions:
    """The nodes themselves, or on a fine network a cover that is as fine as planning can afford."""
    return _cover(briefing, int(_longest_wait_s(briefing)) // 4, _FINE_REGIONS)


def points_of(briefing: Briefing) -> Regions:
    """A finer cover, for the requests of the next few minutes."""
    return _cover(briefing, int(_longest_wait_s(briefing)) // 8, _FINE_POINTS)


def _cover(briefing: Briefing, cover_s: int, most: int) -> Regions:
    nodes, cover_s = briefing.tables["nodes"]["node"].astype(np.int64), max(30, cover_s)
    if len(nodes) <= _MOST_REGIONS:
        return Regions(nodes, nodes)
    while len((cover := briefing.cover(cover_s)).centres) > most:
        cover_s += cover_s // 4
    return Regions(*cover)


def forecast(briefing: Briefing, cover: Regions) -> Forecast:
    """From the fitted models."""
    rules, tables = briefing.rules, briefing.tables
    wait_s = _longest_wait_s(briefing)
    step_s = int(max(rules.epoch_s, min(wait_s // 2, _LONGEST_STEP_S), 30))
    starts_s = np.arange(0, briefing.horizon_s + step_s, step_s)
    pickups, dropoffs = (_by_region(tables["places"], name, cover) for name in _SHARES)
    by_sector = _made_in(tables["arrivals"], starts_s, len(pickups)) * briefing.scale
    period_starts, shares = _destinations(tables["destinations"], len(pickups))
    from_sectors = (pickups * (by_sector.sum(axis=0)[:, None] + 1e-9)).T
    shares = from_sectors @ shares @ dropoffs
    ends = cover.centres[:, None], cover.centres
    drive_s = briefing.base_seconds(*ends, empty=True).astype(float)
    own_centres = cover.centres[cover.region]
    spread_s = briefing.base_seconds(own_centres, np.arange(len(own_centres)), empty=True).mean()
    adjacent = np.eye(len(drive_s), dtype=bool)
    adjacent[cover.region[tables["arcs"]["tail"]], cover.region[tables["arcs"]["head"]]] = True
    terms = _terms(briefing)
    return Forecast(
        step_s=step_s,
        reach_s=sum(each.share * max(each.longest_s, 0) for each in terms),
        blur_s=blur_s(briefing, spread_s),
        terms=terms,
        patience_s=rules.patience_s or np.inf,
        requests=(by_sector @ pickups).round(DIGITS),
        pace=_PERMILLE
        / tables["speeds"]["speed_permille"][(starts_s + briefing.start_s) // HOUR_S % 24],
        period=np.maximum(np.searchsorted(period_starts, starts_s, side="right") - 1, 0),
        shares=(shares / np.maximum(shares.sum(axis=2, keepdims=True), 1e-300)).round(DIGITS),
        worth=_worth(briefing, *ends),
        ride_s=np.maximum(briefing.base_seconds(*ends), 2 * spread_s)
        + rules.whole_epochs * rules.epoch_s / 2,
        drive_s=np.maximum(drive_s, spread_s),
        drive_cost=drive_cost(briefing, *ends),
        adjacent=adjacent,
    )


def usual_ride(forecast: Forecast) -> tuple[float, float]:
    """The mean worth of a ride, which is at least a cent, and its mean seconds."""
    rides = forecast.requests.sum(axis=0)[:, None] * forecast.shares.mean(axis=0) + 1e-12
    worth, ride_s = (np.average(each, weights=rides) for each in (forecast.worth, forecast.ride_s))
    return max(float(worth), 0.01), float(ride_s)


def blur_s(briefing: Briefing, spread_s: float) -> float:
    """How much the time to a pickup varies, if places lie so far from their centres."""
    return (briefing.rules.wait_from == "request") * briefing.rules.epoch_s + 2 * spread_s + 1


def drive_cost(briefing: Briefing, origin: Array, destination: Array) -> Array:
    """Of an empty vehicle."""
    return mean_km_cost(briefing) * briefing.travel_meters(origin, destination, empty=True) / 1000


def total_requests(briefing: Briefing, cover: Regions) -> Array:
    """By region, in a whole episode at scale 1."""
    pickups = _by_region(briefing.tables["places"], "pickup_share", cover)
    made = _made_in(briefing.tables["arrivals"], np.array([0, briefing.horizon_s]), len(pickups))
    return (made[0] @ pickups).round(DIGITS)


def in_time(terms: list[ClassTerms], drive_s: Array, blur_s: float) -> tuple[Array, Array]:
    """The share of the requests that each drive is in time for, and their mean penalty."""
    reach, penalty = np.zeros((2, *drive_s.shape))
    for each in terms:
        share = np.clip((each.longest_s - drive_s) / blur_s + _AT_LIMIT, drive_s <= 0, 1)
        reach += each.share * share
        penalty += each.share * share * each.late_per_s * np.maximum(drive_s - each.free_s, 0)
    return reach, penalty / np.maximum(reach, 1e-9)


def _terms(briefing: Briefing) -> list[ClassTerms]:
    rules = briefing.rules
    # A request has waited for half an epoch when a decision first sees it.
    lost_s = (rules.wait_from == "request") * rules.epoch_s / 2
    most_s = lost_s if rules.pickup == "same_node" else _most_wait_s(briefing)
    return [
        ClassTerms(
            each.share,
            min(each.promise_s + each.tolerance_s, most_s) - lost_s,
            each.promise_s - lost_s,
            each.late_cost / max(each.tolerance_s, 1),
        )
        for each in rules.classes
    ] or [ClassTerms(1, most_s - lost_s, 0, 0)]


def _most_wait_s(briefing: Briefing) -> int:
    limit_s = briefing.rules.max_wait_s
    return _LONGEST_WAIT_S if limit_s is None else min(limit_s, _LONGEST_WAIT_S)


def _longest_wait_s(briefing: Briefing) -> float:
    rules = briefing.rules
    shares = [each.share for each in rules.classes] or [1]
    most_s = _most_wait_s(briefing)
    waits_s = [min(each.promise_s + each.tolerance_s, most_s) for each in rules.classes]
    return float(np.average(waits_s or [most_s], weights=shares))


def _by_region(places: Columns, share: str, cover: Regions) -> Array:
    """Each sector's shares in the regions."""
    shares = np.zeros((places["sector"].max() + 1, len(cover.centres)))
    np.add.at(shares, (places["sector"], cover.region[places["node"]]), places[share])
    return shares


def _made_in(arrivals: Columns, starts_s: Array, sectors: int) -> Array:
    """Requests by [step, sector], at scale 1."""
    edges_s = np.append(starts_s, starts_s[-1])
    made = np.zeros((len(edges_s), sectors))
    for sector in np.unique(arrivals["origin"]):
        own = select(arrivals, arrivals["origin"] == sector)
        passed = (edges_s[:, None] - own["start_s"]) / (own["end_s"] - own["start_s"])
        made[:, sector] = (np.clip(passed, 0, 1) * own["requests"]).sum(axis=1)
    return np.diff(made, axis=0)


def _destinations(table: Columns, sectors: int) -> tuple[Array, Array]:
    starts_s, period = np.unique(table["start_s"], return_inverse=True)
    shares = np.zeros((len(starts_s), sectors, sectors))
    shares[period, table["origin"], table["destination"]] = table["share"]
    return starts_s, shares


def _worth(briefing: Briefing, origin: Array, destination: Array) -> Array:
    rules, meters = briefing.rules, briefing.travel_meters(origin, destination)
    fares = briefing.typical_fares(origin, destination, briefing.horizon_s // 2)
    extra = sum(each.share * (each.base_fare + each.rejection_cost) for each in rules.classes)
    return fares + extra - mean_km_cost(briefing) * meters / 1000
