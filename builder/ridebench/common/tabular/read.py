"""Opening a CSV, JSON or Parquet file as a table of named columns.

DuckDB's own detection misreads or refuses too many real files, and a stray quote makes it swallow
the rows that follow. After this copy it has nothing left to guess.
"""

import codecs
import csv
import gzip
import io
import itertools
import os
import re
import shutil
import zlib
from collections import deque
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq

from ridebench.common.errors import InputError
from ridebench.common.tabular.workspace import Workspace, blaming

# Fields beyond the header's are read into this many spare columns, and must be empty.
_SPARE_COLUMNS = 4
_PARQUET = b"PAR1"
_GZIP = b"\x1f\x8b"
_HEAD_BYTES = 4096
_CONTROLS = re.compile(rb"[\x00-\x08\x0e-\x19]")
_MOST_CONTROLS = 0.02
_AGAIN = "Download or save it again."
_UNPACK = "Unpack it, and give the CSV or Parquet file inside."
_WORKBOOK = "is a spreadsheet workbook. Save the sheet as CSV, and give that file."
# Patterns of the first bytes, and what is wrong with a file that starts so.
_REFUSALS = {
    rb"(?s)PK\x03\x04.*(\[Content_Types\]|xl/|docProps/|_rels/|opendocument)": _WORKBOOK,
    rb"\xd0\xcf\x11\xe0": _WORKBOOK,
    rb"PK\x03\x04": f"is a zip archive. {_UNPACK}",
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf": f"is compressed, not with gzip. {_UNPACK}",
    rb"(?s)\x1f\x8b|PAR1|.{257}ustar": f"is an archive that holds no plain CSV. {_UNPACK}",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|error)": (
        "holds XML or HTML, not a table: probably a server's error page, saved in place of the "
        "data. Check the address and download it again."
    ),
    rb'(?s).{0,200}"type"\s*:\s*"FeatureCollection"': (
        "holds GeoJSON, not a table. If these are zones, give the file with --zones."
    ),
    rb"version https://git-lfs": "is a Git LFS pointer. Fetch the data with `git lfs pull`.",
    rb"(\xef\xbb\xbf)?\s*\Z": f"is empty. {_AGAIN}",
}
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DELIMITERS = ",;\t|"
_HEADER_WITHIN_LINES = 100
_MOST_LINES_A_RECORD = 100
_LONGEST_LINE = 100_000
_CHUNK_CHARACTERS = 1 << 22
# One field is too few for any table, so this line is read as a malformed row.
_BROKEN_RECORD = "?"
_HEAD_CHARACTERS = 4096
_MOST_KEYS = 1000
_REMEDY = "Download it again, or save it as an array of objects, one for each row."
# Spreadsheets drop an id's leading zeros, and pandas adds a point to it.
WHOLE_ID = r"^0*([0-9]{1,18})(?:[.,]0+)?$"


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

    def find(self, *names: str) -> FileColumn | None:
        """The column with the first of `names` that exists, in any case and spacing."""
        for name in names:
            found = [column for column in self.columns if _fold(column.name) == _fold(name)]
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
def open_table(workspace: Workspace, path: Path, expected: Collection[str]) -> Iterator[FileTable]:
    """Open a Parquet, CSV or JSON file. Names that are `expected` tell a header from a title.

    A query that fails within the block is reported as a fault of the file.
    """
    copy = workspace.scratch_file(".csv")
    try:
        with blaming(path):
            if _is_parquet(path):
                yield _parquet_table(workspace, path)
            elif _is_json(path):
                yield _json_table(workspace, path, copy)
            else:
                yield _text_table(workspace, path, copy, expected)
    finally:
        copy.unlink(missing_ok=True)


def _parquet_table(workspace: Workspace, path: Path) -> FileTable:
    scan = f"read_parquet({workspace.bind_files(path)}, hive_partitioning = false)"
    types = [row[1] for row in workspace.rows(f"DESCRIBE FROM {scan}")]
    # DuckDB renames a repeated name, which would hide the repeat.
    try:
        with path.open("rb") as file:
            schema = pq.read_schema(file)
    except pa.ArrowException as error:
        raise InputError(f"{path} is damaged ({error}). Download or save it again.") from None
    columns = [
        FileColumn(field.name, f"c{number}", type_, getattr(field.type, "tz", None))
        for number, (field, type_) in enumerate(zip(schema, types, strict=True))
    ]
    aliases = ", ".join(column.sql for column in columns)
    return FileTable(workspace, path, columns, f"{scan} AS file({aliases})")


