"""Finding trip files, and reading one as a table."""

from datetime import datetime

import pytest

from ridebench.common.errors import InputError
from ridebench.sources.config import Reading
from ridebench.sources.finding import find_trip_files
from ridebench.sources.read import read_trips
from sources.made_up_trips import clean, locator, points, save, trip

START = datetime(2018, 3, 14, 8)
OWN = {"pickup_time": "at", "pickup_zone": "from", "dropoff_zone": "to"}
ROW = {"at": START, "from": "N-1", "to": "S-2"}


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "data [1]"
    (folder / "more").mkdir(parents=True)
    (folder / "empty").mkdir()
    for name in ("april.CSV", "may[2].parquet", "more/june.csv.gz", "notes.md", "._april.csv"):
        (folder / name).touch()
    return folder


def test_a_folder_gives_its_tables_in_order(folder):
    names = [path.name for path in find_trip_files([folder])]
    assert names == ["april.CSV", "may[2].parquet", "june.csv.gz"]


def test_patterns_and_names_give_each_file_once(folder, monkeypatch):
    monkeypatch.chdir(folder)
    found = find_trip_files(["may[2].parquet", f"{folder}/*.parquet", "**/*.gz", "more"])
    assert sorted(path.name for path in found) == ["june.csv.gz", "may[2].parquet"]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("apryl.csv", "does not exist. Did you mean 'april.CSV'"),
        ("mor/june.csv.gz", "does not exist. Did you mean 'more'"),
        ("more/july*.csv.gz", "matches no file. Did you mean 'june.csv.gz'"),
        ("empty", "holds no file that ends in .parquet"),
    ],
)
def test_a_path_without_files_is_refused_with_the_nearest_name(folder, name, message):
    with pytest.raises(InputError, match=message):
        find_trip_files([folder / name])


def test_rows_come_in_file_order_and_uncleaned(tmp_path):
    rows = [trip(fare=-9.5, party=0, to=264), trip("3019-01-01 08:00", miles=0), trip()]
    trips = read_trips(save(tmp_path / "trips.csv", rows))
    assert list(trips) == [
        *("pickup_time", "seconds", "meters", "passengers", "fare"),
        *(f"{end}_{part}" for end in ("pickup", "dropoff") for part in ("lon", "lat", "zone")),
    ]
    assert trips["pickup_time"].tolist() == [START, datetime(3019, 1, 1, 8), START]
    assert trips.loc[0, ["fare", "passengers", "dropoff_zone"]].tolist() == [-9.5, 0, 264]
    assert trips["meters"].tolist() == [3218.688, 0, 3218.688]
    assert trips["pickup_lon"].isna().all()


def test_a_row_of_totals_is_no_trip(tmp_path, caplog):
    path = save(tmp_path / "trips.csv", [trip(), trip(), trip(None, fare=19)])
    assert read_trips(path)["fare"].sum() == 19
    assert "1 rows have no pickup time" in caplog.text


def test_seconds_are_those_that_passed(tmp_path):
    path = save(tmp_path / "trips.csv", [trip("2018-11-04 01:52", "2018-11-04 01:07")])
    assert read_trips(path)["seconds"].tolist() == [900]


def test_a_file_with_only_a_header_gives_an_empty_table(tmp_path):
    (tmp_path / "trips.csv").write_text(",".join(trip()))
    assert read_trips(tmp_path / "trips.csv").shape == (0, 11)


def test_a_column_of_a_known_layout_can_be_exchanged(tmp_path):
    path = save(tmp_path / "trips.csv", [trip() | {"total_amount": 12.3}])
    trips = read_trips(path, columns={"fare": "total_amount"})
    assert trips.loc[0, ["fare", "pickup_zone"]].tolist() == [12.3, 10]


