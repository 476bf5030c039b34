"""A task as a Gymnasium environment."""

from typing import Any, SupportsIndex, cast

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box, Discrete
from gymnasium.utils import EzPickle

from ridebench.common.columns import Array
from ridebench.common.errors import InputError, suggest
from ridebench.engine.briefing import Briefing, PublicTask
from ridebench.engine.engine import Engine
from ridebench.environment import ENV_ID
from ridebench.environment.actions import ACTIONS, CARRY_ON
from ridebench.environment.city import City
from ridebench.environment.observing import OBSERVATION_SIZE
from ridebench.environment.turns import Turn, Turns, as_action
from ridebench.instance.catalogue import published_instances
from ridebench.instance.episode import Episode
from ridebench.instance.instance import Task, first_episodes
from ridebench.instance.suite import TaskLike, load_task

_DRAWN_EPISODES = 2**31
_NO_VEHICLE = -1


def make_env(instance: TaskLike, *, setting: str | None = None, split: str = "train") -> "FleetEnv":
    """A task as a Gymnasium environment without wrappers. A step is one vehicle's choice.

    `reset` draws an episode of the split, or takes the one in `options={"episode": n}`.
    """
    env = gymnasium.make(ENV_ID, **_address(load_task(instance, setting)), split=split)
    return cast(FleetEnv, env.unwrapped)


class FleetEnv(gymnasium.Env[Array, SupportsIndex], EzPickle):
    """Plays a task's episodes. A copy or a pickle is a new environment of the same task."""

    def __init__(
        self,
        instance: TaskLike,
        *,
        setting: str | None = None,
        split: str = "train",
        render_mode: None = None,
    ) -> None:
        if render_mode is not None:
            # Stable-Baselines3 asks for "rgb_array", and on a TypeError tries again without.
            raise TypeError(f"render_mode is {render_mode!r}, but nothing is drawn; give None.")
        self._task = load_task(instance, setting)
        EzPickle.__init__(self, **_address(self._task), split=split)
        self.observation_space = Box(-1, 1, (OBSERVATION_SIZE,), np.float32)
        self.action_space = Discrete(ACTIONS)
        stored = first_episodes(self._task.instance, split, None)
        self._split = split
        self._episodes = len(stored) if split == "test" else _DRAWN_EPISODES
        self._engine = Engine(self._task)
        self._city = City(Briefing(PublicTask.of(self._task)))
        self._turn: Turn | None = None
        self._is_running = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Start an episode, and go to the first choice in it."""
        super().reset(seed=seed)
        episode = self._episode(options or {})
        self._turns = Turns(self._city, self._engine.reset(episode))
        self._turn = self._next_turn()
        self._paid = 0.0
        # Even without any choice, as only a step can end an episode.
        self._is_running = True
        return self._observation(), self._info() | {"episode_number": episode.number}

    def step(self, action: SupportsIndex) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """Take the vehicle's action, and go to the next choice."""
        if not self._is_running:
            raise ResetNeeded("No episode is under way: it has ended, or none began. Call reset.")
        number, reward = as_action(action), 0.0
        turns = self._turns
        if self._turn is not None:
            reward = self._turns.take(self._turn, number)
            self._turn = self._next_turn()
        self._is_running = self._turn is not None
        if self._turns is not turns or not self._is_running:
            # A decision's last step also settles whatever was not the reward of a chosen option.
            reward = self._engine.reward - self._paid
        self._paid += reward
        return self._observation(), reward, not self._is_running, False, self._info()

    def action_masks(self) -> Array:
        """For each action, whether the vehicle can take it. Carrying on is always allowed."""
        return np.arange(ACTIONS) == CARRY_ON if self._turn is None else self._turn.mask.copy()

    def _episode(self, options: dict[str, Any]) -> Episode:
        for key in options.keys() - {"episode"}:
            raise InputError(f"reset has no option {key!r}. {suggest(str(key), ['episode'])}")
        number = options.get("episode")
        if number is None:
            number = self.np_random.integers(self._episodes)
        elif not isinstance(number, int | np.integer):
            raise InputError(f"The episode is {number!r}; give a whole number, from 0.")
        return self._task.episode(self._split, int(number))

    def _next_turn(self) -> Turn | None:
        while (turn := next(self._turns, None)) is None:
            state = self._engine.step(self._turns.decision())
            if state is None:
                break
            self._turns = Turns(self._city, state)
        return turn

    def _observation(self) -> Array:
        if self._turn is None:
            return np.zeros(OBSERVATION_SIZE, np.float32)
        return self._turn.observation

    def _info(self) -> dict[str, Any]:
        turn = self._turn
        return {
            # The type that Discrete.sample takes.
            "action_mask": self.action_masks().view(np.int8),
            "vehicle": _NO_VEHICLE if turn is None else turn.vehicle,
            "time_s": self._city.horizon_s if turn is None else turn.time_s,
        }


def _address(task: Task) -> dict[str, Any]:
    """What to keep for making copies: a loaded instance would bring all its tables along."""
    instance = task.instance
    is_published = instance.path in published_instances().values()
    return {
        "instance": instance.id if is_published else str(instance.path),
        "setting": task.setting,
    }
