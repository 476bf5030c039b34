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
from ridebench.policies.lookahead.forecast import Forecast, in_time

_LEAST_MASS = 1e-3
# As shares of a mean ride's worth. A move so much worse than the best is taken 1/e as often; the
# plan's vehicles are so much more loath to move than the real ones, which would otherwise leave it
# to them; and over that span of gains, a ride goes from refused to accepted.
_INDIFFERENCE, _RELUCTANCE, _DOUBT = 0.03, 0.05, 0.3
# The share of an approach that takes time of its own: a busy vehicle can be given its next ride.
_OWN_APPROACH = 0.75
# In steps: what a ride takes beyond its own time and its approach.
_OVERHEAD = 1.2
# Rarer destinations, and origins with less of the demand, cost more time than they tell.
_LEAST_SHARE, _LEAST_DEMAND = 0.003, 1e-5
# The competition for requests is settled once a round changes so small a share of the supply.
_SETTLED, _MOST_ROUNDS = 0.04, 10
# In steps: further from its horizon than this, an episode has time for any pickup.
_CLOSING = 7
_LINK = np.dtype(
    [("head", np.uint32), *((name, np.float32) for name in ("weight", "steps", "dollars", "kept"))]
)


class Links(NamedTuple):
    """Those of place r are `rows[first[r] : first[r + 1]]`.

    A row's `kept` is the chance that a rider does not cancel meanwhile.
    """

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
    shares = shares * (shares >= np.minimum(_LEAST_SHARE, shares.max(axis=1, keepdims=True)))
    shares *= has_demand[:, None] / np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
    away = forecast.drive_s * (1 - is_own)
    reach, penalty = in_time(forecast.terms, away * forecast.pace[step], forecast.blur_s)
    cost, kept = forecast.drive_cost, np.exp(-drive_s / forecast.patience_s)
    return Ways(
        links_of(reach * has_demand, forecast.drive_s * steps_per_s, -cost - penalty, kept),
        links_of(shares, forecast.ride_s * steps_per_s, forecast.worth),
        links_of(forecast.adjacent if may_move else is_own, away * steps_per_s, -cost),
    )


def links_of(weight: Array, steps: Array | float, dollars: Array, kept: Array | float = 1) -> Links:
    """From matrices by [tail, head], where the weight is not 0."""
    tail, head = cells = np.nonzero(weight)
    rows = np.empty(len(head), _LINK)
    rows["head"] = head
    for name, matrix in {
        "weight": weight,
        "steps": steps,
        "dollars": dollars,
        "kept": kept,
    }.items():
        rows[name] = np.broadcast_to(matrix, weight.shape)[cells]
    return Links(np.searchsorted(tail, np.arange(len(weight) + 1)).astype(np.uint32), rows)


class Plan(NamedTuple):
    """Arrays are by [step, region] from the present; steps beyond them are worth nothing."""

    requests: Array
    supply: Array
    """The mean number of vehicles that could take a request."""
    free: Array
    """The share of them that gets none in the step."""
    paying: Array
    """The share of the requests that is worth taking."""
    values: Array
    gains: Array
    """What standing free for the step adds."""
    alone: Array
    """The part of that from requests that no other vehicle would reach."""
    stakes: Array
    """What a vehicle gains by a request from there."""
    accepted: Array
    """By [step, ride of the ways]: the share of its origin's requests that it is, if it pays."""
    approach: float
    """The steps of a usual drive to a pickup."""
    mean_worth: float
    steps_left: float = np.inf
    """Until the horizon."""


def blank_plan(forecast: Forecast, steps: int, mean_worth: float) -> Plan:
    """One in which nothing is worth anything yet."""
    regions = len(forecast.drive_s)
    requests, supply, values, gains, alone, stakes = np.zeros((6, steps + 1, regions))
    free, paying = np.ones((2, steps + 1, regions))
    accepted, approach = np.zeros((steps + 1, regions**2)), forecast.reach_s / 2 / forecast.step_s
    return Plan(
        requests, supply, free, paying, values, gains, alone, stakes, accepted, approach, mean_worth
    )


@compiled
def values_of(ways: Ways, plan: Plan) -> None:
    """Fill in all else for the plan's requests and supply."""
    values, gains, (first, moves) = plan.values, plan.gains, ways.moves
    rides = np.zeros(values.shape)
    for step in range(len(values) - 2, -1, -1):
        _value_rides(ways.rides, plan, step, rides[step])
        requests = plan.requests[step] * plan.paying[step]
        pickups = by_horizon(ways.pickups, plan.steps_left - step)
        in_reach, hazards = _compete(pickups, requests, plan.supply[step], plan.free[step])
        _stand(pickups, plan, step, rides, requests * np.exp(-in_reach), in_reach, hazards)
        for here in range(len(requests)):
            best = -np.inf
            for row in range(first[here], first[here + 1]):
                best = max(best, _move(values, gains, step, moves[row]))
            values[step, here] = best


@compiled
def supply_of(ways: Ways, plan: Plan, freed: Array) -> None:
    """Add to `freed`, the vehicles as their committed jobs end, where the plan takes them next."""
    for step in range(len(freed) - 1):
        requests, free = plan.requests[step] * plan.paying[step], plan.free[step].copy()
        pickups = by_horizon(ways.pickups, plan.steps_left - step)
        hazards = _compete(pickups, requests, freed[step], free)[1]
        idle = freed[step] * free
        _disperse(ways.moves, plan, step, idle, freed)
        _carry(ways.rides, plan, step, _in_reach(pickups, idle) * hazards, freed)


