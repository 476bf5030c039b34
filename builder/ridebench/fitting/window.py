"""From the clock's day to an episode's seconds."""

from typing import NamedTuple

import numpy as np

from ridebench.common.columns import Array, Columns, concatenate, select
from ridebench.fitting.smoothing import significant
from ridebench.instance.travel import DAY_S
from ridebench.sources.day_spans import SLOTS


class Window(NamedTuple):
    """An episode starts at the clock time `start_s`, and has requests from `from_s` to `to_s`."""

    start_s: int
    from_s: int
    to_s: int

    def time_s(self, second: Array) -> Array:
        """Seconds of the episode, for clock times of the day that starts with it."""
        return (second - self.start_s) % DAY_S

    def holds(self, second: Array) -> Array:
        """Whether requests arise at these clock times."""
        return (self.from_s <= self.time_s(second)) & (self.time_s(second) < self.to_s)

    def slots(self) -> Array:
        """A mask of the slots of the clock in which requests arise."""
        return np.asarray(self.holds(np.arange(DAY_S)).reshape(SLOTS, -1).any(axis=1))

    def cut(self, table: Columns) -> Columns:
        """The periods of a table that requests arise in, in the episode's seconds."""
        parts = []
        for shift in range(-self.start_s, self.to_s, DAY_S):
            start, end = (
                np.clip(table[k] + shift, self.from_s, self.to_s) for k in ("start_s", "end_s")
            )
            part = table | {"start_s": start, "end_s": end}
            if "requests" in table:
                kept = (end - start) / (table["end_s"] - table["start_s"])
                part["requests"] = significant(table["requests"] * kept, 4)
            parts.append(select(part, end > start))
        return concatenate(parts)
