"""Which of the next minutes' requests each vehicle alone would reach.

The plan knows only mean numbers of vehicles in regions. Among them is the very vehicle that is
being valued, so to the plan the place where it stands looks crowded. For the next minutes, its
estimate is therefore replaced by one from the nodes where the other vehicles really are.
"""

from typing import NamedTuple

import numpy as np

from ridebench import Briefing, Options, compiled
from ridebench.policies.common import Array, kernel
from ridebench.policies.lookahead.forecast import (
    Forecast,
    Regions,
    blur_s,
    drive_cost,
    in_time,
    points_of,
    total_requests,
)
from ridebench.policies.lookahead.places import NearCentres
from ridebench.policies.lookahead.plan import Links, Plan, by_horizon, links_of

# In steps: for how long the present places stand in for the plan, and over how long a vehicle that
# is still busy comes to count 1/e as much.
_SPAN, _SOON = 2.3, 1.5
# The share of the plan's own estimate that is replaced, and the most that a vehicle is counted on.
_REPLACED, _SUREST = 0.6, 0.97
_NEGLIGIBLE = 0.01


class NextMinutes(NamedTuple):
    """What the plan expects of its next step."""

    reach: Links
    """From nodes to points."""
    requests: Array
    """By point."""
    stakes: Array
    """By point."""
    free: Array
    """By node: the chance that a vehicle there is not taken by another request."""
    planned: Array
    """By node: the part of the plan's gain that is replaced."""


class Points:
    """The places of requests, told apart more finely than the plan's regions."""

    def __init__(
        self, briefing: Briefing, forecast: Forecast, cover: Regions, near: NearCentres
    ) -> None:
        points, nodes = points_of(briefing), np.arange(len(cover.region))
        self._forecast, self._cover, self._near = forecast, cover, near
        self._region = cover.region[points.centres]
        in_region = total_requests(briefing, cover)[self._region]
        self._share = total_requests(briefing, points) / (in_region + 1e-9)
        self._drive_s = briefing.base_seconds(nodes[:, None], points.centres, empty=True)
        self._cost = drive_cost(briefing, nodes[:, None], points.centres)
        self._blur_s = blur_s(briefing, self._drive_s[nodes, points.region].mean())
        self._reaches: dict[float, Links] = {}

    def next_minutes(self, plan: Plan, pace: float) -> NextMinutes:
        """By a plan that was just made."""
        if pace not in self._reaches:
            drive_s = self._drive_s * pace
            reach, penalty = in_time(self._forecast.terms, drive_s, self._blur_s)
            kept = np.exp(-drive_s / self._forecast.patience_s)
            steps = drive_s / self._forecast.step_s
            self._reaches[pace] = links_of(reach, steps, -self._cost - penalty, kept)
        return NextMinutes(
            by_horizon(self._reaches[pace], plan.steps_left - 1),
            (plan.requests[1] * plan.paying[1])[self._region] * self._share,
            plan.stakes[1][self._region],
            np.minimum(plan.free[1], _SUREST)[self._cover.region],
            _REPLACED * (plan.alone[1][self._near.region] * self._near.weight).sum(axis=1),
        )


class _RowsByVehicle(NamedTuple):
    """The rows of vehicle v are `order[first[v] : first[v + 1]]`. Its no-op is row v."""

    first: Array
    order: Array
    node: Array
    counts: Array
    """By row: how much the vehicle counts in the next minutes, from 0 to 1."""
    shares: Array
    """By vehicle: the fleet's share of what it earns, times the span."""


class Coverage:
    """Of one table of options.

    `values` has what each option adds to the plan's value, if all other vehicles carry on.
    """

    def __init__(self, soon: NextMinutes, options: Options, ahead: Array, shares: Array) -> None:
        """`ahead` has the steps from the next decision until each option's end."""
        self._soon, self._unreached = soon, soon.requests.copy()
        first, order, counts = _group(options.vehicle, ahead, shares)
        self._choices = _RowsByVehicle(first, order, options.node, counts, shares * _SPAN)
        self.values = _values(soon, self._choices, self._unreached)

    def spread(self, rows: Array, scores: Array, is_move: Array) -> None:
        """Let each free vehicle in turn choose again where to stand, given the choices so far.

        Equal vehicles would otherwise all head for the same gap. `is_move` marks the rows that
        they may take.
        """
        free = np.flatnonzero(is_move[rows])
        keenest = free[np.argsort(scores[free] - scores[rows[free]], kind="stable")]
        rest = np.where(is_move, scores - self.values, -np.inf)
        _spread(self._soon, self._choices, self._unreached, rest, keenest, rows)


