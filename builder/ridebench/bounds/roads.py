"""The least times of a day's drives, and the pickup windows that go with them.

Without traffic, those are the planned ones. With it, vehicles drive at the real speeds and may be
late; or, where that cannot be worked out, they are as fast as `fastest_travel` and on time.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

from ridebench.bounds.rides import Rides, fastest_travel
from ridebench.common.columns import Array
from ridebench.engine.jit import allocating_kernel, compiled, kernel
from ridebench.engine.route import drive_seconds
from ridebench.engine.world import LAST_TICK
from ridebench.instance.episode import Episode
from ridebench.instance.facilities import charging_bands
from ridebench.instance.rules import Rules, fleet_of
from ridebench.instance.task import Task
from ridebench.instance.travel import DAY_S, HOUR_S, PERMILLE, Travel

# Rides times arcs. With more, the searches for the soonest arrivals take too long.
_MOST_SEARCHED = 100_000_000
# With more arcs than so many, a search also serves departures up to so many ticks later.
_MANY_ARCS, _REUSED_TICKS = 1_000, 90_000
# In ticks. More than doubles lose, so that no arrival is rounded up a second too far.
_ROUNDING = 0.01


class DayRoads(NamedTuple):
    """What kernels need to time a drive. Times on the calm clock are `ticks`, as in the engine."""

    seconds: Array
    speeds: Array
    start_s: int
    ticks_by_hour: Array
    period_ticks: Array
    """When each row of `factors` begins, and then LAST_TICK."""
    factors: Array
    """By period and node, with 1 for the planned speed. It is empty if `speeds` are the real."""
    next_node: Array
    first_arc: Array
    head: Array
    searched: Array
    """The soonest ticks that the last search found."""
    reused_ticks: int


def _plain_roads(travel: Travel) -> DayRoads:
    """Every drive takes the time that it does in `travel`."""
    clock = travel.speeds, travel.start_s, travel.progress_by_hour
    none, seconds = np.empty(0, np.int64), travel.paths.seconds
    return DayRoads(
        seconds, *clock, none, np.empty((0, 0)), seconds[:0], none, none, np.empty(0), 0
    )


def roads_of(task: Task, episode: Episode, rides: Rides) -> tuple[DayRoads, Rides]:
    """The roads, and the rides with their latest pickups on them."""
    traffic, travel, tables = episode._traffic, task.instance._travel, task.instance._tables
    tail, head = tables["arcs"]["tail"], tables["arcs"]["head"].astype(np.int64)
    # A shared ride has no fixed path.
    is_too_hard = task.rules._pools or _delay_can_grow(task.rules)
    if traffic is None or is_too_hard or len(tail) * len(rides.value) > _MOST_SEARCHED:
        return _plain_roads(fastest_travel(task, episode)), rides
    roads = _plain_roads(travel)._replace(
        period_ticks=np.append(travel.progress_at(traffic.starts_s + travel.start_s), LAST_TICK),
        factors=np.ascontiguousarray(traffic.factors[:, tables["nodes"]["sector"]]) / PERMILLE,
        next_node=travel.paths.next_node,
        first_arc=np.searchsorted(np.sort(tail), np.arange(travel.paths.nodes + 1)),
        head=head[np.argsort(tail, kind="stable")],
        searched=np.full(travel.paths.nodes, np.inf),
        reused_ticks=_REUSED_TICKS * (len(tail) > _MANY_ARCS),
    )
    latest_s = _latest_pickups(roads, rides, _rounding_s(task, rides))
    return roads, rides._replace(latest_s=np.minimum(latest_s, rides.leave_s))


def _rounding_s(task: Task, rides: Rides) -> Array:
    """More than the drives of a plan up to each pickup lose by ending at whole seconds."""
    travel, tables = task.instance._travel, task.instance._tables
    shortest = rides.ride_s.min(initial=DAY_S)
    shortest_s = min(shortest, tables["arcs"]["seconds"].min()) * PERMILLE / travel.speeds.max()
    legs = (rides.due_s - rides.known_s + 1) // max(shortest_s, 1) + 2
    return 2 * legs.astype(np.int64)


def _delay_can_grow(rules: Rules) -> bool:
    """By waiting for a whole epoch, or by a longer recharge after a longer drive."""
    fills_by_time = fleet_of(rules)["range_s"].any() and not rules.session_s
    return rules.whole_epochs or bool(fills_by_time and charging_bands(rules)[:, 1].any())


@compiled
def _latest_pickups(roads: DayRoads, rides: Rides, rounding_s: Array) -> Array:
    """When each pickup is made at the latest, if some decision planned it in time.

    What was left to do then is at most what the fastest planned hour allows in the rider's wait. It
    is all done so near the origin, and no slower than in the slowest sector there.
    """
    latest_s = np.empty(len(rides.origin), np.int64)
    for ride in range(len(latest_s)):
        time_s, due_s = rides.known_s[ride] - 1, rides.due_s[ride] + rounding_s[ride]
        top = 0
        for hour in range(
            (roads.start_s + time_s) // HOUR_S, (roads.start_s + due_s) // HOUR_S + 1
        ):
            top = max(top, roads.speeds[hour % 24])
        left = float(top * (due_s - time_s))
        # Half of the arc that the vehicle is on may lie in the sector of the node behind it.
        is_near = roads.seconds[:, rides.origin[ride]] * PERMILLE <= left
        for node in range(len(is_near)):
            for head in roads.head[roads.first_arc[node] : roads.first_arc[node + 1]]:
                half = roads.seconds[node, head] / 2 + roads.seconds[head, rides.origin[ride]]
                is_near[node] |= half * PERMILLE <= left
        latest_s[ride] = _slowest_end_s(roads, is_near, max(time_s, 0), left, top)
    return latest_s


@allocating_kernel
def _slowest_end_s(roads: DayRoads, is_near: Array, time_s: int, left: float, top: int) -> int:
    while True:
        tick, clock_s = _tick_at(roads, time_s), roads.start_s + time_s
        period, speed = _period_at(roads, tick), roads.speeds[clock_s // HOUR_S % 24]
        steady_s = min(HOUR_S - clock_s % HOUR_S, (roads.period_ticks[period + 1] - tick) // speed)
        pace = min(top, speed * roads.factors[period][is_near].min())
        if left <= pace * steady_s:
            return time_s + math.ceil(left / pace)
        time_s, left = time_s + steady_s, left - pace * steady_s


@kernel
def ride_end_s(roads: DayRoads, origin: int, destination: int, base_s: int, start_s: int) -> int:
    """When a ride that sets out then ends."""
    if not len(roads.factors):
        return start_s + drive_seconds(roads.speeds, PERMILLE * base_s, roads.start_s + start_s)
    start_tick = _tick_at(roads, start_s)
    tick, period = float(start_tick), _period_at(roads, start_tick)
    # A drive of no length takes no time, even where all traffic stands still.
    if origin == destination and base_s:
        tick = _over_half(roads, origin, 2 * base_s, tick, period)
    while origin != destination:
        head = roads.next_node[origin, destination]
        origin, tick = head, _over_arc(roads, origin, head, tick, period)
    return _second_at(roads, tick, start_s, start_tick)


@allocating_kernel
def find_arrivals(roads: DayRoads, node: int, start_s: int, places: Array, found_s: Array) -> None:
    """When an empty vehicle that leaves a node then can be at each place, by any way."""
    if len(roads.factors):
        _find_in_traffic(roads, node, start_s, places, found_s)
        return
    for place in range(len(places)):
        base = PERMILLE * roads.seconds[node, places[place]]
        found_s[place] = start_s + drive_seconds(roads.speeds, base, roads.start_s + start_s)


@allocating_kernel
def _find_in_traffic(
    roads: DayRoads, node: int, start_s: int, places: Array, found_s: Array
) -> None:
    """While the factors hold, leaving later arrives later by as much. It never arrives earlier."""
    ticks, start_tick = roads.searched, _tick_at(roads, start_s)
    period = _period_at(roads, start_tick)
    since = max(start_tick - roads.reused_ticks, roads.period_ticks[period])
    if ticks[node] > ticks.min() or not since <= ticks[node] <= start_tick:
        _search(roads, node, float(start_tick), period)
    later, end = start_tick - ticks[node], roads.period_ticks[period + 1]
    for place in range(len(places)):
        tick = max(ticks[places[place]], min(ticks[places[place]] + later, end))
        found_s[place] = _second_at(roads, tick, start_s, start_tick)


@allocating_kernel
def _search(roads: DayRoads, start: int, start_tick: float, period: int) -> None:
    """Dijkstra's search, which holds as leaving later never arrives earlier."""
    ticks = roads.searched
    ticks.fill(np.inf)
    ticks[start], heap = start_tick, [(start_tick, start)]
    while heap:
        tick, node = heapq.heappop(heap)
        for arc in range(roads.first_arc[node], roads.first_arc[node + 1] * (tick == ticks[node])):
            head = roads.head[arc]
            if ticks[head] > tick:
                there = _over_arc(roads, node, head, tick, period)
                if there < ticks[head]:
                    ticks[head] = there
                    heapq.heappush(heap, (there, head))


