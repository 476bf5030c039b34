"""Kernels for service classes, hired vehicles and the cost of parking.

Options are listed as if there were none of these, and then corrected here.
"""

import numpy as np

from ridebench.common.columns import Array
from ridebench.engine.compiling import compiled, kernel
from ridebench.engine.driving import drive_seconds, wait_for_decision
from ridebench.engine.journeys import must_park
from ridebench.engine.listing import describe_relocation, is_free_soon
from ridebench.engine.promises import late_cost, waiting_since
from ridebench.engine.resources import resource_at
from ridebench.engine.stepping import relocate
from ridebench.engine.world import IDLE, NONE, OPTION, RELOCATE, SERVE, Record, World
from ridebench.instance.rules import MAX_TRIP_REQUESTS


@compiled
def under_contracts(world: World, table: Array, kinds: int) -> Array:
    """The options that the contracts allow, with what they earn under them."""
    rules, now, fleet = world.rules[0], world.tally[0].now, world.fleet
    seconds, speeds = world.roads.seconds, world.roads.speeds
    kept, count = np.empty(len(table) + len(world.hires), OPTION), len(fleet)
    for row in range(len(table)):
        option = table[row]
        car = fleet[option.vehicle]
        if row < len(fleet):
            kept[row] = option
            if car.home != NONE and not _gets_home(rules, seconds, speeds, now, car, option):
                _describe_return(world, kept[row], row)
                kept[row].kind = IDLE
        elif car.home == NONE or (
            not (option.kind == RELOCATE and option.node == car.home)
            and _gets_home(rules, seconds, speeds, now, car, option)
        ):
            kept[count] = option
            count += 1
    if kinds >> RELOCATE & 1:
        count = _add_returns(world, kept, count)
    _correct_rewards(world, kept[:count])
    return kept[:count]


@compiled
def carry_on(world: World, table: Array, chosen: Array) -> None:
    """Send home the hired vehicles that must go, and charge the others for standing."""
    for row in chosen:
        option = table[row]
        car = world.fleet[option.vehicle]
        if option.kind != IDLE or must_park(world, car):
            continue
        if car.home != NONE and option.node != car.ready_node:
            relocate(world, option)
        else:
            world.tally[0].reward += option.reward


@compiled
def announce_hires(world: World) -> None:
    """Put hired vehicles on duty, and take them off. Until one appears, the fleet tells nothing."""
    owned, now = len(world.fleet) - len(world.hires), world.tally[0].now
    for index in range(len(world.hires)):
        hire, car = world.hires[index], world.fleet[owned + index]
        if car.home == NONE and hire.from_s <= now:
            car.home = car.ready_node = car.last_node = hire.node
            car.ready_s, car.until_s = hire.from_s, hire.until_s
        if car.until_s <= now:
            car.ready_s = world.rules[0].horizon_s + 2 * world.rules[0].epoch_s


@compiled
def room_at_nodes(world: World) -> Array:
    """How many more vehicles may be sent to each node."""
    room = np.full(len(world.free_plugs), world.rules[0].max_inbound, np.int64)
    for car in world.fleet:
        room[car.ready_node] -= car.until_s > 0 and not car.parties and car.ready_node != car.home
    return room


@kernel
def _gets_home(
    rules: Record, seconds: Array, speeds: Array, now: int, car: Record, option: Record
) -> bool:
    """Whether a later decision can still send a hired vehicle home in time after this option."""
    if option.node == car.home:
        return option.kind == IDLE or option.ready_s <= car.until_s
    start_s = max(option.ready_s, now + rules.epoch_s)
    drive_s = drive_seconds(speeds, seconds[option.node, car.home], rules.start_s + start_s)
    return now + rules.epoch_s <= rules.horizon_s and start_s + drive_s <= car.until_s


@kernel
def _add_returns(world: World, table: Array, count: int) -> int:
    rules, fleet = world.rules[0], world.fleet
    for vehicle in range(len(fleet) - len(world.hires), len(fleet)):
        car = fleet[vehicle]
        is_away = car.home != NONE and table[vehicle].node != car.home
        if is_away and is_free_soon(rules, car, world.tally[0].now):
            _describe_return(world, table[count], vehicle)
            count += 1
    return count


@kernel
def _describe_return(world: World, option: Record, vehicle: int) -> None:
    describe_relocation(world, option, vehicle, world.fleet[vehicle].home)
    wait_for_decision(world.rules[0], option)


@kernel
def _correct_rewards(world: World, table: Array) -> None:
    rules, now, fleet = world.rules[0], world.tally[0].now, world.fleet
    classes, parks_free = world.roads.classes, world.roads.parks_free
    requests, open_rows = world.requests, world.open_rows
    next_s = min(now + rules.epoch_s, rules.horizon_s)
    for option in table:
        home = fleet[option.vehicle].home
        option.energy = min(option.energy, rules.full_energy)
        if option.kind == SERVE:
            request = requests[open_rows[option.request]]
            waited_s = now + option.approach_s - waiting_since(rules, request, now)
            option.reward -= late_cost(classes[request.service_class], waited_s)
        if option.request != NONE:
            if home != NONE:
                option.reward *= rules.margin
            for slot in range(MAX_TRIP_REQUESTS):
                if resource_at(option, slot) != NONE:
                    request = requests[open_rows[resource_at(option, slot)]]
                    option.reward += classes[request.service_class].rejection_cost
        if option.ready_s < next_s and option.node != home and not parks_free[option.node]:
            option.reward -= rules.parking_cost * (next_s - option.ready_s)
