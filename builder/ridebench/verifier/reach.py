"""Which requests some free vehicle could have been given while they were open."""

from collections.abc import Iterator
from itertools import permutations
from typing import Final

import numpy as np

from ridebench.common.columns import Array, Columns, select
from ridebench.instance.tables import PICKUP
from ridebench.verifier.availability import JobAvailability, PlanAvailability
from ridebench.verifier.battery import batteries
from ridebench.verifier.itineraries import Itineraries
from ridebench.verifier.log import moment, ranges
from ridebench.verifier.setting import NEVER, NOWHERE

_PAIRS_AT_ONCE: Final = 1 << 19
_TRIES_AT_ONCE: Final = 1 << 15
# In a route, these stand for the stops of the request that is tried.
_PICKUP, _DROPOFF = -2, -3


def were_in_reach(day: Itineraries, lost: Array) -> Array:
    """Whether each of these requests, which nobody took, was in reach at some decision."""
    rules, requests, times_s = day.rules, select(day.setting.requests, lost), day.decisions.all_s()
    last_s = requests["close_s"]
    if rules.wait_from == "request":
        last_s = np.minimum(last_s, requests["time_s"] + requests["longest_wait_s"])
    turn, end = times_s.searchsorted(requests["made_s"]), times_s.searchsorted(last_s, "right")
    is_reached, reach = np.zeros(len(lost), bool), Reach(day)
    rows = np.flatnonzero(
        (turn < end) & (requests["passengers"] <= day.setting.fleet["seats"].max())
    )
    at_once = max(1, _PAIRS_AT_ONCE // len(day.setting.fleet["vehicle"]))
    while len(rows):
        for batch in _batches(len(rows), at_once):
            some = rows[batch]
            is_reached[some] = reach.at(lost[some], times_s[turn[some]])
        turn += 1
        rows = rows[~is_reached[rows] & (turn[rows] < end[rows])]
    return is_reached


class Reach:
    """Tries requests in every way in which a vehicle could have taken them.

    A *try* is a start with a request. A *route* lists the stops that it would then make.
    """

    def __init__(self, day: Itineraries) -> None:
        self._day, self._rules, self._roads = day, day.rules, day.roads
        legs, rides, self._requests = day.legs, day.rides, day.setting.requests
        self._batteries = batteries(day.setting)
        is_any = day.rules.pooling == "any"
        self._availability = PlanAvailability(day) if is_any else JobAvailability(day)
        self._deadline_s = np.zeros(len(self._requests["time_s"]), np.int64)
        self._deadline_s[rides.rider] = rides.time_s - rides.waited_s + rides.longest_wait_s
        self._pickup_of = np.zeros(len(self._deadline_s), np.int64)
        self._pickup_of[rides.rider] = rides.pickup
        # By a route's entry, which is a visit's row or one of the three negative codes.
        self._rider = np.append(legs.rider, [0, 0, 0])
        self._is_pickup = np.append(legs.kind == PICKUP, [False, True, False])

    def at(self, riders: Array, now_s: Array) -> Array:
        """Whether each request was in reach at its decision."""
        is_reached = np.zeros(len(riders), bool)
        since_s = self._day.setting.wait_start_s(riders, now_s)
        deadline_s = since_s + self._requests["longest_wait_s"][riders]
        asked = {"asked": np.arange(len(riders)), "rider": riders, "deadline_s": deadline_s}
        for starts, has_stops in self._availability.starts(np.unique(now_s)):
            tried, start = self._near(starts, asked, now_s)
            for some in _batches(len(tried), _TRIES_AT_ONCE):
                some = some[~is_reached[tried[some]]]
                tries = select(starts, start[some]) | select(asked, tried[some])
                tries["stops"] = np.empty((len(some), 0), np.int64)
                tries = self._availability.with_stops(tries) if has_stops else tries
                for rows, routes in self._routes(tries):
                    is_open = ~is_reached[tries["asked"][rows]]
                    is_reached[self._kept(tries, rows[is_open], routes[is_open])] = True
        return is_reached

    def _near(self, starts: Columns, asked: Columns, now_s: Array) -> tuple[Array, Array]:
        """The pairs of a request and a start that the day's best speed could bring together."""
        origin = self._requests["origin"][asked["rider"]]
        if self._rules.pickup == "same_node":
            return _equal_pairs(moment(origin, now_s), moment(starts["node"], starts["now_s"]))
        tried, start = _equal_pairs(now_s, starts["now_s"])
        base_s = self._roads.seconds[starts["node"][start], origin[tried]]
        deadline_s = np.minimum(asked["deadline_s"], self._day.setting.horizon_s)
        # One second more, since the time of turning off is rounded up.
        spare_s = (deadline_s + 1)[tried] - np.maximum(starts["ready_s"], starts["now_s"])[start]
        is_near = base_s <= self._roads.most_base_s(spare_s)
        return tried[is_near], start[is_near]

    def _routes(self, tries: Columns) -> Iterator[tuple[Array, Array]]:
        """Some rows of the tries at a time, each with one order of its stops and the new ones."""
        counts = (tries["stops"] != NOWHERE).sum(axis=1)
        for count in np.unique(counts).tolist():
            rows = np.flatnonzero(counts == count)
            new = np.tile([_PICKUP, _DROPOFF], (len(rows), 1))
            stops = np.column_stack([tries["stops"][rows, :count], new])
            if self._rules.pooling == "any":
                is_timely = self._pickup_places(select(tries, rows), stops[:, :count])
                yield from ((rows[some], routes) for some, routes in _insertions(stops, is_timely))
                continue
            # Riders who are bound for the start get out there, and then comes the pickup.
            gets_out = self._day.legs.node[stops[:, :count]] == tries["node"][rows, None]
            for order in permutations(range(1, count + 2)):
                places = np.tile([*order[:-1], 0, order[-1]], (len(rows), 1))
                places[:, :count][gets_out] = -1
                yield rows, np.take_along_axis(stops, np.argsort(places, axis=1), 1)

    def _pickup_places(self, tries: Columns, stops: Array) -> Array:
        """Whether the new pickup is in time after so many stops, and leaves time for the next."""
        roads, boarding_s, planned = self._roads, self._rules.boarding_s, self._day.legs[stops]
        node, free_s = np.empty((2, len(stops), stops.shape[1] + 1), np.int64)
        node[:, 0], node[:, 1:], free_s[:, 0] = tries["from_node"], planned.node, tries["from_s"]
        for stop in range(stops.shape[1]):
            base_s = roads.seconds[node[:, stop], node[:, stop + 1]]
            free_s[:, stop + 1] = roads.arrival_s(free_s[:, stop], base_s) + boarding_s
        node[:, 0], free_s[:, 0] = tries["node"], np.maximum(tries["ready_s"], tries["now_s"])
        origin = self._requests["origin"][tries["rider"], None]
        pickup_s = roads.arrival_s(free_s, roads.seconds[node, origin])
        is_timely = pickup_s <= tries["deadline_s"][:, None]
        # The next stop is a pickup, or the drop-off of a rider whose limit may already be fixed.
        next_s = roads.arrival_s(pickup_s[:, :-1] + boarding_s, roads.seconds[origin, planned.node])
        is_aboard = self._pickup_of[planned.rider] < tries["next"][:, None]
        latest_s = np.where(is_aboard, self._day.latest_dropoff_s[planned.rider], NEVER)
        latest_s = np.where(planned.kind == PICKUP, self._deadline_s[planned.rider], latest_s)
        is_timely[:, :-1] &= next_s <= latest_s
        return is_timely

    def _kept(self, tries: Columns, rows: Array, routes: Array) -> Array:
        """The requests, as `asked`, for which a route keeps every limit."""
        rules, requests, is_new = self._rules, self._requests, routes < 0
        rider = np.where(is_new, tries["rider"][rows, None], self._rider[routes])
        is_pickup = self._is_pickup[routes]
        deadline_s = np.where(is_new, tries["deadline_s"][rows, None], self._deadline_s[rider])
        latest_s = np.minimum(deadline_s, self._day.setting.horizon_s)
        latest_s = np.where(is_pickup, latest_s, self._day.latest_dropoff_s[rider])
        # Stops ahead of the new pickup stay as they are, even if they are going to be late.
        is_unchanged = (is_new.cumsum(axis=1) == 0) & (rules.pooling == "any")
        route = np.flatnonzero(self._fits(tries["vehicle"][rows], rider, is_pickup))
        node, free_s, used = self._set_out(tries, rows[route], ~is_new[route, 0])
        for column in range(routes.shape[1]):
            if not len(route):
                break
            who, boards = rider[route, column], is_pickup[route, column]
            stop = np.where(boards, requests["origin"][who], requests["destination"][who])
            base_s, meters = self._roads.legs(node, stop, ~boards)
            time_s = self._roads.arrival_s(free_s, base_s)
            used = used + (time_s - free_s if self._day.setting.range_is_time else meters)
            time_s = np.maximum(time_s, requests["time_s"][who])
            is_timely = (time_s <= latest_s[route, column]) | is_unchanged[route, column]
            route, node, used, who, boards, time_s = (
                values[is_timely] for values in (route, stop, used, who, boards, time_s)
            )
            free_s = time_s + rules.boarding_s
            # A rider's limit on the delay counts from the pickup, which this route may move.
            picked, who = route[boards], who[boards]
            dropoff = (~is_pickup[picked] & (rider[picked] == who[:, None])).argmax(axis=1)
            latest_s[picked, dropoff] = self._day.setting.latest_dropoff_s(
                who, time_s[boards], deadline_s[picked, column] - time_s[boards]
            )
        ends = select(tries, rows[route])
        has_range = self._has_range(ends, used + self._roads.reserve[node])
        return ends["asked"][has_range & self._gets_home(ends, node, free_s)]

    def _fits(self, vehicles: Array, riders: Array, is_pickup: Array) -> Array:
        """Whether each route keeps the limits on who is on board. The vehicle ends it empty."""
        sign = np.where(is_pickup, 1, -1)
        parties = sign.cumsum(axis=1)
        seats = (sign * self._requests["passengers"][riders]).cumsum(axis=1)
        fits = seats.max(axis=1) - seats[:, -1] <= self._day.setting.fleet["seats"][vehicles]
        if (is_private := self._day.setting.is_private).any():
            private = (sign * is_private[riders]).cumsum(axis=1)
            fits &= ~((private > private[:, -1:]) & (parties > parties[:, -1:] + 1)).any(axis=1)
        return fits & (parties.max(axis=1) - parties[:, -1] <= self._rules.max_groups)

    def _set_out(
        self, tries: Columns, rows: Array, keeps_next: Array
    ) -> tuple[Array, Array, Array]:
        """The node and time from which routes are driven, and the range used against `left`."""
        goes_on = keeps_next & (self._rules.pooling == "any")
        free_s = np.maximum(tries["ready_s"][rows], tries["now_s"][rows])
        return (
            np.where(goes_on, tries["from_node"][rows], tries["node"][rows]),
            np.where(goes_on, tries["from_s"][rows], free_s),
            -tries["used"][rows] * goes_on,
        )

    def _has_range(self, starts: Columns, needed: Array) -> Array:
        left = starts["left"].copy()
        if self._rules.charging == "parked":
            is_parked = self._roads.is_station[starts["node"]]
            parked_s = (starts["now_s"] - starts["ready_s"]) * is_parked
            for row in np.flatnonzero((parked_s > 0) & (left < needed)):
                battery = self._batteries[starts["vehicle"][row]]
                left[row] = battery.charged(int(left[row]), int(parked_s[row]))
        return left >= needed

    def _gets_home(self, starts: Columns, node: Array, end_s: Array) -> Array | bool:
        """Whether the next decision could still send a hired vehicle home in time."""
        rules, fleet, vehicle = self._rules, self._day.setting.fleet, starts["vehicle"]
        if not rules.hires:
            return True
        home, until_s = fleet["node"][vehicle], fleet["until_s"][vehicle]
        next_s = starts["now_s"] + rules.epoch_s
        end_s = self._day.setting.ready_s(end_s)
        home_s = self._roads.arrival_s(np.maximum(end_s, next_s), self._roads.seconds[node, home])
        returns = (next_s <= self._day.setting.horizon_s) & (home_s <= until_s)
        return ~fleet["is_hired"][vehicle] | np.where(node == home, end_s <= until_s, returns)


def _insertions(stops: Array, is_timely: Array) -> Iterator[tuple[Array, Array]]:
    """Rows of `stops`, each with its last two put among the others, which keep their order."""
    count, place = stops.shape[1] - 2, np.arange(stops.shape[1])
    rows, pickups = np.nonzero(is_timely)
    which, dropoffs = ranges(pickups + 1, np.full(len(rows), count + 2))
    for some in _batches(len(which), _TRIES_AT_ONCE):
        row, pickup, dropoff = rows[which[some]], pickups[which[some], None], dropoffs[some, None]
        column = np.where(place == pickup, count, place - (place > pickup) - (place > dropoff))
        yield row, stops[row[:, None], np.where(place == dropoff, count + 1, column)]


def _batches(count: int, size: int) -> Iterator[Array]:
    return (np.arange(first, min(first + size, count)) for first in range(0, count, size))


def _equal_pairs(left: Array, right: Array) -> tuple[Array, Array]:
    """The rows of all pairs of equal values."""
    order = np.argsort(right, kind="stable")
    rows, places = ranges(*(right[order].searchsorted(left, side) for side in ("left", "right")))
    return rows, order[places]
