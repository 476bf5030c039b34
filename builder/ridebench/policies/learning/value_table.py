"""A sparse table of a vehicle's value: a sum of layers, from the whole fleet down to a node.

Coarse layers learn fast what all places share, which leaves the fine ones only the differences.
"""

from collections.abc import Mapping, Sequence
from typing import Annotated, Final, Literal, NamedTuple

import numpy as np
from pydantic import Field

from ridebench.common.columns import Array
from ridebench.common.documents import Document
from ridebench.engine.compiling import entry_kernel, kernel
from ridebench.engine.world import Record
from ridebench.instance.travel import DAY_S

_AXES: Final = ("charge", "low_charge", "lead")
_CHARGE, _LOW_CHARGE, _LEAD = range(3)
_UNSEEN: Final = -1
_SHAPE = np.dtype(
    [(name, np.int64) for name in ("times", "levels", "axis", "monotone")]
    + [(name, np.float64) for name in ("bins_per_s", "levels_per_s", "prior")]
)


class Layer(Document):
    """Values by place, time and one more axis, interpolated in the last two."""

    place: Literal["fleet", "sector", "node"]
    bin_s: Annotated[int, Field(ge=60, le=86_400, strict=True)]
    axis: Literal["charge", "low_charge", "lead"]
    """`low_charge` has finer levels toward empty. `lead` is the time until the vehicle is free."""
    levels: Annotated[int, Field(ge=2, le=20, strict=True)]
    longest_lead_s: Annotated[int, Field(ge=1, strict=True)] = 600
    monotone: bool = False
    """Whether a higher level is never worth less, and being ready later never more."""
    centred: bool = False
    """Whether it learns only how a vehicle differs from the others at the same decision."""
    prior: Annotated[float, Field(ge=0)] = 0
    """A day with so many observations of an entry moves it half a step."""
    largest_step: Annotated[float, Field(gt=0, le=1)] = 1
    harmonic: Annotated[float, Field(gt=0)] = 20
    """Day n has the step size largest_step * harmonic / (harmonic + n)."""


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
        self._shapes = np.array([_shape_of(layer, horizon_s) for layer in layers], _SHAPE)
        self._sizes = self._shapes["times"] * self._shapes["levels"]
        self._starts = np.full(groups.shape, _UNSEEN, np.int64)
        self._cells = np.zeros(0, np.float32)

    @property
    def arrays(self) -> dict[str, Array]:
        """All that has been learned."""
        return {"starts": self._starts, "cells": self._cells}

    def restore(self, arrays: Mapping[str, Array]) -> bool:
        """Take stored `arrays`, if they are sound: compiled code does not check its indices."""
        starts, cells = (arrays.get(name, np.empty(0)) for name in self.arrays)
        is_sound = (
            (starts.shape, starts.dtype) == (self._starts.shape, self._starts.dtype)
            and (cells.ndim, cells.dtype) == (1, self._cells.dtype)
            and starts.min() >= _UNSEEN
            and ((starts == _UNSEEN) | (starts <= len(cells) - self._sizes[:, None])).all()
            and np.isfinite(cells).all()
        )
        if is_sound:
            self._starts, self._cells = np.ascontiguousarray(starts), cells
        return bool(is_sound)

    def values(self, place: Array, ready_s: Array, charge: Array, now_s: int) -> Array:
        """The value of each state at the decision at `now_s`. Past the horizon it is 0."""
        table = self._shapes, self._starts, self._cells, self._horizon_s
        if not self.repeats:
            return _values(*table, place, ready_s, charge, now_s)
        midnight_s = np.int32((now_s - 1) // DAY_S * DAY_S)
        ready_s, now_s = ready_s - midnight_s, now_s - int(midnight_s)
        values = _values(*table, place, ready_s, charge, now_s)
        is_late = ready_s >= DAY_S if now_s < DAY_S else np.ones(len(place), bool)
        if is_late.any():
            tomorrow = place[is_late], ready_s[is_late] - np.int32(DAY_S), charge[is_late]
            values[is_late] = _values(*table, *tomorrow, 0) - self._days_gain()
        return values

    def _days_gain(self) -> float:
        """A flat vehicle's value at the day's start. Taking it off each night keeps values finite."""
        place = np.arange(self._groups.shape[1], dtype=np.int32)
        table = self._shapes, self._starts, self._cells, self._horizon_s
        return float(_values(*table, place, 0 * place, 0.0 * place, 0).mean())

    def learn(self, states: States, duals: Array, day: int, trace: float) -> None:
        """Move toward a day's duals, layer by layer. The arrays are indexed by [decision, vehicle].

        With a `trace` above 0, that share of each surprise also reaches the decision before.
        """
        counts = states.ready_s <= self._horizon_s
        seen = States(*(part[counts] for part in states))
        table = self._shapes, self._starts, self._cells, self._horizon_s
        left = _surprises(*table, states, duals, trace)
        for index, layer in enumerate(self._layers):
            if layer.centred:
                left -= (left.sum(axis=1) / np.maximum(counts.sum(axis=1), 1))[:, None] * counts
            self._make_room(index, seen.place)
            step = layer.largest_step * layer.harmonic / (layer.harmonic + day)
            shape, starts = self._shapes[index], self._starts[index]
            # Not in the kernel, as NumPy's zeros cost nothing until they are touched.
            sums = np.zeros((len(self._cells), 2), np.float32)
            left[counts] = _fit(shape, starts, self._cells, sums, seen, left[counts], step)

    def _make_room(self, index: int, places: Array) -> None:
        groups, starts, size = self._groups[index], self._starts[index], self._sizes[index]
        new = np.unique(groups[places[starts[places] == _UNSEEN]])
        if len(new):
            members = np.isin(groups, new)
            starts[members] = len(self._cells) + size * np.searchsorted(new, groups[members])
            self._cells = np.concatenate([self._cells, np.zeros(size * len(new), np.float32)])


def _shape_of(layer: Layer, horizon_s: int) -> tuple[float, ...]:
    counts = horizon_s // layer.bin_s + 2, layer.levels, _AXES.index(layer.axis), layer.monotone
    return *counts, 1 / layer.bin_s, (layer.levels - 1) / layer.longest_lead_s, layer.prior


@entry_kernel
def _values(
    shapes: Array,
    starts: Array,
    cells: Array,
    horizon_s: int,
    place: Array,
    ready_s: Array,
    charge: Array,
    now_s: int,
) -> Array:
    values = np.zeros(len(place))
    for layer in range(len(shapes)):
        for row in range(len(place)):
            start, free_s = starts[layer, place[row]], max(ready_s[row], now_s)
            if start != _UNSEEN and free_s <= horizon_s:
                for cell, weight in _corners(shapes[layer], start, free_s, charge[row], now_s):
                    values[row] += weight * cells[cell]
    return values


@entry_kernel
def _surprises(
    shapes: Array,
    starts: Array,
    cells: Array,
    horizon_s: int,
    states: States,
    duals: Array,
    trace: float,
) -> Array:
    """Each dual less its state's value, plus the trace of the same vehicle's later surprises."""
    surprises, later = np.zeros(duals.shape), np.zeros(duals.shape[1])
    for at in range(len(duals) - 1, -1, -1):
        place, ready_s, charge = states.place[at], states.ready_s[at], states.charge[at]
        expected = _values(
            shapes, starts, cells, horizon_s, place, ready_s, charge, states.now_s[at, 0]
        )
        for vehicle in range(len(later)):
            later[vehicle] = duals[at, vehicle] - expected[vehicle] + trace * later[vehicle]
            surprises[at, vehicle] = later[vehicle] * (ready_s[vehicle] <= horizon_s)
    return surprises


@entry_kernel
def _fit(
    shape: Record,
    starts: Array,
    cells: Array,
    sums: Array,
    seen: States,
    surprises: Array,
    step: float,
) -> Array:
    """Move each entry by a step of its mean surprise. Return what those means leave unexplained."""
    left = surprises.copy()
    for row in range(len(left)):
        for cell, weight in _corners_of(shape, starts, seen, row):
            sums[cell, 0] += weight * surprises[row]
            sums[cell, 1] += weight
    for row in range(len(left)):
        for cell, weight in _corners_of(shape, starts, seen, row):
            left[row] -= weight * _mean(shape, sums, cell)
    for row in range(len(left)):
        for cell, _ in _corners_of(shape, starts, seen, row):
            if sums[cell, 0]:
                _move(shape, cells, starts[seen.place[row]], cell, step * _mean(shape, sums, cell))
                sums[cell, 0] = 0
    return left


@kernel
def _mean(shape: Record, sums: Array, cell: int) -> float:
    return sums[cell, 0] / (max(sums[cell, 1], 1.0) + shape.prior)


_Corners = tuple[tuple[int, float], ...]


@kernel
def _corners_of(shape: Record, starts: Array, seen: States, row: int) -> _Corners:
    start = starts[seen.place[row]]
    return _corners(shape, start, seen.ready_s[row], seen.charge[row], seen.now_s[row])


@kernel
def _corners(shape: Record, start: int, ready_s: int, charge: float, now_s: int) -> _Corners:
    """The four entries around a state, and their weights. No drive looks free within a bin."""
    if shape.axis == _LEAD:
        height = (ready_s - now_s) * shape.levels_per_s
    else:
        height = (charge if shape.axis == _CHARGE else np.sqrt(charge)) * (shape.levels - 1)
    time = ready_s * shape.bins_per_s
    early, low = int(time), min(int(height), shape.levels - 2)
    late, high = time - early, min(height - low, 1.0)
    cell = start + early * shape.levels + low
    return (
        (cell, (1 - late) * (1 - high)),
        (cell + 1, (1 - late) * high),
        (cell + shape.levels, late * (1 - high)),
        (cell + shape.levels + 1, late * high),
    )


@kernel
def _move(shape: Record, cells: Array, start: int, cell: int, change: float) -> None:
    """Change one entry, and take along those that would fall out of order (Pilot, appendix B.3)."""
    if not shape.monotone:
        cells[cell] += change
        return
    value = np.float32(max(cells[cell] + change, 0.0))
    level, end = (cell - start) % shape.levels, start + shape.times * shape.levels
    if change > 0:
        for other in range(cell, cell - level + shape.levels):
            while other >= start and cells[other] < value:
                cells[other] = value
                other -= shape.levels
    else:
        for other in range(cell - level, cell + 1):
            while other < end and cells[other] > value:
                cells[other] = value
                other += shape.levels
