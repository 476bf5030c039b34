"""What a log says that the fleet did: each leg and each ride, with the times and ranges."""

from functools import cached_property
from typing import Final

import numpy as np

from ridebench.common.columns import Array, Columns, select
from ridebench.instance.tables import ARRIVE, CHARGE_END, DIVERT, DROPOFF, PICKUP
from ridebench.verifier import omissions
from ridebench.verifier.battery import batteries
from ridebench.verifier.cancellations import LoggedCancels
from ridebench.verifier.drive import Way
from ridebench.verifier.log import (
    NOT_STATED,
    EventLog,
    EventRows,
    count_open,
    least_onward,
    moment,
    shifted,
    time_of,
)
from ridebench.verifier.setting import NEVER, NOWHERE, DecisionTimes, EpisodeSetting

UNLIMITED: Final = 2**60
"""The range of a vehicle that no rule on energy limits."""


class LoggedLegs(EventRows):
    """Each visit of a log, with the leg that leads to it.

    Attributes:
        row: Its row among all visits.
        from_node: The node of the vehicle's previous visit, or where it started.
        came_s: When it came there.
        free_s: When it could leave there, which is after any boarding.
        done_s: When it can leave this visit.
        planned_s: When the visit entered the plan. For a rider's stop, that is the acceptance.
        sent_s: The first decision that planned this visit or a later one.
        next_sent_s: The same for the vehicle's next visit, or NEVER.
        from_s: When it set out.
        base_s: The leg's base time.
        leg_s: How long it really takes from then.
        leg_m: How long it is.
        is_held: Whether a booking explains that the visit comes later than the leg's end.
        parties: The parties on board after the visit.
        carried: Those on board on the leg.
        ends_job: Whether the next visit has another decision, or there is none.
        mends: Whether it is a divert at the time of one of the vehicle's cancellations.
        is_mended: Whether a cancellation changed the plan while the visit was in it.
        may_be_late: Whether that, or traffic, can have put the visit off.
        is_touched: Whether its decision found or left a plan that the log does not wholly show.
            That is so from a cancelled request's acceptance until the vehicle has turned off.
        left: The range when it set out.
        used: The range that the leg uses.
        added: The range that a recharge adds, at its end.
    """

    def __init__(
        self,
        log: EventLog,
        setting: EpisodeSetting,
        accepted_s: Array,
        cancels: LoggedCancels,
        physics_only: bool,
    ) -> None:
        visits, rules = log.visits, setting.rules
        self.vehicle, self.time_s, self.decided_s = visits.vehicle, visits.time_s, visits.decided_s
        self.kind, self.node = visits.kind, visits.node
        self.request, self.rider = visits.request, visits.rider
        self.row, self.is_stop = np.arange(len(visits)), self.rider != NOWHERE
        self.is_first = np.diff(self.vehicle, prepend=-1) != 0
        self.is_last = shifted(self.is_first, -1)
        self.is_hired = self.vehicle >= rules.vehicles
        self.ends_job = self.is_last | (self.decided_s != shifted(self.decided_s, -1))
        self.is_relocation = (self.kind == ARRIVE) & self.ends_job
        self.is_preemptible = self.is_relocation & ~self.is_hired & rules.interruptible
        boarded = (self.kind == PICKUP).astype(np.int64) - (self.kind == DROPOFF)
        # Every ride ends, so the count is back at zero for the next vehicle.
        self.parties = np.cumsum(boarded)
        self.carried = self.parties - boarded

        self.planned_s = np.where(self.is_stop, accepted_s[self.rider], self.decided_s)
        planned = moment(self.vehicle, np.maximum(self.planned_s, 0))
        self.sent_s = time_of(least_onward(planned))
        self.next_sent_s = np.where(self.is_last, NEVER, shifted(self.sent_s, -1))
        self.done_s = self.time_s + rules.boarding_s * self.is_stop
        self.from_node = self._previous(self.node, setting.fleet["node"][self.vehicle])
        self.came_s, self.free_s = self._previous(self.time_s, 0), self._previous(self.done_s, 0)
        self.mends = self.is_mended = self.is_touched = self.is_held = np.zeros(len(self), bool)
        if len(cancels):
            self._allow_for(cancels, setting)
        if rules.bookings:
            self._hold(setting, cancels)
        self.may_be_late = self.is_mended | bool(setting.traffic)
        self._drive(log, setting, physics_only)
        self.used = self.leg_s if setting.range_is_time else self.leg_m
        self.left, self.added = self.ranges(setting, self.used)

    def way(self) -> Way:
        """The legs, as a drive takes them."""
        return Way(self.from_node, self.node, self.base_s, self.from_s)

    def _previous(self, values: Array, at_first: Array | int) -> Array:
        return np.where(self.is_first, at_first, shifted(values, 1))

    def _allow_for(self, cancels: LoggedCancels, setting: EpisodeSetting) -> None:
        """A cancelled request has no visit, but its acceptance still sent the vehicle off."""
        vehicle, decided_s, is_divert = self.vehicle, self.decided_s, self.kind == DIVERT
        self.mends = is_divert & cancels.happens(vehicle, decided_s - 1, decided_s)
        self.ends_job |= self.mends | shifted(self.mends, -1)
        sent_s = cancels.first_accepted_s(vehicle, setting.ready_s(self.free_s))
        self.sent_s = np.minimum(self.sent_s, sent_s)
        sent_s = cancels.first_accepted_s(vehicle, np.where(self.is_stop, self.time_s, decided_s))
        self.next_sent_s = np.minimum(self.next_sent_s, sent_s)
        since_s = np.where(is_divert, self.sent_s, self.planned_s)
        is_unknown = self.is_stop & (decided_s == NOT_STATED)
        since_s[is_unknown] = setting.requests["made_s"][self.rider[is_unknown]]
        self.is_mended = cancels.happens(vehicle, since_s, self.time_s)

        left, visited = moment(cancels.vehicle, cancels.time_s), moment(vehicle, self.time_s)
        turned = np.append(visited * is_divert, 0)[visited.searchsorted(left)]
        until = np.where(turned >> 32 == cancels.vehicle, np.maximum(turned, left), left)
        accepted = moment(cancels.vehicle, cancels.accepted_s)
        self.is_touched = count_open(accepted, until + 1, moment(vehicle, decided_s)) > 0

    def _hold(self, setting: EpisodeSetting, cancels: LoggedCancels) -> None:
        """A vehicle waits until a booking's time, or until a decision before it turns it away."""
        pickups, visited = self[self.kind == PICKUP], moment(self.vehicle, self.time_s)
        vehicle = np.append(pickups.vehicle, cancels.vehicle)
        accepted_s = np.append(pickups.planned_s, cancels.accepted_s)
        earliest_s = setting.earliest_s[np.append(pickups.rider, cancels.rider)]
        since, until = (
            moment(vehicle, np.minimum(accepted_s, earliest_s)),
            moment(vehicle, earliest_s),
        )
        is_turned_away = (self.kind == DIVERT) & (self.time_s == self.decided_s)
        # The order of stops in one second is not known, so each of them counts as having waited.
        on_time = visited[pickups.row[pickups.time_s == earliest_s[: len(pickups)]]]
        self.is_held = self.is_stop & np.isin(visited, on_time)
        self.is_held |= is_turned_away & (count_open(since, until, visited) > 0)

    def _drive(self, log: EventLog, setting: EpisodeSetting, physics_only: bool) -> None:
        rules, drive = setting.rules, setting.drive
        self.from_s = np.maximum(self.free_s, self.sent_s)
        if rules.whole_epochs:
            starts_job = shifted(self.ends_job, 1)
            self.from_s[starts_job] = setting.ready_s(self.from_s[starts_job])
        self.base_s, self.leg_m = setting.roads.legs(
            self.from_node, self.node, self.kind == DROPOFF
        )
        if physics_only:
            self.from_s = omissions.set_out_s(self, log, setting)
        self.leg_s = drive.arrival_s(self.way()) - self.from_s

    def ranges(self, setting: EpisodeSetting, used: Array) -> tuple[Array, Array]:
        """`left` and `added`, if the legs use so much."""
        rules, full, by_recharges = setting.rules, setting.fleet["full"], np.zeros_like(self.row)
        if not full.any():
            return np.full(len(self), UNLIMITED), by_recharges
        spent = np.cumsum(used) - used
        first = np.maximum.accumulate(self.row * self.is_first)
        uncharged = starting_ranges(setting)[self.vehicle] - (spent - spent[first])
        if rules.charging == "parked":
            charging_s = np.where(setting.roads.is_station[self.from_node], self.from_s, -1)
            charging_s -= self.free_s
            charges = charging_s > 0
        else:
            charging_s = self.time_s - self.came_s - (not rules.session_s) * rules.recharge_setup_s
            charges = (self.kind == CHARGE_END) & (charging_s >= 0)
        rows = np.flatnonzero(charges)
        rows = rows[full[self.vehicle[rows]] > 0]
        gains = np.zeros(len(self), np.int64)
        gains[rows], added = _gains(setting, self.vehicle[rows], uncharged[rows], charging_s[rows])
        gained = np.cumsum(gains)
        if rules.charging != "parked":
            by_recharges[rows] = added
        left = np.maximum(uncharged + gained - (gained - gains)[first] - by_recharges, 0)
        return left, by_recharges


