"""Prioritised replay (Schaul et al., 2016). What an experience holds is up to the learner."""

import numpy as np

from ridebench.common.columns import Array

_LEAST_ERROR = 0.01


class Replay:
    """A ring of slots. With an exponent of 0, all that are ready are equally likely."""

    def __init__(self, capacity: int, exponent: float, correction: float = 0) -> None:
        """`correction` is how far the weights undo the bias of the priorities."""
        self.capacity = capacity
        self._exponent, self._correction = exponent, correction
        self._priority = np.zeros(capacity)
        self._highest = 1.0
        self.added = 0

    def reserve(self, count: int) -> Array:
        """Slots in place of the oldest. They are not drawn until they are `ready`."""
        slots = (self.added + np.arange(count)) % self.capacity
        self.added += count
        self._priority[slots] = 0
        return slots

    def ready(self, slots: Array | int) -> None:
        """Let these be drawn, at first as often as any."""
        self._priority[slots] = self._highest

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> tuple[Array, Array]:
        """Slots and their weights; none, if none is ready."""
        totals = np.cumsum(self._priority[: self.added])
        if not len(totals) or not totals[-1]:
            return np.empty(0, int), np.empty(0)
        slots = np.searchsorted(totals, rng.random(shape) * totals[-1], side="right")
        weights = self._priority[slots] ** -self._correction
        return slots, weights / weights.mean()

    def reprioritise(self, slots: Array, errors: Array) -> None:
        """After they were learned from."""
        self._priority[slots] = priority = (np.abs(errors) + _LEAST_ERROR) ** self._exponent
        self._highest = float(priority.max())
