"""Periods and labels for episodes of any length."""

from typing import NamedTuple

import numpy as np

from ridebench.common.columns import Array
from ridebench.instance.travel import DAY_S, HOUR_S

_ROUND_S = [60 * minutes for minutes in (1, 2, 5, 10, 15, 30, 60, 120, 240, 360, 720)]
_MOST_PERIODS = 48
_MOST_TICKS = 6


class Clock(NamedTuple):
    """An episode's start in seconds after midnight, and its length."""

    start_s: int
    horizon_s: int

    @property
    def period_s(self) -> int:
        """The length of the periods over which charts average."""
        return _round_step(self.horizon_s / _MOST_PERIODS)

    @property
    def period_text(self) -> str:
        """The same in words."""
        period_s = self.period_s
        return f"{period_s // 60} min" if period_s < HOUR_S else f"{period_s // HOUR_S} h"

    @property
    def edges_s(self) -> Array:
        """The periods' limits, in seconds of the episode."""
        return np.append(np.arange(0, self.horizon_s, self.period_s), self.horizon_s)

    def ticks(self) -> dict[float, str]:
        """Round clock times, by their second of the episode."""
        step_s = _round_step(self.horizon_s / _MOST_TICKS)
        times_s = range(-self.start_s % step_s, self.horizon_s + 1, step_s)
        return {time_s: self._label(time_s + self.start_s) for time_s in times_s}

    def _label(self, clock_s: int) -> str:
        day, second = divmod(clock_s, DAY_S)
        if self.horizon_s > DAY_S and not second:
            return f"day {day + 1}"
        return f"{second // HOUR_S:02}:{second % HOUR_S // 60:02}"


def _round_step(least_s: float) -> int:
    whole_days = int(np.ceil(least_s / DAY_S)) * DAY_S
    return next((step for step in _ROUND_S if step >= least_s), whole_days)
