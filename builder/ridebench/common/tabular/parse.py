"""Reading times and numbers from a table's columns, however they are spelt."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any, Literal

from ridebench.common.errors import InputError
from ridebench.common.tabular.read import FileColumn, FileTable

DateOrder = Literal["month-first", "day-first"]
DecimalMark = Literal["point", "comma"]
Offsets = Literal["convert", "ignore"]
Epoch = Literal["utc", "local"]

# How spreadsheets, R, pandas and databases write a missing value.
BLANKS = r"('', '-', 'na', 'n/a', '#n/a', '<na>', 'nan', 'nat', 'none', 'null', '\n')"
# How databases write a missing time.
ZERO_DATE = r"(0+([.,]0+)?|(0+[-/.]0+[-/.]0+|0001-01-01)([T ][0:.]*)?( ?(Z|UTC|AM|\+[0:]+))?)"
INTEGERS = {"TINYINT", "SMALLINT", "INTEGER", "BIGINT", "UTINYINT", "USMALLINT", "UINTEGER"}
_FLOATS = {"FLOAT", "DOUBLE"}
SAMPLE_ROWS = 5000
# A few mistyped cells do not outvote the rest; they are reported as unreadable.
_MAJORITY = 0.9

# DuckDB's cast skips whatever follows the seconds, PM included, so it gets only exact matches.
_ISO = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?"
_OFFSET = r" ?(Z|UTC|[-+]\d\d(:?\d\d)?)"
_YEAR_LAST = r"^ *(\d\d?)[-/. ]+(\d\d?)[-/. ]+(\d\d|\d{4})\b"
_CLOCKS = (" %I:%M:%S %p", " %H:%M:%S", " %H:%M", " %I:%M %p", "")
# %Y would take 18 as the year 18, so %y is tried first.
_ORDERS: dict[DateOrder, tuple[str, ...]] = {
    "month-first": ("%m %d %y", "%m %d %Y"),
    "day-first": ("%d %m %y", "%d %m %Y"),
}
_YEAR_FIRST = ("%Y %m %d", "%Y %b %d")
_NAMED_MONTHS = ("%d %b %y", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y")
# A spreadsheet's count of days, which has five digits from 1927 to 2173.
_SERIAL = r"\d{5}([.,]\d+)?"
# Twelve and fourteen digits are left out, as they are likelier a date written without separators.
EPOCH_PATTERN = r"(\d{9,10}|\d{13}|\d{16}|\d{19})([.,]\d*)?"
_UTC_NAMES = (None, "UTC", "Etc/UTC", "GMT", "+00:00")
_SAVE_LOCAL_TIMES = "Save it with local dates and times, such as 2018-03-14 08:15:00."

# The decimal mark, and the mark between thousands that goes with it.
_MARKS: dict[DecimalMark, tuple[str, str]] = {"point": (".", ","), "comma": (",", ".")}
# Grouping marks that no locale uses for decimals: spaces and apostrophes.
_SPACING = r"\s\x{a0}\x{202f}\x{2019}\x27"
_CURRENCY = r"[A-Z]{0,2}\p{Sc}|USD|EUR|GBP|CHF|CAD|AUD|kr\.?|zł|Kč"
# East Asian keyboards type these in full width, at a fixed distance in Unicode.
_NARROW = "0123456789.,:/+-"
_WIDE = "".join(chr(ord(character) + 0xFEE0) for character in _NARROW)


class ValueKind(Enum):
    """What a column should hold, in the words of a message."""

    TEXT = "text"
    NUMBER = "a number"
    WHOLE = "a whole number"
    COUNT = "a count"
    ANY = "any value"
    """Text, in which a column of numbers or truth values is spelt as Python reads numbers."""
    TIME = "a date and time"
    SPAN = "hours, minutes and seconds"


_TEXTS = (ValueKind.TEXT, ValueKind.ANY)
_NUMERIC = (ValueKind.NUMBER, ValueKind.WHOLE, ValueKind.COUNT)
Fields = Mapping[str, tuple[FileColumn, ValueKind]]


@dataclass(frozen=True)
class Notation:
    """What the user has said of a file's notation. None leaves it to the file's own values."""

    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    timezone: str | None = "UTC"
    """The zone into which times with a UTC offset are converted. None refuses such times."""
    offsets: Offsets = "convert"
    epoch: Epoch | None = None
    """The clock of times that are counted from 1970. None refuses such times."""
    month_first: str | None = None
    """A pattern for times whose publisher is known to put the month first."""
    decimal_remedy: str = "Save the numbers without thousands separators."
    date_order_remedy: str = "Save the dates as year-month-day."
    epoch_remedy: str = _SAVE_LOCAL_TIMES
    timezone_remedy: str = _SAVE_LOCAL_TIMES


@dataclass(frozen=True)
class TypedRows:
    """A query with one column for each field, NULL where blank, and three more.

    `malformed` is true of a row that is misshapen or has a value of the wrong kind, and `fault`
    then says so in words. The words cost nothing unless they are selected. `repeated` is
    the table's.
    """

    table: FileTable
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


def read_typed(table: FileTable, fields: Fields, notation: Notation) -> TypedRows:
    """Read `fields`, whose keys name the result's columns and are never a user's words."""
    narrow, fields = _in_narrow_digits(table, fields)
    cells, values = _cells(narrow, fields, notation), []
    faults = {"misshapen": f"'does not have the {len(table.columns)} fields of the header'"}
    for name, (column, kind) in fields.items():
        values.append(f"{_checked(f'{name}_cell', column, kind)} AS {name}")
        if kind not in _TEXTS:
            written = column.shape or f"{column.sql}::VARCHAR"
            wanted = "a point or a line in WKT or JSON" if column.shape else kind.value
            faults[f"{name} IS NULL AND {_filled(column, kind)}"] = (
                f"concat('has ''', left({written}, 60), ''' in the column ''', "
                f"{table.workspace.bind(column.name)}, ''', which is not {wanted}')"
            )
    parsed = ", ".join(f"{cell} AS {name}_cell" for name, cell in cells.items())
    cases = " ".join(f"WHEN {condition} THEN {words}" for condition, words in faults.items())
    # Within CASE, DuckDB stops at the first condition that decides a row.
    return TypedRows(
        table,
        f"""SELECT {", ".join(fields)}, CASE {cases} END AS fault,
            {table.repeated} AS repeated,
            CASE WHEN {" OR ".join(faults)} THEN true ELSE false END AS malformed
        FROM (
            SELECT *, {", ".join(values)}
            FROM (SELECT *, {table.misshapen} AS misshapen, {parsed} FROM {narrow.source}))""",
    )


def _in_narrow_digits(table: FileTable, fields: Fields) -> tuple[FileTable, Fields]:
    """With full-width digits in ASCII. A name that has some among its letters stays as it is."""
    cells, narrow = ["*"], dict(fields)
    for name, (column, kind) in fields.items():
        if column.type == "VARCHAR":
            text, alias = column.sql, table.workspace.new_name()
            stays = f"strlen({text}) = length({text})"
            if kind in _TEXTS:
                stays += f" OR NOT regexp_full_match({text}, '[ {_WIDE}{_NARROW}]+')"
            in_ascii = f"translate({text}, '{_WIDE}\u3000', '{_NARROW} ')"
            cells.append(f"CASE WHEN {stays} THEN {text} ELSE {in_ascii} END AS {alias}")
            narrow[name] = replace(column, sql=alias), kind
    return replace(table, source=f"(SELECT {', '.join(cells)} FROM {table.source})"), narrow


def _cells(table: FileTable, fields: Fields, notation: Notation) -> dict[str, str]:
    """SQL that parses each field, whatever type the file gives it."""
    text = [(column, kind) for column, kind in fields.values() if column.type == "VARCHAR"]
    number = "|".join(map(_number_pattern, _MARKS))
    numeric = [
        column
        for column, kind in text
        if column.has_locale
        if kind in _NUMERIC or (kind is ValueKind.ANY and _all_are(table, column, number))
    ]
    marks = detect_decimals(table, numeric, notation)
    notation = detect_date_order(table, [c for c, k in text if k is ValueKind.TIME], notation)
    values = {}
    for name, (column, kind) in fields.items():
        as_text = f"{column.sql}::VARCHAR"
        if kind is ValueKind.TEXT:
            values[name] = f"nullif(trim(replace({as_text}, chr(160), ' ')), '')"
        elif kind is ValueKind.ANY:
            values[name] = _canonical(table, column, marks.get(column))
        elif kind is ValueKind.TIME:
            values[name] = local_time(table, column, notation)
        elif kind is ValueKind.SPAN:
            values[name] = _span(as_text)
        elif column.type in INTEGERS and kind is ValueKind.WHOLE:
            values[name] = column.sql
        elif column.type in INTEGERS | _FLOATS:
            values[name] = f"{column.sql}::DOUBLE"
        else:
            values[name] = number_from_text(as_text, marks.get(column, "point"))
    return values


def _canonical(table: FileTable, column: FileColumn, mark: DecimalMark | None) -> str:
    """SQL for a cell as text. A `mark` says that the column holds numbers."""
    text = spelt = f"trim({column.sql}::VARCHAR)"
    if mark:
        # Digits alone stay, as they may be an id with zeros in front or too long for a DOUBLE.
        spelt = f"""CASE WHEN regexp_full_match({text}, '-?\\d+') THEN {text}
            ELSE coalesce(({number_from_text(text, mark)})::VARCHAR, {text}) END"""
    elif _all_are(table, column, "(?i)true|false"):
        spelt = f"coalesce(try_cast({text} AS BOOLEAN)::INTEGER::VARCHAR, {text})"
    return f"CASE WHEN lower({text}) NOT IN {BLANKS} THEN {spelt} END"


def _all_are(table: FileTable, column: FileColumn, pattern: str) -> bool:
    """Whether the first cells that are not blank all match, but for a currency."""
    cells = f"SELECT trim({column.sql}::VARCHAR) AS cell FROM {table.source}"
    query = f"""SELECT bool_and(regexp_full_match({_bare_number("cell")}, ?))
        FROM (FROM ({cells}) WHERE lower(cell) NOT IN {BLANKS} LIMIT {SAMPLE_ROWS})"""
    return bool(table.workspace.rows(query, [pattern])[0][0])


def _checked(cell: str, column: FileColumn, kind: ValueKind) -> str:
    """SQL for a parsed cell, or NULL if it is infinite, or a fraction where none belongs."""
    if kind in (*_TEXTS, ValueKind.SPAN):
        return cell
    if kind is ValueKind.NUMBER:
        return f"CASE WHEN isfinite({cell}) THEN {cell} END"
    if kind is ValueKind.TIME:
        calendar = "TIMESTAMP '0001-01-02' AND TIMESTAMP '9999-12-31 23:59:59'"
        return f"CASE WHEN {cell} BETWEEN {calendar} THEN {cell} END"
    if kind is ValueKind.COUNT:
        return f"CASE WHEN {cell} = abs(trunc({cell})) THEN try_cast({cell} AS BIGINT) END"
    if column.type in INTEGERS:
        return f"{cell}::BIGINT"
    return f"CASE WHEN {cell} = trunc({cell}) THEN try_cast({cell} AS BIGINT) END"


def _filled(column: FileColumn, kind: ValueKind) -> str:
    """SQL for whether a cell must be readable. A count must always be."""
    if kind is ValueKind.COUNT:
        return "true"
    if kind is ValueKind.TIME:
        is_zero = f"regexp_full_match(trim({column.sql}::VARCHAR), '{ZERO_DATE}')"
        return f"{_filled(column, ValueKind.TEXT)} AND NOT {is_zero}"
    if column.type == "VARCHAR":
        return f"{column.sql} <> '' AND lower(trim({column.sql})) NOT IN {BLANKS}"
    if column.type in _FLOATS:
        return f"NOT isnan({column.sql})"
    return f"{column.sql} IS NOT NULL"


def local_time(table: FileTable, column: FileColumn, notation: Notation) -> str:
    """SQL for a column's local TIMESTAMP, or NULL. Refuse one that gives no local time of day."""
    if column.type.startswith("TIMESTAMP"):
        return _from_timestamp(table, column, notation)
    if _sample_has(table, column, r":|^\d{5}[.,]\d*[1-9]"):
        if not notation.timezone and _sample_has(table, column, f"^{_ISO}{_OFFSET}$"):
            _require_zone(table, column, notation, notation.offsets == "convert")
    elif _sample_has(table, column, f"^{EPOCH_PATTERN}$"):
        return _from_epoch(table, column, notation)
    elif _sample_has(table, column, r"^(\d+[-/.]\w+[-/.]\d+|\d{5}|\d{8})(\.0)?$"):
        raise _refusal(table, column, f"holds dates without a time of day. {_SAVE_LOCAL_TIMES}")
    return _from_text(table, f"{column.sql}::VARCHAR", notation)


