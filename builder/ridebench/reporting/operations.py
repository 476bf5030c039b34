"""What a fleet did through the day, from its events."""

from itertools import accumulate
from typing import Final, NamedTuple

import numpy as np

from ridebench.common.columns import Array, Columns, concatenate, select
from ridebench.common.errors import track
from ridebench.instance.episode import Episode
from ridebench.instance.instance import Instance
from ridebench.instance.tables import (
    ACCEPT,
    ARRIVE,
    CANCEL,
    CHARGE_END,
    DIVERT,
    DROPOFF,
    EVENT,
    EVENT_KINDS,
    PICKUP,
    REROUTE,
)
from ridebench.instance.task import Task
from ridebench.instance.travel import DAY_S, HOUR_S
from ridebench.reporting.inputs import Entry, Log, verified_logs
from ridebench.reporting.leaderboard import Leaderboard
from ridebench.verifier.episode import itineraries
from ridebench.verifier.itineraries import Itineraries
from ridebench.verifier.setting import EpisodeSetting

# As many policies as there are colours that everyone can tell apart.
MAX_POLICIES: Final = 7
MAX_REQUESTS: Final = 75_000
REQUESTS_PLAYED: Final = 10_000
"""For how many requests, in a whole report, a policy without events is played again."""
ACTIVITIES: Final = ("with rider", "to pickup", "relocating", "charging", "other", "idle")
WITH_RIDER, TO_PICKUP, RELOCATING, CHARGING, OTHER, IDLE = range(len(ACTIVITIES))
# What an empty vehicle was doing, by the event that ends it.
_ENDED_BY = np.full(len(EVENT_KINDS), OTHER)
_ENDED_BY[[PICKUP, DIVERT, ARRIVE, CHARGE_END]] = TO_PICKUP, TO_PICKUP, RELOCATING, CHARGING
_ROUND_S = [60 * minutes for minutes in (1, 2, 5, 10, 15, 30, 60, 120, 240, 360, 720)]
_MAX_PERIODS = 48
_MAX_TICKS = 6


class Clock(NamedTuple):
    """An episode's start in seconds after midnight, and its length."""

    start_s: int
    horizon_s: int

    @property
    def period_s(self) -> int:
        """The length of the periods over which charts average."""
        return round_step(self.horizon_s / _MAX_PERIODS)

    @property
    def period_text(self) -> str:
        """The same in words."""
        period_s = self.period_s
        return f"{period_s // 60} min" if period_s < HOUR_S else f"{period_s // HOUR_S} h"

    @property
    def edges_s(self) -> Array:
        """The periods' limits, in seconds of the episode."""
        return np.append(np.arange(0, self.horizon_s, self.period_s), self.horizon_s)

    def ticks(self) -> dict[float, str]:
        """Round clock times, by their second of the episode."""
        step_s = round_step(self.horizon_s / _MAX_TICKS)
        times_s = range(-self.start_s % step_s, self.horizon_s + 1, step_s)
        return {time_s: self._label(time_s) for time_s in times_s}

    def time_text(self, time_s: int) -> str:
        """The clock's time at a second of the episode."""
        second = (self.start_s + time_s) % DAY_S
        return f"{second // HOUR_S:02}:{second % HOUR_S // 60:02}"

    def _label(self, time_s: int) -> str:
        day, second = divmod(self.start_s + time_s, DAY_S)
        return f"day {day + 1}" if self.horizon_s > DAY_S and not second else self.time_text(time_s)


def round_step(min_s: float) -> int:
    """The shortest round time of a minute or more that is at least so long."""
    whole_days = int(np.ceil(min_s / DAY_S)) * DAY_S
    return next((step for step in _ROUND_S if step >= min_s), whole_days)


class Day(NamedTuple):
    """Means over episodes. A request counts in the period in which it was made, at its origin."""

    offered: Array
    fares: Array
    """Of the requests served."""
    mean_wait_s: Array
    """NaN in a period in which none was served."""
    vehicles: Array
    """The mean number in each activity (rows) and period."""
    requests_by_node: Array
    lost_by_node: Array


class Operations(NamedTuple):
    """The best policies that have logs, on a task's first episodes."""

    task: Task
    clock: Clock
    episodes: list[Episode]
    days: dict[str, Day]
    logs: dict[str, list[Log]]

    @property
    def requests_by_node(self) -> Array:
        """The demand, which is the same for every policy."""
        return next(iter(self.days.values())).requests_by_node


def operations(
    board: Leaderboard, instance: Instance, seed: int | None = None
) -> Operations | None:
    """Read, verify and average the logs of a task's leaderboard; None if it has none.

    `seed` is that of the hidden days, if the policies were played again on some.
    """
    logged = [
        (standing.policy, entry)
        for standing in board.standings
        for entry in standing.entries
        if entry.events
    ][:MAX_POLICIES]
    if not logged:
        return None
    first = logged[0][1]
    task = instance.task(first.conditions.setting)
    if first.played_again and seed is not None:
        task = task._on_hidden_days(seed)
    numbers = first.conditions.numbers[: first.played_again or episodes_within(first, MAX_REQUESTS)]
    episodes = [task.episode(first.conditions.split, number) for number in numbers]
    clock = Clock(task.instance.start_s, task.instance.horizon_s)
    checked = verified_logs([entry for _, entry in logged], task, episodes)
    logs = {name: own for (name, _), own in zip(track(logged, "Verifying"), checked, strict=True)}
    nodes = instance._manifest.tables["nodes"].rows
    days = {
        name: _mean_day([timed(task, log) for log in own], clock.edges_s, nodes)
        for name, own in logs.items()
    }
    return Operations(task, clock, episodes, days, logs)


