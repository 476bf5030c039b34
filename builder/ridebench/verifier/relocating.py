"""Checks of where a vehicle goes without a rider, and where it stands."""

from collections.abc import Iterator

import numpy as np

from ridebench.common.columns import Array
from ridebench.instance.tables import DROPOFF, PICKUP
from ridebench.instance.task import Task
from ridebench.verifier.log import Event, Vehicle, Violation, broken
from ridebench.verifier.setting import Decisions, Map


def check_relocation(
    arrival: Event, vehicle: Vehicle, next_decided_s: int | None, task: Task, places: Map
) -> Iterator[Violation]:
    """It ends at a target; or, if the next job breaks it off, at the next node toward one."""
    rules, start, end = task.rules, arrival.from_node, arrival.node
    if start != end == vehicle.home:
        return
    if rules.relocation == "none":
        yield broken("relocation", arrival, "this setting has no relocation")
    elif start == end:
        yield broken("relocation", arrival, f"it is at node {end} already")
    elif not vehicle.is_hired and is_broken_off(arrival, next_decided_s, task):
        if not len(targets_behind(arrival, next_decided_s or 0, task, places)):
            detail = f"node {end} is not the next on its way to a target at {next_decided_s} s"
            yield broken("interruptible", arrival, detail)
    elif end not in places.targets(start):
        detail = f"node {end} is not among the {rules.relocation} that node {start} may send to"
        yield broken("relocation", arrival, detail)


def is_due_home(arrival: Event, vehicle: Vehicle, task: Task) -> bool:
    """Whether this is a hired vehicle's drive home, for which the next decision is too late."""
    if not arrival.from_node != arrival.node == vehicle.home:
        return False
    next_s = arrival.decided_s + task.rules.epoch_s
    start_s = max(next_s, arrival.from_s)
    home_s = start_s + task.instance._travel.seconds(arrival.from_node, arrival.node, start_s)
    return next_s > task.instance.horizon_s or home_s > vehicle.until_s


def check_parking(itinerary: list[Event], places: Map, decisions: Decisions) -> Iterator[Violation]:
    """Away from a station, a vehicle has a job by the first decision that finds it standing."""
    parties = 0
    for event, after in zip(itinerary, [*itinerary[1:], None], strict=True):
        parties += (event.kind == PICKUP) - (event.kind == DROPOFF)
        due_s = (
            None if parties or event.node in places.stations else decisions.first_from(event.time_s)
        )
        if due_s is not None and (after is None or after.decided_s > due_s):
            detail = f"it stays at node {event.node}, which has no station, past {due_s} s"
            yield broken("parking", event, detail)


def is_broken_off(arrival: Event, next_decided_s: int | None, task: Task) -> bool:
    """Whether the next job came before an owned vehicle's relocation had ended."""
    is_early = next_decided_s is not None and next_decided_s <= arrival.time_s
    return task.rules.interruptible and is_early


def targets_behind(arrival: Event, next_decided_s: int, task: Task, places: Map) -> Array:
    """The targets on the way to which the arrival's node is the next at that decision."""
    start, paths = arrival.from_node, places.paths
    targets = np.array(sorted(places.targets(start)), int)
    at, before = np.full(len(targets), start), np.full(len(targets), -1)
    rows = np.arange(len(targets))
    while len(rows):
        ahead = paths.next_node[at[rows], targets[rows]]
        before[rows] = np.where(ahead == arrival.node, at[rows], -1)
        at[rows] = ahead
        is_short = paths.seconds[start, ahead] < paths.seconds[start, arrival.node]
        rows = rows[is_short & (ahead != targets[rows])]
    targets, before = targets[before >= 0], before[before >= 0]
    passed_s = arrival.from_s + task.instance._travel.seconds(start, before, arrival.from_s)
    return targets[passed_s < next_decided_s]
