"""Copying the table of an Excel workbook to a CSV file."""

import csv
import io
import itertools
import re
import shutil
import warnings
import zipfile
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import IO, Any, Self
from xml.parsers import expat

from ridebench.common.errors import InputError, log
from ridebench.common.tabular.delimited import (
    HEADER_WITHIN_LINES,
    CsvFile,
    Header,
    find_header,
    fold,
)

_MOST_ROWS, _MOST_COLUMNS = 1 << 20, 1000
_DIGIT = re.compile(r"\d")
# Two sheets that share this many of the expected names, and differ in none, hold one table.
_TELLING_NAMES = 2
_BLOCK_BYTES = 4096
_SHEET_PART = re.compile(r"xl/worksheets/[^/]+\.xml")
_BARE_BOOK = re.compile(rb"<workbook\s*(/>|>\s*</workbook>)")
_BARE_SHEET = re.compile(rb"<worksheet(?![^>]*\sxmlns=)")
_SHEET_ROOT = b'<worksheet xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'


@dataclass(frozen=True)
class _Sheet:
    """A sheet that is not empty."""

    cells: Any
    header: Header
    known: set[str]
    """The expected names that its header has."""
    size: int
    """The filled cells in its first rows."""

    @classmethod
    def of(cls, cells: Any, expected: set[str]) -> Self | None:
        # Some programs declare a smaller sheet than they write.
        cells.reset_dimensions()
        rows = itertools.islice(cells.iter_rows(max_col=_MOST_COLUMNS), HEADER_WITHIN_LINES)
        top = [list(map(_text, row)) for row in rows]
        filled = [number for row in top for number, text in enumerate(row) if text]
        if not filled:
            return None
        lines = io.StringIO()
        csv.writer(lines).writerows(row[: max(filled) + 1] for row in top)
        header = find_header(lines.getvalue().split("\r\n"), expected, ",")
        return cls(cells, header, expected.intersection(map(fold, header.names)), len(filled))

    @property
    def names(self) -> list[str]:
        return list(map(fold, self.header.names))

    def continues(self, other: Self) -> bool:
        """Whether the two sheets hold parts of one table."""
        is_telling = len(self.known) >= _TELLING_NAMES and self.known == other.known
        return is_telling or sorted(self.names) == sorted(other.names)

    def rows(self, names: list[str]) -> Iterator[list[Any]]:
        """The cells below the header, in the order of `names`."""
        own = self.names
        places = [own.index(name) if name in own else None for name in names]
        rows = self.cells.iter_rows(min_row=self.header.line + 2, max_col=len(own))
        for row in itertools.islice(rows, _MOST_ROWS):
            yield row if own == names else [None if n is None else row[n] for n in places]


def workbook_as_csv(
    file: Path, path: Path, copy: Path, expected: Collection[str]
) -> tuple[CsvFile, set[int]]:
    """Copy the sheets that best fit `expected`. Also give the columns with numbers as text."""
    # openpyxl is slow to import.
    import openpyxl

    try:
        with _completed(file, path).open("rb") as source, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            book = openpyxl.load_workbook(source, read_only=True, data_only=True, keep_links=False)
            sheets = _choose(book.worksheets, path, set(map(fold, expected)))
            header = Header(0, ",", sheets[0].header.names, sheets[0].header.is_written)
            rows = (row for sheet in sheets for row in sheet.rows(sheets[0].names))
            return CsvFile(copy, header, skip=0), _write(rows, copy)
    except InputError:
        raise
    # openpyxl has no error of its own for a part that it cannot read.
    except (ValueError, TypeError, LookupError, SyntaxError, zipfile.BadZipFile, OSError) as error:
        if getattr(error, "errno", None):
            raise
        raise InputError(
            f"{path} is damaged, or is a document but no Excel workbook. Save the table as .xlsx "
            "or CSV."
        ) from error


