"""A task as a Gymnasium environment, one vehicle's turn at a time, and an agent as a policy."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, SupportsIndex, cast

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box, Discrete

from ridebench import Briefing, Decision, Options, Policy, PolicyError, State
from ridebench.common.columns import Array
from ridebench.environment import ENV_ID
from ridebench.environment.spaces import (
    ACTIONS,
    MASKED,
    NO_OP,
    OBSERVATION_SIZE,
    Observer,
    Sectors,
    as_action,
    fill_actions,
    groups_of,
    ranked_rows,
)
from ridebench.environment.task_env import NO_EPISODE, TaskEnv, address, as_function
from ridebench.instance.instance import TaskLike, load_task

_NO_VEHICLE = -1
_Act = Callable[[Array, Array], SupportsIndex]


class Turn(NamedTuple):
    """One vehicle's choice."""

    vehicle: int
    time_s: int
    observation: Array
    mask: Array
    menu: list[int]
    """The row of the options that each action takes, or MASKED."""


class Turns:
    """Gives a turn to each vehicle that has a choice. Answer each with `take` before the next."""

    def __init__(self, sectors: Sectors, state: State) -> None:
        self._options = options = state.options()
        self._time_s = state.time_s
        self._draft = options.draft()
        self._available = self._draft.available
        vehicles = len(state.vehicles)
        self._waiting = iter(_turn_order(options, vehicles))
        if len(options) > vehicles:
            demand = sectors.demand(options.node, options.ready_s)
            self._groups = groups_of(options, state.vehicles.node, sectors)
            self._ranked = ranked_rows(options, self._groups, demand)
            self._first = [0, *np.bincount(options.vehicle).cumsum().tolist()]
            self._observer = Observer(sectors, state, options, demand)

    def __iter__(self) -> Iterator[Turn]:
        return self

    def __next__(self) -> Turn:
        for vehicle in self._waiting:
            rows = self._ranked[self._first[vehicle] : self._first[vehicle + 1]]
            rows = rows[self._available[rows]]
            if len(rows) > 1:
                return self._begin(vehicle, rows)
        raise StopIteration

    def take(self, turn: Turn, action: int) -> float:
        """Take an action, or the no-op if it is masked. Return the reward."""
        row = turn.menu[action]
        if row == MASKED or action == NO_OP:
            row = turn.menu[NO_OP]
        else:
            self._draft.take(row)
            self._available = self._draft.available
        self._observer.settle(row)
        return float(self._options.reward[row])

    def decision(self) -> Decision:
        """What has been taken."""
        return self._draft.decision()

    def _begin(self, vehicle: int, rows: Array) -> Turn:
        menu = fill_actions(rows.tolist(), self._groups[rows].tolist())
        entries = np.array(menu)
        mask = entries != MASKED
        self._observer.lift(vehicle)
        observation = self._observer.observe(vehicle, entries, mask)
        return Turn(vehicle, self._time_s, observation, mask, menu)


def _turn_order(options: Options, vehicles: int) -> list[int]:
    """Those with a choice, soonest pickup first, so that a request meets its nearest vehicle."""
    jobs = slice(vehicles, None)
    soonest = np.where(options.request[jobs] < 0, np.inf, options.approach_s[jobs])
    owners = options.vehicle[jobs]
    return list(dict.fromkeys(owners[np.lexsort((owners, soonest))].tolist()))


def make_env(instance: TaskLike, *, setting: str | None = None, split: str = "train") -> "FleetEnv":
    """Make a Gymnasium environment of a task, without wrappers. A step is one vehicle's choice.

    Args:
        instance: A `Task`, an `Instance`, a published id or a folder. A name may end in
            `:SETTING`.
        setting: The setting, if `instance` names none. By default it is `"default"`.
        split: Where episodes come from: `"train"`, `"validation"` or `"test"`.

    Returns:
        The environment. An episode's rewards add up to the reward that `evaluate` gives it.

    Raises:
        InputError: The instance, the setting or the split does not exist.
    """
    env = gymnasium.make(ENV_ID, **address(load_task(instance, setting)), split=split)
    return cast(FleetEnv, env.unwrapped)


