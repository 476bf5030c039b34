"""The stored results of the reference policies, and the stored bounds."""

import statistics
from collections.abc import Sequence
from functools import cache

import numpy as np
import pyarrow.parquet as pq

from ridebench.common.columns import Columns, concatenate
from ridebench.instance.catalogue import BOUNDS_FILE, REFERENCES_FILE
from ridebench.instance.hidden import HiddenTask
from ridebench.instance.instance import Task
from ridebench.scoring.results import EpisodeResult, episode_columns, episode_result


def stored_references(task: Task, numbers: range) -> list[EpisodeResult]:
    """Each reference policy's results on those test episodes, if the task has stored ones."""
    return [row for row in _by_task().get(task.digest, []) if row.episode in numbers]


def stored_bound(task: Task, split: str, episodes: int) -> float | None:
    """The mean share of the best stored bound on the first episodes, if the task has any."""
    shares = _bound_shares().get(task.digest, [])
    is_known = split == "test" and not isinstance(task, HiddenTask) and episodes <= len(shares)
    return statistics.fmean(shares[:episodes]) if is_known else None


def columns_by_task(parts: Sequence[tuple[Task, Sequence[EpisodeResult]]]) -> Columns:
    """Results of several tasks as one table."""
    tables = []
    for task, rows in parts:
        keys = {"instance": task.instance.id, "setting": task.setting, "task_digest": task.digest}
        labels = {name: np.full(len(rows), value, object) for name, value in keys.items()}
        tables.append(labels | episode_columns(rows))
    return concatenate(tables)


@cache
def _by_task() -> dict[str, list[EpisodeResult]]:
    found: dict[str, list[EpisodeResult]] = {}
    with pq.ParquetFile(REFERENCES_FILE) as file:
        for row in file.read().to_pylist():
            found.setdefault(row["task_digest"], []).append(episode_result(row))
    return found


@cache
def _bound_shares() -> dict[str, list[float]]:
    found: dict[str, list[float]] = {}
    with pq.ParquetFile(BOUNDS_FILE) as file:
        for row in file.read().to_pylist():
            found.setdefault(row["task_digest"], []).append(row["best"] / row["offered"])
    return found
