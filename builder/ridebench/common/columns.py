"""Tables as NumPy columns, and their conversion to and from Arrow.

`pa.array` and `to_numpy` import pandas, which would add 0.3 s to the start-up of `evaluate`.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

if TYPE_CHECKING:
    import pandas as pd

Array = NDArray[Any]
Columns = dict[str, Array]


def row_count(columns: Mapping[str, Array]) -> int:
    """The number of rows."""
    return len(next(iter(columns.values())))


def select(columns: Mapping[str, Array], rows: Array | slice) -> Columns:
    """The given rows of every column."""
    return {name: values[rows] for name, values in columns.items()}


def concatenate(parts: Sequence[Columns]) -> Columns:
    """Stack tables that have the same columns."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def read_only(values: Array) -> Array:
    """Lock `values` against writes, and return it."""
    values.setflags(write=False)
    return values


def to_frame(columns: Mapping[str, Array]) -> "pd.DataFrame":
    """A DataFrame that holds a copy."""
    import pandas as pd

    return pd.DataFrame(dict(columns), copy=True)


def to_arrow(values: Array, valid: Array | None = None) -> pa.Array:
    """An Arrow array of numbers or text, null where `valid` is false."""
    bitmap = None if valid is None else pa.py_buffer(np.packbits(valid, bitorder="little"))
    if values.dtype.kind not in "OU":
        data = pa.py_buffer(np.ascontiguousarray(values))
        return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [bitmap, data])
    encoded = [text.encode() for text in values]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    buffers = [bitmap, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(values), buffers)


def to_table(columns: Mapping[str, Array]) -> pa.Table:
    """An Arrow table, in which NaN is null."""
    arrays = [
        to_arrow(values, ~np.isnan(values) if values.dtype.kind == "f" else None)
        for values in columns.values()
    ]
    return pa.Table.from_arrays(arrays, names=list(columns))


def from_arrow(column: pa.ChunkedArray, dtype: str) -> Array:
    """A column without nulls as `dtype`, which is a NumPy number type or "string"."""
    if dtype == "string":
        return np.array(column.cast(pa.string()).to_pylist(), dtype=object)
    if len(column) == 0:
        return np.empty(0, dtype)
    wanted = pa.from_numpy_dtype(np.dtype(dtype))
    flat = pa.concat_arrays((column if column.type == wanted else column.cast(wanted)).chunks)
    return np.frombuffer(flat.buffers()[1], dtype, count=len(flat))


def to_records(table: pa.Table, dtype: np.dtype[np.void]) -> Array:
    """Those columns of a table without nulls that are the fields of `dtype`."""
    records = np.empty(len(table), dtype)
    for name in dtype.names or ():
        records[name] = from_arrow(table[name], dtype[name].name)
    return records
