"""Kullman et al.'s bound: the best routes, with charging, of a fleet that knows the day."""

from bisect import bisect_left
from itertools import pairwise
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from ridebench.bounds.rides import Rides, Work, fastest_travel, least_meters
from ridebench.common.columns import Array
from ridebench.instance.episode import Episode
from ridebench.instance.rules import Rules, fleet_of
from ridebench.instance.task import Task
from ridebench.instance.travel import PERMILLE

# Beyond this, HiGHS does not get through the master's first relaxation in minutes.
MOST_RIDES = 400
_TOLERANCE = 1e-6
# The nominal seconds from one of HiGHS's checks for an interrupt to the next: a round of cuts or a
# node. They grow with the master's nonzeros, and starting costs as much as several.
_CHECK_S, _NONZERO_S, _CHECKS_TO_START = 2e-4, 2e-6, 10
# Those of the subproblem, for each stop of its route.
_STOP_S = 1e-3


class RideLinks(NamedTuple):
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


class _Battery(NamedTuple):
    first_m: float
    full_m: int


def perfect_information_bound(task: Task, rides: Rides, episode: Episode, work: Work) -> float:
    """The master's dual bound when no cut or no work is left; infinite, if it has none."""
    best = np.inf
    if not 0 < len(rides.value) <= MOST_RIDES:
        return best
    links, ranges_m = _links_of(task, rides, episode), fleet_of(task.rules)["range_m"]
    energies_m = np.floor(episode._vehicles["charge"] * ranges_m + 0.5)
    cost_per_m = float(fleet_of(task.rules)["km_cost"].min()) / 1000
    master, has_cut = _Master(rides, links, cost_per_m, work), True
    while has_cut and work.left_s > 0:
        bound, routes = master.solve()
        best, has_cut = min(best, bound), False
        for vehicle, route in routes.items():
            if ranges_m[vehicle] and work.left_s > 0:
                battery = _Battery(float(energies_m[vehicle]), int(ranges_m[vehicle]))
                has_cut |= _cut(master, vehicle, route, battery, task)
    return best


def _cut(master: "_Master", vehicle: int, route: list[int], battery: _Battery, task: Task) -> bool:
    def extra_m(length: int) -> float | None:
        master.work.spend(_STOP_S * length)
        return _extra_meters(route[:length], battery, master.rides, master.links, task.rules)

    extra = extra_m(len(route))
    if extra is None:
        shortest = bisect_left(range(len(route)), True, lo=2, key=lambda n: extra_m(n) is None)
        master.forbid(route[:shortest])
        return True
    return master.charge(vehicle, route, extra * master.cost_per_m)


def _links_of(task: Task, rides: Rides, episode: Episode) -> RideLinks:
    """Times are at the day's best speed, and distances by the shortest way."""
    travel, stations = fastest_travel(task, episode), np.unique(task._stations["node"])
    starts = episode._vehicles["node"]
    seconds, pace = travel.paths.seconds, PERMILLE / travel.speeds.max()
    ends, none = np.concatenate([rides.destination, starts]), np.zeros(len(starts))
    ride_s = np.append(travel.ride_base(rides.origin, rides.destination) * pace, none)
    from_ends, from_stations = least_meters(task, ends), least_meters(task, stations)
    direct_s, direct_m = seconds[np.ix_(ends, rides.origin)] * pace, from_ends[:, rides.origin]
    via_s = (
        _through(seconds[np.ix_(ends, stations)], seconds[np.ix_(stations, rides.origin)]) * pace
    )
    via_m = _through(from_ends[:, stations], from_stations[:, rides.origin])
    # A vehicle may stand anywhere in a jam, and if no decision comes when its rider has got out.
    may_stand = episode._traffic is not None or (task.rules.boarding_s and not task.rules.epoch_s)
    driven_m = 0 if may_stand else _least_driven_m(task, rides, len(starts))
    soonest_s = (np.append(rides.earliest_s, none) + ride_s)[:, None] + direct_s
    return RideLinks(
        ride_s,
        np.append(travel.ride_meters(rides.origin, rides.destination), none),
        direct_s,
        direct_m,
        via_s,
        via_m,
        np.maximum(direct_m, np.minimum(via_m, driven_m)),
        from_ends[:, stations].min(axis=1),
        from_stations[:, rides.origin].min(axis=0),
        (soonest_s <= rides.latest_s + 1e-6) & (np.eye(len(ends), len(rides.value)) == 0),
    )


