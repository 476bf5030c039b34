"""An episode as a clairvoyant fleet sees it."""

from typing import NamedTuple

import numpy as np

from ridebench.common.columns import Array, row_count
from ridebench.instance.episode import Episode
from ridebench.instance.instance import Task
from ridebench.instance.paths import lightest_arcs


class Rides(NamedTuple):
    """The requests that could be served, in order of time."""

    origin: Array
    destination: Array
    earliest_s: Array
    """Of the pickup."""
    latest_s: Array
    value: Array
    """The fare, less what the ride itself must cost."""

    def where(self, kept: Array) -> "Rides":
        """Some of them."""
        return Rides(*(column[kept] for column in self))


def rides_of(task: Task, episode: Episode) -> Rides:
    """Every request that fits the seats and has a decision in time, even one that loses money."""
    rules, requests, horizon_s = task.rules, episode._requests, task.instance.horizon_s
    made_s, step_s = requests["time_s"].astype(np.int64), max(rules.epoch_s, 1)
    first_s = -(-made_s // step_s) * step_s
    last_decision_s = np.maximum((made_s + rules.response_s) // step_s * step_s, first_s)
    since_s = made_s if rules.wait_from == "request" else last_decision_s
    wait_s = horizon_s if rules.max_wait_s is None else rules.max_wait_s
    latest_s = np.minimum(since_s + wait_s, horizon_s)
    ends = requests["origin"].astype(np.int64), requests["destination"].astype(np.int64)
    # Riders who share a vehicle also share its costs.
    cost = 0 if rules._shares else rules.km_cost * task.instance._travel.ride_meters(*ends) / 1000
    rides = Rides(*ends, first_s, latest_s, requests["fare"] - cost)
    return rides.where((first_s <= latest_s) & (requests["passengers"] <= rules.seats))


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
