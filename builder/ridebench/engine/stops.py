"""The kernel that lists the stops that each option leaves its vehicle to make."""

import numpy as np

from ridebench.common.columns import Array
from ridebench.engine.compiling import compiled, kernel
from ridebench.engine.diverting import first_loose_event, turning_point
from ridebench.engine.driving import drive_seconds
from ridebench.engine.promises import latest_dropoff, waiting_since
from ridebench.engine.resources import first_slot, resource_at
from ridebench.engine.world import IDLE, MOST_STOPS, NONE, POOL, STOP, STOP_BITS, Record, World
from ridebench.instance.rules import MAX_TRIP_REQUESTS
from ridebench.instance.tables import ARRIVE, CHARGE_END, DROPOFF, PICKUP

# A lone ride's `order`: the pickup and the drop-off of slot 0.
_LONE_ORDER = 1 | 1 << STOP_BITS


@compiled
def list_stops(world: World, table: Array) -> Array:
    """A row of stops for each option, filled up with the node NONE."""
    stops = np.zeros((len(table), MOST_STOPS), STOP)
    riders, latest_s = np.empty((2, MAX_TRIP_REQUESTS), np.int64)
    for row in range(len(table)):
        option, own = table[row], stops[row]
        for stop in own:
            stop.node = NONE
        car = world.fleet[option.vehicle]
        loose = NONE
        if option.kind == POOL:
            loose = first_loose_event(world.rules[0], world.log, car, world.tally[0].now)
        count = _add_planned(world, car, loose, option.kind != IDLE and car.goal != NONE, own)
        if option.request != NONE:
            _add_rides(world, option, loose, riders, latest_s, own, count)
        elif option.kind != IDLE or (option.node != car.ready_node and car.goal == NONE):
            _add(own, count, option.node, option.ready_s, option.ready_s)
    return stops


@kernel
def _add_planned(world: World, car: Record, end: int, breaks_off: bool, stops: Array) -> int:
    row, count = car.next_event, 0
    while row != NONE and row != end and not (breaks_off and row == car.last_event):
        event = world.log[row]
        if event.kind == DROPOFF:
            count = _add(
                stops, count, event.node, event.time_s, world.requests[event.rider].latest_s
            )
        elif event.kind in (PICKUP, ARRIVE, CHARGE_END):
            count = _add(stops, count, event.node, event.time_s, event.time_s)
        row = event.next
    return count


@kernel
def _add_rides(
    world: World,
    option: Record,
    loose: int,
    riders: Array,
    latest_s: Array,
    stops: Array,
    count: int,
) -> None:
    rules, roads, now, car = (
        world.rules[0],
        world.roads,
        world.tally[0].now,
        world.fleet[option.vehicle],
    )
    for slot in range(MAX_TRIP_REQUESTS):
        riders[slot], latest_s[slot] = world.open_rows[max(resource_at(option, slot), 0)], NONE
    node, time_s, slot = car.ready_node, max(now, car.ready_s), 1
    if loose != NONE:
        node, time_s, _ = turning_point(world, car, loose)
    while loose != NONE:
        riders[slot] = world.log[loose].rider
        latest_s[slot] = world.requests[riders[slot]].latest_s
        loose, slot = world.log[loose].next, slot + 1
    order = option.order or _LONE_ORDER
    while order:
        slot, order = first_slot(order), order >> STOP_BITS
        request, is_pickup = world.requests[riders[slot]], latest_s[slot] == NONE
        stop = request.origin if is_pickup else request.destination
        is_direct = not is_pickup and node == request.origin
        base_s = request.ride_s if is_direct else roads.seconds[node, stop]
        node, time_s = stop, time_s + drive_seconds(roads.speeds, base_s, rules.start_s + time_s)
        count = _add(stops, count, node, time_s, time_s if is_pickup else latest_s[slot])
        if is_pickup:
            due_s = time_s + drive_seconds(roads.speeds, request.ride_s, rules.start_s + time_s)
            unused_s = waiting_since(rules, request, now) + request.max_wait_s - time_s
            latest_s[slot] = latest_dropoff(rules, due_s, unused_s)


@kernel
def _add(stops: Array, count: int, node: int, time_s: int, latest_s: int) -> int:
    if count < len(stops):
        stops[count].node, stops[count].time_s, stops[count].latest_s = node, time_s, latest_s
    return count + 1
