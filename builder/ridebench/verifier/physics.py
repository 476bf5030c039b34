"""What no vehicle can do in any simulator: outrun the network, or overfill seats or plugs."""

import numpy as np

from ridebench.common.columns import Array
from ridebench.instance.tables import CHARGE_END, CHARGE_START, DROPOFF, PICKUP
from ridebench.instance.travel import PERMILLE
from ridebench.verifier.itineraries import Itineraries, LoggedLegs
from ridebench.verifier.log import EventLog, Violations, count_open, moment, shifted
from ridebench.verifier.setting import NOWHERE, EpisodeSetting

DUE = "from node {from_node} at {from_s} s, its {kind} at node {node} is due at {due_s} s"
ELSEWHERE = "its {kind} is at node {node}, but it is at node {from_node}"


def check_riders(log: EventLog, setting: EpisodeSetting) -> Violations:
    """A request is picked up at most once, and then dropped off once by the same vehicle."""
    visits, count = log.visits, len(setting.requests["time_s"])
    picked, dropped = np.flatnonzero(visits.kind == PICKUP), np.flatnonzero(visits.kind == DROPOFF)
    pickups, dropoffs = visits[picked], visits[dropped]
    pickup_of, dropoff_of = np.full(count, NOWHERE), np.full(count, NOWHERE)
    pickup_of[pickups.rider], dropoff_of[dropoffs.rider] = picked, dropped

    other, detail = pickup_of[pickups.rider], "vehicle {other} serves request {request} too"
    yield from pickups.broken("served_once", other != picked, detail, other=visits.vehicle[other])
    end = dropoff_of[pickups.rider]
    stays = (other == picked) & ((end < picked) | (visits.vehicle[end] != pickups.vehicle))
    yield from pickups.broken("ride", stays, "request {request} is never dropped off")
    start = pickup_of[dropoffs.rider]
    is_in = (start != NOWHERE) & (start < dropped) & (visits.vehicle[start] == dropoffs.vehicle)
    is_in &= dropoff_of[dropoffs.rider] == dropped
    yield from dropoffs.broken("ride", ~is_in, "it drops off request {request}, who is not in it")


def check_load(log: EventLog, setting: EpisodeSetting) -> Violations:
    """The riders fit in the seats, the parties within their limit, and a private one is alone."""
    rules, stops = setting.rules, log.visits[log.visits.rider != NOWHERE]
    is_pickup = stops.kind == PICKUP
    sign = np.where(is_pickup, 1, -1)
    riders, parties = np.cumsum(sign * setting.requests["passengers"][stops.rider]), np.cumsum(sign)
    seats, detail = setting.fleet["seats"][stops.vehicle], "{riders} riders are in {seats} seats"
    yield from stops.broken(
        "seats", is_pickup & (riders > seats), detail, riders=riders, seats=seats
    )
    is_over = is_pickup & (parties > rules.max_groups)
    detail = "{parties} parties are on board; the limit is {most}"
    yield from stops.broken("max_groups", is_over, detail, parties=parties, most=rules.max_groups)
    if setting.is_private.any():
        has_private = np.cumsum(sign * setting.is_private[stops.rider]) > 0
        detail = "with request {request} on board, a party whose class does not pool has company"
        yield from stops.broken("pools", is_pickup & has_private & (parties > 1), detail)


def check_speed(day: Itineraries) -> Violations:
    """No leg is faster than network and traffic allow, and none starts before boarding is over."""
    legs, rides = day.legs, day.rides
    due_s = legs.from_s + legs.leg_s
    yield from legs.broken("travel", legs.time_s < due_s, DUE, due_s=due_s)
    # A loop through other nodes could be quicker than a ride within a region.
    is_short = (rides.end_s < rides.due_s) & (rides.origin == rides.destination)
    yield from rides.broken("travel", is_short, "the ride of request {request} takes {direct_s} s")


