"""When each vehicle was free to take a request, and from where, as its events show."""

import math
from collections.abc import Iterator
from itertools import groupby
from typing import Final, NamedTuple

import numpy as np

from ridebench.common.columns import Array, Columns, concatenate, row_count, select
from ridebench.instance.rules import MAX_TRIP_REQUESTS
from ridebench.instance.tables import ARRIVE, DROPOFF, PICKUP
from ridebench.instance.task import Task
from ridebench.verifier.energy import ranges_left
from ridebench.verifier.log import Event, Request, Vehicle
from ridebench.verifier.service import delay_limit_s
from ridebench.verifier.setting import Map
from ridebench.verifier.sharing import orders_given_up

NOWHERE: Final = -1
_MOST_RIDERS = MAX_TRIP_REQUESTS - 1


class _Stop(NamedTuple):
    """A point of a vehicle's plan, with the range that is left there."""

    kind: int
    node: int
    time_s: int
    left: float
    request: int = -1


class _Rider(NamedTuple):
    destination: int
    latest_s: float
    passengers: int


class _Window(NamedTuple):
    """At the decisions from `from_s` to `until_s`, a vehicle could set out from `node`."""

    vehicle: int
    from_s: int
    until_s: int
    node: int
    ready_s: int
    """When it is at the node."""
    left: float
    """Its range then."""
    target: int = NOWHERE
    """Where it is driving from that node, if it may turn off on the way."""
    riders: tuple[_Rider, ...] = ()


def free_windows(
    plans: dict[int, list[Event]],
    fleet: list[Vehicle],
    requests: dict[int, Request],
    task: Task,
    places: Map,
) -> Columns:
    """The fields of every `_Window`, with each drive split into a window for each of its nodes.

    `riders` counts the parties on board, and `destinations` and `latest_s` have a column for each.
    """
    windows = [
        window
        for number, vehicle in enumerate(fleet)
        for window in _windows(number, vehicle, plans.get(number, []), requests, task, places)
        if window.from_s <= window.until_s
    ]
    fields = np.array([window[:-1] for window in windows], float).reshape(
        -1, len(_Window._fields) - 1
    )
    columns = {
        name: values if name == "left" else values.astype(np.int64)
        for name, values in zip(_Window._fields, fields.T, strict=False)
    }
    riders = np.tile([NOWHERE, 0.0, 0], (len(windows), _MOST_RIDERS, 1))
    for row, window in enumerate(windows):
        if window.riders:
            riders[row, : len(window.riders)] = window.riders
    return _without_arrived(_at_each_node(columns | {"riders": riders}, task))


def _windows(
    number: int,
    vehicle: Vehicle,
    itinerary: list[Event],
    requests: dict[int, Request],
    task: Task,
    places: Map,
) -> Iterator[_Window]:
    """Each job's windows last until the decision that gave the next, which still found it so."""
    rules = task.rules
    first, *ranges = ranges_left(itinerary, vehicle, rules, places)
    legs = groupby(zip(itinerary, ranges, strict=True), lambda leg: leg[0].decided_s)
    jobs = [list(job) for _, job in legs]
    last_s = vehicle.until_s - 1 if vehicle.is_hired else task.instance.horizon_s
    until_s = [*(min(job[0][0].decided_s, last_s) for job in jobs), last_s]
    yield _Window(number, vehicle.from_s, until_s[0], vehicle.node, vehicle.from_s, first)
    ends_s: list[int] = []
    on_board: dict[int, Event] = {}
    pickups: dict[int, Event] = {}
    for index, job in enumerate(jobs):
        (last, left), is_pooled = job[-1], bool(on_board)
        for event, _ in job:
            if event.kind == PICKUP:
                on_board[event.request] = pickups[event.request] = event
            elif event.kind == DROPOFF:
                del on_board[event.request]
        stops = [_Stop(e.kind, e.node, e.time_s, level, e.request) for e, level in job]
        if on_board:
            after = [event for event, _ in jobs[index + 1]]
            stops += _given_up(last, left, after, on_board, requests, task)
        # Pooling changes the last job, and adds none to the queue.
        del ends_s[len(ends_s) - is_pooled :]
        is_preemptible = rules.interruptible and not vehicle.is_hired and last.kind == ARRIVE
        ends_s += [] if is_preemptible else [stops[-1].time_s]
        end = stops[-1]
        ready_s = end.time_s + (-end.time_s % rules.epoch_s if rules.whole_epochs else 0)
        window = _Window(
            number, last.decided_s + 1, until_s[index + 1], end.node, ready_s, end.left
        )
        if rules.max_groups > 1 and end.kind == DROPOFF:
            yield from _pooling(window, stops, is_pooled, pickups, requests, task)
        from_s = max(window.from_s, _room_in_queue_s(ends_s, pickups, task))
        if is_preemptible:
            at_start = left + (last.leg_s if rules.range_s else last.leg_m)
            drive = last.from_node, last.from_s, at_start, last.node
            yield _Window(number, from_s, window.until_s, *drive)
            from_s = max(from_s, last.time_s)
        yield window._replace(from_s=from_s)


