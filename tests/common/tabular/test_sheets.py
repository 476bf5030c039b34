"""Excel workbooks."""

import io
import zipfile
from datetime import date, datetime, time, timedelta

import openpyxl
import pytest

from ridebench.common.errors import InputError
from ridebench.common.tabular.parse import ValueKind

KINDS = {"name": ValueKind.TEXT, "price": ValueKind.NUMBER}
HEADER = ["name", "price"]


def workbook(hidden=(), **sheets):
    book, sink = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title in hidden else "visible"
        for row in rows:
            sheet.append(row)
    book.save(sink)
    return sink.getvalue()


def test_titles_gaps_and_notes_beside_the_table_do_no_harm(read):
    rows = [["Prices"], [], [None, *HEADER], [None, 'a,\n"b"', 1.5, "note"], [], [None, 7]]
    assert read(workbook(one=rows), KINDS) == [('a, "b"', 1.5), ("7", None)]


@pytest.mark.parametrize("decimal", [None, "comma"])
def test_a_number_cell_has_no_locale(read, decimal):
    assert read(workbook(one=[HEADER, ["a", 1.234]]), KINDS, decimal=decimal) == [("a", 1.234)]


def test_numbers_typed_as_text_have_one(read):
    assert read(workbook(one=[HEADER, ["a", "1,5 €"]]), KINDS) == [("a", 1.5)]


def test_times_keep_their_second(read):
    moments = [datetime(2024, 3, 4, 8, 14, 59, 999_000), datetime(2024, 3, 5)]
    rows = [["at", "span"], [moments[0], time(0, 12, 30)], [moments[1], timedelta(hours=25)]]
    found = read(workbook(one=rows), {"at": ValueKind.TIME, "span": ValueKind.SPAN})
    assert found == [(datetime(2024, 3, 4, 8, 15), 750), (moments[1], 90_000)]


def test_a_date_cell_is_not_midnight(read):
    with pytest.raises(InputError, match="dates without a time"):
        read(workbook(one=[["at", "n"], [date(2024, 3, 4), 1]]), {"at": ValueKind.TIME})


def test_the_sheets_of_one_table_are_joined_and_the_others_named(read, caplog):
    content = workbook(
        hidden=["old"],
        about=[["name", "meaning"], ["price", "in euros"], ["at", "local"]],
        may=[HEADER, ["a", 1]],
        june=[["June"], ["price", "more", "name"], [2, 0, "b"]],
        old=[HEADER, ["c", 3]],
    )
    assert read(content, KINDS) == [("a", 1), ("b", 2)]
    assert "'may', 'june'. Left out, as hidden or with other columns: 'about', 'old'" in caplog.text


def test_an_empty_workbook_is_refused(read):
    with pytest.raises(InputError, match="shows no table"):
        read(workbook(), KINDS)


def bare_workbook(*sheets, prolog=""):
    sink = io.BytesIO()
    with zipfile.ZipFile(sink, "w") as parts:
        parts.writestr("[Content_Types].xml", "<Types/>")
        parts.writestr("xl/workbook.xml", "<workbook/>")
        for number, rows in enumerate(sheets, 3):
            cell = '<c t="inlineStr"><is><t>{}</t></is></c>'.format
            data = "".join(f"<row>{''.join(map(cell, row))}</row>" for row in rows)
            sheet = f"{prolog}<worksheet><sheetData>{data}</sheetData></worksheet>"
            parts.writestr(f"xl/worksheets/sheet{number}.xml", sheet)
    return sink.getvalue()


def test_a_workbook_of_bare_sheets_is_read(read):
    content = bare_workbook([HEADER, ["a &amp; b", "1.5"]], [HEADER, *[["c", "2"]] * 99])
    assert read(content, KINDS) == [("a & b", 1.5), *[("c", 2)] * 99]
    with pytest.raises(InputError, match="shows no table"):
        read(bare_workbook(), KINDS)


def test_entities_are_not_expanded(read):
    prolog = f'<!--{" " * 5000}--><!DOCTYPE worksheet [<!ENTITY a "b">]>'
    with pytest.raises(InputError, match="XML document type"):
        read(bare_workbook([HEADER, ["&a;", "1"]], prolog=prolog), KINDS)