def test_new_yorks_columns_elsewhere_give_a_warning_until_the_unit_is_stated(tmp_path, caplog):
    path = save(tmp_path / "trips.csv", [trip() | points((4.0, 52.0), (4.1, 52.0))])
    assert read_trips(path, distance_unit="km")["meters"].tolist() == [2000]
    assert not caplog.text
    read_trips(path)
    assert "is read in its miles" in caplog.text


@pytest.mark.parametrize(
    ("unit", "cell"), [("seconds", 750), ("minutes", "12,5"), ("h:m:s", "0:12:30")]
)
def test_another_citys_columns_are_read_in_the_stated_units(tmp_path, unit, cell):
    path = save(tmp_path / "trips.csv", [ROW | {"t": cell, "d": "2,5", "p": "9,90 €"}])
    columns = OWN | {"duration": "t", "distance": "d", "fare": "p"}
    trips = read_trips(path, columns=columns, distance_unit="km", duration_unit=unit)
    assert trips.iloc[0].dropna().tolist() == [START, 750, 2500, 9.9, "N-1", "S-2"]


@pytest.mark.parametrize(("cell", "zone"), [("12", 12), ("12.0", 12), ("01067", "01067")])
def test_zone_ids_are_numbers_if_that_loses_nothing(tmp_path, cell, zone):
    path = save(tmp_path / "trips.csv", [ROW | {"from": cell, "to": "null"}])
    trips = read_trips(path, columns=OWN)
    assert (trips.loc[0, "pickup_zone"], trips["dropoff_zone"].count()) == (zone, 0)


@pytest.mark.parametrize("count", [1521010800, 1521010800_000, "1521010800.0"])
def test_epoch_times_are_read_on_the_stated_clock(tmp_path, count):
    path = save(tmp_path / "trips.parquet", [ROW | {"at": count}])
    in_utc = read_trips(path, columns=OWN, epoch="utc", timezone="Europe/Vienna")
    local = read_trips(path, columns=OWN, epoch="local")
    assert (in_utc.loc[0, "pickup_time"], local.loc[0, "pickup_time"].hour) == (START, 7)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "known layout.*ridebench inspect"),
        ({"columns": OWN | {"distance": "to"}}, "Set reading.distance_unit to one of km"),
        ({"columns": OWN | {"pickup_zone": "frm"}}, "no column 'frm'.*Did you mean 'from'"),
        ({"time_zone": "UTC"}, "Did you mean 'timezone'"),
    ],
)
def test_a_description_that_does_not_fit_is_refused(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        read_trips(save(tmp_path / "trips.csv", [ROW]), **keys)


def test_another_city_keeps_its_zones_and_its_currency(tmp_path):
    ends = [("264", "NA"), ("0265", "264.0"), ("264", "n/a"), ("264", "X")]
    rows = [{"at": START, "from": a, "to": b, "yen": 1800} for a, b in ends]
    path, reading = save(tmp_path / "trips.csv", rows), Reading(columns=OWN | {"fare": "yen"})
    sites = locator({264: 0, "265": 1, "NA": 2})
    result = clean(path, reading=reading, sites=sites)
    assert (result.trips["destination"], result.trips["cents"]) == ([2, 0], [180_000] * 2)
    assert result.dropped == {"unlocated": 1, "outside_area": 1}
    assert clean(path, reading=reading, sites=sites, max_fare=900).repaired == {"bad_fare": 2}


def test_a_trip_may_cross_midnight_when_both_times_share_a_date(tmp_path):
    rows = [
        "day,leave,reach,a,b",
        "2023-05-08,23:55:00,00:05:00,1,2",
        "2023-05-08,10:00:00,10:07:00,1,2",
    ]
    (tmp_path / "t.csv").write_text("\n".join(rows))
    columns = {"pickup_time": ["day", "leave"], "dropoff_time": ["day", "reach"]}
    columns |= {"pickup_zone": "a", "dropoff_zone": "b"}
    assert read_trips(tmp_path / "t.csv", columns=columns).seconds.tolist() == [600, 420]