def _json_table(workspace: Workspace, path: Path, copy: Path) -> FileTable:
    names, source = _scan_records(workspace, path, copy)
    columns = [FileColumn(name, f"c{number}", "VARCHAR") for number, name in enumerate(names)]
    return FileTable(workspace, path, columns, source, misshapen="not_a_record")


def _text_table(
    workspace: Workspace, path: Path, copy: Path, expected: Collection[str]
) -> FileTable:
    header = _copy_rows(path, copy, expected)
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
    return FileTable(
        workspace,
        path,
        columns=[FileColumn(name, fields[n], "VARCHAR") for n, name in enumerate(header.names)],
        source=f"(FROM {scan} WHERE CASE WHEN {filled} THEN true ELSE false END)",
        misshapen=f"({fields[width - 1]} IS NULL OR {surplus})",
    )


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


# Deciding byte by byte also serves a file whose first accent comes after a million rows.
codecs.register_error("ridebench.cp1252", _as_cp1252)


def _is_parquet(path: Path) -> bool:
    """Whether the file is Parquet. One that is cut off is refused."""
    with path.open("rb") as file:
        if file.read(len(_PARQUET)) != _PARQUET:
            return False
        file.seek(-len(_PARQUET), os.SEEK_END)
        if file.read() != _PARQUET:
            raise InputError(f"{path} is a Parquet file that is cut off. {_AGAIN}")
    return True


@contextmanager
def _open_text(path: Path) -> Iterator[TextIO]:
    """Open plain or gzipped text in any usual encoding, with every line ending in a line feed."""
    with path.open("rb") as file:
        zipped = file.read(len(_GZIP)) == _GZIP
    try:
        with gzip.GzipFile(path) if zipped else path.open("rb") as stream:
            encoding = _encoding(path, stream.read(_HEAD_BYTES))
            stream.seek(0)
            with io.TextIOWrapper(stream, encoding, errors="ridebench.cp1252") as text:
                yield text
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path} is a gzip file that is cut off or damaged. {_AGAIN}") from None


def _encoding(path: Path, head: bytes) -> str:
    for pattern, refusal in _REFUSALS.items():
        if re.match(pattern, head):
            raise InputError(f"{path} {refusal}")
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    if len(_CONTROLS.findall(head.rstrip(b"\0"))) < _MOST_CONTROLS * len(head):
        return "utf-8-sig"
    # UTF-16 without a mark: Latin letters leave every other byte zero.
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.9 * len(high_bytes):
            return encoding
    raise InputError(f"{path} is neither Parquet nor CSV or JSON text. Save it as one of them.")