def _completed(file: Path, path: Path) -> Path:
    """The scratch `file`, with an empty workbook's parts around its sheets if it lists none."""
    import openpyxl

    with zipfile.ZipFile(file) as parts:
        names = parts.namelist()
        for name in names:
            with parts.open(name) as part:
                _refuse_entities(part, path)
        if "xl/workbook.xml" not in names:
            return file
        with parts.open("xl/workbook.xml") as part:
            if not _BARE_BOOK.search(part.read(_BLOCK_BYTES)):
                return file
        book, empty = openpyxl.Workbook(write_only=True), io.BytesIO()
        sheets = {book.create_sheet(Path(n).stem): n for n in filter(_SHEET_PART.fullmatch, names)}
        book.save(empty)
        own = {sheet.path.lstrip("/"): name for sheet, name in sheets.items()}
        whole = file.with_suffix(".xlsx")
        with zipfile.ZipFile(empty) as frame, zipfile.ZipFile(whole, "w") as copy:
            for name in frame.namelist():
                source = parts.open(own[name]) if name in own else frame.open(name)
                with source, copy.open(name, "w") as target:
                    target.write(_BARE_SHEET.sub(_SHEET_ROOT, source.read(_BLOCK_BYTES), 1))
                    shutil.copyfileobj(source, target)
    return whole.replace(file)


def _refuse_entities(part: IO[bytes], path: Path) -> None:
    """Entities could grow past the limits on unpacking. They are declared before the first tag."""

    def refuse(*_: object) -> None:
        raise InputError(
            f"{path} has an XML document type, which no workbook needs. Save the table again as "
            ".xlsx or CSV."
        )

    parser, tags = expat.ParserCreate(), list[str]()
    parser.StartDoctypeDeclHandler = refuse
    parser.StartElementHandler = lambda tag, _: tags.append(tag)
    # A part may be a picture.
    with suppress(expat.ExpatError):
        while not tags and (block := part.read(_BLOCK_BYTES)):
            parser.Parse(block)


def _choose(worksheets: Iterable[Any], path: Path, expected: set[str]) -> list[_Sheet]:
    sheets = [sheet for cells in worksheets if (sheet := _Sheet.of(cells, expected))]
    shown = [sheet for sheet in sheets if sheet.cells.sheet_state == "visible"]
    if not shown or not any(sheet.header.names for sheet in shown):
        raise InputError(f"{path} is a workbook that shows no table. Give another file.")
    best = max(shown, key=lambda sheet: (len(sheet.known), sheet.size))
    chosen = [sheet for sheet in shown if sheet.continues(best)]
    if len(sheets) > 1:
        read, left = (
            ", ".join(f"'{each.cells.title}'" for each in sheets if (each in chosen) is is_read)
            for is_read in (True, False)
        )
        others = f" Left out, as hidden or with other columns: {left}." if left else ""
        log.warning("Sheets read from %s: %s.%s", path, read, others)
    return chosen


def _write(rows: Iterable[list[Any]], copy: Path) -> set[int]:
    spelt = set[int]()
    with copy.open("w", encoding="utf-8", newline="") as out:
        writer = csv.writer(out, lineterminator="\n")
        for row in rows:
            writer.writerow(map(_text, row))
            spelt.update(
                number
                for number, cell in enumerate(row)
                if number not in spelt and cell and cell.data_type == "s"
                if _DIGIT.search(cell.value or "")
            )
    return spelt


def _text(cell: Any) -> str:
    value = cell and cell.value
    if isinstance(value, datetime):
        # A time is stored as a fraction of a day, and may fall just short of its second.
        value = (value + timedelta(milliseconds=2)).replace(microsecond=0)
        is_date = value.time() == time() and "h" not in cell.number_format.lower()
        return str(value.date() if is_date else value)
    if isinstance(value, time):
        value = datetime.combine(datetime.min, value) - datetime.min
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else str(value).replace("\r", " ").replace("\n", " ")
