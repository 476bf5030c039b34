"""The assignment solver: one option for each vehicle, within the resources' capacities.

A vehicle falls back on its best option that needs no resource. What a limited option adds to that
is its gain, which leaves a matching of resource units to vehicles of the greatest total gain.
Units enter one at a time along a shortest augmenting path. Vehicles' surpluses start at zero and
rise only as far as they must, so among all optimal duals they end as the least: the value of one
more vehicle.
"""

from typing import NamedTuple

import numpy as np

from ridebench.common.columns import Array
from ridebench.engine.jit import allocating_kernel, compiled, kernel
from ridebench.engine.world import MULTI, NONE, Record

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

# Row 0 of a heap has its size as `item`.
_ENTRY = np.dtype([("key", np.float64), ("item", np.int64)])


class _Problem(NamedTuple):
    table: Array
    arcs: Array
    resources: Array
    bidders: Array
    frontier: Array
    """A heap of `_ENTRY`. Numba's own lists would count references, which takes as long."""
    settled: Array


@compiled
def solve(table: Array, scores: Array, capacity: Array, chosen: Array, duals: Array) -> bool:
    """Fill in each vehicle's `chosen` row, and in `duals` its value and each resource's price.

    Options that use several resources are left out.
    Return false if a score is NaN or above `_MOST_SCORE`, or a vehicle has no option without a
    resource that scores above `-_MOST_SCORE`.
    """
    values, prices = duals[: len(chosen)], duals[len(chosen) :]
    bidders = np.zeros(len(chosen), _BIDDER)
    if not _choose_fallbacks(table, scores, bidders, chosen):
        return False
    arcs, resources = _gainful_arcs(table, scores, bidders, len(capacity))
    if len(arcs):
        heaps, settled = np.empty(len(arcs) + len(capacity) + 2, _ENTRY), np.empty_like(chosen)
        problem = _Problem(table, arcs, resources, bidders, heaps[: len(arcs) + 1], settled)
        _match(problem, capacity, heaps[len(arcs) + 1 :])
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
def take_in_order(table: Array, trips: Array, order: Array, capacity: Array, chosen: Array) -> int:
    """Give each vehicle its first row in `order` for which `capacity` lasts, or else its no-op.

    Return how many rows of `order` were taken. Those that do not exist are skipped.
    """
    room, taken = capacity.copy(), 0
    chosen.fill(NONE)
    for row in order:
        if not 0 <= row < len(table) or chosen[table[row].vehicle] != NONE:
            continue
        used, scarcest = uses(table, trips, row), 1
        for slot in range(used):
            scarcest = min(scarcest, room[resource_at(table, trips, row, slot)])
        if scarcest:
            for slot in range(used):
                room[resource_at(table, trips, row, slot)] -= 1
            chosen[table[row].vehicle], taken = row, taken + 1
    for vehicle in range(len(chosen)):
        chosen[vehicle] = vehicle if chosen[vehicle] == NONE else chosen[vehicle]
    return taken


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


@kernel
def _match(problem: _Problem, capacity: Array, waiting: Array) -> None:
    # The most valuable resources go first: when vehicles run out, the rest are refused at a glance.
    waiting[0].item = search = 0
    for index in range(len(capacity)):
        if problem.resources[index].best_gain:
            _push(waiting, -problem.resources[index].best_gain, index)
    while waiting[0].item:
        source = _pop(waiting)
        for _ in range(capacity[source]):
            search += 1
            if not _place_unit(problem, source, search):
                break


@kernel
def _place_unit(problem: _Problem, source: int, search: int) -> bool:
    """Bring in one unit of `source`, by Dijkstra's search, if that gains anything.

    A distance is the loss of a chain of vehicles each giving up its unit for the one before. The
    chain ends at a vehicle that had none, or by leaving a unit unused.
    """
    bidders, frontier = problem.bidders, problem.frontier
    frontier[0].item = settled = 0
    loss, end = _scan(problem, source, NONE, 0.0, 0.0, NONE, search)
    while frontier[0].item and frontier[1].key < loss:
        vehicle = _pop(frontier)
        bidder = bidders[vehicle]
        if bidder.settled:
            continue
        bidder.settled = True
        problem.settled[settled], settled = vehicle, settled + 1
        held = problem.arcs[bidder.arc]
        resource = problem.table[held.row].resource
        if problem.resources[resource].scanned != search:
            if_unused = bidder.distance + held.gain - bidder.surplus
            loss, end = _scan(problem, resource, vehicle, if_unused, loss, end, search)
    for vehicle in problem.settled[:settled]:
        bidders[vehicle].surplus += max(0.0, loss - bidders[vehicle].distance)
    gained = end != NONE
    while end != NONE:
        bidders[end].arc = bidders[end].via_arc
        end = bidders[end].via_vehicle
    return gained


@kernel
def _scan(
    problem: _Problem,
    resource: int,
    holder: int,
    if_unused: float,
    loss: float,
    end: int,
    search: int,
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
            _push(problem.frontier, distance, vehicle)
    return loss, end


@kernel
def _push(heap: Array, key: float, item: int) -> None:
    heap[0].item += 1
    hole = heap[0].item
    while hole > 1 and (key, item) < (heap[hole // 2].key, heap[hole // 2].item):
        heap[hole], hole = heap[hole // 2], hole // 2
    heap[hole].key, heap[hole].item = key, item


@kernel
def _pop(heap: Array) -> int:
    """The item of the least key, and of those the lowest."""
    least, last, hole = heap[1].item, heap[heap[0].item], 1
    heap[0].item -= 1
    while 2 * hole <= heap[0].item:
        child = 2 * hole
        child += child < heap[0].item and _is_ahead(heap[child + 1], heap[child])
        if not _is_ahead(heap[child], last):
            break
        heap[hole], hole = heap[child], child
    heap[hole] = last
    return least


@kernel
def _is_ahead(one: Record, other: Record) -> bool:
    return (one.key, one.item) < (other.key, other.item)
