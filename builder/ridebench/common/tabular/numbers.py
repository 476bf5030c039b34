"""SQL that reads numbers from text."""

from collections.abc import Sequence

from ridebench.common.errors import InputError
from ridebench.common.tabular.notation import DecimalMark, Notation, Question, settle
from ridebench.common.tabular.table import Column, Table

_MARKS: dict[DecimalMark, tuple[str, str]] = {"point": (".", ","), "comma": (",", ".")}
# Grouping marks that no locale uses for decimals: spaces and apostrophes.
_SPACING = r"\s\x{a0}\x{202f}\x{2019}\x27"
_CURRENCY = r"[A-Z]{0,2}\p{Sc}|USD|EUR|GBP|CHF|CAD|AUD|kr\.?|zł|Kč"


def detect_decimals(
    table: Table, columns: Sequence[Column], notation: Notation
) -> dict[Column, DecimalMark]:
    """The decimal mark of each text column: the file's, unless each column proves its own."""
    try:
        return dict.fromkeys(columns, _shared_decimal(table, columns, notation))
    except InputError:
        # A spreadsheet rewrites the numbers that it understands, and leaves $9.50 as it was.
        return {column: _shared_decimal(table, [column], notation) for column in columns}


def _shared_decimal(table: Table, columns: Sequence[Column], notation: Notation) -> DecimalMark:
    if notation.decimal or not columns:
        return notation.decimal or "point"
    bare = _bare("cell")
    point, comma = (f"regexp_full_match({bare}, '{_pattern(mark)}')" for mark in _MARKS)
    question = Question(
        subject="the decimal mark",
        concerns="contains(cell, '.') OR contains(cell, ',')",
        proofs=(f"{point} AND NOT {comma}", f"{comma} AND NOT {point}"),
        doubt=f"{point} AND {comma}",
        remedy=notation.decimal_remedy,
    )
    return "comma" if settle(table, columns, question) == 1 else "point"


def number_from_text(text: str, mark: DecimalMark) -> str:
    """SQL for the DOUBLE that `text` spells, or NULL."""
    decimal, thousands = _MARKS[mark]
    bare = _bare(text)
    digits = (
        f"replace(regexp_replace({bare}, '[{thousands}{_SPACING}]', '', 'g'), '{decimal}', '.')"
    )
    # Plain numbers and blanks skip the slow patterns. DuckDB runs those for every row of a
    # COALESCE, but not of a CASE.
    plain = text if mark == "point" else f"replace(replace({text}, '.', '?'), ',', '.')"
    return f"""CASE
        WHEN {text} = '' OR try_cast({plain} AS DOUBLE) IS NOT NULL THEN try_cast({plain} AS DOUBLE)
        WHEN regexp_full_match({bare}, '{_pattern(mark)}') THEN try_cast({digits} AS DOUBLE) END"""


def _pattern(mark: DecimalMark) -> str:
    decimal, thousands = _MARKS[mark]
    whole = rf"(\d*|[1-9]\d{{0,2}}([{thousands}{_SPACING}]\d{{3}})+)"
    return rf"[-+]?{whole}([{decimal}]\d*)?([eE][-+]?\d+)?"


def _bare(text: str) -> str:
    """Drop the currency, and write typographic and accountants' negatives with a minus."""
    spaces = r"[\s\x{a0}]*"
    plain = rf"regexp_replace({text}, '{spaces}({_CURRENCY}){spaces}', '')"
    return rf"regexp_replace(trim(replace({plain}, chr(8722), '-')), '^\((.+)\)$|^(.+)-$', '-\1\2')"
