"""The loop of decisions: the engine that runs it, and a simulator for a loop of the user's own."""

import copy
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NoReturn, Self, TypeVar

import numpy as np

from ridebench.common.columns import to_frame
from ridebench.common.errors import InputError, PolicyError
from ridebench.engine.briefing import Briefing, briefing_of
from ridebench.engine.future import FORK, futures_of
from ridebench.engine.jit import announcing_compilation
from ridebench.engine.loading import empty_world, with_episode
from ridebench.engine.options import Decision, check_decision
from ridebench.engine.policy import Policy
from ridebench.engine.schedule import FleetSchedule, Outcome
from ridebench.engine.state import State
from ridebench.engine.step import AT_NEXT_EVENT, RESUME
from ridebench.engine.world import MULTI, NONE
from ridebench.instance.episode import Episode
from ridebench.instance.instance import TaskLike, load_task
from ridebench.instance.own_columns import at_rows, with_blank
from ridebench.instance.streams import derive_seed
from ridebench.instance.tables import EVENT_KINDS, NO_REQUEST
from ridebench.instance.task import Task

if TYPE_CHECKING:
    import pandas as pd

_Original = TypeVar("_Original")


class Engine:
    """Runs the episodes of one task, one at a time."""

    _rng: np.random.Generator

    def __init__(self, task: Task) -> None:
        self.rules = task.rules
        self.state: State | None = None
        self._task = task
        self._briefing = briefing_of(task)
        with announcing_compilation():
            self._schedule = FleetSchedule(empty_world(self._briefing, task._targets), task.rules)
            self._compile()

    @classmethod
    def forked(cls, state: State, seed: int) -> Self:
        """An engine at that state's decision. It has no task, and so no other episode."""
        engine, task = object.__new__(cls), state._task
        world = futures_of(task).world(state._present().present(), seed)
        engine.rules, engine._briefing = task.rules, task
        engine._schedule = schedule = FleetSchedule(world, task.rules)
        schedule.begin(world, RESUME)
        schedule.own = with_blank(state._sheet.own_columns())
        engine._rng = np.random.Generator(np.random.PCG64(derive_seed(FORK, seed, "policy")))
        engine.state = State(schedule, state.time_s, task, engine._rng, fork)
        engine.state._moment = schedule.moment = state._moment
        return engine

    def run(self, policy: Policy, episode: Episode) -> Outcome:
        """Play an episode to its end."""
        state: State | None = self.reset(episode)
        # A briefing of its own, as a policy may edit the tables in it.
        policy.reset(copy.copy(self._briefing))
        while state is not None:
            state = self.step(policy.decide(state))
        return self.outcome()

    def reset(self, episode: Episode) -> State:
        """Start an episode, and return the state at its first decision."""
        self._schedule.begin(with_episode(self._schedule.world, self._briefing, episode))
        self._schedule.own = at_rows(episode._own, self._schedule.world.riders["id"])
        seed = derive_seed(self._task._plan.seed, episode.split, episode.number, "policy")
        self._rng = np.random.Generator(np.random.PCG64(seed))
        self.state = State(self._schedule, 0, self._briefing, self._rng, fork)
        return self.state

    def step(self, decision: Decision) -> State | None:
        """Apply a decision. Return the next state, or None after the last decision."""
        schedule, rules = self._schedule, self.rules
        check_decision(decision, schedule.moment)
        assert self.state is not None
        next_s = self.state._time_s + rules.epoch_s if rules.epoch_s else AT_NEXT_EVENT
        schedule.step(decision._options, decision._rows, next_s)
        if not rules.epoch_s:
            next_s = int(schedule.world.tally["now"])
        if next_s > self._briefing.horizon_s:
            self.state, schedule.moment = None, NONE
        else:
            self.state = State(schedule, next_s, self._briefing, self._rng, fork)
        return self.state

    def abandon(self) -> Outcome:
        """Let every vehicle carry on to the end, as some rules ask more of it than to stand."""
        while self.state is not None:
            self.step(self.state.options(()).take())
        return self.outcome()

    @property
    def reward(self) -> float:
        """Of all that has been committed so far."""
        return float(self._schedule.world.tally["reward"])

    def outcome(self) -> Outcome:
        """The episode, if every vehicle only finishes its plan from here on."""
        return self._schedule.outcome()

    def warm_up(self, policy: Policy) -> None:
        """Have a copy of a built-in policy make one decision, which compiles its kernels."""
        copied = copy.copy(policy)
        # One that does not suit the task fails again when it is played.
        with announcing_compilation(), suppress(PolicyError):
            copied.reset(copy.copy(self._briefing))
            copied.decide(self.reset(self._task.episode("test", 0)))

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """An engine at the same decision, which shares all that no episode changes."""
        twin = copy.copy(self)
        for name in ("_schedule", "_rng", "state"):
            setattr(twin, name, copy.deepcopy(getattr(self, name), memo))
        return twin

    def _compile(self) -> None:
        """Load or compile the kernels now, so that no episode's time includes that."""
        state = self.reset(self._task.episode("test", 0))
        options = state.options([MULTI])
        options.best(np.zeros(len(options)))
        if self.rules.pooling == "any":
            state.plans().insert_cheapest(())
        self.step(options.greedy(options.reward))
        self.outcome()


