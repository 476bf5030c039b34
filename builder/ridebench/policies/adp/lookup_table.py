"""The papers' own kind of table: an entry for each state that was seen, at each level.

Nothing is interpolated, and a state that no level has seen is worth 0.
"""

from collections.abc import Mapping, Sequence
from typing import Final

import numpy as np

from ridebench import compiled
from ridebench.policies.adp.config import CHARGE, SHAPE, Layer
from ridebench.policies.adp.entries import (
    LEAST_ERROR,
    STATISTICS,
    harmonic_step,
    is_updated,
    move_entry,
    step_size,
    variance_of,
)
from ridebench.policies.adp.keys import mixed
from ridebench.policies.common import Array, Record, kernel

_ABSENT: Final = -1


class LookupTable:
    """Its `keys` have a row for each state, and a column for each level."""

    def __init__(self, layers: Sequence[Layer], horizon_s: int) -> None:
        tracks = len(layers) > 1 or layers[0].step != "harmonic"
        self._levels = [_Level(layer, horizon_s, tracks) for layer in layers]

    @property
    def arrays(self) -> dict[str, Array]:
        """All that has been learned."""
        return {
            f"{name}{index}": values
            for index, level in enumerate(self._levels)
            for name, values in level.arrays.items()
        }

    def restore(self, arrays: Mapping[str, Array]) -> bool:
        """Take stored `arrays`, if they are sound: compiled code does not check its indices."""
        return all(
            level.restore(*(arrays.get(f"{name}{index}", np.empty(0)) for name in level.arrays))
            for index, level in enumerate(self._levels)
        )

    def values(self, keys: Array, ready_s: Array, charge: Array, now_s: int) -> Array:
        """The value of each state at the decision at `now_s`."""
        found = np.empty((len(self._levels), 2, len(keys)))
        for index, level in enumerate(self._levels):
            level.estimate(keys[:, index], ready_s, charge, now_s, found[index])
        return found[0, 0] if len(found) == 1 else _weighted(found)

    def learn(
        self, keys: Array, ready_s: Array, charge: Array, now_s: int, duals: Array, episode: int
    ) -> None:
        """Move each entry a step toward the mean of its duals. A dual of NaN is left out."""
        for index, level in enumerate(self._levels):
            level.learn(keys[:, index], ready_s, charge, now_s, duals, episode)


