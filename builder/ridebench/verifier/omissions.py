"""Filling in what a log leaves out. No other part of the verifier guesses.

Each guess is one that the rules allow, if there is any. The checks then treat it as stated.
"""

from itertools import permutations
from typing import TYPE_CHECKING, Final

import numpy as np

from ridebench.common.columns import Array
from ridebench.instance.rules import MAX_TRIP_REQUESTS
from ridebench.instance.tables import CHARGE_END, DIVERT, PICKUP
from ridebench.verifier.log import NOT_STATED, EventLog
from ridebench.verifier.setting import NEVER, NOWHERE, EpisodeSetting

if TYPE_CHECKING:
    from ridebench.verifier.itineraries import Itineraries, LoggedLegs

_PAIRS_AT_ONCE: Final = 1 << 20


def accepted_s(log: EventLog, setting: EpisodeSetting) -> Array:
    """When each request was accepted. A last entry stands for no request.

    Without accepts, that is its pickup's decision. Without that too, it is as late as it can be.
    """
    times_s = np.full(len(setting.requests["time_s"]) + 1, NEVER)
    if len(log.accepts):
        times_s[log.accepts.rider] = log.accepts.time_s
        return times_s
    pickups = log.visits[log.visits.kind == PICKUP]
    last_s = np.minimum(setting.requests["close_s"], setting.requests["leaves_s"] - 1)
    times_s[log.cancels.rider] = last_s[log.cancels.rider]
    latest_s = np.minimum(pickups.time_s, last_s[pickups.rider])
    times_s[pickups.rider] = np.where(pickups.decided_s == NOT_STATED, latest_s, pickups.decided_s)
    return times_s


def set_out_s(legs: "LoggedLegs", log: EventLog, setting: EpisodeSetting) -> Array:
    """When each leg began, in a log that need not keep the rules' exact times.

    That is when the rules start it, if that explains its arrival. Otherwise the vehicle stood
    for as long as it could. It never sets out before it is free, or before its `depart`.
    """
    earliest_s = np.append(legs.free_s, 0)
    np.maximum.at(earliest_s, log.departed_to, log.departs.time_s)
    drive, is_stated = setting.drive, legs.decided_s != NOT_STATED
    from_s, arrival_s = np.maximum(legs.from_s, earliest_s[:-1]), drive.arrival_s(legs.way())
    is_explained = (arrival_s == legs.time_s) | (
        is_stated & legs.is_held & (arrival_s < legs.time_s)
    )
    # In a jam, many starts give one arrival, so only a stated decision picks one of them.
    rows = np.flatnonzero(~is_explained | (~is_stated & bool(setting.traffic)))
    way = legs[rows].way()._replace(from_s=earliest_s[rows])
    from_s[rows] = drive.latest_start_s(way, legs.time_s[rows])
    return np.where(legs.kind == CHARGE_END, legs.free_s, from_s)


def goals(day: "Itineraries") -> Array:
    """The node that each of the turns gave up. Where nothing is given up, it is the turn's own."""
    turns, nodes = day.turns, day.turns.node.copy()
    if len(day.log.reroutes):
        is_known = day.rerouted != NOWHERE
        nodes[day.rerouted[is_known]] = day.log.reroutes.node[is_known]
        return nodes
    is_divert = turns.kind == DIVERT
    if is_divert.any():
        nodes[is_divert] = _stops_given_up(day, turns[is_divert])
    if not is_divert.all():
        nodes[~is_divert] = _targets_given_up(day, turns[~is_divert])
    return nodes


