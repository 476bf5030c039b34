"""Checks of jobs that share a vehicle."""

from collections.abc import Iterator
from itertools import permutations

from ridebench.instance.tables import DIVERT, DROPOFF, PICKUP
from ridebench.instance.task import Task
from ridebench.verifier.log import Event, Request, Violation, broken
from ridebench.verifier.service import delay_limit_s


def riders(job: list[Event], kind: int) -> list[int]:
    """The requests that a job picks up, or drops off, in order of id."""
    return sorted(event.request for event in job if event.kind == kind)


def check_trip(job: list[Event], before: list[Event], task: Task) -> Iterator[Violation]:
    """A trip of several requests is within the limit, and does not queue behind a lone rider."""
    count, most = len(riders(job, PICKUP)), task.rules.max_requests
    if count > most:
        yield broken(
            "max_requests", job[0], f"it takes {count} requests at once; the limit is {most}"
        )
    is_lone = len(riders(before, PICKUP)) == len(riders(before, DROPOFF)) == 1
    if count > 1 and is_lone and before[-1].time_s > job[0].decided_s:
        yield broken("job", job[0], "behind a lone rider it may queue only one request")


def check_pool(
    job: list[Event], lone: Event, requests: dict[int, Request], task: Task
) -> Iterator[Violation]:
    """The job after the pickup `lone` turns off at the next node and serves one more rider."""
    stops = job[1:] if job[0].kind == DIVERT else job
    new = riders(stops, PICKUP)
    if len(stops) != 3 or len(new) != 1 or riders(stops, DROPOFF) != sorted([*new, lone.request]):
        yield broken("job", job[0], f"it must pool one request with request {lone.request}")
        return
    ride = requests[lone.request]
    node, time_s = _turning_point(lone, ride.destination, job[0].decided_s, task)
    turned = job[0] if job[0].kind == DIVERT else lone
    pickup = next(event for event in stops if event.kind == PICKUP)
    if task.rules.max_groups == 1:
        yield broken("max_groups", job[0], "this setting has no pooling")
    elif node == ride.destination:
        yield broken("divert", job[0], "it has passed the last node at which it could turn off")
    elif (turned.node, turned.time_s) != (node, time_s) or (node == ride.origin) != (
        turned is lone
    ):
        yield broken("divert", job[0], f"it turns off at node {node}, at {time_s} s")
    elif pickup.time_s > stops[0].time_s:
        yield broken("job", job[0], "a pooled request is picked up before any drop-off")


def check_insertion(
    job: list[Event],
    last: Event,
    on_board: dict[int, Event],
    requests: dict[int, Request],
    task: Task,
) -> Iterator[Violation]:
    """The job after the event `last` turns off at the next node and fetches one more rider.

    `on_board` has the pickup of each rider.
    """
    decided_s, stops = job[0].decided_s, job[1:] if job[0].kind == DIVERT else job
    turned = job[0] if job[0].kind == DIVERT else last
    was_on_the_way = any(orders_given_up(job, last, on_board, requests, task))
    arrived = {n for n in on_board if requests[n].destination == turned.node}
    if len(riders(stops, PICKUP)) != 1 or {event.kind for event in stops} - {PICKUP, DROPOFF}:
        yield broken("job", job[0], "with riders on board, it must add one request")
    elif last.time_s > decided_s:
        yield broken("pooling", job[0], f"it is rerouted before its stop at {last.time_s} s")
    elif len(on_board) >= task.rules.max_groups:
        yield broken("max_groups", job[0], f"it has {len(on_board)} parties already")
    elif not was_on_the_way or turned.time_s < decided_s:
        yield broken("divert", job[0], f"node {turned.node} is not the next on its way")
    elif arrived - {event.request for event in stops if event.time_s == turned.time_s}:
        yield broken("pooling", job[0], f"riders bound for node {turned.node} get out there")
    elif any(
        event.kind == DROPOFF and turned.time_s < event.time_s < pickup.time_s
        for pickup in stops
        if pickup.kind == PICKUP
        for event in stops
    ):
        yield broken("pooling", job[0], "the new request is picked up before any other stop")


def orders_given_up(
    job: list[Event],
    last: Event,
    on_board: dict[int, Event],
    requests: dict[int, Request],
    task: Task,
) -> Iterator[tuple[int, ...]]:
    """The orders of drop-offs after `last` that keep the limits and pass where `job` turns off."""
    turned = job[0] if job[0].kind == DIVERT else last
    return (
        order
        for order in permutations(on_board)
        if _turning_point(last, requests[order[0]].destination, job[0].decided_s, task)
        == (turned.node, turned.time_s)
        and (len(order) == 1 or _is_in_time([on_board[n] for n in order], last, requests, task))
    )


def _is_in_time(
    pickups: list[Event], last: Event, requests: dict[int, Request], task: Task
) -> bool:
    """Whether the plan after `last` could have been to drop off these riders in this order."""
    travel_s, node, time_s = task.instance._travel.seconds, last.node, last.time_s
    for pickup in pickups:
        request = requests[pickup.request]
        node, time_s = request.destination, time_s + travel_s(node, request.destination, time_s)
        due_s = pickup.time_s + travel_s(pickup.node, node, pickup.time_s)
        if time_s - due_s > delay_limit_s(pickup, request, task.rules):
            return False
    return True


def _turning_point(start: Event, target: int, decided_s: int, task: Task) -> tuple[int, int]:
    travel = task.instance._travel
    path = [start.node]
    while path[-1] != target:
        path.append(int(travel.paths.next_node[path[-1], target]))
    times_s = (start.time_s + travel.seconds(start.node, path, start.time_s)).tolist()
    ahead = [stop for stop in zip(path, times_s, strict=True) if stop[1] >= decided_s]
    return ahead[0] if ahead else (path[-1], times_s[-1])
