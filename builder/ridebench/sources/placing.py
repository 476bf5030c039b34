"""Moving trips from sites to nodes, by a draw that depends on nothing but each trip's values."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from ridebench.common.tabular.workspace import Workspace
from ridebench.sources.verdicts import Verdict

_BATCH_ROWS = 1 << 17
_HASHED = (
    ("day", "second"),
    ("origin", "destination"),
    ("seconds", "meters"),
    ("cents", "passengers"),
)


def place(
    workspace: Workspace,
    rows: str,
    pickup_nodes: NDArray[Any],
    dropoff_nodes: NDArray[Any],
    keeps_local: bool,
) -> Path:
    """Copy the staged `rows` that have both sites, with nodes in their place."""
    copy = workspace.scratch_file(".parquet")
    query = f"FROM {rows} WHERE verdict > {Verdict.OUTSIDE_AREA}"
    schema = workspace.connection.sql(f"{query} LIMIT 0").to_arrow_table().schema
    options = {"compression": "none", "use_dictionary": False, "write_statistics": False}
    with pq.ParquetWriter(copy, schema, **options) as writer:
        for batch in workspace.batches(query, _BATCH_ROWS):
            writer.write_table(_on_nodes(batch, pickup_nodes, dropoff_nodes, keeps_local))
    return copy


def _on_nodes(
    batch: pa.Table, pickup_nodes: NDArray[Any], dropoff_nodes: NDArray[Any], keeps_local: bool
) -> pa.Table:
    hashes = _hashes(batch)
    origin, destination = (
        nodes[batch[end].to_numpy(), half.astype(np.uint32) % np.uint32(nodes.shape[1])]
        for end, nodes, half in (
            ("origin", pickup_nodes, hashes),
            ("destination", dropoff_nodes, hashes >> 32),
        )
    )
    is_dropped = (origin == destination) & (not keeps_local)
    verdict = np.where(is_dropped, Verdict.SAME_NODE, batch["verdict"].to_numpy())
    verdict[(origin < 0) | (destination < 0)] = Verdict.OUTSIDE_AREA
    for name, values in (("origin", origin), ("destination", destination), ("verdict", verdict)):
        column = pa.array(values, batch[name].type)
        batch = batch.set_column(batch.schema.get_field_index(name), name, column)
    return batch


def _hashes(batch: pa.Table) -> NDArray[np.uint64]:
    """SplitMix64's mixing, once for each pair of 32-bit columns."""
    state = np.zeros(len(batch), np.uint64)
    for pair in _HASHED:
        high, low = (batch[name].fill_null(-1).to_numpy().view(np.uint32) for name in pair)
        state += (high.astype(np.uint64) << 32 | low) + np.uint64(0x9E3779B97F4A7C15)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            state ^= state >> shift
            state *= np.uint64(factor)
        state ^= state >> 31
    return state
