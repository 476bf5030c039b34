"""Which requests some free vehicle could have been given while they were open."""

from collections.abc import Iterator
from itertools import permutations
from typing import Final

import numpy as np

from ridebench.common.columns import Array, Columns, select
from ridebench.instance.tables import PICKUP
from ridebench.verifier.availability import Availability
from ridebench.verifier.battery import Battery
from ridebench.verifier.itineraries import Itineraries
from ridebench.verifier.setting import NOWHERE, round_up

_PAIRS_AT_ONCE: Final = 1 << 18
# In a route, these stand for the stops of the request that is tried.
_PICKUP, _DROPOFF = -2, -3


def were_in_reach(day: Itineraries, lost: Array) -> Array:
    """Whether each of these requests, which nobody took, was in reach at some decision."""
    rules, requests, times_s = day.rules, select(day.setting.requests, lost), day.decisions.all_s()
    last_s = requests["close_s"]
    if rules.wait_from == "request":
        last_s = np.minimum(last_s, requests["time_s"] + requests["longest_wait_s"])
    turn, end = times_s.searchsorted(requests["time_s"]), times_s.searchsorted(last_s, "right")
    is_reached, reach = np.zeros(len(lost), bool), Reach(day)
    rows = np.flatnonzero((turn < end) & (requests["passengers"] <= rules.seats))
    at_once = max(1, _PAIRS_AT_ONCE // len(day.setting.fleet["vehicle"]))
    while len(rows):
        for some in np.array_split(rows, -(-len(rows) // at_once)):
            is_reached[some] = reach.at(lost[some], times_s[turn[some]])
        turn += 1
        rows = rows[~is_reached[rows] & (turn[rows] < end[rows])]
    return is_reached


class Reach:
    """Tries requests in every way in which a vehicle could have taken them."""

    def __init__(self, day: Itineraries) -> None:
        self._day, self._rules, self._roads = day, day.rules, day.roads
        self._requests, self._availability = day.setting.requests, Availability(day)
        legs, rides, requests = day.legs, day.rides, day.setting.requests
        self._patience_s = np.zeros(len(requests["time_s"]), np.int64)
        self._patience_s[rides.rider] = rides.time_s - rides.waited_s + rides.longest_wait_s
        # By a route's entry, which is a visit's row or one of the three negative codes.
        self._rider = np.append(legs.rider, [0, 0, 0])
        self._is_pickup = np.append(legs.kind == PICKUP, [False, True, False])

    def at(self, riders: Array, now_s: Array) -> Array:
        """Whether each request was in reach at its decision."""
        is_reached = np.zeros(len(riders), bool)
        since_s = self._requests["time_s"][riders] if self._rules.wait_from == "request" else now_s
        patience_s = since_s + self._requests["longest_wait_s"][riders]
        deadline_s = np.minimum(patience_s, self._day.setting.horizon_s)
        for starts in self._availability.starts(np.unique(now_s)):
            tried, start = self._near(starts, riders, now_s, deadline_s)
            tries = select(starts, start) | {
                "rider": riders[tried],
                "patience_s": patience_s[tried],
            }
            for rows, routes in self._routes(tries):
                is_open = ~is_reached[tried[rows]]
                rows = rows[is_open]
                is_kept = self._keep_the_rules(select(tries, rows), routes[is_open])
                is_reached[tried[rows[is_kept]]] = True
        return is_reached

    def _near(
        self, starts: Columns, riders: Array, now_s: Array, deadline_s: Array
    ) -> tuple[Array, Array]:
        """The pairs of a request and a start that the day's best speed could bring together."""
        first, end = (starts["now_s"].searchsorted(now_s, side) for side in ("left", "right"))
        tried, start = _ranges(first, end)
        base_s = self._roads.seconds[starts["node"][start], self._requests["origin"][riders][tried]]
        spare_s = deadline_s[tried] - np.maximum(starts["ready_s"], starts["now_s"])[start]
        is_near = base_s <= self._roads.most_base_s(spare_s)
        if self._rules.pickup == "same_node":
            is_near &= base_s == 0
        return tried[is_near], start[is_near]

    def _routes(self, tries: Columns) -> Iterator[tuple[Array, Array]]:
        """Some rows of the tries at a time, each with one order of its stops and the new ones."""
        counts = (tries["stops"] != NOWHERE).sum(axis=1)
        for count in np.unique(counts).tolist():
            rows = np.flatnonzero(counts == count)
            stops = np.column_stack(
                [tries["stops"][rows, :count], np.tile([_PICKUP, _DROPOFF], (len(rows), 1))]
            )
            if self._rules.pooling == "any":
                yield from self._insertions(select(tries, rows), rows, stops)
                continue
            # Riders who are bound for the start get out there, and then comes the pickup.
            gets_out = self._day.legs.node[stops[:, :count]] == tries["node"][rows, None]
            for order in permutations(range(1, count + 2)):
                places = np.tile([*order[:-1], 0, order[-1]], (len(rows), 1))
                places[:, :count][gets_out] = -1
                yield rows, np.take_along_axis(stops, np.argsort(places, axis=1), 1)

    def _insertions(
        self, tries: Columns, rows: Array, stops: Array
    ) -> Iterator[tuple[Array, Array]]:
        """The routes that keep the order of the stops, unless the new pickup is plainly late."""
        roads, count = self._roads, stops.shape[1] - 2
        origin, node = self._requests["origin"][tries["rider"]], tries["node"]
        free_s = np.maximum(tries["ready_s"], tries["now_s"])
        for ahead in range(count + 1):
            is_timely = roads.arrival_s(free_s, roads.seconds[node, origin]) <= tries["patience_s"]
            if not is_timely.any():
                return
            # As one batch, since each has few rows.
            orders = [
                [*range(ahead), count, *range(ahead, end), count + 1, *range(end, count)]
                for end in range(ahead, count + 1)
            ]
            yield (
                rows[is_timely].repeat(len(orders)),
                stops[is_timely][:, orders].reshape(-1, count + 2),
            )
            if ahead < count:
                start, node = node, self._day.legs.node[stops[:, ahead]]
                free_s = (
                    roads.arrival_s(free_s, roads.seconds[start, node]) + self._rules.boarding_s
                )

    def _keep_the_rules(self, tries: Columns, routes: Array) -> Array:
        """The rows whose route keeps the limits of every rider and of the vehicle."""
        rules, requests, is_new = self._rules, self._requests, routes < 0
        rider = np.where(is_new, tries["rider"][:, None], self._rider[routes])
        is_pickup = self._is_pickup[routes]
        sign = np.where(is_pickup, 1, -1)
        # The vehicle ends empty, which gives the load after each stop.
        parties, seats = sign.cumsum(axis=1), (sign * requests["passengers"][rider]).cumsum(axis=1)
        is_over = (parties - parties[:, -1:] > rules.max_groups) | (
            seats - seats[:, -1:] > rules.seats
        )
        rows = np.flatnonzero(~is_over.any(axis=1))
        patience_s = np.where(is_new, tries["patience_s"][:, None], self._patience_s[rider])
        latest_s = np.where(
            is_pickup,
            np.minimum(patience_s, self._day.setting.horizon_s),
            self._day.latest_dropoff_s[rider],
        )
        node, free_s = tries["node"][rows], np.maximum(tries["ready_s"], tries["now_s"])[rows]
        used = np.zeros(len(rows), np.int64)
        for column in range(routes.shape[1]):
            who, boards = rider[rows, column], is_pickup[rows, column]
            stop = np.where(boards, requests["origin"][who], requests["destination"][who])
            base_s, meters = self._roads.legs(node, stop, ~boards)
            time_s = self._roads.arrival_s(free_s, base_s)
            used = used + (time_s - free_s if rules.range_s else meters)
            is_timely = time_s <= latest_s[rows, column]
            rows, node, used, who, boards, time_s = (
                values[is_timely] for values in (rows, stop, used, who, boards, time_s)
            )
            free_s = time_s + rules.boarding_s
            # A rider's limit on the delay counts from the pickup, which this route may move.
            picked, who = rows[boards], who[boards]
            dropoff = (~is_pickup[picked] & (rider[picked] == who[:, None])).argmax(axis=1)
            latest_s[picked, dropoff] = self._latest_dropoff_s(
                who, time_s[boards], patience_s[picked, column]
            )
        ends = select(tries, rows)
        return rows[
            self._has_range(ends, used + self._roads.reserve[node])
            & self._gets_home(ends, node, free_s)
        ]

    def _latest_dropoff_s(self, riders: Array, pickup_s: Array, patience_s: Array) -> Array:
        ends = self._requests["origin"][riders], self._requests["destination"][riders]
        from_s = pickup_s + self._rules.boarding_s
        due_s = self._roads.arrival_s(from_s, self._roads.legs(*ends, is_ride=True)[0])
        limits_s = self._day.setting.delay_limits_s(due_s - from_s, patience_s - pickup_s)
        return due_s + np.minimum(*limits_s.values())

    def _has_range(self, starts: Columns, needed: Array) -> Array:
        left, battery = starts["left"].copy(), Battery(self._rules)
        if self._rules.charging == "parked":
            parked_s = (starts["now_s"] - starts["ready_s"]) * self._roads.is_station[
                starts["node"]
            ]
            for row in np.flatnonzero((parked_s > 0) & (left < needed)):
                left[row] = battery.charged(int(left[row]), int(parked_s[row]))
        return left >= needed

    def _gets_home(self, starts: Columns, node: Array, end_s: Array) -> Array | bool:
        """Whether the next decision could still send a hired vehicle home in time."""
        rules, fleet, vehicle = self._rules, self._day.setting.fleet, starts["vehicle"]
        if not rules.hires:
            return True
        home, until_s = fleet["node"][vehicle], fleet["until_s"][vehicle]
        next_s = starts["now_s"] + rules.epoch_s
        end_s = round_up(end_s, rules.epoch_s) if rules.whole_epochs else end_s
        home_s = self._roads.arrival_s(np.maximum(end_s, next_s), self._roads.seconds[node, home])
        returns = (next_s <= self._day.setting.horizon_s) & (home_s <= until_s)
        return ~fleet["is_hired"][vehicle] | np.where(node == home, end_s <= until_s, returns)


def _ranges(first: Array, end: Array) -> tuple[Array, Array]:
    """Each row, once for each number from its `first` up to its `end`, and those numbers."""
    sizes = end - first
    rows = np.repeat(np.arange(len(sizes)), sizes)
    return rows, np.arange(len(rows)) + np.repeat(first - (np.cumsum(sizes) - sizes), sizes)
