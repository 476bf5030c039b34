"""Opening a CSV, JSON, Parquet or Excel file as a table of named columns."""

import json
import os
import re
import shutil
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path
from typing import TextIO
from urllib.parse import unquote

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq

from ridebench.common.errors import InputError
from ridebench.common.tabular.archives import (
    AGAIN,
    HEAD_SIZE,
    PARQUET,
    ZIP,
    head,
    only_table,
    unpack,
)
from ridebench.common.tabular.delimited import CHUNK_CHARACTERS, CsvFile, csv_file, fold, is_utf8
from ridebench.common.tabular.sheets import workbook_as_csv
from ridebench.common.tabular.workspace import Workspace, blaming
from ridebench.common.text import open_text

# Spreadsheets drop an id's leading zeros, and pandas adds a point to it.
WHOLE_ID = r"^0*([0-9]{1,18})(?:[.,]0+)?$"
DEGREES = "EPSG:4326"

_UNPACK = "Unpack it, and give the CSV or Parquet file inside."
# Patterns of the first bytes, and what is wrong with a file that starts so.
_REFUSALS = {
    rb"\xd0\xcf\x11\xe0": (
        "is a workbook in Excel's old format, or one with a password. Save the sheet as CSV or "
        ".xlsx, and give that file."
    ),
    rb"\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf": f"is packed, not with zip, gzip or bzip2. {_UNPACK}",
    rb"(?s)\x1f\x8b|.{257}ustar": f"is an archive that holds no plain CSV. {_UNPACK}",
    rb'(?s).{0,200}"type"\s*:\s*"FeatureCollection"': (
        "holds GeoJSON, not a table. If these are zones, give the file with --zones."
    ),
    rb"version https://git-lfs": "is a Git LFS pointer. Fetch the data with `git lfs pull`.",
    rb"(\xef\xbb\xbf)?\s*\Z": f"is empty. {AGAIN}",
}
# The same for text that starts with a tag. A header such as <DATE>,<TIME> is none.
_TAG = re.compile(r"\s*<([?!]|[^\W\d][\w:.-]*(\s|/>|>(?![,;|\t])))")
_MARKUP = {
    r"<(osm|graphml)\b": "holds XML of streets, not a table. Give the file with --streets.",
    r"<(!doctype html|html|error)\b": (
        "holds XML or HTML, not a table: probably a server's error page, saved in place of the "
        "data. Check the address and download it again."
    ),
    "": "holds XML, which is not read as a table. Export the rows as CSV, Parquet or .xlsx.",
}
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"
# Fields beyond the header's are read into this many spare columns, and must be empty.
_SPARE_COLUMNS = 4

_JSON_START = re.compile(r'\s*(\[\s*\]|(\[\s*)?\{\s*["}])')
_MOST_KEYS = 1000
_JSON_REMEDY = "Download it again, or save it as an array of objects, one for each row."


@dataclass(frozen=True)
class FileColumn:
    """One column of an open table."""

    name: str
    """As the file spells it. For messages only."""
    sql: str
    type: str
    """DuckDB's name for its type. All columns of a CSV are VARCHAR."""
    timezone: str | None = None
    """The zone with which a Parquet file labels its times."""
    shape: str | None = None
    """SQL for the text of the point or line of which this is a part."""
    crs: str | None = None
    """The coordinate system of a GeoParquet file's column of shapes."""
    has_locale: bool = True
    """False if its numbers are known to have a decimal point, as a workbook's own have."""


@dataclass(frozen=True)
class FileTable:
    """An open table."""

    workspace: Workspace
    path: Path
    columns: list[FileColumn]
    source: str
    """SQL for a FROM clause."""
    misshapen: str = "false"
    """SQL that is true of a row with too few or too many fields."""
    repeated: str = "false"
    """SQL that is true of a row that repeats an earlier one, where that has been looked for."""
    has_header: bool = True
    """If not, the columns are named `column 1`, `column 2` and so on."""

    def find(self, *names: str | int) -> FileColumn | None:
        """The column with the first of `names` that exists, in any case and spacing.

        A number is a column's position, counted from 1.
        """
        for name in names:
            if isinstance(name, int):
                found = self.columns[name - 1 : name]
            else:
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
        if not self.has_header:
            cells = ", ".join(f"left({column.sql}, 40)" for column in self.columns[:30])
            [row] = self.workspace.rows(f"SELECT {cells} FROM {self.source} LIMIT 1")
            values = ", ".join(f"{number}: '{cell or ''}'" for number, cell in enumerate(row, 1))
            return f"It has no header, so its columns go by position. Its first row is {values}."
        names = ", ".join(column.name[:40] for column in self.columns[:30])
        return f"Its columns are: {names or 'none'}."


