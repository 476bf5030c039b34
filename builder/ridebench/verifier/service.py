"""What riders and the owners of hired vehicles are promised, whichever simulator serves them."""

import numpy as np

from ridebench.common.columns import Array
from ridebench.instance.tables import PICKUP
from ridebench.verifier.itineraries import Itineraries
from ridebench.verifier.log import EventLog, EventRows, Violations
from ridebench.verifier.setting import NEVER, NOWHERE, EpisodeSetting


def check_cancels(log: EventLog, setting: EpisodeSetting) -> Violations:
    """A rider cancels once, at the origin, just when the patience ends, and is never picked up."""
    cancels, requests = log.cancels, setting.requests
    if not len(cancels):
        return
    if not setting.rules.patience_s:
        yield from cancels.broken("cancel", cancels.rider >= 0, "no rider cancels in this setting")
        return
    leaves_s, origin = requests["leaves_s"][cancels.rider], requests["origin"][cancels.rider]
    is_off = (cancels.time_s != leaves_s) | (cancels.node != origin)
    detail = "the rider of request {request} leaves node {origin} at {leaves_s} s"
    yield from cancels.broken("cancel", is_off, detail, origin=origin, leaves_s=leaves_s)
    ends = np.append(cancels.rider, log.visits.rider[log.visits.kind == PICKUP])
    detail = "request {request} is also picked up, or cancelled again"
    yield from cancels.broken("cancel", np.bincount(ends)[cancels.rider] > 1, detail)


def check_accepts(log: EventLog, setting: EpisodeSetting, are_optional: bool) -> Violations:
    """Each pickup and each cancel follows one accept, by its vehicle and at its origin.

    A log may have no accepts at all if they `are_optional`, or if it has no cancels.
    """
    accepts, count = log.accepts, len(setting.requests["time_s"])
    if not len(accepts) and (are_optional or not len(log.cancels)):
        return
    counts = np.bincount(accepts.rider, minlength=count)
    server, end_s = np.full(count, NOWHERE), np.zeros(count, np.int64)
    detail = "request {request} is accepted {times} times, not once"
    for ends in filter(len, (log.visits[log.visits.kind == PICKUP], log.cancels)):
        times = counts[ends.rider]
        yield from ends.broken("accept", times != 1, detail, times=times)
        server[ends.rider], end_s[ends.rider] = ends.vehicle, ends.time_s
    is_kept = server[accepts.rider] == accepts.vehicle
    is_kept &= end_s[accepts.rider] >= accepts.time_s
    detail = "it accepts request {request}, and does not pick it up afterwards"
    detail += " or log its cancel" * bool(setting.rules.patience_s)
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
    requests = day.setting.requests
    for taken in (day.rides, day.cancels) if len(day.cancels) else (day.rides,):
        made_s, close_s = requests["made_s"][taken.rider], requests["close_s"][taken.rider]
        is_early = np.minimum(taken.accepted_s, taken.time_s) < made_s
        detail = "request {request} is taken before it is made, at {made_s} s"
        yield from taken.broken("request_time", is_early, detail, made_s=made_s)
        detail = "request {request} is accepted at {accepted_s} s, but closed at {close_s} s"
        yield from taken.broken("response_s", taken.accepted_s > close_s, detail, close_s=close_s)


def check_presence(day: Itineraries) -> Violations:
    """A rider is picked up no earlier than booked, and not accepted or picked up after leaving."""
    if day.rules.bookings:
        rides, detail = day.rides, "request {request} is picked up before {earliest_s} s"
        yield from rides.broken("bookings", rides.time_s < rides.earliest_s, detail)
    if day.rules.patience_s:
        for taken in (day.rides, day.cancels):
            leaves_s = day.setting.requests["leaves_s"][taken.rider]
            has_left = (taken.accepted_s >= leaves_s) | (taken.time_s > leaves_s)
            detail = "the rider of request {request} left at {leaves_s} s"
            yield from taken.broken("patience_s", has_left, detail, leaves_s=leaves_s)


def check_waits(day: Itineraries) -> Violations:
    """A pickup is in time, unless traffic or a cancellation can have put it off."""
    rides = day.rides
    if len(late := rides[rides.is_late & ~day.legs.may_be_late[rides.pickup]]):
        yield from pickups_too_late(day, late, late.rider, late.accepted_s, late.time_s)


def pickups_too_late(
    day: Itineraries, rows: EventRows, rider: Array, accepted_s: Array, time_s: Array, how: str = ""
) -> Violations:
    """The pickups at these times that are past the longest wait, or after the horizon."""
    requests, waited_s = day.setting.requests, time_s - day.setting.wait_start_s(rider, accepted_s)
    request, limit_s = requests["request"][rider], requests["longest_wait_s"][rider]
    is_late, is_general = waited_s > limit_s, limit_s == day.rules.max_wait_s
    values = {"request": request, "waited_s": waited_s, "limit_s": limit_s}
    detail = "the pickup is late: request {request} waits {waited_s} s; the limit is {limit_s} s"
    yield from rows.broken("max_wait_s", is_late & is_general, how + detail, **values)
    yield from rows.broken("classes", is_late & ~is_general, how + detail, **values)
    detail = "request {request} is picked up after the horizon"
    yield from rows.broken("horizon", time_s > day.setting.horizon_s, how + detail, **values)


def check_delays(day: Itineraries) -> Violations:
    """No ride is delayed past `max_delay_s` or `max_detour`, with the same excuses."""
    rides, dropoffs = day.rides, day.legs[day.rides.dropoff]
    limits_s = day.setting.delay_limits_s(rides.direct_s, rides.longest_wait_s - rides.waited_s)
    detail = "request {request} is delayed by {delay_s} s; the limit is {limit_s} s"
    for rule, limit_s in limits_s.items():
        is_late = (rides.delay_s > limit_s) & ~dropoffs.may_be_late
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
    # Only a cancellation after the last decision leaves no way to send it home.
    last_s = day.setting.horizon_s // day.rules.epoch_s * day.rules.epoch_s
    is_stranded = day.cancels.happens(lasts.vehicle, last_s, NEVER)
    may_be_late = lasts.may_be_late | day.cancels.happens(lasts.vehicle, 0, NEVER)
    is_away = ((lasts.node != home) & ~is_stranded) | ((lasts.done_s > until_s) & ~may_be_late)
    detail = "it must be at node {home} by {until_s} s"
    yield from lasts.broken("hires", is_away, detail, home=home, until_s=until_s)


CHECKS = (check_places, check_response, check_presence, check_waits, check_delays, check_contracts)
