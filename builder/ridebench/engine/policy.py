"""The base class of policies."""

from abc import ABC, abstractmethod

from ridebench.engine.briefing import Briefing
from ridebench.engine.options import Decision
from ridebench.engine.state import State


class Policy(ABC):
    """The base class of policies. A policy controls the fleet, one decision at a time.

    A subclass defines `decide`, and `reset` if it prepares or remembers anything. To be given to
    `evaluate` or `score` as a class or by name, it must take no arguments. An attribute `name`
    labels it in results, and without one its class's name does. A policy that learns states the
    CPU-seconds of its training in an attribute `training_cpu_s`, which results quote unverified.

    Examples:
        >>> class MostReward(Policy):
        ...     def decide(self, state):
        ...         options = state.options()
        ...         return options.best(options.reward)
    """

    def reset(self, briefing: Briefing) -> None:  # noqa: B027
        """Prepare for an episode, and forget the last one. It is called before each episode.

        Args:
            briefing: The network, the rules and the fitted models.
        """

    @abstractmethod
    def decide(self, state: State) -> Decision:
        """Choose an option for each vehicle.

        Args:
            state: The fleet and the open requests at this decision.

        Returns:
            A decision made from `state.options()`, by its `best`, `greedy`, `take` or `draft`, or
            from `state.plans()`.
        """
