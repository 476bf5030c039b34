"""The measures of an episode, from a log that keeps the rules."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Final

import numpy as np

from ridebench.instance.tables import DROPOFF, PICKUP
from ridebench.instance.task import Task
from ridebench.instance.travel import DAY_S
from ridebench.verifier.log import Event, Request

# With so many requests, one of them moves a sector's service rate by at most five points.
SECTOR_REQUESTS: Final = 20
TAKEN_OVER: Final = {
    **dict.fromkeys(("mean_wait_s", "p90_wait_s", "mean_delay_s"), "served"),
    **dict.fromkeys(("service_rate", "worst_sector_service"), "requests"),
    "occupancy": "km",
}
"""The measures that are null if another is 0."""


@dataclass(frozen=True)
class Score:
    """The measures of an episode, as in episodes.parquet. NaN is null."""

    reward: float
    daily_reward: float
    offered: float
    share: float
    vehicles: int
    requests: int
    served: int
    mean_wait_s: float
    empty_km: float
    service_rate: float = math.nan
    p90_wait_s: float = math.nan
    mean_delay_s: float = math.nan
    km: float = math.nan
    occupancy: float = math.nan
    worst_sector_service: float = math.nan


def score_of(
    events: list[Event],
    reward: float,
    requests: dict[int, Request],
    delays_s: dict[Event, int],
    task: Task,
) -> Score:
    """The measures of events that come vehicle by vehicle, each one's in order."""
    pickups = [event for event in events if event.kind == PICKUP]
    waits_s = [event.time_s - requests[event.request].time_s for event in pickups]
    served_from = [event.node for event in pickups]
    meters, empty_m, party_m = distances_m(events)
    offered, served = math.fsum(request.fare for request in requests.values()), len(waits_s)
    origins = [request.origin for request in requests.values()]
    return Score(
        reward=reward,
        daily_reward=reward / max(1, task.instance.horizon_s / DAY_S),
        offered=offered,
        share=reward / offered if offered else 0.0,
        vehicles=task.rules.vehicles,
        requests=len(requests),
        served=served,
        mean_wait_s=_ratio(sum(waits_s), served),
        empty_km=empty_m / 1000,
        service_rate=_ratio(served, len(requests)),
        p90_wait_s=float(np.quantile(waits_s, 0.9)) if waits_s else math.nan,
        mean_delay_s=_ratio(sum(delays_s.values()), served),
        km=meters / 1000,
        occupancy=_ratio(party_m, meters),
        worst_sector_service=_worst_sector_service(origins, served_from, task),
    )


def distances_m(events: Iterable[Event]) -> tuple[int, int, int]:
    """The metres driven, those of them without a rider, and the metres that parties rode."""
    meters = empty_m = party_m = parties = 0
    for event in events:
        leg_m, kind = event.leg_m, event.kind
        meters += leg_m
        if parties:
            party_m += parties * leg_m
        else:
            empty_m += leg_m
        if kind == PICKUP:
            parties += 1
        elif kind == DROPOFF:
            parties -= 1
    return meters, empty_m, party_m


def _ratio(part: float, whole: float) -> float:
    """A mean or a rate, which is NaN if there is nothing to take it over."""
    return part / whole if whole else math.nan


def _worst_sector_service(origins: list[int], served_from: list[int], task: Task) -> float:
    """Quiet sectors count as one, since leaving them out would hide a policy's neglect of them."""
    sector = task.instance._tables["nodes"]["sector"]
    made = np.bincount(sector[origins])
    served = np.bincount(sector[served_from], minlength=len(made))
    is_busy = made >= SECTOR_REQUESTS
    rates = [_ratio(len(served_from), len(origins)), *(served[is_busy] / made[is_busy])]
    if (others := made[~is_busy].sum()) >= SECTOR_REQUESTS:
        rates.append(served[~is_busy].sum() / others)
    return float(min(rates))
