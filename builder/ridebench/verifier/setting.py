"""An episode's requests and fleet, worked out from the stored tables and the rules.

The engine gets its episode from `Task.episode`. This is a second reading of the same rules, which
shares only the random draws.
"""

from functools import cached_property
from typing import Final

import numpy as np

from ridebench.common.columns import Array, Columns, concatenate, row_count, select
from ridebench.instance.episode import Episode
from ridebench.instance.rules import Rules, draw_hires
from ridebench.instance.task import Task
from ridebench.verifier.chance import riders_of, traffic_of
from ridebench.verifier.drive import CalmDrive, TrafficDrive
from ridebench.verifier.roads import road_map

NEVER: Final = 2**31
"""Later than any time in a log."""
NOWHERE: Final = -1
_CALM: Final = {"factors": np.empty(0)}


class EpisodeSetting:
    """All that a log is held to.

    Beside the stored columns, `requests` has the `made_s` and `close_s` between which each is
    open, the `longest_wait_s`, and the `leaves_s` at which its rider cancels. `fleet` has
    `is_hired`, the `home`, the `seats`, the `km_cost`, and the range when `full`, which is 0 where
    there is no limit.

    Attributes:
        is_uncertain: Whether traffic or cancellations can undo a plan.
        range_is_time: Whether ranges are in seconds, and not in metres.
    """

    def __init__(self, task: Task, split: str, number: int) -> None:
        self.rules, self.horizon_s = task.rules, task.instance.horizon_s
        self.roads, self.sectors = road_map(task), task.instance._tables["nodes"]["sector"]
        self._labels = task._plan.seed, split, number
        requests, vehicles = _drawn(task, split, number)
        requests = self._taking_part(riders_of(task, split, number, requests))
        self.requests = self._with_deadlines(self._priced(requests))
        self.fleet = self._fleet(vehicles)
        self.range_is_time = any(
            [self.rules.range_s, *(t.range_s for t in self.rules.vehicle_types)]
        )
        self.traffic, self.drive = traffic_of(task, split, number), CalmDrive(self.roads)
        if self.traffic:
            self.drive = TrafficDrive(self.roads, self.sectors, self.traffic)
        self.is_uncertain = bool(self.traffic or self.rules.patience_s)

    @cached_property
    def earliest_s(self) -> Array:
        """The earliest pickup of each request. A last entry stands for no request."""
        return np.append(self.requests["time_s"], 0)

    @cached_property
    def is_private(self) -> Array:
        """Whether each request's party never has another on board with it."""
        if all(each.pools for each in self.rules.classes):
            return np.zeros(row_count(self.requests), bool)
        return ~self.of_class("pools")

    def wait_start_s(self, rider: Array, accepted_s: Array) -> Array:
        """From when the rules count the waits of these requests."""
        time_s = self.requests["time_s"][rider]
        return time_s if self.rules.wait_from == "request" else np.maximum(time_s, accepted_s)

    def ready_s(self, end_s: Array) -> Array:
        """When vehicles whose jobs end then may start another."""
        return _round_up(end_s, self.rules.epoch_s) if self.rules.whole_epochs else end_s

    def of_class(self, key: str) -> Array:
        """The value that each request's service class has for a key."""
        values = np.array([getattr(each, key) for each in self.rules.classes])
        return values[self.requests["service_class"]]

    def rows_of(self, ids: Array) -> Array:
        """The row of each of these requests, or NOWHERE."""
        known = np.append(self.requests["request"], NEVER)
        if np.array_equal(known[:-1], np.arange(len(known) - 1)):
            rows = np.clip(ids, 0, len(known) - 1)
        else:
            order = np.argsort(known, kind="stable")
            rows = order[known[order].searchsorted(ids)]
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

    def planned_ride(
        self, rider: Array, pickup_s: Array, unused_wait_s: Array
    ) -> tuple[Array, dict[str, Array]]:
        """The planned driving times of direct rides from these pickups, and the limits on delay."""
        ends = self.requests["origin"][rider], self.requests["destination"][rider]
        from_s = pickup_s + self.rules.boarding_s
        direct_s = self.roads.arrival_s(from_s, self.roads.legs(*ends, is_ride=True)[0]) - from_s
        return direct_s, self.delay_limits_s(direct_s, np.maximum(unused_wait_s, 0))

    def latest_dropoff_s(self, rider: Array, pickup_s: Array, unused_wait_s: Array) -> Array:
        """When the first of those limits runs out."""
        direct_s, limits_s = self.planned_ride(rider, pickup_s, unused_wait_s)
        return pickup_s + self.rules.boarding_s + direct_s + np.minimum(*limits_s.values())

    def differences(self, episode: Episode) -> list[str]:
        """The columns in which the episode that was played is not this one."""
        tables = {
            "requests": (episode._requests, self.requests),
            "vehicles": (episode._vehicles, self.fleet),
        }
        if self.traffic or episode._traffic:
            own, played = (t._asdict() if t else _CALM for t in (self.traffic, episode._traffic))
            tables["traffic"] = played, own
        return [
            f"the column '{name}' of the episode's {table} is not what the task gives"
            for table, (played, own) in tables.items()
            for name in played
            if name in own and not np.array_equal(played[name], own[name])
        ]

    def _taking_part(self, requests: Columns) -> Columns:
        rules = self.rules
        requests = {n: v if n == "fare" else v.astype(np.int64) for n, v in requests.items()}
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
        rules, time_s = self.rules, requests["time_s"]
        wait_s = np.full(len(time_s), NEVER if rules.max_wait_s is None else rules.max_wait_s)
        if rules.classes:
            by_class = np.array([each.promise_s + each.tolerance_s for each in rules.classes])
            wait_s = np.minimum(wait_s, by_class[requests["service_class"]])
        close_s = np.maximum(time_s + rules.response_s, _round_up(time_s, max(rules.epoch_s, 1)))
        is_open = {"made_s": requests.get("booked_s", time_s), "close_s": close_s}
        leaves_s = time_s + requests.get("patience_s", NEVER)
        return requests | is_open | {"longest_wait_s": wait_s, "leaves_s": leaves_s}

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
        fleet |= {"vehicle": vehicle, "is_hired": vehicle >= owned, "home": home}
        return fleet | _equipment(rules)