def _room_in_queue_s(ends_s: list[int], pickups: dict[int, Event], task: Task) -> int:
    """From when a vehicle may add a job to those that end at these times."""
    depth, since_s = task.rules.queue_depth, 0
    if depth is not None and len(ends_s) > depth:
        since_s = ends_s[-depth - 1]
    if task.rules.queue_from == "pickup" and pickups:
        since_s = max(since_s, next(reversed(pickups.values())).time_s)
    return since_s


def _given_up(
    last: Event,
    left: float,
    after: list[Event],
    on_board: dict[int, Event],
    requests: dict[int, Request],
    task: Task,
) -> list[_Stop]:
    """The drop-offs planned after `last`, which the job `after` changed.

    The log does not show their order. Of those that it allows, this is the quickest.
    """
    travel = task.instance._travel

    def stops_of(order: tuple[int, ...]) -> list[_Stop]:
        stops = [_Stop(last.kind, last.node, last.time_s, left)]
        for request in order:
            start, node = stops[-1], requests[request].destination
            leg_s = travel.driven(travel.paths.seconds[start.node, node], start.time_s)
            used = leg_s if task.rules.range_s else travel.paths.meters[start.node, node]
            stops.append(_Stop(DROPOFF, node, start.time_s + leg_s, start.left - used, request))
        return stops[1:]

    if len(on_board) == 1:
        return stops_of(tuple(on_board))
    orders = orders_given_up(after, last, on_board, requests, task)
    return min(map(stops_of, orders), key=lambda stops: stops[-1].time_s)


def _pooling(
    window: _Window,
    stops: list[_Stop],
    is_pooled: bool,
    pickups: dict[int, Event],
    requests: dict[int, Request],
    task: Task,
) -> Iterator[_Window]:
    """A window for each leg after the job's last pickup, on which another party may be added."""
    rules, inserts = task.rules, task.rules.pooling == "insert"
    picked = [index for index, stop in enumerate(stops) if stop.kind == PICKUP]
    if not inserts and (is_pooled or len(picked) > 1):
        return
    for index in range(picked[-1], len(stops) - 1):
        start, ahead = stops[index], stops[index + 1 :]
        from_s = max(window.from_s, start.time_s) if inserts else window.from_s
        until_s = min(window.until_s, ahead[0].time_s - 1)
        if len(ahead) < rules.max_groups and from_s <= until_s:
            riders = tuple(_rider(pickups[s.request], requests[s.request], task) for s in ahead)
            drive = start.node, start.time_s, start.left, ahead[0].node
            yield _Window(window.vehicle, from_s, until_s, *drive, riders)


def _rider(pickup: Event, request: Request, task: Task) -> _Rider:
    travel, latest_s = task.instance._travel, math.inf
    if task.rules.max_delay_s is not None:
        direct_s = travel.driven(
            travel.paths.seconds[pickup.node, request.destination], pickup.time_s
        )
        latest_s = pickup.time_s + direct_s + delay_limit_s(pickup, request, task.rules)
    return _Rider(request.destination, latest_s, request.passengers)


def _at_each_node(windows: Columns, task: Task) -> Columns:
    """A vehicle on its way turns off at the first node that it reaches at or after a decision."""
    travel, is_driving = task.instance._travel, windows["target"] != NOWHERE
    parts, drives = [select(windows, ~is_driving)], select(windows, is_driving)
    node = drives["node"]
    while row_count(drives):
        leg = drives["node"], node
        leg_s = travel.driven(travel.paths.seconds[leg], drives["ready_s"])
        at_s, used = (
            drives["ready_s"] + leg_s,
            leg_s if task.rules.range_s else travel.paths.meters[leg],
        )
        here = drives | {"node": node, "ready_s": at_s, "left": drives["left"] - used}
        here["until_s"] = np.minimum(drives["until_s"], at_s)
        is_open, goes_on = here["from_s"] <= here["until_s"], node != drives["target"]
        if task.rules.pooling == "lone":
            is_open &= goes_on | (drives["riders"][:, 0, 0] == NOWHERE)
        parts.append(select(here, is_open))
        drives = select(drives | {"from_s": np.maximum(drives["from_s"], at_s + 1)}, goes_on)
        node = travel.paths.next_node[node[goes_on], drives["target"]]
    return concatenate(parts)


def _without_arrived(windows: Columns) -> Columns:
    """Riders who are bound for the node get out there."""
    riders: Array = windows["riders"]
    stays = (riders[..., 0] != NOWHERE) & (riders[..., 0] != windows["node"][:, None])
    order = np.argsort(~stays, axis=1, kind="stable")
    return windows | {
        "riders": stays.sum(axis=1),
        "passengers": (riders[..., 2] * stays).sum(axis=1),
        "destinations": np.take_along_axis(riders[..., 0], order, 1).astype(np.int64),
        "latest_s": np.take_along_axis(riders[..., 1], order, 1),
    }
