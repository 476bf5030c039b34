"""The plan of the coming hours by which `lookahead` values a vehicle.

A request is served if a vehicle is free within reach, which has the chance 1 - exp(-their mean
number). A vehicle is worth what it adds: the rides that no other would reach, and what it gains
over the others on the rest. `values_of` finds that backward in time, and `supply_of` moves the
fleet forward as those values say. Repeating the two brings them into agreement.
"""

from typing import NamedTuple

import numpy as np

from ridebench import compiled
from ridebench.policies.common import Array, Record, kernel
from ridebench.policies.lookahead.forecast import Forecast

_LEAST_MASS = 1e-3
# As shares of a mean ride's worth. A move so much worse than the best is taken 1/e as often; the
# plan's vehicles are so much more loath to move than the real ones, which would otherwise leave it
# to them; and over that span of gains, a ride goes from refused to accepted.
_INDIFFERENCE, _RELUCTANCE, _DOUBT = 0.01, 0.02, 0.3
# The share of an approach that takes time of its own: a busy vehicle can be given its next ride.
_OWN_APPROACH = 0.75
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


class Plan(NamedTuple):
    """Arrays are by [step, region] from the present; steps beyond them are worth nothing."""

    requests: Array
    supply: Array
    """The mean number of free vehicles."""
    values: Array
    gains: Array
    """What standing free for the step adds."""
    hazards: Array
    """The requests in that step that a vehicle in reach would get, by origin."""
    accepted: Array
    """By [step, ride of the ways]: its share of the requests from its origin that pay."""
    approach: float
    """The steps of a usual drive to a pickup."""
    mean_worth: float


@compiled
def values_of(ways: Ways, plan: Plan) -> None:
    """Fill in all else for the plan's requests and supply."""
    values, gains, (first, moves) = plan.values, plan.gains, ways.moves
    rides = np.zeros(values.shape)
    for step in range(len(values) - 2, -1, -1):
        requests = plan.requests[step] * _value_rides(ways.rides, plan, step, rides[step])
        in_reach, free = _compete(ways.pickups, requests, plan.supply[step], plan.hazards[step])
        _stand(ways.pickups, plan, step, rides, requests * np.exp(-in_reach), in_reach, free)
        for here in range(len(free)):
            best = -np.inf
            for row in range(first[here], first[here + 1]):
                best = max(best, _move(values, gains, step, moves[row]))
            values[step, here] = best


@compiled
def supply_of(ways: Ways, plan: Plan, freed: Array) -> None:
    """Add to `freed`, the vehicles as their committed jobs end, where the plan takes them next."""
    (first, rides), accepted = ways.rides, plan.accepted
    for step in range(len(freed) - 1):
        riders, idle = _hail(ways.pickups, plan.hazards[step], freed[step])
        _disperse(ways.moves, plan, step, idle, freed)
        for origin in range(len(riders)):
            if riders[origin] <= _LEAST_MASS:
                continue
            for row in range(first[origin], first[origin + 1]):
                ahead = max(1.0, _OWN_APPROACH * plan.approach + rides[row].steps)
                _deposit(freed, step + ahead, rides[row].head, riders[origin] * accepted[step, row])


@kernel
def _value_rides(links: Links, plan: Plan, step: int, means: Array) -> Array:
    """By origin, the mean of a ride's worth plus the value after it, if that beats standing.

    Return the share of the requests for which it does.
    """
    (first, rides), values, accepted = links, plan.values, plan.accepted[step]
    paying, doubt = np.zeros(len(means)), _DOUBT * plan.mean_worth
    for origin in range(len(means)):
        bar = 2 * values[step + 1, origin] - between(values, step + 1 + plan.approach, origin)
        for row in range(first[origin], first[origin + 1]):
            ride = rides[row]
            value = ride.dollars + between(values, step + max(1.0, 0.5 + ride.steps), ride.head)
            accepted[row] = ride.weight * min(max(0.5 + (value - bar) / doubt, 1e-3), 1.0)
            paying[origin] += accepted[row]
            means[origin] += accepted[row] * value
        means[origin] /= max(paying[origin], 1e-9)
        for row in range(first[origin], first[origin + 1]):
            accepted[row] /= paying[origin]
    return paying