def is_labelled_utc(table: FileTable, column: FileColumn) -> bool:
    """Whether a column's times say that they are in UTC."""
    if column.type.startswith("TIMESTAMP"):
        return _has_zone(column) and column.timezone in _UTC_NAMES
    return _sample_has(table, column, f"^{_ISO} ?(Z|UTC|[-+]00(:?00)?)$")


def detect_date_order(
    table: FileTable, columns: Sequence[FileColumn], notation: Notation
) -> Notation:
    """`notation` with the date order of these text columns, if they need one."""
    if notation.date_order or not any(_sample_has(table, each, _YEAR_LAST) for each in columns):
        return notation
    first, second = (
        f"try_cast(regexp_extract(cell, '{_YEAR_LAST}', {group}) AS INTEGER)" for group in (1, 2)
    )
    # No locale puts the month first in a date with dots.
    dotted = rf"regexp_matches(cell, '^ *\d\d?\.') AND {second} <= 12"
    doubt = f"{first} <> {second}"
    if notation.month_first:
        doubt += f" AND NOT regexp_full_match(trim(cell), '{notation.month_first}')"
    question = _Question(
        subject="whether the day or the month comes first",
        concerns=f"regexp_matches(cell, '{_YEAR_LAST}')",
        proofs=(f"{second} > 12 AND {first} <= 12", f"{first} > 12 AND {second} <= 12 OR {dotted}"),
        doubt=doubt,
        remedy=notation.date_order_remedy,
    )
    day_first = _settle(table, columns, question) == 1
    return replace(notation, date_order="day-first" if day_first else "month-first")


