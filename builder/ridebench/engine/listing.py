"""Kernels that list the feasible options."""

import numpy as np

from ridebench.common.columns import Array
from ridebench.engine.battery import recharged
from ridebench.engine.compiling import compiled, kernel
from ridebench.engine.driving import drive_seconds, is_too_far, wait_for_decision
from ridebench.engine.promises import pickup_deadline, waiting_since
from ridebench.engine.world import (
    IDLE,
    NONE,
    OPTION,
    RECHARGE,
    RELOCATE,
    SERVE,
    UNLIMITED,
    Record,
    World,
)

# An approach is pickup_s << _VEHICLE_BITS | vehicle, so that sorting puts the earliest first.
_VEHICLE_BITS = 24
_VEHICLE_MASK = 2**_VEHICLE_BITS - 1


@compiled
def list_options(world: World, kinds: int, nearest: int, recharge_at: float) -> tuple[Array, Array]:
    """The options of the kinds in a bit set, and the capacity of each resource.

    Row v is vehicle v carrying on. A request is offered to its `nearest` earliest vehicles,
    and a recharge to vehicles whose charge is at most `recharge_at`.
    """
    vehicles, open_requests = len(world.fleet), world.tally[0].open
    requests = open_requests if kinds >> SERVE & 1 else 0
    approaches, spans = _approaches(world, requests, nearest)
    most = 2 * vehicles
    for position in range(requests):
        most += min(nearest + len(world.hires), spans[position, 1] - spans[position, 0])
    if kinds >> RELOCATE & 1:
        most += _count_targets(world)

    table = np.empty(most, OPTION)
    count = _list_idling(world, table)
    count = _list_serving(world, table, count, approaches, spans, nearest)
    if kinds >> RELOCATE & 1:
        count = _list_relocating(world, table, count)
    if kinds >> RECHARGE & 1:
        count = _list_recharging(world, table, count, recharge_at)
    rules = world.rules[0]
    if rules.whole_epochs:
        for option in table[:count]:
            wait_for_decision(rules, option)
    return table[:count], np.ones(open_requests, np.int32)


@kernel
def _approaches(world: World, requests: int, nearest: int) -> tuple[Array, Array]:
    """Who can reach each request's origin, as spans of one array; found once an origin."""
    nodes = len(world.roads.seconds)
    approaches = np.empty(min(requests, nodes) * len(world.fleet), np.int64)
    spans = np.empty((requests, 2), np.int64)
    seen_at = np.full(nodes, NONE, np.int32)
    count = 0
    # Newest first, as the newest request of an origin has the latest deadline.
    for position in range(requests - 1, -1, -1):
        request = world.requests[world.open_rows[position]]
        twin = seen_at[request.origin]
        if twin != NONE:
            spans[position, 0], spans[position, 1] = spans[twin, 0], spans[twin, 1]
            continue
        seen_at[request.origin] = position
        first, count = count, _add_approaches(world, request, approaches, count)
        if nearest != UNLIMITED:
            approaches[first:count].sort()
        spans[position, 0], spans[position, 1] = first, count
    return approaches, spans


@kernel
def _add_approaches(world: World, request: Record, approaches: Array, count: int) -> int:
    rules, now, fleet = world.rules[0], world.tally[0].now, world.fleet
    seconds, speeds = world.roads.seconds, world.roads.speeds
    deadline = min(rules.horizon_s, waiting_since(rules, request, now) + rules.max_wait_s)
    for vehicle in range(len(fleet)):
        car = fleet[vehicle]
        start = max(now, car.ready_s)
        if start > deadline or not may_queue(rules, car, now):
            continue
        base_s = seconds[car.ready_node, request.origin]
        if is_too_far(rules, base_s, deadline - start) or (rules.same_node and base_s):
            continue
        pickup_s = start + drive_seconds(speeds, base_s, rules.start_s + start)
        if pickup_s <= deadline:
            approaches[count] = pickup_s << _VEHICLE_BITS | vehicle
            count += 1
    return count


@kernel
def may_queue(rules: Record, car: Record, now: int) -> bool:
    """Whether the vehicle may add a job to those that it has."""
    awaits_pickup = rules.queues_from_pickup and car.last_pickup_s > now
    return car.jobs <= rules.queue_depth and not awaits_pickup


@kernel
def _list_serving(
    world: World, table: Array, count: int, approaches: Array, spans: Array, nearest: int
) -> int:
    rules, now, fleet = world.rules[0], world.tally[0].now, world.fleet
    speeds, meters = world.roads.speeds, world.roads.meters
    for position in range(len(spans)):
        request = world.requests[world.open_rows[position]]
        if request.passengers > rules.seats:
            continue
        deadline = pickup_deadline(rules, request, now)
        reserve, offers = world.roads.reserve[request.destination], 0
        for index in range(spans[position, 0], spans[position, 1]):
            pickup_s = approaches[index] >> _VEHICLE_BITS
            vehicle = approaches[index] & _VEHICLE_MASK
            if pickup_s > deadline or offers == nearest:
                continue
            car = fleet[vehicle]
            end_s = pickup_s + drive_seconds(speeds, request.ride_s, rules.start_s + pickup_s)
            energy = car.ready_energy - rules.energy_per_s * (end_s - max(now, car.ready_s))
            driven_m = 0
            if rules.counts_meters:
                driven_m = meters[car.ready_node, request.origin] + request.ride_m
                energy -= rules.energy_per_m * driven_m
            if energy >= reserve:
                describe(table[count], vehicle, SERVE, request.destination, end_s, energy)
                _attach(table[count], request, position, pickup_s, now)
                table[count].reward -= rules.cost_per_m * driven_m
                # A hired vehicle may yet prove unable to get home.
                count, offers = count + 1, offers + (car.home == NONE)
    return count