def _through(there: Array, onward: Array) -> Array:
    return np.array([(row[:, None] + onward).min(axis=0) for row in there])


def _least_driven_m(task: Task, rides: Rides, vehicles: int) -> Array:
    """A vehicle that visits no station drives all the while, unless it waits for a booking."""
    rules, travel = task.rules, task.instance._travel
    start_s = rides.latest_s + rules.boarding_s
    ride_s = travel.ride_seconds(rides.origin, rides.destination, start_s)
    last_end_s = np.append(start_s + ride_s + rules.boarding_s, np.zeros(vehicles))
    standing_s = rules.epoch_s + (rules.bookings.lead_s if rules.bookings else 0)
    return (rides.earliest_s - last_end_s[:, None] - standing_s) * _slowest_m_per_s(task)


def _slowest_m_per_s(task: Task) -> float:
    arcs, slowest = task.instance._tables["arcs"], task.instance._travel.speeds.min()
    return float((arcs["meters"] / np.ceil(arcs["seconds"] * PERMILLE / slowest)).min())


class _Master:
    """Columns: whether each link is taken, each ride's pickup time, each vehicle's further cost."""

    def __init__(self, rides: Rides, links: RideLinks, cost_per_m: float, work: Work) -> None:
        self.rides, self.links, self.cost_per_m, self.work = rides, links, cost_per_m, work
        self._tail, self._head = np.nonzero(links.is_possible)
        self._column = {
            link: index
            for index, link in enumerate(zip(self._tail.tolist(), self._head.tolist(), strict=True))
        }
        count, self._vehicles = len(self._tail), len(links.ride_s) - len(rides.value)
        self._first_cost = count + len(rides.value)
        self._model = model = highspy.Highs()  # type: ignore[no-untyped-call]
        model.silent()
        model.setOptionValue("mip_rel_gap", 0.0)
        model.setOptionValue("parallel", "off")
        objective = rides.value[self._head] - cost_per_m * links.least_m[self._tail, self._head]
        self._add_columns(objective, 0, 1)
        self._add_columns(np.zeros(len(rides.value)), rides.earliest_s, rides.latest_s)
        self._add_columns(np.full(self._vehicles, -1.0), 0, np.inf)
        model.changeColsIntegrality(count, np.arange(count), np.ones(count, np.uint8))
        model.changeObjectiveSense(highspy.ObjSense.kMaximize)
        self._add_paths()
        self._add_times()

    def solve(self) -> tuple[float, dict[int, list[int]]]:
        """A dual bound, and the routes of the best solution that was found."""
        model = self._model
        check_s = _CHECK_S + _NONZERO_S * model.getNumNz()

        def check(event: Any) -> None:
            if not self.work.spend(check_s):
                event.data_in.user_interrupt = True

        self.work.spend(_CHECKS_TO_START * check_s)
        model.cbMipInterrupt.subscribe(check)
        model.run()
        model.cbMipInterrupt.unsubscribe(check)
        if model.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            is_spent = model.getModelStatus() == highspy.HighsModelStatus.kInterrupt
            return abs(model.getInfo().mip_dual_bound) if is_spent else np.inf, {}
        self._values = np.array(model.getSolution().col_value)
        taken = self._values[: len(self._tail)] > 0.5
        following = dict(zip(self._tail[taken].tolist(), self._head[taken].tolist(), strict=True))
        routes = {vehicle: [len(self.rides.value) + vehicle] for vehicle in range(self._vehicles)}
        for route in routes.values():
            while route[-1] in following:
                route.append(following[route[-1]])
        bound = model.getInfo().mip_dual_bound if len(self._tail) else 0.0
        return bound, {vehicle: route for vehicle, route in routes.items() if len(route) > 1}

    def forbid(self, route: list[int]) -> None:
        """A feasibility cut: no route begins like this."""
        columns = [self._column[link] for link in pairwise(route)]
        self._model.addRow(-np.inf, len(columns) - 1, len(columns), columns, np.ones(len(columns)))

    def charge(self, vehicle: int, route: list[int], cost: float) -> bool:
        """An optimality cut, if the solution breaks it: a route that begins so costs this more."""
        if self._values[self._first_cost + vehicle] >= cost - _TOLERANCE * (1 + cost * len(route)):
            return False
        links = [self._column[link] for link in pairwise(route)]
        columns, factors = [*links, self._first_cost + vehicle], [*[cost] * len(links), -1]
        self._model.addRow(-np.inf, cost * (len(links) - 1), len(columns), columns, factors)
        return True

    def _add_columns(self, objective: Array, lower: Array | float, upper: Array | float) -> None:
        zeros, none = np.zeros(len(objective)), np.empty(0, np.int32)
        self._model.addCols(
            len(objective), objective, zeros + lower, zeros + upper, 0, none, none, zeros[:0]
        )

    def _add_rows(self, matrix: sparse.sparray, upper: Array) -> None:
        rows = sparse.csr_array(matrix)
        lower = np.full(len(upper), -np.inf)
        self._model.addRows(
            len(upper), lower, upper, rows.nnz, rows.indptr[:-1], rows.indices, rows.data
        )

    def _add_paths(self) -> None:
        """A ride is entered at most once, and left only if it was; a start is left at most once."""
        rides, count = len(self.rides.value), len(self._tail)
        shape, columns = (rides + self._vehicles, count), np.arange(count)
        enters = sparse.csr_array((np.ones(count), (self._head, columns)), shape=shape)
        leaves = sparse.csr_array((np.ones(count), (self._tail, columns)), shape=shape)
        self._add_rows(enters, np.ones(shape[0]))
        self._add_rows(leaves - enters, 1.0 * (np.arange(shape[0]) >= rides))

    def _add_times(self) -> None:
        """A link that is taken keeps its pickups apart. Few links can fail to."""
        rides, count = self.rides, len(self._tail)
        apart_s = self.links.ride_s[self._tail] + self.links.direct_s[self._tail, self._head]
        latest_s = np.append(rides.latest_s, np.zeros(self._vehicles))[self._tail]
        slack_s = latest_s + apart_s - rides.earliest_s[self._head]
        tight = np.flatnonzero(slack_s > 0)
        tail, head, rows = self._tail[tight], self._head[tight], np.arange(len(tight))
        is_ride = tail < len(rides.value)
        factors = np.concatenate([slack_s[tight], np.ones(is_ride.sum()), -np.ones(len(tight))])
        at = (
            np.concatenate([rows, rows[is_ride], rows]),
            np.concatenate([tight, count + tail[is_ride], count + head]),
        )
        matrix = sparse.csr_array((factors, at), shape=(len(tight), self._first_cost))
        self._add_rows(matrix, (slack_s - apart_s)[tight])