def episodes_within(entry: Entry, requests: int) -> int:
    """How many of the first episodes hold no more than so many requests; at least one."""
    return max(1, sum(total <= requests for total in accumulate(entry.values("requests"))))


def _mean_day(logs: list[Log], edges_s: Array, nodes: int) -> Day:
    """Average `logs` in the periods between `edges_s`."""
    requests = concatenate([_requests_with_waits(log) for log in logs])
    requests["period"] = np.searchsorted(edges_s[1:-1], requests["time_s"], side="right")
    is_lost = np.isnan(requests["wait_s"])
    served = select(requests, ~is_lost)

    def by_period(rows: Columns, weights: Array | None = None) -> Array:
        return np.bincount(rows["period"], weights, len(edges_s) - 1) / len(logs)

    with np.errstate(invalid="ignore"):
        mean_wait_s = by_period(served, served["wait_s"]) / by_period(served)
    seconds = np.mean([_seconds_by_activity(log, edges_s) for log in logs], axis=0)
    return Day(
        offered=by_period(requests, requests["fare"]),
        fares=by_period(served, served["fare"]),
        mean_wait_s=mean_wait_s,
        vehicles=seconds / np.diff(edges_s),
        requests_by_node=np.bincount(requests["origin"], minlength=nodes) / len(logs),
        lost_by_node=np.bincount(requests["origin"][is_lost], minlength=nodes) / len(logs),
    )


def _requests_with_waits(log: Log) -> Columns:
    """The episode's requests with the column `wait_s`, which is NaN for a lost one."""
    requests = log.episode._requests
    pickups = log.events[log.events["kind"] == PICKUP]
    by_id = np.argsort(requests["request"])  # those of a surge are out of order
    rows = by_id[np.searchsorted(requests["request"], pickups["request"], sorter=by_id)]
    wait_s = np.full(len(requests["request"]), np.nan)
    wait_s[rows] = pickups["time_s"] - requests["time_s"][rows]
    return requests | {"wait_s": wait_s}


def itineraries_of(task: Task, log: Log) -> Itineraries:
    """The legs and rides of a verified log."""
    setting = EpisodeSetting(task, log.episode.split, log.episode.number)
    return itineraries(setting, log.events, log.physics_only)


def timed(task: Task, log: Log) -> Log:
    """The log for `spans`. If it need not state decisions, each is when its vehicle set out."""
    if not log.physics_only:
        return log
    legs = itineraries_of(task, log).legs
    events = np.empty(len(legs), EVENT)
    for name in EVENT.names or ():
        events[name] = getattr(legs, "from_s" if name == "decided_s" else name)
    return log._replace(events=events)


def spans(log: Log) -> Columns:
    """Each stretch of activity, in order of vehicle and time. Between them a vehicle is idle.

    The columns are `vehicle`, `start_s`, `end_s`, `activity`, and the `node` at which it ends.
    """
    # The node of a decision's event is not where the vehicle is.
    events = log.events[~np.isin(log.events["kind"], (ACCEPT, REROUTE, CANCEL))]
    order = np.lexsort((events["kind"], events["decided_s"], events["time_s"], events["vehicle"]))
    events = events[order]
    kind = events["kind"]
    is_first = np.diff(events["vehicle"], prepend=-1) != 0
    previous_s = np.where(is_first, 0, np.roll(events["time_s"], 1))
    # Every ride of a verified log ends, so the count is back at zero for the next vehicle.
    boarded = (kind == PICKUP).astype(int) - (kind == DROPOFF)
    has_rider = np.cumsum(boarded) - boarded > 0
    # A vehicle that stood at a booking's origin turns off there, without having set out.
    has_moved = ~is_first & (np.diff(events["node"], prepend=-1) != 0)
    under_way = has_rider | ((kind == DIVERT) & has_moved)
    columns = {
        "vehicle": events["vehicle"],
        "start_s": np.where(under_way, previous_s, np.maximum(previous_s, events["decided_s"])),
        "end_s": events["time_s"],
        "activity": np.where(has_rider, WITH_RIDER, _ENDED_BY[kind]),
        "node": events["node"],
    }
    return select(columns, columns["end_s"] > columns["start_s"])


def _seconds_by_activity(log: Log, edges_s: Array) -> Array:
    """The fleet's seconds in each activity (rows) and period between `edges_s` (columns)."""
    stretches = spans(log)
    seconds = np.zeros((len(ACTIVITIES), len(edges_s) - 1))
    for activity in range(IDLE):
        own = select(stretches, stretches["activity"] == activity)
        so_far = _time_since(own["start_s"], edges_s) - _time_since(own["end_s"], edges_s)
        seconds[activity] = np.diff(so_far)
    fleet = log.episode._vehicles
    on_duty = len(fleet["vehicle"]) * edges_s
    if "from_s" in fleet:
        on_duty = _time_since(fleet["from_s"], edges_s) - _time_since(fleet["until_s"], edges_s)
    # A hired vehicle that is late works past its contract.
    seconds[IDLE] = np.maximum(np.diff(on_duty) - seconds.sum(axis=0), 0)
    return seconds


def _time_since(times_s: Array, edges_s: Array) -> Array:
    """At each edge, the sum of the seconds since those `times_s` that have passed."""
    times_s = np.sort(times_s).astype(np.int64)
    passed = np.searchsorted(times_s, edges_s)
    return passed * edges_s - np.concatenate([[0], np.cumsum(times_s)])[passed]