@contextmanager
def open_table(workspace: Workspace, path: Path, expected: Collection[str]) -> Iterator[FileTable]:
    """Open a table, which may be packed. Names that are `expected` tell a header from a title.

    A query that fails within the block is reported as a fault of the file.
    """
    with blaming(path), ExitStack() as cleanup:

        def scratch() -> Path:
            file = workspace.scratch_file(".txt")
            cleanup.callback(file.unlink, missing_ok=True)
            return file

        inner = only_table(path)
        plain = unpack(inner, scratch)
        if _is_parquet(path, plain):
            table = _parquet_table(workspace, path, plain)
        elif head(plain).startswith(ZIP):
            table = _workbook_table(workspace, path, plain, scratch(), expected)
        else:
            table = _text_table(workspace, path, plain, scratch(), expected)
        yield _with_partition_keys(table, inner)


def plain_id(zone: int | str) -> str:
    """The spelling by which a zone id is matched."""
    return re.sub(WHOLE_ID, r"\1", str(zone).strip())


def _text_table(
    workspace: Workspace, path: Path, plain: Path, copy: Path, expected: Collection[str]
) -> FileTable:
    _refuse_other_formats(path, plain)
    with open_text(plain, "neither Parquet nor CSV or JSON text", shown_as=path) as text:
        start = text.read(HEAD_SIZE)
        text.seek(0)
        if _TAG.match(start):
            refusal = next(why for tag, why in _MARKUP.items() if re.search(tag, start, re.I))
            raise InputError(f"{path} {refusal}")
        if _JSON_START.match(start):
            return _json_table(workspace, path, _json_file(plain, text, copy))
        return _csv_table(workspace, path, csv_file(plain, text, copy, expected))


def _workbook_table(
    workspace: Workspace, path: Path, plain: Path, copy: Path, expected: Collection[str]
) -> FileTable:
    file, spelt = workbook_as_csv(plain, path, copy, expected)
    table = _csv_table(workspace, path, file)
    columns = [replace(c, has_locale=number in spelt) for number, c in enumerate(table.columns)]
    return replace(table, columns=columns)


def _with_partition_keys(table: FileTable, path: Path) -> FileTable:
    """Add a column for each folder around the file that has a name such as `zone=7`."""
    columns = {fold(column.name) for column in table.columns}
    for folder in takewhile(lambda folder: "=" in folder.name, path.absolute().parents):
        key, _, value = map(unquote, folder.name.partition("="))
        if fold(key) not in columns:
            columns.add(fold(key))
            cell, name = table.workspace.bind(value), table.workspace.new_name()
            table = replace(
                table,
                columns=[*table.columns, FileColumn(key, name, "VARCHAR")],
                source=f"(SELECT *, nullif({cell}, '{_HIVE_NULL}') AS {name} FROM {table.source})",
            )
    return table


def _is_parquet(path: Path, plain: Path) -> bool:
    """Whether the file is Parquet. One that is cut off is refused."""
    with plain.open("rb") as file:
        if file.read(len(PARQUET)) != PARQUET:
            return False
        file.seek(-len(PARQUET), os.SEEK_END)
        if file.read() != PARQUET:
            raise InputError(f"{path} is a Parquet file that is cut off. {AGAIN}")
    return True


