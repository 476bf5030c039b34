"""The route evaluator: the times, load, energy and costs of a changed plan, and its limits.

Every option is judged by `evaluate`, and every committed stop is timed by `visit`.
"""

import math

from ridebench.common.columns import Array
from ridebench.engine.jit import kernel
from ridebench.engine.world import ANY, NONE, UNLIMITED, Record, World
from ridebench.instance.tables import ARRIVE, CHARGE_END, DROPOFF, PICKUP
from ridebench.instance.travel import HOUR_S, PERMILLE

# So that 0.29 of 100 seconds is 29.
_ROUNDING = 1e-9


@kernel
def evaluate(world: World, car: Record, keep: int, waypoints: Array) -> bool:
    """Drive the waypoints after `keep` stops of the plan, into `world.desk.route`.

    Return whether that keeps every limit. The route ends at the first stop that does not.
    """
    route, before = world.desk.route, last_kept(world, car, keep)
    for index in range(len(waypoints)):
        stop = route[index]
        lay_stop(world, car, waypoints[index], stop)
        if stop.kind == DROPOFF:
            for earlier in range(index):
                if route[earlier].rider == stop.rider:
                    stop.picked_s = route[earlier].time_s
        stop.ends_job = _ends_job(world.rules, car, stop, index == len(waypoints) - 1)
        if not visit(world, car, before, stop):
            return False
        before = stop
    return may_end(world, car, before.node, before.free_s, before.energy)


@kernel
def may_end(world: World, car: Record, node: int, free_s: int, energy: int) -> bool:
    """Whether a plan's end leaves a station in reach, or a hired vehicle's home."""
    if car.home == NONE:
        return energy >= car.energy_per_m * world.reserve[node]
    return free_s <= car.until_s if node == car.home else gets_home(world, car, node, free_s)


@kernel
def last_kept(world: World, car: Record, keep: int) -> Record:
    """The stop from which a vehicle that keeps so many stops goes on."""
    if turns_off(world, car, keep):
        return world.turns[car.number]
    return world.stops[car.first + keep - 1]


@kernel
def turns_off(world: World, car: Record, keep: int) -> bool:
    """Whether keeping so many stops gives up a leg that has begun."""
    return keep < car.count and world.stops[car.first + keep].start_s < world.tally.now


@kernel
def lay_stop(world: World, car: Record, waypoint: Record, stop: Record) -> None:
    """Fill in what a stop is for, as of this decision."""
    now = world.tally.now
    stop.kind, stop.node, stop.rider = waypoint.kind, waypoint.node, NONE
    stop.decided_s = stop.start_s = now
    stop.ends_job = stop.earliest_s = 0
    if waypoint.stop != NONE:
        planned = world.stops[car.first + waypoint.stop]
        stop.rider, stop.since_s, stop.picked_s = planned.rider, planned.since_s, planned.picked_s
        stop.earliest_s = planned.earliest_s
    elif waypoint.request != NONE:
        stop.rider = world.open_rows[waypoint.request]
        stop.since_s = waiting_since(world, world.requests[stop.rider])
        stop.earliest_s = world.requests[stop.rider].time_s


@kernel
def _ends_job(rules: Record, car: Record, stop: Record, is_last: bool) -> bool:
    if stop.kind == ARRIVE and rules.interruptible and car.home == NONE:
        return False
    return is_last or (rules.pooling == ANY and stop.kind == DROPOFF)


@kernel
def visit(world: World, car: Record, before: Record, stop: Record) -> bool:
    """Drive from one stop to the next and make it. Return whether that keeps its limits."""
    return visit_with_lag(world, car, before, stop, 0)


@kernel
def visit_with_lag(world: World, car: Record, before: Record, stop: Record, lag: int) -> bool:
    """The same for a vehicle that traffic has put behind on this leg."""
    rules = world.rules
    _drive(world, car, before, stop, lag)
    fits = stop.energy >= 0
    # Only a plan that was not chosen so can run out, and that is driven all the same.
    stop.energy = max(stop.energy, 0)
    if stop.kind == PICKUP:
        _pick_up(world, car, stop)
        fits &= stop.parties <= rules.max_groups and stop.seats <= car.seats
    elif stop.kind == DROPOFF:
        _drop_off(world, car, before, stop)
    elif stop.kind == CHARGE_END:
        fits &= stop.energy < car.full_energy
        _recharge(world, car, stop)
    if stop.ends_job:
        stop.free_s = ready_from(world, stop.free_s)
    return fits and stop.time_s <= stop.latest_s