def starting_ranges(setting: EpisodeSetting) -> Array:
    """Each vehicle's range at the start."""
    charge, full = setting.fleet["charge"], setting.fleet["full"]
    return np.where(full > 0, np.floor(charge * full + 0.5).astype(np.int64), UNLIMITED)


def _gains(
    setting: EpisodeSetting, vehicles: Array, uncharged: Array, seconds: Array
) -> tuple[list[int], list[int]]:
    """How far each charge raises the range, with and without what was driven on a flat battery.

    That depends on the vehicle's earlier charges, so this is a loop.
    """
    gains, added, last, gained, battery = [], [], NOWHERE, 0, batteries(setting)
    columns = vehicles.tolist(), uncharged.tolist(), seconds.tolist()
    for vehicle, level, duration_s in zip(*columns, strict=True):
        if vehicle != last:
            last, gained = vehicle, 0
        left = level + gained if level + gained > 0 else 0
        charged = battery[vehicle].charged(left, duration_s)
        gains.append(charged - level - gained)
        added.append(charged - left)
        gained = charged - level
    return gains, added


class LoggedRides(EventRows):
    """Each ride, at its pickup.

    Attributes:
        end_s: The time of its drop-off.
        waited_s: The wait as the rules count it.
        is_late: Whether the pickup is past the longest wait, or after the horizon.
        direct_s: The driving time of a direct ride from that pickup, in the same traffic.
        due_s: When that ride would end.
        delay_s: How much later it ends.
    """

    def __init__(self, legs: LoggedLegs, setting: EpisodeSetting) -> None:
        pickups, dropoffs = legs[legs.kind == PICKUP], legs[legs.kind == DROPOFF]
        requests, rider = setting.requests, pickups.rider
        self.vehicle, self.time_s, self.rider = pickups.vehicle, pickups.time_s, rider
        self.request, self.decided_s = pickups.request, pickups.decided_s
        self.row = np.arange(len(rider))
        self.accepted_s, self.earliest_s = pickups.planned_s, requests["time_s"][rider]
        self.origin, self.destination = requests["origin"][rider], requests["destination"][rider]
        dropoff_of = np.zeros(len(requests["time_s"]), np.int64)
        dropoff_of[dropoffs.rider] = dropoffs.row
        self.pickup, self.dropoff = pickups.row, dropoff_of[rider]
        self.end_s = legs.time_s[self.dropoff]
        self.waited_s = self.time_s - setting.wait_start_s(rider, self.accepted_s)
        self.longest_wait_s = requests["longest_wait_s"][rider]
        self.is_late = (self.waited_s > self.longest_wait_s) | (self.time_s > setting.horizon_s)
        # Where the next visit is its own drop-off, that leg has been driven already.
        ends = legs[self.dropoff]
        self.due_s = ends.from_s + ends.leg_s
        others = self[(self.dropoff != self.pickup + 1) | (ends.from_s != pickups.done_s)]
        if len(others):
            base_s, _ = setting.roads.legs(others.origin, others.destination, is_ride=True)
            way = Way(others.origin, others.destination, base_s, legs.done_s[others.pickup])
            self.due_s[others.row] = setting.drive.arrival_s(way)
        self.direct_s = self.due_s - pickups.done_s
        self.delay_s = np.maximum(self.end_s - self.due_s, 0)


