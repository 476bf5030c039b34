"""Listing a decision's options: the direct rides, and the call that gathers all kinds."""

import numpy as np

from ridebench.common.columns import Array
from ridebench.engine.jit import allocating_kernel, compiled, kernel
from ridebench.engine.offers import begin_listing, may_queue, offer_ride, open_request
from ridebench.engine.pooling import list_sharing
from ridebench.engine.repositioning import (
    limit_options,
    list_carrying_on,
    list_recharging,
    list_relocating,
    list_returns,
)
from ridebench.engine.route import arrival, evaluate, is_too_far, latest_pickup, waiting_since
from ridebench.engine.world import (
    ANY,
    MULTI,
    NONE,
    POOL,
    RECHARGE,
    RELOCATE,
    SERVE,
    SHOWN_STOP,
    UNLIMITED,
    Record,
    World,
)
from ridebench.instance.rules import MAX_TRIP_REQUESTS
from ridebench.instance.tables import CHARGE_START, DIVERT, DROPOFF, PICKUP

# An approach is arrival_s << _VEHICLE_BITS | vehicle, so that sorting puts the earliest first.
_VEHICLE_BITS = 24
_VEHICLE_MASK = 2**_VEHICLE_BITS - 1
_FEWEST_SHOWN = 2 * MAX_TRIP_REQUESTS


@compiled
def list_options(
    world: World, kinds: int, nearest: int, recharge_at: float, request: int, targets: Array
) -> tuple[int, int, int]:
    """Write the options that a `Listing` asks for on the desk. Row v is vehicle v carrying on.

    Return their span, which ends at NONE if the desk is full, and the number of resources.
    """
    rules, cursor = world.rules, world.desk.cursor
    begin_listing(world, False)
    list_carrying_on(world)
    positions = untaken(world, request)
    if kinds >> SERVE & 1 and len(positions):
        list_serving(world, positions, nearest)
    if kinds >> RELOCATE & 1:
        list_relocating(world, targets)
    if kinds >> RECHARGE & 1 and not rules.charges_parked:
        list_recharging(world, recharge_at)
    if kinds & (1 << POOL | 1 << MULTI) and rules.pools:
        list_sharing(world, positions, kinds, nearest)

    resources = world.tally.open
    world.desk.capacity[:resources].fill(1)
    if rules.limits_plugs:
        resources = limit_options(world, RECHARGE, world.free_plugs, resources)
    if kinds >> RELOCATE & 1:
        if rules.max_inbound:
            resources = limit_options(world, RELOCATE, world.inbound_room, resources)
        list_returns(world, targets)
    return cursor.first_option, NONE if cursor.is_full else cursor.options, resources


@allocating_kernel
def untaken(world: World, request: int) -> Array:
    """The positions of the open requests that no vehicle has yet; or of one, if it is not NONE."""
    first, end = (0, world.tally.open) if request == NONE else (request, request + 1)
    positions, count = np.empty(end - first, np.int64), 0
    for position in range(first, end):
        positions[count] = position
        count += not world.is_taken[position]
    return positions[:count]


@allocating_kernel
def list_serving(world: World, positions: Array, nearest: int) -> None:
    """Offer each request's direct ride to the `nearest` earliest vehicles."""
    approaches, spans = _approaches(world, positions, nearest)
    for index in range(len(positions)):
        request = open_request(world, positions[index])
        deadline_s, offers = latest_pickup(world, request, waiting_since(world, request)), 0
        for approach in approaches[spans[index, 0] : spans[index, 1]]:
            if offers == nearest:
                break
            car = world.fleet[approach & _VEHICLE_MASK]
            arrival_s = approach >> _VEHICLE_BITS
            if arrival_s <= deadline_s and offer_ride(world, car, positions[index], arrival_s):
                offers += car.home == NONE


