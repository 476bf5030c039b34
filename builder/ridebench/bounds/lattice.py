"""The flow bound's graph for many rides on few nodes.

It has a vertex for each node at each step of time, and one for each ride at each step that could
begin it. So it grows only as the rides do, and not as their pairs. All vehicles share it, so a
hired one counts as owned from when it appears.
"""

import numpy as np

from ridebench.bounds.ride_graph import MOST_ARCS, RideGraph
from ridebench.bounds.rides import Fleet, Rides, best_gains, fastest_travel
from ridebench.common.columns import Array
from ridebench.engine.world import NONE
from ridebench.instance.episode import Episode
from ridebench.instance.task import Task
from ridebench.instance.travel import PERMILLE, Travel

_STEPS_A_LEG = 3


def lattice_graph(
    task: Task, episode: Episode, rides: Rides, fleets: list[Fleet]
) -> RideGraph | None:
    """The graph, unless it is too large.

    Where jobs start only at decisions and on the spot, those are its steps, and it is exact.
    Otherwise times are rounded down.
    """
    rules, travel = task.rules, fastest_travel(task, episode)
    # After a cancellation, a vehicle drives to its next rider and sets out between decisions.
    is_exact = rules._on_lattice and not rules.patience_s
    step_s = rules.epoch_s if is_exact else _shortest_leg_s(task, travel, rides) // _STEPS_A_LEG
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
    cost[: len(step)] = travel.paths.meters[here, there] * min(each.meter_cost for each in fleets)
    arcs = np.argsort(tail, kind="stable")
    times = np.append(2 * (np.arange(steps * nodes) // nodes), 2 * (pickup_s // step_s) + 1)
    return RideGraph(
        order=np.argsort(times, kind="stable")[::-1].copy(),
        ride=np.append(np.full(steps * nodes, NONE), ride),
        gain=np.append(np.zeros(steps * nodes), best_gains(fleets, rides)[ride]),
        first_arc=np.searchsorted(tail[arcs], np.arange(len(times) + 1)),
        head=head[arcs].astype(np.int32),
        cost=cost[arcs],
        sources=np.concatenate([vertex(each.node, each.time_s) for each in fleets]),
        granted=np.zeros(len(rides.value)),
    )


def _shortest_leg_s(task: Task, travel: Travel, rides: Rides) -> int:
    arcs_s = task.instance._tables["arcs"]["seconds"]
    base_s = rides.ride_s.min(initial=arcs_s.min())
    return int(base_s) * PERMILLE // int(travel.speeds.max())
