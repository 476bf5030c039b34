"""A policy's logs, summed by period of the episode and by node."""

from typing import NamedTuple

import numpy as np

from ridebench.common.columns import Array, Columns, concatenate, select
from ridebench.instance.events import PICKUP
from ridebench.reporting.activity import seconds_by_activity
from ridebench.reporting.logs import Log


class Day(NamedTuple):
    """Means over episodes. A request counts in the period in which it was made, at its origin."""

    offered: Array
    fares: Array
    """Of the requests served."""
    mean_wait_s: Array
    """NaN in a period in which none was served."""
    vehicles: Array
    """The mean number in each activity (rows) and period."""
    requests_by_node: Array
    lost_by_node: Array


def mean_day(logs: list[Log], edges_s: Array, nodes: int) -> Day:
    """Average `logs` in the periods between `edges_s`."""
    requests = concatenate([requests_with_waits(log) for log in logs])
    requests["period"] = np.searchsorted(edges_s[1:-1], requests["time_s"], side="right")
    is_lost = np.isnan(requests["wait_s"])
    served = select(requests, ~is_lost)

    def by_period(rows: Columns, weights: Array | None = None) -> Array:
        return np.bincount(rows["period"], weights, len(edges_s) - 1) / len(logs)

    with np.errstate(invalid="ignore"):
        mean_wait_s = by_period(served, served["wait_s"]) / by_period(served)
    seconds = np.mean([seconds_by_activity(log, edges_s) for log in logs], axis=0)
    return Day(
        offered=by_period(requests, requests["fare"]),
        fares=by_period(served, served["fare"]),
        mean_wait_s=mean_wait_s,
        vehicles=seconds / np.diff(edges_s),
        requests_by_node=np.bincount(requests["origin"], minlength=nodes) / len(logs),
        lost_by_node=np.bincount(requests["origin"][is_lost], minlength=nodes) / len(logs),
    )


def requests_with_waits(log: Log) -> Columns:
    """The episode's requests with the column `wait_s`, which is NaN for a lost one."""
    requests = log.episode._requests
    pickups = log.events[log.events["kind"] == PICKUP]
    rows = np.searchsorted(requests["request"], pickups["request"])
    wait_s = np.full(len(requests["request"]), np.nan)
    wait_s[rows] = pickups["time_s"] - requests["time_s"][rows]
    return requests | {"wait_s": wait_s}
