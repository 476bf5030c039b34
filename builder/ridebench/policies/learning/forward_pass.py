"""The forward pass of approximate dynamic programming, which trains every table policy."""

import numpy as np

from ridebench import Briefing, Decision, Kind, Options, Policy, State
from ridebench.common.columns import Array
from ridebench.instance.travel import DAY_S
from ridebench.policies.learning.duals import mix_in_losses
from ridebench.policies.learning.table_kernels import States
from ridebench.policies.vfa import Vfa

# Multi-trips would spoil the duals, so training leaves them out.
_SURROGATE = (Kind.SERVE, Kind.POOL, Kind.RELOCATE, Kind.RECHARGE)


class ForwardPass(Policy):
    """Plays an episode on the surrogate problem, and teaches the policy's table its duals."""

    def __init__(self, policy: Vfa, episode: int) -> None:
        """For the `episode`-th from 0."""
        self._policy, self.table, self.options = policy, policy.table, policy.options
        self.episode = episode

    def reset(self, briefing: Briefing) -> None:
        self._seen: list[tuple[Array, ...]] = []
        self._times: list[int] = []
        self._day = self.episode * -(-briefing.horizon_s // DAY_S)
        self._midnight_s = 0

    def decide(self, state: State) -> Decision:
        if self.table.repeats and state.time_s >= self._midnight_s + DAY_S:
            self.learn()
            self._midnight_s += DAY_S
        options, fleet = state.options(_SURROGATE), slice(len(state.vehicles))
        scores = self._policy.scores(state, options)
        decision, duals = self._solve(options, scores.total)
        duals += scores.penalties[decision.rows]
        # The first rows carry on, so they show the vehicles as they are.
        place = self._policy.places.of(state, options, scores.crowds, state.time_s)[fleet].copy()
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
