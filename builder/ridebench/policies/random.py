"""The floor that any policy should beat."""

from ridebench import Decision, Policy, State


class Random(Policy):
    """Takes feasible options in a random order, until every vehicle has one."""

    name = "random"

    def decide(self, state: State) -> Decision:
        options = state.options()
        return options.greedy(state.rng.random(len(options)))
