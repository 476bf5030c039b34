"""From where each vehicle could have taken a request at a decision, as its events show."""

from collections.abc import Iterator

import numpy as np

from ridebench.common.columns import Array, Columns, select
from ridebench.instance.rules import MAX_STOPS, MAX_TRIP_REQUESTS
from ridebench.instance.tables import PICKUP
from ridebench.verifier.allowed_moves import most_awaited
from ridebench.verifier.itineraries import Itineraries, starting_ranges
from ridebench.verifier.jobs import LoggedJobs
from ridebench.verifier.log import moment
from ridebench.verifier.omissions import dropoffs_given_up
from ridebench.verifier.setting import NOWHERE, round_up


class Availability:
    """Finds the fleet's *starts* just before some decisions.

    A start has the `vehicle`, the decision `now_s`, and the `node`, `ready_s` and range `left` from
    which the plan may change. Its `stops` are the visits that are planned after that.
    """

    def __init__(self, day: Itineraries) -> None:
        self._day, self._jobs = day, LoggedJobs(day)
        legs, fleet = day.legs, day.setting.fleet
        self._first = legs.vehicle.searchsorted(fleet["vehicle"])
        # A visit that a decision causes at once comes after that decision.
        self._made = moment(legs.vehicle, 2 * legs.time_s + (legs.decided_s == legs.time_s))
        # The state after each visit, and then each vehicle's at the start.
        self._states = {
            "node": np.append(legs.node, fleet["node"]),
            "ready_s": np.append(legs.done_s, fleet["from_s"]),
            "left": np.append(legs.left - legs.used + legs.added, starting_ranges(day.setting)),
        }
        if day.rules.whole_epochs:
            self._states["ready_s"] = round_up(self._states["ready_s"], day.rules.epoch_s)
        self._is_cut = self._jobs.leaves_riders & (day.rules.pooling != "any")
        self._cut_ends = dropoffs_given_up(day, legs[self._jobs.last[self._is_cut] + 1])

    def starts(self, times_s: Array) -> Iterator[Columns]:
        """The starts at these decisions, in order of time, for each way to take a request."""
        fleet = self._day.setting.fleet
        is_on_duty = (fleet["from_s"] <= times_s[:, None]) & (times_s[:, None] < fleet["until_s"])
        decision, vehicle = np.nonzero(is_on_duty | ~fleet["is_hired"])
        now_s = times_s[decision]
        at = {"vehicle": vehicle, "now_s": now_s}
        at["next"] = self._made.searchsorted(moment(vehicle, 2 * now_s), "right")
        if self._day.rules.pooling == "any":
            yield self._inserting(at)
            return
        jobs = self._jobs
        at["jobs"] = moment(jobs.vehicle, jobs.decided_s).searchsorted(moment(vehicle, now_s))
        has_job = np.append(jobs.vehicle, NOWHERE)[at["jobs"] - 1] == vehicle
        at["job"] = np.where(has_job, at["jobs"] - 1, NOWHERE)
        yield self._queueing(at)
        if self._day.rules.max_groups > 1 and has_job.any():
            yield self._pooling(select(at, has_job))

    def _queueing(self, at: Columns) -> Columns:
        """A new job starts where the last one ends, or where a relocation can be preempted."""
        rules, jobs = self._day.rules, self._jobs

        def of_job(values: Array) -> Array:
            return np.append(values, values.dtype.type(0))[at["job"]]

        is_cut, is_free = of_job(self._is_cut), np.ones(len(at["job"]), bool)
        if rules.queue_depth is not None:
            count = jobs.unfinished(at["jobs"], at["vehicle"], at["now_s"]) + is_cut
            is_free &= count <= rules.queue_depth
        if rules.queue_from == "pickup":
            is_free &= of_job(jobs.last_pickup_s) <= at["now_s"]
        starts = self._start(at, of_job(jobs.last + ~jobs.is_preemptible))
        cut = of_job(np.cumsum(self._is_cut) - 1)[is_cut]
        for name, values in zip(("node", "ready_s", "left"), self._cut_ends, strict=True):
            starts[name][is_cut] = values[cut]
        return select(starts | {"stops": np.full((len(is_cut), 0), NOWHERE)}, is_free)

    def _pooling(self, at: Columns) -> Columns:
        """A request joins a lone rider, or any riders once the last of them is on board."""
        day, jobs = self._day, self._jobs[at["job"]]
        is_open = jobs.pickups > 0
        if day.rules.pooling == "lone":
            is_open &= (jobs.pickups == 1) & ~jobs.has_riders
        else:
            is_open &= jobs.last_pickup_s <= at["now_s"]
        at, last = select(at, is_open), jobs.last[is_open]
        pickup = day.rides.pickup[day.rides.pickup.searchsorted(last, "right") - 1]
        starts = self._with_stops(self._start(at, pickup + 1), MAX_TRIP_REQUESTS)
        riders = (starts["stops"] != NOWHERE).sum(axis=1)
        is_open = (riders > 0) & (riders < day.rules.max_groups)
        if day.rules.pooling == "lone":
            is_open &= starts["node"] != day.legs.node[starts["stops"][:, 0]]
        return select(starts, is_open)

    def _inserting(self, at: Columns) -> Columns:
        """A request goes anywhere after a divert, a recharge, or a relocation that must go on."""
        legs = self._day.legs
        plans = self._day.planned_before(at["next"], at["vehicle"], at["now_s"], 2 * MAX_STOPS)
        is_fixed = np.append(~legs.is_stop, False)[plans]
        may_preempt = np.append(np.where(legs.is_preemptible, legs.next_sent_s, 0), 0)[plans]
        is_fixed &= may_preempt < at["now_s"][:, None]
        starts = self._start(at, (is_fixed * (plans + 1)).max(axis=1))
        is_stop = np.append(legs.is_stop, False)[plans] & (plans >= starts["next"][:, None])
        order = np.argsort(~is_stop, axis=1, kind="stable")
        starts["stops"] = np.take_along_axis(np.where(is_stop, plans, NOWHERE), order, 1)
        awaited = np.append(legs.kind == PICKUP, False)[plans].sum(axis=1)
        return select(starts, awaited < most_awaited(self._day))

    def _with_stops(self, starts: Columns, most: int) -> Columns:
        stops = self._day.planned_before(starts["next"], starts["vehicle"], starts["now_s"], most)
        return starts | {"stops": stops}

    def _start(self, at: Columns, loose: Array) -> Columns:
        """Where vehicles are free, if the visits before the row `loose` cannot be changed."""
        legs, roads, vehicle, now_s = self._day.legs, self._day.roads, at["vehicle"], at["now_s"]
        ahead = np.maximum(at["next"], loose)
        starts = select(
            self._states, np.where(ahead > self._first[vehicle], ahead - 1, len(legs) + vehicle)
        )
        began = np.append(moment(legs.vehicle, legs.from_s), np.iinfo(np.int64).max)
        rows = np.flatnonzero(began[ahead] < moment(vehicle, now_s))
        way = legs[ahead[rows]]
        node = roads.diversion_node(way.from_node, way.from_s, way.node, now_s[rows])
        base_s, meters = roads.legs(way.from_node, node)
        ready_s = roads.arrival_s(way.from_s, base_s)
        starts["node"][rows], starts["ready_s"][rows] = node, ready_s
        starts["left"][rows] = way.left - (
            ready_s - way.from_s if self._day.rules.range_s else meters
        )
        return starts | {"vehicle": vehicle, "now_s": now_s, "next": ahead}
