"""How the day's requests change the forecast."""

import numpy as np

from ridebench import Briefing, State
from ridebench.policies.common import Array
from ridebench.policies.lookahead.forecast import Forecast, Regions

# The weight of the forecast against the day so far.
_PRIOR_REQUESTS = 100
# A region's requests are remembered for so long, and a surge is expected to last so long.
_MEMORY_S, _SURGE_S = 1800, 3600
# So many standard deviations of a region's count are put down to chance.
_CHANCE = 2


class SeenDemand:
    """Of one episode. `volume` is how its demand has compared with the forecast."""

    def __init__(self, briefing: Briefing, forecast: Forecast, cover: Regions) -> None:
        self._forecast, self._region = forecast, cover.region
        self._bookings = briefing.rules.bookings
        self._expected = np.concatenate([[0], forecast.requests.sum(axis=1).cumsum()])
        self._seen, self._step, self.volume = 0, 0.0, 1.0
        self._made, self._due = np.zeros((2, len(cover.centres)))

    def see(self, state: State) -> None:
        """Count the requests that are new."""
        if len(requests := state.requests):
            np.add.at(self._made, self._region[requests.origin[requests.id >= self._seen]], 1)
            self._seen = max(self._seen, int(requests.id.max()) + 1)

    def expect(self, step: float, steps: int) -> Array:
        """The requests by [step, region] from that step on."""
        self.volume = (self._seen + _PRIOR_REQUESTS) / (self._made_by(step) + _PRIOR_REQUESTS)
        requests = self.volume * rows_at(self._forecast.requests, step, steps)
        step_s, passed, self._step = self._forecast.step_s, step - self._step, step
        self._due += passed * requests[0]
        surge = np.maximum(self._made - self._due - _CHANCE * np.sqrt(self._due + 1), 0)
        lasting = np.maximum(1 - np.arange(steps + 1) * step_s / (2 * _SURGE_S), 0)
        requests *= 1 + lasting[:, None] * surge / (self._due + 1)
        for counts in (self._made, self._due):
            counts /= 1 + passed * step_s / _MEMORY_S
        return requests

    def _made_by(self, step: float) -> float:
        """The requests that the models expect to be made by then, with the bookings."""
        steps, bookings = np.arange(len(self._expected)), self._bookings
        share, lead_s = (bookings.share, bookings.lead_s) if bookings else (0, 0)
        now, ahead = np.interp([step, step + lead_s / self._forecast.step_s], steps, self._expected)
        return float(now + share * (ahead - now))


def rows_at(table: Array, first: float, steps: int) -> Array:
    """So many steps from a row on, interpolated. The last row stands for all later ones."""
    rows = np.minimum(np.arange(steps + 1) + first, len(table) - 1)
    early, late = rows.astype(int), np.ceil(rows).astype(int)
    return table[early] + (rows - early)[:, None] * (table[late] - table[early])
