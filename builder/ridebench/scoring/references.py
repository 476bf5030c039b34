"""The stored results of the reference policies, the stored bounds, and results that quote them.

When either file is written again, its last edition is kept, so that results which quote it verify.
"""

import os
import statistics
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, Final

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ridebench.common.columns import Columns, concatenate
from ridebench.common.errors import InputError
from ridebench.common.output import file_sha256
from ridebench.instance.catalogue import BOUNDS_FILE, REFERENCES_FILE, published_instances
from ridebench.instance.task import Task
from ridebench.instance.zipped import kept_at
from ridebench.scoring.results import (
    EpisodeResult,
    TaskResults,
    episode_columns,
    episode_result,
    no_interval,
    summarise,
)
from ridebench.scoring.statistics import real_days

EARLIER_EDITIONS: Final = REFERENCES_FILE.with_name("earlier")


@cache
def references_edition() -> str:
    """Tells today's reference policies from those of any release in which one played otherwise."""
    return file_sha256(REFERENCES_FILE)


def stored_references(task: Task, numbers: range) -> list[EpisodeResult]:
    """Each reference policy's results on those test episodes, if the task has stored ones."""
    return _references(REFERENCES_FILE, task.digest, numbers)


def stored_bound(task: Task, split: str, numbers: Sequence[int]) -> float | None:
    """The mean share of the best stored bound on those episodes, if the task has any."""
    is_public = split == "test" and task._hidden_seed is None
    return _bound(BOUNDS_FILE, task.digest, numbers) if is_public else None


def published_references(task_digest: str, numbers: Sequence[int]) -> list[list[EpisodeResult]]:
    """What `stored_references` gives, and what it gave with each earlier edition."""
    return [_references(file, task_digest, numbers) for file in _editions(REFERENCES_FILE)]


def published_bounds(task_digest: str, numbers: Sequence[int]) -> list[float | None]:
    """What `stored_bound` gives on test episodes, and what it gave with each earlier edition."""
    return [_bound(file, task_digest, numbers) for file in _editions(BOUNDS_FILE)]


def results_of(
    task: Task,
    split: str,
    rows: Sequence[EpisodeResult],
    out: Path | None,
    baselines: Sequence[str] = (),
) -> TaskResults:
    """The results of policies that met the same episodes, for the folder `out`."""
    numbers = sorted({row.episode for row in rows})
    return TaskResults(
        **task._identity,
        instance_paths=_ways_to(kept_at(task.instance.path), out),
        episodes=len(numbers),
        episode_numbers=None if numbers == list(range(len(numbers))) else numbers,
        real_days=real_days(task.instance, split, numbers),
        no_interval=no_interval(rows),
        policies=summarise(rows, baselines),
        transfers={},
        bound=stored_bound(task, split, numbers),
    )


def _ways_to(instance: Path, run: Path | None) -> list[str]:
    """Paths by which `verify` finds the instance, even after one or both folders have moved."""
    if instance in published_instances().values():
        return []
    paths = [instance.as_posix()]
    if run is not None:
        with suppress(ValueError):  # on another drive
            paths.insert(0, Path(os.path.relpath(instance, run)).as_posix())
    return paths


def task_labels(task: Task) -> dict[str, str]:
    """The columns that tell its rows from those of other tasks."""
    return {"instance": task.instance.id, "setting": task.setting, "task_digest": task.digest}


def columns_by_task(parts: Sequence[tuple[Task, Sequence[EpisodeResult]]]) -> Columns:
    """Results of several tasks as one table."""
    tables = []
    for task, rows in parts:
        labels = {
            name: np.full(len(rows), value, object) for name, value in task_labels(task).items()
        }
        tables.append(labels | episode_columns(rows))
    return concatenate(tables)


def _editions(file: Path) -> list[Path]:
    return [file, *sorted(EARLIER_EDITIONS.glob(f"{file.stem}-*{file.suffix}"))]


def _references(file: Path, task_digest: str, numbers: Sequence[int]) -> list[EpisodeResult]:
    rows = _by_task(file).get(task_digest, [])
    return [episode_result(row) for row in rows if row["episode"] in numbers]


def _bound(file: Path, task_digest: str, numbers: Sequence[int]) -> float | None:
    shares = [row["best"] / row["offered"] for row in _by_task(file).get(task_digest, [])]
    return statistics.fmean(shares[n] for n in numbers) if max(numbers) < len(shares) else None


@cache
def _by_task(path: Path) -> dict[str, list[dict[str, Any]]]:
    found: dict[str, list[dict[str, Any]]] = {}
    try:
        with pq.ParquetFile(path, page_checksum_verification=True) as file:
            for row in file.read().to_pylist():
                found.setdefault(row["task_digest"], []).append(row)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path} is damaged ({error}). Install ridebench again.") from None
    return found
