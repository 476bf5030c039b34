"""The places that a table of values tells apart: a node, and what else is known of a vehicle."""

import math
from typing import Final

import numpy as np

from ridebench import Briefing, Options, State, compiled
from ridebench.policies.adp.config import Layer, VfaOptions
from ridebench.policies.common import Array

_LEVELS: Final = {"hired": 2, "occupied": 2, "parties": 4, "crowd": 4, "demand": 3}
# A hired vehicle's time left, up to this, stands in for its charge.
_LONGEST_CONTRACT_S = 4 * 3600
# A batch is small or large if it is so many standard deviations from the mean one.
_UNUSUAL = 0.5


class Places:
    """A place is the node and then each attribute, as the digits of one number."""

    def __init__(self, briefing: Briefing, options: VfaOptions) -> None:
        self._layers, self._has_hires = options.layers, briefing.rules.hires is not None
        self._arrivals, self._scale = briefing.tables["arrivals"], briefing.scale
        asked: set[str] = {name for layer in options.layers for name in layer.by}
        asked |= {"hired"} if briefing.rules.hires else set()
        self._attributes = [name for name in _LEVELS if name in asked]
        self.regions = regions_of(briefing, options.crowd_cover_s or "node").astype(np.int32)
        """Within which vehicles crowd each other."""
        self._mean_crowd = briefing.rules.vehicles / (self.regions.max() + 1)

    def groups(self, briefing: Briefing) -> Array:
        """For each layer, which places share their values."""
        sizes = [len(self.regions), *(_LEVELS[name] for name in self._attributes)]
        node, *digits = np.indices(sizes).reshape(len(sizes), -1)
        return np.array(
            [
                self._group(layer, regions_of(briefing, layer.place)[node], digits)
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
    ) -> Array:
        if name == "hired":
            return options.vehicle >= state.rules.vehicles
        if name == "crowd":
            return np.searchsorted([0.5, 1, 2], crowds / self._mean_crowd)
        if name == "demand":
            return np.full(len(options), self._demand(state))
        jobs = options.vehicle, options.request, options.ready_s
        return _parties(state.vehicles.parties, *jobs, next_s, _LEVELS[name] - 1)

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


def regions_of(briefing: Briefing, place: str | int) -> Array:
    nodes = briefing.tables["nodes"]
    if isinstance(place, int):
        return briefing.cover(place).region
    return 0 * nodes["node"] if place == "fleet" else nodes[place]


@compiled
def _parties(
    parties: Array, vehicle: Array, request: Array, ready_s: Array, next_s: int, most: int
) -> Array:
    """Those of each option's plan, up to `most`, unless it ends by the next decision."""
    counts = np.empty(len(vehicle), np.int64)
    for row in range(len(counts)):
        planned = parties[vehicle[row]] + (request[row] >= 0)
        counts[row] = min(planned, most) if ready_s[row] > next_s else 0
    return counts
