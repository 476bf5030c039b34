"""The flow bound: put a price on each ride, and let every vehicle take its best route alone."""

import numpy as np
from scipy.optimize import Bounds, minimize

from ridebench.bounds.ride_graph import RideGraph, build_graph, lattice_graph
from ridebench.bounds.rides import Rides, Starts, Work, serve_all
from ridebench.common.columns import Array
from ridebench.common.errors import log
from ridebench.engine.jit import compiled
from ridebench.engine.world import NONE
from ridebench.instance.task import Task
from ridebench.instance.travel import Travel

# As shares of a ride's mean value. Each stage has an equal part of the work that is left.
_TEMPERATURES = (0.1, 0.04, 0.016, 0.006, 0.002, 0.0005)
# As shares of the rides' values. The more of them the fleet can serve, the higher the best prices.
_STARTS = (0.5, 0.75, 0.99)
# An arc so many temperatures below the best carries no flow to speak of.
_NEGLIGIBLE = 15.0
# With more, the graph of rides would have to be coarse.
_MANY_RIDES = 20_000
# The nominal seconds of a pass over the graph, with the step of L-BFGS that follows it.
_PASS_S, _ARC_S, _RIDE_S = 2e-4, 1.5e-8, 4e-7


def flow_bound(task: Task, travel: Travel, rides: Rides, starts: Starts, work: Work) -> float:
    """The least bound that is found with so much work. Any prices give a valid one."""
    best = serve_all(rides)
    prefers_lattice = task.rules._on_lattice or len(rides.value) > _MANY_RIDES
    graph = lattice_graph(task, travel, rides, starts) if prefers_lattice else None
    graph = graph or build_graph(task, travel, rides, starts)
    if graph is None:
        log.warning("The episode is too large for the flow bound, which is serve-all here.")
    if graph is None or not (graph.value > 0).any():
        return best
    most = np.maximum(graph.value, 0)
    prices = min((most * share for share in _STARTS), key=lambda start: _dual(graph, start, 0.0)[0])
    pass_s = _PASS_S + _ARC_S * len(graph.head) + _RIDE_S * len(most)
    for stage, share in enumerate(_TEMPERATURES):
        if (passes := int(work.left_s / pass_s / (len(_TEMPERATURES) - stage))) > 0:
            prices, passes = _improved(graph, prices, most, share * most.mean(), passes)
            work.spend(passes * pass_s)
        best = min(best, graph.granted + _dual(graph, prices, 0.0)[0])
    return best


def _improved(
    graph: RideGraph, prices: Array, most: Array, temperature: float, passes: int
) -> tuple[Array, int]:
    """Better prices after about so many passes over the graph, and how many it took.

    Best routes herd, so their gradient is poor. Soft maxima spread them over near-best ones.
    """
    # In units of the temperature, so that the first step has a sensible length.
    found = minimize(
        lambda scaled: _scaled_dual(graph, scaled, temperature),
        prices / temperature,
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(0, most / temperature),
        options={"ftol": 1e-10, "maxcor": 20, "maxfun": passes},
    )
    return np.maximum(found.x * temperature, 0), found.nfev


def _scaled_dual(graph: RideGraph, scaled: Array, temperature: float) -> tuple[float, Array]:
    value, gradient = _dual(graph, scaled * temperature, temperature)
    return value / temperature, gradient


def _dual(graph: RideGraph, prices: Array, temperature: float) -> tuple[float, Array]:
    """The prices plus the vehicles' profits, and its gradient. At temperature 0, a bound."""
    shares = np.empty(len(graph.head), np.float32)
    profit = _profits(graph, graph.value - prices, temperature, shares)
    unserved = 1 - _uses(graph, shares) if temperature else np.empty(0)
    return float(prices.sum() + profit[graph.sources].sum()), unserved


@compiled
def _profits(graph: RideGraph, gains: Array, temperature: float, shares: Array) -> Array:
    """The soft maximum of a route's gain from each vertex on, and each arc's share of its flow."""
    head, cost = graph.head, graph.cost
    profit = np.zeros(len(graph.order) + 1)  # the last is that of NONE
    for vertex in graph.order:
        first, end = graph.first_arc[vertex], graph.first_arc[vertex + 1]
        best, total = -np.inf, 0.0
        for arc in range(first, end):
            best = max(best, profit[head[arc]] - cost[arc])
        if temperature:
            for arc in range(first, end):
                below = (profit[head[arc]] - cost[arc] - best) * (1 / temperature)
                shares[arc] = weight = np.exp(below) if below > -_NEGLIGIBLE else 0.0
                total += weight
            for arc in range(first, end):
                shares[arc] *= 1 / total
            best += temperature * np.log(total)
        profit[vertex] = best + (0.0 if graph.ride[vertex] == NONE else gains[graph.ride[vertex]])
    return profit


@compiled
def _uses(graph: RideGraph, shares: Array) -> Array:
    """How much of the fleet's flow serves each ride."""
    flow, uses = np.zeros(len(graph.order) + 1), np.zeros(len(graph.value))
    for source in graph.sources:
        flow[source] += 1.0
    for vertex in graph.order[::-1]:
        if flow[vertex] > 1e-12:
            if graph.ride[vertex] != NONE:
                uses[graph.ride[vertex]] += flow[vertex]
            for arc in range(graph.first_arc[vertex], graph.first_arc[vertex + 1]):
                flow[graph.head[arc]] += flow[vertex] * shares[arc]
    return uses
