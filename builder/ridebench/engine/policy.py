"""The base class of policies."""

from abc import ABC, abstractmethod

from ridebench.engine.briefing import Briefing
from ridebench.engine.options import Decision
from ridebench.engine.state import State


class Policy(ABC):
    """Controls a fleet. An attribute `name` labels it in results; by default its class's name."""

    def reset(self, briefing: Briefing) -> None:  # noqa: B027
        """Prepare for an episode, and forget the last one."""

    @abstractmethod
    def decide(self, state: State) -> Decision:
        """Choose an option for each vehicle, by a method of `state.options()`."""