def _has_zone(column: FileColumn) -> bool:
    return "TIME ZONE" in column.type or "TZ" in column.type


def _refusal(table: FileTable, column: FileColumn, words: str) -> InputError:
    return InputError(f"{table.path}: the column '{column.name}' {words}")


def _require_zone(table: FileTable, column: FileColumn, notation: Notation, converts: bool) -> None:
    if converts and not notation.timezone:
        cause = "holds times in UTC or with an offset, and no time zone is stated."
        raise _refusal(table, column, f"{cause} {notation.timezone_remedy}")


def _from_timestamp(table: FileTable, column: FileColumn, notation: Notation) -> str:
    if not _has_zone(column):
        return f"try_cast({column.sql} AS TIMESTAMP)"
    converts = notation.offsets == "convert"
    _require_zone(table, column, notation, converts)
    # Only the label UTC can be false: any other was put there by someone who knew the zone.
    is_local = not converts and column.timezone in _UTC_NAMES
    zone = "UTC" if is_local else notation.timezone or column.timezone
    return f"timezone({table.workspace.bind(zone)}, {column.sql}::TIMESTAMPTZ)"


def _from_epoch(table: FileTable, column: FileColumn, notation: Notation) -> str:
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


def _from_text(table: FileTable, text: str, notation: Notation) -> str:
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
        WHEN regexp_matches({cell}, '^\d{{4}}\D') THEN {_parse_time(text, _YEAR_FIRST)}
        ELSE {_parse_time(text, _NAMED_MONTHS)} END"""


def _year_last(text: str, order: DateOrder | None) -> str:
    if order:
        return _parse_time(text, _ORDERS[order])
    # A rare such date in a file of another form is read only if it has one meaning.
    one, other = (_parse_time(text, dates) for dates in _ORDERS.values())
    return f"CASE WHEN {one} <> {other} THEN NULL ELSE coalesce({one}, {other}) END"


def _parse_time(text: str, dates: Sequence[str]) -> str:
    """Reduce `text` to words between single spaces, and try each form of date with each clock."""
    whole_seconds = rf"regexp_replace({text}, '(:\d\d:\d\d)[.,]\d+', '\1')"
    parted = rf"regexp_replace({whole_seconds}, '(?i)(\d)(?:T|\pZ*([ap])\.?(m))', '\1 \2\3')"
    words = rf"trim(regexp_replace({parted}, '[-/.,\s\x{{a0}}\x{{202f}}]+', ' ', 'g'))"
    forms = ", ".join(f"'{date}{clock}'" for clock in _CLOCKS for date in dates)
    return f"try_strptime({words}, [{forms}])"


def _span(text: str) -> str:
    """SQL for the seconds in text such as 0:12:30."""
    is_span = rf"regexp_full_match(trim({text}), '\d+:\d\d:\d\d(\.\d+)?')"
    return f"CASE WHEN {is_span} THEN epoch(try_cast(trim({text}) AS INTERVAL)) END"


def detect_decimals(
    table: FileTable, columns: Sequence[FileColumn], notation: Notation
) -> dict[FileColumn, DecimalMark]:
    """The decimal mark of each text column: the file's, unless each column proves its own."""
    try:
        return dict.fromkeys(columns, _shared_decimal(table, columns, notation))
    except InputError:
        # A spreadsheet rewrites the numbers that it understands, and leaves $9.50 as it was.
        return {column: _shared_decimal(table, [column], notation) for column in columns}


