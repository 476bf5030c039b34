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
from ridebench.scoring.verifier.log import Event, Violation, broken

_RIDES = {(PICKUP, DROPOFF), (DEPART, PICKUP, DROPOFF)}
_RELOCATIONS = {(ARRIVE,), (DEPART, ARRIVE)}
_RECHARGE = (CHARGE_START, CHARGE_END)


def check_jobs(
    itinerary: list[Event], task: Task, arcs: set[tuple[int, int]]
) -> Iterator[Violation]:
    """Each decision gave the vehicle one job, of a kind that it could take at the time."""
    ends_s: list[int] = []
    last_decided_s, last_dropoff_s = -1, 0
    for decided_s, events in groupby(itinerary, attrgetter("decided_s")):
        job = list(events)
        yield from _check_decision(job[0], task, last_decided_s)
        yield from _check_queue(
            job[0], task, unfinished=len(ends_s) - bisect_right(ends_s, decided_s)
        )
        kinds = tuple(event.kind for event in job)
        if kinds in _RIDES:
            last_dropoff_s = job[-1].time_s
        elif kinds in _RELOCATIONS:
            yield from _check_free("relocation", job[0], task, last_dropoff_s)
            yield from _check_target(job[-1], task, arcs)
        elif kinds == _RECHARGE:
            yield from _check_free("recharge", job[0], task, last_dropoff_s)
        else:
            listed = ", ".join(EVENT_KINDS[kind] for kind in kinds)
            detail = f"the events decided at {decided_s} s ({listed}) are not one whole job"
            yield broken("job", job[0], detail)
        ends_s.append(job[-1].time_s)
        last_decided_s = decided_s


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