@kernel
def _compete(links: Links, requests: Array, supply: Array, hazards: Array) -> tuple[Array, Array]:
    """The free vehicles in reach of each origin, and each region's share that is still free."""
    (first, pickups), free, in_reach = links, np.ones(len(supply)), np.zeros(len(supply))
    for _ in range(2):
        in_reach[:] = 0
        for here in range(len(supply)):
            if supply[here] <= _LEAST_MASS:
                continue
            for row in range(first[here], first[here + 1]):
                in_reach[pickups[row].head] += pickups[row].weight * supply[here] * free[here]
        for origin in range(len(supply)):
            hazards[origin] = requests[origin] * _per_try(in_reach[origin])
        for here in range(len(supply)):
            free[here] = _per_try(_hazard(first, pickups, hazards, here))
    return in_reach, free


@kernel
def _stand(
    links: Links, plan: Plan, step: int, rides: Array, missed: Array, in_reach: Array, free: Array
) -> None:
    """`missed` are the requests that no other vehicle would reach."""
    (first, pickups), later, supply = links, plan.values[step + 1], plan.supply[step]
    gains, rivals = np.empty(len(pickups)), np.zeros(len(free))
    for here in range(len(free)):
        for row in range(first[here], first[here + 1]):
            way = pickups[row]
            gains[row] = between(rides, step + way.steps, way.head) + way.dollars - later[here]
            share = way.weight * supply[here] * free[here] / (in_reach[way.head] + 1e-9)
            rivals[way.head] += share * gains[row]
    hazards, total = plan.hazards[step], plan.gains[step]
    for here in range(len(free)):
        total[here] = 0
        for row in range(first[here], first[here + 1]):
            origin = pickups[row].head
            added = missed[origin] * max(gains[row], 0.0)
            added += (hazards[origin] - missed[origin]) * max(gains[row] - rivals[origin], 0.0)
            total[here] += pickups[row].weight * added * free[here]


@kernel
def _hail(links: Links, hazards: Array, supply: Array) -> tuple[Array, Array]:
    """The rides that start at each origin in a step, and the vehicles that get none."""
    (first, pickups), riders, idle = links, np.zeros(len(supply)), np.zeros(len(supply))
    for here in range(len(supply)):
        if supply[here] > _LEAST_MASS:
            hazard = _hazard(first, pickups, hazards, here)
            free, idle[here] = supply[here] * _per_try(hazard), supply[here] * np.exp(-hazard)
            for row in range(first[here], first[here + 1]):
                riders[pickups[row].head] += free * pickups[row].weight * hazards[pickups[row].head]
    return riders, idle


@kernel
def _hazard(first: Array, pickups: Array, hazards: Array, here: int) -> float:
    total = 0.0
    for row in range(first[here], first[here + 1]):
        total += pickups[row].weight * hazards[pickups[row].head]
    return total


@kernel
def _disperse(links: Links, plan: Plan, step: int, idle: Array, freed: Array) -> None:
    (first, moves), values, gains = links, plan.values, plan.gains
    weights = np.empty(len(moves))
    for here in range(len(idle)):
        if idle[here] <= 0:
            continue
        total, rows = 0.0, range(first[here], first[here + 1])
        for row in rows:
            loss = (values[step, here] - _move(values, gains, step, moves[row])) / plan.mean_worth
            weights[row] = np.exp(-(loss + _RELUCTANCE * (moves[row].head != here)) / _INDIFFERENCE)
            total += weights[row]
        for row in rows:
            ahead = max(1.0, moves[row].steps)
            _deposit(freed, step + ahead, moves[row].head, idle[here] * weights[row] / total)


@kernel
def _move(values: Array, gains: Array, step: int, move: Record) -> float:
    """The value of going to the move's head, and of standing there for the rest of the step."""
    standing = gains[step, move.head] * max(0.0, 1 - move.steps)
    return between(values, step + max(move.steps, 1.0), move.head) + standing + move.dollars


@kernel
def between(values: Array, step: float, region: int) -> float:
    """Interpolated in time."""
    early = int(step)
    if early >= len(values) - 1:
        return 0.0
    return values[early, region] + (step - early) * (
        values[early + 1, region] - values[early, region]
    )


@kernel
def _deposit(freed: Array, step: float, region: int, mass: float) -> None:
    early = int(step)
    if early < len(freed) - 1:
        freed[early, region] += mass * (early + 1 - step)
        freed[early + 1, region] += mass * (step - early)


@kernel
def _per_try(tries: float) -> float:
    """The chance of at least one success in a Poisson number of them, over their mean."""
    return -np.expm1(-tries) / tries if tries > 1e-9 else 1.0
