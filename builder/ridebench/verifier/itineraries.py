"""What a log says that the fleet did: each leg and each ride, with the times and ranges."""

from functools import cached_property
from typing import Final

import numpy as np

from ridebench.common.columns import Array
from ridebench.instance.tables import ARRIVE, CHARGE_END, DIVERT, DROPOFF, PICKUP
from ridebench.verifier import omissions
from ridebench.verifier.battery import Battery
from ridebench.verifier.log import EventLog, EventRows, moment, shifted, time_of
from ridebench.verifier.setting import NEVER, NOWHERE, DecisionTimes, EpisodeSetting, round_up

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
        leg_s: How long the leg takes from then.
        leg_m: How long it is.
        parties: The parties on board after the visit.
        carried: Those on board on the leg.
        ends_job: Whether the next visit has another decision, or there is none.
        left: The range when it set out.
        used: The range that the leg uses.
        added: The range that a recharge adds, at its end.
    """

    def __init__(
        self, log: EventLog, setting: EpisodeSetting, accepted_s: Array, physics_only: bool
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
        self.sent_s = time_of(np.minimum.accumulate(planned[::-1])[::-1])
        self.next_sent_s = np.where(self.is_last, NEVER, shifted(self.sent_s, -1))
        self._drive(log, setting, physics_only)
        self._use_range(setting)

    def _previous(self, values: Array, at_first: Array | int) -> Array:
        return np.where(self.is_first, at_first, shifted(values, 1))

    def _drive(self, log: EventLog, setting: EpisodeSetting, physics_only: bool) -> None:
        rules, roads = setting.rules, setting.roads
        self.done_s = self.time_s + rules.boarding_s * self.is_stop
        self.from_node = self._previous(self.node, setting.fleet["node"][self.vehicle])
        self.came_s, self.free_s = self._previous(self.time_s, 0), self._previous(self.done_s, 0)
        self.from_s = np.maximum(self.free_s, self.sent_s)
        if rules.whole_epochs:
            starts_job = shifted(self.ends_job, 1)
            self.from_s[starts_job] = round_up(self.from_s[starts_job], rules.epoch_s)
        base_s, self.leg_m = roads.legs(self.from_node, self.node, self.kind == DROPOFF)
        if physics_only:
            self.from_s = omissions.set_out_s(self, base_s, log, roads)
        self.leg_s = roads.arrival_s(self.from_s, base_s) - self.from_s

    def _use_range(self, setting: EpisodeSetting) -> None:
        rules, fleet, battery = setting.rules, setting.fleet, Battery(setting.rules)
        self.added = np.zeros(len(self), np.int64)
        self.used = self.leg_s if rules.range_s else self.leg_m
        at_start = starting_ranges(setting)
        if not battery.full:
            self.left = np.full(len(self), UNLIMITED)
            return
        spent = np.cumsum(self.used) - self.used
        first = np.maximum.accumulate(self.row * self.is_first)
        uncharged = at_start[self.vehicle] - (spent - spent[first])
        if rules.charging == "parked":
            charging_s = np.where(setting.roads.is_station[self.from_node], self.from_s, -1)
            charging_s -= self.free_s
            charges = charging_s > 0
        else:
            charging_s = self.time_s - self.came_s - (not rules.session_s) * rules.recharge_setup_s
            charges = (self.kind == CHARGE_END) & (charging_s >= 0)
        rows = np.flatnonzero(charges & ~fleet["is_hired"][self.vehicle])
        gains = np.zeros(len(self), np.int64)
        gains[rows] = _gains(battery, self.vehicle[rows], uncharged[rows], charging_s[rows])
        gained = np.cumsum(gains)
        if rules.charging != "parked":
            self.added = gains
        self.left = uncharged + gained - (gained - gains)[first] - self.added


def starting_ranges(setting: EpisodeSetting) -> Array:
    """Each vehicle's range at the start."""
    fleet, full = setting.fleet, setting.rules._range
    ranges = np.floor(fleet["charge"] * (full or 0) + 0.5).astype(np.int64)
    return np.where(fleet["is_hired"] | (not full), UNLIMITED, ranges)


