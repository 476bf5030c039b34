"""The flow bound: put a price on each ride, and let every vehicle take its best route alone."""

import numpy as np

from ridebench.bounds.descent import Core, best_profits, core_of, descend
from ridebench.bounds.lattice import lattice_graph
from ridebench.bounds.ride_graph import RideGraph, ride_graph
from ridebench.bounds.rides import (
    Fleet,
    Rides,
    Work,
    best_gains,
    fleets_of,
    least_meters,
    serve_all,
)
from ridebench.common.columns import Array
from ridebench.common.errors import log
from ridebench.instance.episode import Episode
from ridebench.instance.rules import fleet_of
from ridebench.instance.task import Task

# As shares of a ride's mean value. The search may end after any of the cold ones.
_WARM, _COLD = (0.08, 0.03, 0.012), (0.005, 0.002, 0.0008, 0.0003, 0.0001)
# As a share of serve-all. The bound has settled if a colder temperature lowers it by less.
_SETTLED = 0.0005
# As shares of the rides' values. The more of them the fleet can serve, the higher the best prices.
_STARTS = (0.25, 0.5, 0.75, 0.99)
# In temperatures: how far a price may move in a round, and a gain a ride that ends the rounds.
_WIDEST, _NARROWEST, _LITTLE_GAIN = 6.0, 0.1, 0.03
_PASSES_A_ROUND = 30
# With more, the graph of rides would have to be coarse.
_MANY_RIDES = 20_000
# The nominal seconds of finding a core, and of a pass over it.
_CORE_S, _ARC_S, _VERTEX_S = 2e-4, 1.3e-8, 1.5e-7
_CORE_ARC_S, _CORE_VERTEX_S, _RIDE_S = 2e-9, 1.5e-8, 5e-8


def flow_bound(task: Task, episode: Episode, rides: Rides, work: Work) -> float:
    """The bound once it has settled, or the work is spent. Any prices give a valid one."""
    fleets, credit = _paying_for_energy(task, episode, rides)
    prefers_lattice = task.rules._on_lattice or len(rides.value) > _MANY_RIDES
    graph = lattice_graph(task, episode, rides, fleets) if prefers_lattice else None
    graph = graph or ride_graph(task, episode, rides, fleets)
    if graph is None:
        log.warning("The episode is too large for the flow bound, which is serve-all here.")
        return serve_all(rides)
    return min(serve_all(rides), credit + _settled(graph, best_gains(fleets, rides), work))


def seat_flow_bound(task: Task, episode: Episode, rides: Rides, work: Work) -> float:
    """The flow bound of a fleet in which each party's place in a vehicle drives by itself."""
    fleets, credit = _paying_for_energy(task, episode, rides)
    places = task.rules.max_groups
    seats = [
        fleet._replace(
            node=fleet.node.repeat(places),
            time_s=fleet.time_s.repeat(places),
            km_cost=fleet.km_cost / places,
        )
        for fleet in fleets
    ]
    # A detour may be shorter than the fastest path.
    origins, row = np.unique(rides.origin, return_inverse=True)
    shared = rides._replace(meters=least_meters(task, origins)[row, rides.destination])
    gains, graph = best_gains(seats, shared), ride_graph(task, episode, shared, seats)
    found = np.maximum(gains, 0).sum() if graph is None else _settled(graph, gains, work)
    return min(serve_all(rides), credit + float(found))


def _paying_for_energy(task: Task, episode: Episode, rides: Rides) -> tuple[list[Fleet], float]:
    """The fleets with a metre's recharge in their costs, and the worth of their first charges."""
    rules, (owned, *hired) = task.rules, fleets_of(task, episode)
    ranges_m = fleet_of(rules)["range_m"][: rules.vehicles]
    first_m = np.floor(episode._vehicles["charge"][: rules.vehicles] * ranges_m + 0.5).sum()
    # After a cancellation a vehicle may drive on an empty battery, and parked it charges for free.
    is_paid = ranges_m.all() and not rules.patience_s and rules.charging != "parked"
    is_needed = rides.meters.sum() > first_m * rules.max_groups
    price = rules.recharge_cost / ranges_m.max() if is_paid and is_needed else 0.0
    return [owned._replace(km_cost=owned.km_cost + 1000 * price), *hired], float(price * first_m)


def _settled(graph: RideGraph, gains: Array, work: Work) -> float:
    """`gains` has the most that each ride earns."""
    all_served = float(np.maximum(gains, 0).sum())
    return min(all_served, _Search(graph, gains, work).settled()) if all_served else 0.0


class _Search:
    """Lowers the soft bound at ever lower temperatures."""

    def __init__(self, graph: RideGraph, gains: Array, work: Work) -> None:
        self._graph, self._work = graph, work
        self._low, self._high = graph.granted, np.maximum(gains, graph.granted)
        starts = (np.maximum(self._high * share, self._low) for share in _STARTS)
        self._prices = min(starts, key=self._bound)

    def settled(self) -> float:
        found = [self._bound(self._prices)]
        for share in _WARM + _COLD:
            if self._work.left_s <= 0:
                break
            self._improve(share * self._high.mean())
            found.append(self._bound(self._prices))
            if share in _COLD and abs(found[-2] - found[-1]) < _SETTLED * self._high.sum():
                break
        return min(found)

    def _bound(self, prices: Array) -> float:
        return float(prices.sum()) + best_profits(self._graph, prices)

    def _improve(self, temperature: float) -> None:
        """In rounds, each on the core of its prices, which is trusted while it proves right."""
        core, reach = self._core(self._prices, temperature), _WIDEST
        while reach > _NARROWEST and self._work.left_s > 0:
            low = np.maximum((self._low - self._prices) / temperature, -reach)
            high = np.minimum((self._high - self._prices) / temperature, reach)
            move, expected, passes = descend(core, low, high, _PASSES_A_ROUND)
            pass_s = _CORE_ARC_S * len(core.head) + _CORE_VERTEX_S * len(core.ride)
            self._work.spend(passes * (pass_s + _RIDE_S * len(move)))
            prices = np.clip(self._prices + move * temperature, self._low, self._high)
            moved = self._core(prices, temperature)
            gained = (core.soft_bound - moved.soft_bound) / temperature
            if gained > 0:
                self._prices, core = prices, moved
            if expected < _LITTLE_GAIN * len(move) * reach / _WIDEST:
                return
            reach = reach / 2 if gained < expected / 2 else min(reach * 1.25, _WIDEST)

    def _core(self, prices: Array, temperature: float) -> Core:
        graph = self._graph
        self._work.spend(_CORE_S + _ARC_S * len(graph.head) + _VERTEX_S * len(graph.order))
        return core_of(graph, prices, temperature)
