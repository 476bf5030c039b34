"""Writing a task for another simulator: as plain tables, or as SUMO's or FleetPy's inputs."""

import json
import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import chain
from pathlib import Path

import numpy as np
import pyarrow.csv
import pyarrow.parquet

from ridebench.common.columns import Columns, row_count, to_table
from ridebench.common.errors import InputError, suggest, track
from ridebench.common.output import LITTER, FolderKind, is_output
from ridebench.instance import fleetpy, sumo
from ridebench.instance.instance import TaskLike, first_episodes, load_task
from ridebench.instance.own_columns import at_rows
from ridebench.instance.rules import check_size, fleet_of
from ridebench.instance.tables import EPISODE_TABLES, LOCAL_TABLES, NETWORK_TABLES, STATION_TABLES
from ridebench.instance.task import Task
from ridebench.instance.travel import Paths

_Part = tuple[str, Columns]
_WRITERS = {"csv": pyarrow.csv.CSVWriter, "parquet": pyarrow.parquet.ParquetWriter}
_NETWORK = (*NETWORK_TABLES, *LOCAL_TABLES)
_TABLES = (*_NETWORK, *STATION_TABLES, *EPISODE_TABLES, "travel", "targets", "traffic")
_SIMULATORS = {"sumo": sumo, "fleetpy": fleetpy}
_PAIRS_AT_ONCE = 1_000_000
_TRAVEL_TIME = (
    "Take `seconds` of the pair from the table travel. In each whole second a vehicle covers "
    "speed_permille / 1000 of those seconds, with the speed of the hour "
    "(start_s + time_s) // 3600 % 24 from the table speeds. It arrives at the first whole second "
    "by which it has covered them all. A ride within a node takes its `seconds` from local_rides."
)
_IN_TRAFFIC = (
    "That is the planned time. A vehicle really follows next_node, and each arc has two halves of "
    "500000 * seconds millionths, the first in its tail's sector and the second in its head's. A "
    "ride within a node is an arc from it to itself. A second has speed_permille ticks, and in "
    "each tick the vehicle covers the factor_permille of its sector, from the episode's last row "
    "of the table traffic whose from_s is not after that second. What is left of a tick at the end "
    "of a half is lost. It reaches a node at the first whole second at or after the end of the "
    "tick in which it leaves the half before that node."
)
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


class _ExportFolder(FolderKind):
    """The files of a simulator have no fixed names, so their marker lists them."""

    def check(self, out: str | os.PathLike[str], overwrite: bool) -> Path:
        folder = Path(out).expanduser()
        marker = folder / self.marker
        listed = json.loads(marker.read_bytes()).get("files", []) if is_output(marker) else []
        tops = {name.partition("/")[0] for name in listed}
        path = FolderKind(self.name, self.marker, [*self.files, *tops]).check(out, overwrite)
        known = {self.marker, *self.files, *listed}
        if foreign := [name for name in _files_in(path) if name not in known]:
            raise InputError(
                f"{out} holds '{foreign[0]}', which is not part of {self.name}, and is never "
                "overwritten. Name a new or empty folder."
            )
        return path


_EXPORT_FOLDER = _ExportFolder(
    "an export",
    "rules.json",
    [sumo.NETWORK_FILE, *(f"{name}.{suffix}" for name in _TABLES for suffix in _WRITERS)],
)


