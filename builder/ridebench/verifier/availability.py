"""From where each vehicle could have taken a request at a decision, as its events show."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from ridebench.common.columns import Array, Columns, select
from ridebench.instance.rules import MAX_STOPS, MAX_TRIP_REQUESTS
from ridebench.instance.tables import PICKUP
from ridebench.verifier.allowed_moves import most_awaited
from ridebench.verifier.itineraries import UNLIMITED, Itineraries, starting_ranges
from ridebench.verifier.jobs import LoggedJobs
from ridebench.verifier.log import moment
from ridebench.verifier.omissions import dropoffs_given_up
from ridebench.verifier.setting import NOWHERE, round_up


class Availability(ABC):
    """Finds the fleet's *starts* just before some decisions.

    A start has the `vehicle`, the decision `now_s`, and the `node`, `ready_s` and range `left` from
    which its plan may change. `next` is the row of the first visit after that. If the vehicle is
    under way, it left `from_node` at `from_s` and has `used` some range since.
    """

    def __init__(self, day: Itineraries) -> None:
        self._day, legs, fleet = day, day.legs, day.setting.fleet
        self._first = legs.vehicle.searchsorted(fleet["vehicle"])
        # A visit that a decision causes at once comes after that decision.
        self._made = moment(legs.vehicle, 2 * legs.time_s + (legs.decided_s == legs.time_s))
        self._began = np.append(moment(legs.vehicle, legs.from_s), UNLIMITED)
        # The state after each visit, and then each vehicle's at the start.
        self._states = {
            "node": np.append(legs.node, fleet["node"]),
            "ready_s": np.append(legs.done_s, fleet["from_s"]),
            "left": np.append(legs.left - legs.used + legs.added, starting_ranges(day.setting)),
        }
        if day.rules.whole_epochs:
            self._states["ready_s"] = round_up(self._states["ready_s"], day.rules.epoch_s)

    @abstractmethod
    def starts(self, times_s: Array) -> Iterator[tuple[Columns, bool]]:
        """The starts at these decisions, and whether stops may follow them."""

    @abstractmethod
    def with_stops(self, starts: Columns) -> Columns:
        """Those of the starts that have room for a request, with the visits planned as `stops`."""

    def _on_duty(self, times_s: Array) -> Columns:
        fleet = self._day.setting.fleet
        is_there = (fleet["from_s"] <= times_s[:, None]) & (times_s[:, None] < fleet["until_s"])
        decision, vehicle = np.nonzero(is_there | ~fleet["is_hired"])
        now_s = times_s[decision]
        ahead = self._made.searchsorted(moment(vehicle, 2 * now_s), "right")
        return {"vehicle": vehicle, "now_s": now_s, "next": ahead}

    def _start(self, at: Columns, loose: Array) -> Columns:
        """Where vehicles are free, if the visits before the row `loose` cannot be changed."""
        legs, roads, vehicle, now_s = self._day.legs, self._day.roads, at["vehicle"], at["now_s"]
        ahead = np.maximum(at["next"], loose)
        state = np.where(ahead > self._first[vehicle], ahead - 1, len(legs) + vehicle)
        starts = select(self._states, state) | {"vehicle": vehicle, "now_s": now_s, "next": ahead}
        starts["from_node"] = starts["node"].copy()
        starts["from_s"], starts["used"] = np.maximum(starts["ready_s"], now_s), 0 * now_s
        rows = np.flatnonzero(self._began[ahead] < moment(vehicle, now_s))
        way = legs[ahead[rows]]
        node = roads.diversion_node(way.from_node, way.from_s, way.node, now_s[rows])
        base_s, meters = roads.legs(way.from_node, node)
        ready_s = roads.arrival_s(way.from_s, base_s)
        used = ready_s - way.from_s if self._day.rules.range_s else meters
        under_way = {"node": node, "ready_s": ready_s, "left": way.left - used}
        for name, values in (under_way | {"from_s": way.from_s, "used": used}).items():
            starts[name][rows] = values
        return starts

    def _stops(self, starts: Columns, most: int) -> Array:
        return self._day.planned_before(starts["next"], starts["vehicle"], starts["now_s"], most)


class PlanAvailability(Availability):
    """A request goes anywhere after a divert, a recharge, or a relocation that must go on."""

    def __init__(self, day: Itineraries) -> None:
        super().__init__(day)
        fixed = day.legs[~day.legs.is_stop]
        self._planned = moment(fixed.vehicle, fixed.decided_s)
        self._after = np.append(0, fixed.row + 1)
        loose_until = moment(fixed.vehicle, fixed.next_sent_s)
        self._loose_until = np.append(-1, np.where(fixed.is_preemptible, loose_until, -1))
        self._is_pickup = np.append(day.legs.kind == PICKUP, False)

    def starts(self, times_s: Array) -> Iterator[tuple[Columns, bool]]:
        at = self._on_duty(times_s)
        now = moment(at["vehicle"], at["now_s"])
        known = self._planned.searchsorted(now)
        yield self._start(at, self._after[known] - (now <= self._loose_until[known])), True

    def with_stops(self, starts: Columns) -> Columns:
        legs, stops = self._day.legs, self._stops(starts, MAX_STOPS)
        # A relocation that is preempted is the whole plan.
        planned = np.flatnonzero(stops[:, 0] != NOWHERE)
        stops[planned[~legs.is_stop[stops[planned, 0]]], 0] = NOWHERE
        has_room = self._is_pickup[stops].sum(axis=1) < most_awaited(self._day)
        return select(starts | {"stops": stops}, has_room)


class JobAvailability(Availability):
    """A request is queued as a job, or is pooled with the riders of the last one."""

    def __init__(self, day: Itineraries) -> None:
        super().__init__(day)
        self._jobs = jobs = LoggedJobs(day)
        self._decided = moment(jobs.vehicle, jobs.decided_s)
        self._cut_ends = dropoffs_given_up(day, day.legs[jobs.last[jobs.leaves_riders] + 1])
        columns = {
            "owner": jobs.vehicle + 1,
            "loose": jobs.last + ~jobs.is_preemptible,
            "cut": np.cumsum(jobs.leaves_riders) * jobs.leaves_riders,
            "pickup_s": jobs.last_pickup_s,
        }
        # By the number of jobs, so that 0 stands for none.
        self._last_job = {name: np.append(0, values) for name, values in columns.items()}

    def starts(self, times_s: Array) -> Iterator[tuple[Columns, bool]]:
        at = self._on_duty(times_s)
        at["jobs"] = self._decided.searchsorted(moment(at["vehicle"], at["now_s"]))
        has_job = self._last_job["owner"][at["jobs"]] == at["vehicle"] + 1
        at |= select(self._last_job, at["jobs"] * has_job)
        yield self._queueing(at), False
        if self._day.rules.max_groups > 1 and has_job.any():
            yield self._pooling(select(at, has_job)), True

    def _queueing(self, at: Columns) -> Columns:
        """A new job starts where the last one ends, or where a relocation can be preempted."""
        rules = self._day.rules
        if rules.queue_depth is not None:
            count = self._jobs.unfinished(at["jobs"], at["vehicle"], at["now_s"]) + (at["cut"] > 0)
            at = select(at, count <= rules.queue_depth)
        if rules.queue_from == "pickup":
            at = select(at, at["pickup_s"] <= at["now_s"])
        starts, is_cut = self._start(at, at["loose"]), at["cut"] > 0
        for name, values in zip(("node", "ready_s", "left"), self._cut_ends, strict=True):
            starts[name][is_cut] = values[at["cut"][is_cut] - 1]
        return starts

    def _pooling(self, at: Columns) -> Columns:
        """A request joins a lone rider, or any riders once the last of them is on board."""
        day, jobs = self._day, self._jobs[at["jobs"] - 1]
        if day.rules.pooling == "lone":
            is_open = (jobs.pickups == 1) & ~jobs.has_riders
        else:
            is_open = (jobs.pickups > 0) & (jobs.last_pickup_s <= at["now_s"])
        is_open &= jobs.leaves_riders | (jobs.end_s > at["now_s"])
        pickups = day.rides.pickup
        last_pickup = pickups[pickups.searchsorted(jobs.last[is_open], "right") - 1]
        return self._start(select(at, is_open), last_pickup + 1)

    def with_stops(self, starts: Columns) -> Columns:
        rules, stops = self._day.rules, self._stops(starts, MAX_TRIP_REQUESTS)
        has_room = (stops != NOWHERE).sum(axis=1) < rules.max_groups
        if rules.pooling == "lone":
            has_room &= starts["node"] != self._day.legs.node[stops[:, 0]]
        return select(starts | {"stops": stops}, has_room)
