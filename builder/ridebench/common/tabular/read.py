"""Opening a CSV, JSON or Parquet file as a table of named columns.

DuckDB's own detection misreads or refuses too many real files, and a stray quote makes it swallow
the rows that follow. So we find the header and check the quotes, and leave it nothing to guess.
It reads a sound UTF-8 file where it lies, and any other from a mended copy.
"""

import csv
import gzip
import itertools
import os
import re
import shutil
import statistics
import zlib
from collections import deque
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq

from ridebench.common.errors import InputError
from ridebench.common.tabular.workspace import Workspace, blaming
from ridebench.common.text import open_text

# Spreadsheets drop an id's leading zeros, and pandas adds a point to it.
WHOLE_ID = r"^0*([0-9]{1,18})(?:[.,]0+)?$"

_PARQUET = b"PAR1"
_GZIP = b"\x1f\x8b"
_HEAD_SIZE = 4096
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

_DELIMITERS = ",;\t|"
_HEADER_WITHIN_LINES = 100
_MOST_LINES_A_RECORD = 100
_LONGEST_LINE = 100_000
_CHUNK_CHARACTERS = 1 << 22
# One field is too few for any table, so this line is read as a malformed row.
_BROKEN_RECORD = "?"
# Fields beyond the header's are read into this many spare columns, and must be empty.
_SPARE_COLUMNS = 4
_CODE_FENCE = "```"
# No column's name holds a time of day, a fraction such as a coordinate, or a count from 1970.
_VALUE = re.compile(r"\d:\d\d|\d[.,]\d\d|\d{9}")
_NUMERAL = re.compile(r"[-+]?\d[-\d/:T ]*([.,]\d+)*[\d: ]*")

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
        if not self.has_header:
            cells = ", ".join(f"left({column.sql}, 40)" for column in self.columns[:30])
            [row] = self.workspace.rows(f"SELECT {cells} FROM {self.source} LIMIT 1")
            values = ", ".join(f"{number}: '{cell or ''}'" for number, cell in enumerate(row, 1))
            return f"It has no header, so its columns go by position. Its first row is {values}."
        names = ", ".join(column.name[:40] for column in self.columns[:30])
        return f"Its columns are: {names or 'none'}."


@contextmanager
def open_table(workspace: Workspace, path: Path, expected: Collection[str]) -> Iterator[FileTable]:
    """Open a Parquet, CSV or JSON file. Names that are `expected` tell a header from a title.

    A query that fails within the block is reported as a fault of the file.
    """
    with blaming(path), ExitStack() as cleanup:
        if _is_parquet(path):
            yield _parquet_table(workspace, path)
            return
        unpacked, copy = workspace.scratch_file(".txt"), workspace.scratch_file(".txt")
        for scratch in (unpacked, copy):
            cleanup.callback(scratch.unlink, missing_ok=True)
        plain = _unpack(path, unpacked)
        _refuse_other_formats(path, plain)
        with open_text(plain, "neither Parquet nor CSV or JSON text", shown_as=path) as text:
            is_json = _JSON_START.match(text.read(_HEAD_SIZE))
            text.seek(0)
            if is_json:
                table = _json_table(workspace, path, _json_file(plain, text, copy))
            else:
                table = _csv_table(workspace, path, _csv_file(plain, text, copy, expected))
        if copy.exists():
            unpacked.unlink(missing_ok=True)
        yield table


def plain_id(zone: int | str) -> str:
    """The spelling by which a zone id is matched."""
    return re.sub(WHOLE_ID, r"\1", str(zone).strip())


