"""Numbers and times in their many spellings."""

from datetime import UTC, date, datetime
from decimal import Decimal

import pyarrow as pa
import pytest

from ridebench.common.errors import InputError
from ridebench.common.tabular.parse import SAMPLE_ROWS, ValueKind

EVENING = datetime(2018, 3, 14, 20, 15)
NEW_YORK = "America/New_York"


@pytest.mark.parametrize(
    "cells",
    [
        {"1,457": 1457, "$9.50": 9.5, "-$1,200.25": -1200.25, ".5": 0.5, "1e2": 100, "3 USD": 3},
        {"1.457": 1457, "$46,25": 46.25, "1.200,5": 1200.5, "1 200,5": 1200.5, "7": 7},
        {"(4.50)": -4.5, "\u22124.5": -4.5, "4.5-": -4.5, "1'200.5": 1200.5, " 2.5 ": 2.5},
        {"1.457": 1.457, "0.125": 0.125},
        {"1,457": 1457, "1,000,000": 1e6},
    ],
    ids=["points", "commas", "signs", "leading zero", "two groups"],
)
def test_the_values_themselves_settle_the_decimal_mark(read_cells, cells):
    assert read_cells(cells, ValueKind.NUMBER) == list(cells.values())


def test_a_value_far_down_the_file_settles_the_decimal_mark(read_cells):
    values = read_cells(["1.457"] * (SAMPLE_ROWS + 1) + ["2,5"], ValueKind.NUMBER)
    assert (values[0], values[-1]) == (1457, 2.5)


@pytest.mark.parametrize("cells", [["1.457", "12"], ["1,457"], ["1.5", "1,5"]])
def test_an_open_decimal_mark_is_refused_with_the_remedy(read_cells, cells):
    with pytest.raises(InputError, match=f"decimal mark.*'{cells[0]}'.*Say which"):
        read_cells(cells, ValueKind.NUMBER, decimal_remedy="Say which.")


@pytest.mark.parametrize(("mark", "value"), [("point", 1.457), ("comma", 1457)])
def test_a_stated_decimal_mark_is_used(read_cells, mark, value):
    assert read_cells(["1.457"], ValueKind.NUMBER, decimal=mark) == [value]


def test_columns_that_disagree_must_each_prove_their_mark(read):
    kinds = dict.fromkeys("abc", ValueKind.NUMBER)
    assert read("a;b;c\n$9.50;-87,61;12\n", kinds) == [(9.5, -87.61, 12)]
    with pytest.raises(InputError, match=r"'1\.457' can be read both ways"):
        read("a;b;c\n$9.50;-87,61;1.457\n", kinds)


def test_a_blank_is_missing_and_anything_else_unreadable_is_malformed(read_cells):
    blanks, bad = ["", " ", "NA", "NaN", "null", "\\N"], ["about 5", "inf", "1,5", "2 km", "$"]
    values = read_cells(["1.5"] * 20 + blanks + bad, ValueKind.NUMBER)
    assert values[20:] == [None] * len(blanks) + ["malformed"] * len(bad)


def test_a_whole_number_may_have_a_point_but_no_fraction(read_cells):
    assert read_cells(["12.0", "12.5", "1e30"], ValueKind.WHOLE) == [12, "malformed", "malformed"]


@pytest.mark.parametrize(
    "column",
    [
        *(pa.array([12, None], type_) for type_ in (pa.int8(), pa.uint64(), pa.float32())),
        pa.array([12.0, float("nan")]),
        pa.array([Decimal("12.000"), None]),
        pa.array(["12", None]).dictionary_encode(),
    ],
    ids=lambda column: str(column.type),
)
def test_any_parquet_type_gives_the_same_numbers(read, column):
    table = pa.table({"a": column, "b": column, "c": pa.nulls(2)})
    kinds = {"a": ValueKind.WHOLE, "b": ValueKind.NUMBER, "c": ValueKind.NUMBER}
    assert read(table, kinds) == [(12, 12.0, None), (None, None, None)]


