"""The floor that any policy should beat: Kullman et al. (2022), section 4.2.1."""

import numpy as np

from ridebench import Decision, Policy, State


class Random(Policy):
    """Gives each request to one of the vehicles that can take it, or to none, all equally likely.

    Every other vehicle takes any of its options without a request, carrying on included.
    """

    name = "random"

    def decide(self, state: State) -> Decision:
        options = state.options()
        request = options.request
        offers = np.bincount(request + 1)
        is_refused = state.rng.random(len(offers)) * (offers + 1) < 1
        precedence = np.where(request < 0, 0, np.where(is_refused[request + 1], -np.inf, 1))
        return options.greedy(precedence + state.rng.random(len(options)))
