"""A task as a PettingZoo environment. Only this module needs that optional package."""

from typing import Any, ClassVar

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box, Dict, Discrete
from gymnasium.utils import seeding
from pettingzoo import ParallelEnv

from ridebench import State
from ridebench.common.columns import Array
from ridebench.environment.choices import Actions, Choices, Observations, agent_numbers, by_agent
from ridebench.environment.spaces import ACTIONS, NO_OP, OBSERVATION_SIZE, Sectors
from ridebench.environment.task_env import NO_EPISODE, TaskEnv
from ridebench.instance.instance import TaskLike

_Infos = dict[str, dict[str, Any]]
# Dollars. A smaller remainder comes only from the order in which rewards were added up.
_ROUNDING = 1e-7


class ParallelFleetEnv(TaskEnv, ParallelEnv):  # type: ignore[misc]
    """Plays a task's episodes, with all vehicles choosing at once. `make_parallel_env` returns one.

    A deep copy goes on from where the original stands, and has the same later resets. A pickle
    is a new environment of the same task.

    Attributes:
        possible_agents: `"vehicle_0"`, `"vehicle_1"` and so on, for every owned or hired vehicle.
        agents: All of them during an episode, and none outside one.
        observation_spaces: Each agent's `observation_space`.
        action_spaces: Each agent's `action_space`.
        state_space: The space of `state`.
        np_random: The generator that draws the episodes.
        render_mode: None, as nothing is drawn.
        metadata: The environment's name, for PettingZoo.
    """

    metadata: ClassVar[dict[str, Any]] = {"name": "ridebench_fleet_v0", "render_modes": []}

    def __init__(
        self,
        instance: TaskLike,
        *,
        setting: str | None = None,
        split: str = "train",
        render_mode: None = None,
    ) -> None:
        super().__init__(instance, setting, split, render_mode)
        self.render_mode = render_mode
        self.np_random, _ = seeding.np_random()
        self._numbers = agent_numbers(self._task.rules.fleet_size)
        self.possible_agents = list(self._numbers)
        self.agents: list[str] = []
        seen = Box(-1, 1, (OBSERVATION_SIZE,), np.float32)
        space = Dict(observation=seen, action_mask=Box(0, 1, (ACTIONS,), np.int8))
        self.observation_spaces = dict.fromkeys(self._numbers, space)
        # One for each agent, so that each can have its own seed.
        self.action_spaces = {agent: Discrete(ACTIONS) for agent in self._numbers}
        self.state_space = Box(-1, 1, (len(self._numbers) * OBSERVATION_SIZE,), np.float32)
        self._sectors = Sectors(self._simulator.briefing)
        self._choices: Choices | None = None

    def observation_space(self, agent: str) -> Dict:
        """Describe an agent's observations.

        Args:
            agent: One of `possible_agents`.

        Returns:
            A space with the `observation` of `make_env`, and an `action_mask` of zeros and ones.
        """
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> "Discrete[np.int64]":
        """Describe an agent's actions.

        Args:
            agent: One of `possible_agents`.

        Returns:
            The 21 actions of `make_env`. Action 0 is the no-op.
        """
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, _Infos]:
        """Start an episode, and go to its first decision.

        Args:
            seed: Fixes which episodes of the split this and the later resets draw.
            options: `{"episode": n}` takes that episode, and does not draw one.

        Returns:
            Each agent's observation, and its info as from `step` that also has `episode_number`.

        Raises:
            InputError: An option or the episode does not exist.
        """
        if seed is not None:
            self.np_random, _ = seeding.np_random(seed)
        # PettingZoo's API test passes {"options": 1}. Any other unknown key is a mistake.
        state, number = self._start({k: v for k, v in (options or {}).items() if k != "options"})
        self._paid = 0.0
        observations, infos = self._arrive(state, [False] * len(self._numbers))
        return observations, {agent: infos[agent] | {"episode_number": number} for agent in infos}

    def step(
        self, actions: Actions
    ) -> tuple[Observations, dict[str, float], dict[str, bool], dict[str, bool], _Infos]:
        """Carry out one decision, and go to the next.

        Of vehicles that want the same request, the one with the soonest pickup gets it. Of those
        that want the same plug or place, the one whose job would end first does. The others take
        the no-op.

        Args:
            actions: The action of each agent. A masked or missing action counts as the no-op.

        Returns:
            Five dictionaries by agent: the observation, the reward, whether the episode has ended,
                False (no episode is truncated), and an info. The info has `time_s`, and `lost`,
                which says whether another vehicle got what this one wanted.

        Raises:
            PolicyError: An agent or an action does not exist. The environment is then unchanged.
            ResetNeeded: No episode is under way.
        """
        if self._choices is None:
            raise ResetNeeded(NO_EPISODE)
        agents = self._numbers
        decision, rewards, lost = self._choices.settle(agents, actions)
        state = self._simulator.step(decision)
        # What was not the reward of a chosen option, such as a rejection penalty, is shared.
        common = self._simulator.reward - self._paid - rewards.sum()
        if abs(common) > _ROUNDING:
            rewards = rewards + common / len(agents)
        self._paid = self._simulator.reward
        observations, infos = self._arrive(state, lost.tolist())
        return (
            observations,
            dict(zip(agents, rewards.tolist(), strict=True)),
            dict.fromkeys(agents, state is None),
            dict.fromkeys(agents, False),
            infos,
        )

    def state(self) -> Array:
        """Give a view of the whole fleet, as for a centralised critic.

        Returns:
            Every agent's `observation`, one after another. Outside an episode it is all zeros.
        """
        if self._choices is None:
            return np.zeros(self.state_space.shape, np.float32)
        return self._choices.observations.flatten()

    def _arrive(self, state: State | None, lost: list[bool]) -> tuple[Observations, _Infos]:
        agents = self._numbers
        if state is None:
            self._choices, self.agents, time_s = None, [], self._sectors.horizon_s
            masks = np.tile(np.arange(ACTIONS) == NO_OP, (len(agents), 1))
        else:
            self._choices, self.agents = Choices(self._sectors, state), list(agents)
            masks, time_s = self._choices.masks, state.time_s
        infos = {agent: {"time_s": time_s, "lost": lost[v]} for agent, v in agents.items()}
        return by_agent(agents, self.state().reshape(len(agents), -1), masks), infos
