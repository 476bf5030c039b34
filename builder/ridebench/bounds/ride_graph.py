"""The two graphs in time and space through which the flow bound sends vehicles.

In `build_graph`, a ride has a vertex for each step of its pickup window, and an arrival is rounded
down to one. Arcs lead to the rides that can follow. Those that a vehicle would have to wait for are
reached through one more vertex of the ride, its hub, and a chain of the rides of each origin.

In `lattice_graph`, there is a vertex for each node at each step of time, and one for each ride at
each step that could begin it. So this graph grows only as the rides do, and not as their pairs.
"""

from typing import Final, NamedTuple

import numpy as np

from ridebench.bounds.rides import (
    Rides,
    Starts,
    least_km_cost,
    least_meter_cost,
    least_meters,
    serve_all,
)
from ridebench.common.columns import Array
from ridebench.engine.jit import allocating_kernel, compiled
from ridebench.engine.route import drive_seconds
from ridebench.engine.world import NONE
from ridebench.instance.task import Task
from ridebench.instance.travel import PERMILLE, Travel

_STEPS_A_WINDOW = 20
_MOST_ARCS: Final = 12_000_000
_MOST_PAIRS = 30_000_000
_STEPS_A_LEG = 3


class RideGraph(NamedTuple):
    """The arcs of vertex v are `first_arc[v] : first_arc[v + 1]`."""

    order: Array
    """The vertices, each after all that it leads to."""
    ride: Array
    """The ride that a vertex serves, or NONE."""
    first_arc: Array
    head: Array
    """NONE ends the route."""
    cost: Array
    sources: Array
    """A vertex for each vehicle."""
    value: Array
    """Of each ride."""
    granted: float
    """The value of the rides that are too short for the graph, and count as served."""


class _Jobs(NamedTuple):
    """The rides by origin and time, and then a ride of no length to where each vehicle starts."""

    origin: Array
    destination: Array
    earliest_s: Array
    latest_s: Array
    open_s: Array
    """The latest pickup of this ride or an earlier one of its origin, which never falls."""
    ride_s: Array
    """At a speed of 1000 per mille."""
    first_step: Array
    """The job's first vertex. Its hub is its last."""
    first_at: Array
    """The first ride of each origin that has any."""
    cost: Array
    """Of driving on from each job to each such origin."""


