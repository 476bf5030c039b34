"""Checks of the decisions behind one vehicle's events."""

from bisect import bisect_right
from collections.abc import Iterator
from itertools import groupby
from operator import attrgetter

from ridebench.instance.events import (
    ARRIVE,
    CHARGE_END,
    CHARGE_START,
    DEPART,
    DROPOFF,
    EVENT_KINDS,
    PICKUP,
)
from ridebench.instance.instance import Task
from ridebench.scoring.verifier.log import Event, Request, Violation, broken
from ridebench.scoring.verifier.sharing import check_pool, check_trip, riders

_RIDES = {(PICKUP, DROPOFF), (DEPART, PICKUP, DROPOFF)}
# The rider's drop-off then belongs to the job that pools another with it.
_UNFINISHED_RIDES = {(PICKUP,), (DEPART, PICKUP)}
_RELOCATIONS = {(ARRIVE,), (DEPART, ARRIVE)}
_RECHARGE = (CHARGE_START, CHARGE_END)


def check_jobs(
    itinerary: list[Event], requests: dict[int, Request], task: Task, arcs: set[tuple[int, int]]
) -> Iterator[Violation]:
    """Each decision gave the vehicle one job, of a kind that it could take at the time."""
    ends_s: list[int] = []
    before: list[Event] = []
    last_dropoff_s = 0
    for decided_s, events in groupby(itinerary, attrgetter("decided_s")):
        job = list(events)
        yield from _check_decision(job[0], task, before[0].decided_s if before else -1)
        if _kinds(before) in _UNFINISHED_RIDES:
            # Pooling changes the last job, and adds none to the queue.
            yield from check_pool(job, before[-1], requests, task)
            ends_s.pop()
        else:
            yield from _check_queue(job[0], task, len(ends_s) - bisect_right(ends_s, decided_s))
            yield from _check_job(job, before, last_dropoff_s, task, arcs)
        if riders(job, DROPOFF):
            last_dropoff_s = job[-1].time_s
        ends_s.append(job[-1].time_s)
        before = job


def _kinds(job: list[Event]) -> tuple[int, ...]:
    return tuple(event.kind for event in job)


def _check_job(
    job: list[Event],
    before: list[Event],
    last_dropoff_s: int,
    task: Task,
    arcs: set[tuple[int, int]],
) -> Iterator[Violation]:
    kinds = _kinds(job)
    if kinds in _RIDES or kinds in _UNFINISHED_RIDES:
        return
    stops = set(kinds[1:] if kinds[0] == DEPART else kinds)
    if stops == {PICKUP, DROPOFF} and riders(job, PICKUP) == riders(job, DROPOFF):
        yield from check_trip(job, before, task)
    elif kinds in _RELOCATIONS:
        yield from _check_free("relocation", job[0], task, last_dropoff_s)
        yield from _check_target(job[-1], task, arcs)
    elif kinds == _RECHARGE:
        yield from _check_free("recharge", job[0], task, last_dropoff_s)
    else:
        listed = ", ".join(EVENT_KINDS[kind] for kind in kinds)
        detail = f"the events decided at {job[0].decided_s} s ({listed}) are not one whole job"
        yield broken("job", job[0], detail)


def _check_decision(first: Event, task: Task, last_decided_s: int) -> Iterator[Violation]:
    decided_s = first.decided_s
    if decided_s % task.rules.epoch_s or not 0 <= decided_s <= task.instance.horizon_s:
        yield broken("epoch_s", first, f"no decision is made at {decided_s} s")
    elif decided_s < last_decided_s:
        detail = f"a job decided at {decided_s} s runs after one decided at {last_decided_s} s"
        yield broken("job", first, detail)


def _check_queue(first: Event, task: Task, unfinished: int) -> Iterator[Violation]:
    depth = task.rules.queue_depth
    if depth is not None and unfinished > depth:
        detail = f"it takes a job at {first.decided_s} s with {unfinished} unfinished"
        yield broken("queue_depth", first, f"{detail}; the limit is {depth}")


def _check_free(rule: str, first: Event, task: Task, last_dropoff_s: int) -> Iterator[Violation]:
    if last_dropoff_s > first.decided_s:
        yield broken(rule, first, f"it still has a rider at the decision, at {first.decided_s} s")
    elif first.from_s >= first.decided_s + task.rules.epoch_s:
        yield broken(rule, first, f"it is busy through the epoch from {first.decided_s} s")


def _check_target(arrival: Event, task: Task, arcs: set[tuple[int, int]]) -> Iterator[Violation]:
    start, end = arrival.from_node, arrival.node
    if task.rules.relocation == "none":
        yield broken("relocation", arrival, "this setting has no relocation")
    elif start == end:
        yield broken("relocation", arrival, f"it is at node {end} already")
    elif (start, end) not in arcs and (
        task.instance._travel.paths.seconds[start, end] > task.rules.epoch_s
    ):
        detail = f"node {end} is neither next to node {start} nor within an epoch's drive"
        yield broken("relocation", arrival, detail)
