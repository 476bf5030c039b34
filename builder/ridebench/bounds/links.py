"""What it takes, at the least, to go from one job to the next under Kullman et al.'s rules."""

from typing import NamedTuple

import numpy as np

from ridebench.bounds.rides import Rides, least_meters
from ridebench.common.columns import Array
from ridebench.instance.instance import Task
from ridebench.instance.travel import PERMILLE


class Links(NamedTuple):
    """A tail is a ride or, after the rides, a vehicle's start. Matrices are by [tail, ride]."""

    ride_s: Array
    ride_m: Array
    """By tail; 0 for a start."""
    direct_s: Array
    direct_m: Array
    via_s: Array
    via_m: Array
    """By way of a station."""
    least_m: Array
    """With what the ban on parking adds."""
    to_station_m: Array
    """By tail, from its end."""
    from_station_m: Array
    """By ride, to its origin."""
    is_possible: Array


def links_of(task: Task, rides: Rides, starts: Array) -> Links:
    """Times are at the day's best speed, and distances by the shortest way."""
    travel, stations = task.instance._travel, np.unique(task._stations["node"])
    seconds, pace = travel.paths.seconds, PERMILLE / travel.speeds.max()
    ends, none = np.concatenate([rides.destination, starts]), np.zeros(len(starts))
    ride_s = np.append(travel.ride_base(rides.origin, rides.destination) * pace, none)
    from_ends, from_stations = least_meters(task, ends), least_meters(task, stations)
    direct_s, direct_m = seconds[np.ix_(ends, rides.origin)] * pace, from_ends[:, rides.origin]
    via_s = (
        _through(seconds[np.ix_(ends, stations)], seconds[np.ix_(stations, rides.origin)]) * pace
    )
    via_m = _through(from_ends[:, stations], from_stations[:, rides.origin])
    idle_s = rides.earliest_s - _last_end_s(task, rides, len(starts))[:, None] - task.rules.epoch_s
    soonest_s = (np.append(rides.earliest_s, none) + ride_s)[:, None] + direct_s
    return Links(
        ride_s,
        np.append(travel.ride_meters(rides.origin, rides.destination), none),
        direct_s,
        direct_m,
        via_s,
        via_m,
        # A vehicle that visits no station has been driving for all of the time between.
        np.maximum(direct_m, np.minimum(via_m, idle_s * _slowest_m_per_s(task))),
        from_ends[:, stations].min(axis=1),
        from_stations[:, rides.origin].min(axis=0),
        (soonest_s <= rides.latest_s + 1e-6) & (np.eye(len(ends), len(rides.value)) == 0),
    )


def _through(there: Array, onward: Array) -> Array:
    return np.array([(row[:, None] + onward).min(axis=0) for row in there])


def _last_end_s(task: Task, rides: Rides, vehicles: int) -> Array:
    ride_s = task.instance._travel.ride_seconds(rides.origin, rides.destination, rides.latest_s)
    return np.append(rides.latest_s + ride_s, np.zeros(vehicles))


def _slowest_m_per_s(task: Task) -> float:
    arcs, slowest = task.instance._tables["arcs"], task.instance._travel.speeds.min()
    return float((arcs["meters"] / np.ceil(arcs["seconds"] * PERMILLE / slowest)).min())
