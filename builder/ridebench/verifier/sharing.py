"""The allowed moves that give a vehicle requests: rides, trips and the three ways to pool."""

import numpy as np

from ridebench.common.columns import Array
from ridebench.instance.rules import MAX_TRIP_REQUESTS
from ridebench.instance.tables import DIVERT
from ridebench.verifier.itineraries import UNLIMITED, Itineraries
from ridebench.verifier.jobs import LoggedJobs
from ridebench.verifier.log import Violations, moment
from ridebench.verifier.setting import NEVER, NOWHERE


def check_changes(day: Itineraries, jobs: LoggedJobs) -> Violations:
    """A decision that finds a vehicle on its way changes that way only by a divert."""
    firsts = day.legs[jobs.first]
    is_abrupt = ~jobs.diverts & (firsts.from_s < jobs.decided_s)
    detail = "it left node {from_node} at {from_s} s, and has no divert for {decided_s} s"
    yield from firsts.broken("divert", is_abrupt, detail)


def check_trips(day: Itineraries, jobs: LoggedJobs) -> Violations:
    """A new job serves up to `max_requests` requests, and behind a lone rider only one."""
    rules, rides = day.rules, day.rides
    if rules.pooling == "any":
        return
    detail = "request {request} is accepted at {accepted_s} s, but decided at {decided_s} s"
    yield from rides.broken("accept", rides.accepted_s != rides.decided_s, detail)
    is_new = jobs.only_serves & ~jobs.has_riders & ~jobs.is_touched
    # A lone rider's drop-off belongs to the job that pools another with it.
    is_cut = jobs.diverts | (jobs.leaves_riders & (jobs.size > 1))
    detail = "the events decided at {decided_s} s are not one whole job"
    yield from jobs.broken("job", is_new & is_cut, detail)
    is_large = is_new & (jobs.pickups > rules.max_requests)
    detail = "it takes {pickups} requests at once; the limit is {most}"
    yield from jobs.broken("max_requests", is_large, detail, most=rules.max_requests)
    if rules.max_requests > 1:
        lone_until_s = jobs.previous(jobs.end_s * ((jobs.pickups == 1) & (jobs.dropoffs == 1)))
        is_behind = is_new & (jobs.pickups > 1) & (lone_until_s > jobs.decided_s)
        # A cancellation since that ride was decided may have left it without a lone rider.
        since_s = jobs.previous(jobs.decided_s)
        is_behind &= ~day.cancels.happens(jobs.vehicle, since_s, jobs.decided_s)
        detail = "behind a lone rider it may queue only one request"
        yield from jobs.broken("job", is_behind, detail)


def check_lone_pools(day: Itineraries, jobs: LoggedJobs) -> Violations:
    """Pooling with a lone rider adds one pickup ahead of both drop-offs, before it is too late."""
    if day.rules.pooling != "lone" or not jobs.has_riders.any():
        return
    legs, pools = day.legs, jobs[jobs.has_riders & ~jobs.is_touched]
    is_whole = pools.only_serves & (pools.pickups == 1) & (pools.dropoffs == 2)
    yield from pools.broken("job", ~is_whole, "it must pool one request with its lone rider")
    pools = pools[is_whole]
    if day.rules.max_groups == 1:
        yield from pools.broken("max_groups", pools.has_riders, "this setting has no pooling")
    stop = pools.first + pools.diverts
    is_late = legs.time_s[_pickups_of(day, pools)] > legs.time_s[stop]
    yield from pools.broken("job", is_late, "a pooled request is picked up before any drop-off")
    destination = day.setting.requests["destination"][legs.rider[pools.first - 1]]
    detail = "it has passed the last node at which it could turn off"
    yield from pools.broken("divert", legs.from_node[stop] == destination, detail)