@pytest.mark.parametrize(
    "cells",
    [
        ["2018-03-14 20:15:00", "2018-03-14T20:15:00.000", " 2018-03-14 20:15", "2018/3/14 20:15"],
        ["2018-03-14 08:15:00 PM", "2018-03-14 8:15pm", "2018 Mar 14 08:15:00 PM"],
        ["03/14/2018 08:15:00 PM", "3/14/18 20:15", "3/14/2018, 8:15:00\u202fp.m."],
        ["14/03/2018 20:15:00", "14.03.2018 20:15", "14-03-18 20:15:00.0"],
        ["14-Mar-18 20:15", "14 March 2018 20:15", "Mar 14, 2018 8:15 PM"],
        ["2018-03-14 20:15:00-04:00", "2018-03-15T00:15:00Z", "2018-03-15 00:15:00 UTC"],
        ["43173.84375", "43173,84375"],
    ],
    ids=["iso", "year first", "month first", "day first", "names", "offsets", "spreadsheet"],
)
def test_every_form_gives_the_same_time(read_cells, cells):
    assert read_cells(cells, ValueKind.TIME, timezone=NEW_YORK) == [EVENING] * len(cells)


def test_twelve_o_clock_is_midnight_or_noon(read_cells):
    times = read_cells(["01/01/2018 12:05:00 AM", "01/01/2018 12:05:00 PM"], ValueKind.TIME)
    assert [time.hour for time in times] == [0, 12]


@pytest.mark.parametrize(("proof", "month"), [("03/14/2018 8:00", 3), ("14/03/2018 8:00", 4)])
def test_a_date_far_down_the_file_settles_the_order(read_cells, proof, month):
    times = read_cells(["03/04/2018 8:00"] * (SAMPLE_ROWS + 1) + [proof], ValueKind.TIME)
    assert times[0].month == month


@pytest.mark.parametrize("cells", [["03/04/2018 8:00"], ["03/14/2018 8:00", "14/03/2018 8:00"]])
def test_an_open_order_is_refused_with_the_remedy(read_cells, cells):
    with pytest.raises(InputError, match=f"day or the month.*'{cells[0]}'.*Say which"):
        read_cells(cells, ValueKind.TIME, date_order_remedy="Say which.")


@pytest.mark.parametrize(("order", "month"), [("month-first", 3), ("day-first", 4)])
def test_a_stated_order_is_used(read_cells, order, month):
    assert read_cells(["03/04/2018 8:00"], ValueKind.TIME, date_order=order)[0].month == month


def test_a_date_with_dots_has_its_day_first(read_cells):
    assert read_cells(["03.04.2018 8:00"], ValueKind.TIME) == [datetime(2018, 4, 3, 8)]


def test_a_blank_is_missing_and_an_impossible_time_is_malformed(read_cells):
    cells = ["", "2018-02-30 08:00:00", "2018-03-14 08:00:00 soon", "infinity", "3019-01-01 00:00"]
    assert read_cells(cells, ValueKind.TIME) == [None, *["malformed"] * 3, datetime(3019, 1, 1)]


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ("2018-03-14", "without a time of day"),
        (date(2018, 3, 14), "without a time of day"),
        (1521058500, "local or UTC"),
    ],
)
def test_a_column_that_gives_no_clock_time_is_refused(read, value, cause):
    with pytest.raises(InputError, match=f"'at'.*{cause}"):
        read(pa.table({"at": [value]}), {"at": ValueKind.TIME})


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_parquet_times_of_any_precision_are_local(read, unit):
    instant = datetime(2018, 3, 15, 0, 15, tzinfo=UTC)
    table = pa.table(
        {
            "a": pa.array([EVENING], pa.timestamp(unit)),
            "b": pa.array([instant], pa.timestamp(unit, "UTC")),
            "c": [str(EVENING)],
        }
    )
    assert read(table, dict.fromkeys("abc", ValueKind.TIME), timezone=NEW_YORK) == [(EVENING,) * 3]


def test_a_false_utc_label_can_be_ignored(read):
    table = pa.table({"a": [EVENING.replace(tzinfo=UTC)], "b": ["2018-03-14 20:15:00 UTC"]})
    rows = read(table, dict.fromkeys("ab", ValueKind.TIME), timezone=NEW_YORK, offsets="ignore")
    assert rows == [(EVENING, EVENING)]
