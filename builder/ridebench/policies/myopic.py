"""The parameterised myopic policy of Pilot and Siddig (2025), section 4.1."""

import numpy as np

from ridebench import Briefing, Decision, Kind, Options, Policy, State
from ridebench.policies.charging import recharging_first, with_recharging

RIDES = (Kind.SERVE, Kind.POOL, Kind.MULTI)
_CENT = 0.01


class Myopic(Policy):
    """Earns the most at each decision. Ties go to the least total time until pickup."""

    name = "myopic"
    _kinds: tuple[int, ...] = RIDES

    def reset(self, briefing: Briefing) -> None:
        rules = briefing.rules
        longest_s = briefing.horizon_s if rules.max_wait_s is None else rules.max_wait_s
        # So small that no saving in time, over the whole fleet, is worth a cent.
        self._dollars_per_s = _CENT / (longest_s * rules.fleet_size * rules.max_requests + 1)
        self._parks_at_a_cost = rules.parking_cost > 0

    def decide(self, state: State) -> Decision:
        return self._best(self._options(state))

    def _options(self, state: State) -> Options:
        return with_recharging(state, self._kinds)

    def _best(self, options: Options) -> Decision:
        scores = options.reward - self._dollars_per_s * options.approach_s
        if self._parks_at_a_cost:
            # Driving off only to save the fee is left to policies that look ahead.
            scores[options.kind == Kind.RELOCATE] = -np.inf
        return options.best(recharging_first(options, scores))