@kernel
def ready_from(world: World, end_s: int) -> int:
    """When a vehicle whose job ends then may start another."""
    epoch_s = world.rules.epoch_s
    return int((end_s + epoch_s - 1) / epoch_s) * epoch_s if world.rules.whole_epochs else end_s


@kernel
def _drive(world: World, car: Record, before: Record, stop: Record, lag: int) -> None:
    if _is_direct(before, stop):
        # Not from the tables, as a ride within a region takes time too.
        base_s, meters = world.requests[stop.rider].ride_s, world.requests[stop.rider].ride_m
    else:
        base_s = world.seconds[before.node, stop.node]
        meters = world.meters[before.node, stop.node] if world.rules.counts_meters else 0
    meters *= world.rules.counts_meters
    stop.start_s = start_s = max(stop.start_s, before.free_s)
    time_s = arrival_with_lag(world, base_s, start_s, lag)
    stop.time_s = stop.free_s = max(time_s, stop.earliest_s)
    used = car.energy_per_s * (time_s - start_s) + car.energy_per_m * meters
    stop.energy = energy_at(world, car, before, start_s) - used
    stop.base_s, stop.meters, stop.latest_s = base_s, before.meters + meters, UNLIMITED
    stop.parties, stop.seats = before.parties, before.seats
    stop.delay_s, stop.penalty = before.delay_s, before.penalty


@kernel
def _is_direct(before: Record, stop: Record) -> bool:
    return stop.kind == DROPOFF and before.rider == stop.rider


@kernel
def _pick_up(world: World, car: Record, stop: Record) -> None:
    request = world.requests[stop.rider]
    stop.latest_s = latest_pickup(world, request, stop.since_s)
    stop.penalty += late_cost(world, request, stop.time_s - stop.since_s)
    stop.free_s += world.rules.boarding_s
    stop.parties += 1
    stop.seats += seats_taken(world, car, request)


@kernel
def _drop_off(world: World, car: Record, before: Record, stop: Record) -> None:
    request, boarding_s = world.requests[stop.rider], world.rules.boarding_s
    due_s = stop.time_s
    if not _is_direct(before, stop):
        due_s = arrival(world, request.ride_s, stop.picked_s + boarding_s)
    stop.latest_s = latest_dropoff(world, request, stop.since_s, stop.picked_s, due_s)
    stop.delay_s += stop.time_s - due_s
    stop.free_s += boarding_s
    stop.parties -= 1
    stop.seats -= seats_taken(world, car, request)


@kernel
def seats_taken(world: World, car: Record, request: Record) -> int:
    """A party that does not share takes them all."""
    pools = world.classes[request.service_class].pools
    return request.passengers if pools else max(request.passengers, car.seats)


@kernel
def waiting_since(world: World, request: Record) -> int:
    """When the wait starts for a request that is accepted now."""
    return max(world.tally.now * world.rules.wait_from_decision, request.time_s)


@kernel
def late_cost(world: World, request: Record, waited_s: int) -> float:
    """The penalty for a wait: that of the request's service class, and that of being late."""
    service = world.classes[request.service_class]
    late = world.rules.lateness_cost * max(0, waited_s - request.max_wait_s)
    return service.late_cost * max(0, waited_s - service.promise_s) + late


@kernel
def latest_pickup(world: World, request: Record, since_s: int) -> int:
    """That of a request whose wait starts at `since_s`."""
    return min(world.rules.horizon_s, since_s + request.max_wait_s)


@kernel
def latest_dropoff(world: World, request: Record, since_s: int, picked_s: int, due_s: int) -> int:
    """That of a ride whose direct end would be `due_s`."""
    rules = world.rules
    unused_wait_s = since_s + request.max_wait_s - picked_s
    delay_s = rules.max_delay_s + rules.wait_carries_over * unused_wait_s
    if rules.max_detour != NONE:
        direct_s = due_s - picked_s - rules.boarding_s
        delay_s = min(delay_s, math.floor(rules.max_detour * direct_s + _ROUNDING))
    return min(due_s + delay_s, UNLIMITED)


