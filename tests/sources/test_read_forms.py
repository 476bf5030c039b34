"""Totals, shapes, files without a header, folders and zips."""

import json
import zipfile
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
import shapely

from ridebench.common.errors import InputError
from ridebench.common.tabular.workspace import open_workspace
from ridebench.sources.config import Reading
from ridebench.sources.finding import find_trip_files
from ridebench.sources.read import open_trip_table, read_trips, type_trips
from sources.made_up_trips import chicago_trip, clean, locator, save

START = datetime(2018, 3, 14, 8)
OWN = {"pickup_time": "at", "pickup_zone": "from", "dropoff_zone": "to"}
COUNTED = OWN | {"count": "n"}
ENDS = ["pickup_lon", "pickup_lat", "dropoff_lon", "dropoff_lat"]
LINE = [[4.1, 52.1], [4.5, 52.5], [4.2, 52.3]]


def _totals(*counts):
    return [
        {"at": START.replace(hour=8 + hour), "from": 1, "to": 2, "n": count}
        for hour, count in enumerate(counts)
    ]


def test_totals_are_spread_over_the_hour_that_they_start(tmp_path):
    rows, keys = _totals(600, 0, 3, 1), {"reading": Reading(columns=COUNTED)}
    keys["sites"] = locator({1: 0, 2: 1})
    seconds = clean(save(tmp_path / "a.csv", rows), **keys).trips["second"]
    assert np.bincount(np.array(seconds) // 3600)[8:].tolist() == [600, 0, 3, 1]
    assert np.histogram(seconds, 4, (8 * 3600, 9 * 3600))[0].min() > 110
    assert clean(save(tmp_path / "b.parquet", rows[::-1]), **keys).trips["second"] == seconds


@pytest.mark.parametrize("count", [-1, 2.5, None, "<5"])
def test_a_row_without_a_count_is_malformed(tmp_path, caplog, count):
    assert len(read_trips(save(tmp_path / "a.csv", _totals(4, 3, count)), columns=COUNTED)) == 7
    assert "1 of 3 rows are malformed" in caplog.text


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (_totals(1, 10**15), "100,000 in a row"),
        (_totals(99_000, 99_000) * 110, "20,000,000 in a file"),
        ([_totals(5)[0] | {"at": START.replace(hour=0)}], "24 hours apart"),
    ],
)
def test_absurd_or_daily_totals_are_refused(tmp_path, rows, cause):
    with pytest.raises(InputError, match=cause):
        read_trips(save(tmp_path / "a.csv", rows), columns=COUNTED)


@pytest.mark.parametrize(
    ("name", "route"),
    [
        ("a.csv", json.dumps(LINE)),
        ("a.csv", shapely.LineString(LINE).wkt),
        ("a.csv", "SRID=4326;MULTILINESTRING Z ((4.1 52.1 0, 4.5 52.5 0), (4 52 0, 4.2 52.3 0))"),
        ("a.json", LINE),
        ("a.csv", json.dumps({"type": "LineString", "coordinates": LINE})),
        ("a.parquet", LINE),
        ("a.parquet", shapely.LineString(LINE).wkb),
    ],
)
def test_a_route_gives_both_ends(tmp_path, name, route):
    path = save(tmp_path / name, [{"at": START, "way": route}])
    trips = read_trips(path, columns={"pickup_time": "at", "route": "way"})
    assert trips[ENDS].to_numpy().tolist() == [[4.1, 52.1, 4.2, 52.3]]


def test_a_route_with_a_steady_step_gives_the_duration(tmp_path, caplog):
    routes = [json.dumps(LINE), "[]", "LINESTRING EMPTY", "[[4.1, 52.1], [4", "Main Street"]
    path = save(tmp_path / "a.csv", [{"at": START, "way": route} for route in routes])
    trips = read_trips(path, columns={"pickup_time": "at", "route": "way"}, route_step_s=15)
    assert trips["seconds"].fillna(-1).tolist() == [30, -1, -1]
    assert "row 4 has '[[4.1, 52.1], [4' in the column 'way', which is not a point" in caplog.text