def _stops_given_up(day: "Itineraries", diverts: "LoggedLegs") -> Array:
    """The first stop that was planned. Under insertion, any rider's that explains the turn.

    A pickup that was cancelled, and explains the turn, goes before those.
    """
    most = MAX_TRIP_REQUESTS if day.rules.pooling == "insert" else 1
    stops = day.planned_before(diverts.row + 1, diverts.vehicle, diverts.decided_s, most)
    nodes = np.where(stops == NOWHERE, diverts.node[:, None], day.legs.node[stops])
    found = nodes[:, 0].copy()
    for column in range(1, stops.shape[1]):
        rows = np.flatnonzero(stops[:, column] != NOWHERE)
        some, goal = diverts[rows], nodes[rows, column]
        fits = _passes(day, some, goal, some.decided_s) & day.leaves_time(some, goal, stops[rows])
        found[rows[fits]] = goal[fits]
    rows, cancels = day.cancels.awaited(diverts.vehicle, diverts.decided_s, diverts.decided_s - 1)
    some, goal = diverts[rows], day.cancels.origin[cancels]
    fits = _passes(day, some, goal, some.decided_s)
    found[rows[fits]] = goal[fits]
    return found


def _targets_given_up(day: "Itineraries", arrivals: "LoggedLegs") -> Array:
    """Of the targets that explain the turn, the one that needs the least range."""
    roads, found = day.roads, arrivals.node.copy()
    is_best = roads.is_target(arrivals.from_node, found) & (roads.reserve[found] == 0)
    rows, targets = np.flatnonzero(~is_best), np.arange(roads.nodes)
    if day.rules.relocation == "stations":
        targets = targets[roads.is_station]
    for batch in np.array_split(rows, 1 + len(rows) * len(targets) // _PAIRS_AT_ONCE):
        start, turn = arrivals.from_node[batch, None], arrivals.node[batch, None]
        via_s = roads.seconds[start, turn] + roads.seconds[turn, targets]
        which, column = np.nonzero(via_s == roads.seconds[start, targets])
        row, goal = batch[which], targets[column]
        some = arrivals[row]
        fits = roads.is_target(some.from_node, goal) & _passes(day, some, goal, some.next_sent_s)
        row, goal = row[fits], goal[fits]
        order = np.lexsort((day.range_needed(arrivals[row], goal), row))
        best = order[np.diff(row[order], prepend=-1) != 0]
        found[row[best]] = goal[best]
    return found


def _passes(day: "Itineraries", turns: "LoggedLegs", goal: Array, at_s: Array) -> Array:
    return day.setting.drive.diversion_node(turns.from_node, turns.from_s, goal, at_s) == turns.node


def dropoffs_given_up(day: "Itineraries", firsts: "LoggedLegs") -> tuple[Array, Array, Array]:
    """The node, time and range with which the plans would have ended that these jobs replaced.

    A log does not show the order of their drop-offs. Of those that it allows, this is the quickest.
    """
    legs, roads, count = day.legs, day.roads, len(firsts)
    stops = day.planned_before(firsts.row, firsts.vehicle, firsts.decided_s, MAX_TRIP_REQUESTS)
    goal_of = legs.node.copy()
    goal_of[day.turns.row] = day.goals
    end_node, end_s, end_left = firsts.node.copy(), np.full(count, NEVER), firsts.left.copy()
    for order in permutations(range(stops.shape[1])):
        node, free_s, left = firsts.from_node, firsts.free_s, firsts.left
        goal = legs.node[stops[:, order[0]]]
        if len(day.log.reroutes):
            is_first = goal == goal_of[firsts.row]
        else:
            is_first = _passes(day, firsts, goal, firsts.decided_s)
        fits = (stops[:, order[0]] != NOWHERE) & (is_first | (firsts.kind != DIVERT))
        is_late = np.zeros(count, bool)
        for stop in stops.T[list(order)]:
            is_stop, ahead = stop != NOWHERE, np.where(stop != NOWHERE, legs.node[stop], node)
            base_s, meters = roads.legs(node, ahead)
            time_s = roads.arrival_s(free_s, base_s)
            is_bound = is_stop & ~legs.may_be_late[stop]
            is_late |= is_bound & (time_s > day.latest_dropoff_s[legs.rider[stop]])
            left = left - (time_s - free_s if day.setting.range_is_time else meters)
            node, free_s = ahead, time_s + day.rules.boarding_s * is_stop
        is_better = fits & ~is_late & (free_s < end_s)
        end_node[is_better], end_s[is_better] = node[is_better], free_s[is_better]
        end_left[is_better] = left[is_better]
    return end_node, end_s, end_left
