"""The arrays that hold a running episode, and how a task fills them.

A vehicle's plan is a span of `stops`. Its row 0 is the last stop that the vehicle has made, and the
others are still to come. The log has only what has happened.
"""

from typing import Annotated, Any, Final

import numpy as np

from ridebench.common.columns import Array, Columns, row_count
from ridebench.engine.jit import Bundle
from ridebench.instance.episode import Episode
from ridebench.instance.facilities import charging_bands, nearest_stations, plugs_by_node
from ridebench.instance.rules import MAX_AWAITED, MAX_STOPS, MAX_TRIP_REQUESTS, Rules
from ridebench.instance.tables import ARRIVE, EVENT
from ridebench.instance.task import Task

NONE: Final = -1
UNLIMITED: Final = 2**31 - 1

IDLE, SERVE, RELOCATE, RECHARGE, POOL, MULTI = range(6)
LONE, INSERT, ANY = range(3)

# What one option adds to a plan: a diversion, and two stops for each request.
JOB_STOPS: Final = 1 + 2 * MAX_TRIP_REQUESTS
# More than the 7,365 beginnings that four riders' paths have.
_MOST_LABELS = 8_000
_FIRST_OPTIONS = 4_096

# One record of a structured array, as kernels see it.
Record = Any


def _record(integer: type, *integers: str, **others: type) -> np.dtype[np.void]:
    return np.dtype([*((name, integer) for name in integers), *others.items()], align=True)


RULES: Final = _record(
    np.int64,
    "start_s",
    "horizon_s",
    "top_speed",
    "epoch_s",
    "max_wait_s",  # of any class
    "wait_from_decision",
    "same_node",
    "whole_epochs",
    "boarding_s",
    "pools",
    "pooling",
    "max_groups",
    "max_requests",
    "max_delay_s",
    "wait_carries_over",
    "max_inbound",
    "queue_depth",
    "max_awaited",  # the requests that may wait for one vehicle
    "relocates_anywhere",
    "interruptible",
    "parks_at_stations",
    "charges_at_stations",
    "charges_parked",
    "limits_plugs",
    "counts_meters",
    "recharge_setup_s",
    "session_s",  # 0 where a recharge fills the battery
    max_detour=np.float64,  # NONE for no limit
    delay_cost=np.float64,  # a second
    recharge_cost=np.float64,
    parking_cost=np.float64,  # a second
)

TALLY: Final = _record(
    np.int64,
    "now",
    "speed",  # the present one, which holds from `steady_from_s` until `steady_until_s`
    "steady_from_s",
    "steady_until_s",
    "released",  # requests made so far
    "open",
    "stops",  # rows in use, with those of plans that were replaced
    "planned",  # and without them
    "events",
    "served",
    "wait_s",
    "empty_m",
    reward=np.float64,  # of all that is committed
)

VEHICLE: Final = _record(
    np.int32,
    "number",
    "seats",
    "full_energy",
    "energy_per_s",  # 1 or 0, as is the next
    "energy_per_m",
    "home",  # NONE unless it is hired and has appeared
    "until_s",  # the end of its contract; 0 until it has appeared
    "first",  # its plan's span of the stops
    "count",
    "has_departed",  # for stop 1
    "has_lone_rider",  # whether its last job is a ride of one
    "has_its_job",  # whether this decision can give it no other
    "trip_from",  # the first stop of that job if it may grow into a larger trip, or else 0
    # The rest sums up the plan.
    "keep",  # the stops that a new job keeps: all but a relocation that can be preempted
    "goal",  # the target of that relocation, or NONE
    "ready_node",  # where, when and with what energy a new job would start
    "ready_s",
    "ready_energy",
    "loose",  # the first stop that a new rider may go ahead of, or `keep`
    "turn_node",  # where and when it could turn off before that stop
    "turn_s",
    "last_node",
    "jobs",  # not finished, the one under way included
    "parties",  # accepted and not yet dropped off
    "awaited",  # accepted and not yet picked up
    "next_s",  # nothing about it changes before this time
    cost_per_m=np.float64,
    margin=np.float64,  # the fleet's share of the profit on its rides
)

