"""Each vehicle's stops for the whole day, and what they are worth."""

from typing import Annotated, Final

import numpy as np

from ridebench.common.columns import Array
from ridebench.engine.briefing import briefing_of
from ridebench.engine.jit import Bundle, kernel
from ridebench.engine.loading import empty_world, with_episode
from ridebench.engine.world import NONE, REQUEST, STOP, Record, World
from ridebench.instance.episode import Episode
from ridebench.instance.tables import CHARGE_END, PICKUP
from ridebench.instance.task import Task

# The engine's stop, so that its route evaluator can time it. A recharge is one, of the kind
# CHARGE_END, which is not decided before its `since_s`.
VISIT: Final = np.dtype(
    [
        ("next_decision_s", np.int32),  # the first that can give the vehicle another job
        ("last_pickup_s", np.int32),
        ("last_job_s", np.int32),  # when the job before this one ends
        ("emptied_s", np.int32),  # of a pickup: when the stop before it is made
        ("pace", np.float32),  # the planned time of the leg to it, over the real one
        ("profit", np.float64),  # of the route up to here
        # Last, or Numba would take the record for a subtype of the engine's, and warn.
        *((name, STOP[name]) for name in STOP.names or ()),
    ],
    align=True,
)

_FACTS: Final = np.dtype(
    [
        ("step_s", np.int64),  # between decisions
        ("slot_s", np.int64),  # in which plugs are booked
        ("arc_s", np.int64),  # of a typical arc
        ("detour_weight", np.float64),  # against getting nearer, in the choice of a relocation
        ("frontier_s", np.int64),  # later requests are not planned yet
        ("time_price", np.float64),  # of a second after the frontier
        ("battery_price", np.float64),
        ("usable_charge", np.float64),  # after the frontier
        ("visits", np.int64),  # stops timed so far, which is how work is counted
    ]
)

_SLOT_S = 60
# With all its room and this much slack, a vehicle under way is of this much use as a free one.
_AMPLE_SLACK_S, _AS_FREE = 200, 0.7


class Routes(Bundle):
    """Row 0 of a route is where the vehicle starts."""

    world: World
    facts: Annotated[Record, _FACTS, 0]
    stops: Annotated[Array, VISIT, 2]
    count: Annotated[Array, np.int64, 1]
    owner: Annotated[Array, np.int64, 1]
    """The vehicle of each of the world's requests, or NONE."""
    known_s: Annotated[Array, np.int64, 1]
    """The first decision that sees each."""
    way: Annotated[Array, VISIT, 1]
    """Where a vehicle has got to between two stops, and room for its next move."""
    leg: Annotated[Array, REQUEST, 1]
    """Room to pass a leg off as a ride, whose real time the engine can tell."""
    toward: Annotated[Array, np.int32, 2]
    """By goal and node, one more than the target of a relocation; 0 until it is asked for."""
    remote_s: Annotated[Array, np.float64, 1]
    """By node, the time that a vehicle loses by ending there. Only a crowded search has it."""
    plugs_taken: Annotated[Array, np.int32, 2]
    """By node and slot."""
    plug_held: Annotated[Array, np.int32, 2]
    """By vehicle and slot, the node or NONE."""


