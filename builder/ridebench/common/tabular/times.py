"""SQL that reads local clock times from text and from timestamps."""

from collections.abc import Sequence
from dataclasses import replace

from ridebench.common.errors import InputError
from ridebench.common.tabular.notation import (
    SAMPLE_ROWS,
    SAVE_LOCAL_TIMES,
    DateOrder,
    Notation,
    Question,
    settle,
)
from ridebench.common.tabular.table import Column, Table

# DuckDB's cast skips whatever follows the seconds, PM included, so it gets only exact matches.
_ISO = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?"
_OFFSET = r" ?(Z|UTC|[-+]\d\d(:?\d\d)?)"
_YEAR_LAST = r"^ *(\d\d?)[-/. ]+(\d\d?)[-/. ]+(\d\d|\d{4})\b"
_CLOCKS = (" %I:%M:%S %p", " %H:%M:%S", " %H:%M", " %I:%M %p", "")
_YEAR_FIRST = ("%Y %m %d", "%Y %b %d")
_NAMED_MONTHS = ("%d %b %y", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y")
# %Y would take 18 as the year 18, so %y is tried first.
_ORDERS: dict[DateOrder, tuple[str, ...]] = {
    "month-first": ("%m %d %y", "%m %d %Y"),
    "day-first": ("%d %m %y", "%d %m %Y"),
}
# A spreadsheet's count of days, which has five digits from 1927 to 2173.
_SERIAL = r"\d{5}([.,]\d+)?"
# Twelve and fourteen digits are left out, as they are likelier a date written without separators.
EPOCH_PATTERN = r"(\d{9,10}|\d{13}|\d{16}|\d{19})([.,]\d*)?"
_UTC_NAMES = (None, "UTC", "Etc/UTC", "GMT", "+00:00")


def detect_date_order(table: Table, columns: Sequence[Column], notation: Notation) -> Notation:
    """`notation` with the date order of these text columns, if they need one."""
    if notation.date_order or not any(_sample_has(table, each, _YEAR_LAST) for each in columns):
        return notation
    first, second = (
        f"try_cast(regexp_extract(cell, '{_YEAR_LAST}', {group}) AS INTEGER)" for group in (1, 2)
    )
    # No locale puts the month first in a date with dots.
    dotted = rf"regexp_matches(cell, '^ *\d\d?\.') AND {second} <= 12"
    question = Question(
        subject="whether the day or the month comes first",
        concerns=f"regexp_matches(cell, '{_YEAR_LAST}')",
        proofs=(f"{second} > 12 AND {first} <= 12", f"{first} > 12 AND {second} <= 12 OR {dotted}"),
        doubt=f"{first} <> {second}",
        remedy=notation.date_order_remedy,
    )
    day_first = settle(table, columns, question) == 1
    return replace(notation, date_order="day-first" if day_first else "month-first")


def local_time(table: Table, column: Column, notation: Notation) -> str:
    """SQL for a column's local TIMESTAMP, or NULL. Refuse one that gives no local time of day."""
    if column.type.startswith("TIMESTAMP"):
        return _from_timestamp(table, column, notation)
    if _sample_has(table, column, r":|^\d{5}[.,]\d*[1-9]"):
        if not notation.timezone and _sample_has(table, column, f"^{_ISO}{_OFFSET}$"):
            _require_zone(table, column, notation, notation.offsets == "convert")
    elif _sample_has(table, column, f"^{EPOCH_PATTERN}$"):
        return _from_epoch(table, column, notation)
    elif _sample_has(table, column, r"^(\d+[-/.]\w+[-/.]\d+|\d{5}|\d{8})(\.0)?$"):
        raise _refusal(table, column, f"holds dates without a time of day. {SAVE_LOCAL_TIMES}")
    return _from_text(table, f"{column.sql}::VARCHAR", notation)


def is_labelled_utc(table: Table, column: Column) -> bool:
    """Whether a column's times say that they are in UTC."""
    if column.type.startswith("TIMESTAMP"):
        return _has_zone(column) and column.timezone in _UTC_NAMES
    return _sample_has(table, column, f"^{_ISO} ?(Z|UTC|[-+]00(:?00)?)$")


def _has_zone(column: Column) -> bool:
    return "TIME ZONE" in column.type or "TZ" in column.type


def _refusal(table: Table, column: Column, words: str) -> InputError:
    return InputError(f"{table.path}: the column '{column.name}' {words}")


def _require_zone(table: Table, column: Column, notation: Notation, converts: bool) -> None:
    if converts and not notation.timezone:
        cause = "holds times in UTC or with an offset, and no time zone is stated."
        raise _refusal(table, column, f"{cause} {notation.timezone_remedy}")


def _from_timestamp(table: Table, column: Column, notation: Notation) -> str:
    if not _has_zone(column):
        return f"try_cast({column.sql} AS TIMESTAMP)"
    converts = notation.offsets == "convert"
    _require_zone(table, column, notation, converts)
    # Only the label UTC can be false: any other was put there by someone who knew the zone.
    is_local = not converts and column.timezone in _UTC_NAMES
    zone = "UTC" if is_local else notation.timezone or column.timezone
    return f"timezone({table.workspace.bind(zone)}, {column.sql}::TIMESTAMPTZ)"


def _from_epoch(table: Table, column: Column, notation: Notation) -> str:
    """Seconds, or thousandths of them and so on: from 1973 to 5138 the size tells the unit."""
    if not notation.epoch:
        cause = "counts time from 1970, which does not say whether the clock is local or UTC."
        raise _refusal(table, column, f"{cause} {notation.epoch_remedy}")
    _require_zone(table, column, notation, notation.epoch == "utc")
    count = f"try_cast(replace({column.sql}::VARCHAR, ',', '.') AS DOUBLE)"
    units = " ".join(
        f"WHEN {count} BETWEEN 1e{8 + digits} AND 1e{11 + digits} THEN {count} / 1e{digits}"
        for digits in (0, 3, 6, 9)
    )
    zone = table.workspace.bind(notation.timezone if notation.epoch == "utc" else "UTC")
    return f"timezone({zone}, to_timestamp(CASE {units} END))"


def _from_text(table: Table, text: str, notation: Notation) -> str:
    cell = f"trim({text})"
    labelled = f"try_cast(regexp_extract({cell}, '^{_ISO}') AS TIMESTAMP)"
    if notation.offsets == "convert":
        zone = f"{table.workspace.bind(notation.timezone)}::VARCHAR"
        labelled = f"timezone({zone}, try_cast({cell} AS TIMESTAMPTZ))"
    serial_seconds = f"round(replace({cell}, ',', '.')::DOUBLE * 86400)"
    return rf"""CASE
        WHEN regexp_full_match({text}, '{_ISO}') THEN try_cast({text} AS TIMESTAMP)
        WHEN regexp_matches({text}, '{_YEAR_LAST}')
            THEN {_year_last(text, notation.date_order)}
        WHEN regexp_full_match({cell}, '{_ISO}{_OFFSET}') THEN {labelled}
        WHEN regexp_full_match({cell}, '{_SERIAL}')
            THEN TIMESTAMP '1899-12-30' + to_seconds({serial_seconds})
        WHEN regexp_matches({cell}, '^\d{{4}}\D') THEN {_parse(text, _YEAR_FIRST)}
        ELSE {_parse(text, _NAMED_MONTHS)} END"""


def _year_last(text: str, order: DateOrder | None) -> str:
    if order:
        return _parse(text, _ORDERS[order])
    # A rare such date in a file of another form is read only if it has one meaning.
    one, other = (_parse(text, dates) for dates in _ORDERS.values())
    return f"CASE WHEN {one} <> {other} THEN NULL ELSE coalesce({one}, {other}) END"


def _parse(text: str, dates: Sequence[str]) -> str:
    """Reduce `text` to words between single spaces, and try each form of date with each clock."""
    whole_seconds = rf"regexp_replace({text}, '(:\d\d:\d\d)[.,]\d+', '\1')"
    parted = rf"regexp_replace({whole_seconds}, '(?i)(\d)(?:T|\pZ*([ap])\.?(m))', '\1 \2\3')"
    words = rf"trim(regexp_replace({parted}, '[-/.,\s\x{{a0}}\x{{202f}}]+', ' ', 'g'))"
    forms = ", ".join(f"'{date}{clock}'" for clock in _CLOCKS for date in dates)
    return f"try_strptime({words}, [{forms}])"


def _sample_has(table: Table, column: Column, pattern: str) -> bool:
    cells = f"SELECT trim({column.sql}::VARCHAR) AS cell FROM {table.source} WHERE cell <> ''"
    query = f"SELECT bool_or(regexp_matches(cell, ?)) FROM ({cells} LIMIT {SAMPLE_ROWS})"
    return bool(table.workspace.rows(query, [pattern])[0][0])
