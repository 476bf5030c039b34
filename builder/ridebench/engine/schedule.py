"""The fleet's plans in one world, with the calls that list and take their options."""

from typing import NamedTuple, Self

import numpy as np

from ridebench.common.columns import Array, Columns
from ridebench.common.errors import PolicyError
from ridebench.engine.candidates import list_options, list_stops, list_trips
from ridebench.engine.jit import unchecked
from ridebench.engine.listing import Listing, listing_of
from ridebench.engine.options import Change, Options
from ridebench.engine.state import Present
from ridebench.engine.step import (
    EVENTS_A_STOP,
    STAY,
    finish_plans,
    insert_cheapest,
    move_plans,
    step,
)
from ridebench.engine.world import JOB_STOPS, MULTI, NONE, OPTION, STOP, WAYPOINT, World
from ridebench.instance.own_columns import at_rows
from ridebench.instance.rules import MAX_STOPS, Rules
from ridebench.instance.tables import EVENT

_MOST_OPTIONS = 20_000_000
_TOO_MANY = (
    "This decision has over 20 million options. Narrow them, as in state.options(nearest=10), or "
    "with `kinds` or `targets`."
)
_NOTHING = np.empty(0, OPTION), np.empty(0, WAYPOINT), np.empty(0, np.int64)
# Riders' stops, and the drives and recharges that can lie between them.
_LONGEST_PLAN = 2 * MAX_STOPS


class Outcome(NamedTuple):
    """An episode's log, and the engine's own account of it."""

    events: Array
    reward: float
    served: int
    wait_s: int
    empty_m: int


