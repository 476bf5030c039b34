"""The policy that follows planned routes, by the options that the engine lists."""

import numpy as np

from ridebench.bounds.hindsight.routes import Routes
from ridebench.bounds.hindsight.timing import toward
from ridebench.common.columns import Array
from ridebench.engine.jit import compiled, kernel
from ridebench.engine.options import Decision, Options
from ridebench.engine.policy import Policy
from ridebench.engine.schedule import FleetSchedule
from ridebench.engine.state import Plans, State
from ridebench.engine.world import NONE, POOL, RECHARGE, RELOCATE, SERVE, UNLIMITED, Record, World
from ridebench.instance.tables import DROPOFF, PICKUP

_JOBS = (SERVE, POOL, RECHARGE)


class Follower(Policy):
    """Takes each pickup and recharge, a *step*, at its planned decision or as soon after as it can.

    A step that the engine does not offer is given up, so the routes need not be exact.
    """

    def __init__(self, routes: Routes) -> None:
        self._routes = routes
        is_stop = np.arange(routes.stops.shape[1]) < routes.count[:, None]
        is_stop[:, 0] = False
        stops, (vehicle, position) = routes.stops[is_stop], np.nonzero(is_stop)
        # For each request, where its pickup and its drop-off are in their route.
        self._positions = np.zeros((len(routes.owner) + 1, 2), np.int64)
        self._positions[stops["rider"], (stops["kind"] == DROPOFF).astype(int)] = position
        is_step = stops["kind"] != DROPOFF
        self._steps, self._vehicle = stops[is_step], vehicle[is_step]
        self._by_decision = np.argsort(self._steps["decided_s"], kind="stable")
        self._decided_s = self._steps["decided_s"][self._by_decision]
        self._is_over = np.zeros(len(self._steps), bool)
        firsts = self._vehicle.searchsorted(np.arange(len(routes.count) + 1))
        self._next, self._end = firsts[:-1].copy(), firsts[1:]
        self._due, self._released = np.empty(0, np.int64), 0

    def decide(self, state: State) -> Decision:
        released = self._decided_s.searchsorted(state.time_s, "right")
        due = np.sort(np.append(self._due, self._by_decision[self._released : released]))
        plans, self._released = state.plans(), int(released)
        if state.rules.pooling == "any":
            turns = list(due[:, None])
        else:
            turn = np.arange(len(due)) - self._vehicle[due].searchsorted(self._vehicle[due])
            turns = [due[turn == each] for each in range(turn.max(initial=-1) + 1)]
        for steps in turns:
            self._take(plans, steps)
        self._give_up(due, state)
        self._due = due[~self._is_over[due]]
        targets = _targets(
            self._routes, _world_of(plans), self._steps, self._is_over, self._next, self._end
        )
        options = plans.options(
            [RELOCATE] if (targets != NONE).any() else [], targets=targets[:, None]
        )
        # Greedily, as a node may lack the room for all that are sent there.
        return options.greedy(np.where(options.kind == RELOCATE, 0, -np.inf))

    def _take(self, plans: Plans, steps: Array) -> None:
        """Some steps, of different vehicles."""
        world, riders = _world_of(plans), self._steps["rider"][steps]
        open_rows = world.open_rows[: world.tally["open"]]
        row = int(open_rows.searchsorted(riders[0]))
        if len(steps) == 1 and riders[0] in open_rows[row : row + 1]:
            options: Options = plans.insertions(row)
        else:
            options = plans.options(_JOBS if NONE in riders else _JOBS[:2])
        assert options._waypoints is not None
        table = options._table, options._waypoints
        rows = _matching_rows(world, *table, self._vehicle[steps], riders, self._positions)
        if NONE in riders:
            # Traffic may have kept another vehicle at a plug.
            scores = np.full(len(options), -np.inf)
            scores[rows[rows != NONE]] = 0
            rows[options.greedy(scores).rows[self._vehicle[steps]] != rows] = NONE
        plans.take(rows[rows != NONE])
        self._is_over[steps[rows != NONE]] = True

    def _give_up(self, due: Array, state: State) -> None:
        """The requests that close, and the steps that their vehicles have gone on without."""
        riders, vehicle = self._steps["rider"][due], self._vehicle[due]
        if state.rules.pooling != "any":
            last_taken = np.full(len(self._next), NONE)
            np.maximum.at(last_taken, vehicle, np.where(self._is_over[due], due, NONE))
            self._is_over[due] |= due < last_taken[vehicle]
        close_s = np.where(
            riders == NONE, UNLIMITED, self._routes.world.requests["close_s"][riders]
        )
        self._is_over[due] |= close_s < state.time_s + self._routes.facts["step_s"]


def _world_of(plans: Plans) -> World:
    assert isinstance(plans._sheet, FleetSchedule)
    return plans._sheet.world


@compiled
def _matching_rows(
    world: World, table: Array, waypoints: Array, vehicles: Array, riders: Array, positions: Array
) -> Array:
    """For each vehicle, the option for its rider that is nearest to the planned order, or NONE.

    The rider NONE stands for a recharge.
    """
    rows, least = np.full(len(vehicles), NONE), np.full(len(vehicles), UNLIMITED)
    slots = np.full(len(world.fleet), NONE)
    for slot in range(len(vehicles)):
        slots[vehicles[slot]] = slot
    for row in range(len(world.fleet), len(table)):
        option, slot = table[row], slots[table[row].vehicle]
        own = waypoints[option.first : option.end]
        if slot != NONE and _new_rider(world, own) == riders[slot]:
            disorder = _disorder(world, option, own, positions)
            if disorder < least[slot]:
                rows[slot], least[slot] = row, disorder
    return rows


@kernel
def _new_rider(world: World, waypoints: Array) -> int:
    for waypoint in waypoints:
        if waypoint.request != NONE:
            return world.open_rows[waypoint.request]
    return NONE


@kernel
def _disorder(world: World, option: Record, waypoints: Array, positions: Array) -> int:
    """How often the changed plan steps back in the planned route."""
    first, count, last = world.fleet[option.vehicle].first, 0, 0
    for index in range(1 - option.keep, len(waypoints)):
        if index < 0:
            stop = world.stops[first + option.keep + index]
            kind, rider = stop.kind, stop.rider
        elif waypoints[index].stop != NONE:
            kind, rider = waypoints[index].kind, world.stops[first + waypoints[index].stop].rider
        else:
            kind, rider = waypoints[index].kind, _new_rider(world, waypoints)
        if rider != NONE:
            position = positions[rider, int(kind == DROPOFF)]
            count, last = count + (position < last), position
    return count


@compiled
def _targets(
    routes: Routes, world: World, steps: Array, is_over: Array, next_step: Array, end: Array
) -> Array:
    """Where each vehicle relocates on the way to its next pickup, or NONE. Move `next_step` on."""
    targets = np.full(len(world.fleet), NONE)
    for car in world.fleet:
        while next_step[car.number] < end[car.number] and is_over[next_step[car.number]]:
            next_step[car.number] += 1
        if next_step[car.number] == end[car.number] or car.parties or car.goal != NONE:
            continue
        step = steps[next_step[car.number]]
        if step.kind == PICKUP and car.until_s > 0:
            target = toward(routes, car.ready_node, step.node)
            targets[car.number] = NONE if target == car.ready_node else target
    return targets
