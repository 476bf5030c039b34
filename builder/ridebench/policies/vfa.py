"""Policies that maximise the reward plus learned values of the vehicles' states.

They differ only in their options: `vfa` is after Pilot and Siddig (2025), sections 4.2 and 4.3,
`adp` after Dehghan et al. (2023), section 5, and `hierarchical-adp` after Beirigo et al. (2022).
"""

from typing import NamedTuple

import numpy as np

from ridebench import Decision, Kind, Options, Policy, State
from ridebench.common.columns import Array
from ridebench.engine.briefing import PublicTask
from ridebench.engine.compiling import entry_kernel
from ridebench.policies.learning.places import Places
from ridebench.policies.learning.value_table import ValueTable
from ridebench.policies.learning.vfa_options import VfaOptions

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
    charge: Array
    crowds: Array


class Vfa(Policy):
    """Maximises the reward plus the value of each vehicle's state after the decision."""

    transferred_from: str | None = None
    """The task that it was trained on, if that is not the one that it runs on."""

    def __init__(self, task: PublicTask, options: VfaOptions, name: str = "vfa") -> None:
        """With a table of zeros."""
        self.name = name
        self.options = options
        self.places = Places(task, options)
        self.table = ValueTable(options.layers, self.places.groups(task), task.horizon_s)

    def decide(self, state: State) -> Decision:
        options = state.options()
        return options.best(self.scores(state, options).total)

    def scores(self, state: State, options: Options) -> OptionScores:
        """What the decision maximises, and its parts."""
        own, next_s = self.options, state.time_s + (state.rules.epoch_s or _BETWEEN_EVENTS_S)
        vehicle, kind, ready_s = options.vehicle, options.kind, options.ready_s
        steering = self.places.regions, next_s + _SOON_S, own.margin, own.crowding
        crowds, penalties = _penalties(vehicle, kind, options.node, ready_s, *steering)
        place = self.places.of(state, options, crowds, next_s)
        charge = self.places.charge(state, options)
        values = self.table.values(place, ready_s, charge, next_s)
        if own.move_discount:
            penalties += own.move_discount * self._forgone(state, options, place, charge, next_s)
        total = _total(values, options.reward, options.approach_s, penalties)
        if own.demand_share:
            requests = state.requests
            worth = own.demand_share * requests.fare * (requests.close_s >= next_s)
            total -= np.append(worth, 0)[options.requests].sum(axis=1)
        return OptionScores(total, values, penalties, charge, crowds)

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


@entry_kernel
def _total(values: Array, reward: Array, approach_s: Array, penalties: Array) -> Array:
    return values + reward - _DOLLARS_PER_S * approach_s - penalties


@entry_kernel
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
