"""First come, first served, by the nearest vehicle."""

import numpy as np

from ridebench import Briefing, Decision, Kind, Policy, State
from ridebench.policies.charging import recharging_first, with_recharging


class Nearest(Policy):
    """Gives each request, oldest first, to the vehicle that would pick it up first."""

    name = "nearest"

    def reset(self, briefing: Briefing) -> None:
        self._rank_step = briefing.horizon_s + 1.0

    def decide(self, state: State) -> Decision:
        options = with_recharging(state, (Kind.SERVE, Kind.POOL))
        rank = options.request * self._rank_step + options.approach_s
        scores = np.where(options.request >= 0, -rank, -np.inf)
        return options.greedy(recharging_first(options, scores))
