"""Step-size rules, and the errors of an entry that they track (George and Powell, 2006)."""

from typing import Final

from ridebench.common.columns import Array
from ridebench.engine.compiling import kernel
from ridebench.engine.world import Record
from ridebench.policies.learning.layers import BAKF, HARMONIC, Layer

# An entry's statistics. The first is 0 until its first update.
STATISTICS: Final = 4
_MCCLAIN_STEP, _BIAS, _SQUARE, _VARIANCE_FACTOR = range(STATISTICS)


def harmonic_step(layer: Layer, day: int) -> float:
    """The same for all entries."""
    return layer.largest_step * layer.harmonic / (layer.harmonic + day)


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
def variance(tracked: Array, cell: int) -> float:
    """Of the entry's estimate. One observation shows no spread, so its whole error counts."""
    bias = tracked[cell, _BIAS] * (tracked[cell, _MCCLAIN_STEP] < 1)
    factor = tracked[cell, _VARIANCE_FACTOR]
    return factor * max(tracked[cell, _SQUARE] - bias * bias, 0.0) / (1 + factor)
