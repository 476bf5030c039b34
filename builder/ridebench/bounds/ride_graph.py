"""The graph of rides through which the flow bound sends vehicles.

A ride has a vertex for each step of its pickup window, and an arrival is rounded down to one. Arcs
lead to the rides that can follow. Those that a vehicle would have to wait for are reached through
one more vertex of the ride, its hub, and a chain of the rides of each origin.

The owned vehicles share one such graph. Each hired vehicle has its own, of the rides in its hours.
"""

from typing import Final, NamedTuple

import numpy as np

from ridebench.bounds.rides import Fleet, Rides, fastest_travel, least_meters
from ridebench.bounds.roads import DayRoads, find_arrivals, ride_end_s, roads_of
from ridebench.common.columns import Array
from ridebench.engine.jit import allocating_kernel, compiled, kernel
from ridebench.engine.world import NONE, UNLIMITED
from ridebench.instance.episode import Episode
from ridebench.instance.task import Task
from ridebench.instance.travel import PERMILLE

MOST_ARCS: Final = 12_000_000
_STEPS_A_WINDOW = 20
# Hired vehicles earn the fleet little, and there is a graph for each.
_HIRES_COARSENESS = 4
_MOST_PAIRS = 30_000_000


class RideGraph(NamedTuple):
    """The arcs of vertex v are `first_arc[v] : first_arc[v + 1]`."""

    order: Array
    """The vertices, each after all that it leads to."""
    ride: Array
    """The ride that a vertex serves, or NONE."""
    gain: Array
    """What that earns."""
    first_arc: Array
    head: Array
    """NONE ends the route."""
    cost: Array
    sources: Array
    """A vertex for each vehicle."""
    granted: Array
    """For each ride, what it earns where it is too short for the graph and counts as served."""


class _Jobs(NamedTuple):
    """The rides by origin and time, and then a ride of no length to where each vehicle starts."""

    origin: Array
    destination: Array
    earliest_s: Array
    latest_s: Array
    known_s: Array
    open_s: Array
    """The latest pickup of this ride or an earlier one of its origin, which never falls."""
    ride_s: Array
    """At a speed of 1000 per mille."""
    first_step: Array
    """The job's first vertex. Its hub is its last."""
    places: Array
    """The origins."""
    first_at: Array
    """The first ride of each."""
    cost: Array
    """Of driving on from each job to each place."""


class _Timing(NamedTuple):
    step_s: int
    boarding_s: int
    epoch_s: int
    whole_epochs: bool
    leaves_at_once: Array
    """For each epoch, whether a vehicle may have a job that the graph lacks."""


