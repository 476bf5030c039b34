"""What each vehicle did between its events."""

from typing import Final

import numpy as np

from ridebench.common.columns import Array, Columns, select
from ridebench.instance.events import ARRIVE, CHARGE_END, DIVERT, DROPOFF, EVENT_KINDS, PICKUP
from ridebench.reporting.logs import Log

ACTIVITIES: Final = ("with rider", "to pickup", "relocating", "charging", "other", "idle")
WITH_RIDER, TO_PICKUP, RELOCATING, CHARGING, OTHER, IDLE = range(len(ACTIVITIES))

# What an empty vehicle was doing, by the event that ends it.
_ENDED_BY = np.full(len(EVENT_KINDS), OTHER)
_ENDED_BY[[PICKUP, DIVERT, ARRIVE, CHARGE_END]] = TO_PICKUP, TO_PICKUP, RELOCATING, CHARGING


def spans(log: Log) -> Columns:
    """Each stretch of activity, in order of vehicle and time. Between them a vehicle is idle.

    The columns are `vehicle`, `start_s`, `end_s`, `activity`, and the `node` at which it ends.
    """
    events = log.events
    order = np.lexsort((events["kind"], events["decided_s"], events["time_s"], events["vehicle"]))
    events = events[order]
    kind = events["kind"]
    is_first = np.diff(events["vehicle"], prepend=-1) != 0
    previous_s = np.where(is_first, 0, np.roll(events["time_s"], 1))
    # Every ride of a verified log ends, so the count is back at zero for the next vehicle.
    boarded = (kind == PICKUP).astype(int) - (kind == DROPOFF)
    has_rider = np.cumsum(boarded) - boarded > 0
    under_way = has_rider | (kind == DIVERT)
    columns = {
        "vehicle": events["vehicle"],
        "start_s": np.where(under_way, previous_s, np.maximum(previous_s, events["decided_s"])),
        "end_s": events["time_s"],
        "activity": np.where(has_rider, WITH_RIDER, _ENDED_BY[kind]),
        "node": events["node"],
    }
    return select(columns, columns["end_s"] > columns["start_s"])


def seconds_by_activity(log: Log, edges_s: Array) -> Array:
    """The fleet's seconds in each activity (rows) and period between `edges_s` (columns)."""
    stretches = spans(log)
    seconds = np.zeros((len(ACTIVITIES), len(edges_s) - 1))
    for activity in range(IDLE):
        own = select(stretches, stretches["activity"] == activity)
        so_far = _time_since(own["start_s"], edges_s) - _time_since(own["end_s"], edges_s)
        seconds[activity] = np.diff(so_far)
    fleet = log.episode._vehicles
    on_duty = len(fleet["vehicle"]) * edges_s
    if "from_s" in fleet:
        on_duty = _time_since(fleet["from_s"], edges_s) - _time_since(fleet["until_s"], edges_s)
    seconds[IDLE] = np.diff(on_duty) - seconds.sum(axis=0)
    return seconds


def _time_since(times_s: Array, edges_s: Array) -> Array:
    """At each edge, the sum of the seconds since those `times_s` that have passed."""
    times_s = np.sort(times_s).astype(np.int64)
    passed = np.searchsorted(times_s, edges_s)
    return passed * edges_s - np.concatenate([[0], np.cumsum(times_s)])[passed]
