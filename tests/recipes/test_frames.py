import re

import numpy as np
import pandas as pd
import pytest

from ridebench import InputError
from support.toys import ARCS, NODES, RATES, REQUESTS, toy

NUMBERS = {"a": 0, "b": 1, "c": 2}


def with_cell(frame, column, value):
    """The value is in row 1."""
    return frame.assign(**{column: [frame[column][0], value, *frame[column][2:]]})


@pytest.mark.parametrize(
    "changes",
    [
        {"rates": RATES.rename(columns=lambda name: f" {name.upper()}")},
        {"rates": RATES.to_dict("records"), "nodes": NODES.to_dict("list")},
        {"rates": RATES.set_index(["origin", "destination"])["per_hour"]},
        {"rates": RATES.astype(str), "arcs": ARCS.astype("category")},
        {"rates": RATES.convert_dtypes().assign(note="other columns are ignored")},
        {"nodes": NODES.set_index("node")},
        {"arcs": ARCS.assign(seconds=pd.to_timedelta(ARCS["seconds"], unit="s"))},
    ],
)
def test_the_form_of_a_table_does_not_change_the_instance(changes, tmp_path):
    assert toy(tmp_path / "other", **changes).digest == toy(tmp_path).digest


def test_ids_match_whether_they_are_text_integers_or_floats(tmp_path):
    nodes = NODES.assign(node=[0, 1, 2])
    arcs = ARCS.assign(**{end: ARCS[end].map(NUMBERS).astype(str) for end in ("tail", "head")})
    rates = RATES.assign(origin=[0.0, 1.0, 2.0], destination=["1", 2, np.int8(0)])
    made = toy(tmp_path / "mixed", nodes=nodes, arcs=arcs, rates=rates)
    assert made.requests.equals(toy(tmp_path).requests)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"arcs": ARCS.drop(columns="meters")}, "arcs has no column 'meters', only tail, head"),
        ({"nodes": NODES.rename(columns={"lon": "long"})}, "Rename 'long'"),
        ({"rates": RATES.assign(Per_Hour=1)}, "two columns 'per_hour'"),
        ({"rates": RATES.assign(start=60)}, "'start', which would be ignored"),
        ({"rates": RATES.assign(price=9)}, "Rename it to 'fare'"),
        ({"requests": REQUESTS.assign(day=[0, 1, 2])}, "Rename it to 'episode'"),
        ({"rates": RATES[:0]}, "rates has no rows"),
        ({"rates": "rates.csv"}, "rates is not a table"),
        ({"rates": with_cell(RATES, "per_hour", -2)}, "rates, row 1: per_hour is -2. Give a"),
        ({"rates": with_cell(RATES, "per_hour", np.nan)}, "row 1: per_hour is blank (NaN)"),
        ({"rates": with_cell(RATES, "per_hour", np.inf)}, "row 1: per_hour is inf"),
        ({"rates": with_cell(RATES, "per_hour", "1,5")}, "row 1: per_hour is '1,5'"),
        ({"rates": RATES.assign(per_hour=True)}, "is True. Give a number"),
        ({"rates": with_cell(RATES, "origin", None)}, "row 1: origin is blank"),
        ({"rates": with_cell(RATES, "origin", "B")}, "row 1: origin is 'B', which is not a node"),
        ({"rates": with_cell(RATES, "per_hour", -2).set_axis([7, 8, 9])}, "rates, row 8:"),
        ({"rates": with_cell(RATES, "per_hour", -2).set_axis([0, 0, 1])}, "row 1 (by position)"),
        ({"requests": REQUESTS.assign(time_s=pd.Timestamp("1970-01-01"))}, "row 0: time_s is Time"),
        ({"requests": REQUESTS.assign(passengers=[1, 1.5, 0])}, "(2 rows have this fault.)"),
    ],
)
def test_a_bad_table_is_refused_by_its_row_and_nothing_is_written(changes, message, tmp_path):
    with pytest.raises(InputError, match=re.escape(message)):
        toy(tmp_path, **changes)
    assert list(tmp_path.iterdir()) == []
