"""The value function approximation policy of Pilot and Siddig (2025), sections 4.2 and 4.3."""

from typing import Annotated, Any, Final

import numpy as np
from pydantic import Field

from ridebench import Briefing, Decision, Kind, Options, Policy, State
from ridebench.common.columns import Array
from ridebench.common.documents import Document
from ridebench.policies.learning.value_table import ValueTable

_Share = Annotated[float, Field(ge=0, le=1)]
# Multi-trips would spoil the duals, so training leaves them out.
_SURROGATE = (Kind.SERVE, Kind.POOL, Kind.RELOCATE, Kind.RECHARGE)
# Breaks ties toward the earliest pickup.
_DOLLARS_PER_S = 1e-6


class VfaOptions(Document):
    """How `vfa` learns."""

    harmonic: Annotated[float, Field(gt=0)] = 5
    """Day n has the step size largest_step * harmonic / (harmonic + n)."""
    largest_step: _Share = 0.3
    trace: _Share = 0.9
    """The share of a surprise that is passed back to the vehicle's decision before."""
    bin_s: Annotated[int, Field(ge=60, le=86_400, strict=True)] = 300
    charge_levels: Annotated[int, Field(ge=1, le=20, strict=True)] = 9
    margin: Annotated[float, Field(ge=0)] = 0.5
    """Dollars by which a relocation must beat standing, so that vehicles do not chase noise."""
    by_occupancy: bool = False
    """Whether a vehicle with riders has values of its own."""
    demand_share: _Share = 0
    """What a request that stays open is worth, as a share of its fare."""
    explore: bool = False
    """Whether training redraws each relocation's target in proportion to its value."""


PAPER: Final[dict[str, Any]] = {
    "harmonic": 300,
    "largest_step": 1,
    "trace": 0,
    "margin": 0,
    "by_occupancy": True,
    "demand_share": 0.9,
    "explore": True,
}


class Vfa(Policy):
    """Maximises the reward plus the value of each vehicle's state after the decision."""

    name = "vfa"
    transferred_from: str | None = None
    """The task that it was trained on, if that is not the one that it runs on."""

    def __init__(self, options: VfaOptions, table: ValueTable) -> None:
        self.options = options
        self.table = table

    def decide(self, state: State) -> Decision:
        options = state.options()
        return options.best(self._scores(state, options)[0])

    def _scores(self, state: State, options: Options) -> tuple[Array, Array]:
        """Each option's score, and the part of it that is its vehicle's value."""
        next_s = state.time_s + state.rules.epoch_s
        place = options.node
        if self.options.by_occupancy:
            has_riders = (options.request >= 0) | (state.vehicles.parties[options.vehicle] > 0)
            place = 2 * place + (has_riders & (options.ready_s > next_s))
        values = self.table.values(place, np.maximum(options.ready_s, next_s), options.charge)
        scores = values + options.reward - _DOLLARS_PER_S * options.approach_s
        if self.options.margin:
            scores -= self.options.margin * (options.kind == Kind.RELOCATE)
        if self.options.demand_share:
            requests = state.requests
            worth = self.options.demand_share * requests.fare * (requests.close_s >= next_s)
            scores -= np.append(worth, 0)[options.requests].sum(axis=1)
        return scores, values


class VfaLearner(Vfa):
    """The forward pass: plays a day on the surrogate problem, and learns from its duals."""

    def reset(self, briefing: Briefing) -> None:
        self._seen: list[tuple[Array, ...]] = []

    def decide(self, state: State) -> Decision:
        options, vehicles = state.options(_SURROGATE), state.vehicles
        scores, values = self._scores(state, options)
        decision = options.best(scores)
        place = vehicles.node
        if self.options.by_occupancy:
            place = 2 * place + (vehicles.parties > 0)
        assert decision.vehicle_values is not None
        self._seen.append((place, vehicles.ready_s, vehicles.charge, decision.vehicle_values))
        return _explore(state, options, decision, values) if self.options.explore else decision

    def learn(self, day: int) -> None:
        """Update the table from the day just played, which is the `day`-th from 0."""
        step = self.options.largest_step * self.options.harmonic / (self.options.harmonic + day)
        place, ready_s, charge, duals = map(np.array, zip(*self._seen, strict=True))
        self.table.learn(place, ready_s, charge, duals, step, self.options.trace)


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
