"""The keys of a lookup table: a hash of all that tells a vehicle's state from others."""

import numpy as np

from ridebench import Briefing, Options, State, compiled
from ridebench.policies.adp.config import VfaOptions
from ridebench.policies.adp.places import Places, regions_of
from ridebench.policies.adp.positions import Whereabouts
from ridebench.policies.common import HOUR_S, Array, kernel


class Keys(Places):
    """A place is a row of keys, with one for each layer."""

    def __init__(self, briefing: Briefing, options: VfaOptions) -> None:
        super().__init__(briefing, options)
        self._regions = [regions_of(briefing, layer.place) for layer in options.layers]
        self._by = [("hired",) * self._has_hires + layer.by for layer in options.layers]
        self._asked = {name for names in self._by for name in names}
        self._where = Whereabouts(briefing) if options.needs_stops else None

    def of(self, state: State, options: Options, crowds: Array, next_s: int) -> Array:
        """Each option's keys at the next decision."""
        digits = {
            name: self._attribute(name, state, options, crowds, next_s) for name in self._asked
        }
        keys = np.empty((len(self._by), len(options)), np.int64)
        for level, names in enumerate(self._by):
            own, regions = keys[level], self._regions[level]
            _start_with(own, regions, digits["stops"] if "stops" in names else options.node)
            for name in names:
                if name == "stops":
                    riders = self._digit("occupied", state, options, crowds, next_s)
                    bin_s = self._layers[level].bin_s
                    _mix_in_stops(own, options.stops, riders, regions, next_s, bin_s)
                else:
                    _mix_in(own, regions[digits[name]] if name == "origin" else digits[name])
        return keys.T

    def _attribute(
        self, name: str, state: State, options: Options, crowds: Array, next_s: int
    ) -> Array:
        if self._where and name == "stops":
            return self._where.positions(state, options, next_s)
        if self._where and name == "origin":
            return self._where.origins(state, options, next_s)
        if self._where and name == "nearby":
            return self._where.nearby(state, options)[options.vehicle]
        if name == "batch":
            return np.full(len(options), len(state.requests))
        if name == "home":
            return np.append(self._regions[-1], -1)[state.vehicles.home][options.vehicle]
        if name == "contract":
            left_s = state.vehicles.until_s[options.vehicle] - np.maximum(options.ready_s, next_s)
            return -(-left_s // HOUR_S) * (options.vehicle >= state.rules.vehicles)
        return self._digit(name, state, options, crowds, next_s)


@kernel
def mixed(key: int, digit: int) -> int:
    """A key that is extended by a digit, by the mixing of SplitMix64."""
    state = np.uint64(key) + np.uint64(digit) + np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ state >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ state >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return int(np.int64(state ^ state >> np.uint64(31)))


@compiled
def _start_with(keys: Array, regions: Array, nodes: Array) -> None:
    for row in range(len(keys)):
        keys[row] = mixed(0, regions[nodes[row]])


@compiled
def _mix_in(keys: Array, digits: Array) -> None:
    for row in range(len(keys)):
        keys[row] = mixed(keys[row], digits[row])


@compiled
def _mix_in_stops(
    keys: Array, stops: Array, has_riders: Array, regions: Array, next_s: int, bin_s: int
) -> None:
    """The time, and the riders' stops that are then still ahead, with their deadlines."""
    for row in range(len(keys)):
        keys[row] = mixed(keys[row], (next_s + bin_s - 1) // bin_s)
        for stop in stops[row]:
            if stop.node >= 0 and stop.time_s > next_s and has_riders[row]:
                keys[row] = mixed(mixed(keys[row], regions[stop.node]), stop.latest_s // bin_s)
