"""Kernels that change plans, and that let time pass and log what happens."""

import numpy as np

from ridebench.common.columns import Array
from ridebench.engine.candidates import list_serving, untaken
from ridebench.engine.insertion import offer_to_fleet
from ridebench.engine.jit import allocating_kernel, compiled, kernel
from ridebench.engine.offers import begin_listing, discard_listing, open_request
from ridebench.engine.pooling import list_sharing
from ridebench.engine.route import (
    arrival,
    charges_at,
    energy_at,
    evaluate,
    last_kept,
    parking_cost,
    turns_off,
    visit,
)
from ridebench.engine.world import (
    ANY,
    INSERT,
    JOB_STOPS,
    LONE,
    NONE,
    OPTION,
    POOL,
    RECHARGE,
    RELOCATE,
    SERVE,
    UNLIMITED,
    WAYPOINT,
    Record,
    World,
)
from ridebench.instance.rules import MAX_STOPS
from ridebench.instance.tables import (
    ACCEPT,
    ARRIVE,
    CHARGE_END,
    DEPART,
    DIVERT,
    DROPOFF,
    EVENT,
    NO_REQUEST,
    PICKUP,
    REROUTE,
)
from ridebench.instance.travel import HOUR_S

# In place of the next decision's time: the next event's, or the present.
AT_NEXT_EVENT, STAY = -1, -2
# A stop has its own event, and at most a departure and an acceptance or a change of course.
EVENTS_A_STOP = 3


@compiled
def step(world: World, table: Array, waypoints: Array, rows: Array, next_s: int) -> bool:
    """Commit some rows in turn, and move on. Return whether there is room for another step."""
    tally = world.tally
    for row in rows:
        if table[row].first < table[row].end:
            _commit(world, table[row], waypoints)
    if next_s != STAY:
        if world.rules.parking_cost and len(rows):
            _pay_parking(world)
        tally.now = _next_event_s(world) if next_s == AT_NEXT_EVENT else next_s
        if tally.now >= tally.steady_until_s:
            _note_speed(world)
        _announce_hires(world)
        for car in world.fleet:
            if car.next_s <= tally.now:
                _advance(world, car)
        _update_open_requests(world)
        if world.rules.max_inbound:
            _count_inbound(world)
    stops = tally.planned + JOB_STOPS * len(world.fleet)
    has_log = tally.events + EVENTS_A_STOP * stops <= len(world.log)
    return has_log and tally.stops + stops <= len(world.stops)


@compiled
def insert_cheapest(world: World, positions: Array) -> tuple[Array, Array, Array]:
    """Commit each open request's cheapest option in turn.

    Return each one's vehicle or NONE, and the options that were taken with their waypoints.
    """
    vehicles = np.full(len(positions), NONE, np.int64)
    table = np.empty(len(positions), OPTION)
    waypoints = np.empty(len(positions) * MAX_STOPS, WAYPOINT)
    desk, cursor = world.desk, world.desk.cursor
    rows = used = 0
    for index in range(len(positions)):
        _find_cheapest(world, positions[index])
        if cursor.options > cursor.first_option:
            table[rows] = desk.options[cursor.first_option]
            option, rows = table[rows], rows + 1
            for offset in range(option.end - option.first):
                waypoints[used + offset] = desk.waypoints[option.first + offset]
            option.first, option.end = used, used + option.end - option.first
            vehicles[index], used = option.vehicle, option.end
            _commit(world, option, waypoints)
        discard_listing(world)
    return vehicles, table[:rows], waypoints[:used].copy()


@allocating_kernel
def _find_cheapest(world: World, position: int) -> None:
    begin_listing(world, True)
    if world.rules.pooling != ANY:
        list_serving(world, untaken(world, position), UNLIMITED)
        list_sharing(world, untaken(world, position), 1 << POOL, UNLIMITED)
    elif not world.is_taken[position]:
        offer_to_fleet(world, position)


@kernel
def _commit(world: World, option: Record, waypoints: Array) -> None:
    car, own = world.fleet[option.vehicle], waypoints[option.first : option.end]
    evaluate(world, car, option.keep, own)
    is_trip = option.request != NONE and car.loose == car.keep and world.rules.pooling != ANY
    _replace_plan(world, car, option.keep, len(own))
    may_grow = (is_trip or car.trip_from > 0) and len(own) < 2 * world.rules.max_requests
    car.trip_from = car.count - len(own) if may_grow else 0
    for waypoint in own:
        if waypoint.kind == PICKUP and waypoint.request != NONE:
            world.is_taken[waypoint.request] = True
            request, now = open_request(world, waypoint.request), world.tally.now
            _log(world, car, ACCEPT, now, now, request.origin, request.id)
    if option.kind == RECHARGE:
        world.free_plugs[option.node] -= 1
    elif option.kind == RELOCATE and option.node != car.home:
        world.inbound_room[option.node] -= 1
    # Standing is paid for once the decision is whole.
    world.tally.reward += option.reward + parking_cost(world, car, option.node, option.ready_s)
    car.has_lone_rider = option.kind == SERVE
    car.has_its_job = world.rules.pooling != ANY or option.request == NONE
    _sum_up(world, car)


