"""The simple references: `random`, `nearest`, `power-of-k` and `reopt`."""

from functools import partial

import numpy as np

from ridebench import Briefing, Decision, Kind, Options, Policy, State, compiled
from ridebench.policies.common import Array, missed_origins, recharging_first, with_recharging

_K = 2


class Random(Policy):
    """Gives each request to one of the vehicles that can take it, or to none, all equally likely.

    Every other vehicle takes any of its options without a request, the no-op included.
    """

    name = "random"

    def decide(self, state: State) -> Decision:
        options = state.options()
        request = options.request
        offers = np.bincount(request + 1)
        is_refused = state.rng.random(len(offers)) * (offers + 1) < 1
        precedence = np.where(request < 0, 0, np.where(is_refused[request + 1], -np.inf, 1))
        return options.greedy(precedence + state.rng.random(len(options)))


class Nearest(Policy):
    """Gives each request, oldest first, to the vehicle that would pick it up first."""

    name = "nearest"

    def reset(self, briefing: Briefing) -> None:
        self._rank_step = briefing.horizon_s + 1.0

    def decide(self, state: State) -> Decision:
        options = with_recharging(state, (Kind.SERVE, Kind.POOL))
        rank = options.request * self._rank_step + options.approach_s
        scores = np.where(options.request >= 0, -rank, -np.inf)
        return options.greedy(recharging_first(options, scores))


class PowerOfK(Policy):
    """Gives each request, oldest first, to the fullest of its two closest vehicles.

    The others recharge, the emptiest first. Without a plug, they go to the nearest station.
    """

    name = "power-of-k"

    def reset(self, briefing: Briefing) -> None:
        stations, nodes = np.unique(briefing.stations["node"]), np.arange(len(briefing.nodes))
        self._kinds = [Kind.SERVE, Kind.RECHARGE]
        self._station = nodes
        if len(stations) and briefing.rules.charging != "anywhere":
            seconds = briefing.travel_seconds(nodes[:, None], stations, empty=True)
            self._station = stations[seconds.argmin(1)]
            self._kinds += [Kind.RELOCATE] * (len(stations) < len(nodes))

    def decide(self, state: State) -> Decision:
        options, vehicles = state.options(self._kinds), state.vehicles
        charge, goal = vehicles.charge, self._station[vehicles.node][options.vehicle]
        is_return = (options.kind == Kind.RELOCATE) & (options.node == goal)
        scores = np.where(is_return, 0, -np.inf)
        scores = np.where(options.kind == Kind.RECHARGE, 2 - charge[options.vehicle], scores)
        rides = np.flatnonzero(options.request >= 0)
        rides = rides[np.lexsort((options.approach_s[rides], options.request[rides]))]
        scores[rides[_fullest(options.request[rides], options.vehicle[rides], charge, _K)]] = 3
        return options.greedy(scores)


@compiled
def _fullest(request: Array, vehicle: Array, charge: Array, k: int) -> Array:
    """Which rides to take, of those in order of request and distance."""
    is_taken, is_busy = np.zeros(len(request), np.bool_), np.zeros(len(charge), np.bool_)
    best, seen = -1, 0
    for row in range(len(request)):
        if seen < k and not is_busy[vehicle[row]]:
            seen += 1
            if best < 0 or charge[vehicle[row]] > charge[vehicle[best]]:
                best = row
        if row + 1 == len(request) or request[row + 1] != request[row]:
            if best >= 0:
                is_taken[best] = is_busy[vehicle[best]] = True
            best, seen = -1, 0
    return is_taken


class Reopt(Policy):
    """Serves the most requests with the least waiting, and sends parked vehicles to missed ones."""

    name = "reopt"

    def __init__(self) -> None:
        # Imported late, as it would slow the start of every `evaluate`.
        from scipy.optimize import linear_sum_assignment

        self._match = linear_sum_assignment

    def reset(self, briefing: Briefing) -> None:
        rules, self._travel_seconds = briefing.rules, partial(briefing.travel_seconds, empty=True)
        self._stations = np.unique(briefing.stations["node"])
        # More than one request more could add to the fleet's waits.
        self._bonus_s = (briefing.horizon_s + 1.0) * (rules.fleet_size + 1)

    def decide(self, state: State) -> Decision:
        options = with_recharging(state, (Kind.SERVE,))
        decision = self._assign(options)
        vehicles, missed = state.vehicles, missed_origins(state, decision.requests)
        is_free = (vehicles.ready_s == state.time_s) & (vehicles.target == vehicles.node)
        is_free &= options.kind[decision.rows] == Kind.IDLE
        if not (len(missed) and len(self._stations) and is_free.any()):
            return decision
        # The same rows, and after them the relocations, of which there are hundreds a vehicle.
        wide = with_recharging(state, (Kind.SERVE, Kind.RELOCATE))
        rows = self._assign(wide).rows
        is_parked = is_free & np.isin(vehicles.node, self._stations)
        moves = self._moves(state, wide, np.flatnonzero(is_parked), missed)
        rows[wide.vehicle[moves]] = moves
        return wide.take(rows)

    def _assign(self, options: Options) -> Decision:
        scores = np.where(options.request >= 0, self._bonus_s - options.wait_s, 0.0)
        return options.best(recharging_first(options, scores))

    def _moves(self, state: State, options: Options, parked: Array, origins: Array) -> Array:
        """As many as can be, by least total time, to the stations nearest to the origins."""
        now, nodes = state.time_s, state.vehicles.node
        near = self._travel_seconds(self._stations[:, None], origins, now).argmin(axis=0)
        targets = self._stations[near]
        moves = np.flatnonzero((options.kind == Kind.RELOCATE) & np.isin(options.node, targets))
        # A vehicle that stands at the station takes its no-op, which is row `vehicle`.
        moves = np.concatenate([parked, moves[np.isin(options.vehicle[moves], parked)]])
        move, target = np.nonzero(options.node[moves, None] == targets)
        row = np.full((len(nodes), len(targets)), -1)
        row[options.vehicle[moves[move]], target] = moves[move]
        seconds = np.where(row >= 0, options.ready_s[row] - now, self._bonus_s)
        taken = row[self._match(seconds)]
        return taken[taken >= 0]
