"""The arrays that hold a running episode.

A vehicle's plan is a span of `stops`. Its row 0 is the last stop that the vehicle has made, and the
others are still to come. The log has only what has happened.
"""

from typing import Annotated, Any, Final, Self

import numpy as np

from ridebench.common.columns import Array
from ridebench.engine.jit import Bundle
from ridebench.instance.rules import MAX_TRIP_REQUESTS
from ridebench.instance.tables import EVENT

NONE: Final = -1
UNLIMITED: Final = 2**31 - 1
# Of the calm clock. It is past any drive, and times any factor it still fits 64 bits.
LAST_TICK: Final = 2**46

IDLE, SERVE, RELOCATE, RECHARGE, POOL, MULTI = range(6)
LONE, INSERT, ANY = range(3)

# What one option adds to a plan: a diversion, and two stops for each request.
JOB_STOPS: Final = 1 + 2 * MAX_TRIP_REQUESTS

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
    "lead_s",  # of a booking
    "wait_from_decision",
    "cancels",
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
    delay_cost=np.float64,  # a second, as is the next
    lateness_cost=np.float64,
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
    "next_id",  # after all that a policy has been shown
    "open",
    "stops",  # rows in use, with those of plans that were replaced
    "planned",  # and without them
    "events",
    "served",
    "delivered",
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
    "earliest_s",  # a vehicle that is there sooner waits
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

# What a policy may know of a request, once it is made.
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

# And what it may not. This `id` is the log's.
RIDER: Final = _record(np.int32, "id", "made_s", "leave_s")

# `late_cost` is for a second.
CLASS: Final = _record(
    np.int64, "promise_s", "pools", late_cost=np.float64, rejection_cost=np.float64
)

# How far a vehicle has really come on a leg, in the units of `traffic`.
WAY: Final = _record(
    np.int64,
    "origin",
    "goal",
    "base_s",
    "start_s",
    "start_tick",
    "tick",
    "period",  # that of the tick, or an earlier one
    "covered",
    "tail",  # the arc that it is on, and what is covered at its middle and its end
    "head",
    "middle",
    "arc_end",
    "seen_lag",
    "final_lag",
)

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

    def apart(self) -> Self:
        """A desk with listings of its own, so that its world can play in another thread."""
        desk = self.replaced(capacity=np.empty_like(self.capacity))
        desk.clear(len(self.options))
        return desk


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
    ticks_by_hour: Annotated[Array, np.int64, 1]
    sectors: Annotated[Array, np.int32, 1]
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
    riders: Annotated[Array, RIDER, 1]
    hires: Annotated[Array, HIRE, 1]
    """The last vehicles of the fleet."""
    period_ticks: Annotated[Array, np.int64, 1]
    """When each row of `factors` begins, and then LAST_TICK."""
    factors: Annotated[Array, np.int32, 2]

    # The present.
    tally: Annotated[Record, TALLY, 0]
    fleet: Annotated[Array, VEHICLE, 1]
    stops: Annotated[Array, STOP, 1]
    turns: Annotated[Array, STOP, 1]
    """For a vehicle that can turn off its leg, the stop at which it would."""
    ways: Annotated[Array, WAY, 1]
    """One for each vehicle, and one to look ahead with. A day without traffic has none."""
    open_rows: Annotated[Array, np.int32, 1]
    is_taken: Annotated[Array, np.bool_, 1]
    """For each open request, whether this decision has accepted it."""
    free_plugs: Annotated[Array, np.int64, 1]
    inbound_room: Annotated[Array, np.int64, 1]
    log: Annotated[Array, EVENT, 1]

    desk: Desk