@kernel
def _replace_plan(world: World, car: Record, keep: int, count: int) -> None:
    """Write a new plan after all others: the stops that are kept, a turn, and the route."""
    stops, tally = world.stops, world.tally
    first, end = tally.stops, tally.stops + keep
    for index in range(keep):
        stops[first + index] = stops[car.first + index]
    if turns_off(world, car, keep):
        stops[end] = world.turns[car.number]
        given_up, turn, end = stops[car.first + keep], stops[end], end + 1
        if turn.kind == DIVERT:
            turn.decided_s = tally.now
        if turn.kind == DIVERT or turn.node != given_up.node:
            _log(world, car, REROUTE, tally.now, tally.now, given_up.node, NO_REQUEST)
    for index in range(count):
        stops[end + index] = world.desk.route[index]
    end += count
    last = world.desk.route[count - 1]
    for stop in stops[first:end]:
        stop.meters, stop.delay_s = stop.meters - last.meters, stop.delay_s - last.delay_s
        stop.penalty -= last.penalty
    tally.planned += end - first - car.count
    car.first, car.count, tally.stops = first, end - first, end


@kernel
def _pay_parking(world: World) -> None:
    for car in world.fleet:
        last = world.stops[car.first + car.count - 1]
        world.tally.reward -= parking_cost(world, car, last.node, last.free_s)


@kernel
def _next_event_s(world: World) -> int:
    """When the next request is made or the next rider gets out; past the horizon, if neither."""
    next_s = world.rules.horizon_s + 1
    if world.tally.released < len(world.requests):
        next_s = min(next_s, world.requests[world.tally.released].time_s)
    for car in world.fleet:
        for stop in world.stops[car.first + 1 : car.first + car.count]:
            if stop.kind == DROPOFF:
                next_s = min(next_s, stop.time_s)
                break
    return next_s


@kernel
def _note_speed(world: World) -> None:
    tally, start_s = world.tally, world.rules.start_s
    first = last = (start_s + tally.now) // HOUR_S
    tally.speed = world.speeds[first % 24]
    while last < first + 24 and world.speeds[(last + 1) % 24] == tally.speed:
        last += 1
    tally.steady_from_s, tally.steady_until_s = (
        first * HOUR_S - start_s,
        (last + 1) * HOUR_S - start_s,
    )


@kernel
def _announce_hires(world: World) -> None:
    """Put hired vehicles on duty, and take them off. Until one appears, the fleet tells nothing."""
    rules, owned, now = world.rules, len(world.fleet) - len(world.hires), world.tally.now
    off_duty_s = rules.horizon_s + 2 * rules.epoch_s
    for index in range(len(world.hires)):
        hire, car = world.hires[index], world.fleet[owned + index]
        last = world.stops[car.first + car.count - 1]
        if car.home == NONE and hire.from_s <= now:
            car.home = last.node = hire.node
            last.free_s, car.until_s, car.next_s = hire.from_s, hire.until_s, now
        if car.until_s <= now and last.free_s != off_duty_s:
            last.free_s, car.next_s = off_duty_s, now


@kernel
def _advance(world: World, car: Record) -> None:
    """Bring a vehicle up to the present."""
    _drive_until(world, car, world.tally.now)
    car.has_its_job = car.trip_from = 0
    _sum_up(world, car)


@kernel
def _drive_until(world: World, car: Record, time_s: int) -> None:
    """Log the stops that are made by then, and the start of the leg after them."""
    tally = world.tally
    while car.count > 1:
        before, stop = world.stops[car.first], world.stops[car.first + 1]
        is_reached = stop.time_s <= time_s
        if not car.has_departed and (is_reached or stop.start_s < time_s):
            _depart(world, car, before, stop)
        if not is_reached:
            return
        request = NO_REQUEST if stop.rider == NONE else world.requests[stop.rider].id
        _log(world, car, stop.kind, stop.time_s, stop.decided_s, stop.node, request)
        if not before.parties:
            tally.empty_m += world.meters[before.node, stop.node]
        if stop.kind == PICKUP:
            tally.served += 1
            tally.wait_s += stop.time_s - world.requests[stop.rider].time_s
        world.free_plugs[stop.node] += stop.kind == CHARGE_END
        car.first, car.count, car.has_departed = car.first + 1, car.count - 1, False
        tally.planned -= 1


@kernel
def _depart(world: World, car: Record, before: Record, stop: Record) -> None:
    car.has_departed = True
    turn = world.turns[car.number]
    turn.node, turn.time_s = before.node, stop.start_s
    starts_job = before.ends_job or before.kind == ARRIVE
    if starts_job and not before.parties and stop.node != before.node:
        _log(world, car, DEPART, stop.start_s, stop.decided_s, before.node, NO_REQUEST)