@kernel
def gets_home(world: World, car: Record, node: int, free_s: int) -> bool:
    """Whether a later decision can still send a hired vehicle home in time from there."""
    next_s = world.tally.now + world.rules.epoch_s
    home_s = arrival(world, world.seconds[node, car.home], max(free_s, next_s))
    return next_s <= world.rules.horizon_s and home_s <= car.until_s


@kernel
def parking_cost(world: World, car: Record, node: int, free_s: int) -> float:
    """That of standing at a node until the next decision."""
    return parking_cost_from(world, car, node, free_s, world.tally.now)


@kernel
def parking_cost_from(world: World, car: Record, node: int, free_s: int, now: int) -> float:
    """The same for the epoch that begins at `now`."""
    rules = world.rules
    if not rules.parking_cost or node == car.home or world.parks_free[node]:
        return 0.0
    return rules.parking_cost * max(0, min(now + rules.epoch_s, rules.horizon_s) - max(now, free_s))


@kernel
def arrival(world: World, base_s: int, start_s: int) -> int:
    """When a path of `base_s` is planned to end."""
    return arrival_with_lag(world, base_s, start_s, 0)


@kernel
def arrival_with_lag(world: World, base_s: int, start_s: int, lag: int) -> int:
    """When it ends for a vehicle that loses so many thousandths of a base second on it."""
    tally, ticks = world.tally, base_s * PERMILLE + lag
    # Most legs are driven at the present speed. A double's quotient is quick, and here exact.
    end_s = start_s + int((ticks + tally.speed - 1) / tally.speed)
    if tally.steady_from_s <= start_s and end_s <= tally.steady_until_s:
        return end_s
    return start_s + drive_seconds(world.speeds, ticks, world.rules.start_s + start_s)


@kernel
def drive_seconds(speeds: Array, remaining: int, clock_s: int) -> int:
    """How long so many thousandths of a base second take from a clock time, hour by hour."""
    elapsed = 0
    while True:
        speed = speeds[(clock_s + elapsed) // HOUR_S % 24]
        left_in_hour = HOUR_S - (clock_s + elapsed) % HOUR_S
        if remaining <= speed * left_in_hour:
            return elapsed + (remaining + speed - 1) // speed
        remaining -= speed * left_in_hour
        elapsed += left_in_hour


@kernel
def is_too_far(world: World, base_s: int, seconds: int) -> bool:
    """Whether a path takes longer at any hour, which is much quicker to tell than its duration."""
    return base_s * PERMILLE > world.rules.top_speed * seconds


@kernel
def charges_at(world: World, car: Record, node: int) -> bool:
    """Whether the vehicle gains energy by standing at a node."""
    return world.rules.charges_parked and car.energy_per_m and world.parks_free[node]


@kernel
def energy_at(world: World, car: Record, stop: Record, time_s: int) -> int:
    """That of a vehicle that stands at a stop until `time_s`."""
    if time_s > stop.free_s and charges_at(world, car, stop.node):
        return _charged_for(world.bands, car.full_energy, stop.energy, time_s - stop.free_s)
    return stop.energy


@kernel
def _recharge(world: World, car: Record, stop: Record) -> None:
    rules, full = world.rules, car.full_energy
    if rules.session_s:
        seconds = rules.session_s
        energy = _charged_for(world.bands, full, stop.energy, seconds)
    else:
        seconds = rules.recharge_setup_s + _filling_seconds(world.bands, full, stop.energy)
        energy = full
    stop.penalty += rules.recharge_cost * (energy - stop.energy) / full
    stop.time_s = stop.free_s = stop.time_s + seconds
    stop.energy = energy


# For whole numbers, a level is 100 times the energy. An effort is seconds times a full level.
@kernel
def _filling_seconds(bands: Array, full: int, energy: int) -> int:
    effort, level = 0, 100 * energy
    for band in range(len(bands)):
        top = max(bands[band, 0] * full, level)
        effort, level = effort + (top - level) * bands[band, 1], top
    return (effort + 100 * full - 1) // (100 * full)


@kernel
def _charged_for(bands: Array, full: int, energy: int, seconds: int) -> int:
    effort, level = 100 * full * seconds, 100 * energy
    for band in range(len(bands)):
        top = max(bands[band, 0] * full, level)
        if effort < (top - level) * bands[band, 1]:
            return (level + effort // bands[band, 1]) // 100
        effort, level = effort - (top - level) * bands[band, 1], top
    return full
