"""From where each vehicle could have taken a request at a decision, as its events show."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from ridebench.common.columns import Array, Columns, select
from ridebench.instance.rules import MAX_STOPS, MAX_TRIP_REQUESTS
from ridebench.instance.tables import PICKUP
from ridebench.verifier.allowed_moves import most_awaited
from ridebench.verifier.itineraries import Itineraries
from ridebench.verifier.jobs import LoggedJobs
from ridebench.verifier.log import least_onward, moment
from ridebench.verifier.omissions import dropoffs_given_up
from ridebench.verifier.plans import DecidedPlans
from ridebench.verifier.setting import NOWHERE


class Availability(ABC):
    """Finds the fleet's *starts* just before some decisions.

    A start has the `vehicle`, the decision `now_s`, and the `node`, `ready_s` and range `left` from
    which its plan may change. `next` is the row of the first visit after that. If the vehicle is
    under way, it left `from_node` at `from_s` and has `used` some range since.
    """

    def __init__(self, day: Itineraries) -> None:
        self._day, legs = day, day.legs
        # A visit that a decision causes at once comes after that decision.
        is_caused = (legs.decided_s == legs.time_s) & ~legs.mends
        self._made = moment(legs.vehicle, 2 * legs.time_s + is_caused)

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
        starts = self._day.state_before(ahead, vehicle)
        starts |= {"vehicle": vehicle, "now_s": now_s, "next": ahead}
        if self._day.setting.is_uncertain:
            return self._as_planned(starts)
        starts["from_node"] = starts["node"].copy()
        starts["from_s"], starts["used"] = np.maximum(starts["ready_s"], now_s), 0 * now_s
        rows = np.flatnonzero(self._day.has_begun(ahead, vehicle, now_s))
        way = legs[ahead[rows]]
        node = roads.diversion_node(way.from_node, way.from_s, way.node, now_s[rows])
        base_s, meters = roads.legs(way.from_node, node)
        ready_s = roads.arrival_s(way.from_s, base_s)
        used = ready_s - way.from_s if self._day.setting.range_is_time else meters
        ready_s = np.maximum(ready_s, now_s[rows])
        under_way = {"node": node, "ready_s": ready_s, "left": way.left - used}
        for name, values in (under_way | {"from_s": way.from_s, "used": used}).items():
            starts[name][rows] = values
        return starts

    def _as_planned(self, starts: Columns) -> Columns:
        """The starts at the times that the decisions saw, and not at those that came to be."""
        day, ahead = self._day, starts["next"]
        plans = DecidedPlans(day, starts["vehicle"], starts["now_s"])
        is_busy = plans.is_under_way.copy()
        is_busy[plans.follow(ahead).plan] = True
        left, turns = starts["left"], np.flatnonzero(plans.is_under_way)
        way = day.legs[ahead[turns].clip(max=len(day.legs) - 1)]
        left[turns] = way.left - day.roads.legs(way.from_node, plans.node[turns])[1]
        ready_s = day.setting.ready_s(day.roads.second_from(plans.tick))
        return starts | {
            "node": plans.node,
            "ready_s": np.where(is_busy, ready_s, starts["ready_s"]),
            "left": plans.left if day.setting.range_is_time else left,
            "from_node": plans.node,
            "from_s": ready_s,
            "used": 0 * ahead,
        }

    def _stops(self, starts: Columns, most: int) -> Array:
        return self._day.planned_before(starts["next"], starts["vehicle"], starts["now_s"], most)

    def _cancelling(self, at: Columns) -> Array:
        """How many riders wait for each vehicle, and will cancel."""
        rows, _ = self._day.cancels.awaited(at["vehicle"], at["now_s"], at["now_s"])
        return np.bincount(rows, minlength=len(at["vehicle"]))


class PlanAvailability(Availability):
    """A request goes anywhere after a divert, a recharge, or a relocation that must go on."""

    def __init__(self, day: Itineraries) -> None:
        super().__init__(day)
        fixed = day.legs[~day.legs.is_stop]
        self._planned = least_onward(moment(fixed.vehicle, fixed.decided_s - fixed.mends))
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
        awaited = self._is_pickup[stops].sum(axis=1) + self._cancelling(starts)
        has_room = awaited < most_awaited(self._day)
        return select(starts | {"stops": stops}, has_room)


class JobAvailability(Availability):
    """A request is queued as a job, or is pooled with the riders of the last one."""

    def __init__(self, day: Itineraries) -> None:
        super().__init__(day)
        self._jobs = jobs = LoggedJobs(day)
        self._decided = least_onward(moment(jobs.vehicle, jobs.decided_s - jobs.mends))
        self._cut_ends = dropoffs_given_up(day, day.legs[jobs.last[jobs.leaves_riders] + 1])
        columns = {
            "owner": jobs.vehicle + 1,
            "loose": jobs.last + ~jobs.is_preemptible,
            "cut": np.cumsum(jobs.leaves_riders) * jobs.leaves_riders,
            "pickup_s": jobs.last_pickup_s,
            "decided_s": jobs.decided_s * ~jobs.mends,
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
            at = select(at, count + self._cancelling(at) <= rules.queue_depth)
        if rules.queue_from == "pickup":
            at = select(at, (at["pickup_s"] <= at["now_s"]) & (self._cancelling(at) == 0))
        starts, is_cut = self._start(at, at["loose"]), at["cut"] > 0
        for name, values in zip(("node", "ready_s", "left"), self._cut_ends, strict=True):
            starts[name][is_cut] = values[at["cut"][is_cut] - 1]
        self._add_cancelled(starts, at["decided_s"])
        return starts

    def _add_cancelled(self, starts: Columns, decided_s: Array) -> None:
        """Move the starts past the rides that were queued from then on, and will be cancelled."""
        day, now_s = self._day, starts["now_s"]
        rows, found = day.cancels.awaited(starts["vehicle"], now_s, now_s)
        order = np.lexsort((day.cancels.accepted_s[found], rows))
        order = order[day.cancels.accepted_s[found[order]] >= decided_s[rows[order]]]
        rows, riders = rows[order], day.cancels.rider[found[order]]
        while len(rows):
            is_first = np.diff(rows, prepend=NOWHERE) != 0
            some, ride = rows[is_first], select(day.setting.requests, riders[is_first])
            node, free_s = starts["node"][some], np.maximum(starts["ready_s"], now_s)[some]
            for stop, is_ride in ((ride["origin"], False), (ride["destination"], True)):
                base_s, meters = day.roads.legs(node, stop, is_ride)
                time_s = day.roads.arrival_s(free_s, base_s)
                starts["left"][some] -= time_s - free_s if day.setting.range_is_time else meters
                node, free_s = stop, np.maximum(time_s, ride["time_s"]) + day.rules.boarding_s
            starts["node"][some], starts["ready_s"][some] = node, day.setting.ready_s(free_s)
            rows, riders = rows[~is_first], riders[~is_first]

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
