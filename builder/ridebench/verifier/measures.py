"""The reward and the other measures of an episode, from a log that keeps the rules."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Final, NamedTuple

import numpy as np

from ridebench.common.columns import Array
from ridebench.instance.tables import ARRIVE
from ridebench.instance.travel import DAY_S, HOUR_S
from ridebench.verifier.itineraries import Itineraries

# With so many requests, one of them moves a sector's service rate by at most five points.
SECTOR_REQUESTS: Final = 20
TAKEN_OVER: Final = {
    **dict.fromkeys(("mean_wait_s", "p90_wait_s", "mean_delay_s"), "served"),
    **dict.fromkeys(("service_rate", "worst_sector_service"), "requests"),
    "occupancy": "km",
}
"""The measures that are null if another is 0."""


@dataclass(frozen=True)
class Score:
    """The measures of an episode, as in episodes.parquet. NaN is null."""

    reward: float
    daily_reward: float
    offered: float
    share: float
    vehicles: int
    requests: int
    served: int
    mean_wait_s: float
    empty_km: float
    service_rate: float = math.nan
    p90_wait_s: float = math.nan
    mean_delay_s: float = math.nan
    km: float = math.nan
    occupancy: float = math.nan
    worst_sector_service: float = math.nan
    cancelled: int = 0
    late_pickups: int = 0
    late_s: int = 0


def score_of(day: Itineraries) -> Score:
    """The episode's measures."""
    legs, rides, requests = day.legs, day.rides, day.setting.requests
    late_s, offered = _late_s(day), _total(requests["fare"])
    reward = math.fsum(one.price * _total(one.amounts) / one.per for one in payments(day))
    waits_s, served, made = rides.time_s - rides.earliest_s, len(rides), len(requests["fare"])
    meters = int(legs.leg_m.sum())
    return Score(
        reward=reward,
        daily_reward=reward / max(1, day.setting.horizon_s / DAY_S),
        offered=offered,
        share=reward / offered if offered else 0.0,
        vehicles=day.rules.vehicles,
        requests=made,
        served=served,
        mean_wait_s=_ratio(int(waits_s.sum()), served),
        empty_km=int(legs.leg_m @ (legs.carried == 0)) / 1000,
        service_rate=_ratio(served, made),
        p90_wait_s=float(np.quantile(waits_s, 0.9)) if served else math.nan,
        mean_delay_s=_ratio(int(rides.delay_s.sum()), served),
        km=meters / 1000,
        occupancy=_ratio(int(legs.leg_m @ legs.carried), meters),
        worst_sector_service=_worst_sector_service(day),
        cancelled=int(np.count_nonzero(were_cancelled(day))),
        late_pickups=int(np.count_nonzero(late_s)),
        late_s=int(late_s.sum()),
    )


def were_cancelled(day: Itineraries) -> Array:
    """Whether each request's rider left after it was accepted, or before it closed."""
    has_left = day.setting.requests["leaves_s"] <= day.setting.requests["close_s"]
    has_left[day.rides.rider], has_left[day.cancels.rider] = False, True
    return has_left


def lost_at_s(day: Itineraries) -> Array:
    """When each request is lost unless it is served: its rider leaves, or it closes."""
    requests = day.setting.requests
    time_s = np.minimum(requests["close_s"], requests["leaves_s"]).clip(max=day.setting.horizon_s)
    time_s[day.cancels.rider] = day.cancels.time_s
    return time_s


class Payments(NamedTuple):
    """Amounts of one kind and their times. The fleet gets `price` dollars for `per` of them."""

    time_s: Array
    amounts: Array
    price: float = 1
    per: int = 1