@compiled
def _group(vehicle: Array, ahead: Array, shares: Array) -> tuple[Array, Array, Array]:
    """The `first`, `order` and `counts` of `_RowsByVehicle`, by a counting sort."""
    first, order = np.zeros(len(shares) + 2, np.int64), np.empty(len(vehicle), np.int64)
    for own in vehicle:
        first[own + 2] += 1
    for own in range(len(shares)):
        first[own + 2] += first[own + 1]
    counts = np.empty(len(vehicle))
    for row in range(len(vehicle)):
        own = vehicle[row]
        order[first[own + 1]] = row
        first[own + 1] += 1
        counts[row] = np.exp(-ahead[row] / _SOON) if shares[own] else 0.0
    return first[:-1], order, counts


@compiled
def _values(soon: NextMinutes, choices: _RowsByVehicle, unreached: Array) -> Array:
    """Leave in `unreached` the requests that no vehicle reaches by carrying on."""
    (first, order, node, counts, shares), values = choices, np.zeros(len(choices.node))
    # A vehicle's many options end at few nodes.
    gains, known_for = np.empty(len(soon.free)), np.full(len(soon.free), -1)
    for vehicle in range(len(shares)):
        _place(soon, unreached, node[vehicle], counts[vehicle], False)
    for vehicle in range(len(shares)):
        _place(soon, unreached, node[vehicle], counts[vehicle], True)
        for index in range(first[vehicle], first[vehicle + 1]):
            row = order[index]
            if counts[row] > _NEGLIGIBLE:
                if known_for[node[row]] != vehicle:
                    gains[node[row]] = _gain(soon, unreached, node[row])
                    known_for[node[row]] = vehicle
                values[row] = shares[vehicle] * counts[row] * gains[node[row]]
        _place(soon, unreached, node[vehicle], counts[vehicle], False)
    return values


@compiled
def _spread(
    soon: NextMinutes,
    choices: _RowsByVehicle,
    unreached: Array,
    rest: Array,
    free: Array,
    rows: Array,
) -> None:
    """`rest` has the scores without coverage. The free vehicles start from carrying on."""
    first, order, node, counts, shares = choices
    for vehicle in free:
        rows[vehicle] = vehicle
    for vehicle in range(len(rows)):
        if rows[vehicle] != vehicle:
            _place(soon, unreached, node[vehicle], counts[vehicle], True)
            _place(soon, unreached, node[rows[vehicle]], counts[rows[vehicle]], False)
    for vehicle in free:
        _place(soon, unreached, node[vehicle], counts[vehicle], True)
        most = -np.inf
        for index in range(first[vehicle], first[vehicle + 1]):
            row = order[index]
            if rest[row] > -np.inf:
                score = rest[row] + shares[vehicle] * counts[row] * _gain(
                    soon, unreached, node[row]
                )
                if score > most:
                    rows[vehicle], most = row, score
        _place(soon, unreached, node[rows[vehicle]], counts[rows[vehicle]], False)


@kernel
def _place(soon: NextMinutes, unreached: Array, node: int, count: float, undo: bool) -> None:
    """Thin out the requests that a vehicle there would reach, or undo that."""
    (first, links), presence = soon.reach, count * soon.free[node]
    for row in range(first[node], first[node + 1]):
        misses = 1 - presence * links[row].weight
        unreached[links[row].head] *= 1 / misses if undo else misses


@kernel
def _gain(soon: NextMinutes, unreached: Array, node: int) -> float:
    """Of standing there for a step, beyond what the plan expects."""
    (first, links), stakes, tries, gain = soon.reach, soon.stakes, 1.0, 0.0
    for row in range(first[node], first[node + 1]):
        link = links[row]
        requests = link.weight * unreached[link.head]
        tries += requests
        gain += requests * max(link.kept * stakes[link.head] + link.dollars, 0.0)
    return gain / tries - soon.planned[node]
