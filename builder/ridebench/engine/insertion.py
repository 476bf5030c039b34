"""The options of `pooling = "any"`: a request's two stops, anywhere among those of a plan.

A slack test goes through the places by their times and loads alone. It passes every insertion that
the evaluator would, and few others.
"""

from ridebench.engine.jit import kernel
from ridebench.engine.offers import may_queue, offer, open_request, propose_planned, propose_rider
from ridebench.engine.route import (
    arrival,
    is_too_far,
    last_kept,
    latest_dropoff,
    latest_pickup,
    seats_taken,
    waiting_since,
)
from ridebench.engine.world import NONE, POOL, SERVE, UNLIMITED, Record, World
from ridebench.instance.tables import DROPOFF, PICKUP


@kernel
def offer_to_fleet(world: World, position: int) -> None:
    """Offer every insertion of an open request, those at a plan's end too."""
    request, now = open_request(world, position), world.tally.now
    to_origin = world.seconds_to[request.origin]
    deadline_s = latest_pickup(world, request, waiting_since(world, request))
    # Without a branch, so that the processor fetches many travel times at once.
    near, count = world.desk.vehicles, 0
    for car in world.fleet:
        # A second more, as the time of a turn is rounded up.
        left_s = deadline_s - max(now, car.turn_s) + 1
        near[count] = car.number
        count += not is_too_far(world, to_origin[car.turn_node], left_s)
    for vehicle in near[:count]:
        car = world.fleet[vehicle]
        if may_queue(world, car):
            offer_insertions(world, car, position, car.keep + 1)


@kernel
def offer_insertions(world: World, car: Record, position: int, end: int) -> None:
    """Offer those whose pickup goes ahead of a stop before `end`."""
    request, now = open_request(world, position), world.tally.now
    deadline_s = latest_pickup(world, request, waiting_since(world, request))
    for first in range(car.loose, end):
        before = last_kept(world, car, first)
        if before.free_s > deadline_s and first > car.loose:
            return
        if _has_room(world, car, before, request):
            base_s = world.seconds_to[request.origin, before.node]
            pickup_s = max(arrival(world, base_s, max(now, before.free_s)), request.time_s)
            if pickup_s <= deadline_s:
                _offer_dropoffs(world, car, position, first, pickup_s)
            elif first > car.loose:
                return


@kernel
def _offer_dropoffs(world: World, car: Record, position: int, first: int, pickup_s: int) -> None:
    """Try each place for the drop-off, after a pickup ahead of the stop `first`."""
    request, boarding_s = open_request(world, position), world.rules.boarding_s
    free_s = pickup_s + boarding_s
    dropoff_s = arrival(world, request.ride_s, free_s)
    latest_s = latest_dropoff(world, request, waiting_since(world, request), pickup_s, dropoff_s)
    kept_s = world.stops[car.first + first - 1].time_s
    for second in range(first, car.keep + 1):
        if second > first:
            stop = world.stops[car.first + second - 1]
            if not _has_room(world, car, stop, request):
                return
            is_next = second == first + 1
            base_s = world.seconds[request.origin, stop.node] if is_next else stop.base_s
            time_s = arrival(world, base_s, free_s)
            if _is_late(world, car, stop, time_s, kept_s):
                return
            free_s = time_s + boarding_s
            dropoff_s = arrival(world, world.seconds_to[request.destination, stop.node], free_s)
            if dropoff_s > latest_s:
                return
        end_s = _end_of_plan(world, car, second, request.destination, dropoff_s, kept_s)
        if (
            end_s != UNLIMITED
            and end_s - max(world.tally.now, car.ready_s) < world.desk.cursor.least_s
        ):
            propose_rider(world, PICKUP, position)
            propose_planned(world, car, first, second)
            propose_rider(world, DROPOFF, position)
            propose_planned(world, car, second, car.keep)
            offer(world, car, SERVE if first == car.keep else POOL, first)


@kernel
def _end_of_plan(world: World, car: Record, rest: int, node: int, time_s: int, kept_s: int) -> int:
    """When the stops from `rest` on end, after one at a node; UNLIMITED if one is late."""
    boarding_s = world.rules.boarding_s
    for index in range(rest, car.keep):
        stop = world.stops[car.first + index]
        base_s = world.seconds[node, stop.node] if index == rest else stop.base_s
        time_s = arrival(world, base_s, time_s + boarding_s)
        if _is_late(world, car, stop, time_s, kept_s):
            return UNLIMITED
    return time_s + boarding_s


@kernel
def _is_late(world: World, car: Record, stop: Record, time_s: int, kept_s: int) -> bool:
    """Whether a stop that is put off until `time_s` misses its limit, or loses to the cheapest."""
    least_s = world.desk.cursor.least_s
    # While the speed holds and no booking is waited for, the end is put off by at least as much.
    is_rigid = car.ready_s + least_s <= world.tally.steady_until_s and not world.rules.lead_s
    if time_s - stop.time_s >= least_s and is_rigid:
        return True
    if time_s <= stop.latest_s or stop.kind == PICKUP or stop.picked_s < kept_s:
        return time_s > stop.latest_s
    # This drop-off's limit moves with its pickup, unless a longer wait takes as much from it.
    is_fixed = world.rules.wait_carries_over and world.rules.max_detour == NONE
    return is_fixed and time_s <= world.tally.steady_until_s


@kernel
def _has_room(world: World, car: Record, stop: Record, request: Record) -> bool:
    seats = stop.seats + seats_taken(world, car, request)
    return stop.parties < world.rules.max_groups and seats <= car.seats
