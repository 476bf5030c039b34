"""An agent of the Gymnasium environment as a policy."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, SupportsIndex

from ridebench import Briefing, Decision, InputError, Policy, PolicyError, State
from ridebench.common.columns import Array
from ridebench.environment.city import City
from ridebench.environment.turns import Turns, as_action

_Act = Callable[[Array, Array], SupportsIndex]


class AgentPolicy(Policy):
    """Decides by giving an agent the observations and masks that `make_env` would.

    `agent` is a function from an observation and a mask to an action, or an object with
    Stable-Baselines3's `predict`. A subclass may define `act` instead.
    """

    _act: _Act | None = None

    def __init__(self, agent: Any = None, *, name: str | None = None) -> None:
        if agent is not None:
            self._act = _as_function(agent)
        if name is not None:
            self.name = name

    def act(self, observation: Array, mask: Array) -> SupportsIndex:
        """One vehicle's action. A masked one means carrying on."""
        if self._act is None:
            raise PolicyError(
                f"{type(self).__name__} has no agent. Pass one to AgentPolicy.__init__, or define "
                "act(self, observation, mask)."
            )
        return self._act(observation, mask)

    def reset(self, briefing: Briefing) -> None:
        """Prepare for an episode. A subclass that overrides this must call it."""
        self._city = City(briefing)

    def decide(self, state: State) -> Decision:
        """Ask the agent for each vehicle that has a choice."""
        if not hasattr(self, "_city"):
            raise PolicyError(f"{type(self).__name__}.reset must call super().reset(briefing).")
        turns = Turns(self._city, state)
        for turn in turns:
            turns.take(turn, as_action(self.act(turn.observation, turn.mask)))
        return turns.decision()


def _as_function(agent: Any) -> _Act:
    # predict first, as a PyTorch policy is callable too.
    if hasattr(agent, "predict"):
        return partial(_predict, agent, set(inspect.signature(agent.predict).parameters))
    if not callable(agent):
        raise InputError(
            f"{agent!r} is not an agent. Give a function (observation, mask) -> action, or a "
            "loaded model that has `predict`."
        )
    return agent


def _predict(model: Any, keywords: set[str], observation: Array, mask: Array) -> SupportsIndex:
    offered = {"action_masks": mask, "deterministic": True}
    result = model.predict(observation, **{key: offered[key] for key in offered.keys() & keywords})
    return result[0] if isinstance(result, tuple) else result
