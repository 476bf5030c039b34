"""Reading and writing an instance's Parquet files."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ridebench.common.columns import Columns, from_arrow, read_only, row_count, to_table
from ridebench.common.errors import InputError
from ridebench.instance.digest import table_entry
from ridebench.instance.manifest import Manifest
from ridebench.instance.tables import TABLES, Column

REMEDY = "Restore it from a copy, or build or generate the instance again."


class StoredTables(Mapping[str, Columns]):
    """The tables in a folder, each read and checked against the manifest on first use."""

    def __init__(self, folder: Path, manifest: Manifest) -> None:
        self._folder = folder
        self._manifest = manifest
        self._read: dict[str, Columns] = {}

    def __getitem__(self, name: str) -> Columns:
        if name not in self._read:
            if name not in self._manifest.tables:
                raise KeyError(name)
            path = self._folder / f"{name}.parquet"
            columns = _read_columns(path, name)
            _check_unchanged(path, name, columns, self._manifest)
            _check_values(path, name, columns, self._manifest.tables["nodes"].rows)
            self._read[name] = columns
        return self._read[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._manifest.tables)

    def __len__(self) -> int:
        return len(self._manifest.tables)


def conform(name: str, columns: Columns) -> Columns:
    """The columns in the order and types of the table `name`."""
    conformed = {}
    for column, spec in TABLES[name].items():
        values = np.asarray(columns[column])
        dtype = _dtype(spec, is_text=values.dtype.kind in "OU")
        conformed[column] = values.astype(object if dtype == "string" else dtype, copy=False)
    return conformed


def empty_table(name: str) -> Columns:
    """The table `name` without rows."""
    return conform(name, dict.fromkeys(TABLES[name], np.empty(0)))


def write_table(folder: Path, name: str, columns: Columns) -> None:
    """Write one table."""
    rising = [column for column in ("request", "time_s") if column in columns]
    pq.write_table(
        to_table(columns),
        folder / f"{name}.parquet",
        compression="zstd",
        use_dictionary=[column for column in columns if column not in rising],
        column_encoding=dict.fromkeys(rising, "DELTA_BINARY_PACKED"),
    )


def _dtype(spec: Column, is_text: bool) -> str:
    if spec.dtype == "id":
        return "string" if is_text else "int64"
    return spec.dtype


def _read_columns(path: Path, name: str) -> Columns:
    if not path.is_file():
        raise InputError(f"{path} is missing. {REMEDY}")
    specs = TABLES[name]
    try:
        with pq.ParquetFile(path) as file:
            if sorted(file.schema_arrow.names) != sorted(specs):
                raise InputError(f"{path} must have the columns {', '.join(specs)}. {REMEDY}")
            columns = {}
            for column, spec in specs.items():
                values = file.read([column]).column(0)
                if values.null_count:
                    raise InputError(f"{path} has changed: '{column}' has empty values. {REMEDY}")
                dtype = _dtype(spec, is_text=not pa.types.is_integer(values.type))
                columns[column] = read_only(from_arrow(values, dtype))
            return columns
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"{path} is cut off or damaged ({error}). {REMEDY}") from None


def _check_unchanged(path: Path, name: str, columns: Columns, manifest: Manifest) -> None:
    stated, rows = manifest.tables[name], row_count(columns)
    if rows != stated.rows:
        raise InputError(f"{path} has changed: it has {rows:,} rows, not {stated.rows:,}. {REMEDY}")
    if table_entry(name, columns) != stated:
        raise InputError(f"{path} has changed: its digest is not the manifest's. {REMEDY}")


def _check_values(path: Path, name: str, columns: Columns, nodes: int) -> None:
    """Compiled code indexes by these values without checking bounds."""
    for column, spec in TABLES[name].items():
        values = columns[column]
        if spec.dtype in ("string", "id") or not len(values):
            continue
        most = nodes - 1 if spec.is_node else spec.most
        if not (spec.least <= values.min() and values.max() <= most and np.isfinite(values.max())):
            raise InputError(f"{path}: '{column}' must lie from {spec.least} to {most}. {REMEDY}")
