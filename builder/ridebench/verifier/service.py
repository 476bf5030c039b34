"""What riders and the owners of hired vehicles are promised, whichever simulator serves them."""

import numpy as np

from ridebench.instance.tables import PICKUP
from ridebench.verifier.itineraries import Itineraries
from ridebench.verifier.log import EventLog, Violations
from ridebench.verifier.setting import NOWHERE, EpisodeSetting


def check_accepts(log: EventLog, setting: EpisodeSetting) -> Violations:
    """If a log has accepts, each ride has one: by its vehicle, at its origin, before its pickup."""
    accepts, count = log.accepts, len(setting.requests["time_s"])
    if not len(accepts):
        return
    pickups = log.visits[log.visits.kind == PICKUP]
    times = np.bincount(accepts.rider, minlength=count)[pickups.rider]
    detail = "request {request} is accepted {times} times, not once"
    yield from pickups.broken("accept", times != 1, detail, times=times)
    server, pickup_s = np.full(count, NOWHERE), np.zeros(count, np.int64)
    server[pickups.rider], pickup_s[pickups.rider] = pickups.vehicle, pickups.time_s
    is_kept = server[accepts.rider] == accepts.vehicle
    is_kept &= pickup_s[accepts.rider] >= accepts.time_s
    detail = "it accepts request {request}, and does not pick it up afterwards"
    yield from accepts.broken("accept", ~is_kept, detail)
    origin = setting.requests["origin"][accepts.rider]
    detail = "request {request} starts at node {origin}, not {node}"
    yield from accepts.broken("accept", accepts.node != origin, detail, origin=origin)


def check_places(day: Itineraries) -> Violations:
    """A ride goes from its request's origin to its destination."""
    pickups, dropoffs = day.legs[day.rides.pickup], day.legs[day.rides.dropoff]
    detail = "request {request} {verb} at node {own}, not {node}"
    for stops, verb, own in (
        (pickups, "starts", day.rides.origin),
        (dropoffs, "ends", day.rides.destination),
    ):
        yield from stops.broken("ride", stops.node != own, detail, verb=verb, own=own)


def check_response(day: Itineraries) -> Violations:
    """A request is accepted while it is open."""
    rides, close_s = day.rides, day.setting.requests["close_s"][day.rides.rider]
    is_early = np.minimum(rides.accepted_s, rides.time_s) < rides.made_s
    detail = "request {request} is taken before it is made, at {made_s} s"
    yield from rides.broken("request_time", is_early, detail)
    detail = "request {request} is accepted at {accepted_s} s, but closed at {close_s} s"
    yield from rides.broken("response_s", rides.accepted_s > close_s, detail, close_s=close_s)


def check_waits(day: Itineraries) -> Violations:
    """A pickup is within the longest wait, and no later than the horizon."""
    rides = day.rides
    is_late = rides.waited_s > rides.longest_wait_s
    is_general = rides.longest_wait_s == day.rules.max_wait_s
    detail = (
        "the pickup is late: request {request} waits {waited_s} s; the limit is {longest_wait_s} s"
    )
    yield from rides.broken("max_wait_s", is_late & is_general, detail)
    yield from rides.broken("classes", is_late & ~is_general, detail)
    detail = "request {request} is picked up after the horizon"
    yield from rides.broken("horizon", rides.time_s > day.setting.horizon_s, detail)


def check_delays(day: Itineraries) -> Violations:
    """No ride is delayed past `max_delay_s` or `max_detour`."""
    rides, dropoffs = day.rides, day.legs[day.rides.dropoff]
    limits_s = day.setting.delay_limits_s(rides.direct_s, rides.longest_wait_s - rides.waited_s)
    detail = "request {request} is delayed by {delay_s} s; the limit is {limit_s} s"
    for rule, limit_s in limits_s.items():
        is_late = rides.delay_s > limit_s
        yield from dropoffs.broken(rule, is_late, detail, delay_s=rides.delay_s, limit_s=limit_s)


def check_contracts(day: Itineraries) -> Violations:
    """A hired vehicle works only once it has appeared, and is free at home when its time is up."""
    if not day.rules.hires:
        return
    legs, fleet = day.legs, day.setting.fleet
    firsts, lasts = legs[legs.is_first & legs.is_hired], legs[legs.is_last & legs.is_hired]
    since_s, detail = fleet["from_s"][firsts.vehicle], "it appears only at {since_s} s"
    yield from firsts.broken("hires", firsts.from_s < since_s, detail, since_s=since_s)
    home, until_s = fleet["home"][lasts.vehicle], fleet["until_s"][lasts.vehicle]
    is_away = (lasts.node != home) | (lasts.done_s > until_s)
    detail = "it must be at node {home} by {until_s} s"
    yield from lasts.broken("hires", is_away, detail, home=home, until_s=until_s)


CHECKS = (check_places, check_response, check_waits, check_delays, check_contracts)
