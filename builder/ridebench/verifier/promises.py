"""Where traffic or a cancellation can excuse a broken limit, the plan must still have kept it."""

import numpy as np

from ridebench.common.columns import Array
from ridebench.instance.tables import DIVERT, DROPOFF, PICKUP
from ridebench.verifier.allowed_moves import BUSY, chosen_errands
from ridebench.verifier.itineraries import Itineraries
from ridebench.verifier.jobs import LoggedJobs
from ridebench.verifier.log import NOT_STATED, EventRows, Violations, moment, time_of
from ridebench.verifier.plans import DecidedPlans, PlannedVisits
from ridebench.verifier.service import pickups_too_late


def check_late_rides(day: Itineraries) -> Violations:
    """A late pickup could have been in time when it was accepted, by driving straight there."""
    rides = day.rides
    is_stated = (rides.decided_s != NOT_STATED) | bool(len(day.log.accepts))
    late = rides[rides.is_late & is_stated & day.legs.may_be_late[rides.pickup]]
    plans = DecidedPlans(day, late.vehicle, late.accepted_s)
    yield from _pickups(day, plans, late.rider, late.accepted_s, plans.reaches_s(late.origin))


def check_planned(day: Itineraries, jobs: LoggedJobs) -> Violations:
    """What a decision gives a vehicle, or changes for it, keeps every limit by the plan."""
    legs, cancels = day.legs, day.cancels
    given = legs[(legs.kind != DIVERT) & (legs.kind != DROPOFF)]
    accepted = moment(cancels.vehicle, cancels.accepted_s)
    decided = np.sort(np.append(moment(given.vehicle, given.planned_s), accepted))
    decided = decided[np.diff(decided, prepend=-1) > 0]
    plans = DecidedPlans(day, decided >> 32, time_of(decided))
    visits = plans.follow()
    pickups = visits[visits.is_decided & (legs.kind[visits.visit] == PICKUP)]
    stops = legs[pickups.visit]
    yield from _pickups(day, pickups, stops.rider, stops.planned_s, pickups.due_s)
    yield from _delays(day, visits)
    yield from _ranges(day, visits)
    yield from _errands(day, jobs, visits)
    yield from _contracts(day, plans)


def check_cancelled(day: Itineraries, jobs: LoggedJobs) -> Violations:
    """A cancelled pickup was in time at the plan's end, or with sharing at least at its start."""
    if len(cancels := day.cancels):
        plans = DecidedPlans(day, cancels.vehicle, cancels.accepted_s)
        if not day.rules._pools:
            plans.follow()
        due_s = plans.reaches_s(cancels.origin)
        yield from _pickups(day, plans, cancels.rider, cancels.accepted_s, due_s)


def _pickups(
    day: Itineraries, rows: EventRows, rider: Array, accepted_s: Array, due_s: Array
) -> Violations:
    return pickups_too_late(day, rows, rider, accepted_s, due_s, "by the plan, ")


def _delays(day: Itineraries, visits: PlannedVisits) -> Violations:
    """A delay counts from the planned pickup, or from the real one if that is past."""
    rules, legs = day.rules, day.legs
    if not rules._pools or (rules.max_delay_s is None and rules.max_detour is None):
        return
    ends = visits[visits.is_decided & visits.is_exact & (legs.kind[visits.visit] == DROPOFF)]
    ride_of = np.zeros(len(legs), np.int64)
    ride_of[day.rides.dropoff] = np.arange(len(day.rides))
    rides = day.rides[ride_of[ends.visit]]
    start = moment(visits.plan, visits.visit).searchsorted(moment(ends.plan, rides.pickup))
    pickup_s = np.where(visits.visit[start] == rides.pickup, visits.due_s[start], rides.time_s)
    unused_s = rides.longest_wait_s - rides.waited_s + rides.time_s - pickup_s
    direct_s, limits_s = day.setting.planned_ride(rides.rider, pickup_s, unused_s)
    delay_s = ends.due_s - pickup_s - rules.boarding_s - direct_s
    detail = "by the plan, request {request} is delayed by {delay_s} s; the limit is {limit_s} s"
    for rule, limit_s in limits_s.items():
        values = {"request": rides.request, "delay_s": delay_s, "limit_s": limit_s}
        yield from ends.broken(rule, delay_s > limit_s, detail, **values)


def _ranges(day: Itineraries, visits: PlannedVisits) -> Violations:
    """Traffic changes no distance, so only a range in seconds needs the plan."""
    if day.setting.range_is_time:
        drives = visits.is_decided & visits.is_exact & (day.legs.leg_s[visits.visit] > 0)
        detail, short_s = "by the plan, it lacks {short_s} s of range", -visits.left
        yield from visits.broken("range_s", drives & (short_s > 0), detail, short_s=short_s)


def _errands(day: Itineraries, jobs: LoggedJobs, visits: PlannedVisits) -> Violations:
    """To relocate or recharge, a vehicle is to be free before the next decision."""
    is_busy = visits.from_s >= visits.time_s + max(day.rules.epoch_s, 1)
    is_busy &= day.legs.planned_s[visits.visit] == visits.time_s
    for rule, is_job in chosen_errands(day, jobs).items():
        is_first = np.zeros(len(day.legs), bool)
        is_first[jobs.first[is_job]] = True
        is_off = is_busy & is_first[visits.visit]
        yield from visits.broken(rule, is_off, BUSY, decided_s=visits.time_s)


def _contracts(day: Itineraries, plans: DecidedPlans) -> Violations:
    """A hired vehicle's job leaves it time to get home, and it never stands until too late."""
    if not day.rules.hires:
        return
    fleet, legs = day.setting.fleet, day.legs
    home, until_s = fleet["node"][plans.vehicle], fleet["until_s"][plans.vehicle]
    drives = legs[legs.is_relocation & (legs.node == fleet["home"][legs.vehicle])]
    # A drive home may be late because the plan before it was, but not after an epoch of standing.
    forced = drives[drives.free_s > drives.decided_s - day.rules.epoch_s]
    is_forced = np.isin(
        moment(plans.vehicle, plans.time_s), moment(forced.vehicle, forced.decided_s)
    )
    is_late = fleet["is_hired"][plans.vehicle] & ~is_forced & (plans.reaches_s(home) > until_s)
    detail = "by the plan, it is not at node {home} by {until_s} s"
    yield from plans.broken("hires", is_late, detail, home=home, until_s=until_s)


CHECKS = (check_planned, check_cancelled)
