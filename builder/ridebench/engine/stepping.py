"""Kernels that apply a decision and advance the clock."""

from ridebench.common.columns import Array
from ridebench.engine.battery import recharged
from ridebench.engine.compiling import compiled, kernel
from ridebench.engine.driving import drive_seconds
from ridebench.engine.promises import latest_dropoff, waiting_since
from ridebench.engine.world import NONE, RECHARGE, RELOCATE, SERVE, Record, World
from ridebench.instance.tables import (
    ARRIVE,
    CHARGE_END,
    CHARGE_START,
    DEPART,
    DROPOFF,
    NO_REQUEST,
    PICKUP,
)


@compiled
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
    rider = world.open_rows[option.request]
    request = world.requests[rider]
    pickup_s = tally.now + option.approach_s
    ride_s = drive_seconds(world.roads.speeds, request.ride_s, world.rules[0].start_s + pickup_s)
    if car.ready_node != request.origin:
        _depart_empty(world, option.vehicle, request.origin)
    log_event(world, option.vehicle, PICKUP, pickup_s, request.origin, rider)
    log_event(world, option.vehicle, DROPOFF, pickup_s + ride_s, option.node, rider)
    commit(world, option)
    accept(world, option.vehicle, request, pickup_s, pickup_s + ride_s)
    car.has_lone_rider = True


@kernel
def relocate(world: World, option: Record) -> None:
    """Send a vehicle to the option's node."""
    car, tally = world.fleet[option.vehicle], world.tally[0]
    start = max(tally.now, car.ready_s)
    _drive_empty(world, option.vehicle, option.node)
    if world.rules[0].interruptible and car.home == NONE:
        car.goal, car.ready_s, car.has_lone_rider = option.node, start, False
        car.leg_node, car.leg_s, car.leg_energy = car.ready_node, start, car.ready_energy
        tally.reward += option.reward
    else:
        commit(world, option)


@kernel
def _recharge(world: World, option: Record) -> None:
    rules, car = world.rules[0], world.fleet[option.vehicle]
    free_s = start_s = max(world.tally[0].now, car.ready_s)
    if option.node != car.ready_node:
        start_s = _drive_empty(world, option.vehicle, option.node)
    used = rules.energy_per_m * world.roads.meters[car.ready_node, option.node]
    used += rules.energy_per_s * (start_s - free_s)
    end_s = start_s + recharged(rules, world.roads.bands, car.ready_energy - used)[0]
    log_event(world, option.vehicle, CHARGE_START, start_s, option.node, NONE)
    log_event(world, option.vehicle, CHARGE_END, end_s, option.node, NONE)
    world.free_plugs[option.node] -= 1
    commit(world, option)


@kernel
def _drive_empty(world: World, vehicle: int, target: int) -> int:
    """Log a drive to a node, and return when it ends."""
    car, roads = world.fleet[vehicle], world.roads
    time_s, base_s = max(world.tally[0].now, car.ready_s), roads.seconds[car.ready_node, target]
    time_s += drive_seconds(roads.speeds, base_s, world.rules[0].start_s + time_s)
    _depart_empty(world, vehicle, target)
    log_event(world, vehicle, ARRIVE, time_s, target, NONE)
    return time_s


@kernel
def _depart_empty(world: World, vehicle: int, target: int) -> None:
    car, tally = world.fleet[vehicle], world.tally[0]
    log_event(world, vehicle, DEPART, max(tally.now, car.ready_s), car.ready_node, NONE)
    tally.empty_m += world.roads.meters[car.ready_node, target]


@kernel
def accept(world: World, vehicle: int, request: Record, pickup_s: int, due_s: int) -> None:
    """Count a request as served, whose direct ride would end at `due_s`."""
    rules, car = world.rules[0], world.fleet[vehicle]
    unused_s = waiting_since(rules, request, world.tally[0].now) + request.max_wait_s - pickup_s
    request.due_s, request.latest_s = due_s, latest_dropoff(rules, due_s, unused_s)
    car.parties += 1
    car.last_pickup_s = pickup_s
    request.taken = True
    world.tally[0].served += 1
    world.tally[0].wait_s += pickup_s - request.time_s


@kernel
def commit(world: World, option: Record) -> None:
    """End the job whose events were just logged."""
    car = world.fleet[option.vehicle]
    car.ready_node, car.ready_s = option.node, option.ready_s
    if car.home == NONE:
        car.ready_energy = car.parked_energy = option.energy
    car.jobs += 1
    car.has_lone_rider = False
    world.log[car.last_event].ends_job = True
    world.tally[0].reward += option.reward


@kernel
def log_event(world: World, vehicle: int, kind: int, time_s: int, node: int, rider: int) -> None:
    """Add an event to the end of a vehicle's plan."""
    car, tally = world.fleet[vehicle], world.tally[0]
    event = world.log[tally.events]
    event.vehicle, event.kind, event.node, event.rider = vehicle, kind, node, rider
    event.request = NO_REQUEST if rider == NONE else world.requests[rider].id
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
    now, log, free_plugs = world.tally[0].now, world.log, world.free_plugs
    for car in world.fleet:
        while car.next_event != NONE and log[car.next_event].time_s <= now:
            event = log[car.next_event]
            car.next_event = event.next
            if event.kind != NONE:
                car.last_node, car.last_s = event.node, event.time_s
            car.parties -= event.kind == DROPOFF
            free_plugs[event.node] += event.kind == CHARGE_END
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
        # It counts as rejected until it is served.
        tally.reward -= world.roads.classes[requests[tally.released].service_class].rejection_cost
        open_rows[count] = tally.released
        count += 1
        tally.released += 1
    tally.open = count