class Simulator:
    """Plays a task's episodes one decision at a time, in a loop of your own.

    The same decisions earn what they earn in `evaluate`. `copy.deepcopy` gives a `clone`.

    Args:
        instance: A `Task`, an `Instance`, a published id or a folder. A name may end in
            `:SETTING`.
        setting: The setting, if `instance` names none. By default it is `"default"`.

    Raises:
        InputError: The instance or the setting does not exist.

    Examples:
        >>> simulator = Simulator("manhattan-zones-2018-v1")
        >>> state = simulator.reset("train", 7)
        >>> while state is not None:
        ...     options = state.options()
        ...     state = simulator.step(options.best(options.reward))
    """

    def __init__(self, instance: TaskLike, *, setting: str | None = None) -> None:
        self._task: Task | None = load_task(instance, setting)
        self._engine = Engine(self._task)
        self._episode: tuple[str, int] | None = None

    def __repr__(self) -> str:
        name = "a fork" if self._task is None else self._task.name
        if self._episode is None:
            return f"<Simulator of {name}, not yet reset>"
        split, number = self._episode
        when = "ended" if self.state is None else f"at {self.state.time_s} s"
        return f"<Simulator of {name}, {split} episode {number} {when}, reward {self.reward:.2f}>"

    @property
    def briefing(self) -> Briefing:
        """The network, the rules and the fitted models, for `Policy.reset`. Each is a new copy."""
        return copy.copy(self._engine._briefing)

    @property
    def state(self) -> State | None:
        """The state at the present decision. It is None before `reset` and after the last one."""
        return None if self._episode is None else self._engine.state

    @property
    def reward(self) -> float:
        """The episode's reward so far, in dollars. A job counts from the decision that takes it."""
        return 0.0 if self._episode is None else self._engine.reward

    @property
    def events(self) -> "pd.DataFrame":
        """The episode's event log, with the columns of events.parquet other than `policy`.

        Once the episode has ended, `verify` takes it as a CSV or Parquet file. Until then it also
        has what would happen if no vehicle got another job. A fork's log begins at the fork.

        Raises:
            PolicyError: No episode has begun.
        """
        _, number = self._begun()
        log = self._engine.outcome().events
        columns = {name: log[name] for name in log.dtype.names or ()}
        columns["kind"] = np.array(EVENT_KINDS)[log["kind"]]
        events = to_frame({"episode": np.full(len(log), number, np.int32)} | columns)
        events["request"] = events["request"].astype("Int32").mask(log["request"] == NO_REQUEST)
        return events

    def reset(self, split: str, number: int) -> State:
        """Start an episode.

        Args:
            split: "train", "validation" or "test".
            number: The episode's number, from 0.

        Returns:
            The state at its first decision.

        Raises:
            InputError: There is no such split or episode.
            PolicyError: The simulator is a fork.
        """
        if self._task is None:
            raise PolicyError("A fork has only its own future. Call state.fork for another.")
        if isinstance(number, bool) or not isinstance(number, int | np.integer):
            raise InputError(f"The episode is {number!r}; give a whole number, from 0.")
        state = self._engine.reset(self._task.episode(split, number))
        self._episode = split, int(number)
        return state

    def step(self, decision: Decision) -> State | None:
        """Carry out a decision, and let time pass until the next one.

        Args:
            decision: A decision made from the options of the present state. It may also come from
                a clone, a fork or their original, if neither has stepped since.

        Returns:
            The next state, or None if that was the episode's last decision.

        Raises:
            PolicyError: No episode is under way, or `decision` is not for the present state. The
                simulator is then unchanged.
        """
        split, number = self._begun()
        if self._engine.state is None:
            remedy = "Call state.fork" if self._task is None else "Call reset"
            raise PolicyError(f"The {split} episode {number} has ended. {remedy} to start one.")
        return self._engine.step(decision)

    def clone(self) -> Self:
        """Copy the simulator at its present decision, as for a tree search.

        The clone meets the same future requests, and its `state.rng` draws the same numbers.
        Stepping one leaves the other as it is.

        Returns:
            The clone. Its `state` is its own present.
        """
        return copy.deepcopy(self)

    def __copy__(self) -> Self:
        return self.clone()

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return copy_sharing(self, self._task, memo)

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "A Simulator cannot be pickled. Send its task to the other process and make one there, "
            "or call clone() for a copy in this process."
        )

    def _begun(self) -> tuple[str, int]:
        if self._episode is None:
            raise PolicyError("No episode has begun. Call reset(split, number) first.")
        return self._episode


def fork(state: State, seed: int) -> Simulator:
    """What `State.fork` returns."""
    simulator = object.__new__(Simulator)
    simulator._task, simulator._episode = None, ("drawn", 0)
    simulator._engine = Engine.forked(state, seed)
    return simulator


def copy_sharing(original: _Original, shared: object, memo: dict[int, Any]) -> _Original:
    """A deep copy of every attribute, whatever a pickle would hold, in which `shared` is kept."""
    twin = object.__new__(type(original))
    memo[id(original)], memo[id(shared)] = twin, shared
    vars(twin).update(copy.deepcopy(vars(original), memo))
    return twin
