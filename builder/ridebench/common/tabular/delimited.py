"""Finding the header of a CSV file, and mending its rows so that DuckDB can read them.

DuckDB's own detection misreads or refuses too many real files, and a stray quote makes it swallow
the rows that follow. So we find the header and check the quotes, and leave it nothing to guess.
It reads a sound UTF-8 file where it lies, and any other from a mended copy.
"""

import csv
import itertools
import re
import statistics
from collections import deque
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

_DELIMITERS = ",;\t|"
HEADER_WITHIN_LINES = 100
_MOST_LINES_A_RECORD = 100
_LONGEST_LINE = 100_000
CHUNK_CHARACTERS = 1 << 22
# One field is too few for any table, so this line is read as a malformed row.
_BROKEN_RECORD = "?"
_CODE_FENCE = "```"
# No column's name holds a time of day, a fraction such as a coordinate, or a count from 1970.
_VALUE = re.compile(r"\d:\d\d|\d[.,]\d\d|\d{9}")
_STARTS_A_VALUE = re.compile(r"\W*\d|[A-Z]+ ?\(-?\d")
_NUMERAL = re.compile(r"[-+]?\d[-\d/:T ]*([.,]\d+)*[\d: ]*")


def fold(name: str) -> str:
    """A column's name without letter case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


def looks_delimited(start: bytes) -> bool:
    """Whether most of a file's first lines are fields, with a time or a fraction among them."""
    lines = [line for line in start.replace(b"\0", b"").decode("latin-1").splitlines() if line]
    return any(
        sum(line.count(mark) > 1 and bool(_VALUE.search(line)) for line in lines) * 2
        >= len(lines)
        > 0
        for mark in _DELIMITERS
    )


def is_utf8(text: TextIO) -> bool:
    """Whether an open file is in UTF-8."""
    return text.encoding.startswith("utf_8")


@dataclass(frozen=True)
class Header:
    """The line that names the columns, or the one above the rows if none does."""

    line: int
    delimiter: str
    names: list[str]
    is_written: bool = True


@dataclass(frozen=True)
class CsvFile:
    """A UTF-8 file that has one record on each line, once `skip` lines are passed."""

    path: Path
    header: Header
    skip: int


def csv_file(plain: Path, text: TextIO, copy: Path, expected: Collection[str]) -> CsvFile:
    """Find the header, and copy the rows below it unless DuckDB can read them as they are."""
    top = [text.readline(_LONGEST_LINE) for _ in range(HEADER_WITHIN_LINES)]
    header = find_header(top, {fold(name) for name in expected})
    skip = header.line + 1
    text.seek(0)
    # DuckDB miscounts the lines to skip if their ends differ.
    if (
        is_utf8(text)
        and all(line.endswith("\n") for line in top[:skip])
        and all(_is_sound(chunk, header) for chunk in _chunks(text))
        and text.newlines in ("\n", "\r\n")
    ):
        return CsvFile(plain, header, skip)
    text.seek(0)
    for _ in range(skip):
        text.readline(_LONGEST_LINE)
    with copy.open("w", encoding="utf-8", newline="\n") as out:
        for chunk in _chunks(text):
            if _is_sound(chunk, header):
                out.write(chunk)
            else:
                out.writelines(f"{record}\n" for record in _records(chunk, text, header))
    return CsvFile(copy, header, skip=0)


def find_header(lines: list[str], expected: set[str], delimiters: str = _DELIMITERS) -> Header:
    """The line and the delimiter that give most of the `expected` names."""
    candidates = [
        Header(number, delimiter, _names(line, delimiter))
        for number, line in enumerate(lines)
        for delimiter in delimiters
    ]
    best = max(candidates, key=lambda header: len(expected.intersection(map(fold, header.names))))
    if expected.intersection(map(fold, best.names)):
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
    first = next(number for number, row in enumerate(rows) if _is_no_title(row, width))
    # A name such as "Fare with 0.50 tax" holds a value, but starts with none.
    if not (any(map(_VALUE.search, rows[first])) and any(map(_STARTS_A_VALUE.match, rows[first]))):
        return Header(first, delimiter, _names(lines[first], delimiter))
    names = [f"column {number + 1}" for number in range(width)]
    return Header(first - 1, delimiter, names, is_written=False)


def _is_no_title(row: list[str], width: int) -> bool:
    filled = sum(map(bool, row))
    return filled > width / 2 or (len(row) >= width and any(map(_VALUE.search, row)))


def _numerals(line: Header) -> int:
    return sum(bool(_NUMERAL.fullmatch(cell[:40])) for cell in line.names)


def _names(line: str, delimiter: str) -> list[str]:
    names = [name.strip() for name in _fields(line, delimiter)]
    while names and not names[-1]:
        names.pop()
    return names


def _fields(record: str, delimiter: str) -> list[str]:
    return next(csv.reader([record], delimiter=delimiter, skipinitialspace=True), [])


def _chunks(text: TextIO) -> Iterator[str]:
    while chunk := text.read(CHUNK_CHARACTERS) + text.readline():
        yield chunk


def _is_sound(chunk: str, header: Header) -> bool:
    """Whether each line is a whole record."""
    if _CODE_FENCE in chunk:
        return False
    record = _record_pattern(header)
    return '"' not in chunk or bool(re.fullmatch(rf"{record}(?:\n{record})*+", chunk))


def _record_pattern(header: Header) -> str:
    """A line whose quotes are balanced, and stand only around whole fields."""
    delimiter = re.escape(header.delimiter)
    field = rf'(?: *+"(?:[^"\n]++|"")*+" *+|(?! *")[^{delimiter}\n]*+)'
    return rf"{field}(?:{delimiter}{field})*+"


def _records(chunk: str, rest: TextIO, header: Header) -> Iterator[str]:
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


def _fills_one_row(record: str, header: Header) -> bool:
    width = len(header.names)
    fields = _fields(record, header.delimiter) if len(record) < _LONGEST_LINE else []
    return len(fields) >= width and not any(fields[width:])
