"""Shrinking thin counts toward a prior, and rounding fitted values."""

import numpy as np

from ridebench.common.columns import Array

# In trips. The least keeps every cell that the prior allows above zero.
_STRENGTHS = 2.0 ** np.arange(0, 15)


def normalised(weights: Array) -> Array:
    """Shares along the last axis."""
    return weights / weights.sum(axis=-1, keepdims=True)


def shrink(counts: Array, prior: Array) -> Array:
    """Shares along the last axis, between the counts' and the prior's.

    The prior weighs as many trips as best predicts each trip from all the others, so a thin
    sample leans on it and a full one hardly does.
    """
    prior = np.broadcast_to(normalised(prior), counts.shape)
    totals = counts.sum(axis=-1, keepdims=True)
    seen = counts > 0
    count, expected, total = counts[seen], prior[seen], np.broadcast_to(totals, counts.shape)[seen]

    def left_out_likelihood(strength: float) -> float:
        # Counts that make up for gaps are not whole, and may be under one.
        one = np.minimum(count, 1)
        chance = (count - one + strength * expected) / (total - one + strength)
        return round(float((count * np.log(chance)).sum()), 6)

    strength = max(_STRENGTHS[::-1], key=left_out_likelihood)
    return (counts + strength * prior) / (totals + strength)


def significant(values: Array, digits: int) -> Array:
    """Round to so many digits, which hides the last bits in which machines differ."""
    magnitude = np.floor(np.log10(np.where(values > 0, values, 1))).astype(int)
    unit = np.array([float(10**power) for power in range(309)])
    shift = digits - 1 - magnitude
    up, down = unit[np.clip(shift, 0, 308)], unit[np.clip(-shift, 0, 308)]
    return np.rint(values * up / down) * down / up


def even_quantiles(values: Array, count: int) -> Array:
    """So many equally likely values that stand for a distribution."""
    return np.quantile(values, (np.arange(count) + 0.5) / count)
