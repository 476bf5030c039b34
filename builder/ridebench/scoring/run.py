"""A run: what `evaluate` returns and stores."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ridebench.common.columns import Array, to_arrow, to_frame
from ridebench.common.errors import InputError
from ridebench.common.output import FolderKind
from ridebench.common.plurals import counted
from ridebench.instance.events import EVENT_KINDS, NO_REQUEST
from ridebench.scoring.results import EpisodeResult, Results, episode_columns
from ridebench.scoring.score_table import score_table

if TYPE_CHECKING:
    import pandas as pd

RESULTS_FILE: Final = "results.json"
EPISODES_FILE: Final = "episodes.parquet"
EVENTS_FILE: Final = "events.parquet"
RUN_FOLDER: Final = FolderKind("a run", RESULTS_FILE, [EPISODES_FILE, EVENTS_FILE])

EVENTS_SCHEMA: Final = pa.schema(
    [
        ("policy", pa.string()),
        *((name, pa.int32()) for name in ("episode", "vehicle", "time_s", "decided_s")),
        ("kind", pa.string()),
        ("node", pa.int32()),
        ("request", pa.int32()),
    ]
)


def event_table(policy: str, episode: int, events: Array) -> pa.Table:
    """One episode's rows of events.parquet."""
    count = len(events)
    arrays = {name: to_arrow(events[name]) for name in ("vehicle", "time_s", "decided_s", "node")}
    arrays |= {
        "policy": _labels([policy], np.zeros(count, np.int32)),
        "episode": to_arrow(np.full(count, episode, np.int32)),
        "kind": _labels(list(EVENT_KINDS), events["kind"]),
        "request": to_arrow(events["request"], valid=events["request"] != NO_REQUEST),
    }
    return pa.Table.from_arrays(
        [arrays[name] for name in EVENTS_SCHEMA.names], schema=EVENTS_SCHEMA
    )


def _labels(names: list[str], codes: Array) -> pa.Array:
    return to_arrow(np.array(names, object)).take(to_arrow(codes))


def _stamp(events: Path | pa.Buffer) -> tuple[int, int] | None:
    if not isinstance(events, Path) or not events.is_file():
        return None
    return events.stat().st_mtime_ns, events.stat().st_size


class Run:
    """Verified scores of policies on a task's episodes. Printing it shows the table."""

    def __init__(self, results: Results, rows: list[EpisodeResult], events: Path | pa.Buffer):
        self._results = results
        self._rows = rows
        self._events = events
        self._stamp = _stamp(events)

    def __repr__(self) -> str:
        results = self._results
        episodes = counted(results.episodes, f"{results.split} episode")
        fleet = f"{results.rules.vehicles:,} vehicles"
        fleet += f" and {results.rules.hires.vehicles:,} hired" if results.rules.hires else ""
        transfers = [f"\n{name} was trained on {task}." for name, task in results.transfers.items()]
        table = score_table(self._rows, results.bound)
        return (
            f"{results.instance}, setting {results.setting}, {fleet}, "
            f"{episodes}, verified\n{table}{''.join(transfers)}"
        )

    @property
    def results(self) -> dict[str, Any]:
        """The contents of results.json: means, intervals and paired differences."""
        return self._results.model_dump(mode="json")

    @cached_property
    def episodes(self) -> "pd.DataFrame":
        """A row for each policy and episode, as in episodes.parquet."""
        return to_frame(episode_columns(self._rows))

    @cached_property
    def events(self) -> "pd.DataFrame":
        """The event log, as in events.parquet."""
        if _stamp(self._events) != self._stamp:
            raise InputError(f"{self._events} was moved or replaced since the run. Run it again.")
        with pq.ParquetFile(self._events) as file:
            return file.read().to_pandas().astype({"request": "Int32"})