def _extra_meters(
    route: list[int], battery: _Battery, rides: Rides, links: RideLinks, rules: Rules
) -> float | None:
    """What visits to stations add to `links.least_m` at the least; None if no charging will do.

    The route is a start and then rides. A visit counts the best of any stations in each respect.
    """
    energy_m, full_m = battery
    seconds_per_m = rules.recharge_full_s / full_m
    model = highspy.Highs()  # type: ignore[no-untyped-call]
    model.silent()
    model.setOptionValue("mip_rel_gap", 0.0)
    free_s, left_m = model.addVariable(0, 0), model.addVariable(energy_m, energy_m)
    for link in pairwise(route):
        tail, ride = link
        visits = model.addBinary(obj=float(links.via_m[link] - links.least_m[link]))
        charged_m = model.addVariable(0)
        pickup_s = model.addVariable(float(rides.earliest_s[ride]), float(rides.latest_s[ride]))
        arrives_m = model.addVariable(0)
        drive_s = (
            float(links.direct_s[link]) + float(links.via_s[link] - links.direct_s[link]) * visits
        )
        drive_m = (
            float(links.least_m[link]) + float(links.via_m[link] - links.least_m[link]) * visits
        )
        way_back_m = float(links.from_station_m[ride])
        model.addConstrs(
            pickup_s >= free_s + drive_s + seconds_per_m * charged_m,
            charged_m <= float(full_m + links.via_m[link]) * visits,
            arrives_m <= left_m - drive_m + charged_m,
            arrives_m <= full_m - way_back_m * visits,
            left_m >= float(links.to_station_m[tail]),
        )
        free_s, left_m = pickup_s + float(links.ride_s[ride]), arrives_m - float(links.ride_m[ride])
    model.addConstr(left_m >= float(links.to_station_m[route[-1]]))
    model.run()
    if model.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
        return None
    return max(0.0, model.getInfo().mip_dual_bound)