@allocating_kernel
def _approaches(world: World, positions: Array, nearest: int) -> tuple[Array, Array]:
    """Who can reach each request's origin, as spans of one array; found once an origin."""
    nodes, free = len(world.seconds), _free_in_time(world)
    approaches = np.empty(min(len(positions), nodes) * len(free), np.int64)
    spans = np.empty((len(positions), 2), np.int64)
    seen_at = np.full(nodes, NONE, np.int32)
    count = 0
    # Newest first, as the newest request of an origin has the latest deadline, but for bookings.
    for index in range(len(positions) - 1, -1, -1):
        request = open_request(world, positions[index])
        twin = seen_at[request.origin]
        if twin != NONE:
            spans[index, 0], spans[index, 1] = spans[twin, 0], spans[twin, 1]
            continue
        seen_at[request.origin] = index
        first, count = count, _add_approaches(world, request, free, approaches, count)
        if nearest != UNLIMITED:
            approaches[first:count].sort()
        spans[index, 0], spans[index, 1] = first, count
    return approaches, spans


@allocating_kernel
def _free_in_time(world: World) -> Array:
    """A row for each vehicle that may take a ride and is ready for one: number, node and time."""
    free, count, now = np.empty((len(world.fleet), 3), np.int64), 0, world.tally.now
    for car in world.fleet:
        free[count, 0], free[count, 1], free[count, 2] = (
            car.number,
            car.ready_node,
            max(now, car.ready_s),
        )
        count += car.ready_s <= now + world.rules.max_wait_s + world.rules.lead_s and may_queue(
            world, car
        )
    return free[:count]


@kernel
def _add_approaches(
    world: World, request: Record, free: Array, approaches: Array, count: int
) -> int:
    rules = world.rules
    deadline_s = min(
        rules.horizon_s, waiting_since(world, request) + rules.max_wait_s + rules.lead_s
    )
    for row in range(len(free)):
        base_s, start_s = world.seconds[free[row, 1], request.origin], free[row, 2]
        if is_too_far(world, base_s, deadline_s - start_s) or (rules.same_node and base_s):
            continue
        arrival_s = arrival(world, base_s, start_s)
        if arrival_s <= deadline_s:
            approaches[count] = arrival_s << _VEHICLE_BITS | free[row, 0]
            count += 1
    return count


@compiled
def list_trips(table: Array, waypoints: Array) -> Array:
    """A row for each option with its requests, oldest first and filled up with NONE."""
    trips = np.full((len(table), MAX_TRIP_REQUESTS), NONE, np.int32)
    for row in range(len(table)):
        size = 0
        for waypoint in waypoints[table[row].first : table[row].end]:
            if waypoint.kind == PICKUP and waypoint.request != NONE:
                slot, size = size, size + 1
                while slot and trips[row, slot - 1] > waypoint.request:
                    trips[row, slot], slot = trips[row, slot - 1], slot - 1
                trips[row, slot] = waypoint.request
    return trips


@compiled
def list_stops(world: World, table: Array, waypoints: Array) -> Array:
    """A row of stops for each option, filled up with the node NONE."""
    width = _FEWEST_SHOWN
    for option in table[: len(table) if world.rules.pooling == ANY else 0]:
        width = max(width, option.keep - 1 + option.end - option.first)
    shown = np.empty((len(table), width), SHOWN_STOP)
    for row in range(len(table)):
        option, own = table[row], shown[row]
        car, count = world.fleet[option.vehicle], 0
        for stop in world.stops[car.first + 1 : car.first + option.keep]:
            count = _show_stop(world, stop, own, count)
        if option.request != NONE:
            evaluate(world, car, option.keep, waypoints[option.first : option.end])
            for stop in world.desk.route[: option.end - option.first]:
                count = _show_stop(world, stop, own, count)
        elif option.first < option.end:
            count = _show(own, count, option.node, option.ready_s, option.ready_s)
        while count < width:
            count = _show(own, count, NONE, 0, 0)
    return shown


@kernel
def _show_stop(world: World, stop: Record, shown: Array, count: int) -> int:
    if stop.kind == DIVERT or stop.kind == CHARGE_START:
        return count
    may_move = stop.kind == DROPOFF or (stop.kind == PICKUP and world.rules.pooling == ANY)
    return _show(shown, count, stop.node, stop.time_s, stop.latest_s if may_move else stop.time_s)


@kernel
def _show(shown: Array, count: int, node: int, time_s: int, latest_s: int) -> int:
    if count < len(shown):
        shown[count].node, shown[count].time_s, shown[count].latest_s = node, time_s, latest_s
    return count + 1
