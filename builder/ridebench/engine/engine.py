"""The epoch loop."""

import copy
from contextlib import suppress
from typing import Any, NamedTuple, Self

import numpy as np

from ridebench.common.columns import Array
from ridebench.common.errors import PolicyError
from ridebench.engine.briefing import briefing_of
from ridebench.engine.compiling import announcing_compilation
from ridebench.engine.contracts import announce_hires, carry_on, room_at_nodes, under_contracts
from ridebench.engine.handle import handle_of
from ridebench.engine.journeys import after_time, before_jobs, correct_options
from ridebench.engine.limiting import limit_options
from ridebench.engine.listing import list_options
from ridebench.engine.listing_shared import add_shared_options
from ridebench.engine.loading import load_roads, load_world
from ridebench.engine.options import Decision, Options, check_decision
from ridebench.engine.policy import Policy
from ridebench.engine.state import Listing, State
from ridebench.engine.stepping import step
from ridebench.engine.stepping_shared import commit_shared
from ridebench.engine.stops import list_stops
from ridebench.engine.world import (
    MAX_JOB_EVENTS,
    MULTI,
    NONE,
    OPTION,
    POOL,
    RECHARGE,
    RELOCATE,
    World,
)
from ridebench.instance.episode import Episode
from ridebench.instance.streams import derive_seed
from ridebench.instance.tables import EVENT
from ridebench.instance.task import Task

_SHARED_KINDS = 1 << POOL | 1 << MULTI


class Outcome(NamedTuple):
    """An episode's log, and the engine's own account of it."""

    events: Array
    reward: float
    served: int
    wait_s: int
    empty_m: int


class Engine:
    """Runs the episodes of one task, one at a time."""

    world: World
    handle: World
    rng: np.random.Generator

    def __init__(self, task: Task) -> None:
        self.rules = task.rules
        self.full_energy = task.rules._range or 1
        self.pools = task.rules._pools
        self._has_journeys = (
            task.rules.interruptible
            or task.rules.parking == "stations"
            or task.rules.charging == "parked"
        )
        self._has_contracts = bool(
            task.rules.classes or task.rules.hires or task.rules.parking_cost
        )
        self._vehicles = task.rules.fleet_size
        self.state: State | None = None
        self._task = task
        self._briefing = briefing_of(task)
        self._roads = load_roads(task)
        self._horizon_s = task.instance.horizon_s
        self._step_events = MAX_JOB_EVENTS * self._vehicles
        self._compile()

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
        self._enter(load_world(self._task, self._roads, episode))
        seed = derive_seed(self._task._plan.seed, episode.split, episode.number, "policy")
        self.rng = np.random.Generator(np.random.PCG64(seed))
        step(self.handle, np.empty(0, OPTION), np.empty(0, np.int64), 0)
        if self.rules.hires:
            announce_hires(self.handle)
        self.state = State(self, 0, self._briefing._travel)
        return self.state

    def step(self, decision: Decision) -> State | None:
        """Apply a decision. Return the next state, or None after the last decision."""
        state = self.state
        check_decision(decision, state)
        if not decision._options._is_listed:
            raise PolicyError("The decision's options were made by hand. Use state.options().")
        assert state is not None
        table, rows, epoch_s = decision._options._table, decision._rows, self.rules.epoch_s
        next_s = state._time_s + epoch_s if epoch_s else NONE
        if self._has_contracts:
            carry_on(self.handle, table, rows)
        if self._has_journeys:
            before_jobs(self.handle, table, rows)
        if self.pools:
            commit_shared(self.handle, table, rows)
        events = step(self.handle, table, rows, next_s)
        if self._has_journeys:
            after_time(self.handle)
        if self.rules.hires:
            announce_hires(self.handle)
        if not epoch_s:
            next_s = int(self.world.tally["now"][0])
        log = self.world.log
        if events + self._step_events > len(log):
            self._enter(self.world._replace(log=np.concatenate([log, np.empty_like(log)])))
        is_over = next_s > self._horizon_s
        self.state = None if is_over else State(self, next_s, self._briefing._travel)
        return self.state

    def abandon(self) -> Outcome:
        """Let every vehicle carry on to the end, as some rules ask more of it than to stand."""
        while self.state is not None:
            self.step(self.state.options(()).take())
        return self.outcome()

    @property
    def reward(self) -> float:
        """Of the episode so far."""
        return float(self.world.tally["reward"][0])

    def outcome(self) -> Outcome:
        """What has been committed so far, with events in order of vehicle and time."""
        tally = self.world.tally[0]
        log = self.world.log[: tally["events"]]
        log = log[log["kind"] != NONE] if self.pools or self._has_journeys else log
        events = log[list(EVENT.names or ())].astype(EVENT)
        return Outcome(
            events.take(np.argsort(events["vehicle"], kind="stable")),
            float(tally["reward"]),
            int(tally["served"]),
            int(tally["wait_s"]),
            int(tally["empty_m"]),
        )

    def fleet(self) -> Array:
        """The vehicles' records."""
        return self.world.fleet

    def open_requests(self) -> Array:
        """The open requests' records."""
        world = self.world
        return world.requests.take(world.open_rows[: world.tally["open"][0]])

    def options(self, listing: Listing) -> Options:
        """The present state's options."""
        table, capacity = list_options(self.handle, *listing[:3])
        is_shared = self.pools and bool(listing.kind_bits & _SHARED_KINDS)
        if is_shared:
            table = add_shared_options(self.handle, table, listing.kind_bits, listing.nearest)
        if self._has_journeys:
            correct_options(self.handle, table)
        if self.rules.plugs is not None:
            table, capacity = limit_options(table, capacity, RECHARGE, self.world.free_plugs)
        if self.rules.max_inbound and listing.kind_bits >> RELOCATE & 1:
            table, capacity = limit_options(table, capacity, RELOCATE, room_at_nodes(self.handle))
        if self._has_contracts:
            table = under_contracts(self.handle, table, listing.kind_bits)
        stops = list_stops(self.handle, table) if listing.stops else None
        return Options._listed(
            self.state, table, capacity, self._vehicles, self.full_energy, is_shared, stops
        )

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
        twin._enter(World(self._roads, *map(_copied, self.world[1:])))
        twin.rng = copy.deepcopy(self.rng, memo)
        twin.state = self.state and self.state._shown_by(twin)
        return twin

    def _enter(self, world: World) -> None:
        self.world, self.handle = world, handle_of(world)

    def _compile(self) -> None:
        """Load or compile every kernel now, so that no episode's time includes that."""
        with announcing_compilation():
            options = self.reset(self._task.episode("test", 0)).options()
            options.best(options.reward)
            self.step(options.greedy(options.reward))


def _copied(array: Array) -> Array:
    # Several times faster than copy(), which goes field by field.
    return array.view(np.uint8).copy().view(array.dtype)