def check_departures(day: Itineraries) -> Violations:
    """A vehicle departs from where it is, once it is free, and then gets somewhere."""
    departs, rows = day.log.departs, day.log.departed_to
    goes_on = np.append(day.legs.vehicle, NOWHERE)[rows] == departs.vehicle
    yield from departs.broken("job", ~goes_on, "it departs, and never arrives")
    departs, legs = departs[goes_on], day.legs[rows[goes_on]]
    is_away = departs.node != legs.from_node
    yield from departs.broken("travel", is_away, ELSEWHERE, from_node=legs.from_node)
    is_early, detail = departs.time_s < legs.free_s, "it departs before it is free, at {free_s} s"
    yield from departs.broken("travel", is_early, detail, free_s=legs.free_s)


def check_range(day: Itineraries) -> Violations:
    """The battery never runs flat, unless a cancellation or time lost in traffic explains it."""
    if day.setting.fleet["full"].any():
        legs, is_time = day.legs, day.setting.range_is_time
        rule, unit = ("range_s", "s") if is_time else ("range_m", "m")
        is_flat = (legs.left < legs.used) & ~day.must_park(legs, legs.node)
        is_unplanned = legs.may_be_late if is_time else legs.is_mended
        if (is_flat & is_unplanned).any():
            rows = is_unplanned & np.isin(legs.vehicle, legs.vehicle[is_flat])
            least = legs.used.copy()
            least[rows] = _least_used(day, legs[rows])
            is_flat &= ~is_unplanned | (legs.ranges(day.setting, least)[0] < least)
        detail = "the battery is flat: it drives {used} {unit} with {left} {unit} of range"
        yield from legs.broken(rule, is_flat, detail, unit=unit)


def _least_used(day: Itineraries, legs: LoggedLegs) -> Array:
    """No plan that led from each leg's start to its end, by whatever stops, counted on less."""
    if not day.setting.range_is_time:
        return day.roads.shortest_meters(legs.from_node, legs.node)
    traffic = day.setting.traffic
    factor = max(PERMILLE, traffic.factors.max()) if traffic else PERMILLE
    return day.roads.least_seconds(legs.base_s) * PERMILLE // factor


def check_recharges(day: Itineraries) -> Violations:
    """A recharge starts and ends in one place, at which the setting lets the vehicle recharge."""
    legs, rules = day.legs, day.rules
    is_start, is_end = legs.kind == CHARGE_START, legs.kind == CHARGE_END
    if not (is_start.any() or is_end.any()):
        return
    is_under_way = shifted(is_start, 1) & ~legs.is_first
    is_cut = (is_end != is_under_way) | (is_start & legs.is_last)
    yield from legs.broken("recharge", is_cut, "each charge_start is followed by its charge_end")
    yield from legs.broken("travel", is_end & (legs.node != legs.from_node), ELSEWHERE)
    yield from legs.broken("hires", is_start & legs.is_hired, "a hired vehicle does not recharge")
    has_none = (day.setting.fleet["full"][legs.vehicle] == 0) | (rules.charging == "parked")
    detail = "this setting has no recharge jobs for it"
    yield from legs.broken("recharge", is_start & has_none & ~legs.is_hired, detail)
    if rules.charging == "stations":
        is_away = is_start & ~day.roads.is_station[legs.node]
        yield from legs.broken("charging", is_away, "node {node} has no station")


def check_plugs(day: Itineraries) -> Violations:
    """A node charges no more vehicles at once than it has plugs."""
    if day.rules.plugs is not None:
        ends = day.legs[day.legs.kind == CHARGE_END]
        yield from plugs_overused(day, ends, ends.came_s)


def plugs_overused(day: Itineraries, ends: LoggedLegs, since_s: Array) -> Violations:
    """The recharges that find no plug, if each holds one from `since_s` until it ends."""
    since, plugs = moment(ends.node, since_s), day.roads.plugs[ends.node]
    is_over = count_open(since, moment(ends.node, ends.time_s), since) > plugs
    detail = "all {plugs} plugs of node {node} are taken at {since_s} s"
    yield from ends.broken("plugs", is_over, detail, plugs=plugs, since_s=since_s)


CHECKS = (check_speed, check_departures, check_range, check_recharges, check_plugs)
