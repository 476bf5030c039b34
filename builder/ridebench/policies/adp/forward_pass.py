"""A forward pass, which plays an episode and teaches a table of values its duals."""

import numpy as np

from ridebench import Briefing, Decision, Kind, Options, Policy, State, compiled
from ridebench.policies.adp.policy import Vfa
from ridebench.policies.adp.value_table import States
from ridebench.policies.common import DAY_S, Array, kernel

# Multi-trips would spoil the duals, so training leaves them out.
_SURROGATE = (Kind.SERVE, Kind.POOL, Kind.RELOCATE, Kind.RECHARGE)
_TOLERANCE = 1e-9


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
        # The first rows are the no-ops, so they show the vehicles as they are.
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


@compiled
def mix_in_losses(
    duals: Array,
    share: float,
    vehicle: Array,
    resource: Array,
    scores: Array,
    rows: Array,
    resources: int,
) -> None:
    """Move `duals` by a `share` of the way to the greatest ones."""
    losses = _losses_without(vehicle, resource, scores, rows, resources)
    for index in range(len(duals)):
        duals[index] += share * (losses[index] - duals[index])


@kernel
def _losses_without(
    vehicle: Array, resource: Array, scores: Array, rows: Array, resources: int
) -> Array:
    """What the best decision `rows` would lose without each vehicle: the greatest optimal duals.

    Prices start at zero and rise only until no vehicle envies another's resource.
    """
    prices, losses = np.zeros(resources), scores[rows]
    for _ in range(resources):
        has_risen = False
        for row in range(len(scores)):
            bid = scores[row] - losses[vehicle[row]]
            if resource[row] >= 0 and bid > prices[resource[row]] + _TOLERANCE:
                prices[resource[row]], has_risen = bid, True
        if not has_risen:
            break
        for row in rows:
            if resource[row] >= 0:
                losses[vehicle[row]] = scores[row] - prices[resource[row]]
    return losses
