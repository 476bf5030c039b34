"""Driving a leg through the day's traffic (docs/reference/chance.md).

Times here are ticks of the calm clock, in each of which a vehicle without traffic covers a
thousandth of a base second. A vehicle's `lag` is how many ticks it is behind such a vehicle.
"""

from ridebench.engine.jit import kernel
from ridebench.engine.world import LAST_TICK, Record, World
from ridebench.instance.travel import DAY_S, HOUR_S, PERMILLE

# What is covered is counted in millionths of a base second.
_MICRO = PERMILLE * PERMILLE


@kernel
def seen_lag(world: World, car: Record) -> int:
    """The lag by which the vehicle's plan is timed."""
    return world.ways[car.number].seen_lag if len(world.ways) else 0


@kernel
def way_of(world: World, car: Record) -> Record:
    """The vehicle's way to its next stop, with the `final_lag` with which it will get there."""
    way, before, stop = world.ways[car.number], world.stops[car.first], world.stops[car.first + 1]
    if way.origin != before.node or way.start_s != stop.start_s:
        _set_out(world, way, before.node, stop.start_s)
    elif way.goal == stop.node and way.base_s == stop.base_s:
        return way
    # A vehicle turns off at a node of its path, so what it has driven stays as it is.
    way.goal, way.base_s = stop.node, stop.base_s
    world.ways[-1] = way
    way.final_lag = drive_on(world, world.ways[-1], LAST_TICK)
    return way


@kernel
def ride_lag(world: World, request: Record, start_s: int) -> int:
    """The lag with which a direct ride would end."""
    way = world.ways[-1]
    _set_out(world, way, request.origin, start_s)
    way.goal, way.base_s = request.destination, request.ride_s
    return drive_on(world, way, LAST_TICK)


@kernel
def resume(world: World, car: Record, time_s: int) -> None:
    """Put a vehicle where its seen lag says that it was at that time."""
    way, stop = world.ways[car.number], world.stops[car.first + 1]
    lag = way.seen_lag
    _set_out(world, way, world.stops[car.first].node, stop.start_s)
    way.goal, way.base_s, way.seen_lag = stop.node, stop.base_s, lag
    driven = min(max(0, tick_at(world, time_s) - way.tick - lag), way.base_s * PERMILLE)
    way.tick, way.covered = way.tick + driven + lag, driven * PERMILLE
    while way.arc_end < way.covered:
        _enter_next_arc(world, way)
    way.base_s = -1  # so that `way_of` looks ahead anew


@kernel
def drive_on(world: World, way: Record, until: int) -> int:
    """Move along a way until a tick, or to its end. Return the lag there."""
    while way.tick < until and way.covered < way.base_s * _MICRO:
        if way.covered == way.arc_end:
            _enter_next_arc(world, way)
        while world.period_ticks[way.period + 1] <= way.tick:
            way.period += 1
        node, end = (way.tail, way.middle) if way.covered < way.middle else (way.head, way.arc_end)
        factor = world.factors[way.period, world.sectors[node]]
        ticks = min(until, world.period_ticks[way.period + 1]) - way.tick
        if end - way.covered <= factor * ticks:
            ticks = (end - way.covered + factor - 1) // factor
        way.tick, way.covered = way.tick + ticks, min(end, way.covered + factor * ticks)
    return way.tick - way.start_tick - way.covered // PERMILLE


@kernel
def tick_at(world: World, time_s: int) -> int:
    """The calm clock at the start of a second."""
    clock_s, by_hour = world.rules.start_s + time_s, world.ticks_by_hour
    hour = clock_s % DAY_S // HOUR_S
    return clock_s // DAY_S * by_hour[24] + by_hour[hour] + clock_s % HOUR_S * world.speeds[hour]


@kernel
def _set_out(world: World, way: Record, node: int, start_s: int) -> None:
    way.origin = way.head = node
    way.start_s, way.covered, way.arc_end, way.seen_lag = start_s, 0, 0, 0
    way.tick = way.start_tick = tick_at(world, start_s)
    way.period, later = 0, len(world.factors)
    while later - way.period > 1:
        between = (way.period + later) // 2
        if world.period_ticks[between] <= way.tick:
            way.period = between
        else:
            later = between


@kernel
def _enter_next_arc(world: World, way: Record) -> None:
    way.tail, way.head = way.head, world.next_node[way.head, way.goal]
    # A ride within a region is one arc.
    base_s = way.base_s if way.tail == way.head else world.seconds[way.tail, way.head]
    way.middle, way.arc_end = way.arc_end + base_s * _MICRO // 2, way.arc_end + base_s * _MICRO
