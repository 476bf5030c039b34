"""The rides of an episode, and the work that may be spent on bounding them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ridebench.common.columns import Array, row_count
from ridebench.engine.world import UNLIMITED
from ridebench.instance.episode import Episode
from ridebench.instance.rules import Rules, fleet_of
from ridebench.instance.task import Task
from ridebench.instance.travel import HOUR_S, PERMILLE, Travel, lightest_arcs


class Rides(NamedTuple):
    """The requests that could be served, in order of their earliest pickups."""

    origin: Array
    destination: Array
    earliest_s: Array
    """Of the pickup."""
    latest_s: Array
    value: Array
    """The most that any vehicle gains by it, after what the ride itself must cost."""
    known_s: Array
    """The first decision that sees it."""
    due_s: Array
    """The latest pickup that a plan may have."""
    leave_s: Array
    """When the rider cancels."""
    promised_s: Array
    late_cost: Array
    """For each second after that."""
    fare: Array
    penalty: Array
    """For not serving it."""
    ride_s: Array
    """The least that it takes at a speed of 1000 per mille."""
    meters: Array

    def where(self, kept: Array) -> "Rides":
        """Some of them."""
        return Rides(*(column[kept] for column in self))


class Fleet(NamedTuple):
    """Vehicles that a bound takes to be alike, but for where and when they are first free."""

    node: Array
    time_s: Array
    km_cost: float
    margin: float = 1.0
    until_s: int | None = None
    """When a hired vehicle must be back at its node."""

    @property
    def meter_cost(self) -> float:
        """Of driving empty. A millionth less, so that single precision makes no way dearer."""
        return self.margin * self.km_cost / 1000.001

    def gains(self, rides: Rides) -> Array:
        """What each ride earns on one of these vehicles if it is not late."""
        return self.margin * (rides.fare - self.km_cost * rides.meters / 1000) + rides.penalty


def fleets_of(task: Task, episode: Episode) -> list[Fleet]:
    """The owned vehicles, and then each hired one by itself."""
    rules, vehicles = task.rules, episode._vehicles
    node, costs = vehicles["node"].astype(np.int64), fleet_of(rules)["km_cost"]
    from_s, owned = vehicles.get("from_s", 0 * node).astype(np.int64), slice(rules.vehicles)
    margin = rules.hires.margin if rules.hires else 1.0
    return [Fleet(node[owned], from_s[owned], float(costs[owned].min()))] + [
        Fleet(node[[hire]], from_s[[hire]], rules.km_cost, margin, int(vehicles["until_s"][hire]))
        for hire in range(rules.vehicles, rules.fleet_size)
    ]


def best_gains(fleets: list[Fleet], rides: Rides) -> Array:
    """What each ride earns on the best vehicle for it. All hired ones earn the same."""
    return np.max([fleet.gains(rides) for fleet in fleets[:2]], axis=0)


def rides_of(task: Task, episode: Episode) -> Rides:
    """Every request that fits the seats and has a decision in time, even one that loses money."""
    rules, requests, horizon_s = task.rules, episode._requests, task.instance.horizon_s
    time_s, step_s = requests["time_s"].astype(np.int64), max(rules.epoch_s, 1)
    known_s = -(-requests.get("booked_s", time_s).astype(np.int64) // step_s) * step_s
    last_decision_s = np.maximum((time_s + rules.response_s) // step_s, -(-time_s // step_s))
    since_s = time_s if rules.wait_from == "request" else last_decision_s * step_s
    service = requests.get("service_class", 0 * time_s)
    due_s = np.minimum(since_s + np.array(rules._waits_s)[service], horizon_s)
    promises_s = np.array([each.promise_s for each in rules.classes] or [0])
    late_costs = [each.late_cost / max(each.tolerance_s, 1) for each in rules.classes] or [0.0]
    ends = requests["origin"].astype(np.int64), requests["destination"].astype(np.int64)
    leave_s = time_s + requests.get("patience_s", UNLIMITED)
    rides = Rides(
        *ends,
        earliest_s=np.maximum(time_s, known_s),
        latest_s=np.minimum(due_s, leave_s),
        value=np.zeros(len(time_s)),
        known_s=known_s,
        due_s=due_s,
        leave_s=leave_s,
        promised_s=since_s + promises_s[service],
        late_cost=np.array(late_costs)[service],
        fare=requests["fare"],
        penalty=rejection_costs(rules, episode),
        ride_s=task.instance._travel.ride_base(*ends),
        meters=task.instance._travel.ride_meters(*ends),
    )
    # Riders who share a vehicle also share its costs.
    paying = rides._replace(meters=0 * time_s) if rules._pools else rides
    rides = rides._replace(value=best_gains(fleets_of(task, episode), paying))
    fits = requests["passengers"] <= fleet_of(rules)["seats"].max()
    rides = rides.where((rides.earliest_s <= rides.latest_s) & fits)
    return rides.where(np.argsort(rides.earliest_s, kind="stable"))


def fastest_travel(task: Task, episode: Episode) -> Travel:
    """In each hour, the speed of the day's fastest sector, or the planned one if that is higher.

    A late pickup still earns, but it was planned in time: from where the vehicle really was, at the
    planned speeds. A vehicle that is never slower than either would have been in time.
    """
    travel, traffic = task.instance._travel, episode._traffic
    if traffic is None:
        return travel
    time_s, factors = np.arange(task.instance.horizon_s), np.full(24, PERMILLE)
    best = traffic.factors.max(axis=1)[traffic.starts_s.searchsorted(time_s, "right") - 1]
    np.maximum.at(factors, (travel.start_s + time_s) // HOUR_S % 24, best)
    speeds = -(-travel.speeds * factors // PERMILLE)
    return Travel(travel.paths, speeds, travel.start_s, task.instance._tables.get("local_rides"))


def rejection_costs(rules: Rules, episode: Episode) -> Array:
    """The penalty for not serving each request."""
    costs = np.array([each.rejection_cost for each in rules.classes] or [0.0])
    return costs[episode._requests.get("service_class", 0 * episode._requests["request"])]


def serve_all(rides: Rides) -> float:
    """What the rides earn if every one that pays is served, and nothing is driven empty."""
    return float(np.maximum(rides.value, 0).sum())


def least_meters(task: Task, origins: Array) -> Array:
    """The shortest way from each of `origins` to every node, which need not be the fastest."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    tables = task.instance._tables
    arcs, nodes = tables["arcs"], row_count(tables["nodes"])
    best = lightest_arcs(arcs["tail"], arcs["head"], arcs["meters"])
    ends = arcs["tail"][best], arcs["head"][best]
    graph = csr_array((arcs["meters"][best].astype(float), ends), shape=(nodes, nodes))
    starts, row = np.unique(origins, return_inverse=True)
    return dijkstra(graph, indices=starts)[row]


@dataclass
class Work:
    """What is left to spend, in nominal seconds.

    A step costs what its size says it takes on a typical core. No clock is read.
    """

    left_s: float

    def spend(self, seconds: float) -> bool:
        """Pay for a step, and say whether any work is left."""
        self.left_s -= seconds
        return self.left_s > 0