@kernel
def _over_arc(roads: DayRoads, tail: int, head: int, tick: float, period: int) -> float:
    base_s = roads.seconds[tail, head]
    return _over_half(roads, head, base_s, _over_half(roads, tail, base_s, tick, period), period)


@kernel
def _over_half(roads: DayRoads, node: int, base_s: int, tick: float, period: int) -> float:
    """The tick at which half of an arc ends, in a node's sector. `period` is not after `tick`."""
    left = base_s * (PERMILLE / 2)
    while True:
        factor, end = roads.factors[period, node], roads.period_ticks[period + 1]
        if end > tick:
            if factor and left <= factor * (end - tick):
                return tick + left / factor
            tick, left = float(end), left - factor * (end - tick)
        period += 1


@kernel
def _period_at(roads: DayRoads, tick: int) -> int:
    period, later = 0, len(roads.factors)
    while later - period > 1:
        between = (period + later) // 2
        period, later = (
            (between, later) if roads.period_ticks[between] <= tick else (period, between)
        )
    return period


@kernel
def _tick_at(roads: DayRoads, time_s: int) -> int:
    clock_s, by_hour = roads.start_s + time_s, roads.ticks_by_hour
    hour = clock_s % DAY_S // HOUR_S
    return clock_s // DAY_S * by_hour[24] + by_hour[hour] + clock_s % HOUR_S * roads.speeds[hour]


@kernel
def _second_at(roads: DayRoads, tick: float, since_s: int, since_tick: int) -> int:
    """The first whole second at or after a tick that is not before `since_s`."""
    ticks = math.ceil(tick - _ROUNDING) - since_tick
    return since_s + drive_seconds(roads.speeds, ticks, roads.start_s + since_s)
