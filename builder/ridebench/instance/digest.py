"""Digests of tables, instances and tasks. docs/format.md specifies the encoding."""

import hashlib
import json
from collections.abc import Mapping

import numpy as np

from ridebench.common.columns import Columns, row_count
from ridebench.instance.manifest import EpisodePlan, TableEntry
from ridebench.instance.rules import Rules
from ridebench.instance.tables import TABLES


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


def task_digest(instance: str, rules: Rules) -> str:
    """The digest of an instance with one setting, whose rules count only off their defaults."""
    return _of_json({"instance": instance, "rules": rules.model_dump(exclude_defaults=True)})


def _of_json(value: object) -> str:
    text = json.dumps(value, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()
