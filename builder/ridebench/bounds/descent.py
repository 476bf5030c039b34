"""Better prices near given ones, found on the few arcs that carry flow at those.

Best routes herd, so their gradient is poor. A soft maximum at some *temperature* spreads the
vehicles over the near-best ones. If the prices then *move* by x temperatures, the weight of a route
changes by exp(-x) for each of its rides. So a pass only multiplies and adds for each arc.
"""

from typing import NamedTuple

import numpy as np

from ridebench.bounds.ride_graph import RideGraph
from ridebench.common.columns import Array
from ridebench.engine.jit import allocating_kernel, compiled, kernel
from ridebench.engine.world import NONE

# An arc so many temperatures below the best adds nothing to a soft maximum.
_NEGLIGIBLE = 12.0
# In vehicles. It is so little, as a move can raise a flow a millionfold.
_LEAST_FLOW = 1e-9
_REMEMBERED = 8
# A move that takes a route's weight beyond this, or below its inverse, is too long.
_HEAVIEST = 1e200
_MOST_HALVINGS = 12


class Core(NamedTuple):
    """The vertices that carry flow, each before all that it leads to. One more ends all routes."""

    ride: Array
    supply: Array
    """The vehicles that start there."""
    first_arc: Array
    head: Array
    share: Array
    """Of the vertex's flow, before any move."""
    soft_bound: float
    """On the whole graph, before any move."""


@compiled
def best_profits(graph: RideGraph, prices: Array) -> float:
    """What the vehicles earn at these prices if each takes its best route."""
    profit = np.zeros(len(graph.order) + 1)  # the last is that of NONE
    for vertex in graph.order:
        profit[vertex] = _best_arc(graph, profit, vertex) + _net_gain(graph, prices, vertex)
    return profit[graph.sources].sum()


@compiled
def core_of(graph: RideGraph, prices: Array, temperature: float) -> Core:
    """Each vertex keeps its best arc, and those that carry any flow to speak of."""
    profit, onward = _soft_profits(graph, prices, temperature)
    flow, supply = np.zeros(len(profit)), np.zeros(len(profit))
    for source in graph.sources:
        flow[source] += 1.0
        supply[source] += 1.0
    kept, first_arc = np.empty(len(profit), np.int64), np.zeros(len(profit) + 1, np.int64)
    head, share = np.empty(len(graph.head), np.int32), np.empty(len(graph.head))
    number, count, arcs = np.empty(len(profit), np.int32), 0, 0
    for vertex in graph.order[::-1]:
        if not flow[vertex]:
            continue
        least = onward[vertex] + temperature * np.log(_LEAST_FLOW / flow[vertex])
        least, total = min(least, _best_arc(graph, profit, vertex)), 0.0
        for arc in range(graph.first_arc[vertex], graph.first_arc[vertex + 1]):
            worth = profit[graph.head[arc]] - graph.cost[arc]
            if worth >= least:
                head[arcs] = graph.head[arc]
                share[arcs] = np.exp((worth - onward[vertex]) / temperature)
                total, arcs = total + share[arcs], arcs + 1
        for arc in range(first_arc[count], arcs):
            share[arc] /= total
            flow[head[arc]] += flow[vertex] * share[arc]
        kept[count], number[vertex], first_arc[count + 1] = vertex, count, arcs
        count += 1
    number[NONE], kept = count, kept[:count]
    soft_bound = prices.sum() + profit[graph.sources].sum()
    return Core(
        graph.ride[kept], supply[kept], first_arc, number[head[:arcs]], share[:arcs], soft_bound
    )


@allocating_kernel
def _soft_profits(graph: RideGraph, prices: Array, temperature: float) -> tuple[Array, Array]:
    """The soft maximum of a route's profit from each vertex on, with and without its own ride."""
    profit, onward = np.zeros(len(graph.order) + 1), np.zeros(len(graph.order))
    for vertex in graph.order:
        best, total = _best_arc(graph, profit, vertex), 0.0
        least = best - _NEGLIGIBLE * temperature
        for arc in range(graph.first_arc[vertex], graph.first_arc[vertex + 1]):
            worth = profit[graph.head[arc]] - graph.cost[arc]
            if worth > least:
                total += np.exp((worth - best) / temperature)
        onward[vertex] = best + temperature * np.log(total)
        profit[vertex] = onward[vertex] + _net_gain(graph, prices, vertex)
    return profit, onward


@kernel
def _best_arc(graph: RideGraph, profit: Array, vertex: int) -> float:
    best = -np.inf
    for arc in range(graph.first_arc[vertex], graph.first_arc[vertex + 1]):
        best = max(best, profit[graph.head[arc]] - graph.cost[arc])
    return best


@kernel
def _net_gain(graph: RideGraph, prices: Array, vertex: int) -> float:
    ride = graph.ride[vertex]
    return 0.0 if ride == NONE else graph.gain[vertex] - prices[ride]


