"""Kernels for what a vehicle does between jobs: driving on, parking and charging while parked.

A relocation that can be broken off commits its vehicle only as far as the next node. That is its
ready state, so options are listed as for any other vehicle, and then corrected here.
"""

from ridebench.common.columns import Array
from ridebench.engine.battery import charged_for
from ridebench.engine.compiling import compiled, kernel
from ridebench.engine.driving import drive_seconds, wait_for_decision
from ridebench.engine.listing import describe_relocation
from ridebench.engine.stepping import relocate
from ridebench.engine.world import IDLE, NONE, Record, World


@compiled
def correct_options(world: World, table: Array) -> None:
    """Show where carrying on leads, and refund to other options the way that they cut short."""
    rules, fleet, meters = world.rules[0], world.fleet, world.roads.meters
    for vehicle in range(len(fleet)):
        car, option = fleet[vehicle], table[vehicle]
        if car.goal != NONE:
            option.node = car.goal
            option.ready_s, option.energy = _state_at(world, car, car.goal)
        elif must_park(world, car):
            describe_relocation(world, option, vehicle, world.roads.nearest_station[car.ready_node])
            option.kind = IDLE
            wait_for_decision(rules, option)
    if rules.cost_per_m:
        for option in table[len(fleet) :]:
            car = fleet[option.vehicle]
            if car.goal != NONE:
                option.reward += rules.cost_per_m * meters[car.ready_node, car.goal]


@compiled
def before_jobs(world: World, table: Array, chosen: Array) -> None:
    """Break off the relocations of vehicles that take a job, and park those that must."""
    for row in chosen:
        option = table[row]
        car = world.fleet[option.vehicle]
        if option.kind != IDLE and car.goal != NONE:
            _break_off(world, car)
        elif option.kind == IDLE and must_park(world, car):
            relocate(world, option)


@compiled
def after_time(world: World) -> None:
    """Bring the ready states of driving and parked vehicles up to the present."""
    rules, now, roads = world.rules[0], world.tally[0].now, world.roads
    for car in world.fleet:
        while car.goal != NONE and car.ready_s < now and car.ready_node != car.goal:
            car.ready_node = roads.next_node[car.ready_node, car.goal]
            car.ready_s, car.ready_energy = _state_at(world, car, car.ready_node)
            car.parked_energy = car.ready_energy
        if car.ready_node == car.goal and car.ready_s <= now:
            car.goal = NONE
        is_standing = car.ready_s < now and car.home == NONE
        if rules.charges_parked and is_standing and _is_at_station(world, car):
            car.ready_energy = charged_for(
                roads.bands, rules.full_energy, car.parked_energy, now - car.ready_s
            )


@kernel
def _state_at(world: World, car: Record, node: int) -> tuple[int, int]:
    """When a relocating vehicle reaches a node on its way, and with what energy."""
    rules, roads = world.rules[0], world.roads
    base_s = roads.seconds[car.leg_node, node]
    drive_s = drive_seconds(roads.speeds, base_s, rules.start_s + car.leg_s)
    used = rules.energy_per_s * drive_s + rules.energy_per_m * roads.meters[car.leg_node, node]
    return car.leg_s + drive_s, car.leg_energy - used


@kernel
def _break_off(world: World, car: Record) -> None:
    """End the relocation at the ready node. One that has not begun leaves no trace."""
    departure, arrival = world.log[car.last_event - 1], world.log[car.last_event]
    arrival.node, arrival.time_s = car.ready_node, car.ready_s
    if car.ready_node == car.leg_node:
        departure.kind = arrival.kind = NONE
    world.tally[0].empty_m -= world.roads.meters[car.ready_node, car.goal]
    car.goal = NONE


@kernel
def must_park(world: World, car: Record) -> bool:
    """Whether carrying on takes the vehicle to a station."""
    is_standing = car.goal == NONE and car.home == NONE and car.ready_s <= world.tally[0].now
    return world.rules[0].parks_at_stations and is_standing and not _is_at_station(world, car)


@kernel
def _is_at_station(world: World, car: Record) -> bool:
    return world.roads.nearest_station[car.ready_node] == car.ready_node