class Itineraries:
    """A log in which every ride is whole, as the checks see it."""

    def __init__(self, log: EventLog, setting: EpisodeSetting, physics_only: bool) -> None:
        self.log, self.setting = log, setting
        self.rules, self.roads = setting.rules, setting.roads
        accepted_s = omissions.accepted_s(log, setting)
        self.cancels = LoggedCancels(log, setting, accepted_s)
        self.legs = LoggedLegs(log, setting, accepted_s, self.cancels, physics_only)
        self.rides = LoggedRides(self.legs, setting)

    @cached_property
    def decisions(self) -> DecisionTimes:
        """When decisions were made."""
        return DecisionTimes(self.setting, self.rides.end_s)

    @cached_property
    def latest_dropoff_s(self) -> Array:
        """For each request that was served, when its limits on the delay run out by the plan."""
        rides, latest_s = self.rides, np.full(len(self.setting.requests["time_s"]) + 1, NEVER)
        unused_s = rides.longest_wait_s - rides.waited_s
        latest_s[rides.rider] = self.setting.latest_dropoff_s(rides.rider, rides.time_s, unused_s)
        return latest_s

    def must_park(self, legs: LoggedLegs, goal: Array) -> Array:
        """Whether a cancellation left each leg's vehicle to drive to a station, in range or not."""
        if self.rules.parking != "stations" or not len(self.cancels):
            return np.zeros(len(legs), bool)
        is_forced = legs.is_relocation & (goal == self.roads.nearest_station[legs.from_node])
        since_s = self.legs.sent_s[legs.row - 1]
        return is_forced & ~legs.is_first & self.cancels.happens(legs.vehicle, since_s, legs.from_s)

    @cached_property
    def turns(self) -> LoggedLegs:
        """The legs that a decision cut short. A relocation may have been on its last arc."""
        legs = self.legs
        is_preempted = legs.is_preemptible & (legs.next_sent_s <= legs.time_s)
        return legs[(legs.kind == DIVERT) | is_preempted]

    @cached_property
    def goals(self) -> Array:
        """For each of the `turns`, the node that it gave up."""
        return omissions.goals(self)

    @cached_property
    def turned_s(self) -> Array:
        """For each of the `turns`, the decision that next sent the vehicle elsewhere."""
        return np.where(self.turns.kind == DIVERT, self.turns.decided_s, self.turns.next_sent_s)

    @cached_property
    def rerouted(self) -> Array:
        """For each of the log's reroutes, the one of the `turns` that was under way, or NOWHERE."""
        turns, reroutes = self.turns, self.log.reroutes
        at = moment(reroutes.vehicle, reroutes.time_s)
        turn = moment(turns.vehicle, turns.time_s).searchsorted(at)
        began = np.append(moment(turns.vehicle, turns.from_s), UNLIMITED)
        return np.where(began[turn] < at, turn, NOWHERE)

    def range_needed(self, legs: LoggedLegs, goal: Array) -> Array:
        """The range for driving these legs to the goals, and on to a station if it must."""
        base_s, meters = self.roads.legs(legs.from_node, goal)
        if self.setting.range_is_time:
            return self.roads.arrival_s(legs.from_s, base_s) - legs.from_s
        return meters + self.roads.reserve[goal]

    def leaves_time(self, legs: LoggedLegs, goal: Array, dropoffs: Array) -> Array:
        """Whether the goal is one of a leg's `dropoffs`, from which each other is still in time."""
        roads, is_rider, nodes = self.roads, dropoffs != NOWHERE, self.legs.node[dropoffs]
        there_s = roads.arrival_s(legs.from_s, roads.seconds[legs.from_node, goal])[:, None]
        gets_out = nodes == goal[:, None]
        leaves_s = there_s + self.rules.boarding_s * ~gets_out
        end_s = roads.arrival_s(leaves_s, roads.seconds[goal[:, None], nodes])
        is_late = is_rider & (end_s > self.latest_dropoff_s[self.legs.rider[dropoffs]])
        is_late &= ~self.legs.may_be_late[dropoffs]
        return (is_rider & gets_out).any(axis=1) & ~is_late.any(axis=1)

    def planned_before(self, first: Array, vehicle: Array, at_s: Array, most: int) -> Array:
        """The next visits from the row `first` on that were planned before the decision `at_s`.

        Each vehicle has a row of up to `most` of them, which is filled up with NOWHERE.
        """
        legs, found = self.legs, np.zeros(len(first), np.int64)
        end = self.first_sent_from(vehicle, at_s)
        visits, row = np.full((len(first), most), NOWHERE), first.copy()
        active = np.flatnonzero(row < end)
        while len(active):
            hits = active[legs.planned_s[row[active]] < at_s[active]]
            visits[hits, found[hits]] = row[hits]
            found[hits] += 1
            row[active] += 1
            active = active[(row[active] < end[active]) & (found[active] < most)]
        return visits[:, : max(1, found.max(initial=0))]

    def first_sent_from(self, vehicle: Array, at_s: Array) -> Array:
        """The row from which on none of a vehicle's visits was planned before `at_s`."""
        return self._sent.searchsorted(moment(vehicle, at_s))

    def has_begun(self, row: Array, vehicle: Array, at_s: Array) -> Array:
        """Whether the leg in each row is that vehicle's, and began before `at_s`."""
        return self._began[row] < moment(vehicle, at_s)

    def state_before(self, row: Array, vehicle: Array) -> Columns:
        """Each vehicle's `node`, `ready_s` and range `left` after its visits before a row."""
        has_one = np.append(self.legs.vehicle, NOWHERE)[row - 1] == vehicle
        return select(self._states, np.where(has_one, row - 1, len(self.legs) + vehicle))

    @cached_property
    def _states(self) -> Columns:
        """The state after each visit, and then each vehicle's at the start."""
        legs, fleet = self.legs, self.setting.fleet
        ready_s, left = np.append(legs.done_s, fleet["from_s"]), legs.left - legs.used
        if self.rules.whole_epochs:
            is_free = np.append(legs.ends_job, np.ones(len(fleet["node"]), bool))
            ready_s[is_free] = self.setting.ready_s(ready_s[is_free])
        return {
            "node": np.append(legs.node, fleet["node"]),
            "ready_s": ready_s,
            "left": np.append(np.maximum(left, 0) + legs.added, starting_ranges(self.setting)),
        }

    @cached_property
    def _began(self) -> Array:
        return np.append(moment(self.legs.vehicle, self.legs.from_s), UNLIMITED)

    @cached_property
    def _sent(self) -> Array:
        return moment(self.legs.vehicle, self.legs.sent_s)
