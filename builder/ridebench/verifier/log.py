"""An event log as the checks see it: each vehicle's events in order, with the legs between."""

from collections.abc import Iterator
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ridebench.common.columns import Array, Columns
from ridebench.instance.episode import Episode
from ridebench.instance.instance import Instance
from ridebench.instance.tables import DIVERT, DROPOFF, EVENT_KINDS, NO_REQUEST, PICKUP
from ridebench.instance.task import Task


class Request(NamedTuple):
    time_s: int
    origin: int
    destination: int
    passengers: int
    fare: float
    service_class: int


class Vehicle(NamedTuple):
    node: int
    charge: float
    is_hired: bool
    from_s: int = 0
    until_s: int = 0

    @property
    def home(self) -> int | None:
        """Where it must return, if it is hired."""
        return self.node if self.is_hired else None


class Event(NamedTuple):
    vehicle: int
    time_s: int
    decided_s: int
    kind: int
    node: int
    request: int
    from_node: int
    """The node of the vehicle's previous event, or where it started."""
    from_s: int
    """When it could set out from there: once it was there, and the job was decided."""
    leg_s: int
    leg_m: int


class Violation(NamedTuple):
    rule: str
    vehicle: int
    time_s: int
    detail: str

    def __str__(self) -> str:
        return f"vehicle {self.vehicle} at {self.time_s} s breaks '{self.rule}': {self.detail}"


def broken(rule: str, event: Event, detail: str) -> Violation:
    """A violation at an event."""
    return Violation(rule, event.vehicle, event.time_s, detail)


def requests_by_id(episode: Episode) -> dict[int, Request]:
    """The episode's requests."""
    columns = {"service_class": 0 * episode._requests["request"]} | episode._requests
    rows = zip(*(columns[name].tolist() for name in Request._fields), strict=True)
    return dict(zip(columns["request"].tolist(), map(Request._make, rows), strict=True))


def fleet_of(episode: Episode, owned: int) -> list[Vehicle]:
    """The episode's vehicles."""
    columns = episode._vehicles | {"is_hired": episode._vehicles["vehicle"] >= owned}
    given = (columns[name].tolist() for name in Vehicle._fields if name in columns)
    return [Vehicle(*row) for row in zip(*given, strict=True)]


def unknown_references(instance: Instance, episode: Episode, log: Array) -> Iterator[Violation]:
    """Events that name something that the episode does not have."""
    with_rider = np.isin(log["kind"], (PICKUP, DROPOFF))
    known = {
        "vehicle": np.isin(log["vehicle"], episode._vehicles["vehicle"]),
        "node": np.isin(log["node"], instance._tables["nodes"]["node"]),
        "kind": np.isin(log["kind"], range(len(EVENT_KINDS))),
        "request": np.isin(log["request"], episode._requests["request"]) | ~with_rider,
    }
    for column, is_known in known.items():
        for row in log[~is_known]:
            detail = f"the episode has no {column} {row[column]}"
            yield Violation("reference", int(row["vehicle"]), int(row["time_s"]), detail)
    for row in log[~with_rider & (log["request"] != NO_REQUEST)]:
        detail = "only a pickup or a drop-off names a request"
        yield Violation("reference", int(row["vehicle"]), int(row["time_s"]), detail)


def itineraries(task: Task, episode: Episode, log: Array) -> dict[int, list[Event]]:
    """Each vehicle's events in the order in which they happened, whatever the order of rows."""
    log = log.take(np.lexsort((log["kind"], log["decided_s"], log["time_s"], log["vehicle"])))
    columns: Columns = {name: log[name] for name in log.dtype.names or ()}
    is_first = np.diff(log["vehicle"], prepend=-1) != 0
    start_node = episode._vehicles["node"][log["vehicle"]]
    from_node = np.where(is_first, start_node, np.roll(log["node"], 1))
    previous_s = np.where(is_first, 0, np.roll(log["time_s"], 1))
    if task.rules.whole_epochs:
        starts_job = log["decided_s"] != np.roll(log["decided_s"], 1)
        previous_s += starts_job * (-previous_s % task.rules.epoch_s)
    # A diversion ends a leg that began before it was decided.
    from_s = np.where(log["kind"] == DIVERT, previous_s, np.maximum(previous_s, log["decided_s"]))
    travel, ends, is_ride = task.instance._travel, (from_node, log["node"]), log["kind"] == DROPOFF
    base_s = np.where(is_ride, travel.ride_base(*ends), travel.paths.seconds[ends])
    columns |= {
        "from_node": from_node,
        "from_s": from_s,
        "leg_s": travel.driven(base_s, from_s),
        "leg_m": np.where(is_ride, travel.ride_meters(*ends), travel.paths.meters[ends]),
    }
    rows = zip(*(columns[name].tolist() for name in Event._fields), strict=True)
    events = map(Event._make, rows)
    return {vehicle: list(own) for vehicle, own in groupby(events, attrgetter("vehicle"))}
