"""Kernels that apply a decision and advance the clock."""

from ridebench.common.columns import Array
from ridebench.engine.compiling import entry_kernel, kernel
from ridebench.engine.driving import drive_seconds
from ridebench.engine.world import NONE, RECHARGE, RELOCATE, SERVE, Record, World
from ridebench.instance.events import (
    ARRIVE,
    CHARGE_END,
    CHARGE_START,
    DEPART,
    DROPOFF,
    NO_REQUEST,
    PICKUP,
)


@entry_kernel
def step(world: World, table: Array, chosen: Array, next_s: int) -> int:
    """Commit the chosen rows, and move on to `next_s` or, if that is NONE, to the next event.

    Return the log's length.
    """
    for row in chosen:
        option = table[row]
        if option.kind == SERVE:
            _serve(world, option)
        elif option.kind == RELOCATE:
            relocate(world, option)
        elif option.kind == RECHARGE:
            _recharge(world, option)
    world.tally[0].now = _next_event_s(world) if next_s == NONE else next_s
    _pass_events(world)
    _update_open_requests(world)
    return world.tally[0].events


@kernel
def _serve(world: World, option: Record) -> None:
    car, tally = world.fleet[option.vehicle], world.tally[0]
    request = world.requests[world.open_rows[option.request]]
    if car.ready_node != request.origin:
        _depart_empty(world, option.vehicle, request.origin)
    log_event(
        world, option.vehicle, PICKUP, tally.now + option.approach_s, request.origin, request.id
    )
    log_event(world, option.vehicle, DROPOFF, option.ready_s, option.node, request.id)
    commit(world, option)
    accept(world, option.vehicle, request, tally.now + option.approach_s)
    car.lone_rider, car.lone_pickup_s = (
        world.open_rows[option.request],
        tally.now + option.approach_s,
    )


@kernel
def relocate(world: World, option: Record) -> None:
    """Send a vehicle to the option's node."""
    car, tally = world.fleet[option.vehicle], world.tally[0]
    start = max(tally.now, car.ready_s)
    _depart_empty(world, option.vehicle, option.node)
    log_event(world, option.vehicle, ARRIVE, option.ready_s, option.node, NO_REQUEST)
    if world.rules[0].interruptible:
        car.goal, car.ready_s, car.lone_rider = option.node, start, NONE
        car.leg_node, car.leg_s, car.leg_energy = car.ready_node, start, car.ready_energy
        tally.reward += option.reward
    else:
        commit(world, option)


@kernel
def _recharge(world: World, option: Record) -> None:
    car, roads = world.fleet[option.vehicle], world.roads
    start = max(world.tally[0].now, car.ready_s)
    if option.node != car.ready_node:
        _depart_empty(world, option.vehicle, option.node)
        base_s = roads.seconds[car.ready_node, option.node]
        start += drive_seconds(roads.speeds, base_s, world.rules[0].start_s + start)
        log_event(world, option.vehicle, ARRIVE, start, option.node, NO_REQUEST)
    log_event(world, option.vehicle, CHARGE_START, start, option.node, NO_REQUEST)
    log_event(world, option.vehicle, CHARGE_END, option.ready_s, option.node, NO_REQUEST)
    commit(world, option)


@kernel
def _depart_empty(world: World, vehicle: int, target: int) -> None:
    car, tally = world.fleet[vehicle], world.tally[0]
    log_event(world, vehicle, DEPART, max(tally.now, car.ready_s), car.ready_node, NO_REQUEST)
    tally.empty_m += world.roads.meters[car.ready_node, target]


@kernel
def accept(world: World, vehicle: int, request: Record, pickup_s: int) -> None:
    """Count a request as served."""
    car = world.fleet[vehicle]
    car.parties += 1
    car.last_pickup_s = pickup_s
    request.taken = True
    world.tally[0].served += 1
    world.tally[0].wait_s += pickup_s - request.time_s


@kernel
def commit(world: World, option: Record) -> None:
    """End the job whose events were just logged."""
    car = world.fleet[option.vehicle]
    car.ready_node, car.ready_s, car.ready_energy = option.node, option.ready_s, option.energy
    car.parked_energy = option.energy
    car.jobs += 1
    car.lone_rider = NONE
    world.log[car.last_event].ends_job = True
    world.tally[0].reward += option.reward


@kernel
def log_event(world: World, vehicle: int, kind: int, time_s: int, node: int, request: int) -> None:
    """Add an event to the end of a vehicle's plan."""
    car, tally = world.fleet[vehicle], world.tally[0]
    event = world.log[tally.events]
    event.vehicle, event.kind, event.node, event.request = vehicle, kind, node, request
    event.time_s, event.decided_s, event.next, event.ends_job = time_s, tally.now, NONE, False
    if car.next_event == NONE:
        car.next_event = tally.events
    else:
        world.log[car.last_event].next = tally.events
    car.last_event = tally.events
    tally.events += 1


@kernel
def _next_event_s(world: World) -> int:
    """When the next request is made or the next rider gets out; past the horizon, if neither."""
    tally, log = world.tally[0], world.log
    next_s = world.rules[0].horizon_s + 1
    if tally.released < len(world.requests):
        next_s = min(next_s, world.requests[tally.released].time_s)
    for car in world.fleet:
        row = car.next_event
        while row != NONE and log[row].kind != DROPOFF:
            row = log[row].next
        if row != NONE:
            next_s = min(next_s, log[row].time_s)
    return next_s


@kernel
def _pass_events(world: World) -> None:
    now, log = world.tally[0].now, world.log
    for car in world.fleet:
        while car.next_event != NONE and log[car.next_event].time_s <= now:
            event = log[car.next_event]
            car.next_event = event.next
            car.last_node = car.last_node if event.kind == NONE else event.node
            car.parties -= event.kind == DROPOFF
            car.jobs -= event.ends_job


@kernel
def _update_open_requests(world: World) -> None:
    tally, requests, open_rows = world.tally[0], world.requests, world.open_rows
    count = 0
    for position in range(tally.open):
        request = requests[open_rows[position]]
        if not request.taken and request.close_s >= tally.now:
            open_rows[count] = open_rows[position]
            count += 1
    while tally.released < len(requests) and requests[tally.released].time_s <= tally.now:
        open_rows[count] = tally.released
        count += 1
        tally.released += 1
    tally.open = count
