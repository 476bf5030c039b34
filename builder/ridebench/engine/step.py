"""Kernels that change plans, and that take the world from one decision to the next."""

import numpy as np

from ridebench.common.columns import Array
from ridebench.engine.candidates import list_serving, untaken
from ridebench.engine.insertion import offer_to_fleet
from ridebench.engine.jit import allocating_kernel, compiled, kernel
from ridebench.engine.offers import begin_listing, discard_listing, open_request
from ridebench.engine.pooling import list_sharing
from ridebench.engine.progress import catch_up, end_totals_at_zero, log, move_turn, next_happening_s
from ridebench.engine.route import (
    charges_at,
    energy_at,
    evaluate,
    last_kept,
    parking_cost,
    parking_cost_from,
    turns_off,
)
from ridebench.engine.traffic import resume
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
    DIVERT,
    DROPOFF,
    EVENT,
    PICKUP,
    REROUTE,
)
from ridebench.instance.travel import HOUR_S

# In place of the next decision's time: the next event's, the present, or that of a new fork.
AT_NEXT_EVENT, STAY, RESUME = -1, -2, -3
# A stop has its own event, and at most a departure and an acceptance or a change of course.
# A cancellation takes two stops away, and leaves no more events than they would have had.
EVENTS_A_STOP = 3


@compiled
def step(world: World, table: Array, waypoints: Array, rows: Array, next_s: int) -> bool:
    """Commit some rows in turn, and move on. Return whether there is room for another step."""
    tally = world.tally
    for row in rows:
        if table[row].first < table[row].end:
            _commit(world, table[row], waypoints)
    if next_s == RESUME:
        _resume(world)
    elif next_s != STAY:
        last_s = tally.now
        _pass_time(world, _next_event_s(world) if next_s == AT_NEXT_EVENT else next_s)
        if world.rules.parking_cost and len(rows):
            _pay_parking(world, last_s)
        _announce_hires(world)
        _update_open_requests(world)
    if next_s != STAY and world.rules.max_inbound:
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
            rider, now = world.open_rows[waypoint.request], world.tally.now
            log(world, car, ACCEPT, now, now, waypoint.node, rider)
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
        turn.earliest_s = tally.now
        if turn.kind == DIVERT:
            turn.decided_s = tally.now
        if turn.kind == DIVERT or turn.node != given_up.node:
            log(world, car, REROUTE, tally.now, tally.now, given_up.node, NONE)
    for index in range(count):
        stops[end + index] = world.desk.route[index]
    end += count
    end_totals_at_zero(stops[first:end])
    tally.planned += end - first - car.count
    car.first, car.count, tally.stops = first, end - first, end


@kernel
def _pass_time(world: World, now: int) -> None:
    world.tally.now = now
    if now >= world.tally.steady_until_s:
        _note_speed(world)
    is_uncertain = world.rules.cancels or len(world.ways) > 0
    # After the last decision, all that may still change the reward happens.
    until_s = UNLIMITED if is_uncertain and now > world.rules.horizon_s else now
    for car in world.fleet:
        if car.next_s <= now or (is_uncertain and car.count > 1):
            catch_up(world, car, until_s)
            car.has_its_job = car.trip_from = 0
            _sum_up(world, car)


@kernel
def _resume(world: World) -> None:
    """Work out all that follows from the plans and the seen lags."""
    _note_speed(world)
    for car in world.fleet:
        world.turns[car.number].node = world.stops[car.first].node
        if len(world.ways) and car.count > 1:
            resume(world, car, world.tally.now - 1)
        for stop in world.stops[car.first + 1 : car.first + car.count]:
            world.free_plugs[stop.node] -= stop.kind == CHARGE_END
        _sum_up(world, car)


@kernel
def _pay_parking(world: World, since_s: int) -> None:
    for car in world.fleet:
        last = world.stops[car.first + car.count - 1]
        if car.count == 1:
            world.tally.reward -= parking_cost_from(world, car, last.node, last.free_s, since_s)


@kernel
def _next_event_s(world: World) -> int:
    """When the next request is made or the next rider gets out; past the horizon, if neither."""
    tally, made_s, delivered = world.tally, world.rules.horizon_s + 1, world.tally.delivered
    if tally.released < len(world.riders):
        made_s = min(made_s, world.riders[tally.released].made_s)
    while True:
        next_s, first = made_s, NONE
        for car in world.fleet:
            own_s = next_happening_s(world, car)
            if own_s < next_s:
                next_s, first = own_s, car.number
        if first != NONE:
            catch_up(world, world.fleet[first], next_s)
            world.fleet[first].next_s = 0
        if first == NONE or tally.delivered > delivered:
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
            last.free_s, car.until_s = hire.from_s, hire.until_s
            _sum_up(world, car)
        is_home = car.count == 1 and (car.home == NONE or car.home == last.node)
        if car.until_s <= now and is_home and last.free_s != off_duty_s:
            last.free_s = off_duty_s
            _sum_up(world, car)


@kernel
def _sum_up(world: World, car: Record) -> None:
    """Bring what a vehicle's record says of its plan up to date."""
    plan = world.stops[car.first : car.first + car.count]
    car.jobs = car.parties = car.awaited = fixed = 0
    for index in range(1, len(plan)):
        stop = plan[index]
        car.jobs += stop.ends_job and stop.kind != DIVERT
        car.parties += stop.kind == DROPOFF
        car.awaited += stop.kind == PICKUP
        fixed = index if stop.rider == NONE else fixed
    last = plan[len(plan) - 1]
    is_preemptible = len(plan) > 1 and last.kind == ARRIVE and not last.ends_job
    car.goal, car.keep = last.node if is_preemptible else NONE, len(plan) - is_preemptible
    car.loose = _first_loose(world.rules, car, fixed)
    if turns_off(world, car, car.loose):
        move_turn(world, car, world.tally.now)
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
    tally, requests, riders, open_rows = world.tally, world.requests, world.riders, world.open_rows
    count = 0
    for position in range(tally.open):
        is_there = riders[open_rows[position]].leave_s > tally.now and not world.is_taken[position]
        if is_there and open_request(world, position).close_s >= tally.now:
            open_rows[count] = open_rows[position]
            count += 1
        world.is_taken[position] = False
    while tally.released < len(requests) and riders[tally.released].made_s <= tally.now:
        # It counts as rejected until it is accepted.
        tally.reward -= world.classes[requests[tally.released].service_class].rejection_cost
        open_rows[count] = tally.released
        count += riders[tally.released].leave_s > tally.now
        tally.next_id = requests[tally.released].id + 1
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
        catch_up(world, car, UNLIMITED)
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
