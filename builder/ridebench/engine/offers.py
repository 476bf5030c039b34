"""How a generator of options proposes a changed plan, and how that becomes a row of the table.

A generator calls `propose` for each new stop, and then `offer`.
"""

from ridebench.engine.jit import kernel
from ridebench.engine.route import (
    arrival,
    evaluate,
    last_kept,
    late_cost,
    may_end,
    parking_cost,
    ready_from,
    waiting_since,
)
from ridebench.engine.world import ANY, NONE, SERVE, UNLIMITED, Record, World
from ridebench.instance.rules import MAX_STOPS
from ridebench.instance.tables import DROPOFF, PICKUP


@kernel
def begin_listing(world: World, keeps_cheapest: bool) -> None:
    """Start a table after the last."""
    cursor = world.desk.cursor
    cursor.first_option, cursor.first_waypoint = cursor.options, cursor.waypoints
    cursor.keeps_cheapest, cursor.least_s = keeps_cheapest, UNLIMITED


@kernel
def discard_listing(world: World) -> None:
    """Give the table's room back."""
    cursor = world.desk.cursor
    cursor.options = cursor.first_option
    cursor.waypoints = cursor.proposed = cursor.first_waypoint


@kernel
def propose(world: World, kind: int, node: int, request: int, stop: int) -> None:
    """Add a waypoint to the next option."""
    waypoint = world.desk.waypoints[world.desk.cursor.waypoints]
    waypoint.kind, waypoint.node, waypoint.request, waypoint.stop = kind, node, request, stop
    world.desk.cursor.waypoints += 1


@kernel
def propose_rider(world: World, kind: int, position: int) -> None:
    """Add the pickup or the drop-off of an open request."""
    request = open_request(world, position)
    propose(world, kind, request.origin if kind == PICKUP else request.destination, position, NONE)


@kernel
def propose_planned(world: World, car: Record, first: int, end: int) -> None:
    """Add a span of the vehicle's present stops."""
    for index in range(first, end):
        stop = world.stops[car.first + index]
        propose(world, stop.kind, stop.node, NONE, index)


@kernel
def offer(world: World, car: Record, kind: int, keep: int) -> bool:
    """List the proposed stops, after `keep` of the present ones, if the rules allow that."""
    if not describe(world, car, kind, keep):
        world.desk.cursor.waypoints = world.desk.cursor.proposed
        return False
    return _keep_if_cheapest(world, car) if world.desk.cursor.keeps_cheapest else add_row(world)


@kernel
def offer_ride(world: World, car: Record, position: int, arrival_s: int) -> bool:
    """List the direct ride of an open request whose pickup is in time, after the committed jobs.

    Most options are these, so this is a short cut through `offer`. A test holds the two equal.
    """
    rules, request, now = world.rules, open_request(world, position), world.tally.now
    pickup_s, meters, refund_m = max(arrival_s, request.time_s), 0, 0
    if rules.counts_meters:
        meters = world.meters[car.ready_node, request.origin] + request.ride_m
        refund_m = 0 if car.goal == NONE else -last_kept(world, car, car.keep).meters
    energy = car.ready_energy - car.energy_per_m * meters
    if energy < 0 or request.passengers > car.seats:
        return False
    free_s = arrival(world, request.ride_s, pickup_s + rules.boarding_s) + rules.boarding_s
    standing_s = pickup_s - arrival_s + 2 * rules.boarding_s
    energy -= car.energy_per_s * (free_s - max(now, car.ready_s) - standing_s)
    free_s = ready_from(world, free_s)
    if not may_end(world, car, request.destination, free_s, energy):
        return False
    cursor = world.desk.cursor
    previous = world.desk.options[cursor.options - 1]
    is_twin = cursor.options > cursor.first_option and previous.request == position
    if not is_twin:
        propose_rider(world, PICKUP, position)
        propose_rider(world, DROPOFF, position)
    option = blank_row(world, car, SERVE, car.keep, request.destination, free_s, energy)
    if is_twin:  # A request's direct rides are listed together, and share their waypoints.
        option.first, option.end = previous.first, previous.end
    costs = car.cost_per_m * (meters - refund_m)
    costs += late_cost(world, request, pickup_s - waiting_since(world, request))
    option.reward -= car.margin * costs
    _add_rider(world, car, option, position, pickup_s)
    return _keep_if_cheapest(world, car) if world.desk.cursor.keeps_cheapest else add_row(world)


