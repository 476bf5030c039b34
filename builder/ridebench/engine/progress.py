"""What happens to a vehicle's plan as time passes: stops are made, run late or are cancelled."""

from ridebench.common.columns import Array
from ridebench.engine.jit import kernel
from ridebench.engine.route import arrival_with_lag, visit_with_lag
from ridebench.engine.traffic import drive_on, ride_lag, seen_lag, tick_at, way_of
from ridebench.engine.world import NONE, UNLIMITED, Record, World
from ridebench.instance.tables import (
    ARRIVE,
    CANCEL,
    CHARGE_END,
    DEPART,
    DIVERT,
    DROPOFF,
    NO_REQUEST,
    PICKUP,
    REROUTE,
)


@kernel
def catch_up(world: World, car: Record, time_s: int) -> None:
    """Log all that happens to a vehicle up to a time, and time the rest of its plan from there."""
    while True:
        rider, leave_s = _first_to_leave(world, car)
        _drive_until(world, car, min(leave_s, time_s))
        if rider == NONE or leave_s > time_s:
            return
        for index in range(1, car.count):
            stop = world.stops[car.first + index]
            if stop.kind == PICKUP and stop.rider == rider:
                _cancel(world, car, index, leave_s)
                break


@kernel
def next_happening_s(world: World, car: Record) -> int:
    """When the vehicle really makes its next stop, or a rider cancels."""
    if car.count == 1:
        return UNLIMITED
    return min(_real_time_s(world, car), _first_to_leave(world, car)[1])


@kernel
def _first_to_leave(world: World, car: Record) -> tuple[int, int]:
    """Of the riders who wait for the vehicle, and when."""
    rider, leave_s = NONE, UNLIMITED
    for index in range(1, car.count if world.rules.cancels else 0):
        stop = world.stops[car.first + index]
        if stop.kind == PICKUP and world.riders[stop.rider].leave_s < leave_s:
            rider, leave_s = stop.rider, world.riders[stop.rider].leave_s
    return rider, leave_s


@kernel
def _real_time_s(world: World, car: Record) -> int:
    stop = world.stops[car.first + 1]
    if not len(world.ways):
        return stop.time_s
    way = way_of(world, car)
    if way.final_lag == way.seen_lag:
        return stop.time_s
    return max(stop.earliest_s, arrival_with_lag(world, stop.base_s, stop.start_s, way.final_lag))


@kernel
def _drive_until(world: World, car: Record, time_s: int) -> None:
    """Log the stops that are made by then, and the start of the leg after them."""
    while car.count > 1:
        before, stop = world.stops[car.first], world.stops[car.first + 1]
        is_reached = _real_time_s(world, car) <= time_s
        if not car.has_departed and (is_reached or stop.start_s < time_s):
            _depart(world, car, before, stop)
        if len(world.ways):
            _meet_traffic(world, car, is_reached, time_s)
        if not is_reached:
            return
        _make_stop(world, car, before, stop)


@kernel
def _depart(world: World, car: Record, before: Record, stop: Record) -> None:
    car.has_departed = True
    world.turns[car.number].node = before.node
    starts_job = before.ends_job or before.kind == ARRIVE
    if starts_job and not before.parties and stop.node != before.node:
        log(world, car, DEPART, stop.start_s, stop.decided_s, before.node, NONE)


@kernel
def _meet_traffic(world: World, car: Record, is_reached: bool, time_s: int) -> None:
    """Time the plan by the real end of its first leg, or else by the way up to a second ago."""
    way = world.ways[car.number]
    lag = way.final_lag if is_reached else drive_on(world, way, tick_at(world, time_s - 1))
    if lag != way.seen_lag:
        way.seen_lag = lag
        _time_again(world, car, _costs(world, car))


@kernel
def _make_stop(world: World, car: Record, before: Record, stop: Record) -> None:
    tally = world.tally
    log(world, car, stop.kind, stop.time_s, stop.decided_s, stop.node, stop.rider)
    if not before.parties:
        tally.empty_m += world.meters[before.node, stop.node]
    if stop.kind == PICKUP:
        tally.served += 1
        tally.wait_s += stop.time_s - world.requests[stop.rider].time_s
    elif stop.kind == DROPOFF:
        tally.delivered += 1
        if world.rules.delay_cost and len(world.ways):
            _settle_delay(world, car, before, stop)
    world.free_plugs[stop.node] += stop.kind == CHARGE_END
    car.first, car.count, car.has_departed = car.first + 1, car.count - 1, False
    tally.planned -= 1