def empty_routes(task: Task, episode: Episode) -> Routes:
    """Routes on which no vehicle does anything."""
    briefing, rules, paths = briefing_of(task), task.rules, task.instance._travel.paths
    world = with_episode(empty_world(briefing, task._targets), briefing, episode)
    world.next_node, world.seconds_to = paths.next_node, np.ascontiguousarray(paths.seconds.T)
    facts, step_s = np.zeros((), _FACTS), max(rules.epoch_s, 1)
    facts["step_s"], facts["slot_s"] = step_s, rules.epoch_s or _SLOT_S
    facts["arc_s"] = max(np.median(task.instance._tables["arcs"]["seconds"]), 1)
    facts["detour_weight"] = 1000 if rules.relocation == "neighbours" else 0.3
    slots = (task.instance.horizon_s // int(facts["slot_s"]) + 1) * (rules.plugs is not None)
    requests = len(world.requests)
    # Several times a vehicle's share of the stops.
    stops = np.zeros((rules.fleet_size, 64 + 8 * requests // rules.vehicles), VISIT)
    _start(world, stops[:, 0], step_s)
    return Routes(
        world=world,
        facts=facts,
        stops=stops,
        count=np.ones(rules.fleet_size, np.int64),
        owner=np.full(requests, NONE),
        known_s=-(-world.riders["made_s"].astype(np.int64) // step_s) * step_s,
        way=np.zeros(2, VISIT),
        leg=np.zeros(1, REQUEST),
        toward=np.zeros((paths.nodes, paths.nodes), np.int32),
        plugs_taken=np.zeros((paths.nodes, slots), np.int32),
        plug_held=np.full((rules.fleet_size, slots), NONE, np.int32),
    )


def _start(world: World, starts: Array, step_s: int) -> None:
    """Hired vehicles are known from the first."""
    for name in STOP.names or ():
        starts[name] = world.stops[name]
    hired = slice(len(starts) - len(world.hires), None)
    world.fleet["home"][hired] = starts["node"][hired] = world.hires["node"]
    world.fleet["until_s"][hired] = world.hires["until_s"]
    starts["time_s"][hired] = starts["free_s"][hired] = world.hires["from_s"]
    starts["next_decision_s"], starts["pace"] = -(-starts["free_s"] // step_s) * step_s, 1


@kernel
def worth(routes: Routes, car: Record, stops: Array) -> float:
    """Of a route that ends so. Charge is dear when it is low, and worthless if not usable."""
    facts, last = routes.facts, stops[-1]
    profit = last.profit - car.margin * facts.time_price * _taken_s(routes, car, stops)
    if car.home != NONE:
        return profit - car.cost_per_m * routes.world.meters[last.node, car.home]
    charge = min(last.energy / car.full_energy, facts.usable_charge)
    return profit + facts.battery_price * charge * (1.5 - 0.5 * charge)


@kernel
def _taken_s(routes: Routes, car: Record, stops: Array) -> float:
    """How much of the vehicle's time after the frontier they take.

    A crowded search looks only minutes ahead. So it counts the way back to the demand too, and
    counts a leg for less if it has the room and the slack for later requests.
    """
    rules, frontier_s, last = routes.world.rules, routes.facts.frontier_s, stops[-1]
    if not len(routes.remote_s):
        return max(0, last.free_s - frontier_s)
    end_s = max(last.free_s, frontier_s) + routes.remote_s[last.node]
    taken_s, slack_s = min(end_s, rules.horizon_s) - frontier_s, _AMPLE_SLACK_S
    for index in range(len(stops) - 1, 0, -1):
        before, stop = stops[index - 1], stops[index]
        slack_s = min(slack_s, stop.latest_s - stop.time_s)
        if stop.time_s <= frontier_s or slack_s <= 0:
            break
        room = 1 - max(before.parties / rules.max_groups, before.seats / car.seats)
        leg_s = max(0, min(stop.time_s, rules.horizon_s) - max(before.free_s, frontier_s))
        taken_s -= _AS_FREE * room * slack_s / _AMPLE_SLACK_S * leg_s
    return taken_s


@kernel
def store(routes: Routes, vehicle: int, first: int, stops: Array) -> None:
    """Make these the vehicle's stops from `first` on."""
    route = routes.stops[vehicle]
    _book_plugs(routes, vehicle, route[first : routes.count[vehicle]], -1)
    for index in range(len(stops)):
        route[first + index] = stops[index]
        if stops[index].kind == PICKUP:
            routes.owner[stops[index].rider] = vehicle
    routes.count[vehicle] = first + len(stops)
    _book_plugs(routes, vehicle, stops, 1)


@kernel
def has_plug(routes: Routes, vehicle: int, recharge: Record) -> bool:
    """Whether the other vehicles leave a plug free for all of it."""
    (first, end), plugs = _slots_of(routes, recharge), routes.world.free_plugs[recharge.node]
    for slot in range(first, end):
        is_own = routes.plug_held[vehicle, slot] == recharge.node
        if routes.plugs_taken[recharge.node, slot] - is_own >= plugs:
            return False
    return True


@kernel
def _book_plugs(routes: Routes, vehicle: int, stops: Array, change: int) -> None:
    for stop in stops[: len(stops) * routes.world.rules.limits_plugs]:
        if stop.kind == CHARGE_END:
            first, end = _slots_of(routes, stop)
            for slot in range(first, end):
                routes.plugs_taken[stop.node, slot] += change
                routes.plug_held[vehicle, slot] = stop.node if change > 0 else NONE


@kernel
def _slots_of(routes: Routes, recharge: Record) -> tuple[int, int]:
    slot_s, slots = routes.facts.slot_s, routes.plugs_taken.shape[1]
    return recharge.decided_s // slot_s, min(slots, (recharge.time_s - 1) // slot_s + 1)