class DecisionTimes:
    """The times at which decisions are made."""

    def __init__(self, setting: EpisodeSetting, dropoffs_s: Array) -> None:
        self._epoch_s, self._horizon_s = setting.rules.epoch_s, setting.horizon_s
        if not self._epoch_s:
            times_s = np.sort(np.concatenate([[0], setting.requests["made_s"], dropoffs_s]))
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
        first_s = _round_up(np.maximum(time_s, 0), self._epoch_s)
        return np.where(first_s <= self._horizon_s, first_s, NEVER)


def _round_up(time_s: Array, step_s: int) -> Array:
    return -(-time_s // step_s) * step_s


def _equipment(rules: Rules) -> Columns:
    """Each vehicle's `type`, `seats`, `km_cost` and range when `full`."""
    # The last entry, which the type -1 finds, is for hired vehicles.
    kinds = [*(rules.vehicle_types or [rules]), rules]
    full = [each.range_s or each.range_m or rules.range_s or rules.range_m or 0 for each in kinds]
    by_type = {
        "seats": [each.seats or rules.seats for each in kinds],
        "km_cost": [rules.km_cost if each.km_cost is None else each.km_cost for each in kinds],
        "full": [*full[:-1], 0],
    }
    types = np.zeros(rules.fleet_size, np.int64)
    types[rules.vehicles :] = NOWHERE
    shares, counts = [each.share for each in rules.vehicle_types], [0] * len(kinds)
    for vehicle in range(rules.vehicles if shares else 0):
        turns = [(count + 0.5) / share for count, share in zip(counts, shares, strict=False)]
        types[vehicle] = chosen = turns.index(min(turns))
        counts[chosen] += 1
    return {"type": types} | {key: np.array(values)[types] for key, values in by_type.items()}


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
    if task.rules.initial_place:
        vehicles = vehicles | {"node": task._starts(split, number, row_count(vehicles))}
    return requests, vehicles
