"""What the checks need to know of a task and an episode beyond the rules."""

from bisect import bisect_left
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from ridebench.common.columns import Array
from ridebench.instance.facilities import hubs_under
from ridebench.instance.tables import DROPOFF
from ridebench.instance.task import Task
from ridebench.verifier.log import Event, Request


class Map:
    """The stations, and where relocations may lead."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._targets: dict[int, set[int]] = {}
        self.paths = task.instance._travel.paths
        self._stations = np.unique(task._stations["node"])
        self.stations = set(self._stations.tolist())

    def targets(self, start: int) -> set[int]:
        """The nodes to which a vehicle at `start` may be sent."""
        if start not in self._targets:
            self._targets[start] = set(self._find_targets(start)) - {start}
        return self._targets[start]

    def _find_targets(self, start: int) -> list[int]:
        rules, arcs = self._task.rules, self._task.instance._tables["arcs"]
        seconds, adjacent = self.paths.seconds[start], arcs["head"][arcs["tail"] == start].tolist()
        if rules.relocation == "stations":
            return list(self.stations)
        if rules.relocation == "neighbours":
            return [*adjacent, *np.flatnonzero(seconds <= rules.epoch_s).tolist()]
        others = self._hubs[self._hubs != start]
        near = others[np.argsort(seconds[others], kind="stable")][: rules.near_targets].tolist()
        return [*near, *adjacent] if rules.relocation == "centres" else near

    @cached_property
    def _hubs(self) -> Array:
        return hubs_under(self._task.rules, self._task.instance._tables, self.paths)

    def nearest_station(self, node: int) -> int:
        """The one the fewest metres away; of equals the node itself, or else the lowest."""
        if node in self.stations:
            return node
        return int(self._stations[self.paths.meters[node, self._stations].argmin()])


class Decisions:
    """The times at which decisions are made."""

    def __init__(self, task: Task, requests: Iterable[Request], events: Iterable[Event]) -> None:
        self._epoch_s, self._horizon_s = task.rules.epoch_s, task.instance.horizon_s
        if not self._epoch_s:
            dropoffs = {event.time_s for event in events if event.kind == DROPOFF}
            self._times_s = sorted({0, *dropoffs, *(request.time_s for request in requests)})

    def times_s(self) -> Array:
        """All of them, in order."""
        if self._epoch_s:
            return np.arange(0, self._horizon_s + 1, self._epoch_s)
        return np.array([time_s for time_s in self._times_s if time_s <= self._horizon_s])

    def first_from(self, time_s: int) -> int | None:
        """The first decision at or after a time, if the episode has one."""
        if self._epoch_s:
            first_s = -(-max(time_s, 0) // self._epoch_s) * self._epoch_s
        elif time_s <= self._times_s[-1]:
            first_s = self._times_s[bisect_left(self._times_s, time_s)]
        else:
            return None
        return first_s if first_s <= self._horizon_s else None
