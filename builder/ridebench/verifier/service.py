"""Checks of what the riders were promised."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from ridebench.instance.rules import Rules
from ridebench.instance.tables import DROPOFF, PICKUP
from ridebench.instance.task import Task
from ridebench.verifier.log import Event, Request, Violation, broken


def check_service(
    events: Iterable[Event], requests: dict[int, Request], task: Task
) -> Iterator[Violation]:
    """A request is served at most once, between its own nodes and in time."""
    served_by: dict[int, int] = {}
    for event in events:
        if event.kind == PICKUP:
            request = requests[event.request]
            if event.request in served_by:
                detail = f"vehicle {served_by[event.request]} serves request {event.request} too"
                yield broken("served_once", event, detail)
            served_by[event.request] = event.vehicle
            yield from _check_place(event, request.origin)
            yield from _check_answer(event, request, task)
            yield from _check_wait(event, request, task)
        elif event.kind == DROPOFF:
            yield from _check_place(event, requests[event.request].destination)


def ride_delays(events: list[Event], requests: dict[int, Request], task: Task) -> dict[Event, int]:
    """For each drop-off, how much later it is than a direct ride from its pickup would end."""
    pickups = [event for event in events if event.kind == PICKUP]
    direct_s = task.instance._travel.ride_seconds(
        np.array([event.node for event in pickups], int),
        np.array([requests[event.request].destination for event in pickups], int),
        [event.time_s for event in pickups],
    )
    due_s = {e.request: e.time_s + s for e, s in zip(pickups, direct_s.tolist(), strict=True)}
    dropoffs = [event for event in events if event.kind == DROPOFF and event.request in due_s]
    return {event: event.time_s - due_s[event.request] for event in dropoffs}


def check_delays(
    events: list[Event], delays_s: dict[Event, int], requests: dict[int, Request], rules: Rules
) -> Iterator[Violation]:
    """No ride is delayed past the limit."""
    if rules.max_delay_s is None:
        return
    pickups = {event.request: event for event in events if event.kind == PICKUP}
    for event, delay_s in delays_s.items():
        limit_s = delay_limit_s(pickups[event.request], requests[event.request], rules)
        if delay_s > limit_s:
            detail = f"request {event.request} is delayed by {delay_s} s; the limit is {limit_s} s"
            yield broken("max_delay_s", event, detail)


def delay_limit_s(pickup: Event, request: Request, rules: Rules) -> float:
    """By how much the ride that began there may be delayed."""
    if rules.max_delay_s is None:
        return math.inf
    unused_s = (_longest_wait_s(request, rules) or 0) - waited_s(pickup, request, rules)
    return rules.max_delay_s + rules.wait_carries_over * unused_s


def waited_s(pickup: Event, request: Request, rules: Rules) -> int:
    """The wait as the rules count it."""
    return pickup.time_s - (request.time_s if rules.wait_from == "request" else pickup.decided_s)


def _longest_wait_s(request: Request, rules: Rules) -> int | None:
    if not rules.classes:
        return rules.max_wait_s
    service = rules.classes[request.service_class]
    own_s = service.promise_s + service.tolerance_s
    return own_s if rules.max_wait_s is None else min(own_s, rules.max_wait_s)


def _check_place(event: Event, node: int) -> Iterator[Violation]:
    if event.node != node:
        end = "starts" if event.kind == PICKUP else "ends"
        detail = f"request {event.request} {end} at node {node}, not {event.node}"
        yield broken("ride", event, detail)


def _check_answer(pickup: Event, request: Request, task: Task) -> Iterator[Violation]:
    rules = task.rules
    step_s = max(rules.epoch_s, 1)
    first_decision_s = math.ceil(request.time_s / step_s) * step_s
    close_s = max(request.time_s + rules.response_s, first_decision_s)
    if min(pickup.time_s, pickup.decided_s) < request.time_s:
        detail = f"request {pickup.request} is taken before it is made, at {request.time_s} s"
        yield broken("request_time", pickup, detail)
    elif pickup.decided_s > close_s:
        detail = f"request {pickup.request} is accepted at {pickup.decided_s} s"
        yield broken("response_s", pickup, f"{detail}, but closed at {close_s} s")


def _check_wait(pickup: Event, request: Request, task: Task) -> Iterator[Violation]:
    wait_s, limit_s = waited_s(pickup, request, task.rules), _longest_wait_s(request, task.rules)
    if limit_s is not None and wait_s > limit_s:
        rule = "max_wait_s" if limit_s == task.rules.max_wait_s else "classes"
        detail = f"the pickup is late: request {pickup.request} waits {wait_s} s"
        yield broken(rule, pickup, f"{detail}; the limit is {limit_s} s")
    if pickup.time_s > task.instance.horizon_s:
        yield broken("horizon", pickup, f"request {pickup.request} is picked up after the horizon")
