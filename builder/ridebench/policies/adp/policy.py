"""The policy that decides by a table of values, and the places that the table tells apart.

Three policies are this one with other options. `vfa` is after Pilot and Siddig (2025), sections 4.2
and 4.3, `adp` after Dehghan et al. (2023), section 5, and `hierarchical-adp` after Beirigo et al.
(2022).
"""

import math
from typing import Final, NamedTuple

import numpy as np

from ridebench import Briefing, Decision, Kind, Options, Policy, State, compiled
from ridebench.policies.adp.config import Layer, VfaOptions
from ridebench.policies.adp.value_table import ValueTable
from ridebench.policies.common import Array

_RELOCATE = Kind.RELOCATE
# Breaks ties toward the earliest pickup.
_DOLLARS_PER_S = 1e-6
# A vehicle crowds its node if it is free there this soon after the next decision.
_SOON_S = 300
# Where decisions follow events, the next one is taken to be this far off.
_BETWEEN_EVENTS_S = 60
_LEVELS: Final = {"hired": 2, "occupied": 2, "parties": 4, "crowd": 4, "demand": 3}
# A hired vehicle's time left, up to this, stands in for its charge.
_LONGEST_CONTRACT_S = 4 * 3600
# A batch is small or large if it is so many standard deviations from the mean one.
_UNUSUAL = 0.5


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

    def __init__(self, briefing: Briefing, options: VfaOptions, name: str = "vfa") -> None:
        """With a table of zeros."""
        self.name = name
        self.options = options
        self.places = Places(briefing, options)
        self.table = ValueTable(options.layers, self.places.groups(briefing), briefing.horizon_s)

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


class Places:
    """A place is the node and then each attribute, as the digits of one number."""

    def __init__(self, briefing: Briefing, options: VfaOptions) -> None:
        self._layers, self._has_hires = options.layers, briefing.rules.hires is not None
        self._arrivals, self._scale = briefing.tables["arrivals"], briefing.scale
        asked: set[str] = {name for layer in options.layers for name in layer.by}
        asked |= {"hired"} if briefing.rules.hires else set()
        self._attributes = [name for name in _LEVELS if name in asked]
        self.regions = _regions(briefing, options.crowd_cover_s or "node").astype(np.int32)
        """Within which vehicles crowd each other."""
        self._mean_crowd = briefing.rules.vehicles / (self.regions.max() + 1)

    def groups(self, briefing: Briefing) -> Array:
        """For each layer, which places share their values."""
        sizes = [len(self.regions), *(_LEVELS[name] for name in self._attributes)]
        node, *digits = np.indices(sizes).reshape(len(sizes), -1)
        return np.array(
            [
                self._group(layer, _regions(briefing, layer.place)[node], digits)
                for layer in self._layers
            ]
        )

    def of(self, state: State, options: Options, crowds: Array, next_s: int) -> Array:
        """Each option's place at the next decision. `crowds` are the others near its node."""
        place = options.node
        for name in self._attributes:
            digit = self._digit(name, state, options, crowds, next_s)
            place = (_LEVELS[name] * place + digit).astype(np.int32)
        return place

    def charge(self, state: State, options: Options) -> Array:
        """Each option's charge, or a hired vehicle's share of a long contract."""
        if not self._has_hires:
            return options.charge
        left_s = state.vehicles.until_s[options.vehicle] - options.ready_s
        return np.clip(left_s / _LONGEST_CONTRACT_S, 0, options.charge)

    def _digit(
        self, name: str, state: State, options: Options, crowds: Array, next_s: int
    ) -> Array | int:
        if name == "hired":
            return options.vehicle >= state.rules.vehicles
        if name == "crowd":
            return np.searchsorted([0.5, 1, 2], crowds / self._mean_crowd)
        if name == "demand":
            return self._demand(state)
        parties = state.vehicles.parties[options.vehicle] + (options.request >= 0)
        return np.minimum(parties * (options.ready_s > next_s), _LEVELS[name] - 1)

    def _demand(self, state: State) -> int:
        """Whether the requests due since the last decision are few, as usual, or many."""
        arrivals, epoch_s = self._arrivals, state.rules.epoch_s
        is_now = (arrivals["start_s"] < state.time_s) & (state.time_s <= arrivals["end_s"])
        rates = arrivals["requests"][is_now] / (arrivals["end_s"] - arrivals["start_s"])[is_now]
        mean = rates.sum() * self._scale * epoch_s
        ago_s = state.time_s - state.requests.time_s
        surplus = np.count_nonzero((ago_s >= 0) & (ago_s < epoch_s)) - mean
        return 1 + int(np.sign(surplus)) * (abs(surplus) > _UNUSUAL * math.sqrt(mean))

    def _group(self, layer: Layer, group: Array, digits: list[Array]) -> Array:
        for name, digit in zip(self._attributes, digits, strict=True):
            if name in ("hired", *layer.by):
                group = _LEVELS[name] * group + digit
        return group


def _regions(briefing: Briefing, place: str | int) -> Array:
    nodes = briefing.tables["nodes"]
    if isinstance(place, int):
        return briefing.cover(place).region
    return 0 * nodes["node"] if place == "fleet" else nodes[place]


@compiled
def _total(values: Array, reward: Array, approach_s: Array, penalties: Array) -> Array:
    return values + reward - _DOLLARS_PER_S * approach_s - penalties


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
