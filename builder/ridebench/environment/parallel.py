"""Making the PettingZoo environment, and its agents as a policy, which needs no PettingZoo."""

from collections.abc import Callable
from importlib.util import find_spec
from typing import TYPE_CHECKING

from ridebench import Briefing, Decision, InputError, Policy, PolicyError, State
from ridebench.environment.choices import Actions, Choices, Observations, agent_numbers, by_agent
from ridebench.environment.spaces import Sectors
from ridebench.instance.instance import TaskLike

if TYPE_CHECKING:
    from ridebench.environment.parallel_env import ParallelFleetEnv


def make_parallel_env(
    instance: TaskLike, *, setting: str | None = None, split: str = "train"
) -> "ParallelFleetEnv":
    """Make a PettingZoo parallel environment of a task. Each vehicle is an agent.

    A step is one decision, in which all vehicles choose at once.

    Args:
        instance: A `Task`, an `Instance`, a published id or a folder. A name may end in
            `:SETTING`.
        setting: The setting, if `instance` names none. By default it is `"default"`.
        split: Where episodes come from: `"train"`, `"validation"` or `"test"`.

    Returns:
        The environment. All agents' rewards add up to the reward that `evaluate` gives.

    Raises:
        InputError: PettingZoo is not installed, or the instance, the setting or the split does not
            exist.
    """
    if find_spec("pettingzoo") is None:
        raise InputError(
            "make_parallel_env needs PettingZoo. Install it with: "
            "pip install 'ridebench[pettingzoo]'"
        )
    from ridebench.environment.parallel_env import ParallelFleetEnv

    return ParallelFleetEnv(instance, setting=setting, split=split)


class ParallelPolicy(Policy):
    """Turns agents that were trained in `make_parallel_env` into a policy to evaluate or score.

    They get the same observations as in the environment, and their conflicts are settled alike.

    Args:
        agents: A function from the environment's observations to its actions, both dictionaries
            by agent. A subclass may leave it out and define `act`.
        name: The label in results. By default it is the class's name.

    Attributes:
        name: The label in results, if one was given.

    Raises:
        InputError: `agents` is not callable.
    """

    _agents: Callable[[Observations], Actions] | None = None

    def __init__(
        self, agents: Callable[[Observations], Actions] | None = None, *, name: str | None = None
    ) -> None:
        if not (agents is None or callable(agents)):
            raise InputError(
                f"The agents are a {type(agents).__name__}. Give a function that takes the "
                "observations and returns the actions, both as dictionaries by agent."
            )
        self._agents = agents
        if name is not None:
            self.name = name

    def act(self, observations: Observations) -> Actions:
        """Choose every vehicle's action.

        Args:
            observations: Each agent's `observation` and `action_mask`, as in the environment.

        Returns:
            The action of each agent. A masked or missing action counts as the no-op.

        Raises:
            PolicyError: No function was given, and no subclass defines this method.
        """
        if self._agents is None:
            raise PolicyError(
                f"{type(self).__name__} has no agents. Pass a function to "
                "ParallelPolicy.__init__, or define act(self, observations)."
            )
        return self._agents(observations)

    def reset(self, briefing: Briefing) -> None:
        """Prepare for an episode. A subclass that overrides this must call it.

        Args:
            briefing: The network, the rules and the fitted models.
        """
        self._sectors = Sectors(briefing)
        self._numbers = agent_numbers(briefing.rules.fleet_size)

    def decide(self, state: State) -> Decision:
        """Ask the agents for their actions, and settle any conflicts.

        Args:
            state: The fleet and the open requests at this decision.

        Returns:
            The decision that those actions make.

        Raises:
            PolicyError: An agent or an action does not exist, or `reset` was not called.
        """
        if not hasattr(self, "_numbers"):
            raise PolicyError(f"{type(self).__name__}.reset must call super().reset(briefing).")
        choices = Choices(self._sectors, state)
        actions = self.act(by_agent(self._numbers, choices.observations, choices.masks))
        return choices.settle(self._numbers, actions).decision
