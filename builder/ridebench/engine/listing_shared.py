"""Kernels that list the options to share: pooling with riders, and trips of several."""

import numpy as np

from ridebench.common.columns import Array
from ridebench.engine.compiling import compiled, kernel
from ridebench.engine.diverting import first_loose_event, turning_point
from ridebench.engine.driving import drive_seconds, is_too_far
from ridebench.engine.labelling import (
    Search,
    find_paths,
    new_search,
    put_on_board,
    set_rider,
    start_empty,
)
from ridebench.engine.listing import describe, may_queue
from ridebench.engine.promises import pickup_deadline
from ridebench.engine.world import MULTI, NONE, OPTION, OTHER_BITS, POOL, UNLIMITED, Record, World
from ridebench.instance.rules import MAX_TRIP_REQUESTS

_MOST_OPTIONS = 20_000_000
_TOO_MANY = (
    "There are over 20 million ways to share rides at this decision. Narrow them, as in "
    "state.options(nearest=10)."
)


@compiled
def add_shared_options(world: World, table: Array, kinds: int, nearest: int) -> Array:
    """`table` with the options of the kinds POOL and MULTI that are in the bit set."""
    now, fleet = world.tally[0].now, world.fleet
    starts = np.empty((len(fleet), 2), np.int64)
    pickup_s = np.full((len(fleet), world.tally[0].open), UNLIMITED, np.int32)
    for vehicle in range(len(fleet)):
        may_share, node, time_s = _start_of_sharing(world, fleet[vehicle], kinds)
        starts[vehicle, 0], starts[vehicle, 1] = node, time_s
        if may_share:
            _find_pickups(world, node, time_s, pickup_s[vehicle])
    owned = len(fleet) - len(world.hires)
    if nearest < owned:
        _keep_nearest(pickup_s[:owned], nearest)

    search, count = new_search(), len(table)
    trip = np.empty(MAX_TRIP_REQUESTS, np.int64)
    for vehicle in range(len(fleet)):
        reachable = np.flatnonzero(pickup_s[vehicle] != UNLIMITED)
        start_empty(search, starts[vehicle, 0], starts[vehicle, 1])
        loose = first_loose_event(world.rules[0], world.log, fleet[vehicle], now)
        if not len(reachable):
            continue
        if loose != NONE:
            table, count = _add_pools(world, search, vehicle, loose, reachable, trip, table, count)
        else:
            table, count = _add_trips(world, search, vehicle, reachable, trip, table, count)
    return table[:count]


@kernel
def _start_of_sharing(world: World, car: Record, kinds: int) -> tuple[bool, int, int]:
    """Whether the vehicle may take a shared ride, and from where and when."""
    rules, now = world.rules[0], world.tally[0].now
    loose = first_loose_event(rules, world.log, car, now)
    if loose == NONE:
        takes_trips = kinds >> MULTI & 1 and rules.max_requests > 1 and may_queue(rules, car, now)
        return bool(takes_trips), car.ready_node, max(now, car.ready_s)
    if (car.parties if rules.inserts else 1) >= rules.max_groups or not kinds >> POOL & 1:
        return False, car.ready_node, car.ready_s
    node, time_s, _ = turning_point(world, car, loose)
    return bool(rules.inserts or node != car.ready_node), node, time_s


@kernel
def _find_pickups(world: World, node: int, time_s: int, pickup_s: Array) -> None:
    """When the vehicle would reach each request by going there first, if in time."""
    rules, now, roads = world.rules[0], world.tally[0].now, world.roads
    for position in range(len(pickup_s)):
        request = world.requests[world.open_rows[position]]
        base_s = roads.seconds[node, request.origin]
        deadline_s = pickup_deadline(rules, request, now)
        if is_too_far(rules, base_s, deadline_s - time_s):
            continue
        arrival_s = time_s + drive_seconds(roads.speeds, base_s, rules.start_s + time_s)
        if arrival_s <= deadline_s and request.passengers <= rules.seats:
            pickup_s[position] = arrival_s


