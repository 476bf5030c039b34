"""An episode's measures by request and by vehicle, from a log that keeps the rules."""

import math
from itertools import chain
from typing import Final

import numpy as np

from ridebench.common.columns import Array, Columns, row_count, select
from ridebench.instance.episode import Episode
from ridebench.instance.tables import PICKUP
from ridebench.instance.task import Task
from ridebench.verifier.availability import free_windows
from ridebench.verifier.episode import without_collection
from ridebench.verifier.log import fleet_of, itineraries, requests_by_id
from ridebench.verifier.measures import distances_m
from ridebench.verifier.reach import Reach
from ridebench.verifier.service import ride_delays
from ridebench.verifier.setting import Decisions, Map

OUTCOMES: Final = ("served", "cancelled", "unreachable", "declined")


@without_collection()
def by_request(task: Task, episode: Episode, log: Array) -> Columns:
    """A row for each request. `outcome` indexes `OUTCOMES`, and NaN is null."""
    requests, plans = requests_by_id(episode), itineraries(task, episode, log)
    events, places = list(chain(*plans.values())), Map(task)
    row_of = {request: row for row, request in enumerate(requests)}
    vehicle, wait_s, delay_s = np.full((3, len(requests)), math.nan)
    for event in events:
        if event.kind == PICKUP:
            row = row_of[event.request]
            vehicle[row], wait_s[row] = event.vehicle, event.time_s - requests[event.request].time_s
    for event, seconds in ride_delays(events, requests, task).items():
        delay_s[row_of[event.request]] = seconds
    is_lost, fleet = np.isnan(vehicle), fleet_of(episode, task.rules.vehicles)
    reach = Reach(task, episode, free_windows(plans, fleet, requests, task, places), places)
    decisions_s = Decisions(task, requests.values(), events).times_s()
    was_in_reach = reach.of(select(episode._requests, is_lost), decisions_s)
    outcome = np.full(len(requests), OUTCOMES.index("served"))
    outcome[is_lost] = np.where(
        was_in_reach, OUTCOMES.index("declined"), OUTCOMES.index("unreachable")
    )
    return {
        "request": episode._requests["request"],
        "outcome": outcome,
        "vehicle": vehicle,
        "wait_s": wait_s,
        "delay_s": delay_s,
    }


@without_collection()
def by_vehicle(task: Task, episode: Episode, log: Array) -> Columns:
    """A row for each vehicle, whether owned or hired."""
    requests, count = requests_by_id(episode), row_count(episode._vehicles)
    served, (revenue, meters, empty_m) = np.zeros(count, np.int64), np.zeros((3, count))
    for number, itinerary in itineraries(task, episode, log).items():
        fares = [requests[event.request].fare for event in itinerary if event.kind == PICKUP]
        served[number], revenue[number] = len(fares), math.fsum(fares)
        meters[number], empty_m[number], _ = distances_m(itinerary)
    return {
        "vehicle": np.arange(count, dtype=np.int32),
        "served": served,
        "revenue": revenue,
        "km": meters / 1000,
        "empty_km": empty_m / 1000,
    }