class FleetSchedule:
    """The engine has one, and `state.plans()` works on a copy whose changes the engine repeats."""

    def __init__(self, world: World, rules: Rules) -> None:
        self.world = world
        self.moment = NONE
        self.own: Columns = {}
        """The user's own columns, by the rows of the world's requests."""
        self._rules = rules
        self._trip_bit = (rules.max_requests > 1) << MULTI
        self._history: tuple[Change, ...] = ()
        self._fleet_size = rules.fleet_size
        self._has_places = rules.plugs is not None or rules.max_inbound is not None
        self._list = unchecked(list_options, world, *listing_of(())[:5])
        self._step = unchecked(step, world, *_NOTHING, 0)

    def fleet(self) -> Array:
        """The vehicles' records."""
        return self.world.fleet

    def open_requests(self) -> Array:
        """The open requests' records."""
        world = self.world
        return world.requests.take(world.open_rows[: world.tally["open"]])

    def own_columns(self) -> Columns:
        """The user's own columns of the open requests."""
        return self.own and at_rows(self.own, self.world.open_rows[: self.world.tally["open"]])

    def options(self, listing: Listing) -> Options:
        """The options that are left."""
        desk = self.world.desk
        kind_bits, nearest, recharge_at, request, targets, stops = listing
        first, end, resources = self._list(
            self.world, kind_bits, nearest, recharge_at, request, targets
        )
        if end == NONE:
            rows = len(desk.options)
            desk.clear(rows if first else min(2 * rows, _MOST_OPTIONS))
            if not first and rows == _MOST_OPTIONS:
                raise PolicyError(_TOO_MANY)
            return self.options(listing)
        table, waypoints = desk.options[first:end], desk.waypoints
        # Where all resources are requests, every listing writes the same capacities.
        capacity = (
            desk.capacity[:resources].copy() if self._has_places else desk.capacity[:resources]
        )
        options = Options._of(self.moment, table, capacity, self._fleet_size)
        options._waypoints, options._history = waypoints, self._history
        options._listing = listing
        if len(desk.options) - end < 2 * (end - first):
            desk.clear(len(desk.options))
        if kind_bits & self._trip_bit:
            options._trips = list_trips(table, waypoints)
        if stops:
            options._stops = list_stops(self.world, table, waypoints)
        return options

    def take(self, options: Options, rows: Array) -> None:
        """Commit rows of the present options that can be taken together."""
        assert options._waypoints is not None
        taken = options._table, options._waypoints, rows
        self._repeat(Change(options._listing, rows, options._requests_of(rows), taken))

    def insert_cheapest(self, requests: Array) -> Array:
        """Commit each request's cheapest option in turn. Return the vehicles."""
        self._make_room(len(requests))
        vehicles, table, waypoints = insert_cheapest(self.world, requests)
        taken = table, waypoints, np.arange(len(table))
        self._history += (Change(None, requests, requests[vehicles != NONE], taken),)
        return vehicles

    def present(self) -> Present:
        """All that a policy could know of the world, and nothing else."""
        world = self.copy().world
        tally, stops = world.tally.reshape(1), world.stops[: world.tally["stops"]]
        open_rows = world.open_rows[: world.tally["open"]]
        # The open requests come first, and then those in the plans.
        planned, place = np.unique(np.append(NONE, stops["rider"]), return_inverse=True)
        stops["rider"] = np.where(place, len(open_rows) + place - 1, NONE)[1:]
        requests = world.requests.take(np.append(open_rows, planned[1:]))
        lags = np.zeros(self._fleet_size, np.int64)
        if len(world.ways):
            lags[:] = world.ways["seen_lag"][:-1] * (world.fleet["count"] > 1)
        return Present(tally, world.fleet, stops, requests, lags)

    def begin(self, world: World, next_s: int = 0) -> None:
        """Come to the first decision of another world."""
        self.world = world
        self._make_room(0)
        self._step(world, *_NOTHING, next_s)

    def step(self, options: Options, rows: Array, next_s: int) -> None:
        """Commit a decision, and let time pass."""
        for change in options._history:
            self._repeat(change)
        if options._waypoints is None:
            options = self.options(options._listing)
        assert options._waypoints is not None
        self._history = ()
        if not self._step(self.world, options._table, options._waypoints, rows, next_s):
            self._make_room(0)

    def copy(self, keeps_past: bool = False) -> Self:
        """A schedule of its own. Without the log and room for more requests, it cannot go on."""
        world = self.world
        waiting = len(world.requests) if keeps_past else world.tally["open"]
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        twin.world = world.replaced(
            tally=world.tally.copy(),
            fleet=_copied(world.fleet),
            turns=_copied(world.turns),
            ways=_copied(world.ways),
            open_rows=world.open_rows[:waiting].copy(),
            is_taken=world.is_taken[:waiting].copy(),
            free_plugs=world.free_plugs.copy(),
            inbound_room=world.inbound_room.copy(),
        )
        if keeps_past:
            twin.world.desk = world.desk.apart()
        else:
            twin.world.tally["events"] = 0
        twin._move(twin._stops_for(int(world.tally["open"])))
        return twin

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self.copy(keeps_past=True)

    def outcome(self) -> Outcome:
        """What happens if no plan changes any more, with events in order of vehicle and time."""
        ended = self.copy().world
        events = finish_plans(ended, self.world.log[: self.world.tally["events"]])
        totals = (ended.tally[name].item() for name in ("reward", "served", "wait_s", "empty_m"))
        return Outcome(events, *totals)

    def _repeat(self, change: Change) -> None:
        if change.taken is not None:
            self._make_room(len(change.taken[-1]))
            self._step(self.world, *change.taken, STAY)
            self._history += (change,)
        elif change.listing is None:
            self.insert_cheapest(change.rows)
        else:
            self.take(self.options(change.listing), change.rows)

    def _stops_for(self, changes: int) -> int:
        """The most that so many changes write, and then a step that changes every plan."""
        planned, fleet = int(self.world.tally["planned"]), self._fleet_size
        a_step = planned + JOB_STOPS * fleet
        if self._rules.pooling == "any":
            return a_step + changes * (_LONGEST_PLAN + JOB_STOPS)
        # A vehicle's plan changes once in a decision, or once for each request of a trip.
        return a_step * (self._rules.max_requests if changes else 1)

    def _make_room(self, changes: int) -> None:
        world, stops = self.world, self._stops_for(changes)
        has_log = world.tally["events"] + EVENTS_A_STOP * stops <= len(world.log)
        if not has_log or world.tally["stops"] + stops > len(world.stops):
            self._move(stops, self.world.log)

    def _move(self, stops: int, log: Array | None = None) -> None:
        """Move the plans, and the log unless it may stay, to where there is room for `stops`."""
        world, events = self.world, int(self.world.tally["events"])
        arena = np.empty(2 * stops, STOP)
        move_plans(world, arena)
        world.stops = arena
        if log is None or events + EVENTS_A_STOP * stops > len(log):
            log = np.empty(2 * (events + EVENTS_A_STOP * stops), EVENT)
            log[:events].view(np.uint8)[:] = world.log[:events].view(np.uint8)
            world.log = log


def _copied(array: Array) -> Array:
    # Several times faster than copy(), which goes field by field.
    return array.view(np.uint8).copy().view(array.dtype)
