"""A user's file as a SQL relation whose columns are named by their position."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from ridebench.common.errors import InputError
from ridebench.common.tabular.delimited import copy_rows, fold
from ridebench.common.tabular.formats import is_parquet
from ridebench.common.tabular.records import is_json, scan_records
from ridebench.common.tabular.workspace import Workspace, blaming

# Fields beyond the header's are read into this many spare columns, and must be empty.
_SPARE_COLUMNS = 4


@dataclass(frozen=True)
class Column:
    """One column of an open table."""

    name: str
    """As the file spells it. For messages only."""
    sql: str
    type: str
    """DuckDB's name for its type. All columns of a CSV are VARCHAR."""
    timezone: str | None = None
    """The zone with which a Parquet file labels its times."""


@dataclass(frozen=True)
class Table:
    """An open table."""

    workspace: Workspace
    path: Path
    columns: list[Column]
    source: str
    """SQL for a FROM clause."""
    misshapen: str = "false"
    """SQL that is true of a row with too few or too many fields."""

    def find(self, *names: str) -> Column | None:
        """The column with the first of `names` that exists, in any case and spacing."""
        for name in names:
            found = [column for column in self.columns if fold(column.name) == fold(name)]
            if len(found) > 1:
                raise InputError(
                    f"{self.path} has {len(found)} columns named '{name}'. Remove or rename all "
                    "but one."
                )
            if found:
                return found[0]
        return None

    def describe_columns(self) -> str:
        """A sentence that lists the columns, for messages."""
        names = ", ".join(column.name[:40] for column in self.columns[:30])
        return f"Its columns are: {names or 'none'}."


@contextmanager
def open_table(workspace: Workspace, path: Path, expected: Collection[str]) -> Iterator[Table]:
    """Open a Parquet, CSV or JSON file. Names that are `expected` tell a header from a title.

    A query that fails within the block is reported as a fault of the file.
    """
    copy = workspace.scratch_file(".csv")
    try:
        with blaming(path):
            if is_parquet(path):
                yield _parquet_table(workspace, path)
            elif is_json(path):
                yield _json_table(workspace, path, copy)
            else:
                yield _text_table(workspace, path, copy, expected)
    finally:
        copy.unlink(missing_ok=True)


def _parquet_table(workspace: Workspace, path: Path) -> Table:
    scan = f"read_parquet({workspace.bind_files(path)}, hive_partitioning = false)"
    types = [row[1] for row in workspace.rows(f"DESCRIBE FROM {scan}")]
    # DuckDB renames a repeated name, which would hide the repeat.
    try:
        with path.open("rb") as file:
            schema = pq.read_schema(file)
    except pa.ArrowException as error:
        raise InputError(f"{path} is damaged ({error}). Download or save it again.") from None
    columns = [
        Column(field.name, f"c{number}", type_, getattr(field.type, "tz", None))
        for number, (field, type_) in enumerate(zip(schema, types, strict=True))
    ]
    aliases = ", ".join(column.sql for column in columns)
    return Table(workspace, path, columns, f"{scan} AS file({aliases})")


def _json_table(workspace: Workspace, path: Path, copy: Path) -> Table:
    names, source = scan_records(workspace, path, copy)
    columns = [Column(name, f"c{number}", "VARCHAR") for number, name in enumerate(names)]
    return Table(workspace, path, columns, source, misshapen="not_a_record")


def _text_table(workspace: Workspace, path: Path, copy: Path, expected: Collection[str]) -> Table:
    header = copy_rows(path, copy, expected)
    width = len(header.names)
    fields = [f"c{number}" for number in range(width + _SPARE_COLUMNS)]
    declared = ", ".join(f"{field}: 'VARCHAR'" for field in fields)
    # With a null string that never occurs, NULL means that a row ended before the field.
    scan = f"""read_csv(
        {workspace.bind_files(copy)}, columns = {{{declared}}},
        delim = {workspace.bind(header.delimiter)}, quote = '"', escape = '"', nullstr = chr(1),
        header = false, auto_detect = false, strict_mode = false, null_padding = true,
        hive_partitioning = false, buffer_size = 8388608)"""
    # Spreadsheets save an empty row as bare delimiters, and DOS ends a file with character 26.
    filled = " OR ".join(f"regexp_matches({field}, '[^\\s\\x1a]')" for field in fields)
    surplus = f"trim(concat({', '.join(fields[width:])})) <> ''"
    return Table(
        workspace,
        path,
        columns=[Column(name, fields[n], "VARCHAR") for n, name in enumerate(header.names)],
        source=f"(FROM {scan} WHERE CASE WHEN {filled} THEN true ELSE false END)",
        misshapen=f"({fields[width - 1]} IS NULL OR {surplus})",
    )
