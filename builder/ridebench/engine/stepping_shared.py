"""Kernels that commit shared rides."""

from ridebench.common.columns import Array
from ridebench.engine.compiling import entry_kernel, kernel
from ridebench.engine.diverting import turning_point
from ridebench.engine.driving import drive_seconds
from ridebench.engine.resources import resource_at
from ridebench.engine.stepping import accept, commit, log_event
from ridebench.engine.world import MULTI, NONE, POOL, STOP_BITS, Record, World
from ridebench.instance.events import DEPART, DIVERT, DROPOFF, NO_REQUEST, PICKUP


@entry_kernel
def commit_shared(world: World, table: Array, chosen: Array) -> None:
    """Commit those of the chosen rows that share a ride. `step` takes the others."""
    for row in chosen:
        option = table[row]
        car = world.fleet[option.vehicle]
        if option.kind == POOL:
            node, time_s = _turn_off(world, option.vehicle)
            _log_stops(world, option, node, time_s, 1 << 1)
            commit(world, option)
        elif option.kind == MULTI:
            first = world.requests[_row_of(world, option, (option.order & 2**STOP_BITS - 1) - 1)]
            start_s = max(world.tally[0].now, car.ready_s)
            if first.origin != car.ready_node:
                log_event(world, option.vehicle, DEPART, start_s, car.ready_node, NO_REQUEST)
            _log_stops(world, option, car.ready_node, start_s, 0)
            commit(world, option)


@kernel
def _turn_off(world: World, vehicle: int) -> tuple[int, int]:
    """Take back the lone rider's drop-off, and end the leg at the turning point."""
    car = world.fleet[vehicle]
    dropoff = world.log[car.last_event]
    dropoff.kind, dropoff.time_s, dropoff.ends_job = NONE, 0, False
    car.jobs -= 1
    node, time_s = turning_point(world, car)
    if time_s > car.lone_pickup_s:
        log_event(world, vehicle, DIVERT, time_s, node, NO_REQUEST)
    return node, time_s


@kernel
def _log_stops(world: World, option: Record, node: int, time_s: int, on_board: int) -> None:
    """Drive the option's stops from a node and time. `on_board` has a bit for each slot."""
    rules, roads, tally = world.rules[0], world.roads, world.tally[0]
    order = option.order
    while order:
        slot = (order & 2**STOP_BITS - 1) - 1
        order >>= STOP_BITS
        request = world.requests[_row_of(world, option, slot)]
        is_pickup = not on_board >> slot & 1
        stop = request.origin if is_pickup else request.destination
        time_s += drive_seconds(roads.speeds, roads.seconds[node, stop], rules.start_s + time_s)
        tally.empty_m += 0 if on_board else roads.meters[node, stop]
        node, on_board = stop, on_board ^ 1 << slot
        log_event(world, option.vehicle, PICKUP if is_pickup else DROPOFF, time_s, node, request.id)
        if is_pickup:
            accept(world, option.vehicle, request, time_s)


@kernel
def _row_of(world: World, option: Record, slot: int) -> int:
    if option.kind == POOL and slot == 1:
        return world.fleet[option.vehicle].lone_rider
    return world.open_rows[resource_at(option, slot)]
