"""Kernels that read and update a value table."""

from typing import NamedTuple

import numpy as np

from ridebench.common.columns import Array
from ridebench.engine.compiling import entry_kernel, kernel
from ridebench.engine.world import NONE, Record
from ridebench.policies.learning.layers import CHARGE, LEAD
from ridebench.policies.learning.step_sizes import is_updated, step_size, variance

# Keeps an entry whose observations all agreed from taking all of the weight.
_LEAST_ERROR = 1e-6


class States(NamedTuple):
    """Vehicles' states, as arrays of one shape."""

    place: Array
    ready_s: Array
    charge: Array
    now_s: Array


@entry_kernel
def values_of(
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
            if start == NONE or free_s > horizon_s:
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
                    error += share * variance(tracked, cell)
                    known += share
            if known:
                finest[row] = finest[row] if weights[row] else value / known
                weight = 1 / (error / known + (value / known - finest[row]) ** 2 + _LEAST_ERROR)
                total[row] += weight * value / known
                weights[row] += weight
    for row in range(rows):
        values[row] += total[row] / weights[row] if weights[row] else 0.0
    return values


@entry_kernel
def add_trace(surprises: Array, counts: Array, trace: float) -> None:
    """Add a share of each vehicle's later surprises to its earlier ones."""
    later = np.zeros(surprises.shape[1])
    for at in range(len(surprises) - 1, -1, -1):
        for vehicle in range(len(later)):
            later[vehicle] = surprises[at, vehicle] + trace * later[vehicle]
            surprises[at, vehicle] = later[vehicle] * counts[at, vehicle]


@entry_kernel
def fit_layer(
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
                _move(shape, cells, starts[seen.place[row]], cell, change)
                sums[cell, 1] = 0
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
