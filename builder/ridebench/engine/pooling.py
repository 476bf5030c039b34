"""The options to share: pooling with a vehicle's riders, and trips of several requests.

Where the stops may come in any order, a labelling search finds the paths (Pilot and Siddig, 4.3.1).
A label is a path so far. It is extended by one stop at a time, and dropped when another that made
the same stops and stands at the same one is no worse in any way that can still matter.
"""

import numpy as np

from ridebench.common.columns import Array
from ridebench.engine.insertion import offer_insertions
from ridebench.engine.jit import allocating_kernel, kernel
from ridebench.engine.offers import may_queue, offer, open_request, propose
from ridebench.engine.route import (
    arrival,
    is_too_far,
    last_kept,
    latest_pickup,
    lay_stop,
    visit,
    waiting_since,
)
from ridebench.engine.world import (
    ANY,
    INSERT,
    MULTI,
    NONE,
    POOL,
    UNLIMITED,
    WAYPOINT,
    Record,
    World,
)
from ridebench.instance.rules import MAX_TRIP_REQUESTS
from ridebench.instance.tables import DROPOFF, PICKUP

_WAITING = np.dtype([(name, np.int32) for name in ("origin", "passengers", "deadline_s")])


@allocating_kernel
def list_sharing(world: World, positions: Array, kinds: int, nearest: int) -> None:
    """The options of the kinds POOL and MULTI that are in a bit set, for some open requests."""
    fleet, waiting = world.fleet, _waiting(world, positions)
    pickup_s = np.empty((len(fleet), len(positions)), np.int32)
    may_share = np.empty(len(fleet), np.bool_)
    for car in fleet:
        kind = _way_to_share(world, car)
        may_share[car.number] = (
            kind != NONE
            and kinds >> kind & 1 != 0
            and _find_pickups(world, car, waiting, pickup_s[car.number])
        )
    owned = len(fleet) - len(world.hires)
    if nearest < owned:
        _keep_nearest(pickup_s[:owned], may_share, nearest)

    # The rider in slot s has the waypoints 2s and 2s + 1.
    riders = np.empty(2 * MAX_TRIP_REQUESTS, WAYPOINT)
    reachable = np.empty(len(positions), np.int64)
    for car in fleet:
        if not may_share[car.number]:
            continue
        count = 0
        for index in range(len(positions)):
            time_s = pickup_s[car.number, index]
            if time_s != UNLIMITED and not _delays_riders(
                world, car, waiting[index].origin, time_s
            ):
                reachable[count], count = positions[index], count + 1
        if car.loose == car.keep:
            _offer_trips(world, car, reachable[:count], riders)
        elif world.rules.pooling == ANY:
            for position in reachable[:count]:
                offer_insertions(world, car, position, car.keep)
        else:
            _offer_pools(world, car, reachable[:count], riders)


@allocating_kernel
def _waiting(world: World, positions: Array) -> Array:
    waiting = np.empty(len(positions), _WAITING)
    for index in range(len(positions)):
        request, row = open_request(world, positions[index]), waiting[index]
        row.origin, row.passengers = request.origin, request.passengers
        row.deadline_s = latest_pickup(world, request, waiting_since(world, request))
    return waiting


@kernel
def _way_to_share(world: World, car: Record) -> int:
    """POOL, MULTI or NONE."""
    rules = world.rules
    if car.loose == car.keep:
        has_riders = rules.pooling == ANY and car.parties > 0
        return (
            MULTI if rules.max_requests > 1 and may_queue(world, car) and not has_riders else NONE
        )
    if car.trip_from:
        return POOL
    if rules.pooling == ANY:
        may_pool = may_queue(world, car)
    elif rules.pooling == INSERT:
        may_pool = car.parties < rules.max_groups
    else:
        may_pool = rules.max_groups > 1 and car.turn_node != car.ready_node
    return POOL if may_pool and not car.has_its_job else NONE


@kernel
def _find_pickups(world: World, car: Record, waiting: Array, pickup_s: Array) -> bool:
    """When the vehicle would reach each request by going there first; whether any is in time."""
    start_s = max(world.tally.now, car.turn_s)
    if start_s > world.tally.now + world.rules.max_wait_s + world.rules.lead_s + 1:
        return False
    # The time of a turn is rounded up, so the way through a later stop may be a little sooner.
    start_s -= world.rules.pooling == ANY and car.loose < car.keep
    from_turn, reaches_any = world.seconds[car.turn_node], False
    for index in range(len(waiting)):
        request, pickup_s[index] = waiting[index], UNLIMITED
        if not is_too_far(world, from_turn[request.origin], request.deadline_s - start_s):
            arrival_s = arrival(world, from_turn[request.origin], start_s)
            if arrival_s <= request.deadline_s and request.passengers <= car.seats:
                pickup_s[index], reaches_any = arrival_s, True
    return reaches_any


