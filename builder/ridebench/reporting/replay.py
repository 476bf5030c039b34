"""An episode as the page plays it: the vehicles' tracks, the lost requests and the counters."""

import base64
import json
import zlib
from collections.abc import Sequence
from typing import Any, Final

import numpy as np

from ridebench.common.columns import Array, Columns, row_count, select
from ridebench.instance.task import Task
from ridebench.reporting.inputs import Log
from ridebench.reporting.operations import Operations, itineraries_of, round_step, spans, timed
from ridebench.verifier.itineraries import Itineraries
from ridebench.verifier.measures import lost_at_s, payments

COUNTERS: Final = ("waiting", "riding", "served", "lost", "reward")
# A span takes 3 to 4 bytes of a page.
_SPANS_A_PAGE, _SPANS_A_CROSS = 3_500_000, 10
_MAX_MOMENTS, _KEY_STEPS = 20_000, 288
_SHORT_STEPS_S = (1, 2, 5, 10, 15, 30)


def replays_within(tasks: Sequence[tuple[Operations, Array]], room: int) -> list[dict[str, Any]]:
    """Each task's replays, given its nodes' places. They are thinned to fit `room` bytes."""
    max_spans, max_moments = _spans_a_replay([one for one, _ in tasks]), _MAX_MOMENTS
    while True:
        found = [_replays(one, points, max_spans, max_moments) for one, points in tasks]
        is_thinnest = max_spans == 1 and max_moments <= _KEY_STEPS
        if page_bytes(found) <= room or is_thinnest:
            return found
        max_spans, max_moments = max(1, max_spans // 2), max(max_moments // 2, _KEY_STEPS)


def page_bytes(replays: list[dict[str, Any]]) -> int:
    """What they take of a page."""
    return sum(len(json.dumps(one, separators=(",", ":"))) for one in replays)


def _spans_a_replay(tasks: Sequence[Operations]) -> int:
    """How many the longest replay may have, so that all of them have `_SPANS_A_PAGE` at most."""
    sizes = sorted(row_count(spans(logs[0])) for one in tasks for logs in one.logs.values())
    left = _SPANS_A_PAGE
    for done, size in enumerate(sizes):
        if size * (len(sizes) - done) > left:
            return left // (len(sizes) - done)
        left -= size
    return _SPANS_A_PAGE


def _replays(
    operations: Operations, points: Array, max_spans: int, max_moments: int
) -> dict[str, Any]:
    """Each policy's first episode, until the last rider is out. `points` are the nodes' places."""
    logs, horizon_s = [logs[0] for logs in operations.logs.values()], operations.clock.horizon_s
    is_large = len(logs[0].episode._requests["request"]) > max_moments
    grain_s = _step_s(horizon_s / max_moments) if is_large else 1
    end_s = max(int(log.events["time_s"].max(initial=horizon_s)) for log in logs)
    end_s += -end_s % grain_s
    step_s = _step_s(horizon_s / _KEY_STEPS)
    return operations.clock._asdict() | {
        "end_s": end_s,
        "grain_s": grain_s,
        "step_s": step_s + -step_s % grain_s,
        "points": _packed(x=points[:, 0], y=points[:, 1]),
        "policies": [_replay(operations.task, log, grain_s, end_s, max_spans) for log in logs],
    }


def _step_s(least_s: float) -> int:
    return next((step for step in _SHORT_STEPS_S if step >= least_s), round_step(least_s))


def _replay(task: Task, log: Log, grain_s: int, end_s: int, max_spans: int) -> dict[str, Any]:
    day, stretches = itineraries_of(task, log), spans(timed(task, log))
    fleet = day.setting.fleet
    every = max(1, -(-row_count(stretches) // max_spans))
    counts = np.bincount(stretches["vehicle"], minlength=len(fleet["vehicle"]))
    # The fleet's own vehicles have no shift. A hired one that is late works past its contract.
    until_s = np.where(fleet["is_hired"], fleet["until_s"], end_s + 1)
    np.maximum.at(until_s, stretches["vehicle"], stretches["end_s"])
    vehicles = {key: fleet[key] for key in ("node", "from_s")} | {"until_s": until_s}
    stretches = select(stretches, stretches["vehicle"] % every == 0)
    is_first = np.diff(stretches["vehicle"], prepend=-1) != 0
    is_lost = np.ones(len(day.setting.requests["origin"]), bool)
    is_lost[day.rides.rider] = False
    lost_s, origin = lost_at_s(day)[is_lost], day.setting.requests["origin"][is_lost]
    one_in = max(1, -(-len(lost_s) * _SPANS_A_CROSS // max_spans))
    crosses = np.argsort(lost_s, kind="stable")[::one_in]
    return {
        "fleet": len(counts),
        "every": every,
        "one_in": one_in,
        "vehicles": _packed(**select(vehicles | {"spans": counts}, slice(None, None, every))),
        "spans": _packed(
            idle_s=stretches["start_s"] - np.where(is_first, 0, np.roll(stretches["end_s"], 1)),
            seconds=stretches["end_s"] - stretches["start_s"],
            activity=stretches["activity"],
            node=stretches["node"],
        ),
        "lost": _packed(after_s=np.diff(lost_s[crosses], prepend=0), node=origin[crosses]),
        "counters": _packed(**_counters(day, lost_s, grain_s)),
    }


def _counters(day: Itineraries, lost_s: Array, grain_s: int) -> Columns:
    """The moments at which a counter changes, and each counter's change. The reward is in cents."""
    rides = day.rides
    paid = [(one.time_s, one.amounts * (100 * one.price / one.per)) for one in payments(day)]
    changes: dict[str, list[tuple[Array, Any]]] = {
        "waiting": [(day.setting.requests["time_s"], 1), (rides.time_s, -1), (lost_s, -1)],
        "riding": [(rides.time_s, 1), (rides.end_s, -1)],
        "served": [(rides.end_s, 1)],
        "lost": [(lost_s, 1)],
        "reward": paid,
    }
    times_s = np.concatenate([time_s for parts in changes.values() for time_s, _ in parts])
    moments = np.unique(times_s + -times_s % grain_s)
    columns = {"after_s": np.diff(moments, prepend=0)}
    for name, parts in changes.items():
        steps = np.zeros(len(moments))
        for time_s, amounts in parts:
            np.add.at(steps, moments.searchsorted(time_s), amounts)
        # The running sum is rounded, so that no error builds up.
        columns[name] = np.diff(np.rint(steps.cumsum()), prepend=0)
    return columns


def _packed(**columns: Array) -> dict[str, Any]:
    """Whole numbers for `unpacked` in replay.js. Their bytes of equal weight deflate well."""
    table = np.array(list(columns.values()), "<i4")
    planes = table.view(np.uint8).reshape(len(columns), -1, 4).transpose(0, 2, 1)
    return {
        "names": list(columns),
        "data": base64.b64encode(zlib.compress(planes.tobytes())).decode(),
    }