class FleetEnv(TaskEnv, gymnasium.Env[Array, SupportsIndex]):
    """Plays a task's episodes, one vehicle's choice at a time. `make_env` returns one.

    A deep copy goes on from where the original stands, and has the same later resets. A pickle
    is a new environment of the same task.

    Attributes:
        observation_space: A vector of numbers from -1 to 1, of the same length for every task. It
            describes the moment, the vehicle and each of its actions.
        action_space: The same 21 actions for every task. Action 0 is the no-op.
    """

    def __init__(
        self,
        instance: TaskLike,
        *,
        setting: str | None = None,
        split: str = "train",
        render_mode: None = None,
    ) -> None:
        super().__init__(instance, setting, split, render_mode)
        self.observation_space = Box(-1, 1, (OBSERVATION_SIZE,), np.float32)
        self.action_space = Discrete(ACTIONS)
        self._sectors = Sectors(self._simulator.briefing)
        self._turn: Turn | None = None
        self._is_running = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Start an episode, and go to the first choice in it.

        Args:
            seed: Fixes which episodes of the split this and the later resets draw.
            options: `{"episode": n}` takes that episode, and does not draw one.

        Returns:
            The observation, and an info as from `step` that also has `episode_number`.

        Raises:
            InputError: An option or the episode does not exist.
        """
        super().reset(seed=seed)
        state, number = self._start(options)
        self._turns = Turns(self._sectors, state)
        self._turn = self._next_turn()
        self._paid = 0.0
        # Even without any choice, as only a step can end an episode.
        self._is_running = True
        return self._observation(), self._info() | {"episode_number": number}

    def step(self, action: SupportsIndex) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """Take the vehicle's action, and go to the next choice.

        Args:
            action: An integer of the action space. A masked action counts as the no-op.

        Returns:
            The observation, the reward, whether the episode has ended, False (no episode is
            truncated), and an info with the next choice's `action_mask`, `vehicle` and `time_s`.

        Raises:
            PolicyError: `action` is not an action.
            ResetNeeded: No episode is under way.
        """
        if not self._is_running:
            raise ResetNeeded(NO_EPISODE)
        number, reward = as_action(action), 0.0
        turns = self._turns
        if self._turn is not None:
            reward = self._turns.take(self._turn, number)
            self._turn = self._next_turn()
        self._is_running = self._turn is not None
        if self._turns is not turns or not self._is_running:
            # A decision's last step also settles whatever was not the reward of a chosen option.
            reward = self._simulator.reward - self._paid
        self._paid += reward
        return self._observation(), reward, not self._is_running, False, self._info()

    def action_masks(self) -> Array:
        """Say which actions the vehicle can take. The no-op is always allowed.

        Returns:
            A boolean for each action.
        """
        return np.arange(ACTIONS) == NO_OP if self._turn is None else self._turn.mask.copy()

    def _next_turn(self) -> Turn | None:
        while (turn := next(self._turns, None)) is None:
            state = self._simulator.step(self._turns.decision())
            if state is None:
                break
            self._turns = Turns(self._sectors, state)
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
            "time_s": self._sectors.horizon_s if turn is None else turn.time_s,
        }


class AgentPolicy(Policy):
    """Turns an agent that was trained in `make_env` into a policy for `evaluate` and `score`.

    The agent gets the same observations and masks as in the environment.

    Args:
        agent: A function from an observation and a mask to an action, or an object with
            Stable-Baselines3's `predict`. A subclass may leave it out and define `act`.
        name: The label in results. By default it is the class's name.

    Attributes:
        name: The label in results, if one was given.

    Raises:
        InputError: `agent` is not callable and has no `predict`.
    """

    _act: _Act | None = None

    def __init__(self, agent: Any = None, *, name: str | None = None) -> None:
        if agent is not None:
            self._act = as_function(agent, "(observation, mask)")
        if name is not None:
            self.name = name

    def act(self, observation: Array, mask: Array) -> SupportsIndex:
        """Choose one vehicle's action.

        Args:
            observation: The vehicle's observation, as the environment gives it.
            mask: For each action, whether the vehicle can take it.

        Returns:
            The action. A masked one counts as the no-op.

        Raises:
            PolicyError: No agent was given, and no subclass defines this method.
        """
        if self._act is None:
            raise PolicyError(
                f"{type(self).__name__} has no agent. Pass one to AgentPolicy.__init__, or define "
                "act(self, observation, mask)."
            )
        return self._act(observation, mask)

    def reset(self, briefing: Briefing) -> None:
        """Prepare for an episode. A subclass that overrides this must call it.

        Args:
            briefing: The network, the rules and the fitted models.
        """
        self._sectors = Sectors(briefing)

    def decide(self, state: State) -> Decision:
        """Ask the agent for the action of each vehicle that has a choice.

        Args:
            state: The fleet and the open requests at this decision.

        Returns:
            The decision that those actions make.

        Raises:
            PolicyError: The agent gave something that is not an action, or `reset` was not called.
        """
        if not hasattr(self, "_sectors"):
            raise PolicyError(f"{type(self).__name__}.reset must call super().reset(briefing).")
        turns = Turns(self._sectors, state)
        for turn in turns:
            turns.take(turn, as_action(self.act(turn.observation, turn.mask)))
        return turns.decision()