def _gains(battery: Battery, vehicles: Array, uncharged: Array, seconds: Array) -> list[int]:
    """What each charge adds. That depends on the vehicle's earlier ones, so this is a loop."""
    gains, last, gained = [], NOWHERE, 0
    columns = vehicles.tolist(), uncharged.tolist(), seconds.tolist()
    for vehicle, level, duration_s in zip(*columns, strict=True):
        if vehicle != last:
            last, gained = vehicle, 0
        gain = battery.charged(level + gained, duration_s) - level - gained
        gains.append(gain)
        gained += gain
    return gains


class LoggedRides(EventRows):
    """Each ride, at its pickup.

    Attributes:
        end_s: The time of its drop-off.
        waited_s: The wait as the rules count it.
        direct_s: The driving time of a direct ride from that pickup.
        delay_s: How much later it ends than that ride would.
    """

    def __init__(self, legs: LoggedLegs, setting: EpisodeSetting) -> None:
        pickups, dropoffs = legs[legs.kind == PICKUP], legs[legs.kind == DROPOFF]
        requests, rider = setting.requests, pickups.rider
        self.vehicle, self.time_s, self.rider = pickups.vehicle, pickups.time_s, rider
        self.request, self.decided_s = pickups.request, pickups.decided_s
        self.accepted_s, self.made_s = pickups.planned_s, requests["time_s"][rider]
        self.origin, self.destination = requests["origin"][rider], requests["destination"][rider]
        dropoff_of = np.zeros(len(requests["time_s"]), np.int64)
        dropoff_of[dropoffs.rider] = dropoffs.row
        self.pickup, self.dropoff = pickups.row, dropoff_of[rider]
        self.end_s = legs.time_s[self.dropoff]
        since_s = self.made_s if setting.rules.wait_from == "request" else self.accepted_s
        self.waited_s = self.time_s - since_s
        self.longest_wait_s = requests["longest_wait_s"][rider]
        base_s, _ = setting.roads.legs(self.origin, self.destination, is_ride=True)
        due_s = setting.roads.arrival_s(pickups.done_s, base_s)
        self.direct_s, self.delay_s = due_s - pickups.done_s, self.end_s - due_s


class Itineraries:
    """A log in which every ride is whole, as the checks see it."""

    def __init__(self, log: EventLog, setting: EpisodeSetting, physics_only: bool) -> None:
        self.log, self.setting = log, setting
        self.rules, self.roads = setting.rules, setting.roads
        self.legs = LoggedLegs(log, setting, omissions.accepted_s(log, setting), physics_only)
        self.rides = LoggedRides(self.legs, setting)

    @cached_property
    def decisions(self) -> DecisionTimes:
        """When decisions were made."""
        return DecisionTimes(self.setting, self.rides.end_s)

    @cached_property
    def latest_dropoff_s(self) -> Array:
        """For each request that was served, when its limits on the delay run out."""
        rides, latest_s = self.rides, np.full(len(self.setting.requests["time_s"]) + 1, NEVER)
        limits_s = self.setting.delay_limits_s(
            rides.direct_s, rides.longest_wait_s - rides.waited_s
        )
        latest_s[rides.rider] = rides.end_s - rides.delay_s + np.minimum(*limits_s.values())
        return latest_s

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
        if self.rules.range_s:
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
        return (is_rider & gets_out).any(axis=1) & ~is_late.any(axis=1)

    def planned_before(self, first: Array, vehicle: Array, at_s: Array, most: int) -> Array:
        """The next visits from the row `first` on that were planned before the decision `at_s`.

        Each vehicle has a row of up to `most` of them, which is filled up with NOWHERE.
        """
        legs, found = self.legs, np.zeros(len(first), np.int64)
        end = self._sent.searchsorted(moment(vehicle, at_s))
        visits, row = np.full((len(first), most), NOWHERE), first.copy()
        active = np.flatnonzero(row < end)
        while len(active):
            hits = active[legs.planned_s[row[active]] < at_s[active]]
            visits[hits, found[hits]] = row[hits]
            found[hits] += 1
            row[active] += 1
            active = active[(row[active] < end[active]) & (found[active] < most)]
        return visits[:, : max(1, found.max(initial=0))]

    @cached_property
    def _sent(self) -> Array:
        return moment(self.legs.vehicle, self.legs.sent_s)
