"""Assignment with options that use several requests, which is an integer program.

It starts from the best decision without them. That stands if its duals price them all out.
Otherwise the problem is split into pieces that share no vehicle or request: small ones are solved
by dynamic programming over sets of requests, and the rest are left to HiGHS.
"""

import numpy as np

from ridebench.common.columns import Array
from ridebench.common.lp import LinearProgram
from ridebench.engine.jit import allocating_kernel, compiled, kernel
from ridebench.engine.matching import resource_at, uses
from ridebench.engine.world import MULTI, NONE

# Options times sets of requests. This many steps take about as long as a call of HiGHS.
_MOST_STEPS = 2**23
_MOST_REQUESTS = 20
# Relative to a score: what rounding may add to its reduced cost.
_ROUNDING = 1e-13
# Relative to a bound: well above what HiGHS's tolerances may add to a reduced cost.
_DUAL_ERROR = 1e-6


@compiled
def improve_by_trips(
    table: Array,
    trips: Array,
    scores: Array,
    capacity: Array,
    chosen: Array,
    values: Array,
    prices: Array,
) -> tuple[Array, Array]:
    """Improve `chosen`, which is optimal among options of one resource and has these duals.

    Return the rows that HiGHS must choose among, and their gains; their vehicles are left on their
    fallbacks.
    """
    reduced = _reduced_costs(table, trips, scores, values, prices)
    # No decision beats the present one by more than the sum of these.
    hope = np.zeros(len(chosen))
    for row in range(len(table)):
        if table[row].kind == MULTI and reduced[row] > _ROUNDING * abs(scores[row]):
            hope[table[row].vehicle] = max(hope[table[row].vehicle], reduced[row])
    if not hope.any():
        return np.empty(0, np.int64), np.empty(0)

    fallback = _fallback_rows(table, scores, len(chosen))
    gains = np.empty(len(table))
    for row in range(len(table)):
        gains[row] = scores[row] - scores[fallback[table[row].vehicle]]
    useful = (gains > 0) & (reduced >= -hope.sum() - 1e-9)
    useful[chosen] = gains[chosen] > 0
    piece = _pieces(table, trips, np.flatnonzero(useful), len(chosen), len(prices))
    hard = np.zeros(len(table), np.bool_)
    is_solved = np.zeros(len(piece), np.bool_)
    for vehicle in np.flatnonzero(hope):
        if not is_solved[piece[vehicle]]:
            is_solved[piece[vehicle]] = True
            rows = _rows_of_piece(table, useful, piece, piece[vehicle])
            for row in rows:
                chosen[table[row].vehicle] = fallback[table[row].vehicle]
            hard[rows] = not _solve_small(table, trips, rows, gains, capacity, chosen)
    return np.flatnonzero(hard), gains[hard]


@allocating_kernel
def _reduced_costs(
    table: Array, trips: Array, scores: Array, values: Array, prices: Array
) -> Array:
    reduced = np.empty(len(table))
    for row in range(len(table)):
        reduced[row] = scores[row] - values[table[row].vehicle]
        for slot in range(uses(table, trips, row)):
            reduced[row] -= prices[resource_at(table, trips, row, slot)]
    return reduced


@allocating_kernel
def _fallback_rows(table: Array, scores: Array, vehicles: int) -> Array:
    best = np.full(vehicles, NONE)
    for row in range(len(table)):
        vehicle = table[row].vehicle
        if table[row].resource == NONE and (
            best[vehicle] == NONE or scores[row] > scores[best[vehicle]]
        ):
            best[vehicle] = row
    return best


@allocating_kernel
def _pieces(table: Array, trips: Array, rows: Array, vehicles: int, resources: int) -> Array:
    """A label for each vehicle and then each resource, shared by all that `rows` connect."""
    parent = np.arange(vehicles + resources)
    for row in rows:
        for slot in range(uses(table, trips, row)):
            resource = resource_at(table, trips, row, slot)
            parent[_root(parent, vehicles + resource)] = _root(parent, table[row].vehicle)
    for member in range(len(parent)):
        parent[member] = _root(parent, member)
    return parent


@kernel
def _root(parent: Array, member: int) -> int:
    while parent[member] != member:
        parent[member] = parent[parent[member]]
        member = parent[member]
    return member


