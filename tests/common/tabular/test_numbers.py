from decimal import Decimal

import pyarrow as pa
import pytest

from ridebench.common.errors import InputError
from ridebench.common.tabular.parse import SAMPLE_ROWS, ValueKind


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
