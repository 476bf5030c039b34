"""Which requests some free vehicle could have been given while they were open."""

from collections.abc import Iterator
from itertools import permutations

import numpy as np

from ridebench.common.columns import Array, Columns, row_count, select
from ridebench.instance.episode import Episode
from ridebench.instance.facilities import nearest_stations
from ridebench.instance.task import Task
from ridebench.instance.travel import PERMILLE
from ridebench.verifier.energy import charged
from ridebench.verifier.setting import Map

_PAIRS_AT_ONCE = 1 << 17


class Reach:
    """Tries requests against the `free_windows` of an episode's vehicles."""

    def __init__(self, task: Task, episode: Episode, windows: Columns, places: Map) -> None:
        self._rules, self._travel = task.rules, task.instance._travel
        self._horizon_s, self._vehicles = task.instance.horizon_s, episode._vehicles
        # Earlier than this, the vehicle is too late for any request.
        in_time_s = windows["ready_s"] - max(task.rules._waits_s)
        self._windows = windows | {"from_s": np.maximum(windows["from_s"], in_time_s)}
        self._stations = np.array(sorted(places.stations), int)
        nodes = np.arange(places.paths.nodes)
        self._reserve = np.zeros_like(nodes)
        if task.rules.charging != "anywhere":
            self._reserve = places.paths.meters[
                nodes, nearest_stations(self._stations, places.paths)
            ]

    def of(self, requests: Columns, decisions_s: Array) -> Array:
        """Whether each of these requests, which nobody took, was in reach at some decision."""
        rules, made_s = self._rules, requests["time_s"].astype(np.int64)
        wait_s = np.array(rules._waits_s)[requests.get("service_class", 0 * made_s)]
        open_s = np.minimum(rules.response_s, wait_s if rules.wait_from == "request" else np.inf)
        first = np.searchsorted(decisions_s, made_s)
        # However briefly a request is open, it is open at its first decision.
        end = np.maximum(np.searchsorted(decisions_s, made_s + open_s, "right"), first + 1)
        is_reached = np.zeros(len(made_s), bool)
        rows = np.flatnonzero((first < len(decisions_s)) & (requests["passengers"] <= rules.seats))
        rows, turn = rows[np.argsort(first[rows], kind="stable")], 0
        # Otherwise a window that failed a request fails it at every later decision.
        may_improve = rules.wait_from == "decision" or rules.charging == "parked"
        while len(rows):
            now_s = decisions_s[first[rows] + turn]
            since_s = made_s[rows] if rules.wait_from == "request" else now_s
            tried = select(requests, rows) | {"now_s": now_s, "patience_s": since_s + wait_s[rows]}
            tried_s = decisions_s[first[rows] + turn - 1] if turn and not may_improve else None
            is_reached[rows] = self._at_decisions(tried, tried_s)
            turn += 1
            rows = rows[~is_reached[rows] & (first[rows] + turn < end[rows])]
        return is_reached

    def _at_decisions(self, requests: Columns, tried_s: Array | None) -> Array:
        """Whether each request was in reach at its `now_s`, which must rise.

        Windows that had begun by its `tried_s` are not tried again.
        """
        windows, seconds = self._windows, self._travel.paths.seconds
        deadline_s = np.minimum(requests["patience_s"], self._horizon_s)
        is_reached = np.zeros(row_count(requests), bool)
        first = np.searchsorted(requests["now_s"], windows["from_s"])
        end = np.searchsorted(requests["now_s"], windows["until_s"], "right")
        if tried_s is not None:
            end = np.minimum(end, np.searchsorted(tried_s, windows["from_s"]))
        for window, row in _pairs(first, end - first):
            window, row = window[~is_reached[row]], row[~is_reached[row]]
            start_s = np.maximum(windows["ready_s"][window], requests["now_s"][row])
            base_s = seconds[windows["node"][window], requests["origin"][row]].astype(np.int64)
            # Most pairs are too far apart even at the day's best speed, which is quick to tell.
            is_near = base_s * PERMILLE <= self._travel.speeds.max() * (deadline_s[row] - start_s)
            if self._rules.pickup == "same_node":
                is_near &= base_s == 0
            window, row, start_s, base_s = (x[is_near] for x in (window, row, start_s, base_s))
            pickup_s = start_s + self._travel.driven(base_s, start_s)
            seats = self._rules.seats - windows["passengers"][window]
            is_met = (pickup_s <= deadline_s[row]) & (requests["passengers"][row] <= seats)
            for riders in np.unique(windows["riders"][window[is_met]]).tolist():
                at = np.flatnonzero(is_met & (windows["riders"][window] == riders))
                rides = select(requests, row[at]) | {
                    "start_s": start_s[at],
                    "pickup_s": pickup_s[at],
                }
                is_reached[
                    row[at[self._can_finish(select(windows, window[at]), rides, riders)]]
                ] = True
        return is_reached

    def _can_finish(self, windows: Columns, rides: Columns, riders: int) -> Array:
        """Whether, after the pickup, some order of drop-offs keeps every rule."""
        rules, travel = self._rules, self._travel
        origin, pickup_s = rides["origin"], rides["pickup_s"]
        limit_s = np.inf if rules.max_delay_s is None else rules.max_delay_s
        latest_s = pickup_s + travel.ride_seconds(origin, rides["destination"], pickup_s) + limit_s
        latest_s += rules.wait_carries_over * (rides["patience_s"] - pickup_s)
        stops = [(windows["destinations"][:, n], windows["latest_s"][:, n]) for n in range(riders)]
        can_finish = np.zeros(len(origin), bool)
        for order in permutations([*stops, (rides["destination"], latest_s)]):
            node, time_s, meters = origin, pickup_s, travel.paths.meters[windows["node"], origin]
            is_kept = ~can_finish
            for stop, due_s in order:
                time_s = time_s + travel.ride_seconds(node, stop, time_s)
                node, meters = stop, meters + travel.ride_meters(node, stop)
                is_kept &= time_s <= due_s
            used = time_s - rides["start_s"] if rules.range_s else meters
            is_kept &= self._has_range(windows, rides["now_s"], used + self._reserve[node])
            can_finish |= is_kept & self._gets_home(
                windows["vehicle"], rides["now_s"], node, time_s
            )
        return can_finish

    def _has_range(self, windows: Columns, now_s: Array, needed: Array) -> Array:
        rules, left = self._rules, windows["left"].copy()
        if rules.charging == "parked":
            parked_s = (now_s - windows["ready_s"]) * np.isin(windows["node"], self._stations)
            for row in np.flatnonzero((parked_s > 0) & (left < needed)):
                left[row] = charged(int(left[row]), int(parked_s[row]), rules, rules._range or 0)
        return left >= needed

    def _gets_home(self, vehicle: Array, now_s: Array, node: Array, end_s: Array) -> Array | bool:
        """Whether the next decision could still send a hired vehicle home in time."""
        rules = self._rules
        if not rules.hires:
            return True
        home, until_s = self._vehicles["node"][vehicle], self._vehicles["until_s"][vehicle]
        next_s, end_s = now_s + rules.epoch_s, end_s + rules.whole_epochs * (-end_s % rules.epoch_s)
        start_s = np.maximum(end_s, next_s)
        home_s = start_s + self._travel.seconds(node, home, start_s)
        returns = (next_s <= self._horizon_s) & (home_s <= until_s)
        return (vehicle < rules.vehicles) | np.where(node == home, end_s <= until_s, returns)


def _pairs(first: Array, counts: Array) -> Iterator[tuple[Array, Array]]:
    """Each window with each of its `counts` rows from `first` on, some pairs at a time."""
    windows = np.flatnonzero(counts > 0)
    batches = np.cumsum(counts[windows]) // _PAIRS_AT_ONCE
    for some in np.split(windows, np.flatnonzero(np.diff(batches)) + 1):
        sizes = counts[some]
        offsets = np.repeat(first[some] - (np.cumsum(sizes) - sizes), sizes)
        yield np.repeat(some, sizes), offsets + np.arange(len(offsets))