@kernel
def _log(
    world: World, car: Record, kind: int, time_s: int, decided_s: int, node: int, request: int
) -> None:
    event = world.log[world.tally.events]
    event.vehicle, event.kind, event.node, event.request = car.number, kind, node, request
    event.time_s, event.decided_s = time_s, decided_s
    world.tally.events += 1


@kernel
def _sum_up(world: World, car: Record) -> None:
    """Bring what a vehicle's record says of its plan up to date."""
    plan = world.stops[car.first : car.first + car.count]
    car.jobs = car.parties = car.awaited = fixed = 0
    for index in range(1, len(plan)):
        stop = plan[index]
        car.jobs += stop.ends_job
        car.parties += stop.kind == DROPOFF
        car.awaited += stop.kind == PICKUP
        fixed = index if stop.rider == NONE else fixed
    last = plan[len(plan) - 1]
    is_preemptible = len(plan) > 1 and not last.ends_job
    car.goal, car.keep = last.node if is_preemptible else NONE, len(plan) - is_preemptible
    car.loose = _first_loose(world.rules, car, fixed)
    if turns_off(world, car, car.loose):
        _move_turn(world, car)
    ready, turn = last_kept(world, car, car.keep), last_kept(world, car, car.loose)
    car.ready_node, car.ready_s = ready.node, ready.free_s
    car.ready_energy = energy_at(world, car, ready, world.tally.now)
    car.turn_node, car.turn_s, car.last_node = turn.node, turn.free_s, plan[0].node
    car.next_s = _next_change_s(world, car)


@kernel
def _first_loose(rules: Record, car: Record, fixed: int) -> int:
    """`fixed` is the last stop that is not a rider's, which nothing may go ahead of."""
    if not rules.pools or fixed == car.count - 1:
        return car.keep
    if car.trip_from:
        return car.trip_from
    if rules.pooling == LONE:
        return car.keep - car.has_lone_rider
    return car.keep if rules.pooling == INSERT and car.awaited else fixed + 1


@kernel
def _move_turn(world: World, car: Record) -> None:
    """Find the first node of the leg under way that the vehicle has not left yet."""
    before, ahead = world.stops[car.first], world.stops[car.first + 1]
    turn = world.turns[car.number]
    node, time_s = turn.node, turn.time_s
    while time_s < world.tally.now:
        node = world.next_node[node, ahead.node]
        time_s = arrival(world, world.seconds[before.node, node], ahead.start_s)
    turn.kind, turn.node, turn.rider = ARRIVE if ahead.kind == ARRIVE else DIVERT, node, NONE
    turn.start_s, turn.decided_s, turn.ends_job = ahead.start_s, ahead.decided_s, False
    visit(world, car, before, turn)


@kernel
def _next_change_s(world: World, car: Record) -> int:
    if car.has_its_job or (car.count == 1 and charges_at(world, car, car.ready_node)):
        return 0
    if car.count == 1:
        return UNLIMITED
    ahead = world.stops[car.first + 1]
    if not car.has_departed:
        return min(ahead.time_s, ahead.start_s + 1)
    return min(ahead.time_s, car.turn_s + 1) if car.loose == 1 else ahead.time_s


@kernel
def _update_open_requests(world: World) -> None:
    tally, requests, open_rows = world.tally, world.requests, world.open_rows
    count = 0
    for position in range(tally.open):
        if not world.is_taken[position] and open_request(world, position).close_s >= tally.now:
            open_rows[count] = open_rows[position]
            count += 1
        world.is_taken[position] = False
    while tally.released < len(requests) and requests[tally.released].time_s <= tally.now:
        # It counts as rejected until it is accepted.
        tally.reward -= world.classes[requests[tally.released].service_class].rejection_cost
        open_rows[count] = tally.released
        count += 1
        tally.released += 1
    tally.open = count


@kernel
def _count_inbound(world: World) -> None:
    """How many more vehicles this decision may send to each node."""
    world.inbound_room.fill(world.rules.max_inbound)
    for car in world.fleet:
        is_empty = car.until_s > 0 and not car.parties
        world.inbound_room[car.ready_node] -= is_empty and car.ready_node != car.home


@compiled
def move_plans(world: World, stops: Array) -> None:
    """Put the plans side by side into `stops`, which must then become the world's."""
    end = 0
    for car in world.fleet:
        for index in range(car.count):
            stops[end + index] = world.stops[car.first + index]
        car.first, end = end, end + car.count
    world.tally.stops = end


@compiled
def finish_plans(world: World, earlier: Array) -> Array:
    """Drive all plans to their ends. Return `earlier` and the world's log, in order of vehicle."""
    for car in world.fleet:
        _drive_until(world, car, UNLIMITED)
    parts = earlier, world.log[: world.tally.events]
    first = np.zeros(len(world.fleet) + 1, np.int64)
    for part in parts:
        for event in part:
            first[event.vehicle + 1] += 1
    for vehicle in range(len(world.fleet)):
        first[vehicle + 1] += first[vehicle]
    events = np.empty(first[-1], EVENT)
    for part in parts:
        for event in part:
            events[first[event.vehicle]] = event
            first[event.vehicle] += 1
    return events
