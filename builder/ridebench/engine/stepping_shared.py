"""Kernels that commit shared rides."""

import numpy as np

from ridebench.common.columns import Array
from ridebench.engine.compiling import compiled, kernel
from ridebench.engine.diverting import first_loose_event, turning_point
from ridebench.engine.driving import drive_seconds
from ridebench.engine.resources import first_slot, resource_at
from ridebench.engine.stepping import accept, commit, log_event
from ridebench.engine.world import MULTI, NONE, POOL, STOP_BITS, Record, World
from ridebench.instance.rules import MAX_TRIP_REQUESTS
from ridebench.instance.tables import DEPART, DIVERT, DROPOFF, PICKUP


@compiled
def commit_shared(world: World, table: Array, chosen: Array) -> None:
    """Commit those of the chosen rows that share a ride. `step` takes the others."""
    riders = np.empty(MAX_TRIP_REQUESTS, np.int64)
    for row in chosen:
        option = table[row]
        if option.kind != POOL and option.kind != MULTI:
            continue
        car = world.fleet[option.vehicle]
        for slot in range(MAX_TRIP_REQUESTS):
            riders[slot] = world.open_rows[max(resource_at(option, slot), 0)]
        node, time_s, on_board = car.ready_node, max(world.tally[0].now, car.ready_s), 0
        if option.kind == POOL:
            node, time_s, on_board = _turn_off(world, option.vehicle, riders)
        elif world.requests[riders[first_slot(option.order)]].origin != node:
            log_event(world, option.vehicle, DEPART, time_s, node, NONE)
        _log_stops(world, option, riders, node, time_s, on_board)
        commit(world, option)


@kernel
def _turn_off(world: World, vehicle: int, riders: Array) -> tuple[int, int, int]:
    """Take back the loose drop-offs, whose riders get the slots from 1, and end the leg.

    Return where and when, and a bit for each of those slots.
    """
    car = world.fleet[vehicle]
    row = first_loose_event(world.rules[0], world.log, car, world.tally[0].now)
    node, time_s, has_left = turning_point(world, car, row)
    slots = 1
    while row != NONE:
        dropoff = world.log[row]
        dropoff.kind, dropoff.time_s, dropoff.ends_job = NONE, 0, False
        riders[slots], row = dropoff.rider, dropoff.next
        slots += 1
    car.jobs -= 1
    if has_left:
        log_event(world, vehicle, DIVERT, time_s, node, NONE)
    return node, time_s, (1 << slots) - 2


@kernel
def _log_stops(
    world: World, option: Record, riders: Array, node: int, time_s: int, on_board: int
) -> None:
    """Drive the option's stops from a node and time. `on_board` has a bit for each slot."""
    rules, roads, tally = world.rules[0], world.roads, world.tally[0]
    order = option.order
    while order:
        slot = first_slot(order)
        order >>= STOP_BITS
        request = world.requests[riders[slot]]
        is_pickup = not on_board >> slot & 1
        stop = request.origin if is_pickup else request.destination
        time_s += drive_seconds(roads.speeds, roads.seconds[node, stop], rules.start_s + time_s)
        tally.empty_m += 0 if on_board else roads.meters[node, stop]
        node, on_board = stop, on_board ^ 1 << slot
        kind = PICKUP if is_pickup else DROPOFF
        log_event(world, option.vehicle, kind, time_s, node, riders[slot])
        if is_pickup:
            due_s = time_s + drive_seconds(roads.speeds, request.ride_s, rules.start_s + time_s)
            accept(world, option.vehicle, request, time_s, due_s)