@kernel
def _list_idling(world: World, table: Array) -> int:
    now, fleet = world.tally[0].now, world.fleet
    for vehicle in range(len(fleet)):
        car = fleet[vehicle]
        ready_s = max(now, car.ready_s)
        describe(table[vehicle], vehicle, IDLE, car.ready_node, ready_s, car.ready_energy)
    return len(fleet)


@kernel
def _count_targets(world: World) -> int:
    first_target = world.roads.first_target
    count = 0
    for car in world.fleet:
        count += first_target[car.ready_node + 1] - first_target[car.ready_node]
    return count


@kernel
def _list_relocating(world: World, table: Array, count: int) -> int:
    rules, now, fleet, roads = world.rules[0], world.tally[0].now, world.fleet, world.roads
    seconds, meters, speeds = roads.seconds, roads.meters, roads.speeds
    for vehicle in range(len(fleet)):
        car = fleet[vehicle]
        if car.goal == NONE and not is_free_soon(rules, car, now):
            continue
        here = car.ready_node
        for index in range(roads.first_target[here], roads.first_target[here + 1]):
            target = roads.targets[index]
            driven_m = meters[here, target] if rules.counts_meters else 0
            start = max(now, car.ready_s)
            drive_s = drive_seconds(speeds, seconds[here, target], rules.start_s + start)
            _describe_drive(table[count], rules, vehicle, car, target, start, drive_s, driven_m)
            count += table[count].energy >= roads.reserve[target]
    return count


@kernel
def describe_relocation(world: World, option: Record, vehicle: int, target: int) -> None:
    """Fill in a vehicle's drive to a node, whether or not its energy lasts."""
    rules, roads, car = world.rules[0], world.roads, world.fleet[vehicle]
    here, start = car.ready_node, max(world.tally[0].now, car.ready_s)
    drive_s = drive_seconds(roads.speeds, roads.seconds[here, target], rules.start_s + start)
    _describe_drive(option, rules, vehicle, car, target, start, drive_s, roads.meters[here, target])


@kernel
def _describe_drive(
    option: Record,
    rules: Record,
    vehicle: int,
    car: Record,
    target: int,
    start: int,
    drive_s: int,
    driven_m: int,
) -> None:
    energy = car.ready_energy - rules.energy_per_s * drive_s - rules.energy_per_m * driven_m
    describe(option, vehicle, RELOCATE, target, start + drive_s, energy)
    option.reward -= rules.cost_per_m * driven_m


@kernel
def _list_recharging(world: World, table: Array, count: int, recharge_at: float) -> int:
    rules, now, fleet = world.rules[0], world.tally[0].now, world.fleet
    if rules.charges_parked:
        return count
    for vehicle in range(len(fleet)):
        car, option = fleet[vehicle], table[count]
        if car.ready_energy / rules.full_energy > recharge_at or not is_free_soon(rules, car, now):
            continue
        if rules.charges_at_stations:
            describe_relocation(world, option, vehicle, world.roads.nearest_station[car.ready_node])
        else:
            describe(
                option, vehicle, RELOCATE, car.ready_node, max(now, car.ready_s), car.ready_energy
            )
        if 0 <= option.energy < rules.full_energy:
            seconds, energy = recharged(rules, world.roads.bands, option.energy)
            option.reward -= rules.recharge_cost * (energy - option.energy) / rules.full_energy
            option.kind, option.ready_s, option.energy = RECHARGE, option.ready_s + seconds, energy
            count += 1
    return count


@kernel
def is_free_soon(rules: Record, car: Record, now: int) -> bool:
    """Whether a vehicle has no rider to serve, and is ready before the next decision."""
    is_ready = car.ready_s < now + max(rules.epoch_s, 1)
    return car.parties == 0 and is_ready and car.jobs <= rules.queue_depth


@kernel
def describe(option: Record, vehicle: int, kind: int, node: int, end_s: int, energy: int) -> None:
    """Fill in an option that earns nothing and uses no resource."""
    option.vehicle, option.kind = vehicle, kind
    option.node, option.ready_s, option.energy = node, end_s, energy
    option.request = option.resource = NONE
    option.approach_s = option.wait_s = option.order = option.others = 0
    option.reward = 0.0


@kernel
def _attach(option: Record, request: Record, position: int, pickup_s: int, now: int) -> None:
    option.request = option.resource = position
    option.approach_s = pickup_s - now
    option.wait_s = pickup_s - request.time_s
    option.reward = request.fare
