"""A vehicle's place in a value table: its node, and the attributes that the layers ask for."""

import math
from typing import Final

import numpy as np

from ridebench import Options, State
from ridebench.common.columns import Array
from ridebench.engine.briefing import PublicTask
from ridebench.instance.centres import set_cover
from ridebench.policies.learning.layers import Layer
from ridebench.policies.learning.vfa_options import VfaOptions

_LEVELS: Final = {"hired": 2, "occupied": 2, "parties": 4, "crowd": 4, "demand": 3}
# A hired vehicle's time left, up to this, stands in for its charge.
_LONGEST_CONTRACT_S = 4 * 3600
# A batch is small or large if it is so many standard deviations from the mean one.
_UNUSUAL = 0.5


class Places:
    """A place is the node and then each attribute, as the digits of one number."""

    def __init__(self, task: PublicTask, options: VfaOptions) -> None:
        self._layers, self._has_hires = options.layers, task.rules.hires is not None
        self._arrivals, self._scale = task.tables["arrivals"], task.scale
        asked: set[str] = {name for layer in options.layers for name in layer.by}
        asked |= {"hired"} if task.rules.hires else set()
        self._attributes = [name for name in _LEVELS if name in asked]
        self.regions = _regions(task, options.crowd_cover_s or "node").astype(np.int32)
        """Within which vehicles crowd each other."""
        self._mean_crowd = task.rules.vehicles / (self.regions.max() + 1)

    def groups(self, task: PublicTask) -> Array:
        """For each layer, which places share their values."""
        sizes = [len(self.regions), *(_LEVELS[name] for name in self._attributes)]
        node, *digits = np.indices(sizes).reshape(len(sizes), -1)
        return np.array(
            [
                self._group(layer, _regions(task, layer.place)[node], digits)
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
        """Whether the requests made since the last decision are few, as usual, or many."""
        arrivals, epoch_s = self._arrivals, state.rules.epoch_s
        is_now = (arrivals["start_s"] < state.time_s) & (state.time_s <= arrivals["end_s"])
        rates = arrivals["requests"][is_now] / (arrivals["end_s"] - arrivals["start_s"])[is_now]
        mean = rates.sum() * self._scale * epoch_s
        surplus = np.count_nonzero(state.requests.time_s > state.time_s - epoch_s) - mean
        return 1 + int(np.sign(surplus)) * (abs(surplus) > _UNUSUAL * math.sqrt(mean))

    def _group(self, layer: Layer, group: Array, digits: list[Array]) -> Array:
        for name, digit in zip(self._attributes, digits, strict=True):
            if name in ("hired", *layer.by):
                group = _LEVELS[name] * group + digit
        return group


def _regions(task: PublicTask, place: str | int) -> Array:
    nodes = task.tables["nodes"]
    if isinstance(place, int):
        return set_cover(task.travel.paths, place).region
    return 0 * nodes["node"] if place == "fleet" else nodes[place]
