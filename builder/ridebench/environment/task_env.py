"""What the environments share: a task's simulator, the choice of episodes, and copying."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, Final, Self

import numpy as np
from gymnasium.utils import EzPickle

from ridebench import InputError, Simulator, State
from ridebench.common.columns import Array
from ridebench.common.errors import suggest
from ridebench.engine.simulator import copy_sharing
from ridebench.instance.catalogue import published_instances
from ridebench.instance.instance import TaskLike, first_episodes, load_task
from ridebench.instance.task import Task
from ridebench.instance.zipped import kept_at

NO_EPISODE: Final = "No episode is under way: it has ended, or none began. Call reset."
_DRAWN_EPISODES = 2**31


class TaskEnv(EzPickle):
    """The first base class of an environment, before Gymnasium's or PettingZoo's.

    A deep copy copies every attribute but the task, so it goes on from where the original stands.
    A pickle holds only the constructor's arguments, of which `others` are the subclass's own.
    """

    np_random: np.random.Generator

    def __init__(
        self, instance: TaskLike, setting: str | None, split: str, render_mode: None, **others: Any
    ) -> None:
        if render_mode is not None:
            # Stable-Baselines3 asks for "rgb_array", and on a TypeError tries again without.
            raise TypeError(f"render_mode is {render_mode!r}, but nothing is drawn; give None.")
        self._task = load_task(instance, setting)
        EzPickle.__init__(self, **address(self._task), split=split, **others)
        stored = first_episodes(self._task.instance, split, None)
        self._split = split
        self._episodes = len(stored) if split == "test" else _DRAWN_EPISODES
        self._simulator = Simulator(self._task)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        self.np_random  # noqa: B018  (Gymnasium makes it on first use, and the copy needs the same)
        return copy_sharing(self, self._task, memo)

    def _start(self, options: dict[str, Any] | None) -> tuple[State, int]:
        """Start the episode that `reset`'s options name, or a drawn one. Give its number too."""
        options = options or {}
        for key in options.keys() - {"episode"}:
            raise InputError(f"reset has no option {key!r}. {suggest(str(key), ['episode'])}")
        number = options.get("episode")
        if number is None:
            number = int(self.np_random.integers(self._episodes))
        return self._simulator.reset(self._split, number), int(number)


def address(task: Task) -> dict[str, Any]:
    """The arguments that open a task again: a loaded instance would bring all its tables along."""
    instance = task.instance
    is_published = instance.path in published_instances().values()
    return {
        "instance": instance.id if is_published else str(kept_at(instance.path)),
        "setting": task.setting,
    }


def as_function(agent: Any, arguments: str) -> Callable[..., Any]:
    """A trained agent as a function from those `arguments` to an action."""
    # predict first, as a PyTorch policy is callable too.
    if hasattr(agent, "predict"):
        return partial(_predict, agent, set(inspect.signature(agent.predict).parameters))
    if not callable(agent):
        raise InputError(
            f"{agent!r} is not an agent. Give a function {arguments} -> action, or a loaded model "
            "that has `predict`."
        )
    return agent


def _predict(model: Any, keywords: set[str], observation: Array, mask: Array | None = None) -> Any:
    offered = {"action_masks": mask, "deterministic": True}
    result = model.predict(observation, **{key: offered[key] for key in offered.keys() & keywords})
    return result[0] if isinstance(result, tuple) else result
