"""A world that goes on from the present, with a future that is drawn from the fitted models.

It is made from the briefing and a `Present` alone, so nothing of the real future can get into it.
"""

from functools import lru_cache

import numpy as np

from ridebench.common.columns import Array, Columns, row_count
from ridebench.engine.briefing import Briefing
from ridebench.engine.loading import empty_world, load_requests, with_future
from ridebench.engine.state import Present
from ridebench.engine.world import RIDER, UNLIMITED, World
from ridebench.instance.episode import requests_under
from ridebench.instance.facilities import relocation_targets
from ridebench.instance.rules import draw_hires, draw_riders
from ridebench.instance.sampling import DemandModel
from ridebench.instance.streams import Stream
from ridebench.instance.traffic import Traffic, TrafficModel

# No episode's labels begin so.
FORK = "a policy's fork"
# A rollout policy forks with the same few seeds at every decision.
_DAYS_KEPT = 16


class Futures:
    """Draws days of a task, and joins them to a present."""

    def __init__(self, task: Briefing) -> None:
        tables, travel = task._tables, task._travel
        targets = relocation_targets(task.rules, tables, travel.paths, tables["stations"]["node"])
        self._task, self._world = task, empty_world(task, targets)
        self._demand = DemandModel(tables, travel)
        self._traffic = TrafficModel(tables["nodes"]["sector"], travel.paths)
        self._day = lru_cache(_DAYS_KEPT)(self._draw_day)

    def world(self, present: Present, seed: int) -> World:
        """The world at that present, before the step that resumes it."""
        task, tally, known = self._task, present.tally[0], len(present.requests)
        now, (requests, riders, traffic) = int(tally["now"]), self._day(seed)
        later = riders["made_s"].searchsorted(now, "right")
        requests = _joined(present.requests, requests[later:])
        riders = _joined(self._riders(present.requests, now, seed), riders[later:])
        requests["id"][known:] = tally["next_id"] + np.arange(len(requests) - known)
        riders["id"] = requests["id"]
        has_traffic = task.rules.traffic_noise or present.lags.any()
        vehicles = self._hires(now, seed)
        world = with_future(
            self._world, task, requests, riders, vehicles, traffic if has_traffic else None
        )
        world.desk = world.desk.apart()
        world.fleet, world.stops = present.fleet.copy(), present.stops.copy()
        world.tally[()] = tally
        world.tally["released"] = known
        world.open_rows[: tally["open"]] = np.arange(tally["open"])
        if has_traffic:
            world.ways["seen_lag"][:-1] = present.lags
        return world

    def _draw_day(self, seed: int) -> tuple[Array, Array, Traffic]:
        task, stream = self._task, Stream(FORK, seed, "requests")
        drawn = self._demand.draw(stream, self._demand.draw_count(stream, task.scale))
        drawn["request"] = np.arange(row_count(drawn))
        drawn |= draw_riders(task.rules, drawn["time_s"], FORK, seed)
        traffic = self._traffic.draw(task.rules.traffic_noise, (), task.horizon_s, FORK, seed)
        return *load_requests(requests_under(task.rules, drawn, task._travel), task), traffic

    def _riders(self, requests: Array, now: int, seed: int) -> Array:
        """How long a rider has waited says nothing about how much longer they will."""
        riders, mean_s = np.zeros(len(requests), RIDER), self._task.rules.patience_s
        riders["leave_s"] = UNLIMITED
        if mean_s:
            patience_s = Stream(FORK, seed, "patience", now).lifetimes(mean_s, len(requests))
            riders["leave_s"] = np.maximum(requests["time_s"], now) + patience_s
        return riders

    def _hires(self, now: int, seed: int) -> Columns:
        """Hired vehicles that come after now. Those that have appeared ignore their row."""
        task, hires = self._task, self._task.rules.hires
        if hires is None:
            return {}
        least_s = min(max(hires.arrival.least_s, now + 1), hires.arrival.most_s)
        arrival = hires.arrival.model_copy(update={"least_s": least_s})
        hires = hires.model_copy(update={"arrival": arrival})
        return draw_hires(hires, task._travel.paths.nodes, task.horizon_s, FORK, seed, "hires")


@lru_cache(maxsize=2)
def futures_of(task: Briefing) -> Futures:
    """Made at a task's first fork."""
    return Futures(task)


def _joined(first: Array, second: Array) -> Array:
    # Several times faster than joining the records, which goes field by field.
    return np.concatenate([first.view(np.uint8), second.view(np.uint8)]).view(first.dtype)