def _fold(name: str) -> str:
    """A column's name without letter case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


@dataclass(frozen=True)
class Header:
    """The line that names the columns."""

    line: int
    delimiter: str
    names: list[str]


def _copy_rows(path: Path, copy: Path, expected: Collection[str]) -> Header:
    """Find the header, which has most of the `expected` names, and copy the rows below it."""
    with _open_text(path) as text, copy.open("w", encoding="utf-8", newline="\n") as out:
        top = [text.readline(_LONGEST_LINE) for _ in range(_HEADER_WITHIN_LINES)]
        header = _find_header(top, {_fold(name) for name in expected})
        chunk = "".join(top[header.line + 1 :])
        while chunk := chunk + text.read(_CHUNK_CHARACTERS) + text.readline():
            if '"' in chunk or "```" in chunk:
                chunk = "".join(f"{record}\n" for record in _records(chunk, text, header))
            out.write(chunk)
            chunk = ""
    return header


def _find_header(lines: list[str], expected: set[str]) -> Header:
    candidates = [
        Header(number, delimiter, _names(line, delimiter))
        for number, line in enumerate(lines)
        for delimiter in _DELIMITERS
    ]
    best = max(candidates, key=lambda header: len(expected.intersection(map(_fold, header.names))))
    if expected.intersection(map(_fold, best.names)):
        return best
    # Without a known name, the header is the first line with the most words.
    return max(candidates, key=lambda header: sum(name[:1].isalpha() for name in header.names))


def _names(line: str, delimiter: str) -> list[str]:
    names = [name.strip() for name in _fields(line, delimiter)]
    while names and not names[-1]:
        names.pop()
    return names


def _fields(record: str, delimiter: str) -> list[str]:
    return next(csv.reader([record], delimiter=delimiter, skipinitialspace=True), [])


def _records(chunk: str, rest: TextIO, header: Header) -> Iterator[str]:
    """The chunk's records, each on one line and with its quotes balanced."""
    delimiter = re.escape(header.delimiter)
    field = rf'(?: *+"(?:[^"]++|"")*+" *+|(?! *")[^{delimiter}]*+)'
    is_whole = re.compile(rf"{field}(?:{delimiter}{field})*+").fullmatch
    lines = deque(chunk.removesuffix("\n").split("\n"))
    while lines:
        line = lines.popleft()
        if line.startswith("```"):
            continue
        if '"' not in line or is_whole(line):
            yield line
            continue
        # A quoted cell may go on over the next lines.
        wanted = max(0, _MOST_LINES_A_RECORD - len(lines))
        lines.extend(more.removesuffix("\n") for more in itertools.islice(rest, wanted))
        for count, more in enumerate(itertools.islice(lines, _MOST_LINES_A_RECORD), 1):
            line += " " + more
            if '"' in more and is_whole(line) and _fills_one_row(line, header):
                for _ in range(count):
                    lines.popleft()
                yield line
                break
        else:
            yield _BROKEN_RECORD


def _fills_one_row(record: str, header: Header) -> bool:
    width = len(header.names)
    fields = _fields(record, header.delimiter) if len(record) < _LONGEST_LINE else []
    return len(fields) >= width and not any(fields[width:])


def _is_json(path: Path) -> bool:
    """Whether the file's text starts as JSON records do."""
    with _open_text(path) as text:
        return bool(re.match(r'\s*(\[\s*\]|(\[\s*)?\{\s*["}])', text.read(_HEAD_CHARACTERS)))


def _scan_records(workspace: Workspace, path: Path, copy: Path) -> tuple[list[str], str]:
    """Every key of the file, and SQL for a FROM clause that has them as `c0`, `c1` and so on."""
    with _open_text(path) as text, copy.open("w", encoding="utf-8") as out:
        shutil.copyfileobj(text, out)
    scan = f"""read_json_objects(
        {workspace.bind_files(copy)}, format = 'auto', hive_partitioning = false)"""
    keys = _keys(workspace, path, scan)
    pointers = ["/" + key.replace("~", "~0").replace("/", "~1") for key in keys]
    cells = ", ".join(f"cells[{number + 1}] AS c{number}" for number in range(len(keys)))
    return (
        keys,
        f"""(
        SELECT {cells}, not_a_record FROM (
            SELECT json_extract_string(json, {workspace.bind(pointers)}) AS cells,
                NOT starts_with(json, '{{') AS not_a_record
            FROM {scan}))""",
    )


def _keys(workspace: Workspace, path: Path, scan: str) -> list[str]:
    """A record may leave out its nulls, so only the whole file shows all keys."""
    try:
        found = workspace.rows(
            f"""SELECT key FROM (SELECT DISTINCT json_keys(json) AS keys FROM {scan}),
                unnest(keys) WITH ORDINALITY AS listed(key, place)
            GROUP BY key ORDER BY max(place), key LIMIT {_MOST_KEYS + 1}"""
        )
    except duckdb.InvalidInputException:
        raise InputError(f"{path} is JSON that is cut off or not a table. {_REMEDY}") from None
    if not 0 < len(found) <= _MOST_KEYS:
        raise InputError(f"{path} is JSON that holds no rows. {_REMEDY}")
    return [key for (key,) in found]


def plain_id(zone: int | str) -> str:
    """The spelling by which a zone id is matched."""
    return re.sub(WHOLE_ID, r"\1", str(zone).strip())
