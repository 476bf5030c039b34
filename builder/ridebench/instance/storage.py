"""Writing an instance's files, reading them back, and their digests."""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ridebench.common.columns import Columns, from_arrow, read_only, row_count, to_table
from ridebench.common.errors import InputError
from ridebench.common.output import FolderKind
from ridebench.common.version import __version__
from ridebench.instance.catalogue import labelled
from ridebench.instance.disruptions import Disruption, Setting
from ridebench.instance.manifest import (
    FORMAT,
    MANIFEST_FILE,
    EpisodePlan,
    Manifest,
    Provenance,
    TableEntry,
)
from ridebench.instance.rules import Rules
from ridebench.instance.tables import TABLES, ColumnSpec

REMEDY = "Restore it from a copy, or build or generate the instance again."
_FILES = [*(f"{name}.parquet" for name in TABLES), "croissant.json", "CITATION.bib"]
INSTANCE_FOLDER = FolderKind("an instance", MANIFEST_FILE, _FILES)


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


def _write_table(folder: Path, name: str, columns: Columns) -> None:
    """Write one table."""
    rising = [column for column in ("request", "time_s") if column in columns]
    pq.write_table(
        to_table(columns),
        folder / f"{name}.parquet",
        compression="zstd",
        use_dictionary=[column for column in columns if column not in rising],
        column_encoding=dict.fromkeys(rising, "DELTA_BINARY_PACKED"),
    )


def _dtype(spec: ColumnSpec, is_text: bool) -> str:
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


def table_entry(name: str, columns: Columns) -> TableEntry:
    """The row count and the digest of a table's values, whatever file they came from."""
    rows = row_count(columns)
    digest = hashlib.sha256()
    for column in TABLES[name]:
        values = columns[column]
        dtype = "string" if values.dtype == object else values.dtype.name
        digest.update(f"{column}:{dtype}:{rows}\n".encode())
        if dtype == "string":
            for text in map(str.encode, values):
                digest.update(len(text).to_bytes(4, "little") + text)
        else:
            little_endian = values.dtype.newbyteorder("<")
            digest.update(np.ascontiguousarray(values, little_endian).data)
    return TableEntry(rows=rows, digest=digest.hexdigest())


def instance_digest(tables: Mapping[str, TableEntry], plan: EpisodePlan) -> str:
    """The digest of all tables, and of the plan by which further episodes are drawn."""
    digests = {name: entry.digest for name, entry in tables.items()}
    return _of_json({"tables": digests, "episodes": plan.model_dump(exclude_defaults=True)})


def task_digest(
    instance: str, rules: Rules, disruptions: Sequence[Disruption] = (), **changes: object
) -> str:
    """The digest of a task. Rules count only off their defaults, and the rest only if stated."""
    parts = {"instance": instance, "rules": rules.model_dump(exclude_defaults=True)}
    if disruptions:
        changes["disruptions"] = [each._stated() for each in disruptions]
    return _of_json(parts | changes)


def _of_json(value: object) -> str:
    text = json.dumps(value, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def write_instance(
    out: str | os.PathLike[str],
    instance_id: str,
    tables: Mapping[str, Columns],
    plan: EpisodePlan,
    settings: Mapping[str, Setting],
    provenance: Provenance,
    overwrite: bool = False,
) -> None:
    """Write the tables and their manifest, all or nothing."""
    tables = {name: conform(name, tables[name]) for name in TABLES if name in tables}
    entries = {name: table_entry(name, columns) for name, columns in tables.items()}
    digest = instance_digest(entries, plan)
    manifest = Manifest(
        format=FORMAT,
        id=instance_id,
        digest=digest,
        written_by=__version__,
        episodes=plan,
        synthetic=None if provenance.created else plan.scale > 1,
        settings=dict(settings),
        tasks={n: task_digest(digest, one._rules, one.disruptions) for n, one in settings.items()},
        tables=entries,
        **{name: getattr(provenance, name) for name in Provenance.model_fields},
    )
    with INSTANCE_FOLDER.writing(out, overwrite) as folder:
        for name, columns in tables.items():
            _write_table(folder, name, columns)
        labelled(manifest, Path(out).expanduser()).write(folder / MANIFEST_FILE)