@kernel
def _delays_riders(world: World, car: Record, origin: int, pickup_s: int) -> bool:
    """Whether going to a pickup first is sure to be too long a way for a rider on board."""
    if world.rules.pooling == ANY or car.trip_from:
        return False
    for stop in world.stops[car.first + car.loose : car.first + car.keep]:
        if stop.node != car.turn_node and is_too_far(
            world, world.seconds[origin, stop.node], stop.latest_s - pickup_s
        ):
            return True
    return False


@allocating_kernel
def _keep_nearest(pickup_s: Array, may_share: Array, nearest: int) -> None:
    """Of equally near vehicles, the lowest are kept."""
    keys = np.empty(len(pickup_s), np.int64)
    for position in range(pickup_s.shape[1]):
        count = 0
        for vehicle in range(len(pickup_s)):
            keys[count] = pickup_s[vehicle, position] * len(keys) + vehicle
            count += may_share[vehicle] and pickup_s[vehicle, position] != UNLIMITED
        keys[:count].sort()
        for key in keys[nearest:count]:
            pickup_s[key % len(keys), position] = UNLIMITED


@kernel
def _offer_pools(world: World, car: Record, reachable: Array, riders: Array) -> None:
    """The new request has slot 0, and the riders of the loose drop-offs those after it."""
    plan, left, slot = world.stops[car.first : car.first + car.keep], 0b11, 0
    for index in range(car.loose, car.keep):
        if plan[index].kind == DROPOFF:
            slot += 1
            for own in range(car.loose, index + 1):
                if plan[own].rider == plan[index].rider:
                    number = 2 * slot + (own == index)
                    _set_waypoint(riders[number], plan[own].kind, plan[own].node, NONE, own)
                    left |= 1 << number
    for position in reachable:
        _set_rider(world, riders, 0, position)
        _offer_paths(world, car, POOL, riders, left)


@allocating_kernel
def _offer_trips(world: World, car: Record, reachable: Array, riders: Array) -> None:
    """Grow trips one request at a time, and only those that have a path."""
    if len(reachable) < 2:
        return
    rules = world.rules
    most = min(rules.max_requests, rules.max_awaited if rules.pooling == ANY else UNLIMITED)
    index = np.empty(MAX_TRIP_REQUESTS, np.int64)
    size, index[0] = 1, 0
    while size and not world.desk.cursor.is_full:
        if index[size - 1] == len(reachable):
            size -= 1
            continue
        _set_rider(world, riders, size - 1, reachable[index[size - 1]])
        index[size - 1] += 1
        has_path = size == 1 or _offer_paths(world, car, MULTI, riders, (1 << 2 * size) - 1)
        if has_path and size < most:
            index[size] = index[size - 1]
            size += 1


@kernel
def _set_rider(world: World, riders: Array, slot: int, position: int) -> None:
    request = open_request(world, position)
    _set_waypoint(riders[2 * slot], PICKUP, request.origin, position, NONE)
    _set_waypoint(riders[2 * slot + 1], DROPOFF, request.destination, position, NONE)


@kernel
def _set_waypoint(waypoint: Record, kind: int, node: int, request: int, stop: int) -> None:
    waypoint.kind, waypoint.node, waypoint.request, waypoint.stop = kind, node, request, stop


@kernel
def _offer_paths(world: World, car: Record, kind: int, riders: Array, left: int) -> bool:
    """Offer each path through the waypoints in `left` that no other with its last stop beats.

    Return whether there is one that the vehicle has the energy for.
    """
    first, end = _find_paths(world, car, riders, left)
    has_path = False
    for label in range(first, end):
        stop = world.desk.label_stops[label]
        if not world.desk.labels[label].beaten:
            has_path |= stop.energy >= car.energy_per_m * world.reserve[stop.node]
            _propose_path(world, riders, label)
            offer(world, car, kind, car.loose)
    return has_path


