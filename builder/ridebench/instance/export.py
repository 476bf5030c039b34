"""Writing a task as plain files, for another simulator."""

import json
import os
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np
import pyarrow.csv
import pyarrow.parquet

from ridebench.common.columns import Array, Columns, row_count, to_table
from ridebench.common.errors import InputError, suggest, track
from ridebench.common.output import FolderKind
from ridebench.instance.instance import TaskLike, first_episodes, load_task
from ridebench.instance.rules import check_size
from ridebench.instance.tables import EPISODE_TABLES, LOCAL_TABLES, NETWORK_TABLES, STATION_TABLES
from ridebench.instance.task import Task
from ridebench.instance.travel import Paths

_WRITERS = {"csv": pyarrow.csv.CSVWriter, "parquet": pyarrow.parquet.ParquetWriter}
_NETWORK = (*NETWORK_TABLES, *LOCAL_TABLES)
_TABLES = (*_NETWORK, *STATION_TABLES, *EPISODE_TABLES, "travel", "targets")
_EXPORT_FOLDER = FolderKind(
    "an export", "rules.json", [f"{name}.{suffix}" for name in _TABLES for suffix in _WRITERS]
)
_PAIRS_AT_ONCE = 1_000_000
_TRAVEL_TIME = (
    "Take `seconds` of the pair from the table travel. In each whole second a vehicle covers "
    "speed_permille / 1000 of those seconds, with the speed of the hour "
    "(start_s + time_s) // 3600 % 24 from the table speeds. It arrives at the first whole second "
    "by which it has covered them all. A ride within a node takes its `seconds` from local_rides."
)
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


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
    """Write a task's episodes, rules and travel tables as plain files, for another simulator.

    Args:
        instance: The task, in any of the forms that `evaluate` takes.
        out: The folder to write.
        setting: The name of the rules, if `instance` names none. The default is "default".
        split: "train", "validation" or "test".
        episodes: How many of the split's first episodes to write. The default is as many as the
            instance stores for testing.
        format: "csv" or "parquet".
        overwrite: Whether to replace an earlier export in `out`.

    Returns:
        The folder.

    Raises:
        InputError: A name or argument cannot be used, or `out` holds something else.
    """
    if format not in _WRITERS:
        raise InputError(f"There is no format '{format}'. {suggest(format, _WRITERS)}")
    task = load_task(instance, setting)
    manifest = task.instance._manifest
    numbers = first_episodes(task.instance, split, episodes)
    check_size(manifest.mean_requests * task.scale, task.rules.vehicles, len(numbers))
    with _EXPORT_FOLDER.claimed(out, overwrite) as path:
        drawn = [task.episode(split, number) for number in track(numbers, "Episodes")]
        parts: dict[str, Iterable[Columns]] = {
            **{name: [task.instance._tables[name]] for name in _NETWORK if name in manifest.tables},
            **({"stations": [task._stations]} if row_count(task._stations) else {}),
            "travel": _travel_parts(task.instance._travel.paths),
            **({} if task.rules.relocation == "anywhere" else {"targets": [task._targets]}),
            "requests": [episode._requests for episode in drawn],
            "vehicles": [episode._vehicles for episode in drawn],
        }
        with _EXPORT_FOLDER.writing(out, overwrite) as folder:
            for name, table in parts.items():
                _write(folder / f"{name}.{format}", format, table)
            description = json.dumps(_describe(task, split, len(numbers)), indent=2)
            (folder / _EXPORT_FOLDER.marker).write_text(description + "\n", encoding="utf-8")
    return path


def _describe(task: Task, split: str, episodes: int) -> dict[str, object]:
    manifest = task.instance._manifest
    return {
        "format": 1,
        **task._identity,
        "split": split,
        "episodes": episodes,
        "start_s": manifest.episodes.start_s,
        "horizon_s": manifest.episodes.horizon_s,
        "rules": task.rules.model_dump(),
        "travel_time": _TRAVEL_TIME,
        "credit": manifest.credit,
        "terms": manifest.terms,
    }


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


def _write(path: Path, format: str, parts: Iterable[Columns]) -> None:
    if format == "csv":
        parts = ({name: _as_text(values) for name, values in part.items()} for part in parts)
    tables = map(to_table, parts)
    first = next(tables)
    with _WRITERS[format](str(path), first.schema) as writer:
        for table in chain([first], tables):
            writer.write_table(table)


def _as_text(values: Array) -> Array:
    return np.array(list(map(defused, values)), object) if values.dtype == object else values


def defused(text: str) -> str:
    """With an apostrophe before what a spreadsheet would run as a formula."""
    is_formula = text.startswith(_FORMULA_STARTS) or text.lstrip().startswith(_FORMULA_STARTS)
    return f"'{text}" if is_formula else text