def build_graph(task: Task, travel: Travel, rides: Rides, starts: Starts) -> RideGraph | None:
    """The finest graph that is small enough, if any is."""
    if len(rides.value) * len(np.unique(rides.origin)) > _MOST_PAIRS:
        return None
    shortest_s = travel.ride_base(rides.origin, rides.destination) * PERMILLE // travel.speeds.max()
    step_s = max(1, int((rides.latest_s - rides.earliest_s).max(initial=0)) // _STEPS_A_WINDOW)
    while True:
        # Rounding down must not take a vehicle back in time.
        is_short = shortest_s < step_s
        jobs, value = _jobs(task, rides.where(~is_short), starts, step_s)
        roads = travel.paths.seconds, travel.speeds, travel.start_s
        first_arc, head, cost = _arcs(jobs, *roads, step_s, _MOST_ARCS + jobs.cost.size)
        if len(first_arc):
            break
        step_s *= 2
    order, ride = _order(jobs, step_s)
    sources = jobs.first_step[len(value) : -1]
    # In the graph a vehicle drives a short ride's way empty, so its cost is not deducted again.
    short = rides.where(is_short)
    saved = least_km_cost(task.rules) * travel.ride_meters(short.origin, short.destination) / 1000
    granted = serve_all(short._replace(value=short.value + saved))
    return RideGraph(order, ride, first_arc, head, cost, sources, value, granted)


def _jobs(task: Task, rides: Rides, starts: Starts, step_s: int) -> tuple[_Jobs, Array]:
    rides = rides.where(np.argsort(rides.origin, kind="stable"))
    origins, first_at = np.unique(rides.origin, return_index=True)
    extras = starts.node, starts.node, starts.time_s, starts.time_s
    origin, destination, earliest_s, latest_s = map(
        np.concatenate, zip(rides[:4], extras, strict=True)
    )
    cost = np.zeros((len(origin), len(origins)), np.float32)
    if meter_cost := least_meter_cost(task.rules):
        cost[:] = least_meters(task, destination)[:, origins] * meter_cost
    first_step = np.concatenate([[0], np.cumsum((latest_s - earliest_s) // step_s + 2)])
    first_at = np.append(first_at, len(rides.value))
    ride_s = np.append(
        task.instance._travel.ride_base(rides.origin, rides.destination), 0 * starts.node
    )
    apart_s = rides.origin * (task.instance.horizon_s + 1)
    times_s = earliest_s, latest_s, np.maximum.accumulate(rides.latest_s + apart_s) - apart_s
    return _Jobs(origin, destination, *times_s, ride_s, first_step, first_at, cost), rides.value


def _order(jobs: _Jobs, step_s: int) -> tuple[Array, Array]:
    """After the jobs' own vertices, each ride has one in its origin's chain."""
    rides, counts = jobs.first_at[-1], np.diff(jobs.first_step)
    job = np.repeat(np.arange(len(counts)), counts)
    step = np.arange(len(job)) - jobs.first_step[job]
    is_hub = step == counts[job] - 1
    time_s = np.where(job < rides, jobs.earliest_s[job] + (step - is_hub) * step_s, -1)
    keys = np.concatenate([3 * time_s + is_hub, 3 * jobs.earliest_s[:rides] - 1])
    ride = np.append(np.where(is_hub | (job >= rides), NONE, job), np.full(rides, NONE))
    return np.argsort(keys, kind="stable")[::-1].copy(), ride


@compiled
def _arcs(
    jobs: _Jobs, seconds: Array, speeds: Array, start_s: int, step_s: int, most: int
) -> tuple[Array, Array, Array]:
    """`first_arc`, `head` and `cost`; or nothing, if there would be more than `most` arcs."""
    chain, rides = jobs.first_step[-1], jobs.first_at[-1]
    first_arc = np.zeros(chain + rides + 1, np.int64)
    head, cost = (
        np.empty(most + 3 * rides + 2, np.int32),
        np.zeros(most + 3 * rides + 2, np.float32),
    )
    count = 0
    for job in range(len(jobs.origin)):
        hub = jobs.first_step[job + 1] - 1
        arrivals_s = _arrivals(jobs, job, seconds, speeds, start_s, step_s)
        spans = _in_reach(jobs, arrivals_s[0], arrivals_s[-1])
        for step in range(len(arrivals_s)):
            if count > most:
                return first_arc[:0], head, cost
            first_arc[jobs.first_step[job] + step], head[count] = count, hub
            count = _add_near(jobs, job, arrivals_s[step], spans, step_s, head, cost, count + 1)
        first_arc[hub], head[count] = count, NONE
        count += 1
        for place in range(len(spans)):
            if spans[place, 1] < jobs.first_at[place + 1]:
                head[count], cost[count] = chain + spans[place, 1], jobs.cost[job, place]
                count += 1
    if count > most:
        return first_arc[:0], head, cost
    for ride in range(rides):
        first_arc[chain + ride], head[count] = count, jobs.first_step[ride]
        head[count + 1] = chain + ride + 1
        count += 1 + (ride + 1 < rides and jobs.origin[ride + 1] == jobs.origin[ride])
    first_arc[-1] = count
    return first_arc, head[:count], cost[:count]


@allocating_kernel
def _arrivals(
    jobs: _Jobs, job: int, seconds: Array, speeds: Array, start_s: int, step_s: int
) -> Array:
    """When a vehicle would be at each origin, for each step of the job's pickup."""
    steps, end = jobs.first_step[job + 1] - jobs.first_step[job] - 1, jobs.destination[job]
    arrivals_s = np.empty((steps, len(jobs.first_at) - 1), np.int64)
    for step in range(steps):
        free_s = jobs.earliest_s[job] + step * step_s
        free_s += drive_seconds(speeds, PERMILLE * jobs.ride_s[job], start_s + free_s)
        for place in range(arrivals_s.shape[1]):
            base_s = seconds[end, jobs.origin[jobs.first_at[place]]]
            empty_s = drive_seconds(speeds, PERMILLE * base_s, start_s + free_s)
            arrivals_s[step, place] = free_s + empty_s
    return arrivals_s


@allocating_kernel
def _in_reach(jobs: _Jobs, soonest_s: Array, slowest_s: Array) -> Array:
    """For each origin, its rides that may be met in time, but perhaps not at their earliest."""
    spans = np.empty((len(soonest_s), 2), np.int64)
    for place in range(len(spans)):
        first, end = jobs.first_at[place], jobs.first_at[place + 1]
        spans[place, 0] = first + np.searchsorted(jobs.open_s[first:end], soonest_s[place])
        spans[place, 1] = first + np.searchsorted(jobs.earliest_s[first:end], slowest_s[place])
    return spans


@allocating_kernel
def _add_near(
    jobs: _Jobs,
    job: int,
    arrivals_s: Array,
    spans: Array,
    step_s: int,
    head: Array,
    cost: Array,
    count: int,
) -> int:
    for place in range(len(spans)):
        for ride in range(spans[place, 0], spans[place, 1]):
            if arrivals_s[place] <= jobs.latest_s[ride] and ride != job:
                step = max(0, arrivals_s[place] - jobs.earliest_s[ride]) // step_s
                head[count], cost[count] = jobs.first_step[ride] + step, jobs.cost[job, place]
                count += 1
    return count


def lattice_graph(task: Task, travel: Travel, rides: Rides, starts: Starts) -> RideGraph | None:
    """The graph, unless it is too large.

    Where jobs start only at decisions and on the spot, those are its steps, and it is exact.
    Otherwise times are rounded down.
    """
    rules = task.rules
    # After a cancellation, a vehicle drives to its next rider and sets out between decisions.
    is_exact = rules._on_lattice and not rules.patience_s
    step_s = rules.epoch_s if is_exact else _shortest_leg_s(task, travel, rides) // _STEPS_A_LEG
    if not step_s:
        return None
    nodes, steps = travel.paths.nodes, task.instance.horizon_s // step_s + 1
    chances = rides.latest_s // step_s - rides.earliest_s // step_s + 1
    if steps * nodes**2 + 2 * chances.sum() > _MOST_ARCS:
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
    cost[: len(step)] = travel.paths.meters[here, there] * least_meter_cost(rules)
    arcs = np.argsort(tail, kind="stable")
    times = np.append(2 * (np.arange(steps * nodes) // nodes), 2 * (pickup_s // step_s) + 1)
    return RideGraph(
        order=np.argsort(times, kind="stable")[::-1].copy(),
        ride=np.append(np.full(steps * nodes, NONE), ride),
        first_arc=np.searchsorted(tail[arcs], np.arange(len(times) + 1)),
        head=head[arcs].astype(np.int32),
        cost=cost[arcs],
        sources=vertex(*starts),
        value=rides.value,
        granted=0.0,
    )


def _shortest_leg_s(task: Task, travel: Travel, rides: Rides) -> int:
    arcs_s = task.instance._tables["arcs"]["seconds"]
    base_s = travel.ride_base(rides.origin, rides.destination).min(initial=arcs_s.min())
    return int(base_s) * PERMILLE // int(travel.speeds.max())