@kernel
def describe(world: World, car: Record, kind: int, keep: int) -> bool:
    """Fill in the next row from the proposed stops. Return whether they keep every limit."""
    cursor, rules = world.desk.cursor, world.rules
    waypoints = world.desk.waypoints[cursor.proposed : cursor.waypoints]
    fits = evaluate(world, car, keep, waypoints)
    last = world.desk.route[len(waypoints) - 1]
    option = blank_row(world, car, kind, keep, last.node, last.free_s, last.energy)
    costs = car.cost_per_m * last.meters + rules.delay_cost * last.delay_s + last.penalty
    option.reward -= costs if last.rider == NONE else car.margin * costs
    for index in range(len(waypoints) if fits else 0):
        if waypoints[index].request != NONE and waypoints[index].kind == PICKUP:
            _add_rider(world, car, option, waypoints[index].request, world.desk.route[index].time_s)
    return fits


@kernel
def _add_rider(world: World, car: Record, option: Record, position: int, pickup_s: int) -> None:
    request = open_request(world, position)
    if option.request == NONE or position < option.request:
        option.request = option.resource = position
    option.approach_s += pickup_s - world.tally.now
    option.wait_s += pickup_s - request.time_s
    option.reward += car.margin * request.fare + world.classes[request.service_class].rejection_cost


@kernel
def blank_row(
    world: World, car: Record, kind: int, keep: int, node: int, free_s: int, energy: int
) -> Record:
    """The next row, as an option that serves nobody and pays only for standing at its end."""
    option = world.desk.options[world.desk.cursor.options]
    option.vehicle, option.kind, option.keep = car.number, kind, keep
    option.first, option.end = world.desk.cursor.proposed, world.desk.cursor.waypoints
    option.node, option.ready_s, option.charge = node, free_s, energy / car.full_energy
    option.request = option.resource = NONE
    option.approach_s = option.wait_s = 0
    option.reward = 0.0 - parking_cost(world, car, node, free_s)
    return option


@kernel
def add_row(world: World) -> bool:
    """Keep the next row, if that leaves room to work on another."""
    desk, cursor = world.desk, world.desk.cursor
    # Enough for the cheapest option and a rival, which are then sure to fit after any table.
    has_rows = cursor.options + 3 <= len(desk.options)
    if not has_rows or cursor.waypoints + 2 * MAX_STOPS > len(desk.waypoints):
        cursor.is_full, cursor.waypoints = True, cursor.proposed
        return False
    cursor.options += 1
    cursor.proposed = cursor.waypoints
    return True


@kernel
def _keep_if_cheapest(world: World, car: Record) -> bool:
    """Make the next row the only one if it is the cheapest yet. Ties go to the lowest vehicle."""
    cursor, waypoints = world.desk.cursor, world.desk.waypoints
    option, best = world.desk.options[cursor.options], world.desk.options[cursor.first_option]
    added_s = option.ready_s - max(world.tally.now, car.ready_s)
    if added_s < cursor.least_s or (added_s == cursor.least_s and car.number < best.vehicle):
        first, count = cursor.first_waypoint, option.end - option.first
        for index in range(count):
            waypoints[first + index] = waypoints[option.first + index]
        option.first, option.end = first, first + count
        world.desk.options[cursor.first_option] = option
        cursor.options, cursor.proposed = cursor.first_option + 1, first + count
        cursor.least_s = added_s
    cursor.waypoints = cursor.proposed
    return True


@kernel
def open_request(world: World, position: int) -> Record:
    """The request at a position among the open ones."""
    return world.requests[world.open_rows[position]]


@kernel
def may_queue(world: World, car: Record) -> bool:
    """Whether the vehicle may add a ride to the jobs that it has."""
    return _has_room(world, car) and car.awaited < world.rules.max_awaited


@kernel
def is_free_soon(world: World, car: Record) -> bool:
    """Whether a vehicle has no rider to serve, and is ready before the next decision."""
    is_ready = car.ready_s < world.tally.now + max(world.rules.epoch_s, 1)
    return is_ready and not car.parties and _has_room(world, car)


@kernel
def _has_room(world: World, car: Record) -> bool:
    is_short = world.rules.pooling == ANY or car.jobs <= world.rules.queue_depth
    return is_short and not car.has_its_job