@compiled
def descend(core: Core, low: Array, high: Array, most_passes: int) -> tuple[Array, float, int]:
    """A move within limits, by projected L-BFGS; what it gains; and how many passes it took."""
    move, slope, next_slope = np.zeros(len(low)), np.empty(len(low)), np.empty(len(low))
    steps, changes = np.zeros((_REMEMBERED, len(low))), np.zeros((_REMEMBERED, len(low)))
    value, passes, made = _soft_dual(core, move, slope), 1, 0
    while passes < most_passes:
        direction = _direction(steps, changes, made, move, slope, low, high)
        step, change = steps[made % _REMEMBERED], changes[made % _REMEMBERED]
        moved, next_value = np.empty(len(low)), np.inf
        for halvings in range(_MOST_HALVINGS):
            for ride in range(len(low)):
                free = move[ride] + direction[ride] * 0.5**halvings
                moved[ride] = min(max(free, low[ride]), high[ride])
            next_value, passes = _soft_dual(core, moved, next_slope), passes + 1
            if next_value < value:
                break
        if not next_value < value - 1e-9:
            break
        for ride in range(len(low)):
            step[ride] = moved[ride] - move[ride]
            change[ride] = (next_slope[ride] - slope[ride]) * (step[ride] != 0)
        move, value, slope, next_slope, made = moved, next_value, next_slope, slope, made + 1
    return move, -value, passes


@allocating_kernel
def _direction(
    steps: Array, changes: Array, made: int, move: Array, slope: Array, low: Array, high: Array
) -> Array:
    """The two-loop recursion, for the prices that no limit holds."""
    direction, is_free = np.empty(len(move)), np.empty(len(move))
    for ride in range(len(move)):
        is_free[ride] = move[ride] > low[ride] if slope[ride] > 0 else move[ride] < high[ride]
        direction[ride] = -slope[ride] * is_free[ride]
    remembered, scale = min(made, _REMEMBERED), 0.0
    weights, curvatures = np.zeros(_REMEMBERED), np.zeros(_REMEMBERED)
    for age in range(remembered):
        step, change = (
            steps[(made - 1 - age) % _REMEMBERED],
            changes[(made - 1 - age) % _REMEMBERED],
        )
        curvatures[age] = _dot(step, change)
        if curvatures[age] > 1e-12:
            scale = scale or curvatures[age] / _dot(change, change)
            weights[age] = _dot(step, direction) / curvatures[age]
            _add(direction, -weights[age], change)
    for ride in range(len(move)):
        direction[ride] *= scale or 1.0
    for age in range(remembered - 1, -1, -1):
        step, change = (
            steps[(made - 1 - age) % _REMEMBERED],
            changes[(made - 1 - age) % _REMEMBERED],
        )
        if curvatures[age] > 1e-12:
            _add(direction, weights[age] - _dot(change, direction) / curvatures[age], step)
    for ride in range(len(move)):
        direction[ride] *= is_free[ride]
    return direction


@allocating_kernel
def _soft_dual(core: Core, move: Array, slope: Array) -> float:
    """By how many temperatures a move raises the soft bound on the core. Fill in its gradient."""
    count, value = len(core.ride), 0.0
    factor = np.ones(len(move) + 1)  # the last is that of NONE
    for ride in range(len(move)):
        factor[ride], slope[ride], value = np.exp(-move[ride]), 1.0, value + move[ride]
    weight, inflow = np.ones(count + 1), np.zeros(count + 1)
    for vertex in range(count - 1, -1, -1):
        total = 0.0
        for arc in range(core.first_arc[vertex], core.first_arc[vertex + 1]):
            total += core.share[arc] * weight[core.head[arc]]
        weight[vertex] = total * factor[core.ride[vertex]]
        if not 1 / _HEAVIEST < weight[vertex] < _HEAVIEST:
            return np.inf
    # A vertex's flow is its inflow times its weight.
    for vertex in range(count):
        ride = core.ride[vertex]
        if core.supply[vertex]:
            value += core.supply[vertex] * np.log(weight[vertex])
            inflow[vertex] += core.supply[vertex] / weight[vertex]
        if ride != NONE:
            slope[ride] -= inflow[vertex] * weight[vertex]
        passing = inflow[vertex] * factor[ride]
        for arc in range(core.first_arc[vertex], core.first_arc[vertex + 1]):
            inflow[core.head[arc]] += passing * core.share[arc]
    return value


@kernel
def _dot(first: Array, second: Array) -> float:
    """Not by BLAS, whose sums depend on its threads."""
    total = 0.0
    for index in range(len(first)):
        total += first[index] * second[index]
    return total


@kernel
def _add(target: Array, factor: float, addend: Array) -> None:
    for index in range(len(target)):
        target[index] += factor * addend[index]
