"""The tables by request and by vehicle, which are made from the events when first asked for."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Final, Literal

import numpy as np
import pyarrow as pa

from ridebench.common.columns import Array, row_count, to_table
from ridebench.common.errors import InputError, track
from ridebench.instance.own_columns import at_rows
from ridebench.instance.tables import EVENT
from ridebench.instance.task import Task
from ridebench.verifier.breakdown import OUTCOMES, by_request, by_vehicle

if TYPE_CHECKING:
    import pandas as pd

Logs = dict[tuple[str, int], Array]
"""The events of each policy and episode."""
Subject = Literal["requests", "vehicles"]
_COLUMNS: Final = {"requests": by_request, "vehicles": by_vehicle}


class VerifiedFile:
    """A file of events that is read again later, and must then be as it was verified."""

    def __init__(self, path: Path) -> None:
        self._path = path.absolute()
        self._stamp = self._read_stamp()

    def unchanged(self) -> Path:
        """Its path."""
        if self._read_stamp() != self._stamp:
            raise InputError(
                f"{self._path} was moved or replaced since it was verified. Give the folder that "
                "holds it now to `verify`, or run it again."
            )
        return self._path

    def _read_stamp(self) -> tuple[int, int] | None:
        if not self._path.is_file():
            return None
        return self._path.stat().st_mtime_ns, self._path.stat().st_size


def breakdown(
    subject: Subject,
    task: Task,
    split: str,
    keys: Iterable[tuple[str, int]],
    logs: Logs,
    physics_only: bool = False,
) -> pa.Table:
    """The table for these policies and episodes. Where `logs` has none, the fleet did nothing."""
    tables = []
    for policy, number in track(list(keys), subject.capitalize()):
        log = logs.get((policy, number), np.empty(0, EVENT))
        episode = task.episode(split, number)
        columns = _COLUMNS[subject](task, episode, log, physics_only)
        if subject == "requests":
            columns |= at_rows(episode._own, columns["request"])
        table = to_table({"episode": np.full(row_count(columns), number, np.int32)} | columns)
        tables.append(table.add_column(0, "policy", pa.repeat(policy, len(table))))
    table = pa.concat_tables(tables)
    if subject == "vehicles":
        return table
    return table.set_column(3, "outcome", pa.array([*OUTCOMES, None]).take(table["outcome"]))


def labelled(tables: list[pa.Table], labels: pa.Table) -> pa.Table:
    """The tables as one, each with its row of `labels` in front."""
    joined = pa.concat_tables(tables, promote_options="default")
    front = labels.take(np.repeat(np.arange(len(tables)), list(map(len, tables))))
    names = [*front.column_names, *joined.column_names]
    return pa.table([*front.columns, *joined.columns], names)


class BrokenDown(ABC):
    """Results whose events give a table by request and a table by vehicle."""

    @cached_property
    def requests(self) -> "pd.DataFrame":
        """A row for each `policy`, `episode` and `request`, made from the events on first use.

        The `outcome` is "served", "cancelled" if its rider left, "unreachable" if no free vehicle
        was in reach at any decision while the request was open, or else "declined". A check of
        physics alone cannot tell the last two apart, and leaves them null. A served request has its
        `vehicle`, its `wait_s` for the pickup, and the `delay_s` by which sharing lengthened its
        ride. Any columns of your own on the trips come last.

        Raises:
            InputError: The stored events were moved or replaced after they were verified.
        """
        return self._breakdown("requests").to_pandas().astype({"vehicle": "Int32"})

    @cached_property
    def vehicles(self) -> "pd.DataFrame":
        """A row for each `policy`, `episode` and `vehicle`, made from the events on first use.

        It has the requests `served`, their fares as `revenue`, all the `km` driven, and the
        `empty_km` without a rider. Hired vehicles and idle ones have rows too.

        Raises:
            InputError: The stored events were moved or replaced after they were verified.
        """
        return self._breakdown("vehicles").to_pandas()

    @abstractmethod
    def _breakdown(self, subject: Subject) -> pa.Table: ...
