"""What the checks need to know of a task and an episode beyond the rules."""

from bisect import bisect_left
from collections.abc import Iterable

import numpy as np

from ridebench.instance.events import DROPOFF
from ridebench.instance.instance import Task
from ridebench.scoring.verifier.log import Event, Request


class Map:
    """The arcs and the stations."""

    def __init__(self, task: Task) -> None:
        arcs = task.instance._tables["arcs"]
        self.arcs = set(zip(arcs["tail"].tolist(), arcs["head"].tolist(), strict=True))
        self.paths = task.instance._travel.paths
        self._stations = np.unique(task._stations["node"])
        self.stations = set(self._stations.tolist())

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

    def first_from(self, time_s: int) -> int | None:
        """The first decision at or after a time, if the episode has one."""
        if self._epoch_s:
            first_s = -(-max(time_s, 0) // self._epoch_s) * self._epoch_s
        elif time_s <= self._times_s[-1]:
            first_s = self._times_s[bisect_left(self._times_s, time_s)]
        else:
            return None
        return first_s if first_s <= self._horizon_s else None
