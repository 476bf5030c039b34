"""The assignment solver: one option for each vehicle, within the resources' capacities.

A vehicle falls back on its best option that needs no resource. What a limited option adds to that
is its gain, which leaves a matching of resource units to vehicles of the greatest total gain.
Units enter one at a time along a shortest augmenting path. Vehicles' surpluses start at zero and
rise only as far as they must, so among all optimal duals they end as the least: the value of one
more vehicle.
"""

import heapq
from typing import NamedTuple

import numpy as np

from ridebench.common.columns import Array
from ridebench.engine.jit import allocating_kernel, compiled, kernel
from ridebench.engine.world import MULTI, NONE

# Sums of greater scores could overflow.
_MOST_SCORE = 1e290

# An option that gains over its vehicle's fallback.
_ARC = np.dtype([("row", np.int64), ("vehicle", np.int64), ("gain", np.float64)])
_RESOURCE = np.dtype(
    [("first", np.int64), ("end", np.int64), ("best_gain", np.float64), ("scanned", np.int64)],
    align=True,
)
_BIDDER = np.dtype(
    [
        ("fallback", np.float64),
        ("surplus", np.float64),
        ("arc", np.int64),  # the arc that the vehicle holds
        # The rest belongs to the search whose number is `reached`.
        ("reached", np.int64),
        ("settled", np.bool_),
        ("distance", np.float64),
        ("via_arc", np.int64),
        ("via_vehicle", np.int64),
    ],
    align=True,
)


class _Problem(NamedTuple):
    table: Array
    arcs: Array
    resources: Array
    bidders: Array


@compiled
def solve(
    table: Array, scores: Array, capacity: Array, chosen: Array, values: Array, prices: Array
) -> bool:
    """Fill in each vehicle's `chosen` row and dual value, and each resource's dual price.

    Options that use several resources are left out.
    Return false if a score is NaN or above `_MOST_SCORE`, or a vehicle has no option without a
    resource that scores above `-_MOST_SCORE`.
    """
    bidders = np.zeros(len(chosen), _BIDDER)
    if not _choose_fallbacks(table, scores, bidders, chosen):
        return False
    arcs, resources = _gainful_arcs(table, scores, bidders, len(capacity))
    if len(arcs):
        _match(_Problem(table, arcs, resources, bidders), capacity)
    for vehicle in range(len(bidders)):
        bidder = bidders[vehicle]
        values[vehicle] = bidder.fallback + bidder.surplus
        if bidder.arc != NONE:
            chosen[vehicle] = arcs[bidder.arc].row
    for resource in range(len(resources)):
        prices[resource] = 0.0
        for index in range(resources[resource].first, resources[resource].end):
            arc = arcs[index]
            prices[resource] = max(prices[resource], arc.gain - bidders[arc.vehicle].surplus)
    return True


@compiled
def take_in_order(table: Array, trips: Array, order: Array, room: Array, chosen: Array) -> None:
    """Give rows to vehicles whose `chosen` is NONE, in `order`, while `room` lasts."""
    for row in order:
        if chosen[table[row].vehicle] != NONE:
            continue
        used, scarcest = uses(table, trips, row), 1
        for slot in range(used):
            scarcest = min(scarcest, room[resource_at(table, trips, row, slot)])
        if scarcest:
            for slot in range(used):
                room[resource_at(table, trips, row, slot)] -= 1
            chosen[table[row].vehicle] = row


@kernel
def uses(table: Array, trips: Array, row: int) -> int:
    """How many resources an option uses. `trips` has the requests of the kind MULTI."""
    if table[row].kind != MULTI:
        return int(table[row].resource != NONE)
    count = trips.shape[1]
    while trips[row, count - 1] == NONE:
        count -= 1
    return count


@kernel
def resource_at(table: Array, trips: Array, row: int, slot: int) -> int:
    """One of those."""
    return trips[row, slot] if slot else table[row].resource


@kernel
def _choose_fallbacks(table: Array, scores: Array, bidders: Array, chosen: Array) -> bool:
    """Ties go to the first row, which is to carry on."""
    for bidder in bidders:
        bidder.fallback, bidder.arc = -_MOST_SCORE, NONE
    unprovided = len(bidders)
    for row in range(len(table)):
        option = table[row]
        if not scores[row] <= _MOST_SCORE:
            return False
        if option.resource == NONE and scores[row] > bidders[option.vehicle].fallback:
            unprovided -= bidders[option.vehicle].fallback == -_MOST_SCORE
            bidders[option.vehicle].fallback = scores[row]
            chosen[option.vehicle] = row
    return unprovided == 0