def _shared_decimal(
    table: FileTable, columns: Sequence[FileColumn], notation: Notation
) -> DecimalMark:
    if notation.decimal or not columns:
        return notation.decimal or "point"
    bare = _bare_number("cell")
    point, comma = (f"regexp_full_match({bare}, '{_number_pattern(mark)}')" for mark in _MARKS)
    question = _Question(
        subject="the decimal mark",
        concerns="contains(cell, '.') OR contains(cell, ',')",
        proofs=(f"{point} AND NOT {comma}", f"{comma} AND NOT {point}"),
        doubt=f"{point} AND {comma}",
        remedy=notation.decimal_remedy,
    )
    return "comma" if _settle(table, columns, question) == 1 else "point"


def number_from_text(text: str, mark: DecimalMark) -> str:
    """SQL for the DOUBLE that `text` spells, or NULL."""
    decimal, thousands = _MARKS[mark]
    bare = _bare_number(text)
    digits = (
        f"replace(regexp_replace({bare}, '[{thousands}{_SPACING}]', '', 'g'), '{decimal}', '.')"
    )
    # Plain numbers and blanks skip the slow patterns. DuckDB runs those for every row of a
    # COALESCE, but not of a CASE.
    plain = text if mark == "point" else f"replace(replace({text}, '.', '?'), ',', '.')"
    return f"""CASE
        WHEN {text} = '' OR try_cast({plain} AS DOUBLE) IS NOT NULL THEN try_cast({plain} AS DOUBLE)
        WHEN regexp_full_match({bare}, '{_number_pattern(mark)}')
            THEN try_cast({digits} AS DOUBLE) END"""