@allocating_kernel
def _rows_of_piece(table: Array, useful: Array, piece: Array, label: int) -> Array:
    """In order of vehicle."""
    keys = np.empty(len(table), np.int64)
    count = 0
    for row in range(len(table)):
        if useful[row] and piece[table[row].vehicle] == label:
            keys[count] = table[row].vehicle * len(table) + row
            count += 1
    keys[:count].sort()
    return keys[:count] % len(table)


@allocating_kernel
def _solve_small(
    table: Array, trips: Array, rows: Array, gains: Array, capacity: Array, chosen: Array
) -> bool:
    """Find the best gain for every set of requests, vehicle by vehicle, if there are few sets."""
    for row in rows:
        if table[row].resource != NONE and capacity[table[row].resource] != 1:
            return False
    needs, requests = _request_sets(table, trips, rows, len(capacity))
    if requests > _MOST_REQUESTS or len(rows) << requests > _MOST_STEPS:
        return False
    everything = (1 << requests) - 1
    stage = np.zeros(len(rows), np.int64)
    for index in range(1, len(rows)):
        stage[index] = stage[index - 1] + (
            table[rows[index]].vehicle != table[rows[index - 1]].vehicle
        )
    taken = np.full((stage[-1] + 1, everything + 1), NONE, np.int32)
    best = before = np.zeros(everything + 1)
    for index in range(len(rows)):
        if index == 0 or stage[index] != stage[index - 1]:
            before, best = best, best.copy()
        _offer(before, best, taken[stage[index]], needs[index], gains[rows[index]], index)
    left = everything
    for vehicle in range(stage[-1], -1, -1):
        index = taken[vehicle, left]
        if index != NONE:
            chosen[table[rows[index]].vehicle] = rows[index]
            left ^= needs[index]
    return True


@kernel
def _offer(before: Array, best: Array, taken: Array, need: int, gain: float, index: int) -> None:
    """Try one option on top of every set that leaves its requests free."""
    free = rest = (len(best) - 1) ^ need
    while True:
        if before[rest] + gain > best[rest | need]:
            best[rest | need], taken[rest | need] = before[rest] + gain, index
        if rest == 0:
            break
        rest = (rest - 1) & free


@allocating_kernel
def _request_sets(table: Array, trips: Array, rows: Array, resources: int) -> tuple[Array, int]:
    """Each row's requests as bits, if they are few; and the number of requests."""
    bit = np.full(resources, NONE)
    needs = np.zeros(len(rows), np.int64)
    count = 0
    for index in range(len(rows)):
        for slot in range(uses(table, trips, rows[index])):
            resource = resource_at(table, trips, rows[index], slot)
            if bit[resource] == NONE:
                bit[resource] = count
                count += 1
            needs[index] |= 1 << min(bit[resource], _MOST_REQUESTS)
    return needs, count


def best_packing(vehicle: Array, resources: Array, gains: Array, capacity: Array) -> Array:
    """A mask of the options of the greatest total gain, one a vehicle and within `capacity`.

    The relaxation's solution is usually whole. If not, its reduced costs rule out most options.
    """
    # HiGHS takes 1e20 for infinity, and its tolerances are absolute.
    if not 1e-4 < gains.max() < 1e15:
        gains = gains / gains.max()
    bound, taken, reduced = _packing(vehicle, resources, gains, capacity)._vertex()
    if np.allclose(taken, taken.round(), rtol=0, atol=1e-9):
        return taken > 0.5

    def best_within(gap: float) -> float:
        """Of the options that cost no more than `gap` of the bound."""
        kept = reduced >= -gap - _DUAL_ERROR * max(bound, 1)
        program = _packing(vehicle[kept], resources[kept], gains[kept], capacity)
        taken[:] = 0
        gain, taken[kept] = program.solve(integer=True)
        return gain

    # The first solution shows how far below the bound the best one can lie.
    best_within(bound - best_within(0))
    return taken > 0.5


def _packing(vehicle: Array, resources: Array, gains: Array, capacity: Array) -> LinearProgram:
    vehicles = vehicle.max() + 1
    used = np.column_stack([vehicle, resources + vehicles])
    is_used = np.column_stack([np.ones(len(vehicle), bool), resources >= 0])
    limits, row = np.unique(used[is_used], return_inverse=True)
    program = LinearProgram()
    taken = program.variables(gains, 1)
    room = program.constraints(0, np.append(np.ones(vehicles), capacity)[limits])
    program.add(room[row], np.repeat(taken, is_used.sum(axis=1)))
    return program