def _parquet_table(workspace: Workspace, path: Path, plain: Path) -> FileTable:
    scan = f"read_parquet({workspace.bind_files(plain)}, hive_partitioning = false)"
    types = [row[1] for row in workspace.rows(f"DESCRIBE FROM {scan}")]
    # DuckDB renames a repeated name, which would hide the repeat.
    try:
        with plain.open("rb") as file:
            schema = pq.read_schema(file)
        systems = _coordinate_systems(schema)
    except (pa.ArrowException, ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is damaged ({error}). {AGAIN}") from None
    columns = [
        FileColumn(
            field.name,
            f"c{number}",
            type_,
            timezone=getattr(field.type, "tz", None),
            crs=systems.get(field.name),
        )
        for number, (field, type_) in enumerate(zip(schema, types, strict=True))
    ]
    aliases = ", ".join(column.sql for column in columns)
    return FileTable(workspace, path, columns, f"{scan} AS file({aliases})")


def _coordinate_systems(schema: pa.Schema) -> dict[str, str]:
    """Those of GeoParquet's columns of shapes. One that states none is taken to be in degrees."""
    geo = (schema.metadata or {}).get(b"geo")
    columns = json.loads(geo)["columns"] if geo else {}
    stated = {name: column.get("crs") or DEGREES for name, column in columns.items()}
    return {name: crs if isinstance(crs, str) else json.dumps(crs) for name, crs in stated.items()}


def _refuse_other_formats(path: Path, plain: Path) -> None:
    start = head(plain)
    for pattern, refusal in _REFUSALS.items():
        if re.match(pattern, start):
            raise InputError(f"{path} {refusal}")


def _csv_table(workspace: Workspace, path: Path, file: CsvFile) -> FileTable:
    header = file.header
    width = len(header.names)
    fields = [f"c{number}" for number in range(width + _SPARE_COLUMNS)]
    declared = ", ".join(f"{field}: 'VARCHAR'" for field in fields)
    # With a null string that never occurs, NULL means that a row ended before the field.
    scan = f"""read_csv(
        {workspace.bind_files(file.path)}, columns = {{{declared}}}, skip = {file.skip},
        delim = {workspace.bind(header.delimiter)}, quote = '"', escape = '"', nullstr = chr(1),
        header = false, auto_detect = false, strict_mode = false, null_padding = true,
        compression = 'none', hive_partitioning = false, buffer_size = 8388608,
        max_line_size = 8000000)"""
    # Spreadsheets save an empty row as bare delimiters, and DOS ends a file with character 26.
    filled = " OR ".join(f"regexp_matches({field}, '[^\\s\\x1a]')" for field in fields)
    surplus = f"trim(concat({', '.join(fields[width:])})) <> ''"
    return FileTable(
        workspace,
        path,
        columns=[FileColumn(name, fields[n], "VARCHAR") for n, name in enumerate(header.names)],
        source=f"(FROM {scan} WHERE CASE WHEN {filled} THEN true ELSE false END)",
        misshapen=f"({fields[width - 1]} IS NULL OR {surplus})",
        has_header=header.is_written,
    )


def _json_file(plain: Path, text: TextIO, copy: Path) -> Path:
    """The file as DuckDB takes it: in UTF-8, and with no byte-order mark."""
    if is_utf8(text) and head(plain)[:1].isascii():
        # Reading it through finds a bad byte, which DuckDB would call bad JSON.
        while text.read(CHUNK_CHARACTERS):
            pass
        return plain
    with copy.open("w", encoding="utf-8") as out:
        shutil.copyfileobj(text, out)
    return copy


def _json_table(workspace: Workspace, path: Path, file: Path) -> FileTable:
    scan = f"""read_json_objects(
        {workspace.bind_files(file)}, format = 'auto', compression = 'uncompressed',
        hive_partitioning = false)"""
    keys = _keys(workspace, path, scan)
    pointers = ["/" + key.replace("~", "~0").replace("/", "~1") for key in keys]
    cells = ", ".join(f"cells[{number + 1}] AS c{number}" for number in range(len(keys)))
    source = f"""(
        SELECT {cells}, not_a_record FROM (
            SELECT json_extract_string(json, {workspace.bind(pointers)}) AS cells,
                NOT starts_with(json, '{{') AS not_a_record
            FROM {scan}))"""
    columns = [FileColumn(key, f"c{number}", "VARCHAR") for number, key in enumerate(keys)]
    return FileTable(workspace, path, columns, source, misshapen="not_a_record")


def _keys(workspace: Workspace, path: Path, scan: str) -> list[str]:
    """A record may leave out its nulls, so only the whole file shows all keys."""
    try:
        found = workspace.rows(
            f"""SELECT key FROM (SELECT DISTINCT json_keys(json) AS keys FROM {scan}),
                unnest(keys) WITH ORDINALITY AS listed(key, place)
            GROUP BY key ORDER BY max(place), key LIMIT {_MOST_KEYS + 1}"""
        )
    except duckdb.InvalidInputException:
        raise InputError(f"{path} is JSON that is cut off or not a table. {_JSON_REMEDY}") from None
    if not 0 < len(found) <= _MOST_KEYS:
        raise InputError(f"{path} is JSON that holds no rows. {_JSON_REMEDY}")
    return [key for (key,) in found]