STOP: Final = _record(
    np.int32,
    "kind",  # of its event
    "node",
    "rider",  # a row of the requests, or NONE
    "decided_s",
    "since_s",  # when the rider's wait started
    "picked_s",  # and when it ends
    "ends_job",
    "start_s",  # the earliest that the vehicle sets out for it
    # The route evaluator fills in the rest.
    "base_s",  # of the leg to it
    "time_s",
    "latest_s",
    "free_s",
    "energy",  # after it, as are the next two
    "parties",
    "seats",
    # Running totals, which are 0 at a committed plan's end. So a changed plan ends with its costs.
    meters=np.int64,  # only where they count
    delay_s=np.int64,
    penalty=np.float64,  # for late pickups and for recharges
)

REQUEST: Final = _record(
    np.int32,
    "id",
    "time_s",
    "origin",
    "destination",
    "passengers",
    "close_s",  # no decision after this sees it
    "ride_s",  # at a speed of 1000 per mille
    "ride_m",
    "service_class",
    "max_wait_s",
    fare=np.float64,
)

# `late_cost` is for a second.
CLASS: Final = _record(np.int64, "promise_s", late_cost=np.float64, rejection_cost=np.float64)

HIRE: Final = _record(np.int32, "node", "from_s", "until_s")

OPTION: Final = _record(
    np.int32,
    "vehicle",
    "kind",
    "first",  # the changed plan is `keep` of the present stops, and then this span of waypoints
    "end",
    "request",  # a position among the open requests
    "resource",  # what limits the option: its request, or after those a place at a node
    "approach_s",
    "wait_s",
    "node",
    "ready_s",
    keep=np.int64,
    charge=np.float64,
    reward=np.float64,
)

# A stop of an option. It is for an open `request`, or a `stop` of the present plan, or neither.
WAYPOINT: Final = _record(np.int32, "kind", "node", "request", "stop")

# What `Options.stops` shows.
SHOWN_STOP: Final = _record(np.int32, "node", "time_s", "latest_s")

# How far a listing has come.
CURSOR: Final = _record(
    np.int64,
    "first_option",
    "first_waypoint",
    "options",  # the end of the rows in use, as is the next
    "waypoints",
    "proposed",  # the first waypoint that belongs to no option yet
    "is_full",
    "keeps_cheapest",  # whether only one option is kept, which adds `least_s` to its plan
    "least_s",
)

# A path of the labelling search, which is its parent and one more stop.
LABEL: Final = _record(
    np.int64,
    "parent",
    "waypoint",
    "left",  # a bit for each waypoint that is still to visit
    "pickups_s",  # the sum of the pickups' times
    "beaten",
)


class Desk(Bundle):
    """Room to work in, which the drafts of a decision share.

    Listings follow one another in `options` and `waypoints`, and are never overwritten. When those
    are full, new ones take their place. Nothing else here outlasts a compiled call.
    """

    cursor: Annotated[Record, CURSOR, 0]
    options: Annotated[Array, OPTION, 1]
    waypoints: Annotated[Array, WAYPOINT, 1]
    capacity: Annotated[Array, np.int32, 1]
    vehicles: Annotated[Array, np.int32, 1]
    route: Annotated[Array, STOP, 1]
    labels: Annotated[Array, LABEL, 1]
    label_stops: Annotated[Array, STOP, 1]

    def clear(self, rows: int) -> None:
        """Start on new room for so many options."""
        self.cursor = np.zeros((), CURSOR)
        self.options = np.empty(rows, OPTION)
        self.waypoints = np.empty(4 * rows, WAYPOINT)