@allocating_kernel
def _gainful_arcs(table: Array, scores: Array, bidders: Array, count: int) -> tuple[Array, Array]:
    """The arcs, and each resource's span of them."""
    resources: Array = np.zeros(count, _RESOURCE)
    for option in table:
        if option.resource != NONE:
            resources[option.resource].end += 1
    total = 0
    for resource in resources:
        room = resource.end
        resource.first = resource.end = total
        total += room
    arcs = np.empty(total, _ARC)
    for row in range(len(table)):
        option = table[row]
        gain = scores[row] - bidders[option.vehicle].fallback
        if option.resource != NONE and option.kind != MULTI and gain > 0:
            resource = resources[option.resource]
            arc = arcs[resource.end]
            arc.row, arc.vehicle, arc.gain = row, option.vehicle, gain
            resource.end += 1
            resource.best_gain = max(resource.best_gain, gain)
    return arcs, resources


@allocating_kernel
def _match(problem: _Problem, capacity: Array) -> None:
    # The most valuable resources go first: when vehicles run out, the rest are refused at a glance.
    spans = problem.resources
    waiting = [(-spans[at].best_gain, at) for at in range(len(spans)) if spans[at].best_gain]
    heapq.heapify(waiting)
    frontier, settled = [(0.0, 0)], [0]
    search = 0
    while waiting:
        source = heapq.heappop(waiting)[1]
        for _ in range(capacity[source]):
            search += 1
            if not _place_unit(problem, source, search, frontier, settled):
                break


@allocating_kernel
def _place_unit(
    problem: _Problem,
    source: int,
    search: int,
    frontier: list[tuple[float, int]],
    settled: list[int],
) -> bool:
    """Bring in one unit of `source`, by Dijkstra's search, if that gains anything.

    A distance is the loss of a chain of vehicles each giving up its unit for the one before. The
    chain ends at a vehicle that had none, or by leaving a unit unused.
    """
    bidders = problem.bidders
    frontier.clear()
    settled.clear()
    loss, end = _scan(problem, source, NONE, 0.0, 0.0, NONE, search, frontier)
    while frontier and frontier[0][0] < loss:
        vehicle = heapq.heappop(frontier)[1]
        bidder = bidders[vehicle]
        if bidder.settled:
            continue
        bidder.settled = True
        settled.append(vehicle)
        held = problem.arcs[bidder.arc]
        resource = problem.table[held.row].resource
        if problem.resources[resource].scanned != search:
            if_unused = bidder.distance + held.gain - bidder.surplus
            loss, end = _scan(problem, resource, vehicle, if_unused, loss, end, search, frontier)
    for vehicle in settled:
        bidders[vehicle].surplus += max(0.0, loss - bidders[vehicle].distance)
    gained = end != NONE
    while end != NONE:
        bidders[end].arc = bidders[end].via_arc
        end = bidders[end].via_vehicle
    return gained


@allocating_kernel
def _scan(
    problem: _Problem,
    resource: int,
    holder: int,
    if_unused: float,
    loss: float,
    end: int,
    search: int,
    frontier: list[tuple[float, int]],
) -> tuple[float, int]:
    """Offer the unit that `holder` gives up to other vehicles. Return the best chain so far."""
    arcs, bidders, span = problem.arcs, problem.bidders, problem.resources[resource]
    span.scanned = search
    if if_unused < loss:
        loss, end = if_unused, holder
    for index in range(span.first, span.end):
        vehicle = arcs[index].vehicle
        bidder = bidders[vehicle]
        distance = if_unused + bidder.surplus - arcs[index].gain
        if distance >= loss:
            continue
        if bidder.reached == search and (bidder.settled or distance >= bidder.distance):
            continue
        bidder.reached, bidder.settled, bidder.distance = search, False, distance
        bidder.via_arc, bidder.via_vehicle = index, holder
        if bidder.arc == NONE:
            loss, end = distance, vehicle
        else:
            heapq.heappush(frontier, (distance, vehicle))
    return loss, end
