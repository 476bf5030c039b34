"""Checks of the decisions behind one vehicle's events."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby
from operator import attrgetter

from ridebench.instance.tables import (
    ARRIVE,
    CHARGE_END,
    CHARGE_START,
    DEPART,
    DROPOFF,
    EVENT_KINDS,
    PICKUP,
)
from ridebench.instance.task import Task
from ridebench.verifier.log import Event, Request, Vehicle, Violation, broken
from ridebench.verifier.relocating import check_relocation, is_due_home
from ridebench.verifier.setting import Decisions, Map
from ridebench.verifier.sharing import check_insertion, check_pool, check_trip, riders

_Kinds = tuple[int, ...]

_RIDES = {(PICKUP, DROPOFF), (DEPART, PICKUP, DROPOFF)}
# The rider's drop-off then belongs to the job that pools another with it.
_UNFINISHED_RIDES = {(PICKUP,), (DEPART, PICKUP)}
_RELOCATIONS = {(ARRIVE,), (DEPART, ARRIVE)}
_RECHARGE = (CHARGE_START, CHARGE_END)
_RECHARGES = {_RECHARGE, (ARRIVE, *_RECHARGE), (DEPART, ARRIVE, *_RECHARGE)}


@dataclass
class _Past:
    """What a vehicle's earlier jobs leave behind."""

    job: list[Event] = field(default_factory=list)
    kinds: _Kinds = ()
    ends_s: list[int] = field(default_factory=list)
    """Of the jobs that count toward the queue."""
    on_board: dict[int, Event] = field(default_factory=dict)
    """The pickup of each rider."""
    last_pickup_s: int = 0
    last_dropoff_s: int = 0


def check_jobs(
    itinerary: list[Event],
    vehicle: Vehicle,
    requests: dict[int, Request],
    task: Task,
    places: Map,
    decisions: Decisions,
) -> Iterator[Violation]:
    """Each decision gave the vehicle one job, of a kind that it could take at the time."""
    past = _Past()
    jobs = [list(events) for _, events in groupby(itinerary, attrgetter("decided_s"))]
    for job, after in zip(jobs, [*jobs[1:], None], strict=True):
        kinds = tuple([event.kind for event in job])
        yield from _check_decision(job[0], decisions, past.job[0].decided_s if past.job else -1)
        # Pooling changes the last job, and adds none to the queue.
        if past.on_board and task.rules.pooling == "insert":
            yield from check_insertion(job, past.job[-1], past.on_board, requests, task)
            past.ends_s[-1:] = []
        elif past.kinds in _UNFINISHED_RIDES:
            yield from check_pool(job, past.job[-1], requests, task)
            past.ends_s.pop()
        elif not (kinds in _RELOCATIONS and is_due_home(job[-1], vehicle, task)):
            yield from _check_queue(job[0], task, past)
            next_s = after[0].decided_s if after else None
            yield from _check_job(job, kinds, vehicle, past, next_s, task, places)
        for event in job:
            if event.kind == PICKUP:
                past.last_pickup_s = event.time_s
                past.on_board[event.request] = event
            elif event.kind == DROPOFF:
                past.last_dropoff_s = event.time_s
                past.on_board.pop(event.request, None)
        if not _is_interruptible(kinds, vehicle, task):
            past.ends_s.append(job[-1].time_s)
        past.job, past.kinds = job, kinds


def _is_interruptible(kinds: _Kinds, vehicle: Vehicle, task: Task) -> bool:
    return task.rules.interruptible and not vehicle.is_hired and kinds in _RELOCATIONS


def _check_job(
    job: list[Event],
    kinds: _Kinds,
    vehicle: Vehicle,
    past: _Past,
    next_decided_s: int | None,
    task: Task,
    places: Map,
) -> Iterator[Violation]:
    if kinds in _RIDES or kinds in _UNFINISHED_RIDES:
        if task.rules.pickup == "same_node" and any(
            event.kind == PICKUP and event.node != event.from_node for event in job
        ):
            yield broken("pickup", job[0], f"it leaves node {job[0].from_node} to fetch a rider")
        return
    stops = set(kinds[1:] if kinds[0] == DEPART else kinds)
    if stops == {PICKUP, DROPOFF} and riders(job, PICKUP) == riders(job, DROPOFF):
        yield from check_trip(job, past.job, task)
    elif kinds in _RELOCATIONS:
        if not _is_interruptible(past.kinds, vehicle, task):
            yield from _check_free("relocation", job[0], task, past.last_dropoff_s)
        yield from check_relocation(job[-1], vehicle, next_decided_s, task, places)
    elif kinds in _RECHARGES and vehicle.is_hired:
        yield broken("hires", job[0], "a hired vehicle does not recharge")
    elif kinds in _RECHARGES:
        yield from _check_free("recharge", job[0], task, past.last_dropoff_s)
        yield from _check_charger(job, kinds, task, places)
    else:
        listed = ", ".join(EVENT_KINDS[kind] for kind in kinds)
        detail = f"the events decided at {job[0].decided_s} s ({listed}) are not one whole job"
        yield broken("job", job[0], detail)


def _check_decision(first: Event, decisions: Decisions, last_decided_s: int) -> Iterator[Violation]:
    decided_s = first.decided_s
    if decisions.first_from(decided_s) != decided_s:
        yield broken("epoch_s", first, f"no decision is made at {decided_s} s")
    elif decided_s < last_decided_s:
        detail = f"a job decided at {decided_s} s runs after one decided at {last_decided_s} s"
        yield broken("job", first, detail)


def _check_queue(first: Event, task: Task, past: _Past) -> Iterator[Violation]:
    depth = task.rules.queue_depth
    unfinished = len(past.ends_s) - bisect_right(past.ends_s, first.decided_s)
    if task.rules.queue_from == "pickup" and past.last_pickup_s > first.decided_s:
        detail = f"it takes a job at {first.decided_s} s, before a pickup at {past.last_pickup_s} s"
        yield broken("queue_from", first, detail)
    if depth is not None and unfinished > depth:
        detail = f"it takes a job at {first.decided_s} s with {unfinished} unfinished"
        yield broken("queue_depth", first, f"{detail}; the limit is {depth}")


def _check_free(rule: str, first: Event, task: Task, last_dropoff_s: int) -> Iterator[Violation]:
    if last_dropoff_s > first.decided_s:
        yield broken(rule, first, f"it still has a rider at the decision, at {first.decided_s} s")
    elif first.from_s >= first.decided_s + max(task.rules.epoch_s, 1):
        yield broken(rule, first, f"it is busy through the epoch from {first.decided_s} s")


def _check_charger(job: list[Event], kinds: _Kinds, task: Task, places: Map) -> Iterator[Violation]:
    here = job[0].from_node
    node = places.nearest_station(here) if task.rules.charging == "stations" else here
    if job[-1].node != node or (node == here) != (kinds == _RECHARGE):
        yield broken("charging", job[0], f"from node {here}, a recharge is at node {node}")
