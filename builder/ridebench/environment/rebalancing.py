"""A task as a Gymnasium environment, one period of rebalancing at a time, and its policy."""

from collections.abc import Callable
from typing import Any, cast

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from ridebench import Briefing, Decision, InputError, Policy, PolicyError, State
from ridebench.common.columns import Array
from ridebench.environment import REBALANCING_ID
from ridebench.environment.rebalancer import MOST, Rebalancer
from ridebench.environment.task_env import NO_EPISODE, TaskEnv, address, as_function
from ridebench.instance.instance import TaskLike, load_task
from ridebench.instance.rules import MAX_SECONDS

_PERIOD_S = 900
_Act = Callable[[Array], ArrayLike]


def make_rebalancing_env(
    instance: TaskLike,
    *,
    setting: str | None = None,
    split: str = "train",
    period_s: int = _PERIOD_S,
) -> "RebalancingEnv":
    """Make a Gymnasium environment in which an agent says where the idle vehicles should be.

    A step is a period. The agent sees supply and demand by zone, and gives each zone a weight. The
    idle vehicles are spread by those weights with the least driving, while the policy `myopic`
    dispatches and recharges. The zones are the instance's sectors.

    Args:
        instance: A `Task`, an `Instance`, a published id or a folder. A name may end in
            `:SETTING`.
        setting: The setting, if `instance` names none. By default it is `"default"`.
        split: Where episodes come from: `"train"`, `"validation"` or `"test"`.
        period_s: The seconds from one action to the next.

    Returns:
        The environment, without wrappers. An episode's rewards add up to the reward that
        `evaluate` gives the same agent as a `RebalancingPolicy`.

    Raises:
        InputError: The instance, the setting or the split does not exist, `period_s` is not valid,
            or the task has no relocation or only one sector.
    """
    task = address(load_task(instance, setting))
    env = gymnasium.make(REBALANCING_ID, **task, split=split, period_s=period_s)
    return cast(RebalancingEnv, env.unwrapped)


