"""A forward pass, which plays an episode and teaches a table of values its duals."""

from contextlib import suppress

import numpy as np

from ridebench import Briefing, Decision, Kind, Options, Policy, PolicyError, State, compiled
from ridebench.policies.adp.config import VfaOptions
from ridebench.policies.adp.lookup_table import LookupTable
from ridebench.policies.adp.policy import OptionScores, Vfa, next_decision_s
from ridebench.policies.adp.value_table import States, ValueTable
from ridebench.policies.common import DAY_S, Array, kernel

# Multi-trips would spoil the duals, so training leaves them out.
_SURROGATE = (Kind.SERVE, Kind.POOL, Kind.RELOCATE, Kind.RECHARGE)
_RELOCATE = Kind.RELOCATE
_TOLERANCE = 1e-9
# The states that a decision leaves the vehicles in, as a lookup table takes them.
_Left = tuple[Array, Array, Array, int]


class ForwardPass(Policy):
    """Plays an episode on the surrogate problem, and teaches the policy's table its duals."""

    def __init__(self, policy: Vfa, episode: int) -> None:
        """For the `episode`-th from 0."""
        self._policy, self._episode = policy, episode

    def reset(self, briefing: Briefing) -> None:
        policy, table = self._policy, self._policy.table
        self._teacher = (
            _EachDecision(table, briefing, self._episode, policy.options)
            if isinstance(table, LookupTable)
            else _EachDay(table, briefing, self._episode, policy)
        )

    def decide(self, state: State) -> Decision:
        self._teacher.prepare(state)
        options = self._policy.listed(state, _SURROGATE)
        scores = self._policy.scores(state, options)
        decision, duals = self._solve(options, scores.total)
        rows = decision.rows
        # A lookup table takes the duals as they are, as the papers do.
        if not self._policy.options.lookup:
            duals += scores.penalties[rows]
        if self._policy.options.explore:
            draws = state.rng.random(len(rows))
            if _redraw_targets(rows, options.vehicle, options.kind, scores.values, draws):
                # The draws may send more vehicles to a node than the rules allow.
                with suppress(PolicyError):
                    decision = options.take(rows)
        self._teacher.note(state, options, scores, decision.rows, duals)
        return decision

    def learn(self) -> None:
        """Finish learning from the episode just played."""
        self._teacher.finish()

    def _solve(self, options: Options, scores: Array) -> tuple[Decision, Array]:
        """The best decision, and each vehicle's dual."""
        decision, share = options.best(scores), self._policy.options.loss_share
        gains, prices = decision.vehicle_values, decision.prices
        assert gains is not None
        assert prices is not None
        if share:
            columns = options.vehicle, options.resource, scores
            mix_in_losses(gains, share, *columns, decision.rows, len(prices))
        return decision, gains


class _EachDay:
    """Collects a day's duals, and then updates a table of layers."""

    def __init__(self, table: ValueTable, briefing: Briefing, episode: int, policy: Vfa) -> None:
        self._table, self._places, self._trace = table, policy.places, policy.options.trace
        self._seen: list[tuple[Array, ...]] = []
        self._times: list[int] = []
        self._day = episode * -(-briefing.horizon_s // DAY_S)
        self._midnight_s = 0

    def prepare(self, state: State) -> None:
        if self._table.repeats and state.time_s >= self._midnight_s + DAY_S:
            self.finish()
            self._midnight_s += DAY_S

    def note(
        self, state: State, options: Options, scores: OptionScores, _: Array, duals: Array
    ) -> None:
        # The first rows are the no-ops, so they show the vehicles as they are.
        fleet = slice(len(duals))
        place = self._places.of(state, options, scores.crowds, state.time_s)[fleet].copy()
        self._seen.append(
            (place, options.ready_s[fleet].copy(), scores.charge[fleet].copy(), duals)
        )
        self._times.append(state.time_s)

    def finish(self) -> None:
        place, ready_s, charge, duals = map(np.array, zip(*self._seen, strict=True))
        now_s = np.broadcast_to(np.array(self._times)[:, None] - self._midnight_s, place.shape)
        states = States(place, ready_s - self._midnight_s, charge, now_s)
        self._table.learn(states, duals, self._day, self._trace)
        self._seen, self._times, self._day = [], [], self._day + 1


class _EachDecision:
    """Gives each vehicle's dual to the state that the decision before left it in.

    It does so at once, unless a trace has to wait for the later decisions.
    """

    def __init__(
        self, table: LookupTable, briefing: Briefing, episode: int, options: VfaOptions
    ) -> None:
        self._table, self._episode, rules = table, episode, briefing.rules
        self._trace, self._has_hires = options.trace * options.discount, rules.hires is not None
        # The dual of a vehicle that can take no job, and keeps its state, only repeats its value.
        self._learns_from_busy = (
            rules.queue_depth != 0 or rules.max_groups > 1 or options.changes_under_way
        )
        self._before: _Left | None = None
        self._off_duty = np.zeros(0, int)
        self._waiting: list[tuple[_Left, Array]] = []

    def prepare(self, state: State) -> None:
        pass

    def note(
        self, state: State, options: Options, scores: OptionScores, rows: Array, duals: Array
    ) -> None:
        if not self._learns_from_busy:
            duals[options.ready_s[: len(rows)] > state.time_s] = np.nan
        next_s = next_decision_s(state)
        if self._has_hires:
            duals[self._off_duty] = np.nan
            self._off_duty = np.flatnonzero(state.vehicles.until_s < next_s)
        if self._before and self._trace:
            self._waiting.append((self._before, duals))
        elif self._before:
            self._table.learn(*self._before, duals, self._episode)
        self._before = scores.place[rows], options.ready_s[rows], scores.charge[rows], next_s

    def finish(self) -> None:
        later: Array | float = 0.0
        surprises = [duals - self._table.values(*left) for left, duals in self._waiting]
        for (left, duals), surprise in zip(self._waiting[::-1], surprises[::-1], strict=True):
            self._table.learn(*left, duals + self._trace * later, self._episode)
            later = np.nan_to_num(surprise) + self._trace * later


@compiled
def _redraw_targets(rows: Array, vehicle: Array, kind: Array, values: Array, draws: Array) -> bool:
    """Give each relocating vehicle a target by chance, in proportion to the targets' values."""
    left = np.zeros(len(rows))
    for row in range(len(kind)):
        if kind[row] == _RELOCATE and kind[rows[vehicle[row]]] == _RELOCATE:
            left[vehicle[row]] += draws[vehicle[row]] * (max(values[row], 0) + _TOLERANCE)
    is_any_moving = left.max() > 0
    for row in range(len(kind)):
        if kind[row] == _RELOCATE and left[vehicle[row]] > 0:
            rows[vehicle[row]] = row
            left[vehicle[row]] -= max(values[row], 0) + _TOLERANCE
    return bool(is_any_moving)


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