def _number_pattern(mark: DecimalMark) -> str:
    decimal, thousands = _MARKS[mark]
    whole = rf"(\d*|[1-9]\d{{0,2}}([{thousands}{_SPACING}]\d{{3}})+)"
    return rf"[-+]?{whole}([{decimal}]\d*)?([eE][-+]?\d+)?"


def _bare_number(text: str) -> str:
    """Drop the currency, and write typographic and accountants' negatives with a minus."""
    spaces = r"[\s\x{a0}]*"
    plain = rf"regexp_replace({text}, '{spaces}({_CURRENCY}){spaces}', '')"
    return rf"regexp_replace(trim(replace({plain}, chr(8722), '-')), '^\((.+)\)$|^(.+)-$', '-\1\2')"


@dataclass(frozen=True)
class _Question:
    """A choice between two ways to read text. Conditions are SQL on the text `cell`."""

    subject: str
    concerns: str
    """A quick condition that holds for every cell that bears on the choice."""
    proofs: tuple[str, str]
    """For each way, the condition that only this way can read the cell."""
    doubt: str
    """The condition that the two ways read the cell differently."""
    remedy: str


def _settle(table: FileTable, columns: Sequence[FileColumn], question: _Question) -> int | None:
    """Which way the cells prove, or None if both give the same. Refuse if they leave it open."""
    cells = ", ".join(column.sql for column in columns)
    rows = f"SELECT [{cells}] AS cells FROM {table.source} WHERE NOT {table.misshapen}"
    first, second = question.proofs
    # The first rows nearly always settle it, which saves a pass over the file.
    for limit in (f"LIMIT {SAMPLE_ROWS}", ""):
        [(*votes, first_example, second_example, doubtful)] = table.workspace.rows(
            f"""SELECT count(*) FILTER ({first}), count(*) FILTER ({second}),
                min(cell) FILTER ({first}), min(cell) FILTER ({second}),
                min(cell) FILTER ({question.doubt})
            FROM (SELECT unnest(cells) AS cell FROM ({rows} {limit}))
            WHERE {question.concerns}"""
        )
        if max(votes) > _MAJORITY * sum(votes):
            return votes.index(max(votes))
    if any(votes):
        cause = f"it holds both '{first_example}' and '{second_example}'"
    elif doubtful is not None:
        cause = f"'{doubtful}' can be read both ways, and no other value settles it"
    else:
        return None
    raise InputError(f"{table.path}: cannot tell {question.subject}: {cause}. {question.remedy}")


def _sample_has(table: FileTable, column: FileColumn, pattern: str) -> bool:
    cells = f"SELECT trim({column.sql}::VARCHAR) AS cell FROM {table.source} WHERE cell <> ''"
    query = f"""SELECT bool_or(regexp_matches(cell, ?)) FROM ({cells} LIMIT {SAMPLE_ROWS})
        WHERE NOT regexp_full_match(cell, '{ZERO_DATE}')"""
    return bool(table.workspace.rows(query, [pattern])[0][0])
