"""How one entry of a table of values follows its observations, and how far it can be trusted."""

from typing import Final

import numpy as np

from ridebench.policies.adp.config import BAKF, HARMONIC, Layer
from ridebench.policies.common import Array, Record, kernel

# Keeps an entry whose observations all agreed from taking all of the weight.
LEAST_ERROR: Final = 1e-6
# An entry's statistics. The first is 0 until its first update.
STATISTICS: Final = 4
_MCCLAIN_STEP, _BIAS, _SQUARE, _VARIANCE_FACTOR = range(STATISTICS)


def harmonic_step(layer: Layer, day: int) -> float:
    """The same for all entries."""
    return layer.largest_step * layer.harmonic / (layer.harmonic + day)


@kernel
def move_entry(shape: Record, cells: Array, start: int, cell: int, change: float) -> None:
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


@kernel
def step_size(shape: Record, tracked: Array, cell: int, error: float, harmonic: float) -> float:
    """Take in an entry's error, and return the step toward it."""
    if shape.rule == HARMONIC and not shape.weighted:
        return harmonic
    last, factor = tracked[cell, _MCCLAIN_STEP], tracked[cell, _VARIANCE_FACTOR]
    step = mcclain = last / (1 + last - shape.least_step) if last else 1.0
    bias = tracked[cell, _BIAS] + mcclain * (error - tracked[cell, _BIAS])
    square = tracked[cell, _SQUARE] + mcclain * (error * error - tracked[cell, _SQUARE])
    if shape.rule == HARMONIC:
        step = harmonic
    elif shape.rule == BAKF and square > 0:
        step = 1 - max(square - bias * bias, 0.0) / (1 + factor) / square
    tracked[cell, _MCCLAIN_STEP], tracked[cell, _BIAS] = mcclain, bias
    tracked[cell, _SQUARE] = square
    tracked[cell, _VARIANCE_FACTOR] = (1 - step) ** 2 * factor + step * step
    return step


@kernel
def is_updated(tracked: Array, cell: int) -> bool:
    return tracked[cell, _MCCLAIN_STEP] > 0


@kernel
def variance_of(tracked: Array, cell: int) -> float:
    """Of the entry's estimate. One observation shows no spread, so its whole error counts."""
    bias = tracked[cell, _BIAS] * (tracked[cell, _MCCLAIN_STEP] < 1)
    factor = tracked[cell, _VARIANCE_FACTOR]
    return factor * max(tracked[cell, _SQUARE] - bias * bias, 0.0) / (1 + factor)
