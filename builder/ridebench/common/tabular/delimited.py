"""Rewriting delimited text as plain rows: UTF-8, no header, one record a line.

DuckDB's own detection misreads or refuses too many real files, and a stray quote makes it swallow
the rows that follow. After this copy it has nothing left to guess.
"""

import csv
import itertools
import re
from collections import deque
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from ridebench.common.tabular.formats import open_text

_DELIMITERS = ",;\t|"
_HEADER_WITHIN_LINES = 100
_MOST_LINES_A_RECORD = 100
_LONGEST_LINE = 100_000
_CHUNK_CHARACTERS = 1 << 22
# One field is too few for any table, so this line is read as a malformed row.
_BROKEN_RECORD = "?"


def fold(name: str) -> str:
    """A column's name without letter case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


@dataclass(frozen=True)
class Header:
    """The line that names the columns."""

    line: int
    delimiter: str
    names: list[str]


def copy_rows(path: Path, copy: Path, expected: Collection[str]) -> Header:
    """Find the header, which has most of the `expected` names, and copy the rows below it."""
    with open_text(path) as text, copy.open("w", encoding="utf-8", newline="\n") as out:
        top = [text.readline(_LONGEST_LINE) for _ in range(_HEADER_WITHIN_LINES)]
        header = _find_header(top, {fold(name) for name in expected})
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
    best = max(candidates, key=lambda header: len(expected.intersection(map(fold, header.names))))
    if expected.intersection(map(fold, best.names)):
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