def export(
    instance: TaskLike,
    out: str | os.PathLike[str],
    *,
    setting: str | None = None,
    split: str = "test",
    episodes: int | None = None,
    format: str = "csv",
    overwrite: bool = False,
) -> Path:
    """Write a task's network, fleet, episodes and rules as files for another simulator.

    Args:
        instance: The task, in any of the forms that `evaluate` takes.
        out: The folder to write.
        setting: The name of the rules, if `instance` names none. The default is "default".
        split: "train", "validation" or "test".
        episodes: How many of the split's first episodes to write. The default is as many as the
            instance stores for testing.
        format: "csv" or "parquet" for plain tables, or "sumo" or "fleetpy" for that simulator's
            inputs. Their `rules.json` says how to run them, and what they cannot carry.
        overwrite: Whether to replace an earlier export in `out`.

    Returns:
        The folder.

    Raises:
        InputError: A name or argument cannot be used, or `out` holds something else.
    """
    if format not in (formats := [*_WRITERS, *_SIMULATORS]):
        raise InputError(f"There is no format '{format}'. {suggest(str(format), formats)}")
    task = load_task(instance, setting)
    manifest = task.instance._manifest
    numbers = first_episodes(task.instance, split, episodes)
    check_size(manifest.mean_requests * task.scale, task.rules.vehicles, len(numbers))
    with (
        _EXPORT_FOLDER.claimed(out, overwrite) as path,
        _EXPORT_FOLDER.writing(out, overwrite) as folder,
    ):
        stated = _describe(task, split, len(numbers))
        if simulator := _SIMULATORS.get(format):
            days = (task.episode(split, number) for number in track(numbers, "Episodes"))
            notes = simulator.write(task, days, folder)
            stated |= {"simulator": format, **notes._asdict(), "files": _files_in(folder)}
        else:
            parts = chain(_episode_parts(task, split, numbers), _network_parts(task))
            _write(folder, format, parts)
            in_traffic = task._traffic(split, 0) is not None
            stated["travel_time"] = _TRAVEL_TIME + f" {_IN_TRAFFIC}" * in_traffic
        description = json.dumps(stated, indent=2)
        (folder / _EXPORT_FOLDER.marker).write_text(description + "\n", encoding="utf-8")
    return path


def _files_in(folder: Path) -> list[str]:
    files = (path for path in folder.rglob("*") if path.is_file() and path.name not in LITTER)
    return sorted(path.relative_to(folder).as_posix() for path in files)


def _describe(task: Task, split: str, episodes: int) -> dict[str, object]:
    manifest = task.instance._manifest
    return {
        "format": 1,
        **task._identity,
        "split": split,
        "episodes": episodes,
        "start_s": task.instance.start_s,
        "horizon_s": task.instance.horizon_s,
        "rules": task.rules.model_dump(),
        "disruptions": [each.model_dump() for each in task.disruptions],
        "credit": manifest.credit,
        "terms": manifest.terms,
    }


def _episode_parts(task: Task, split: str, numbers: range) -> Iterator[_Part]:
    fleet = fleet_of(task.rules) if task.rules.vehicle_types else {}
    for number in track(numbers, "Episodes"):
        episode = task.episode(split, number)
        yield "requests", episode._requests | at_rows(episode._own, episode._requests["request"])
        yield "vehicles", episode._vehicles | fleet
        if episode._traffic is not None:
            table = episode._traffic.table()
            yield "traffic", {"episode": np.full(row_count(table), number, np.int32)} | table


def _network_parts(task: Task) -> Iterator[_Part]:
    instance = task.instance
    yield from ((n, instance._tables[n]) for n in _NETWORK if n in instance._manifest.tables)
    yield from (("travel", part) for part in _travel_parts(instance._travel.paths))
    if row_count(task._stations):
        yield "stations", task._stations
    if task.rules.relocation != "anywhere":
        yield "targets", task._targets


def _travel_parts(paths: Paths) -> Iterator[Columns]:
    nodes = np.arange(paths.nodes, dtype=np.int32)
    for origins in np.array_split(nodes, 1 + paths.nodes**2 // _PAIRS_AT_ONCE):
        yield {
            "origin": np.repeat(origins, paths.nodes),
            "destination": np.tile(nodes, len(origins)),
            "seconds": paths.seconds[origins].ravel(),
            "meters": paths.meters[origins].ravel(),
            "next_node": paths.next_node[origins].ravel(),
        }


def _write(folder: Path, format: str, parts: Iterable[_Part]) -> None:
    """Add each part to its table's file as it comes, so that only one is in memory."""
    writers = {}
    with ExitStack() as stack:
        for name, part in parts:
            table = to_table(_as_text(part) if format == "csv" else part)
            if name not in writers:
                writer = _WRITERS[format](str(folder / f"{name}.{format}"), table.schema)
                writers[name] = stack.enter_context(writer)
            writers[name].write_table(table)


def _as_text(part: Columns) -> Columns:
    texts = {
        k: np.array(list(map(defused, v)), object) for k, v in part.items() if v.dtype == object
    }
    return {defused(name): values for name, values in (part | texts).items()}


def defused(text: str) -> str:
    """With an apostrophe before what a spreadsheet would run as a formula."""
    is_formula = text.startswith(_FORMULA_STARTS) or text.lstrip().startswith(_FORMULA_STARTS)
    return f"'{text}" if is_formula else text
