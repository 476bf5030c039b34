"""The rides of an episode, and the work that may be spent on bounding them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ridebench.common.columns import Array, row_count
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
    """The fare and the penalty that it avoids, less what the ride itself must cost."""

    def where(self, kept: Array) -> "Rides":
        """Some of them."""
        return Rides(*(column[kept] for column in self))


class Starts(NamedTuple):
    """Where and when the vehicles are first free."""

    node: Array
    time_s: Array

    @classmethod
    def of(cls, episode: Episode) -> "Starts":
        """Hired vehicles count as staying to the end."""
        node = episode._vehicles["node"].astype(np.int64)
        return cls(node, episode._vehicles.get("from_s", 0 * node).astype(np.int64))


def rides_of(task: Task, episode: Episode) -> Rides:
    """Every request that fits the seats and has a decision in time, even one that loses money."""
    rules, requests, horizon_s = task.rules, episode._requests, task.instance.horizon_s
    time_s, step_s = requests["time_s"].astype(np.int64), max(rules.epoch_s, 1)
    first_s = np.maximum(time_s, -(-requests.get("booked_s", time_s) // step_s) * step_s)
    last_decision_s = np.maximum((time_s + rules.response_s) // step_s, -(-time_s // step_s))
    since_s = time_s if rules.wait_from == "request" else last_decision_s * step_s
    latest_s = np.minimum(since_s + max(rules._waits_s), horizon_s)
    latest_s = np.minimum(latest_s, time_s + requests.get("patience_s", horizon_s))
    ends = requests["origin"].astype(np.int64), requests["destination"].astype(np.int64)
    # Riders who share a vehicle also share its costs.
    cost = (
        0
        if rules._pools
        else least_km_cost(rules) * task.instance._travel.ride_meters(*ends) / 1000
    )
    rides = Rides(
        *ends, first_s, latest_s, requests["fare"] + rejection_costs(rules, episode) - cost
    )
    fits = requests["passengers"] <= fleet_of(rules)["seats"].max()
    rides = rides.where((first_s <= latest_s) & fits)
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


def least_km_cost(rules: Rules) -> float:
    """That of the cheapest vehicle. Of a hired one's rides, the fleet bears only its margin."""
    costs = fleet_of(rules)["km_cost"]
    costs[rules.vehicles :] *= rules.hires.margin if rules.hires else 1
    return float(costs.min())


def least_meter_cost(rules: Rules) -> float:
    """A millionth less, so that single precision never makes a way dearer."""
    return least_km_cost(rules) / 1000.001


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
