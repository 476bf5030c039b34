"""Random draws that are the same on every platform and NumPy version.

NumPy promises a stable stream only for a bit generator's raw output, so distributions are built
here from that and from arithmetic that IEEE 754 fixes (no exp or log).
"""

import hashlib
import math

import numpy as np

from ridebench.common.columns import Array

_SQUARINGS = 20
_LONGEST_BITS = 29


def derive_seed(*labels: object) -> int:
    """A seed from which the labels cannot be recovered."""
    text = "/".join(map(str, labels))
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:16], "little")


def exponential_function(values: Array) -> Array:
    """e to the power of each value, as a power of a number near 1. exp differs by platform."""
    result = np.maximum(1 + values / 2**_SQUARINGS, 0)
    for _ in range(_SQUARINGS):
        result *= result
    return result


class Stream:
    """An independent stream for each sequence of labels."""

    def __init__(self, *labels: object) -> None:
        self._bits = np.random.PCG64(derive_seed(*labels))

    def uniform(self, count: int) -> Array:
        """Doubles in [0, 1)."""
        return (self._bits.random_raw(count) >> np.uint64(11)) * 2.0**-53

    def below(self, bounds: Array | int, count: int) -> Array:
        """Integers from 0 up to, but not including, the bounds."""
        return (self.uniform(count) * bounds).astype(np.int64)

    def permutation(self, count: int) -> Array:
        """The numbers below `count` in a random order."""
        return np.argsort(self.uniform(count), kind="stable")

    def lifetimes(self, mean: int, count: int) -> Array:
        """Whole numbers from 1 with that mean, of which each is as likely to end as the next."""
        powers = [1 - 1 / mean]
        while len(powers) < _LONGEST_BITS and powers[-1] > 2.0**-53:
            powers.append(powers[-1] * powers[-1])
        uniform, survival, lives = self.uniform(count), np.ones(count), np.ones(count, np.int64)
        for bit, power in reversed(list(enumerate(powers))):
            survives = survival * power > uniform
            survival[survives] *= power
            lives += survives << bit
        return lives

    def poisson(self, mean: float) -> int:
        """One Poisson count, by inverting probabilities that are built up from their ratios."""
        reach = 10 * math.isqrt(math.ceil(mean)) + 20
        least = max(0, int(mean) - reach)
        ratios = mean / np.arange(least + 1, int(mean) + reach)
        cumulative = np.cumsum(np.cumprod(np.concatenate([[1.0], ratios])))
        return least + int(np.searchsorted(cumulative, self.uniform(1)[0] * cumulative[-1]))


class Choice:
    """Draws rows of a table in proportion to their weights, from within a group of rows."""

    def __init__(self, weights: Array, groups: Array | None = None) -> None:
        """`groups` numbers each row's group and must not decrease; by default all are group 0."""
        self._cumulative = np.concatenate([[0.0], np.cumsum(weights)])
        groups = np.zeros(len(weights), np.int64) if groups is None else groups
        self._first_row = np.searchsorted(groups, np.arange(groups[-1] + 2))

    def draw(self, stream: Stream, groups: Array, barred: Array | None = None) -> Array:
        """A row for each of `groups`, but never the `barred` row given beside it."""
        cumulative = self._cumulative
        first, end = self._first_row[groups], self._first_row[groups + 1]
        low, high = cumulative[first], cumulative[end]
        uniform = stream.uniform(len(groups))
        if barred is None:
            points = low + uniform * (high - low)
        else:
            applies = (first <= barred) & (barred < end)
            gap = np.where(applies, cumulative[barred + 1] - cumulative[barred], 0)
            points = low + uniform * (high - low - gap)
            past = applies & (points >= cumulative[barred])
            points = np.where(past, cumulative[barred + 1] + (points - cumulative[barred]), points)
        return np.minimum(np.searchsorted(cumulative, points, side="right"), end) - 1