@kernel
def _keep_nearest(pickup_s: Array, nearest: int) -> None:
    for position in range(pickup_s.shape[1]):
        for vehicle in np.argsort(pickup_s[:, position], kind="mergesort")[nearest:]:
            pickup_s[vehicle, position] = UNLIMITED


@kernel
def _add_pools(
    world: World,
    search: Search,
    vehicle: int,
    loose: int,
    reachable: Array,
    trip: Array,
    table: Array,
    count: int,
) -> tuple[Array, int]:
    """The new request has slot 0, and the riders of the loose drop-offs those after it."""
    label, meters = search.labels[0], world.roads.meters
    node, slot = label.node, 1
    while loose != NONE:
        dropoff = world.log[loose]
        request = world.requests[dropoff.rider]
        put_on_board(world, search, slot, request)
        # The plan so far was paid for, and is now driven otherwise.
        label.delay_s -= dropoff.time_s - request.due_s
        label.meters -= meters[node, dropoff.node] * world.rules[0].counts_meters
        node, loose, slot = dropoff.node, dropoff.next, slot + 1
    for position in reachable:
        trip[0] = position
        table, count = _add_paths(world, search, vehicle, trip[:1], POOL, table, count)
    return table, count


@kernel
def _add_trips(
    world: World,
    search: Search,
    vehicle: int,
    reachable: Array,
    trip: Array,
    table: Array,
    count: int,
) -> tuple[Array, int]:
    """Grow trips one request at a time, and only those that have a path."""
    index = np.empty(MAX_TRIP_REQUESTS, np.int64)
    size, index[0] = 1, 0
    while size:
        if index[size - 1] == len(reachable):
            size -= 1
        else:
            trip[size - 1] = reachable[index[size - 1]]
            index[size - 1] += 1
            before = count
            if size > 1:
                table, count = _add_paths(world, search, vehicle, trip[:size], MULTI, table, count)
            if (size == 1 or count > before) and size < world.rules[0].max_requests:
                index[size] = index[size - 1]
                size += 1
    return table, count


@kernel
def _add_paths(
    world: World, search: Search, vehicle: int, trip: Array, kind: int, table: Array, count: int
) -> tuple[Array, int]:
    """An option for each path of a trip that no other with the same last drop-off beats."""
    rules, now, car = world.rules[0], world.tally[0].now, world.fleet[vehicle]
    fares, made_s, others = 0.0, 0, 0
    for slot in range(len(trip)):
        request = world.requests[world.open_rows[trip[slot]]]
        set_rider(
            search.riders[slot], rules, world.roads.classes[request.service_class], request, now
        )
        fares += request.fare
        made_s += request.time_s
        others |= (trip[slot] + 1) << OTHER_BITS * (slot - 1) if slot else 0
    flat_s = _flat_at(rules, car, now)
    riders = len(trip) + search.labels[0].groups + search.labels[0].stops
    first, end = find_paths(world, search, riders, flat_s)
    if count + end - first > len(table):
        table = _larger(table, count, end - first)
    for label in search.labels[first:end]:
        energy = flat_s - label.time_s if rules.energy_per_s else car.ready_energy
        energy -= rules.energy_per_m * label.meters
        if label.beaten or energy < world.roads.reserve[label.node]:
            continue
        option = table[count]
        describe(option, vehicle, kind, label.node, label.time_s, energy)
        option.request = option.resource = trip[0]
        option.others, option.order = others, label.order
        option.approach_s = label.pickups_s - len(trip) * now
        option.wait_s = label.pickups_s - made_s
        costs = rules.delay_cost * label.delay_s + rules.cost_per_m * label.meters
        option.reward = fares - costs - label.late_cost
        count += 1
    return table, count


@kernel
def _flat_at(rules: Record, car: Record, now: int) -> int:
    """When the battery would run out if the vehicle never stopped."""
    return max(now, car.ready_s) + car.ready_energy if rules.energy_per_s else UNLIMITED


@kernel
def _larger(table: Array, count: int, more: int) -> Array:
    if count > _MOST_OPTIONS:
        raise MemoryError(_TOO_MANY)
    larger = np.empty(2 * count + more + 64, OPTION)
    for row in range(count):
        larger[row] = table[row]
    return larger
