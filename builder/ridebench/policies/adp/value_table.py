"""A table of values in several layers of aggregation, and how it learns.

Plain layers add up: coarse ones learn fast what all places share, which leaves the fine ones only
the differences. Weighted layers estimate the rest side by side (George, Powell and Kulkarni, 2008).
"""

from collections.abc import Mapping, Sequence
from typing import Final, NamedTuple

import numpy as np

from ridebench import compiled
from ridebench.policies.adp.config import CHARGE, LEAD, SHAPE, Layer
from ridebench.policies.adp.entries import (
    LEAST_ERROR,
    STATISTICS,
    harmonic_step,
    is_updated,
    move_entry,
    step_size,
    variance_of,
)
from ridebench.policies.common import DAY_S, Array, Record, kernel

_NO_BLOCK: Final = -1
_Corners = tuple[tuple[int, float], ...]


class States(NamedTuple):
    """Vehicles' states, as arrays of one shape."""

    place: Array
    ready_s: Array
    charge: Array
    now_s: Array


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
        self._starts = np.full(groups.shape, _NO_BLOCK, np.int64)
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
            and starts.min() >= _NO_BLOCK
            and ((starts == _NO_BLOCK) | (starts <= len(cells) - self._sizes[:, None])).all()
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
        _add_trace(left, counts, trace)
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
                _fit_layer(*table, seen, left[counts] + own, harmonic_step(layer, day))
            else:
                left[counts] = _fit_layer(*table, seen, left[counts], harmonic_step(layer, day))

    def _values(self, place: Array, ready_s: Array, charge: Array, now_s: int) -> Array:
        table = self._shapes, self._starts, self._cells, self._tracked, self._horizon_s
        return _values_of(*table, place, ready_s, charge, now_s)

    def _values_by_decision(self, states: States, layers: Array | slice) -> Array:
        table = self._shapes[layers], self._starts[layers], self._cells, self._tracked
        rows = zip(*states[:3], states.now_s[:, 0].tolist(), strict=True)
        return np.array([_values_of(*table, self._horizon_s, *row) for row in rows])

    def _days_gain(self) -> float:
        """A flat vehicle's value at the day's start. Taken off each night, it keeps all finite."""
        place = np.arange(self._groups.shape[1], dtype=np.int32)
        return float(self._values(place, 0 * place, 0.0 * place, 0).mean())

    def _make_room(self, index: int, places: Array) -> None:
        groups, starts, size = self._groups[index], self._starts[index], self._sizes[index]
        new = np.unique(groups[places[starts[places] == _NO_BLOCK]])
        if len(new):
            members = np.isin(groups, new)
            starts[members] = len(self._cells) + size * np.searchsorted(new, groups[members])
            self._cells = np.pad(self._cells, (0, size * len(new)))
            self._tracked = np.pad(self._tracked, [(0, size * len(new) * self._tracks), (0, 0)])


@compiled
def _values_of(
    shapes: Array,
    starts: Array,
    cells: Array,
    tracked: Array,
    horizon_s: int,
    place: Array,
    ready_s: Array,
    charge: Array,
    now_s: int,
) -> Array:
    """The sum of the plain layers, and the mean of the weighted ones by their inverse errors.

    An error is an estimate's variance plus its squared distance from the finest estimate.
    """
    values = np.zeros(len(place))
    rows = len(place) if len(tracked) else 0
    finest, total, weights = np.zeros(rows), np.zeros(rows), np.zeros(rows)
    for layer in range(len(shapes)):
        shape = shapes[layer]
        for row in range(len(place)):
            start, free_s = starts[layer, place[row]], max(ready_s[row], now_s)
            if start == _NO_BLOCK or free_s > horizon_s:
                continue
            corners = _corners(shape, start, free_s, charge[row], now_s)
            if not shape.weighted:
                for cell, share in corners:
                    values[row] += share * cells[cell]
                continue
            value = error = known = 0.0
            for cell, share in corners:
                if share and is_updated(tracked, cell):
                    value += share * cells[cell]
                    error += share * variance_of(tracked, cell)
                    known += share
            if known:
                finest[row] = finest[row] if weights[row] else value / known
                weight = 1 / (error / known + (value / known - finest[row]) ** 2 + LEAST_ERROR)
                total[row] += weight * value / known
                weights[row] += weight
    for row in range(rows):
        values[row] += total[row] / weights[row] if weights[row] else 0.0
    return values


@compiled
def _add_trace(surprises: Array, counts: Array, trace: float) -> None:
    """Add a share of each vehicle's later surprises to its earlier ones."""
    later = np.zeros(surprises.shape[1])
    for at in range(len(surprises) - 1, -1, -1):
        for vehicle in range(len(later)):
            later[vehicle] = surprises[at, vehicle] + trace * later[vehicle]
            surprises[at, vehicle] = later[vehicle] * counts[at, vehicle]


@compiled
def _fit_layer(
    shape: Record,
    starts: Array,
    cells: Array,
    tracked: Array,
    sums: Array,
    seen: States,
    signals: Array,
    harmonic: float,
) -> Array:
    """Move each entry by a step of its mean error. Return what those means leave unexplained.

    The signals are errors; but for a weighted layer, the values that it should have.
    """
    left = signals.copy()
    for row in range(len(left)):
        for cell, share in _corners_of(shape, starts, seen, row):
            sums[cell, 0] += share * (signals[row] - shape.weighted * cells[cell])
            sums[cell, 1] += share
    for row in range(len(left)):
        for cell, share in _corners_of(shape, starts, seen, row):
            left[row] -= share * _mean(shape, sums, cell)
    for row in range(len(left)):
        for cell, _ in _corners_of(shape, starts, seen, row):
            if sums[cell, 1]:
                error = _mean(shape, sums, cell)
                change = error * step_size(shape, tracked, cell, error, harmonic)
                move_entry(shape, cells, starts[seen.place[row]], cell, change)
                sums[cell, 1] = 0
    return left


@kernel
def _mean(shape: Record, sums: Array, cell: int) -> float:
    return sums[cell, 0] / (max(sums[cell, 1], 1.0) + shape.prior)


@kernel
def _corners_of(shape: Record, starts: Array, seen: States, row: int) -> _Corners:
    start = starts[seen.place[row]]
    return _corners(shape, start, seen.ready_s[row], seen.charge[row], seen.now_s[row])


@kernel
def _corners(shape: Record, start: int, ready_s: int, charge: float, now_s: int) -> _Corners:
    """The four entries around a state, and their shares. No drive looks free within a bin."""
    if shape.axis == LEAD:
        height = (ready_s - now_s) * shape.levels_per_s
    else:
        height = (charge if shape.axis == CHARGE else np.sqrt(charge)) * (shape.levels - 1)
    time, up = ready_s * shape.bins_per_s, min(shape.levels - 1, 1)
    early, low = int(time), min(int(height), shape.levels - 1 - up)
    late, high = time - early, min(height - low, 1.0)
    cell = start + early * shape.levels + low
    return (
        (cell, (1 - late) * (1 - high)),
        (cell + up, (1 - late) * high),
        (cell + shape.levels, late * (1 - high)),
        (cell + shape.levels + up, late * high),
    )
