"""A sparse table of a vehicle's value by place, time and charge, kept monotone.

More charge is never worth less, and being ready later never more (Pilot and Siddig, appendix B.3).
"""

import numpy as np

from ridebench.common.columns import Array, read_only
from ridebench.engine.compiling import entry_kernel, kernel


class ValueTable:
    """A place gets a block of [time, charge] when first updated; until then it shares block 0."""

    def __init__(self, block_of: Array, blocks: Array, bin_s: int) -> None:
        self.block_of = block_of
        self.blocks = blocks
        self._bin_s = bin_s

    @classmethod
    def empty(cls, places: int, horizon_s: int, bin_s: int, levels: int) -> "ValueTable":
        """A table of zeros. Its last time lies past the horizon, and stays zero."""
        shape = (1, horizon_s // bin_s + 2, levels)
        table = cls(np.zeros(places, np.int32), np.zeros(shape, np.float32), bin_s)
        # Loads the kernel now, so that no episode's time includes that.
        table.values(np.zeros(1, int), np.zeros(1), read_only(np.zeros(1)))
        return table

    def values(self, place: Array, ready_s: Array, charge: Array) -> Array:
        """The value of each state."""
        return _values(self.blocks, self.block_of[place], ready_s / self._bin_s, charge)

    def learn(
        self, place: Array, ready_s: Array, charge: Array, duals: Array, step: float, trace: float
    ) -> None:
        """Move toward a day's duals. The arrays are indexed by [decision, vehicle].

        With a `trace` above 0, that share of each surprise also reaches the decision before.
        """
        new = np.unique(place[self.block_of[place] == 0])
        if len(new):
            self.block_of[new] = len(self.blocks) + np.arange(len(new))
            room = np.zeros((len(new), *self.blocks.shape[1:]), np.float32)
            self.blocks = np.concatenate([self.blocks, room])
        _learn(self.blocks, self.block_of[place], ready_s / self._bin_s, charge, duals, step, trace)


@entry_kernel
def _values(blocks: Array, block: Array, time: Array, charge: Array) -> Array:
    values = np.empty(len(block))
    for row in range(len(block)):
        values[row] = _value(blocks, block[row], time[row], charge[row])
    return values


@entry_kernel
def _learn(
    blocks: Array, block: Array, time: Array, charge: Array, duals: Array, step: float, trace: float
) -> None:
    decisions, vehicles = duals.shape
    targets = duals.copy()
    for decision in range(decisions - 1, 0, -1):
        for vehicle in range(vehicles):
            at = (decision, vehicle)
            surprise = targets[at] - _value(blocks, block[at], time[at], charge[at])
            targets[decision - 1, vehicle] += trace * surprise
    for decision in range(decisions):
        for vehicle in range(vehicles):
            at = (decision, vehicle)
            change = step * (targets[at] - _value(blocks, block[at], time[at], charge[at]))
            _move(blocks[block[at]], int(time[at] + 0.5), _level(blocks, charge[at]), change)


@kernel
def _level(blocks: Array, charge: float) -> int:
    return min(int(charge * blocks.shape[2]), blocks.shape[2] - 1)


@kernel
def _value(blocks: Array, block: int, time: float, charge: float) -> float:
    """Interpolated in time, so that no drive looks free for staying within a bin."""
    early, level = int(time), _level(blocks, charge)
    if early >= blocks.shape[1] - 1:
        return 0.0
    late = time - early
    return blocks[block, early, level] * (1 - late) + blocks[block, early + 1, level] * late


@kernel
def _move(values: Array, time: int, level: int, change: float) -> None:
    """Change one entry, and take along those that would fall out of order."""
    times, levels = values.shape
    if time >= times - 1:
        return
    value = np.float32(max(values[time, level] + change, 0.0))
    if change > 0:
        for other in range(level, levels):
            earlier = time
            while earlier >= 0 and values[earlier, other] < value:
                values[earlier, other] = value
                earlier -= 1
    else:
        for other in range(level + 1):
            later = time
            while later < times and values[later, other] > value:
                values[later, other] = value
                later += 1
