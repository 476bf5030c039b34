"""The ways between regions that a plan considers, at one hour's speed and mix of destinations."""

from typing import NamedTuple

import numpy as np

from ridebench.common.columns import Array
from ridebench.policies.lookahead.forecast import Forecast

# Rarer destinations, and origins with less of the demand, cost more time than they tell.
_LEAST_SHARE, _LEAST_DEMAND = 0.003, 1e-5

LINK = np.dtype([("head", np.int64), ("weight", float), ("steps", float), ("dollars", float)])


class Links(NamedTuple):
    """Those of region r are `rows[first[r] : first[r + 1]]`."""

    first: Array
    rows: Array


class Ways(NamedTuple):
    """What a vehicle can do from each region."""

    pickups: Links
    """Weighted by the share of the head's requests that it reaches."""
    rides: Links
    """Weighted by the head's share of the destinations."""
    moves: Links
    """Staying is among them, and takes no steps."""


def ways_at(forecast: Forecast, step: int, may_move: bool) -> Ways:
    """As they are at a step of the episode."""
    steps_per_s, is_own = forecast.pace[step] / forecast.step_s, np.eye(len(forecast.drive_s))
    drive_s, shares = forecast.drive_s * forecast.pace[step], forecast.shares[forecast.period[step]]
    demand = forecast.requests.sum(axis=0)
    has_demand = demand > _LEAST_DEMAND * demand.sum()
    reach = np.maximum(np.clip((forecast.reach_s - drive_s) / forecast.blur_s + 0.25, 0, 1), is_own)
    shares = shares * (shares >= np.minimum(_LEAST_SHARE, shares.max(axis=1, keepdims=True)))
    shares *= has_demand[:, None] / np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
    away = forecast.drive_s * (1 - is_own)
    return Ways(
        _links(reach * has_demand, forecast.drive_s * steps_per_s, -forecast.drive_cost),
        _links(shares, forecast.ride_s * steps_per_s, forecast.worth),
        _links(forecast.adjacent if may_move else is_own, away * steps_per_s, -forecast.drive_cost),
    )


def _links(weight: Array, steps: Array, dollars: Array) -> Links:
    tail, head = kept = np.nonzero(weight)
    rows = np.empty(len(head), LINK)
    rows["head"], rows["weight"] = head, weight[kept]
    rows["steps"], rows["dollars"] = steps[kept], dollars[kept]
    return Links(np.searchsorted(tail, np.arange(len(weight) + 1)), rows)