def test_points_give_each_end(tmp_path):
    path = save(tmp_path / "a.csv", [{"at": START, "a": "POINT (4.1 52.1)", "b": "point(4 52)"}])
    trips = read_trips(path, columns={"pickup_time": "at", "pickup_point": 2, "dropoff_point": "b"})
    assert trips[ENDS].to_numpy().tolist() == [[4.1, 52.1, 4, 52]]


@pytest.mark.parametrize(
    "text",
    [
        "x1,2018-03-14 08:00,4.15,N\nx2,2018-03-14 09:00,4.25,S\n",
        "1;14.03.2018 08:00;4,15;7\n2;14.03.2018 09:00;4,25;8\n",
        "Exported trips\n\n1\t1521014400\t4.15\t\n2\t1521018000\t4.25\tS\n",
        "id,at,fare with 0.50 tax,to\nx1,2018-03-14 08:00,4.15,N\nx2,2018-03-14 09:00,4.25,S\n",
        "0,1,2,3\nx1,2018-03-14 08:00,4.15,N\nx2,2018-03-14 09:00,4.25,S\n",
    ],
)
def test_roles_go_by_position_and_the_first_row_is_a_trip(tmp_path, caplog, text):
    (tmp_path / "a.csv").write_text(text)
    trips = read_trips(tmp_path / "a.csv", columns={"pickup_time": 2, "fare": 3}, epoch="local")
    assert (trips["pickup_time"][0], trips["fare"].tolist()) == (START, [4.15, 4.25])
    assert not caplog.text


@pytest.mark.parametrize("columns", [{}, OWN])
def test_a_file_without_a_header_is_said_to_have_none(tmp_path, columns):
    (tmp_path / "a.csv").write_text("x1,2018-03-14 08:00,4.15\n")
    with pytest.raises(InputError, match=r"no header.*2: '2018-03-14 08:00'"):
        read_trips(tmp_path / "a.csv", columns=columns)


@pytest.mark.parametrize("zero", ["0000-00-00 00:00:00", "00/00/0000", "0001-01-01T00:00:00", "0"])
def test_a_zero_date_is_blank(tmp_path, caplog, zero):
    rows = [{"at": START, "end": end} for end in (zero, "2018-03-14 08:10:00")]
    columns = {"pickup_time": "at", "dropoff_time": "end"}
    trips = read_trips(save(tmp_path / "a.csv", rows), columns=columns)
    assert (trips["seconds"].fillna(-1).tolist(), caplog.text) == ([-1, 600], "")


def test_only_chicagos_own_spelling_is_known_to_have_the_month_first(tmp_path):
    path = save(tmp_path / "a.csv", [chicago_trip(trip_start_timestamp=" 03/04/2024 01:00:00 PM")])
    assert read_trips(path)["pickup_time"][0] == datetime(2024, 3, 4, 13)
    with pytest.raises(InputError, match="day or the month"):
        read_trips(save(path, [chicago_trip(trip_start_timestamp="03/04/2024 13:00")]))


