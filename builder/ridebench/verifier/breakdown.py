"""An episode's measures by request and by vehicle, from a log that keeps the rules."""

import math
from typing import Final

import numpy as np

from ridebench.common.columns import Array, Columns
from ridebench.instance.episode import Episode
from ridebench.instance.task import Task
from ridebench.verifier.episode import itineraries
from ridebench.verifier.measures import were_cancelled
from ridebench.verifier.reach import were_in_reach
from ridebench.verifier.setting import EpisodeSetting

OUTCOMES: Final = ("served", "cancelled", "unreachable", "declined")
UNKNOWN: Final = len(OUTCOMES)
"""The outcome of a lost request in a log that need not show what the rules allowed."""


def by_request(task: Task, episode: Episode, log: Array, physics_only: bool = False) -> Columns:
    """A row for each request. `outcome` indexes `OUTCOMES`, and NaN is null."""
    day = itineraries(EpisodeSetting(task, episode.split, episode.number), log, physics_only)
    rides, ids = day.rides, day.setting.requests["request"]
    vehicle, wait_s, delay_s = table = np.full((3, len(ids)), math.nan)
    table[:, rides.rider] = rides.vehicle, rides.time_s - rides.earliest_s, rides.delay_s
    is_cancelled = were_cancelled(day)
    outcome = np.where(is_cancelled, OUTCOMES.index("cancelled"), OUTCOMES.index("served"))
    lost = np.flatnonzero(np.isnan(vehicle) & ~is_cancelled)
    if physics_only:
        outcome[lost] = UNKNOWN
    else:
        declined, unreachable = OUTCOMES.index("declined"), OUTCOMES.index("unreachable")
        outcome[lost] = np.where(were_in_reach(day, lost), declined, unreachable)
    return {
        "request": ids.astype(np.int32),
        "outcome": outcome,
        "vehicle": vehicle,
        "wait_s": wait_s,
        "delay_s": delay_s,
    }


def by_vehicle(task: Task, episode: Episode, log: Array, physics_only: bool = False) -> Columns:
    """A row for each vehicle, whether owned or hired."""
    day = itineraries(EpisodeSetting(task, episode.split, episode.number), log, physics_only)
    legs, rides, count = day.legs, day.rides, len(day.setting.fleet["vehicle"])
    served = np.bincount(rides.vehicle, minlength=count)
    fares = np.split(day.setting.requests["fare"][rides.rider], np.cumsum(served)[:-1])
    return {
        "vehicle": np.arange(count, dtype=np.int32),
        "served": served,
        "revenue": np.array([math.fsum(own.tolist()) for own in fares]),
        "km": np.bincount(legs.vehicle, legs.leg_m, count) / 1000,
        "empty_km": np.bincount(legs.vehicle, legs.leg_m * (legs.carried == 0), count) / 1000,
    }