def _fold(name: str) -> str:
    """A column's name without letter case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD_SIZE)


def _is_parquet(path: Path) -> bool:
    """Whether the file is Parquet. One that is cut off is refused."""
    with path.open("rb") as file:
        if file.read(len(_PARQUET)) != _PARQUET:
            return False
        file.seek(-len(_PARQUET), os.SEEK_END)
        if file.read() != _PARQUET:
            raise InputError(f"{path} is a Parquet file that is cut off. {_AGAIN}")
    return True


def _parquet_table(workspace: Workspace, path: Path) -> FileTable:
    scan = f"read_parquet({workspace.bind_files(path)}, hive_partitioning = false)"
    types = [row[1] for row in workspace.rows(f"DESCRIBE FROM {scan}")]
    # DuckDB renames a repeated name, which would hide the repeat.
    try:
        with path.open("rb") as file:
            schema = pq.read_schema(file)
    except pa.ArrowException as error:
        raise InputError(f"{path} is damaged ({error}). {_AGAIN}") from None
    columns = [
        FileColumn(field.name, f"c{number}", type_, getattr(field.type, "tz", None))
        for number, (field, type_) in enumerate(zip(schema, types, strict=True))
    ]
    aliases = ", ".join(column.sql for column in columns)
    return FileTable(workspace, path, columns, f"{scan} AS file({aliases})")


def _unpack(path: Path, unpacked: Path) -> Path:
    """The file itself, or its content at `unpacked` if it is gzipped."""
    if not _head(path).startswith(_GZIP):
        return path
    try:
        with gzip.open(path) as source, unpacked.open("wb") as target:
            shutil.copyfileobj(source, target)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path} is a gzip file that is cut off or damaged. {_AGAIN}") from None
    return unpacked


def _refuse_other_formats(path: Path, plain: Path) -> None:
    head = _head(plain)
    for pattern, refusal in _REFUSALS.items():
        if re.match(pattern, head):
            raise InputError(f"{path} {refusal}")


def _is_utf8(text: TextIO) -> bool:
    return text.encoding.startswith("utf_8")


@dataclass(frozen=True)
class _Header:
    """The line that names the columns, or the one above the rows if none does."""

    line: int
    delimiter: str
    names: list[str]
    is_written: bool = True


@dataclass(frozen=True)
class _CsvFile:
    """A UTF-8 file that has one record on each line, once `skip` lines are passed."""

    path: Path
    header: _Header
    skip: int


def _csv_table(workspace: Workspace, path: Path, file: _CsvFile) -> FileTable:
    header = file.header
    width = len(header.names)
    fields = [f"c{number}" for number in range(width + _SPARE_COLUMNS)]
    declared = ", ".join(f"{field}: 'VARCHAR'" for field in fields)
    # With a null string that never occurs, NULL means that a row ended before the field.
    scan = f"""read_csv(
        {workspace.bind_files(file.path)}, columns = {{{declared}}}, skip = {file.skip},
        delim = {workspace.bind(header.delimiter)}, quote = '"', escape = '"', nullstr = chr(1),
        header = false, auto_detect = false, strict_mode = false, null_padding = true,
        compression = 'none', hive_partitioning = false, buffer_size = 8388608)"""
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


def _csv_file(plain: Path, text: TextIO, copy: Path, expected: Collection[str]) -> _CsvFile:
    """Find the header, and copy the rows below it unless DuckDB can read them as they are."""
    top = [text.readline(_LONGEST_LINE) for _ in range(_HEADER_WITHIN_LINES)]
    header = _find_header(top, {_fold(name) for name in expected})
    skip = header.line + 1
    text.seek(0)
    # DuckDB miscounts the lines to skip if their ends differ.
    if (
        _is_utf8(text)
        and all(line.endswith("\n") for line in top[:skip])
        and all(_is_sound(chunk, header) for chunk in _chunks(text))
        and text.newlines in ("\n", "\r\n")
    ):
        return _CsvFile(plain, header, skip)
    text.seek(0)
    for _ in range(skip):
        text.readline(_LONGEST_LINE)
    with copy.open("w", encoding="utf-8", newline="\n") as out:
        for chunk in _chunks(text):
            if _is_sound(chunk, header):
                out.write(chunk)
            else:
                out.writelines(f"{record}\n" for record in _records(chunk, text, header))
    return _CsvFile(copy, header, skip=0)


def _find_header(lines: list[str], expected: set[str]) -> _Header:
    """The line and the delimiter that give most of the `expected` names."""
    candidates = [
        _Header(number, delimiter, _names(line, delimiter))
        for number, line in enumerate(lines)
        for delimiter in _DELIMITERS
    ]
    best = max(candidates, key=lambda header: len(expected.intersection(map(_fold, header.names))))
    if expected.intersection(map(_fold, best.names)):
        return best
    # Without a known name, the header is the first line with the most words.
    best = max(candidates, key=lambda header: sum(name[:1].isalpha() for name in header.names))
    if len(best.names) > 1 and not any(map(_VALUE.search, best.names)):
        return best
    delimiter = max(candidates, key=_numerals).delimiter
    rows = [_fields(line, delimiter) for line in lines]
    widths = [len(row) for row in rows if len(row) > 1 and any(map(_VALUE.search, row))]
    if not widths:
        return best
    width = statistics.mode(widths)
    first = next(number for number, row in enumerate(rows) if len(row) > width / 2 and any(row))
    if not any(map(_VALUE.search, rows[first])):
        return _Header(first, delimiter, _names(lines[first], delimiter))
    names = [f"column {number + 1}" for number in range(width)]
    return _Header(first - 1, delimiter, names, is_written=False)


def _numerals(line: _Header) -> int:
    return sum(bool(_NUMERAL.fullmatch(cell[:40])) for cell in line.names)


def _names(line: str, delimiter: str) -> list[str]:
    names = [name.strip() for name in _fields(line, delimiter)]
    while names and not names[-1]:
        names.pop()
    return names


def _fields(record: str, delimiter: str) -> list[str]:
    return next(csv.reader([record], delimiter=delimiter, skipinitialspace=True), [])


def _chunks(text: TextIO) -> Iterator[str]:
    while chunk := text.read(_CHUNK_CHARACTERS) + text.readline():
        yield chunk


def _is_sound(chunk: str, header: _Header) -> bool:
    """Whether each line is a whole record."""
    if _CODE_FENCE in chunk:
        return False
    record = _record_pattern(header)
    return '"' not in chunk or bool(re.fullmatch(rf"{record}(?:\n{record})*+", chunk))


def _record_pattern(header: _Header) -> str:
    """A line whose quotes are balanced, and stand only around whole fields."""
    delimiter = re.escape(header.delimiter)
    field = rf'(?: *+"(?:[^"\n]++|"")*+" *+|(?! *")[^{delimiter}\n]*+)'
    return rf"{field}(?:{delimiter}{field})*+"


def _records(chunk: str, rest: TextIO, header: _Header) -> Iterator[str]:
    """The chunk's records, each on one line and with its quotes balanced."""
    is_whole = re.compile(_record_pattern(header)).fullmatch
    lines = deque(chunk.removesuffix("\n").split("\n"))
    while lines:
        line = lines.popleft()
        if line.startswith(_CODE_FENCE):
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


def _fills_one_row(record: str, header: _Header) -> bool:
    width = len(header.names)
    fields = _fields(record, header.delimiter) if len(record) < _LONGEST_LINE else []
    return len(fields) >= width and not any(fields[width:])


def _json_file(plain: Path, text: TextIO, copy: Path) -> Path:
    """The file as DuckDB takes it: in UTF-8, and with no byte-order mark."""
    if _is_utf8(text) and _head(plain)[:1].isascii():
        # Reading it through finds a bad byte, which DuckDB would call bad JSON.
        while text.read(_CHUNK_CHARACTERS):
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