class _Level:
    """A hash table of blocks. A monotone one's block has all times and charges, another's one."""

    def __init__(self, layer: Layer, horizon_s: int, tracks: bool) -> None:
        self._layer, self._tracks = layer, tracks
        self._shapes = np.array([layer.shape(horizon_s)], SHAPE)
        # Several levels are always weighted, and only a weighted one needs its statistics.
        self._shapes["weighted"] = tracks
        # The key of a vehicle's stops has their times.
        self._clock = (0 if "stops" in layer.by else layer.bin_s), horizon_s
        self._size = int(self._shapes["times"][0]) * layer.levels if layer.monotone else 1
        self._used = 0
        self._keys, self._cells = np.zeros(0, np.int64), np.zeros(0, np.float32)
        self._tracked = np.zeros((0, STATISTICS), np.float32)
        self._grow(1)

    @property
    def arrays(self) -> dict[str, Array]:
        cells = self._used * self._size
        return {
            "keys": self._keys[: self._used],
            "cells": self._cells[:cells],
            "tracked": self._tracked[:cells],
        }

    def restore(self, keys: Array, cells: Array, tracked: Array) -> bool:
        count = keys.size * self._size
        is_sound = (
            (keys.ndim, cells.shape, tracked.shape)
            == (1, (count,), (count * self._tracks, STATISTICS))
            and (keys.dtype, cells.dtype, tracked.dtype)
            == (self._keys.dtype, self._cells.dtype, self._cells.dtype)
            and np.isfinite(cells).all()
            and np.isfinite(tracked).all()
        )
        if is_sound:
            self._used, self._keys, self._cells, self._tracked = len(keys), keys, cells, tracked
            self._grow(1)
        return bool(is_sound)

    def estimate(self, keys: Array, ready_s: Array, charge: Array, now_s: int, out: Array) -> None:
        table = self._shapes, self._slots, self._cells, self._tracked
        _estimate(*table, self._clock, keys, ready_s, charge, now_s, out)

    def learn(
        self, keys: Array, ready_s: Array, charge: Array, now_s: int, duals: Array, episode: int
    ) -> None:
        if self._used + len(keys) > len(self._keys):
            self._grow(len(keys) + self._used // 4)
        table = self._shapes, self._slots, self._cells, self._tracked, self._keys, self._used
        step = harmonic_step(self._layer, episode)
        self._used = _learn(*table, self._clock, keys, ready_s, charge, now_s, duals, step)

    def _grow(self, blocks: int) -> None:
        self._keys = np.pad(self._keys, (0, blocks))
        self._cells = np.pad(self._cells, (0, blocks * self._size))
        self._tracked = np.pad(self._tracked, [(0, blocks * self._size * self._tracks), (0, 0)])
        self._slots = np.full((2 << len(self._keys).bit_length(), 2), _ABSENT, np.int64)
        _fill(self._slots, self._keys[: self._used], self._size)


@compiled
def _weighted(found: Array) -> Array:
    """The levels' mean by their inverse errors: a variance, plus the squared gap to the finest."""
    values = np.zeros(found.shape[2])
    for row in range(len(values)):
        total = weights = 0.0
        for level in range(len(found)):
            value, variance = found[level, 0, row], found[level, 1, row]
            weight = 1 / (variance + (value - found[0, 0, row]) ** 2 + LEAST_ERROR)
            total, weights = total + weight * value, weights + weight
        values[row] = total / weights if weights else 0.0
    return values


@compiled
def _estimate(
    shapes: Array,
    slots: Array,
    cells: Array,
    tracked: Array,
    clock: tuple[int, int],
    keys: Array,
    ready_s: Array,
    charge: Array,
    now_s: int,
    out: Array,
) -> None:
    """Fill in each state's value, and below it the variance, which is infinite if unknown."""
    shape = shapes[0]
    for row in range(len(keys)):
        out[0, row], out[1, row] = 0, np.inf
        key, offset = _address(shape, clock, keys[row], max(ready_s[row], now_s), charge[row])
        start = slots[_slot(slots, key), 1]
        if start != _ABSENT and offset != _ABSENT:
            out[0, row] = cells[start + offset]
            if len(tracked) and is_updated(tracked, start + offset):
                out[1, row] = variance_of(tracked, start + offset)


@compiled
def _learn(
    shapes: Array,
    slots: Array,
    cells: Array,
    tracked: Array,
    known: Array,
    used: int,
    clock: tuple[int, int],
    keys: Array,
    ready_s: Array,
    charge: Array,
    now_s: int,
    duals: Array,
    harmonic: float,
) -> int:
    """Return how many blocks are then `used`."""
    shape, size = shapes[0], len(cells) // len(known)
    entries = np.full(len(keys), _ABSENT)
    for row in range(len(keys)):
        key, offset = _address(shape, clock, keys[row], max(ready_s[row], now_s), charge[row])
        if offset != _ABSENT and not np.isnan(duals[row]):
            slot = _slot(slots, key)
            if slots[slot, 1] == _ABSENT:
                slots[slot, 0], slots[slot, 1], known[used] = key, used * size, key
                used += 1
            entries[row] = slots[slot, 1] + offset
    for row in range(len(keys)):
        cell = entries[row]
        if cell != _ABSENT:
            error = _take_mean(entries, duals, row) - cells[cell]
            change = error * step_size(shape, tracked, cell, error, harmonic)
            move_entry(shape, cells, cell - cell % size, cell, change)
    return used


@compiled
def _fill(slots: Array, keys: Array, size: int) -> None:
    for block in range(len(keys)):
        slot = _slot(slots, keys[block])
        slots[slot, 0], slots[slot, 1] = keys[block], block * size


@kernel
def _take_mean(entries: Array, duals: Array, first: int) -> float:
    """The mean dual of the rows that share an entry with the `first`, which are then struck out."""
    entry, total, count = entries[first], 0.0, 0
    for row in range(first, len(entries)):
        if entries[row] == entry:
            entries[row], total, count = _ABSENT, total + duals[row], count + 1
    return total / count


@kernel
def _address(
    shape: Record, clock: tuple[int, int], key: int, free_s: int, charge: float
) -> tuple[int, int]:
    """A state's block and its entry within it. Past the horizon, it has none."""
    bin_s, horizon_s = clock
    if bin_s and free_s > horizon_s:
        return key, _ABSENT
    time = int((free_s + bin_s - 0.5) * shape.bins_per_s) if bin_s else 0
    height = (charge if shape.axis == CHARGE else np.sqrt(charge)) * shape.levels
    offset = time * shape.levels + min(int(height), shape.levels - 1)
    return (key, offset) if shape.monotone else (mixed(key, offset), 0)


@kernel
def _slot(slots: Array, key: int) -> int:
    """Where the key is, or would go."""
    last = len(slots) - 1
    slot = key & last
    while slots[slot, 1] != _ABSENT and slots[slot, 0] != key:
        slot = (slot + 1) & last
    return slot