@compiled
def by_horizon(pickups: Links, steps_left: float) -> Links:
    """For a step that starts so long before the horizon, after which no rider may be picked up."""
    if not 0 < steps_left < _CLOSING:
        return pickups
    rows = pickups.rows.copy()
    for way in rows:
        way.weight *= min(max((steps_left - way.steps) / min(steps_left, 1.0), 0.0), 1.0)
    return Links(pickups.first, rows)


@kernel
def _value_rides(links: Links, plan: Plan, step: int, means: Array) -> None:
    """By origin, the mean of a ride's worth plus the value after it, if that beats standing."""
    (first, rides), values, accepted = links, plan.values, plan.accepted[step]
    paying, per_dollar = plan.paying[step], 1 / (_DOUBT * plan.mean_worth)
    for origin in range(len(means)):
        bar = 2 * values[step + 1, origin] - between(values, step + 1 + plan.approach, origin)
        shares = total = 0.0
        for row in range(first[origin], first[origin + 1]):
            ride = rides[row]
            value = ride.dollars + between(values, step + _OVERHEAD + ride.steps, ride.head)
            share = ride.weight * min(max(0.5 + (value - bar) * per_dollar, 1e-3), 1.0)
            accepted[row], shares, total = share, shares + share, total + share * value
        paying[origin], means[origin] = shares, total / max(shares, 1e-9)


@kernel
def _carry(links: Links, plan: Plan, step: int, riders: Array, freed: Array) -> None:
    (first, rides), accepted, paying = links, plan.accepted[step], plan.paying[step]
    approach = _OWN_APPROACH * plan.approach
    for origin in range(len(riders)):
        if riders[origin] > _LEAST_MASS:
            mass = riders[origin] / paying[origin]
            for row in range(first[origin], first[origin + 1]):
                ahead = max(1.0, approach + rides[row].steps)
                _deposit(freed, step + ahead, rides[row].head, mass * accepted[row])


@kernel
def _compete(links: Links, requests: Array, supply: Array, free: Array) -> tuple[Array, Array]:
    """Settle `free`. By origin, return the free vehicles in reach, and the requests for each."""
    (first, pickups), hazards = links, np.empty(len(supply))
    for _ in range(_MOST_ROUNDS):
        in_reach, change = _in_reach(links, supply * free), 0.0
        for origin in range(len(supply)):
            hazards[origin] = requests[origin] * _per_try(in_reach[origin])
        for here in range(len(supply)):
            tries = 1.0
            for row in range(first[here], first[here + 1]):
                tries += pickups[row].weight * hazards[pickups[row].head]
            change += supply[here] * abs(tries * free[here] - 1)
            free[here] = 1 / tries
        if change <= _SETTLED * supply.sum():
            break
    return in_reach, hazards


@kernel
def _in_reach(links: Links, vehicles: Array) -> Array:
    (first, pickups), in_reach = links, np.zeros(len(vehicles))
    for here in range(len(vehicles)):
        count = vehicles[here]
        if count > _LEAST_MASS:
            for row in range(first[here], first[here + 1]):
                in_reach[pickups[row].head] += pickups[row].weight * count
    return in_reach


@kernel
def _stand(
    links: Links,
    plan: Plan,
    step: int,
    rides: Array,
    missed: Array,
    in_reach: Array,
    hazards: Array,
) -> None:
    """`missed` are the requests that no other vehicle would reach."""
    (first, pickups), later, approach = links, plan.values[step + 1], plan.approach
    supply, free, stakes = plan.supply[step], plan.free[step], plan.stakes[step]
    gains, rivals = np.empty(len(pickups)), np.zeros(len(free))
    for here in range(len(free)):
        stakes[here] = max(between(rides, step + approach, here) - later[here], 0.0)
        for row in range(first[here], first[here + 1]):
            way = pickups[row]
            gain = between(rides, step + way.steps, way.head) - later[here]
            gains[row] = way.kept * gain + way.dollars
            rivals[way.head] += way.weight * supply[here] * free[here] * gains[row]
    rivals /= in_reach + 1e-9
    total, alone = plan.gains[step], plan.alone[step]
    for here in range(len(free)):
        tries, whole, better = 1.0, 0.0, 0.0
        for row in range(first[here], first[here + 1]):
            origin, weight, gain = pickups[row].head, pickups[row].weight, gains[row]
            tries += weight * missed[origin] * (gain > 0)
            whole += weight * missed[origin] * max(gain, 0.0)
            better += weight * (hazards[origin] - missed[origin]) * max(gain - rivals[origin], 0.0)
        alone[here] = whole / tries
        total[here] = alone[here] + better * free[here]


@kernel
def _disperse(links: Links, plan: Plan, step: int, idle: Array, freed: Array) -> None:
    (first, moves), values, gains = links, plan.values, plan.gains
    weights, mean_worth = np.empty(len(moves)), plan.mean_worth
    for here in range(len(idle)):
        if idle[here] <= 0:
            continue
        total, rows = 0.0, range(first[here], first[here + 1])
        for row in rows:
            loss = (values[step, here] - _move(values, gains, step, moves[row])) / mean_worth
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
    early, part = _split(step, len(values))
    before, after = values[early, region], values[np.uint32(early + 1), region]
    return before + part * (after - before)


@kernel
def _deposit(freed: Array, step: float, region: int, mass: float) -> None:
    early, part = _split(step, len(freed))
    freed[early, region] += mass * (1 - part)
    freed[np.uint32(early + 1), region] += mass * part


@kernel
def _split(step: float, rows: int) -> tuple[np.uint32, float]:
    """A row and the way to the next. An unsigned index is faster, as it cannot count backward."""
    step = min(step, rows - 1.0)
    early = np.uint32(min(step, rows - 2.0))
    return early, step - early


@kernel
def _per_try(tries: float) -> float:
    """The chance of at least one success in a Poisson number of them, over their mean."""
    return -np.expm1(-tries) / tries if tries > 1e-9 else 1.0