def test_kept_columns_are_text_with_numbers_in_one_spelling(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text(
        "at;tip;shared;code;app\n2018-03-14 08:00;1.200,5 €;TRUE;01067;v1,5\n"
        "2018-03-14 09:00;NA;false;12345678901234567890;\n"
    )
    reading = Reading(columns={"pickup_time": "at"}, keep=["tip", "shared", "code", "app"])
    with open_workspace() as workspace, open_trip_table(workspace, path, reading) as table:
        trips = type_trips(table, reading)
        rows = workspace.rows(f"SELECT {', '.join(trips.own)} FROM ({trips.sql})")
    assert rows == [("1200.5", "1", "01067", "v1,5"), (None, "0", "12345678901234567890", None)]
    with pytest.raises(InputError, match=r"no column 'tips', which reading\.keep names"):
        read_trips(path, columns={"pickup_time": "at"}, keep="tips")


def _frame(zone):
    return pd.DataFrame({"at": [START], "from": [zone], "to": [9], "fare": [2.25]})


def test_a_folder_gives_every_format_and_names_the_rest(tmp_path, caplog):
    _frame(1).to_csv(tmp_path / "a.csv.zip")
    _frame(2).to_excel(tmp_path / "b.xlsx")
    _frame(3).to_csv(tmp_path / "c.txt", sep="\t", encoding="utf-16")
    _frame(4).to_parquet(tmp_path / "d")
    for name in ("README.txt", "e.xls", "~$b.xlsx"):
        (tmp_path / name).write_text("Trips of March, by zone.")
    assert read_trips(tmp_path, columns=OWN)["pickup_zone"].tolist() == [1, 2, 3, 4]
    assert f"{tmp_path / 'README.txt'}, {tmp_path / 'e.xls'}. To read" in caplog.text


def test_partition_keys_are_columns(tmp_path):
    frame = pd.concat([_frame("Old Town/East"), _frame("N"), _frame(None)])
    frame.to_parquet(tmp_path, partition_cols=["from", "to"], index=False)
    (tmp_path / "_delta_log").mkdir()
    (tmp_path / "_delta_log" / "0.json").write_text('{"commitInfo": {}}')
    trips = read_trips(tmp_path, columns=OWN)
    assert trips["pickup_zone"].fillna("").tolist() == ["N", "Old Town/East", ""]
    assert trips["dropoff_zone"].astype(int).tolist() == [9] * 3


def test_each_file_of_a_zip_is_read_in_its_own_way(tmp_path, caplog):
    path = tmp_path / "trips.zip"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("a.csv", _frame(1).to_csv())
        archive.writestr("more/b.parquet", _frame(2).to_parquet())
        archive.writestr("terms.pdf", "%PDF")
    files = find_trip_files([path])
    result = clean(*files, reading=Reading(columns=OWN), sites=locator({1: 0, 2: 1, 9: 2}))
    assert [file.name for file in result.files] == ["a.csv", "b.parquet"]
    assert sorted(result.trips["origin"]) == [0, 1]
    assert "terms.pdf" in caplog.text
    assert len(read_trips(path / "a.csv", columns=OWN)) == 1
    with pytest.raises(InputError, match=r"holds no file b\.csv"):
        read_trips(path / "b.csv", columns=OWN)


@pytest.mark.parametrize(
    ("rows", "is_decided"),
    [
        (_totals(*range(1, 16)) + [row | {"to": 3} for row in _totals(*range(1, 16))], True),
        (_totals(*range(1, 16)) + _totals(*range(21, 36)), False),
        (_totals(1, 2, 3), False),
    ],
    ids=["one total a key", "split further", "few"],
)
def test_totals_that_stand_twice_are_dropped_or_named(tmp_path, caplog, rows, is_decided):
    keys = {"reading": Reading(columns=COUNTED), "sites": locator({1: 0, 2: 1, 3: 2})}
    result = clean(save(tmp_path / "a.csv", rows + rows[:3]), **keys)
    assert result.kept == sum(row["n"] for row in rows) + (0 if is_decided else 6)
    assert result.dropped == ({"repeat": 6} if is_decided else {})
    if is_decided:
        assert result.trips == clean(save(tmp_path / "b.csv", rows), **keys).trips
    assert ("3 rows equal to an earlier one" in caplog.text) is not is_decided


def test_full_width_digits_are_digits_but_in_a_name(tmp_path):
    wide = {ord(each): ord(each) + 0xFEE0 for each in "0123456789.:/"} | {32: 0x3000}
    row = {"at": "2018/03/14 08:00:00", "from": "12", "to": "3rd", "fare": "9.5"}
    row = {name: cell.translate(wide) for name, cell in row.items()}
    trips = read_trips(save(tmp_path / "a.csv", [row]), columns=OWN | {"fare": "fare"})
    [read] = trips[["pickup_time", "pickup_zone", "dropoff_zone", "fare"]].to_numpy().tolist()
    assert read == [START, "12", row["to"], 9.5]
