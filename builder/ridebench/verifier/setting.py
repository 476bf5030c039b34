"""An episode's requests and fleet, worked out from the stored tables and the rules.

The engine gets its episode from `Task.episode`. This is a second reading of the same rules, which
shares only the random draws.
"""

from typing import Final

import numpy as np

from ridebench.common.columns import Array, Columns, concatenate, row_count, select
from ridebench.instance.episode import Episode
from ridebench.instance.rules import draw_hires, draw_riders
from ridebench.instance.task import Task
from ridebench.verifier.roads import road_map

NEVER: Final = 2**31
"""Later than any time in a log."""
NOWHERE: Final = -1


class EpisodeSetting:
    """All that a log is held to.

    Beside the stored columns, `requests` has the `close_s` until which each is open and the
    `longest_wait_s`, and `fleet` has `is_hired` and the `home`.
    """

    def __init__(self, task: Task, split: str, number: int) -> None:
        self.rules, self.horizon_s = task.rules, task.instance.horizon_s
        self.roads, self.sectors = road_map(task), task.instance._tables["nodes"]["sector"]
        self._labels = task._plan.seed, split, number
        requests, vehicles = _drawn(task, split, number)
        self.requests = self._with_deadlines(self._priced(self._taking_part(requests)))
        self.fleet = self._fleet(vehicles)

    def of_class(self, key: str) -> Array:
        """The value that each request's service class has for a key."""
        values = np.array([getattr(each, key) for each in self.rules.classes])
        return values[self.requests["service_class"]]

    def rows_of(self, ids: Array) -> Array:
        """The row of each of these requests, or NOWHERE."""
        known = np.append(self.requests["request"], NEVER)
        is_numbered_by_row = len(known) == 1 or known[-2] == len(known) - 2
        rows = np.clip(ids, 0, len(known) - 1) if is_numbered_by_row else known.searchsorted(ids)
        return np.where(known[rows] == ids, rows, NOWHERE)

    def delay_limits_s(self, direct_s: Array, unused_wait_s: Array) -> dict[str, Array]:
        """By how much each of the two rules lets rides be delayed."""
        rules, no_limit = self.rules, np.full(len(direct_s), NEVER)
        limits_s = {"max_delay_s": no_limit, "max_detour": no_limit}
        if rules.max_delay_s is not None:
            limits_s["max_delay_s"] = rules.max_delay_s + rules.wait_carries_over * unused_wait_s
        if rules.max_detour is not None:
            # In doubles, 0.29 * 100 is just under 29.
            limits_s["max_detour"] = np.floor(rules.max_detour * direct_s + 1e-9).astype(np.int64)
        return limits_s

    def differences(self, episode: Episode) -> list[str]:
        """The columns in which the episode that was played is not this one."""
        tables = {
            "requests": (episode._requests, self.requests),
            "vehicles": (episode._vehicles, self.fleet),
        }
        return [
            f"the column '{name}' of the episode's {table} is not what the task gives"
            for table, (played, own) in tables.items()
            for name in played
            if name in own and not np.array_equal(played[name], own[name])
        ]

    def _taking_part(self, requests: Columns) -> Columns:
        rules = self.rules
        requests = {n: v if n == "fare" else v.astype(np.int64) for n, v in requests.items()}
        requests |= draw_riders(rules, requests["time_s"], *self._labels)
        if rules.max_party is None:
            return requests
        return select(requests, requests["passengers"] <= rules.max_party)

    def _priced(self, requests: Columns) -> Columns:
        rules, fare = self.rules, requests["fare"]
        if rules.fare_base is not None and rules.fare_per_km is not None:
            _, meters = self.roads.legs(requests["origin"], requests["destination"], is_ride=True)
            fare = _whole_cents(rules.fare_base + rules.fare_per_km * (meters / 1000))
        if rules.classes:
            base_fares = np.array([each.base_fare for each in rules.classes])
            fare = _whole_cents(fare + base_fares[requests["service_class"]])
        return requests | {"fare": fare}

    def _with_deadlines(self, requests: Columns) -> Columns:
        rules, made_s = self.rules, requests["time_s"]
        wait_s = np.full(len(made_s), NEVER if rules.max_wait_s is None else rules.max_wait_s)
        if rules.classes:
            by_class = np.array([each.promise_s + each.tolerance_s for each in rules.classes])
            wait_s = np.minimum(wait_s, by_class[requests["service_class"]])
        close_s = np.maximum(made_s + rules.response_s, round_up(made_s, max(rules.epoch_s, 1)))
        return requests | {"close_s": close_s, "longest_wait_s": wait_s}

    def _fleet(self, stored: Columns) -> Columns:
        rules, owned = self.rules, self.rules.vehicles
        fleet = {
            "node": stored["node"][:owned].astype(np.int64),
            "charge": stored["charge"][:owned],
            "from_s": np.zeros(owned, np.int64),
            "until_s": np.full(owned, self.horizon_s),
        }
        if rules.initial_charge is not None:
            fleet["charge"] = np.full(owned, rules.initial_charge)
        if rules.hires:
            hired = draw_hires(
                rules.hires, self.roads.nodes, self.horizon_s, *self._labels, "hires"
            )
            fleet = concatenate([fleet, hired | {"charge": np.ones(rules.hires.vehicles)}])
        vehicle = np.arange(row_count(fleet))
        home = np.where(vehicle >= owned, fleet["node"], NOWHERE)
        return fleet | {"vehicle": vehicle, "is_hired": vehicle >= owned, "home": home}


class DecisionTimes:
    """The times at which decisions are made."""

    def __init__(self, setting: EpisodeSetting, dropoffs_s: Array) -> None:
        self._epoch_s, self._horizon_s = setting.rules.epoch_s, setting.horizon_s
        if not self._epoch_s:
            times_s = np.sort(np.concatenate([[0], setting.requests["time_s"], dropoffs_s]))
            is_kept = (times_s <= self._horizon_s) & (np.diff(times_s, prepend=-1) > 0)
            self._times_s = np.append(times_s[is_kept], NEVER)

    def all_s(self) -> Array:
        """All of them, in order."""
        if self._epoch_s:
            return np.arange(0, self._horizon_s + 1, self._epoch_s)
        return self._times_s[:-1]

    def first_from(self, time_s: Array) -> Array:
        """The first at or after each time, or NEVER."""
        if not self._epoch_s:
            return self._times_s[np.searchsorted(self._times_s[:-1], time_s)]
        first_s = round_up(np.maximum(time_s, 0), self._epoch_s)
        return np.where(first_s <= self._horizon_s, first_s, NEVER)


def round_up(time_s: Array, step_s: int) -> Array:
    """The first multiple of the step at or after each time."""
    return -(-time_s // step_s) * step_s


def _whole_cents(dollars: Array) -> Array:
    return np.rint(100 * dollars) / 100


def _drawn(task: Task, split: str, number: int) -> tuple[Columns, Columns]:
    """The requests and enough vehicles, as they are stored or drawn, before any rule applies."""
    # `Task.episode` makes the same choice. It is stated again so that a fault there shows here.
    if task._plan == task.instance._manifest.episodes:
        stored = task.instance.episode(split, number)
        requests, vehicles = stored._requests, stored._vehicles
    else:
        requests = task._source.requests(split, number)
        vehicles = task._source.vehicles(split, number)
    if task.rules.vehicles > (count := row_count(vehicles)):
        more = task._source.vehicles(split, number, task.rules.vehicles)
        vehicles = concatenate([vehicles, select(more, slice(count, None))])
    return requests, vehicles