class World(Bundle):
    """Everything that a kernel reads or writes."""

    # The task's. A table that its rules have no use for is empty.
    rules: Annotated[Record, RULES, 0]
    classes: Annotated[Array, CLASS, 1]
    seconds: Annotated[Array, np.int32, 2]
    seconds_to: Annotated[Array, np.int32, 2]
    """The same by destination, so that the drives to one node lie together in memory."""
    meters: Annotated[Array, np.int32, 2]
    next_node: Annotated[Array, np.int32, 2]
    speeds: Annotated[Array, np.int64, 1]
    first_target: Annotated[Array, np.int64, 1]
    """Node n may relocate to `targets[first_target[n] : first_target[n + 1]]`."""
    targets: Annotated[Array, np.int32, 1]
    nearest_station: Annotated[Array, np.int32, 1]
    reserve: Annotated[Array, np.int32, 1]
    """The energy that a job must leave at each node, to reach a station."""
    bands: Annotated[Array, np.int64, 2]
    parks_free: Annotated[Array, np.bool_, 1]

    # The episode's, which no decision changes.
    requests: Annotated[Array, REQUEST, 1]
    hires: Annotated[Array, HIRE, 1]
    """The last vehicles of the fleet."""

    # The present.
    tally: Annotated[Record, TALLY, 0]
    fleet: Annotated[Array, VEHICLE, 1]
    stops: Annotated[Array, STOP, 1]
    turns: Annotated[Array, STOP, 1]
    """For a vehicle that can turn off its leg, the stop at which it would."""
    open_rows: Annotated[Array, np.int32, 1]
    is_taken: Annotated[Array, np.bool_, 1]
    """For each open request, whether this decision has accepted it."""
    free_plugs: Annotated[Array, np.int64, 1]
    inbound_room: Annotated[Array, np.int64, 1]
    log: Annotated[Array, EVENT, 1]

    desk: Desk


def empty_world(task: Task) -> World:
    """The task's world without an episode, which `with_episode` gives it."""
    desk = Desk(
        vehicles=np.empty(task.rules.fleet_size, np.int32),
        route=np.zeros(MAX_STOPS, STOP),
        labels=np.empty(_MOST_LABELS, LABEL),
        label_stops=np.empty(_MOST_LABELS, STOP),
    )
    desk.clear(_FIRST_OPTIONS + task.rules.fleet_size)
    rules, classes = _load_rules(task), _load_classes(task.rules)
    return World(desk=desk, rules=rules, classes=classes, **_load_roads(task))


def with_episode(world: World, task: Task, episode: Episode) -> World:
    """The world before an episode's first step."""
    fleet, stops = _load_fleet(episode._vehicles, task.rules)
    hires = np.zeros(len(fleet) - task.rules.vehicles, HIRE)
    for name in HIRE.names or () if len(hires) else ():
        hires[name] = episode._vehicles[name][task.rules.vehicles :]
    requests, nodes = _load_requests(episode._requests, task), len(world.seconds)
    tally = np.zeros((), TALLY)
    tally["stops"] = tally["planned"] = len(stops)
    if len(world.desk.capacity) < len(requests) + 2 * nodes:
        world.desk.capacity = np.empty(len(requests) + 2 * nodes, np.int32)
    return world.replaced(
        requests=requests,
        hires=hires,
        tally=tally,
        fleet=fleet,
        stops=stops,
        turns=np.zeros(len(fleet), STOP),
        open_rows=np.empty(len(requests), np.int32),
        is_taken=np.zeros(len(requests), bool),
        free_plugs=plugs_by_node(task.rules, task._stations, nodes),
        inbound_room=np.zeros(nodes, np.int64),
        # It grows as it must. Sized by the requests, its growth would tell how many are to come.
        log=np.empty(0, EVENT),
    )


def _load_roads(task: Task) -> dict[str, Array]:
    rules, travel, stations = task.rules, task.instance._travel, np.unique(task._stations["node"])
    paths = travel.paths
    roads = {
        "seconds": paths.seconds,
        "meters": paths.meters,
        "speeds": travel.speeds,
        "first_target": np.searchsorted(task._targets["origin"], np.arange(paths.nodes + 1)),
        "targets": task._targets["target"],
        "reserve": np.zeros(paths.nodes, np.int32),
        "bands": charging_bands(rules),
        "parks_free": np.isin(np.arange(paths.nodes), stations),
    }
    if rules._pools or rules.interruptible:
        roads["next_node"] = paths.next_node
    if rules.pooling == "any":
        roads["seconds_to"] = np.ascontiguousarray(paths.seconds.T)
    if rules._needs_stations:
        roads["nearest_station"] = nearest_stations(stations, paths)
    if rules.charging != "anywhere":
        roads["reserve"] = paths.meters[np.arange(paths.nodes), roads["nearest_station"]]
    return roads


def _load_classes(rules: Rules) -> Array:
    rows = [
        (each.promise_s, each.late_cost / max(each.tolerance_s, 1), each.rejection_cost)
        for each in rules.classes
    ]
    return np.array(rows or [(0, 0, 0)], CLASS)