def payments(day: Itineraries) -> Iterator[Payments]:
    """The reward's parts: the fleet's share of the profits on rides, and the costs of all else."""
    legs, rides, rules, fleet = day.legs, day.rides, day.rules, day.setting.fleet
    margin = np.where(fleet["is_hired"], rules.hires.margin if rules.hires else 1, 1)
    profits = day.setting.requests["fare"][rides.rider] - rules.delay_cost * rides.delay_s / 60
    if rules.lateness_cost:
        profits -= rules.lateness_cost * _late_s(day) / 60
    yield Payments(legs.time_s[rides.dropoff], margin[rides.vehicle] * (profits - _late_costs(day)))
    if km_costs := set(fleet["km_cost"].tolist()) - {0}:
        is_relocating = (legs.kind == ARRIVE) & (legs.carried == 0)
        paid_m = np.where(is_relocating, 1, margin[legs.vehicle]) * legs.leg_m
        for cost in km_costs:
            own = fleet["km_cost"][legs.vehicle] == cost
            yield Payments(legs.time_s[own], paid_m[own], -cost, 1000)
    if rules.recharge_cost:
        for full in set(fleet["full"].tolist()) - {0}:
            own = (fleet["full"][legs.vehicle] == full) & (legs.added != 0)
            yield Payments(legs.time_s[own], legs.added[own], -rules.recharge_cost, full)
    if rules.parking_cost:
        yield Payments(*_parked_s(day), -rules.parking_cost, HOUR_S)
    if rules.classes:
        lost = lost_at_s(day), day.setting.of_class("rejection_cost")
        time_s, costs = (np.delete(values, rides.rider) for values in lost)
        yield Payments(time_s, costs, -1)


def _late_s(day: Itineraries) -> Array:
    return np.maximum(day.rides.waited_s - day.rides.longest_wait_s, 0)


def _late_costs(day: Itineraries) -> Array | float:
    if not day.rules.classes:
        return 0.0
    cost, promise_s, tolerance_s = (
        day.setting.of_class(key)[day.rides.rider]
        for key in ("late_cost", "promise_s", "tolerance_s")
    )
    return cost * np.maximum(day.rides.waited_s - promise_s, 0) / np.maximum(tolerance_s, 1)


def _parked_s(day: Itineraries) -> tuple[Array, Array]:
    """The end and the seconds of each stand up to the horizon, away from stations and homes."""
    legs, fleet, horizon_s = day.legs, day.setting.fleet, day.setting.horizon_s
    # A vehicle stands before each leg, and after its last one.
    lasts, last_node, last_s = legs[legs.is_last], fleet["node"].copy(), 0 * fleet["node"]
    last_node[lasts.vehicle], last_s[lasts.vehicle] = lasts.node, lasts.done_s
    node, since_s = np.append(legs.from_node, last_node), np.append(legs.free_s, last_s)
    until_s = np.append(np.minimum(legs.from_s, horizon_s), np.full(len(last_s), horizon_s))
    since_s = day.setting.ready_s(since_s)
    is_home = node == np.append(fleet["home"][legs.vehicle], fleet["home"])
    is_paid = (until_s > since_s) & ~(is_home | day.roads.is_station[node])
    return until_s[is_paid], (until_s - since_s)[is_paid]


def _total(values: Array) -> float:
    """An exact sum, which no order of the rows and no processor changes."""
    return math.fsum(values.tolist())


def _ratio(part: float, whole: float) -> float:
    """A mean or a rate, which is NaN if there is nothing to take it over."""
    return part / whole if whole else math.nan


def _worst_sector_service(day: Itineraries) -> float:
    """Quiet sectors count as one, since leaving them out would hide a policy's neglect of them."""
    sector, origins = day.setting.sectors, day.setting.requests["origin"]
    made = np.bincount(sector[origins])
    served = np.bincount(sector[day.rides.origin], minlength=len(made))
    is_busy = made >= SECTOR_REQUESTS
    rates = np.append(_ratio(len(day.rides), len(origins)), served[is_busy] / made[is_busy])
    if (others := made[~is_busy].sum()) >= SECTOR_REQUESTS:
        rates = np.append(rates, served[~is_busy].sum() / others)
    return float(rates.min())