def check_insertions(day: Itineraries, jobs: LoggedJobs) -> Violations:
    """With all on board, a vehicle turns off, lets out those bound there, and fetches one more."""
    if day.rules.pooling != "insert" or not jobs.has_riders.any():
        return
    legs, pools = day.legs, jobs[jobs.has_riders & ~jobs.is_touched]
    is_whole = pools.only_serves & (pools.pickups == 1)
    yield from pools.broken("job", ~is_whole, "with riders on board, it must add one request")
    pools = pools[is_whole]
    firsts, pickup = legs[pools.first], _pickups_of(day, pools)[:, None]
    detail = "it is rerouted before its stop at {came_s} s"
    yield from firsts.broken("pooling", firsts.came_s > firsts.decided_s, detail)
    is_full = firsts.carried >= day.rules.max_groups
    yield from firsts.broken("max_groups", is_full, "it has {carried} parties already")

    dropoffs = day.planned_before(pools.first, pools.vehicle, pools.decided_s, MAX_TRIP_REQUESTS)
    turn, is_rider = legs.from_node[pools.first + pools.diverts], dropoffs != NOWHERE
    is_there = legs.node[dropoffs] == turn[:, None]
    stays_in = (is_rider & is_there & (dropoffs > pickup)).any(axis=1)
    detail = "riders bound for node {turn} get out there"
    yield from pools.broken("pooling", stays_in, detail, turn=turn)
    goes_first = (is_rider & ~is_there & (legs.time_s[dropoffs] < legs.time_s[pickup])).any(axis=1)
    detail = "the new request is picked up before any other stop"
    yield from pools.broken("pooling", goes_first, detail)


def _pickups_of(day: Itineraries, jobs: LoggedJobs) -> Array:
    """The row of each job's first pickup."""
    return day.rides.pickup[day.rides.pickup.searchsorted(jobs.first)]


def check_plans(day: Itineraries, jobs: LoggedJobs) -> Violations:
    """With pooling anywhere, a decision takes over the stops from its first new pickup on."""
    if day.rules.pooling != "any":
        return
    legs, serving = day.legs, jobs[jobs.only_serves & (jobs.size > jobs.diverts) & ~jobs.is_touched]
    is_early = legs.planned_s > legs.decided_s
    detail = "request {request} is accepted at {planned_s} s, but decided at {decided_s} s"
    yield from legs.broken("accept", is_early, detail)
    pickup_s = _first_pickup_s(day, serving.vehicle, serving.decided_s)
    is_off = pickup_s != legs.time_s[serving.first + serving.diverts]
    detail = "the stops decided at {decided_s} s do not begin with a pickup that was accepted then"
    yield from serving.broken("job", is_off, detail)


def _first_pickup_s(day: Itineraries, vehicle: Array, decided_s: Array) -> Array:
    """When each vehicle picks up the first request that it was given at a decision, or NEVER."""
    accepted, wanted = moment(day.rides.vehicle, day.rides.accepted_s), moment(vehicle, decided_s)
    order = np.argsort(accepted, kind="stable")
    row = accepted[order].searchsorted(wanted)
    is_found = np.append(accepted[order], UNLIMITED)[row] == wanted
    return np.where(is_found, np.append(day.rides.time_s[order], NEVER)[row], NEVER)


def check_given_up(day: Itineraries, jobs: LoggedJobs) -> Violations:
    """A divert gives up the next stop of the plan, for a new pickup or because it is cancelled."""
    is_divert = day.turns.kind == DIVERT
    if not is_divert.any():
        return
    diverts = day.turns[is_divert]
    goal = day.goals[is_divert]
    inserts = day.rules.pooling == "insert"
    most = MAX_TRIP_REQUESTS if inserts else 1
    stops = day.planned_before(diverts.row + 1, diverts.vehicle, diverts.decided_s, most)
    if inserts:
        # Insertion reorders the drop-offs, so any of them may have been the next.
        is_next = day.leaves_time(diverts, goal, stops)
    else:
        given_up = day.legs[stops[:, 0]]
        is_next = (stops[:, 0] != NOWHERE) & given_up.is_stop & (given_up.node == goal)
    rows, cancels = day.cancels.awaited(diverts.vehicle, diverts.decided_s, diverts.decided_s - 1)
    is_next[rows[day.cancels.origin[cancels] == goal[rows]]] = True
    detail = "node {goal} was not its next stop at {decided_s} s"
    yield from diverts.broken("divert", ~is_next, detail, goal=goal)
    if day.rules.pooling == "any":
        is_idle = _first_pickup_s(day, diverts.vehicle, diverts.decided_s) > given_up.time_s
        detail = "no pickup that is accepted at {decided_s} s goes ahead of its next stop"
        yield from diverts.broken("divert", is_idle & ~diverts.is_touched, detail)


CHECKS = (
    check_changes,
    check_trips,
    check_lone_pools,
    check_insertions,
    check_plans,
    check_given_up,
)
