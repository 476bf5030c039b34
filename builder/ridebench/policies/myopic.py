"""`myopic` and `myopic-rebalance`: the most reward now, with no look ahead."""

from functools import partial

import numpy as np

from ridebench import Briefing, Decision, Kind, Options, Policy, State, compiled
from ridebench.policies.common import (
    Array,
    bar_early,
    is_due,
    missed_origins,
    raise_recharges,
    soonest_steps,
    with_recharging,
)

_SINGLES = (Kind.SERVE, Kind.POOL)
# Requests a decision. The published tasks with trips expect fewer than half as many.
_CROWD = 16
_CENT = 0.01
_NEVER_S = 10**9


class Myopic(Policy):
    """Earns the most at each decision. Ties go to the least total time until pickup.

    Where requests crowd, the best set of trips takes too long to find. Trips then grow in rounds,
    each of which adds at most one request to a vehicle's and earns the most that it can.
    """

    name = "myopic"
    _due: Array | None = None
    """Which of the open requests it may take. None is all."""

    def reset(self, briefing: Briefing) -> None:
        rules = briefing.rules
        longest_s = briefing.horizon_s if rules.max_wait_s is None else rules.max_wait_s
        # So small that no saving in time, over the whole fleet, is worth a cent.
        self._dollars_per_s = _CENT / (longest_s * rules.fleet_size * rules.max_requests + 1)
        self._vehicles, self.is_engaged = rules.fleet_size, np.zeros(rules.fleet_size, bool)
        requests = briefing.tables["arrivals"]["requests"].sum() * briefing.scale
        # The first decision finds all the bookings of a lead time.
        booked_s = rules.bookings.share * rules.bookings.lead_s if rules.bookings else 0
        is_crowded = requests * (rules.epoch_s + booked_s) / briefing.horizon_s > _CROWD
        self._in_rounds = is_crowded and rules.max_requests > 1
        self._rides = _SINGLES if self._in_rounds else (*_SINGLES, Kind.MULTI)
        self._bars_relocating = rules.parking_cost > 0

    def decide(self, state: State) -> Decision:
        return self._best(self._options(state))

    def _options(self, state: State, *kinds: int, targets: Array | None = None) -> Options:
        """Those of the last round. `is_engaged` has the vehicles that rounds have given riders."""
        if not self._in_rounds:
            return with_recharging(state, self._rides + kinds, targets)
        plans = state.plans()
        for _ in range(state.rules.max_requests - 1):
            plans.take(self._best(with_recharging(plans, self._rides)).rows)
        self.is_engaged = plans.vehicles.parties > 0
        return with_recharging(plans, self._rides + kinds, targets)

    def _best(self, options: Options) -> Decision:
        if len(options) == self._vehicles:
            return options.take()
        scores = np.empty(len(options))
        _score(options.kind, options.reward, options.approach_s, self._dollars_per_s, scores)
        if self._bars_relocating:
            # Driving off only to save the fee is left to policies that look ahead.
            scores[options.kind == Kind.RELOCATE] = -np.inf
        if self._due is not None:
            bar_early(self._due, options, scores)
        return options.best(scores)


@compiled
def _score(kind: Array, reward: Array, approach_s: Array, per_s: float, scores: Array) -> None:
    for row in range(len(scores)):
        scores[row] = reward[row] - per_s * approach_s[row]
    raise_recharges(kind, scores)


class MyopicRebalance(Myopic):
    """Matches the vehicles left idle to the requests left unserved, by least total travel time.

    A relocation reaches only nearby nodes, so a vehicle keeps its target over several steps, and
    can take a request after each. A hired one gets only targets that let it be home in time. A
    booking is left open until shortly before its time.
    """

    name = "myopic-rebalance"

    def __init__(self) -> None:
        # Imported late, as it would slow the start of every `evaluate`.
        from scipy.optimize import linear_sum_assignment

        self._match = linear_sum_assignment

    def reset(self, briefing: Briefing) -> None:
        super().reset(briefing)
        self._briefing = briefing
        self._travel_seconds = partial(briefing.travel_seconds, empty=True)
        self._target = np.full(briefing.rules.fleet_size, -1)

    def decide(self, state: State) -> Decision:
        targets, self._due = None, is_due(state) if state.rules.bookings else None
        if state.rules.relocation == "anywhere":
            targets = np.union1d(self._target, missed_origins(state, np.empty(0, int)))
        options = self._options(state, Kind.RELOCATE, targets=targets)
        decision = self._best(options)
        rows, vehicles = decision.rows, state.vehicles
        self._target[(options.kind[rows] != Kind.IDLE) | (self._target == vehicles.node)] = -1
        self._target[self.is_engaged] = -1
        moves = np.flatnonzero(options.kind == Kind.RELOCATE)
        moves = moves[options.kind[rows[options.vehicle[moves]]] == Kind.IDLE]

        self._assign_targets(state, decision, np.unique(options.vehicle[moves]))
        target = self._target[options.vehicle[moves]]
        moves = moves[(target >= 0) & (target != vehicles.node[options.vehicle[moves]])]
        if not len(moves):
            return decision
        # Greedily, as a node may lack the room for all that are sent there.
        scores = np.full(len(options), -np.inf)
        scores[rows[options.kind[rows] != Kind.IDLE]] = 1
        scores[soonest_steps(self._briefing, options, moves, self._target)] = 0
        return options.greedy(scores)

    def _assign_targets(self, state: State, decision: Decision, idle: Array) -> None:
        """A request draws a vehicle once: at the last decision that it is open for."""
        free, origins = idle[self._target[idle] < 0], missed_origins(state, decision.requests)
        if len(free) and len(origins):
            seconds = self._travel_seconds(state.vehicles.node[free, None], origins, state.time_s)
            is_late = self._too_late(state, free, origins, state.time_s + seconds)
            vehicle, request = self._match(np.where(is_late, _NEVER_S, seconds))
            in_time = ~is_late[vehicle, request]
            self._target[free[vehicle[in_time]]] = origins[request[in_time]]

    def _too_late(self, state: State, free: Array, origins: Array, arrival_s: Array) -> Array:
        is_late, vehicles = np.zeros(arrival_s.shape, bool), state.vehicles
        if len(hired := np.flatnonzero(vehicles.home[free] >= 0)):
            home, until_s = vehicles.home[free[hired], None], vehicles.until_s[free[hired], None]
            back_s = self._travel_seconds(origins, home, arrival_s[hired])
            is_late[hired] = arrival_s[hired] + back_s > until_s
        return is_late
