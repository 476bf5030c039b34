"""Chosen columns of a table as typed values, with each unreadable row marked."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum
from typing import Any

from ridebench.common.tabular import numbers, times
from ridebench.common.tabular.notation import Notation
from ridebench.common.tabular.table import Column, Table

# How spreadsheets, R, pandas and databases write a missing value.
BLANKS = r"('', '-', 'na', 'n/a', '#n/a', '<na>', 'nan', 'nat', 'none', 'null', '\n')"
INTEGERS = {"TINYINT", "SMALLINT", "INTEGER", "BIGINT", "UTINYINT", "USMALLINT", "UINTEGER"}
_FLOATS = {"FLOAT", "DOUBLE"}


class Kind(Enum):
    """What a column should hold, in the words of a message."""

    TEXT = "text"
    NUMBER = "a number"
    WHOLE = "a whole number"
    TIME = "a date and time"
    SPAN = "hours, minutes and seconds"


Fields = Mapping[str, tuple[Column, Kind]]


@dataclass(frozen=True)
class TypedRows:
    """A query with one column for each field, NULL where blank, and two more.

    `malformed` is true of a row that is misshapen or has a value of the wrong kind, and `fault`
    then says so in words. The words cost nothing unless they are selected.
    """

    table: Table
    sql: str

    def row(self, index: int) -> dict[str, Any]:
        """One row by its position."""
        result = self.table.workspace.connection.execute(f"{self.sql} LIMIT 1 OFFSET {index}")
        names = [column[0] for column in result.description]
        return dict(zip(names, result.fetchall()[0], strict=True))

    def first_fault(self) -> str | None:
        """Name the first malformed row, counted from below the header, and its fault."""
        numbered = f"SELECT row_number() OVER () AS number, malformed, fault FROM ({self.sql})"
        found = self.table.workspace.rows(f"FROM ({numbered}) WHERE malformed LIMIT 1")
        return f"row {found[0][0]:,} {found[0][2]}" if found else None


def read_typed(table: Table, fields: Fields, notation: Notation) -> TypedRows:
    """Read `fields`, whose keys name the result's columns and are never a user's words."""
    cells, values = _cells(table, fields, notation), []
    faults = {"misshapen": f"'does not have the {len(table.columns)} fields of the header'"}
    for name, (column, kind) in fields.items():
        values.append(f"{_checked(f'{name}_cell', column, kind)} AS {name}")
        if kind is not Kind.TEXT:
            faults[f"{name} IS NULL AND {_filled(column)}"] = (
                f"concat('has ''', left({column.sql}::VARCHAR, 60), ''' in the column ''', "
                f"{table.workspace.bind(column.name)}, ''', which is not {kind.value}')"
            )
    parsed = ", ".join(f"{cell} AS {name}_cell" for name, cell in cells.items())
    cases = " ".join(f"WHEN {condition} THEN {words}" for condition, words in faults.items())
    # Within CASE, DuckDB stops at the first condition that decides a row.
    return TypedRows(
        table,
        f"""SELECT {", ".join(fields)}, CASE {cases} END AS fault,
            CASE WHEN {" OR ".join(faults)} THEN true ELSE false END AS malformed
        FROM (
            SELECT *, {", ".join(values)}
            FROM (SELECT *, {table.misshapen} AS misshapen, {parsed} FROM {table.source}))""",
    )


def _cells(table: Table, fields: Fields, notation: Notation) -> dict[str, str]:
    """SQL that parses each field, whatever type the file gives it."""
    text = [(column, kind) for column, kind in fields.values() if column.type == "VARCHAR"]
    numeric = [column for column, kind in text if kind in (Kind.NUMBER, Kind.WHOLE)]
    marks = numbers.detect_decimals(table, numeric, notation)
    notation = times.detect_date_order(table, [c for c, k in text if k is Kind.TIME], notation)
    values = {}
    for name, (column, kind) in fields.items():
        as_text = f"{column.sql}::VARCHAR"
        if kind is Kind.TEXT:
            values[name] = f"nullif(trim(replace({as_text}, chr(160), ' ')), '')"
        elif kind is Kind.TIME:
            values[name] = times.local_time(table, column, notation)
        elif kind is Kind.SPAN:
            values[name] = _span(as_text)
        elif column.type in INTEGERS and kind is Kind.WHOLE:
            values[name] = column.sql
        elif column.type in INTEGERS | _FLOATS:
            values[name] = f"{column.sql}::DOUBLE"
        else:
            values[name] = numbers.number_from_text(as_text, marks.get(column, "point"))
    return values


def _span(text: str) -> str:
    """SQL for the seconds in text such as 0:12:30."""
    is_span = rf"regexp_full_match(trim({text}), '\d+:\d\d:\d\d(\.\d+)?')"
    return f"CASE WHEN {is_span} THEN epoch(try_cast(trim({text}) AS INTERVAL)) END"


def _checked(cell: str, column: Column, kind: Kind) -> str:
    """SQL for a parsed cell, or NULL if it is infinite, or a fraction where none belongs."""
    if kind in (Kind.TEXT, Kind.SPAN):
        return cell
    if kind is Kind.NUMBER:
        return f"CASE WHEN isfinite({cell}) THEN {cell} END"
    if kind is Kind.TIME:
        calendar = "TIMESTAMP '0001-01-02' AND TIMESTAMP '9999-12-31 23:59:59'"
        return f"CASE WHEN {cell} BETWEEN {calendar} THEN {cell} END"
    if column.type in INTEGERS:
        return f"{cell}::BIGINT"
    return f"CASE WHEN {cell} = trunc({cell}) THEN try_cast({cell} AS BIGINT) END"


def _filled(column: Column) -> str:
    if column.type == "VARCHAR":
        return f"{column.sql} <> '' AND lower(trim({column.sql})) NOT IN {BLANKS}"
    if column.type in _FLOATS:
        return f"NOT isnan({column.sql})"
    return f"{column.sql} IS NOT NULL"