def _load_rules(task: Task) -> Array:
    rules = task.rules
    queue_depth = UNLIMITED if rules.queue_depth is None else rules.queue_depth
    values = {
        "start_s": task.instance._travel.start_s,
        "horizon_s": task.instance.horizon_s,
        "top_speed": task.instance._travel.speeds.max(),
        "epoch_s": rules.epoch_s,
        "max_wait_s": max(rules._waits_s),
        "wait_from_decision": rules.wait_from == "decision",
        "same_node": rules.pickup == "same_node",
        "whole_epochs": rules.whole_epochs,
        "boarding_s": rules.boarding_s,
        "pools": rules._pools,
        "pooling": {"lone": LONE, "insert": INSERT, "any": ANY}[rules.pooling],
        "max_groups": rules.max_groups,
        "max_requests": rules.max_requests,
        "max_delay_s": UNLIMITED if rules.max_delay_s is None else rules.max_delay_s,
        "max_detour": NONE if rules.max_detour is None else rules.max_detour,
        "wait_carries_over": rules.wait_carries_over,
        "max_inbound": rules.max_inbound or 0,
        "parking_cost": rules.parking_cost / 3600,
        "delay_cost": rules.delay_cost / 60,
        "recharge_cost": rules.recharge_cost,
        "queue_depth": queue_depth,
        "max_awaited": min(
            1 if rules.queue_from == "pickup" else UNLIMITED,
            min(queue_depth + 1, MAX_AWAITED) if rules.pooling == "any" else UNLIMITED,
        ),
        "relocates_anywhere": rules.relocation == "anywhere",
        "interruptible": rules.interruptible,
        "parks_at_stations": rules.parking == "stations",
        "charges_at_stations": rules.charging == "stations",
        "charges_parked": rules.charging == "parked",
        "limits_plugs": rules.plugs is not None,
        "counts_meters": bool(rules.range_m or rules.km_cost),
        "recharge_setup_s": rules.recharge_setup_s,
        "session_s": rules.session_s or 0,
    }
    return np.array(tuple(values[name] for name in RULES.names or ()), RULES)


def _load_fleet(vehicles: Columns, rules: Rules) -> tuple[Array, Array]:
    """The vehicles, and the stop at which each starts."""
    fleet, stops = np.zeros(row_count(vehicles), VEHICLE), np.zeros(row_count(vehicles), STOP)
    fleet["number"] = fleet["first"] = np.arange(len(fleet))
    fleet["count"], fleet["home"], fleet["seats"] = 1, NONE, rules.seats
    fleet["full_energy"] = stops["energy"] = rules._range or 1
    fleet["cost_per_m"] = rules.km_cost / 1000
    fleet["margin"] = rules.hires.margin if rules.hires else 1
    stops["kind"], stops["rider"] = ARRIVE, NONE

    # A hired vehicle's energy is its owner's concern, and where it appears is not known yet.
    owned = slice(rules.vehicles)
    fleet["until_s"][owned], fleet["margin"][owned] = UNLIMITED, 1
    fleet["energy_per_s"][owned] = rules.range_s is not None
    fleet["energy_per_m"][owned] = rules.range_m is not None
    stops["node"][owned] = vehicles["node"][owned]
    if rules._range:
        stops["energy"][owned] = np.floor(vehicles["charge"][owned] * rules._range + 0.5)
    return fleet, stops


def _load_requests(columns: Columns, task: Task) -> Array:
    rules, travel = task.rules, task.instance._travel
    requests = np.zeros(row_count(columns), REQUEST)
    requests["id"] = columns["request"]
    for name in ("time_s", "origin", "destination", "passengers", "fare"):
        requests[name] = columns[name]
    requests["service_class"] = columns.get("service_class", 0)
    requests["max_wait_s"] = np.array(rules._waits_s)[requests["service_class"]]
    requests["ride_s"] = travel.ride_base(columns["origin"], columns["destination"])
    requests["ride_m"] = travel.ride_meters(columns["origin"], columns["destination"])
    step_s = max(rules.epoch_s, 1)
    first_decision = -(-columns["time_s"] // step_s) * step_s
    requests["close_s"] = np.maximum(columns["time_s"] + rules.response_s, first_decision)
    return requests
