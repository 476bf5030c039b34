"""The value function approximation policy of Pilot and Siddig (2025), sections 4.2 and 4.3."""

from typing import NamedTuple

import numpy as np

from ridebench import Briefing, Decision, Kind, Options, Policy, State
from ridebench.common.columns import Array
from ridebench.engine.compiling import entry_kernel
from ridebench.engine.world import OPTION
from ridebench.instance.travel import DAY_S
from ridebench.policies.learning.duals import mix_in_losses
from ridebench.policies.learning.value_table import States, ValueTable
from ridebench.policies.learning.vfa_options import VfaOptions

# Multi-trips would spoil the duals, so training leaves them out.
_SURROGATE = (Kind.SERVE, Kind.POOL, Kind.RELOCATE, Kind.RECHARGE)
_RELOCATE = Kind.RELOCATE
# Breaks ties toward the earliest pickup.
_DOLLARS_PER_S = 1e-6
# A vehicle crowds its node if it is free there this soon after the next decision.
_SOON_S = 300
# Where decisions follow events, the next one is taken to be this far off.
_BETWEEN_EVENTS_S = 60


class _Scores(NamedTuple):
    total: Array
    values: Array
    """Of the vehicle after the option."""
    penalties: Array
    """What steers the choice, but is no real cost."""
    charge: Array


class Vfa(Policy):
    """Maximises the reward plus the value of each vehicle's state after the decision."""

    name = "vfa"
    transferred_from: str | None = None
    """The task that it was trained on, if that is not the one that it runs on."""

    def __init__(self, options: VfaOptions, table: ValueTable) -> None:
        self.options = options
        self.table = table
        # Loads the kernels now, so that no episode's time includes that.
        self._own_scores(Options(None, np.zeros(1, OPTION), np.zeros(0), 1, 1, False), None, 1, 0)

    def decide(self, state: State) -> Decision:
        options = state.options()
        return options.best(self._scores(state, options).total)

    def _scores(self, state: State, options: Options) -> _Scores:
        own, next_s = self.options, state.time_s + (state.rules.epoch_s or _BETWEEN_EVENTS_S)
        place = None
        if own.by_occupancy:
            has_riders = (options.request >= 0) | (state.vehicles.parties[options.vehicle] > 0)
            place = 2 * options.node + (has_riders & (options.ready_s > next_s))
        scores = self._own_scores(options, place, state.rules.vehicles, next_s)
        if own.demand_share:
            requests = state.requests
            worth = own.demand_share * requests.fare * (requests.close_s >= next_s)
            scores.total[:] -= np.append(worth, 0)[options.requests].sum(axis=1)
        return scores

    def _own_scores(
        self, options: Options, place: Array | None, vehicles: int, next_s: int
    ) -> _Scores:
        """The scores, but for what requests are worth if they stay open."""
        node, ready_s, charge = options.node, options.ready_s, options.charge
        values = self.table.values(node if place is None else place, ready_s, charge, next_s)
        steering = self.options.margin, vehicles, next_s + _SOON_S, self.options.crowding
        penalties = _penalties(options.vehicle, options.kind, node, ready_s, *steering)
        total = _total(values, options.reward, options.approach_s, penalties)
        return _Scores(total, values, penalties, charge)


class VfaLearner(Vfa):
    """The forward pass: plays a day on the surrogate problem, and learns from its duals."""

    episode = 0
    """How many it has played."""

    def reset(self, briefing: Briefing) -> None:
        self._seen: list[tuple[Array, ...]] = []
        self._times: list[int] = []
        self._day = self.episode * -(-briefing.horizon_s // DAY_S)
        self._midnight_s = 0

    def decide(self, state: State) -> Decision:
        if self.table.repeats and state.time_s >= self._midnight_s + DAY_S:
            self.learn()
            self._midnight_s += DAY_S
        options, fleet = state.options(_SURROGATE), slice(state.rules.vehicles)
        scores = self._scores(state, options)
        decision, duals = self._solve(options, scores.total)
        duals += scores.penalties[decision.rows]
        # The first rows carry on, so they show the vehicles as they are.
        place = options.node[fleet].copy()
        if self.options.by_occupancy:
            place = 2 * place + (state.vehicles.parties > 0)
        self._seen.append(
            (place, options.ready_s[fleet].copy(), scores.charge[fleet].copy(), duals)
        )
        self._times.append(state.time_s)
        if self.options.explore:
            return _explore(state, options, decision, scores.values)
        return decision

    def learn(self) -> None:
        """Update the table from the day just played."""
        place, ready_s, charge, duals = map(np.array, zip(*self._seen, strict=True))
        now_s = np.broadcast_to(np.array(self._times)[:, None] - self._midnight_s, place.shape)
        states = States(place, ready_s - self._midnight_s, charge, now_s)
        self.table.learn(states, duals, self._day, self.options.trace)
        self._seen, self._times, self._day = [], [], self._day + 1

    def _solve(self, options: Options, scores: Array) -> tuple[Decision, Array]:
        """The best decision, and each vehicle's dual."""
        decision, share = options.best(scores), self.options.loss_share
        gains, prices = decision.vehicle_values, decision.prices
        assert gains is not None
        assert prices is not None
        if share:
            columns = options.vehicle, options.resource, scores
            mix_in_losses(gains, share, *columns, decision.rows, len(prices))
        return decision, gains


@entry_kernel
def _total(values: Array, reward: Array, approach_s: Array, penalties: Array) -> Array:
    return values + reward - _DOLLARS_PER_S * approach_s - penalties


@entry_kernel
def _penalties(
    vehicle: Array,
    kind: Array,
    node: Array,
    ready_s: Array,
    margin: float,
    vehicles: int,
    soon_s: int,
    crowding: float,
) -> Array:
    """Values add up over vehicles, so without a penalty all would head for the best node."""
    crowd = np.zeros(node.max() + 1, np.int32)
    for own in range(vehicles):
        crowd[node[own]] += ready_s[own] < soon_s
    penalties = np.empty(len(node))
    for row in range(len(node)):
        own = vehicle[row]
        others = crowd[node[row]] - (ready_s[own] < soon_s and node[own] == node[row])
        penalties[row] = margin * (kind[row] == _RELOCATE)
        if others:
            penalties[row] += crowding * np.log(1.0 + others)
    return penalties


def _explore(state: State, options: Options, decision: Decision, values: Array) -> Decision:
    rows = decision.rows
    is_moving = options.kind[rows] == Kind.RELOCATE
    if not is_moving.any():
        return decision
    moves = np.flatnonzero((options.kind == Kind.RELOCATE) & is_moving[options.vehicle])
    # A race of exponential clocks is won in proportion to their rates.
    clocks = state.rng.standard_exponential(len(moves)) / (values[moves] + 1e-9)
    slowest_first = moves[np.argsort(-clocks, kind="stable")]
    rows[options.vehicle[slowest_first]] = slowest_first
    return options.take(rows)
