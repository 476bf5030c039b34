"""What the exports to SUMO and FleetPy share: the roads in metres, and notes on what is lost."""

import json
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from ridebench.common.columns import Array, Columns, row_count, select
from ridebench.common.errors import InputError
from ridebench.instance.task import Task
from ridebench.instance.travel import HOUR_S, lightest_arcs

# An episode's own requests and vehicles already follow these.
_APPLIED = ("vehicles", "initial_place", "max_party", "fare_base", "fare_per_km", "window")


class ExportNotes(NamedTuple):
    """What the user of an export is told."""

    to_run: list[str]
    not_carried: list[str]


class Roads(NamedTuple):
    """A task's network, on the UTM zone of its middle."""

    epsg: int
    x: Array
    y: Array
    arcs: Columns
    """Without loops, and with only the fastest of parallel arcs."""
    local_rides: Columns


def roads_of(task: Task) -> Roads:
    """The task's network for a simulator that works in metres."""
    from pyproj import Transformer

    instance = task.instance
    nodes, arcs = instance._tables["nodes"], instance._tables["arcs"]
    lon, lat = nodes["lon"], nodes["lat"]
    zone = int((np.sort(lon)[len(lon) // 2] + 180) // 6) % 60 + 1
    epsg = (32600 if np.median(lat) >= 0 else 32700) + zone
    x, y = Transformer.from_crs(4326, epsg, always_xy=True).transform(lon.tolist(), lat.tolist())
    if not np.isfinite([x, y]).all():
        raise InputError(
            f"The nodes of {instance.id} lie too far apart for one map in metres. Create it with "
            "the lon and lat of one region."
        )
    arcs = select(arcs, arcs["tail"] != arcs["head"])
    weight = (arcs["seconds"].astype(np.int64) << 32) + arcs["meters"]
    arcs = select(arcs, lightest_arcs(arcs["tail"], arcs["head"], weight))
    return Roads(epsg, np.round(x, 2), np.round(y, 2), arcs, instance._table("local_rides"))


def speed_changes(task: Task) -> dict[int, int]:
    """The speed in per mille from each second at which it changes, until the last rides end."""
    instance = task.instance
    speeds = instance._tables["speeds"]["speed_permille"].tolist()
    changes, last = {}, None
    for time_s in range(-(instance.start_s % HOUR_S), end_s(task), HOUR_S):
        speed = speeds[(instance.start_s + time_s) // HOUR_S % 24]
        if speed != last:
            changes[max(time_s, 0)] = last = speed
    return changes


def end_s(task: Task) -> int:
    """When a simulation can stop: rides that start before the horizon end after it."""
    return task.instance.horizon_s + 4 * HOUR_S


def rules_lost(task: Task, carried: Collection[str]) -> Iterator[str]:
    """The rules that are off their defaults and not `carried`, and what else is lost."""
    stated = task.rules.model_dump(mode="json", exclude_defaults=True)
    lost = {key: value for key, value in stated.items() if key not in {*_APPLIED, *carried}}
    texts = (
        f"{key}={json.dumps(value)}" if np.isscalar(value) else key for key, value in lost.items()
    )
    if lost:
        yield f"These rules: {', '.join(texts)}.".replace('"', "")
    if any(each.speed != 1 for each in task.disruptions):
        yield "The disruptions of the speed."
    if row_count(task._stations) and "charging" not in carried:
        yield "The stations."
    if "own_columns" in task.instance._manifest.tables:
        yield "Your own columns of the requests."
