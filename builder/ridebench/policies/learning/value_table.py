"""A sparse, hierarchical table of a vehicle's value, from the whole fleet down to a node.

Plain layers add up: coarse ones learn fast what all places share, which leaves the fine ones only
the differences. Weighted layers estimate the rest side by side (George, Powell and Kulkarni, 2008).
"""

from collections.abc import Mapping, Sequence

import numpy as np

from ridebench.common.columns import Array
from ridebench.engine.world import NONE
from ridebench.instance.travel import DAY_S
from ridebench.policies.learning.layers import SHAPE, Layer
from ridebench.policies.learning.step_sizes import STATISTICS, harmonic_step
from ridebench.policies.learning.table_kernels import States, add_trace, fit_layer, values_of


class ValueTable:
    """A place gets a layer's block of [time, level] when first updated; until then it adds 0."""

    def __init__(self, layers: Sequence[Layer], groups: Array, horizon_s: int) -> None:
        """`groups[layer, place]` numbers the places that share a block."""
        self._layers = layers
        self._groups = groups
        self.repeats = horizon_s > DAY_S
        """Whether the table holds one day, which serves for each of an episode's."""
        self._horizon_s = horizon_s = min(horizon_s, DAY_S)
        self._shapes = np.array([layer.shape(horizon_s) for layer in layers], SHAPE)
        self._sizes = self._shapes["times"] * self._shapes["levels"]
        self._tracks = any(layer.weighted or layer.step != "harmonic" for layer in layers)
        self._starts = np.full(groups.shape, NONE, np.int64)
        self._cells = np.zeros(0, np.float32)
        self._tracked = np.zeros((0, STATISTICS), np.float32)

    @property
    def arrays(self) -> dict[str, Array]:
        """All that has been learned."""
        tracked = {"tracked": self._tracked} if self._tracks else {}
        return {"starts": self._starts, "cells": self._cells, **tracked}

    def restore(self, arrays: Mapping[str, Array]) -> bool:
        """Take stored `arrays`, if they are sound: compiled code does not check its indices."""
        starts, cells = (arrays.get(name, np.empty(0)) for name in ("starts", "cells"))
        tracked = arrays.get("tracked", self._tracked)
        is_sound = (
            (starts.shape, starts.dtype) == (self._starts.shape, self._starts.dtype)
            and (cells.ndim, cells.dtype, tracked.dtype)
            == (1, self._cells.dtype, self._cells.dtype)
            and tracked.shape == (len(cells) * self._tracks, STATISTICS)
            and starts.min() >= NONE
            and ((starts == NONE) | (starts <= len(cells) - self._sizes[:, None])).all()
            and np.isfinite(cells).all()
            and np.isfinite(tracked).all()
        )
        if is_sound:
            self._starts, self._tracked = map(np.ascontiguousarray, (starts, tracked))
            self._cells = cells
        return bool(is_sound)

    def values(self, place: Array, ready_s: Array, charge: Array, now_s: int) -> Array:
        """The value of each state at the decision at `now_s`. Past the horizon it is 0."""
        if not self.repeats:
            return self._values(place, ready_s, charge, now_s)
        midnight_s = np.int32((now_s - 1) // DAY_S * DAY_S)
        ready_s, now_s = ready_s - midnight_s, now_s - int(midnight_s)
        values = self._values(place, ready_s, charge, now_s)
        is_late = np.maximum(ready_s, now_s) >= DAY_S
        if is_late.any():
            tomorrow = place[is_late], ready_s[is_late] - np.int32(DAY_S), charge[is_late]
            values[is_late] = self._values(*tomorrow, 0) - self._days_gain()
        return values

    def learn(self, states: States, duals: Array, day: int, trace: float) -> None:
        """Move toward a day's duals, layer by layer. The arrays are indexed by [decision, vehicle].

        With a `trace` above 0, that share of each surprise also reaches the decision before.
        """
        counts = states.ready_s <= self._horizon_s
        seen = States(*(part[counts] for part in states))
        is_weighted = self._shapes["weighted"] > 0
        left = duals - self._values_by_decision(states, slice(None))
        add_trace(left, counts, trace)
        own = self._values_by_decision(states, is_weighted)[counts] if is_weighted.any() else 0
        for index in np.argsort(is_weighted, kind="stable"):
            layer = self._layers[index]
            if layer.centred:
                left -= (left.sum(axis=1) / np.maximum(counts.sum(axis=1), 1))[:, None] * counts
            self._make_room(index, seen.place)
            # Not in the kernel, as NumPy's zeros cost nothing until they are touched.
            sums = np.zeros((len(self._cells), 2), np.float32)
            table = self._shapes[index], self._starts[index], self._cells, self._tracked, sums
            if layer.weighted:
                fit_layer(*table, seen, left[counts] + own, harmonic_step(layer, day))
            else:
                left[counts] = fit_layer(*table, seen, left[counts], harmonic_step(layer, day))

    def _values(self, place: Array, ready_s: Array, charge: Array, now_s: int) -> Array:
        table = self._shapes, self._starts, self._cells, self._tracked, self._horizon_s
        return values_of(*table, place, ready_s, charge, now_s)

    def _values_by_decision(self, states: States, layers: Array | slice) -> Array:
        table = self._shapes[layers], self._starts[layers], self._cells, self._tracked
        rows = zip(*states[:3], states.now_s[:, 0].tolist(), strict=True)
        return np.array([values_of(*table, self._horizon_s, *row) for row in rows])

    def _days_gain(self) -> float:
        """A flat vehicle's value at the day's start. Taken off each night, it keeps all finite."""
        place = np.arange(self._groups.shape[1], dtype=np.int32)
        return float(self._values(place, 0 * place, 0.0 * place, 0).mean())

    def _make_room(self, index: int, places: Array) -> None:
        groups, starts, size = self._groups[index], self._starts[index], self._sizes[index]
        new = np.unique(groups[places[starts[places] == NONE]])
        if len(new):
            members = np.isin(groups, new)
            starts[members] = len(self._cells) + size * np.searchsorted(new, groups[members])
            self._cells = np.pad(self._cells, (0, size * len(new)))
            self._tracked = np.pad(self._tracked, [(0, size * len(new) * self._tracks), (0, 0)])
