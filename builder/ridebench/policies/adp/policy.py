"""The policy that decides by a table of values.

Three policies are this one with other options. `vfa` is after Pilot and Siddig (2025), sections 4.2
and 4.3, `adp` after Dehghan et al. (2023), section 5, and `hierarchical-adp` after Beirigo et al.
(2022).
"""

from typing import NamedTuple

import numpy as np

from ridebench import Briefing, Decision, Kind, Options, Policy, State, compiled
from ridebench.policies.adp.config import VfaOptions
from ridebench.policies.adp.keys import Keys
from ridebench.policies.adp.lookup_table import LookupTable
from ridebench.policies.adp.places import Places
from ridebench.policies.adp.value_table import ValueTable
from ridebench.policies.common import Array

_RELOCATE = Kind.RELOCATE
# Breaks ties toward the earliest pickup.
_DOLLARS_PER_S = 1e-6
# A vehicle crowds its node if it is free there this soon after the next decision.
_SOON_S = 300
# Where decisions follow events, the next one is taken to be this far off.
_BETWEEN_EVENTS_S = 60


class OptionScores(NamedTuple):
    """Of each option."""

    total: Array
    values: Array
    """Of the vehicle after the option."""
    penalties: Array
    """What steers the choice, but is no real cost."""
    place: Array
    charge: Array
    crowds: Array


class Vfa(Policy):
    """Maximises the reward plus the value of each vehicle's state after the decision."""

    transferred_from: str | None = None
    """The task that it was trained on, if that is not the one that it runs on."""

    def __init__(self, briefing: Briefing, options: VfaOptions, name: str = "vfa") -> None:
        """With a table of zeros."""
        self.name = name
        self.options = options
        self.places = (Keys if options.lookup else Places)(briefing, options)
        self.table = (
            LookupTable(options.layers, briefing.horizon_s)
            if options.lookup
            else ValueTable(options.layers, self.places.groups(briefing), briefing.horizon_s)
        )
        self._needs_stops = options.needs_stops

    def decide(self, state: State) -> Decision:
        options = self.listed(state)
        return options.best(self.scores(state, options).total)

    def listed(self, state: State, kinds: tuple[int, ...] | None = None) -> Options:
        """The options, with all that their values depend on."""
        return state.options(kinds, stops=self._needs_stops)

    def scores(self, state: State, options: Options) -> OptionScores:
        """What the decision maximises, and its parts."""
        own, next_s = self.options, next_decision_s(state)
        vehicle, kind, ready_s = options.vehicle, options.kind, options.ready_s
        steering = self.places.regions, next_s + _SOON_S, own.margin, own.crowding
        crowds, penalties = _penalties(vehicle, kind, options.node, ready_s, *steering)
        place = self.places.of(state, options, crowds, next_s)
        charge = self.places.charge(state, options)
        values = self.table.values(place, ready_s, charge, next_s)
        if own.move_discount:
            penalties += own.move_discount * self._forgone(state, options, place, charge, next_s)
        total = _total(own.discount, values, options.reward, options.approach_s, penalties)
        if own.demand_share:
            waiting = state.requests
            _forgo(total, options.requests, waiting.fare, waiting.close_s, next_s, own.demand_share)
        return OptionScores(total, values, penalties, place, charge, crowds)

    def _forgone(
        self, state: State, options: Options, place: Array, charge: Array, next_s: int
    ) -> Array:
        """For a relocation, the values of standing at each decision that it misses."""
        step_s, forgone = next_s - state.time_s, np.zeros(len(options))
        long = np.flatnonzero((options.kind == Kind.RELOCATE) & (options.ready_s > next_s))
        if len(long):
            missed = (options.ready_s[long] - next_s - 1) // step_s + 1
            movers, mover = np.unique(options.vehicle[long], return_inverse=True)
            times_s = (next_s + step_s * np.arange(missed.max())).astype(np.int32)
            rows, at_s = np.repeat(movers, len(times_s)), np.tile(times_s, len(movers))
            standing = self.table.values(place[rows], at_s, charge[rows], next_s)
            forgone[long] = standing.reshape(len(movers), -1).cumsum(axis=1)[mover, missed - 1]
        return forgone


def next_decision_s(state: State) -> int:
    """When the next decision is, or is taken to be."""
    return state.time_s + (state.rules.epoch_s or _BETWEEN_EVENTS_S)


@compiled
def _total(
    discount: float, values: Array, reward: Array, approach_s: Array, penalties: Array
) -> Array:
    return discount * values + reward - _DOLLARS_PER_S * approach_s - penalties


@compiled
def _forgo(
    total: Array, requests: Array, fare: Array, close_s: Array, next_s: int, share: float
) -> None:
    """Take from each option's total what its requests would be worth if they stayed open."""
    for row in range(len(total)):
        worth = 0.0
        for slot in range(requests.shape[1]):
            request = requests[row, slot]
            if request < 0:
                break
            worth += share * fare[request] * (close_s[request] >= next_s)
        total[row] -= worth


@compiled
def _penalties(
    vehicle: Array,
    kind: Array,
    node: Array,
    ready_s: Array,
    regions: Array,
    soon_s: int,
    margin: float,
    crowding: float,
) -> tuple[Array, Array]:
    """The others in each option's region, and its penalty.

    Values add up over vehicles, so without a penalty all would head for the best node.
    """
    crowd = np.zeros(len(regions), np.int32)
    for own in range(len(vehicle)):
        if vehicle[own] != own:
            break
        crowd[regions[node[own]]] += ready_s[own] < soon_s
    crowds, penalties = np.empty(len(node), np.int32), np.empty(len(node))
    for row in range(len(node)):
        own, region = vehicle[row], regions[node[row]]
        crowds[row] = crowd[region] - (ready_s[own] < soon_s and regions[node[own]] == region)
        penalties[row] = margin * (kind[row] == _RELOCATE)
        if crowds[row]:
            penalties[row] += crowding * np.log(1.0 + crowds[row])
    return crowds, penalties
