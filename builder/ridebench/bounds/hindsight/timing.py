"""When a route's stops are made, if a policy follows it through the engine.

Knowing a request is not being allowed to accept it. Until a decision sees it, an empty vehicle
relocates toward it, and one with other riders drives on to their next stop and then turns off.
"""

from ridebench.bounds.hindsight.routes import Routes, has_plug
from ridebench.common.columns import Array
from ridebench.engine.jit import kernel
from ridebench.engine.route import arrival, may_end, visit_with_lag
from ridebench.engine.traffic import ride_lag
from ridebench.engine.world import ANY, INSERT, LONE, NONE, UNLIMITED, Record
from ridebench.instance.tables import ARRIVE, CHARGE_END, DIVERT, DROPOFF, PICKUP

_MOST_SLOTS_WAITED = 20


@kernel
def time_stops(routes: Routes, car: Record, stops: Array) -> int:
    """Time all stops but the first. Return the first that breaks a limit, or their number."""
    for index in range(1, len(stops)):
        before, stop = stops[index - 1], stops[index]
        if stop.kind == PICKUP:
            fits = _time_pickup(routes, car, stops[index - 1 :])
        elif stop.kind == DROPOFF:
            stop.decided_s, stop.start_s = before.decided_s, 0
            fits = _go(routes, car, before, stop)
        else:
            fits = _time_recharge(routes, car, before, stop)
        if not fits:
            return index
    return len(stops)


