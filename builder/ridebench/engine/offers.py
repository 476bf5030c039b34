"""How a generator of options proposes a changed plan, and how that becomes a row of the table.

A generator calls `propose` for each new stop, and then `offer`.
"""

from ridebench.engine.jit import kernel
from ridebench.engine.route import evaluate, parking_cost
from ridebench.engine.world import ANY, NONE, UNLIMITED, Record, World
from ridebench.instance.rules import MAX_STOPS
from ridebench.instance.tables import DROPOFF, PICKUP


@kernel
def begin_listing(world: World, keeps_cheapest: bool) -> None:
    """Empty the table."""
    cursor = world.cursor
    cursor.options = cursor.waypoints = cursor.proposed = cursor.is_full = 0
    cursor.keeps_cheapest, cursor.least_s = keeps_cheapest, UNLIMITED


@kernel
def propose(world: World, kind: int, node: int, request: int, stop: int) -> None:
    """Add a waypoint to the next option."""
    waypoint = world.waypoints[world.cursor.waypoints]
    waypoint.kind, waypoint.node, waypoint.request, waypoint.stop = kind, node, request, stop
    world.cursor.waypoints += 1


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
        world.cursor.waypoints = world.cursor.proposed
        return False
    return _keep_if_cheapest(world, car) if world.cursor.keeps_cheapest else add_row(world)


@kernel
def offer_ride(world: World, car: Record, kind: int, position: int) -> bool:
    """List the direct ride of an open request, after the committed jobs."""
    propose_rider(world, PICKUP, position)
    propose_rider(world, DROPOFF, position)
    return offer(world, car, kind, car.keep)


@kernel
def describe(world: World, car: Record, kind: int, keep: int) -> bool:
    """Fill in the next row from the proposed stops. Return whether they keep every limit."""
    cursor, rules = world.cursor, world.rules
    waypoints = world.waypoints[cursor.proposed : cursor.waypoints]
    fits = evaluate(world, car, keep, waypoints)
    last = world.route[len(waypoints) - 1]
    option = blank_row(world, car, kind, keep, last.node, last.free_s, last.energy)
    costs = car.cost_per_m * last.meters + rules.delay_cost * last.delay_s + last.penalty
    fares = avoided = 0.0
    for index in range(len(waypoints) if fits else 0):
        position = waypoints[index].request
        if position != NONE and waypoints[index].kind == PICKUP:
            request, pickup_s = open_request(world, position), world.route[index].time_s
            if option.request == NONE or position < option.request:
                option.request = option.resource = position
            option.approach_s += pickup_s - world.tally.now
            option.wait_s += pickup_s - request.time_s
            fares += request.fare
            avoided += world.classes[request.service_class].rejection_cost
    option.reward += -costs if option.request == NONE else car.margin * (fares - costs) + avoided
    return fits


@kernel
def blank_row(
    world: World, car: Record, kind: int, keep: int, node: int, free_s: int, energy: int
) -> Record:
    """The next row, as an option that serves nobody and pays only for standing at its end."""
    option = world.options[world.cursor.options]
    option.vehicle, option.kind, option.keep = car.number, kind, keep
    option.first, option.end = world.cursor.proposed, world.cursor.waypoints
    option.node, option.ready_s, option.charge = node, free_s, energy / car.full_energy
    option.request = option.resource = NONE
    option.approach_s = option.wait_s = 0
    option.reward = 0.0 - parking_cost(world, car, node, free_s)
    return option


@kernel
def add_row(world: World) -> bool:
    """Keep the next row, if that leaves room to work on another."""
    cursor = world.cursor
    if cursor.options + 2 > len(world.options) or (
        cursor.waypoints + MAX_STOPS > len(world.waypoints)
    ):
        cursor.is_full, cursor.waypoints = True, cursor.proposed
        return False
    cursor.options += 1
    cursor.proposed = cursor.waypoints
    return True


@kernel
def _keep_if_cheapest(world: World, car: Record) -> bool:
    """Move the next row to the top if it is the cheapest yet. A tie goes to the lowest vehicle."""
    cursor, options = world.cursor, world.options
    option = options[cursor.options]
    added_s = option.ready_s - max(world.tally.now, car.ready_s)
    if added_s < cursor.least_s or (added_s == cursor.least_s and car.number < options[0].vehicle):
        for index in range(option.end - option.first):
            world.waypoints[index] = world.waypoints[option.first + index]
        option.first, option.end = 0, option.end - option.first
        options[0] = option
        cursor.options, cursor.proposed, cursor.least_s = 1, option.end, added_s
    cursor.waypoints = cursor.proposed
    return True


@kernel
def open_request(world: World, position: int) -> Record:
    """The request at a position among the open ones."""
    return world.requests[world.open_rows[position]]


@kernel
def may_queue(world: World, car: Record) -> bool:
    """Whether the vehicle may add a ride to the jobs that it has."""
    rules = world.rules
    has_room = rules.pooling == ANY or car.jobs <= rules.queue_depth
    return has_room and car.awaited < rules.max_awaited and not car.has_its_job


@kernel
def is_free_soon(world: World, car: Record) -> bool:
    """Whether a vehicle has no rider to serve, and is ready before the next decision."""
    rules = world.rules
    is_ready = car.ready_s < world.tally.now + max(rules.epoch_s, 1)
    return is_ready and not car.parties and car.jobs <= rules.queue_depth and not car.has_its_job
