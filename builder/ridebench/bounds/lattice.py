"""The routes of a clairvoyant vehicle among few nodes, as paths in a time-space graph.

There is a vertex for each node at each step of time, and one for each ride at each step that could
begin it. So the graph grows only as the rides do, and not as their pairs.
"""

import numpy as np

from ridebench.bounds.graph import MOST_ARCS, Graph
from ridebench.bounds.rides import Rides, Starts, least_meter_cost
from ridebench.common.columns import Array
from ridebench.engine.world import NONE
from ridebench.instance.instance import Task
from ridebench.instance.travel import PERMILLE

_STEPS_A_LEG = 3


def lattice_graph(task: Task, rides: Rides, starts: Starts) -> Graph | None:
    """The graph, unless it is too large.

    Where jobs start only at decisions and on the spot, those are its steps, and it is exact.
    Otherwise times are rounded down.
    """
    travel, is_exact = task.instance._travel, task.rules._on_lattice
    step_s = task.rules.epoch_s if is_exact else _shortest_leg_s(task, rides) // _STEPS_A_LEG
    if not step_s:
        return None
    nodes, steps = travel.paths.nodes, task.instance.horizon_s // step_s + 1
    chances = rides.latest_s // step_s - rides.earliest_s // step_s + 1
    if steps * nodes**2 + 2 * chances.sum() > MOST_ARCS:
        return None

    def vertex(node: Array, time_s: Array) -> Array:
        step = -(-time_s // step_s) if is_exact else time_s // step_s
        return np.where(step < steps, step * nodes + node, NONE)

    step, here, there = np.indices((steps, nodes, nodes)).reshape(3, -1)
    # A drive to its own node is a wait for the next step.
    arrival_s = step * step_s + np.maximum(travel.seconds(here, there, step * step_s), step_s)
    ride = np.repeat(np.arange(len(chances)), chances)
    waited = np.arange(len(ride)) - (np.cumsum(chances) - chances)[ride]
    pickup_s = (rides.earliest_s[ride] // step_s + waited) * step_s
    origin, destination = rides.origin[ride], rides.destination[ride]
    dropoff_s = pickup_s + travel.ride_seconds(origin, destination, pickup_s)
    riding = steps * nodes + np.arange(len(ride))

    tail = np.concatenate([step * nodes + here, vertex(origin, pickup_s), riding])
    head = np.concatenate([vertex(there, arrival_s), riding, vertex(destination, dropoff_s)])
    cost = np.zeros(len(tail), np.float32)
    cost[: len(step)] = travel.paths.meters[here, there] * least_meter_cost(task.rules)
    arcs = np.argsort(tail, kind="stable")
    times = np.append(2 * (np.arange(steps * nodes) // nodes), 2 * (pickup_s // step_s) + 1)
    return Graph(
        order=np.argsort(times, kind="stable")[::-1].copy(),
        ride=np.append(np.full(steps * nodes, NONE), ride),
        first_arc=np.searchsorted(tail[arcs], np.arange(len(times) + 1)),
        head=head[arcs].astype(np.int32),
        cost=cost[arcs],
        sources=vertex(*starts),
        value=rides.value,
        granted=0.0,
    )


def _shortest_leg_s(task: Task, rides: Rides) -> int:
    travel, arcs_s = task.instance._travel, task.instance._tables["arcs"]["seconds"]
    base_s = travel.ride_base(rides.origin, rides.destination).min(initial=arcs_s.min())
    return int(base_s) * PERMILLE // int(travel.speeds.max())