@kernel
def _propose_path(world: World, riders: Array, label: int) -> None:
    waypoints, cursor = world.desk.waypoints, world.desk.cursor
    while label:
        waypoint = riders[world.desk.labels[label].waypoint]
        propose(world, waypoint.kind, waypoint.node, waypoint.request, waypoint.stop)
        label = world.desk.labels[label].parent
    for step in range((cursor.waypoints - cursor.proposed) // 2):
        one, other = cursor.proposed + step, cursor.waypoints - 1 - step
        waypoints[cursor.waypoints] = waypoints[one]
        waypoints[one] = waypoints[other]
        waypoints[other] = waypoints[cursor.waypoints]


@kernel
def _find_paths(world: World, car: Record, riders: Array, left: int) -> tuple[int, int]:
    """The span of labels that visit all waypoints; some may be `beaten`.

    A path starts with a pickup, as one that first empties the vehicle is a queued ride.
    """
    labels = world.desk.labels
    start = first = _start_path(world, car, riders, left)
    end = first + 1
    while start != NONE and first < end and labels[first].left:
        count = end
        for parent in range(first, end):
            if labels[parent].beaten:
                continue
            for slot in range(MAX_TRIP_REQUESTS):
                rest = labels[parent].left >> 2 * slot & 0b11
                if rest == 0b11 or (rest and parent != start):
                    number = 2 * slot + (rest != 0b11)
                    if _extend(world, car, riders, parent, number, count):
                        count += _survives(world, end, count)
        first, end = end, count
    return (0, 0) if start == NONE else (first, end)


@kernel
def _start_path(world: World, car: Record, riders: Array, left: int) -> int:
    """The label from which the search starts, or NONE. Riders who are bound for there get out."""
    root = world.desk.labels[0]
    root.left, root.pickups_s, root.beaten = left, 0, False
    world.desk.label_stops[0] = last_kept(world, car, car.loose)
    label = 0
    for slot in range(1, MAX_TRIP_REQUESTS):
        if left >> 2 * slot & 0b11 == 0b10 and riders[2 * slot + 1].node == car.turn_node:
            if not _extend(world, car, riders, label, 2 * slot + 1, label + 1):
                return NONE
            label += 1
    return label


@kernel
def _extend(world: World, car: Record, riders: Array, parent: int, number: int, new: int) -> bool:
    """Make the label `new` from a parent and a waypoint. Return whether that is allowed."""
    labels, label, stop = world.desk.labels, world.desk.labels[new], world.desk.label_stops[new]
    lay_stop(world, car, riders[number], stop)
    if stop.kind == DROPOFF and labels[0].left >> number - 1 & 1:
        pickup = parent
        while labels[pickup].waypoint != number - 1:
            pickup = labels[pickup].parent
        stop.picked_s = world.desk.label_stops[pickup].time_s
    fits = visit(world, car, world.desk.label_stops[parent], stop)
    label.parent, label.waypoint, label.beaten = parent, number, False
    label.left = labels[parent].left ^ 1 << number
    label.pickups_s = labels[parent].pickups_s + (stop.time_s if stop.kind == PICKUP else 0)
    return fits


@kernel
def _survives(world: World, first: int, new: int) -> bool:
    """Compare a new label with its rivals since `first`, and mark those that it beats."""
    rules, label = world.rules, world.desk.labels[new]
    # A delay depends on the hour of the ride, so then no path is sure to stay ahead until its end.
    limits_delay = rules.max_delay_s != UNLIMITED or rules.max_detour != NONE
    if label.left and (limits_delay or rules.delay_cost > 0):
        return True
    for old in range(first, new):
        rival = world.desk.labels[old]
        if rival.beaten or rival.left != label.left or rival.waypoint != label.waypoint:
            continue
        if _is_no_worse(world, old, new):
            return False
        rival.beaten = _is_no_worse(world, new, old)
    return True


@kernel
def _is_no_worse(world: World, label: int, rival: int) -> bool:
    """No later, longer, emptier or dearer; between equals, the earlier pickups win."""
    one, other = world.desk.label_stops[label], world.desk.label_stops[rival]
    later_s = one.time_s - other.time_s
    dearer = world.rules.delay_cost * (one.delay_s - other.delay_s) + one.penalty - other.penalty
    longer_m, emptier = one.meters - other.meters, other.energy - one.energy
    if later_s == 0 and dearer == 0 and longer_m == 0 and emptier == 0:
        return world.desk.labels[label].pickups_s <= world.desk.labels[rival].pickups_s
    return later_s <= 0 and dearer <= 0 and longer_m <= 0 and emptier <= 0