@kernel
def _settle_delay(world: World, car: Record, before: Record, stop: Record) -> None:
    """A plan counts the delay against a calm direct ride, but it is paid against the real one."""
    request, start_s = world.requests[stop.rider], stop.picked_s + world.rules.boarding_s
    due_s = arrival_with_lag(world, request.ride_s, start_s, ride_lag(world, request, start_s))
    unpaid_s = max(0, stop.time_s - due_s) - (stop.delay_s - before.delay_s)
    world.tally.reward -= car.margin * world.rules.delay_cost * unpaid_s


@kernel
def _cancel(world: World, car: Record, index: int, now: int) -> None:
    """Take the rider of the pickup at `index` out of the plan."""
    plan, costs = world.stops[car.first : car.first + car.count], _costs(world, car)
    rider, end = plan[index].rider, index
    request = world.requests[rider]
    log(world, car, CANCEL, now, now, request.origin, rider)
    world.tally.reward -= car.margin * request.fare
    world.tally.reward -= world.classes[request.service_class].rejection_cost
    if index == 1 and car.has_departed:
        log(world, car, REROUTE, now, now, request.origin, NONE)
        move_turn(world, car, now)
        plan[1], end = world.turns[car.number], 2
        plan[1].decided_s = now
    car.has_lone_rider &= plan[len(plan) - 1].rider != rider
    for stop in plan[index + 1 :]:
        if stop.rider != rider:
            plan[end], end = stop, end + 1
        elif stop.ends_job and (plan[end - 1].kind == DROPOFF or plan[end - 1].kind == DIVERT):
            plan[end - 1].ends_job = True
    if not car.has_departed and index == 1:
        plan[1].start_s = 0
    world.tally.planned -= car.count - end
    car.count = end
    _time_again(world, car, costs)


@kernel
def _time_again(world: World, car: Record, paid: float) -> None:
    """Drive the whole plan anew, and book the difference from the costs that were `paid` for it."""
    plan, lag = world.stops[car.first : car.first + car.count], seen_lag(world, car)
    for index in range(1, len(plan)):
        stop = plan[index]
        if index > 1:
            stop.start_s = lag = 0
        visit_with_lag(world, car, plan[index - 1], stop, lag)
        for later in range(index + 1, len(plan) if stop.kind == PICKUP else 0):
            if plan[later].rider == stop.rider:
                plan[later].picked_s = stop.time_s
                break
    end_totals_at_zero(plan)
    world.tally.reward += paid - _costs(world, car)


@kernel
def _costs(world: World, car: Record) -> float:
    """Those of the stops that are still to come."""
    costs = 0.0
    for index in range(car.first + 1, car.first + car.count):
        before, stop = world.stops[index - 1], world.stops[index]
        own = car.cost_per_m * (stop.meters - before.meters) + stop.penalty - before.penalty
        own += world.rules.delay_cost * (stop.delay_s - before.delay_s)
        costs += own if stop.kind == ARRIVE else car.margin * own
    return costs


@kernel
def end_totals_at_zero(plan: Array) -> None:
    """Shift a plan's running totals, so that a change to it ends with its own costs."""
    last = plan[len(plan) - 1]
    for stop in plan:
        stop.meters, stop.delay_s = stop.meters - last.meters, stop.delay_s - last.delay_s
        stop.penalty -= last.penalty


@kernel
def move_turn(world: World, car: Record, now: int) -> None:
    """Find the first node of the leg under way that the vehicle has not left yet."""
    before, ahead = world.stops[car.first], world.stops[car.first + 1]
    turn, lag = world.turns[car.number], seen_lag(world, car)
    seconds, node = world.seconds[before.node], turn.node
    while node != ahead.node and arrival_with_lag(world, seconds[node], ahead.start_s, lag) < now:
        node = world.next_node[node, ahead.node]
    turn.kind, turn.node, turn.rider = ARRIVE if ahead.kind == ARRIVE else DIVERT, node, NONE
    turn.start_s, turn.decided_s, turn.ends_job = ahead.start_s, ahead.decided_s, False
    turn.earliest_s = now
    visit_with_lag(world, car, before, turn, lag)


@kernel
def log(
    world: World, car: Record, kind: int, time_s: int, decided_s: int, node: int, rider: int
) -> None:
    """Append an event. `rider` is a row of the requests, or NONE."""
    event = world.log[world.tally.events]
    event.vehicle, event.kind, event.node = car.number, kind, node
    event.request = NO_REQUEST if rider == NONE else world.riders[rider].id
    event.time_s, event.decided_s = time_s, decided_s
    world.tally.events += 1
