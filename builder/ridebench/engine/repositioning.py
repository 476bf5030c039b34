"""The options without a rider: carrying on, relocating and recharging."""

import numpy as np

from ridebench.common.columns import Array
from ridebench.engine.jit import allocating_kernel, kernel
from ridebench.engine.offers import add_row, blank_row, describe, is_free_soon, offer, propose
from ridebench.engine.route import gets_home, ready_from
from ridebench.engine.world import IDLE, NONE, RECHARGE, RELOCATE, Record, World
from ridebench.instance.tables import ARRIVE, CHARGE_END, CHARGE_START


@kernel
def list_carrying_on(world: World) -> None:
    """Each vehicle's no-op, which is a drive if the rules do not let it stay."""
    rules, now = world.rules, world.tally.now
    for car in world.fleet:
        node, free_s, energy = car.ready_node, max(now, car.ready_s), car.ready_energy
        if car.goal != NONE:
            end = world.stops[car.first + car.keep]
            node, free_s, energy = end.node, end.free_s, end.energy
        free_s = ready_from(world, free_s)
        if car.home != NONE and node != car.home and not gets_home(world, car, node, free_s):
            _force_drive(world, car, IDLE, car.home)
        elif rules.parks_at_stations and _stands_off_station(world, car):
            _force_drive(world, car, IDLE, world.nearest_station[node])
        else:
            blank_row(world, car, IDLE, car.count, node, free_s, energy)
            add_row(world)


@kernel
def _stands_off_station(world: World, car: Record) -> bool:
    is_standing = car.count == 1 and car.ready_s <= world.tally.now
    return is_standing and car.home == NONE and not world.parks_free[car.ready_node]


@kernel
def _force_drive(world: World, car: Record, kind: int, target: int) -> None:
    propose(world, ARRIVE, target, NONE, NONE)
    describe(world, car, kind, car.keep)
    add_row(world)


@kernel
def list_relocating(world: World, wanted: Array) -> None:
    """Relocations to the `wanted` nodes, as `Listing.targets` has them, but for those home."""
    for car in world.fleet:
        if not is_free_soon(world, car) and not _only_relocates(world, car):
            continue
        here = car.ready_node
        allowed = world.targets[world.first_target[here] : world.first_target[here + 1]]
        if len(wanted):
            for target in wanted[car.number % len(wanted)]:
                if world.rules.relocates_anywhere or _has(allowed, target):
                    _offer_drive(world, car, target)
        elif world.rules.relocates_anywhere:
            for target in range(len(world.seconds)):
                _offer_drive(world, car, target)
        else:
            for target in allowed:
                _offer_drive(world, car, target)


@kernel
def _only_relocates(world: World, car: Record) -> bool:
    """Whether all that it has to do is a relocation that this decision may preempt."""
    if car.goal == NONE or car.has_its_job:
        return False
    return car.keep == 1 or world.stops[car.first + car.keep - 1].kind == ARRIVE


@kernel
def _offer_drive(world: World, car: Record, target: int) -> None:
    if target != NONE and target != car.ready_node and target != car.home:
        propose(world, ARRIVE, target, NONE, NONE)
        offer(world, car, RELOCATE, car.keep)


@kernel
def list_returns(world: World, wanted: Array) -> None:
    """A hired vehicle may always go home, whatever the targets and their room."""
    no_ops = world.desk.options[world.desk.cursor.first_option :]
    for car in world.fleet[len(world.fleet) - len(world.hires) :]:
        is_away = car.home != NONE and no_ops[car.number].node != car.home
        is_wanted = not len(wanted) or _has(wanted[car.number % len(wanted)], car.home)
        if is_away and is_wanted and is_free_soon(world, car):
            _force_drive(world, car, RELOCATE, car.home)


@kernel
def _has(nodes: Array, node: int) -> bool:
    for each in nodes:  # noqa: SIM110
        if each == node:
            return True
    return False


@kernel
def list_recharging(world: World, recharge_at: float) -> None:
    """A recharge for each vehicle whose charge is at most `recharge_at`."""
    for car in world.fleet:
        if car.ready_energy / car.full_energy > recharge_at or not is_free_soon(world, car):
            continue
        node = car.ready_node
        if world.rules.charges_at_stations and world.nearest_station[node] != node:
            node = world.nearest_station[node]
            propose(world, ARRIVE, node, NONE, NONE)
        propose(world, CHARGE_START, node, NONE, NONE)
        propose(world, CHARGE_END, node, NONE, NONE)
        offer(world, car, RECHARGE, car.keep)


@allocating_kernel
def limit_options(world: World, kind: int, room: Array, resources: int) -> int:
    """Let each node take only `room` options of a kind. Return the new number of resources.

    Only a node that has more options than room becomes a resource, as the others cost time.
    """
    cursor = world.desk.cursor
    table = world.desk.options[cursor.first_option : cursor.options]
    wanted = np.zeros(len(room), np.int32)
    for option in table:
        wanted[option.node] += option.kind == kind
    resource, count = np.full(len(room), NONE, np.int32), 0
    for row in range(len(table)):
        node = table[row].node
        if table[row].kind == kind and wanted[node] > room[node]:
            if room[node] <= 0:
                continue
            if resource[node] == NONE:
                resource[node], world.desk.capacity[resources] = resources, room[node]
                resources += 1
            table[row].resource = resource[node]
        table[count] = table[row]
        count += 1
    cursor.options = cursor.first_option + count
    return resources
