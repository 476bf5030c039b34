"""The demand that `lookahead` expects, and its plan of the coming hours.

A request is served if a vehicle is free within reach, which has the chance 1 - exp(-their mean
number). A vehicle is worth what it adds: the rides that no other would reach, and what it gains
over the others on the rest. `values_of` finds that backward in time, and `supply_of` moves the
fleet forward as those values say. Repeating the two brings them into agreement.
"""

from typing import NamedTuple

import numpy as np

from ridebench.common.columns import Array, Columns, select
from ridebench.engine.briefing import Briefing
from ridebench.engine.compiling import compiled, kernel
from ridebench.engine.world import Record
from ridebench.instance.episode import formula_fares
from ridebench.instance.facilities import Cover, set_cover
from ridebench.instance.sampling import FareModel
from ridebench.instance.travel import HOUR_S, PERMILLE

_LEAST_MASS = 1e-3
# As shares of a mean ride's worth. A move so much worse than the best is taken 1/e as often; the
# plan's vehicles are so much more loath to move than the real ones, which would otherwise leave it
# to them; and over that span of gains, a ride goes from refused to accepted.
_INDIFFERENCE, _RELUCTANCE, _DOUBT = 0.01, 0.02, 0.3
# The share of an approach that takes time of its own: a busy vehicle can be given its next ride.
_OWN_APPROACH = 0.75
_SHARES = ("pickup_share", "dropoff_share")
_MOST_REGIONS = 250
_FINE_REGIONS = 130
_LONGEST_WAIT_S = 1200
_LONGEST_STEP_S = 300
# Products of matrices differ between processors in their last bits.
_DIGITS = 9
# Rarer destinations, and origins with less of the demand, cost more time than they tell.
_LEAST_SHARE, _LEAST_DEMAND = 0.003, 1e-5
LINK = np.dtype([("head", np.int64), ("weight", float), ("steps", float), ("dollars", float)])


class Forecast(NamedTuple):
    """Matrices are by [origin, destination], and their seconds at a speed of 1000 per mille."""

    step_s: int
    reach_s: float
    """The longest drive to a pickup."""
    blur_s: float
    """How much that varies, as regions have a size and requests come between decisions."""
    requests: Array
    """By [step, origin]."""
    pace: Array
    """Of each step: seconds for one of the matrices'."""
    period: Array
    """Of each step."""
    shares: Array
    """By [period, origin, destination]."""
    worth: Array
    """Of a ride."""
    ride_s: Array
    drive_s: Array
    drive_cost: Array
    adjacent: Array


def regions_of(task: Briefing) -> Cover:
    """The nodes themselves, or on a fine network a cover that is as fine as planning can afford."""
    paths = task._travel.paths
    if paths.nodes <= _MOST_REGIONS:
        return Cover(np.arange(paths.nodes), np.arange(paths.nodes))
    cover_s = max(30, int(_longest_wait_s(task)) // 4)
    while len((cover := set_cover(paths, cover_s)).centres) > _FINE_REGIONS:
        cover_s += cover_s // 4
    return cover


def forecast(task: Briefing, cover: Cover) -> Forecast:
    """From the fitted models."""
    rules, travel, tables = task.rules, task._travel, task._tables
    wait_s = _longest_wait_s(task)
    step_s = int(max(rules.epoch_s, min(wait_s // 2, _LONGEST_STEP_S), 30))
    starts_s = np.arange(0, task.horizon_s + step_s, step_s)
    pickups, dropoffs = (_by_region(tables["places"], name, cover) for name in _SHARES)
    by_sector = _made_in(tables["arrivals"], starts_s, len(pickups)) * task.scale
    period_starts, shares = _destinations(tables["destinations"], len(pickups))
    from_sectors = (pickups * (by_sector.sum(axis=0)[:, None] + 1e-9)).T
    shares = from_sectors @ shares @ dropoffs
    ends = cover.centres[:, None], cover.centres
    drive_s = travel.paths.seconds[ends].astype(float)
    own_centres = cover.centres[cover.region]
    spread_s = travel.paths.seconds[own_centres, np.arange(len(own_centres))].mean()
    adjacent = np.eye(len(drive_s), dtype=bool)
    adjacent[cover.region[tables["arcs"]["tail"]], cover.region[tables["arcs"]["head"]]] = True
    is_late = rules.wait_from == "request"
    return Forecast(
        step_s=step_s,
        reach_s=0.0 if rules.pickup == "same_node" else wait_s - is_late * rules.epoch_s / 2,
        blur_s=is_late * rules.epoch_s + 2 * spread_s + 1,
        requests=(by_sector @ pickups).round(_DIGITS),
        pace=PERMILLE / travel.speeds[(starts_s + travel.start_s) // HOUR_S % 24],
        period=np.maximum(np.searchsorted(period_starts, starts_s, side="right") - 1, 0),
        shares=(shares / np.maximum(shares.sum(axis=2, keepdims=True), 1e-300)).round(_DIGITS),
        worth=_worth(task, *np.broadcast_arrays(*ends)),
        ride_s=np.maximum(travel.ride_base(*ends), 2 * spread_s)
        + rules.whole_epochs * rules.epoch_s / 2,
        drive_s=np.maximum(drive_s, spread_s),
        drive_cost=rules.km_cost * travel.paths.meters[ends] / 1000,
        adjacent=adjacent,
    )


def _longest_wait_s(task: Briefing) -> float:
    rules = task.rules
    shares = [each.share for each in rules.classes] or [1]
    return float(np.average(np.minimum(rules._waits_s, _LONGEST_WAIT_S), weights=shares))


def _by_region(places: Columns, share: str, cover: Cover) -> Array:
    """Each sector's shares in the regions."""
    shares = np.zeros((places["sector"].max() + 1, len(cover.centres)))
    np.add.at(shares, (places["sector"], cover.region[places["node"]]), places[share])
    return shares


def _made_in(arrivals: Columns, starts_s: Array, sectors: int) -> Array:
    """Requests by [step, sector], at scale 1."""
    edges_s = np.append(starts_s, starts_s[-1])
    made = np.zeros((len(edges_s), sectors))
    for sector in np.unique(arrivals["origin"]):
        own = select(arrivals, arrivals["origin"] == sector)
        passed = (edges_s[:, None] - own["start_s"]) / (own["end_s"] - own["start_s"])
        made[:, sector] = (np.clip(passed, 0, 1) * own["requests"]).sum(axis=1)
    return np.diff(made, axis=0)


def _destinations(table: Columns, sectors: int) -> tuple[Array, Array]:
    starts_s, period = np.unique(table["start_s"], return_inverse=True)
    shares = np.zeros((len(starts_s), sectors, sectors))
    shares[period, table["origin"], table["destination"]] = table["share"]
    return starts_s, shares


def _worth(task: Briefing, origin: Array, destination: Array) -> Array:
    rules, meters = task.rules, task._travel.ride_meters(origin, destination)
    if rules.fare_base is not None and rules.fare_per_km is not None:
        fares = formula_fares(rules.fare_base, rules.fare_per_km, meters)
    else:
        midway_s = np.array(task.horizon_s // 2)
        fares = FareModel(task._tables, task._travel).typical(origin, destination, midway_s)
    extra = sum(each.share * (each.base_fare + each.rejection_cost) for each in rules.classes)
    return fares + extra - rules.km_cost * meters / 1000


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
