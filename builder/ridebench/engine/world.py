"""The arrays that hold a running episode.

A vehicle's plan is a chain of rows in the log, linked by `next`. Rows up to the present have
happened; the rest are its committed jobs, after which it is in its ready state. Only the
drop-offs at the plan's end can still change: pooling voids those rows and logs new stops.
"""

from typing import Any, Final, NamedTuple

import numpy as np

from ridebench.common.columns import Array
from ridebench.instance.rules import MAX_TRIP_REQUESTS
from ridebench.instance.tables import EVENT

NONE: Final = -1
UNLIMITED: Final = 2**31 - 1

IDLE, SERVE, RELOCATE, RECHARGE, POOL, MULTI = range(6)

# The widths of the entries of an option's `others` and `order`.
OTHER_BITS: Final = 21
STOP_BITS: Final = 3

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
    "seats",
    "max_groups",
    "max_requests",
    "inserts",
    "max_delay_s",
    "wait_carries_over",
    "max_inbound",
    "queue_depth",
    "full_energy",
    "queues_from_pickup",
    "interruptible",
    "parks_at_stations",
    "charges_at_stations",
    "charges_parked",
    "counts_meters",
    "energy_per_s",  # 1 or 0, as is the next
    "energy_per_m",
    "recharge_setup_s",
    "session_s",  # 0 where a recharge fills the battery
    delay_cost=np.float64,  # a second
    recharge_cost=np.float64,
    cost_per_m=np.float64,
    parking_cost=np.float64,  # a second
    margin=np.float64,
)

TALLY: Final = _record(
    np.int64,
    "now",
    "released",  # requests made so far
    "open",
    "events",
    "served",
    "wait_s",
    "empty_m",
    reward=np.float64,
)

VEHICLE: Final = _record(
    np.int32,
    "ready_node",
    "ready_s",
    "ready_energy",
    "last_node",  # of the last event that has happened
    "last_s",
    "jobs",  # not finished, the one under way included
    "parties",  # accepted and not yet dropped off
    "has_lone_rider",  # whether its last job is a ride of one
    "last_pickup_s",
    "parked_energy",  # at ready_s, before any charging while parked
    "goal",  # of a relocation under way that can be broken off
    "leg_node",  # and where, when and with what energy that began
    "leg_s",
    "leg_energy",
    "home",  # NONE unless it is hired
    "until_s",  # the end of its contract; 0 until it has appeared
    "next_event",
    "last_event",
)

REQUEST: Final = _record(
    np.int32,
    "id",
    "time_s",
    "origin",
    "destination",
    "passengers",
    "close_s",  # no decision after this sees it
    "taken",
    "ride_s",  # at a speed of 1000 per mille
    "ride_m",
    "service_class",
    "max_wait_s",
    "due_s",  # once it is taken: when a direct ride would end
    "latest_s",  # and when it must end
    fare=np.float64,
)

CLASS: Final = _record(np.int64, "promise_s", late_cost=np.float64, rejection_cost=np.float64)

HIRE: Final = _record(np.int32, "node", "from_s", "until_s")

# `rider` is the request's row.
LOG_ROW: Final = _record(np.int32, *(EVENT.names or ()), "rider", "next", "ends_job")

OPTION: Final = _record(
    np.int32,
    "vehicle",
    "kind",
    "request",  # a position among the open requests
    "resource",  # what limits the option: its request, or after those a place at a node
    "approach_s",
    "wait_s",
    "node",
    "ready_s",
    "energy",
    "order",  # a shared ride's stops: each is its rider's slot + 1, the first in the lowest bits
    others=np.int64,  # the resources of slots 1 and up, each + 1
    reward=np.float64,
)

STOP: Final = _record(np.int32, "node", "time_s", "latest_s")
MOST_STOPS: Final = 2 * MAX_TRIP_REQUESTS

# A departure or a diversion, and two stops for each request.
MAX_JOB_EVENTS: Final = 1 + 2 * MAX_TRIP_REQUESTS


class Roads(NamedTuple):
    """The network's tables."""

    seconds: Array
    meters: Array
    next_node: Array
    """Empty where vehicles are never diverted."""
    speeds: Array
    first_target: Array
    """Node n may relocate to `targets[first_target[n] : first_target[n + 1]]`."""
    targets: Array
    nearest_station: Array
    """NONE where the rules have no use for stations."""
    reserve: Array
    """The energy that a job must leave at each node, to reach a station."""
    bands: Array
    """As `charging_bands` gives them."""
    parks_free: Array
    classes: Array
    """At least one. `late_cost` is for a second."""


class World(NamedTuple):
    """Everything that a kernel reads or writes. `rules` and `tally` have one record each."""

    roads: Roads
    rules: Array
    tally: Array
    fleet: Array
    hires: Array
    """The last vehicles of the fleet."""
    requests: Array
    open_rows: Array
    free_plugs: Array
    log: Array