class RebalancingEnv(TaskEnv, gymnasium.Env[Array, ArrayLike]):
    """Plays a task's episodes, one period at a time. `make_rebalancing_env` returns one.

    A deep copy goes on from where the original stands, and has the same later resets. A pickle
    is a new environment of the same task.

    Attributes:
        observation_space: Three numbers for the time, and then seven for each zone: its vehicles
            that are idle, free within a period and free later, its open and its recent requests,
            and those expected in this period and in the next. The unit is the fleet's vehicles
            per zone.
        action_space: A number from -1 to 1 for each zone. The idle vehicles are spread in
            proportion to the positive numbers. If there are none, no vehicle is moved.
        adjacency: A boolean matrix of zones by zones, which is true where an arc leads from the
            row's zone to another.
        period_s: The seconds from one action to the next.
    """

    def __init__(
        self,
        instance: TaskLike,
        *,
        setting: str | None = None,
        split: str = "train",
        period_s: int = _PERIOD_S,
        render_mode: None = None,
    ) -> None:
        self.period_s = _as_period(period_s)
        super().__init__(instance, setting, split, render_mode, period_s=self.period_s)
        self._rebalancer = Rebalancer(self._simulator.briefing, self.period_s)
        zones = self._rebalancer.zones
        self.adjacency = zones.adjacency.copy()
        self.observation_space = Box(0, MOST, (self._rebalancer.observation_size,), np.float32)
        self.action_space = Box(-1, 1, (zones.count,), np.float32)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Start an episode.

        Args:
            seed: Fixes which episodes of the split this and the later resets draw.
            options: `{"episode": n}` takes that episode, and does not draw one.

        Returns:
            The observation, and an info with `time_s` and `episode_number`.

        Raises:
            InputError: An option or the episode does not exist.
        """
        super().reset(seed=seed)
        state, number = self._start(options)
        self._rebalancer = Rebalancer(self._simulator.briefing, self.period_s)
        self._paid = 0.0
        return self._rebalancer.observe(state), {"time_s": state.time_s, "episode_number": number}

    def step(self, action: ArrayLike) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """Send the idle vehicles toward the wanted spread, and play one period.

        Args:
            action: A weight for each zone. A negative one counts as 0.

        Returns:
            The observation, the period's reward in dollars, whether the episode has ended, False
            (no episode is truncated), and an info with the new `time_s`.

        Raises:
            PolicyError: `action` is not a finite number for each zone. Nothing has then changed.
            ResetNeeded: No episode is under way.
        """
        simulator, rebalancer = self._simulator, self._rebalancer
        if simulator.state is None:
            raise ResetNeeded(NO_EPISODE)
        state = simulator.step(rebalancer.begin(simulator.state, action))
        while state is not None and not rebalancer.is_due(state):
            state = simulator.step(rebalancer.decide(state))
        reward, self._paid = simulator.reward - self._paid, simulator.reward
        if state is None:
            nothing = np.zeros(rebalancer.observation_size, np.float32)
            return nothing, reward, True, False, {"time_s": self._task.instance.horizon_s}
        return rebalancer.observe(state), reward, False, False, {"time_s": state.time_s}


class RebalancingPolicy(Policy):
    """Turns an agent of `make_rebalancing_env` into a policy for `evaluate` and `score`.

    The agent gets the same observations as in the environment, and its actions do the same.

    Args:
        agent: A function from an observation to an action, or an object with Stable-Baselines3's
            `predict`. A subclass may leave it out and define `act`.
        period_s: The seconds from one action to the next. Give the environment's.
        name: The label in results. By default it is the class's name.

    Attributes:
        period_s: The seconds from one action to the next.
        name: The label in results, if one was given.
        adjacency: The environment's `adjacency` for the task at hand, which `reset` sets.

    Raises:
        InputError: `agent` is not callable and has no `predict`, or `period_s` is not valid.
    """

    period_s = _PERIOD_S
    _act: _Act | None = None

    def __init__(
        self, agent: Any = None, *, period_s: int | None = None, name: str | None = None
    ) -> None:
        if agent is not None:
            self._act = as_function(agent, "observation")
        if period_s is not None:
            self.period_s = _as_period(period_s)
        if name is not None:
            self.name = name

    def act(self, observation: Array) -> ArrayLike:
        """Choose a period's action.

        Args:
            observation: Supply and demand by zone, as the environment gives them.

        Returns:
            A weight for each zone.

        Raises:
            PolicyError: No agent was given, and no subclass defines this method.
        """
        if self._act is None:
            raise PolicyError(
                f"{type(self).__name__} has no agent. Pass one to RebalancingPolicy.__init__, or "
                "define act(self, observation)."
            )
        return self._act(observation)

    def reset(self, briefing: Briefing) -> None:
        """Prepare for an episode. A subclass that overrides this must call it.

        Args:
            briefing: The network, the rules and the fitted models.

        Raises:
            InputError: The task has no relocation, or only one sector.
        """
        self._rebalancer = Rebalancer(briefing, _as_period(self.period_s))
        self.adjacency = self._rebalancer.zones.adjacency.copy()

    def decide(self, state: State) -> Decision:
        """Dispatch and relocate, and ask the agent for an action if a period begins.

        Args:
            state: The fleet and the open requests at this decision.

        Returns:
            The decision that the environment would make.

        Raises:
            PolicyError: The agent gave something that is not an action, or `reset` was not called.
        """
        if not hasattr(self, "_rebalancer"):
            raise PolicyError(f"{type(self).__name__}.reset must call super().reset(briefing).")
        rebalancer = self._rebalancer
        if rebalancer.is_due(state):
            return rebalancer.begin(state, self.act(rebalancer.observe(state)))
        return rebalancer.decide(state)


def _as_period(period_s: object) -> int:
    is_whole = isinstance(period_s, int | np.integer) and not isinstance(period_s, bool)
    if not is_whole or not 1 <= cast(int, period_s) <= MAX_SECONDS:
        raise InputError(
            f"period_s is {period_s!r}; give a whole number of seconds from 1 to {MAX_SECONDS:,}."
        )
    return int(cast(int, period_s))