def ride_graph(task: Task, episode: Episode, rides: Rides, fleets: list[Fleet]) -> RideGraph | None:
    """The finest graph that is small enough, if any is."""
    (owned, *hired), pairs = fleets, len(rides.value) * len(np.unique(rides.origin))
    if pairs > _MOST_PAIRS:
        return None
    if pairs * len(hired) > _MOST_PAIRS:
        hired = [_staying(hired)]
    step_s = max(1, int((rides.latest_s - rides.earliest_s).max(initial=0)) // _STEPS_A_WINDOW)
    builder = _Builder(task, episode, rides)
    return _joined(
        [builder.finest(owned, step_s, MOST_ARCS)]
        + [
            builder.finest(hire, _HIRES_COARSENESS * step_s, MOST_ARCS // len(hired))
            for hire in hired
        ]
    )


def _staying(hired: list[Fleet]) -> Fleet:
    """Hired vehicles that never leave can share a graph."""
    node, time_s = (
        np.concatenate(each) for each in zip(*(hire[:2] for hire in hired), strict=True)
    )
    return hired[0]._replace(node=node, time_s=time_s, until_s=UNLIMITED)


class _Builder:
    def __init__(self, task: Task, episode: Episode, rides: Rides) -> None:
        self._task = task
        self._roads, self._rides = roads_of(task, episode, rides)
        top_speed = fastest_travel(task, episode).speeds.max()
        self._shortest_s = rides.ride_s * PERMILLE // top_speed + 2 * task.rules.boarding_s
        self._ends = np.union1d(rides.destination, episode._vehicles["node"])
        self._meters = least_meters(task, self._ends).astype(np.float32)

    def finest(self, fleet: Fleet, step_s: int, most_arcs: int) -> RideGraph:
        while (graph := self._graph(fleet, step_s, most_arcs)) is None:
            step_s *= 2
        return graph

    def _graph(self, fleet: Fleet, step_s: int, most_arcs: int) -> RideGraph | None:
        rides = self._open_to(fleet)
        is_open = rides.earliest_s <= rides.latest_s
        # Rounding down must not take a vehicle back in time.
        is_short = is_open & (self._shortest_s < step_s)
        kept = np.flatnonzero(is_open & ~is_short)
        kept = kept[np.argsort(rides.origin[kept], kind="stable")]
        jobs = self._jobs(rides.where(kept), fleet, step_s)
        timing = self._timing(fleet, rides.where(is_short), step_s)
        first_arc, head, cost = _arcs(jobs, self._roads, timing, most_arcs + jobs.cost.size)
        if not len(first_arc):
            return None
        order, job, time_s = _vertices(jobs, step_s)
        ride, gain = np.append(kept, NONE)[job], np.zeros(len(job))
        gain[job != NONE] = self._gains(fleet, rides.where(ride[job != NONE]), time_s[job != NONE])
        # In the graph a vehicle drives a short ride's way empty, so its cost is not deducted again.
        granted = np.maximum(fleet._replace(km_cost=0).gains(rides), 0) * is_short
        sources = jobs.first_step[len(kept) : -1]
        return RideGraph(order, ride, gain, first_arc, head, cost, sources, granted)

    def _open_to(self, fleet: Fleet) -> Rides:
        """A hired vehicle's windows close when its plan could no longer bring it home in time."""
        rides, travel = self._rides, self._task.instance._travel
        if fleet.until_s is None or fleet.until_s == UNLIMITED:
            return rides
        base_s = rides.ride_s + travel.paths.seconds[rides.destination, fleet.node[0]]
        is_in_time = rides.earliest_s + travel.driven(base_s, rides.earliest_s) <= fleet.until_s
        is_open = is_in_time & (rides.due_s >= fleet.time_s[0])
        return rides._replace(latest_s=np.where(is_open, rides.latest_s, -1))

    def _gains(self, fleet: Fleet, rides: Rides, pickup_s: Array) -> Array:
        late = rides.late_cost * np.maximum(pickup_s - rides.promised_s, 0)
        # A pickup after the horizon is late only by the rider's own limit.
        overdue_s = (pickup_s - rides.due_s) * (rides.due_s < self._task.instance.horizon_s)
        late += self._task.rules.lateness_cost / 60 * np.maximum(overdue_s, 0)
        return fleet.gains(rides) - fleet.margin * late

    def _jobs(self, rides: Rides, fleet: Fleet, step_s: int) -> _Jobs:
        own = rides.origin, rides.destination, rides.earliest_s, rides.latest_s, rides.known_s
        extras = fleet.node, fleet.node, *[fleet.time_s] * 3
        origin, destination, earliest_s, latest_s, known_s = map(
            np.concatenate, zip(own, extras, strict=True)
        )
        places, first_at = np.unique(rides.origin, return_index=True)
        meters = self._meters[np.ix_(self._ends.searchsorted(destination), places)]
        apart_s = rides.origin * (latest_s.max() + 1)
        return _Jobs(
            origin,
            destination,
            earliest_s,
            latest_s,
            known_s,
            open_s=np.maximum.accumulate(rides.latest_s + apart_s) - apart_s,
            ride_s=np.append(rides.ride_s, 0 * fleet.node),
            first_step=np.concatenate([[0], np.cumsum((latest_s - earliest_s) // step_s + 2)]),
            places=places,
            first_at=np.append(first_at, len(rides.value)),
            cost=meters * np.float32(fleet.meter_cost),
        )

    def _timing(self, fleet: Fleet, short: Rides, step_s: int) -> _Timing:
        """A vehicle may also leave at once for a rider who shares or cancels, or for home."""
        rules = self._task.rules
        epoch_s = max(rules.epoch_s, 1)
        is_bound = not (rules._pools or rules.patience_s) and fleet.until_s is None
        epochs = self._task.instance.horizon_s // epoch_s + 1
        change = np.zeros(epochs + 1, np.int64)
        np.add.at(change, np.minimum(short.known_s // epoch_s, epochs), 1)
        np.add.at(change, np.minimum(short.latest_s // epoch_s + 1, epochs), -1)
        leaves_at_once = np.cumsum(change)[: epochs * is_bound] > 0
        whole_epochs = rules.whole_epochs and not rules.patience_s
        return _Timing(step_s, rules.boarding_s, epoch_s, whole_epochs, leaves_at_once)


def _joined(graphs: list[RideGraph]) -> RideGraph:
    if len(graphs) == 1:
        return graphs[0]
    vertices = arcs = 0
    shifted = []
    for graph in graphs:
        shifted.append(
            graph._replace(
                order=graph.order + vertices,
                first_arc=graph.first_arc[:-1] + arcs,
                head=np.where(graph.head == NONE, graph.head, graph.head + np.int32(vertices)),
                sources=graph.sources + vertices,
            )
        )
        vertices, arcs = vertices + len(graph.order), arcs + len(graph.head)
    joined = RideGraph(*map(np.concatenate, zip(*shifted, strict=True)))
    granted = np.max([graph.granted for graph in graphs], axis=0)
    return joined._replace(first_arc=np.append(joined.first_arc, arcs), granted=granted)


def _vertices(jobs: _Jobs, step_s: int) -> tuple[Array, Array, Array]:
    """Their order, rides and times. After the jobs' own, each ride has one in its chain."""
    rides, counts = jobs.first_at[-1], np.diff(jobs.first_step)
    job = np.repeat(np.arange(len(counts)), counts)
    step = np.arange(len(job)) - jobs.first_step[job]
    is_hub = step == counts[job] - 1
    time_s = np.where(job < rides, jobs.earliest_s[job] + (step - is_hub) * step_s, -1)
    keys = np.concatenate([3 * time_s + is_hub, 3 * jobs.earliest_s[:rides] - 1])
    ride = np.append(np.where(is_hub | (job >= rides), NONE, job), np.full(rides, NONE))
    return np.argsort(keys, kind="stable")[::-1].copy(), ride, keys // 3


@compiled
def _arcs(jobs: _Jobs, roads: DayRoads, timing: _Timing, most: int) -> tuple[Array, Array, Array]:
    """`first_arc`, `head` and `cost`; or nothing, if there would be over `most` arcs.

    Nor is there a graph if a ride is shorter than a step after all. That takes traffic that is at
    its fastest after the horizon.
    """
    chain, rides = jobs.first_step[-1], jobs.first_at[-1]
    first_arc = np.zeros(chain + rides + 1, np.int64)
    head, cost = (
        np.empty(most + 3 * rides + 2, np.int32),
        np.zeros(most + 3 * rides + 2, np.float32),
    )
    count = 0
    for job in range(len(jobs.origin)):
        hub = jobs.first_step[job + 1] - 1
        free_s, arrivals_s = _arrivals(jobs, job, roads, timing)
        spans = _in_reach(jobs, arrivals_s)
        for step in range(len(free_s)):
            next_step_s = jobs.earliest_s[job] + (step + 1) * timing.step_s
            if count > most or (job < rides and free_s[step] < next_step_s):
                return first_arc[:0], head, cost
            first_arc[jobs.first_step[job] + step], head[count] = count, hub
            count = _add_near(
                jobs, job, free_s[step], arrivals_s[step], spans, timing, head, cost, count + 1
            )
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
def _arrivals(jobs: _Jobs, job: int, roads: DayRoads, timing: _Timing) -> tuple[Array, Array]:
    """For each step of the job's pickup: when the vehicle is free, and when it is at each place.

    The arrivals are by [step, way, place]. In way 0 it sets out at once, for a ride that is known.
    In way 1 it must relocate, which it cannot before a decision finds it empty.
    """
    steps, end = jobs.first_step[job + 1] - jobs.first_step[job] - 1, jobs.destination[job]
    frees_s, arrivals_s = (
        np.empty(steps, np.int64),
        np.empty((steps, 2, len(jobs.places)), np.int64),
    )
    boarding_s, epoch_s = timing.boarding_s * (job < jobs.first_at[-1]), timing.epoch_s
    last_s = NONE
    for step in range(steps):
        start_s = jobs.earliest_s[job] + step * timing.step_s + boarding_s
        end_s = ride_end_s(roads, jobs.origin[job], end, jobs.ride_s[job], start_s)
        free_s = end_s + boarding_s
        free_s = frees_s[step] = -(-free_s // epoch_s) * epoch_s if timing.whole_epochs else free_s
        find_arrivals(roads, end, free_s, jobs.places, arrivals_s[step, 0])
        empty_s, epoch = -(-end_s // epoch_s) * epoch_s, free_s // epoch_s
        if empty_s <= free_s or epoch >= len(timing.leaves_at_once) or timing.leaves_at_once[epoch]:
            _copy(arrivals_s[step, 0], arrivals_s[step, 1])
        elif empty_s == last_s:
            _copy(arrivals_s[step - 1, 1], arrivals_s[step, 1])
        else:
            find_arrivals(roads, end, empty_s, jobs.places, arrivals_s[step, 1])
            last_s = empty_s
    return frees_s, arrivals_s


@kernel
def _copy(source: Array, target: Array) -> None:
    """A slice's assignment takes seconds to compile."""
    for index in range(len(source)):
        target[index] = source[index]


@allocating_kernel
def _in_reach(jobs: _Jobs, arrivals_s: Array) -> Array:
    """For each place, its rides that may be met in time, but perhaps not at their earliest."""
    spans = np.empty((len(jobs.places), 2), np.int64)
    for place in range(len(spans)):
        first, end = jobs.first_at[place], jobs.first_at[place + 1]
        soonest_s, slowest_s = arrivals_s[0, 0, place], arrivals_s[-1, 1, place]
        spans[place, 0] = first + np.searchsorted(jobs.open_s[first:end], soonest_s)
        spans[place, 1] = first + np.searchsorted(jobs.earliest_s[first:end], slowest_s)
    return spans


@kernel
def _add_near(
    jobs: _Jobs,
    job: int,
    free_s: int,
    arrivals_s: Array,
    spans: Array,
    timing: _Timing,
    head: Array,
    cost: Array,
    count: int,
) -> int:
    for place in range(len(spans)):
        for ride in range(spans[place, 0], spans[place, 1]):
            arrival_s = arrivals_s[int(jobs.known_s[ride] > free_s), place]
            if arrival_s <= jobs.latest_s[ride] and ride != job:
                step = max(0, arrival_s - jobs.earliest_s[ride]) // timing.step_s
                head[count], cost[count] = jobs.first_step[ride] + step, jobs.cost[job, place]
                count += 1
    return count