@kernel
def _time_pickup(routes: Routes, car: Record, stops: Array) -> bool:
    """That of `stops[1]`."""
    world, here, stop = routes.world, routes.way[0], stops[1]
    rules, request, step_s = world.rules, world.requests[stop.rider], routes.facts.step_s
    last_s = min(request.close_s, rules.horizon_s, world.riders[stop.rider].leave_s - 1)
    routes.way[0], stop.decided_s = stops[0], _first_chance_s(routes, stops[0], stop)
    if stop.decided_s > last_s or not _approach(routes, car, stops[1:]) or stop.decided_s > last_s:
        return False
    if len(world.ways) and not rules.pools:
        # The later the decision, the less of its plan is a guess.
        stop.decided_s = max(stop.decided_s, min(last_s, here.free_s) // step_s * step_s)
    stop.start_s, stop.earliest_s = stop.decided_s, request.time_s
    stop.since_s = max(stop.decided_s * rules.wait_from_decision, request.time_s)
    if not _go(routes, car, here, stop) or stop.time_s > world.riders[stop.rider].leave_s:
        return False
    stop.profit += car.margin * request.fare + world.classes[request.service_class].rejection_cost
    stop.last_pickup_s, stop.emptied_s = stop.time_s, stops[0].time_s
    if rules.pooling != ANY:
        stop.next_decision_s = stop.decided_s + step_s
    for later in stops[2:]:
        if later.rider == stop.rider:
            later.since_s, later.picked_s = stop.since_s, stop.time_s
            break
    return True


@kernel
def _first_chance_s(routes: Routes, before: Record, pickup: Record) -> int:
    """The first decision that could give the vehicle this request, or UNLIMITED."""
    rules, known_s = routes.world.rules, routes.known_s[pickup.rider]
    room_s = before.last_pickup_s if rules.max_awaited == 1 else 0
    if rules.pooling != ANY and not before.parties:
        if rules.queue_depth != UNLIMITED:
            room_s = max(room_s, before.last_job_s if rules.queue_depth else before.time_s)
    elif rules.pooling == INSERT:
        room_s = before.time_s
    elif rules.pooling == LONE:
        if before.kind != PICKUP or before.parties > 1:
            return UNLIMITED
        # A vehicle that has a lone rider takes no trip.
        if rules.max_requests > 1 and max(known_s, before.emptied_s) <= before.decided_s:
            return before.decided_s
        room_s = 0
    return max(known_s, before.next_decision_s, _next_decision_s(routes, room_s))


@kernel
def _approach(routes: Routes, car: Record, stops: Array) -> bool:
    """Move `routes.way[0]` on until it may set out for the first of these stops, a pickup."""
    rules, here, pickup = routes.world.rules, routes.way[0], stops[0]
    while here.free_s < pickup.decided_s or (rules.same_node and here.node != pickup.node):
        heading, change_s = _heading(routes, stops)
        if heading != NONE:
            turn = _turn_node(routes, heading, here.free_s, change_s)
            if turn == heading or not _move(routes, car, DIVERT, turn, here.free_s, change_s):
                return False
            continue
        decided_s, target = _free_decision_s(routes, here), toward(routes, here.node, pickup.node)
        if target == here.node or (decided_s >= change_s and not rules.same_node):
            if change_s == pickup.decided_s:
                return not rules.same_node or here.node == pickup.node
            here.free_s = change_s
            continue
        if rules.interruptible and car.home == NONE and not rules.same_node:
            target = _turn_node(routes, target, max(decided_s, here.free_s), change_s)
        if not _move(routes, car, ARRIVE, target, decided_s, 0):
            return False
        here.next_decision_s = decided_s + routes.facts.step_s
        is_queue_full = rules.queue_depth == 0 and not rules.interruptible and rules.pooling != ANY
        room_s = _next_decision_s(routes, here.time_s * is_queue_full)
        pickup.decided_s = max(pickup.decided_s, here.next_decision_s, room_s)
    return True


@kernel
def _heading(routes: Routes, stops: Array) -> tuple[int, int]:
    """The node of the first of these stops that is in the engine's plan, and when that changes."""
    rules, here, change_s = routes.world.rules, routes.way[0], stops[0].decided_s
    if rules.pooling != ANY and not here.parties:
        return NONE, change_s
    for index in range(1, len(stops)):
        stop = stops[index]
        if stop.kind == CHARGE_END:
            break
        if stop.kind == DROPOFF and not _is_picked_up_in(stops[:index], stop.rider):
            return stop.node, change_s
        if stop.kind == PICKUP and rules.pooling == ANY:
            accepted_s = max(routes.known_s[stop.rider], here.next_decision_s)
            if accepted_s <= here.free_s:
                return stop.node, change_s
            if not here.parties and accepted_s > change_s + rules.max_wait_s + rules.lead_s:
                break
            change_s = min(change_s, accepted_s)
    return NONE, change_s


@kernel
def _is_picked_up_in(stops: Array, rider: int) -> bool:
    for stop in stops:  # noqa: SIM110
        if stop.rider == rider:
            return True
    return False


@kernel
def _turn_node(routes: Routes, goal: int, start_s: int, time_s: int) -> int:
    """The first node on the way to a goal that is reached at or after a time."""
    world = routes.world
    start = node = routes.way[0].node
    while node != goal and arrival(world, world.seconds[start, node], start_s) < time_s:
        node = world.next_node[node, goal]
    return node


@kernel
def toward(routes: Routes, node: int, goal: int) -> int:
    """Where an empty vehicle relocates on its way to a goal. It is the node itself, to stay."""
    if not routes.toward[goal, node]:
        routes.toward[goal, node] = 1 + _best_target(routes, node, goal)
    return routes.toward[goal, node] - 1


@kernel
def _best_target(routes: Routes, node: int, goal: int) -> int:
    world, rules, onward_s = routes.world, routes.world.rules, routes.world.seconds_to[goal]
    if rules.relocates_anywhere:
        return world.nearest_station[goal] if rules.parks_at_stations else goal
    best = world.nearest_station[node] if rules.parks_at_stations else node
    for target in world.targets[world.first_target[node] : world.first_target[node + 1]]:
        nearer_s = onward_s[best] - onward_s[target]
        detour_s = world.seconds[node, target] - world.seconds[node, best] - nearer_s
        may_stand = world.parks_free[target] or not rules.parks_at_stations
        if may_stand and nearer_s > routes.facts.detour_weight * detour_s:
            best = target
    return best


@kernel
def _time_recharge(routes: Routes, car: Record, before: Record, stop: Record) -> bool:
    """It waits where it is for a plug."""
    world, rules, here = routes.world, routes.world.rules, routes.way[0]
    stop.node = world.nearest_station[before.node] if rules.charges_at_stations else before.node
    first_s = max(_free_decision_s(routes, before), _next_decision_s(routes, stop.since_s))
    for waited in range(_MOST_SLOTS_WAITED):
        routes.way[0] = before
        stop.decided_s = stop.start_s = first_s + waited * routes.facts.slot_s
        if stop.decided_s > rules.horizon_s or not _go(routes, car, here, stop):
            return False
        if has_plug(routes, car.number, stop):
            stop.next_decision_s = stop.decided_s + routes.facts.step_s
            return True
    return False


@kernel
def _free_decision_s(routes: Routes, before: Record) -> int:
    """The first decision after a stop that can relocate or recharge the vehicle."""
    rules, step_s = routes.world.rules, routes.facts.step_s
    must_stand = rules.queue_depth == 0 or rules.interruptible or rules.parks_at_stations
    ended_s = before.time_s if must_stand or before.kind != ARRIVE else 0
    last_s = before.free_s // step_s * step_s
    # On a fast road, a plan has the vehicle ready later than it will be.
    last_s += step_s * ((before.free_s - last_s) * before.pace >= step_s)
    return max(before.next_decision_s, last_s, _next_decision_s(routes, ended_s))


@kernel
def _next_decision_s(routes: Routes, time_s: int) -> int:
    return (time_s + routes.facts.step_s - 1) // routes.facts.step_s * routes.facts.step_s


@kernel
def _move(routes: Routes, car: Record, kind: int, node: int, start_s: int, until_s: int) -> bool:
    """Drive `routes.way[0]` to a node, which it leaves no sooner than `until_s`."""
    there = routes.way[1]
    there.kind, there.node, there.rider = kind, node, NONE
    there.decided_s, there.start_s, there.earliest_s = start_s, start_s, until_s
    fits = _go(routes, car, routes.way[0], there)
    routes.way[0] = there
    return fits


@kernel
def _go(routes: Routes, car: Record, before: Record, stop: Record) -> bool:
    """Make a stop at its real time. Return whether a plan would have it keep its limits."""
    world = routes.world
    routes.facts.visits += 1
    stop.ends_job, stop.pace = stop.kind != PICKUP, 1
    if not visit_with_lag(world, car, before, stop, 0):
        return False
    if len(world.ways) and not _meet_traffic(routes, car, before, stop):
        return False
    costs = car.cost_per_m * (stop.meters - before.meters) + stop.penalty - before.penalty
    costs += world.rules.delay_cost * (stop.delay_s - before.delay_s)
    stop.profit = before.profit - (costs if stop.kind == ARRIVE else car.margin * costs)
    stop.next_decision_s, stop.last_pickup_s = before.next_decision_s, before.last_pickup_s
    stop.last_job_s = before.last_job_s if before.parties else before.time_s
    world.tally.now = stop.decided_s
    is_midway = stop.parties > 0 or stop.kind == DIVERT
    return is_midway or may_end(world, car, stop.node, stop.free_s, stop.energy)


@kernel
def _meet_traffic(routes: Routes, car: Record, before: Record, stop: Record) -> bool:
    """Time a planned stop again. Return whether its decision would have found it in time."""
    world, leg, planned_s = routes.world, routes.leg[0], stop.time_s - stop.start_s
    guessed_s = max(0, before.free_s - stop.decided_s) * max(0, before.pace - 1)
    if stop.kind == PICKUP and stop.time_s + guessed_s > stop.latest_s:
        return False
    leg.origin, leg.destination, leg.ride_s = before.node, stop.node, stop.base_s
    routes.facts.visits += 1 + stop.base_s // routes.facts.arc_s
    visit_with_lag(world, car, before, stop, ride_lag(world, leg, stop.start_s))
    stop.pace = planned_s / (stop.time_s - stop.start_s) if stop.time_s > stop.start_s else 1
    return True
