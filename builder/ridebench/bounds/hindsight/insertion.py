"""The places in a route that may have room for a ride, by a quick and hopeful test."""

from typing import Final

import numpy as np

from ridebench.bounds.hindsight.routes import Routes
from ridebench.common.columns import Array
from ridebench.engine.jit import kernel
from ridebench.engine.route import late_cost, latest_dropoff
from ridebench.engine.world import NONE, Record
from ridebench.instance.tables import CHARGE_END, PICKUP
from ridebench.instance.travel import PERMILLE

# The ride's stops go ahead of the stops `pickup` and `dropoff`.
PLACE: Final = np.dtype(
    [
        *((name, np.int64) for name in ("member", "pickup", "dropoff")),
        ("gain", np.float64),
    ]
)

# In traffic, the test hopes for drives that take this share of their planned time.
_HOPED_PACE = 0.85


@kernel
def find_places(
    routes: Routes, vehicle: int, first: int, rider: int, places: Array, count: int
) -> int:
    """Add those from the stop `first` on, with a guess at their gains. Return the new count."""
    world, route = routes.world, routes.stops[vehicle, : routes.count[vehicle]]
    request, car = world.requests[rider], world.fleet[vehicle]
    since_s = request.close_s if world.rules.wait_from_decision else request.time_s
    due_s, earliest_s = since_s + request.max_wait_s, max(request.time_s, routes.known_s[rider])
    to_origin, pace = world.seconds_to[request.origin], _pace(routes)
    routes.facts.visits += 2
    for pickup in range(first, len(route) + 1):
        before = route[pickup - 1]
        if before.free_s > due_s:
            break
        if pickup < len(route) and _latest_s(route[pickup]) < earliest_s:
            continue
        pickup_s = max(earliest_s, before.free_s + pace * to_origin[before.node])
        if pickup_s > due_s or before.parties >= world.rules.max_groups:
            continue
        turn = _turn_node(routes, route[pickup - 1 :], routes.known_s[rider])
        if turn == NONE:
            continue
        turned_s = before.free_s + pace * (world.seconds[before.node, turn] + to_origin[turn])
        pickup_s = max(pickup_s, turned_s)
        if pickup_s > due_s:
            continue
        meters = world.meters[before.node, turn] + world.meters[turn, request.origin]
        costs = late_cost(world, request, int(pickup_s) - since_s) + car.cost_per_m * meters
        added = _add_dropoffs(routes, car, route, request, pickup, pickup_s, places, count)
        for place in places[count:added]:
            place.pickup, place.gain = pickup, car.margin * (request.fare - costs + place.gain)
        count = added
    return count


@kernel
def _turn_node(routes: Routes, stops: Array, known_s: int) -> int:
    """Where a vehicle leaves its way from the first stop for a request; NONE if it is too late."""
    world, before, node = routes.world, stops[0], stops[0].node
    if not before.parties or before.free_s >= known_s:
        return node
    if stops[1].kind == PICKUP and routes.known_s[stops[1].rider] >= known_s:
        return node
    base_s = (known_s - before.free_s) / _pace(routes)
    while node != stops[1].node and world.seconds[before.node, node] < base_s:
        node = world.next_node[node, stops[1].node]
    return NONE if node == stops[1].node else node


@kernel
def _add_dropoffs(
    routes: Routes,
    car: Record,
    route: Array,
    request: Record,
    pickup: int,
    pickup_s: float,
    places: Array,
    count: int,
) -> int:
    """Each place's gain is that of the metres that it adds after the pickup."""
    world, rules, pace = routes.world, routes.world.rules, _pace(routes)
    node, free_s, kept_s = request.origin, pickup_s + rules.boarding_s, route[pickup - 1].time_s
    direct_s = int(free_s + pace * request.ride_s)
    latest_s = latest_dropoff(world, request, request.close_s, int(pickup_s), direct_s) + 1
    meters = 0
    for dropoff in range(pickup, len(route) + 1):
        dropoff_s = free_s + pace * world.seconds_to[request.destination, node]
        if dropoff_s > latest_s or count == len(places):
            break
        routes.facts.visits += 1
        saved_m = onward_m = 0
        if dropoff < len(route):
            saved_m = world.meters[route[dropoff - 1].node, route[dropoff].node]
            onward_m = world.meters[request.destination, route[dropoff].node]
        if _keeps_time(routes, route[dropoff:], request.destination, dropoff_s, kept_s):
            added_m = meters + world.meters[node, request.destination] + onward_m - saved_m
            places[count].dropoff, places[count].gain = dropoff, -car.cost_per_m * added_m
            count += 1
        if dropoff == len(route) or not rules.pools:
            break
        stop = route[dropoff]
        time_s = _reached_s(routes, stop, node, free_s)
        if stop.rider == NONE or stop.parties >= rules.max_groups or _is_late(stop, time_s, kept_s):
            break
        meters += world.meters[node, stop.node] - saved_m
        node, free_s = stop.node, time_s + rules.boarding_s
    return count


@kernel
def _keeps_time(routes: Routes, rest: Array, node: int, time_s: float, kept_s: int) -> bool:
    """Whether some stops can still be made after one at that node and time."""
    for stop in rest:
        if stop.kind == CHARGE_END:
            break
        node, time_s = (
            stop.node,
            _reached_s(routes, stop, node, time_s + routes.world.rules.boarding_s),
        )
        if time_s <= stop.time_s:
            break
        if _is_late(stop, time_s, kept_s):
            return False
    return True


@kernel
def _reached_s(routes: Routes, stop: Record, node: int, free_s: float) -> float:
    time_s = free_s + _pace(routes) * routes.world.seconds[node, stop.node]
    return max(time_s, routes.known_s[stop.rider]) if stop.kind == PICKUP else time_s


@kernel
def _is_late(stop: Record, time_s: float, kept_s: int) -> bool:
    """A drop-off's limit moves with its pickup, if that is after `kept_s`."""
    return time_s > _latest_s(stop) and (stop.kind == PICKUP or stop.picked_s <= kept_s)


@kernel
def _latest_s(stop: Record) -> int:
    """In traffic, a stop may be late already. A recharge can wait, but is not put off for long."""
    return stop.time_s if stop.kind == CHARGE_END else max(stop.latest_s, stop.time_s)


@kernel
def _pace(routes: Routes) -> float:
    return PERMILLE / routes.world.tally.speed * (_HOPED_PACE if len(routes.world.ways) else 1)
