import pytest

from ridebench.common.errors import InputError
from sources.made_up_trips import clean, save, trip

START, END = "2018-03-14 08:00:00", "2018-03-14 08:10:00"
METER = "passenger_count,trip_distance,fare_amount"
FOR_HIRE = {"pickup_datetime": START, "dropOff_datetime": END, "PUlocationID": 10}
FOR_HIRE |= {"DOlocationID": 20}
HIGH_VOLUME = FOR_HIRE | {"request_datetime": START, "trip_miles": 2, "trip_time": 590}
HIGH_VOLUME |= {"base_passenger_fare": 9.5}
COORDINATES = {"pickup_longitude": -73.9, "pickup_latitude": 40.7}


def _taxi(header):
    return dict(zip(f"{header},{METER}".split(","), [START, END, 10, 20, 1, 2, 9.5], strict=True))


def test_all_layouts_mix_in_one_call(tmp_path):
    rows = {
        "nyc-for-hire": FOR_HIRE,
        "nyc-green": _taxi("lpep_pickup_datetime,Lpep_dropoff_datetime,PULocationID,DOLocationID"),
        "nyc-high-volume": HIGH_VOLUME,
        "nyc-taxi": _taxi(
            "pickup_datetime,dropoff_datetime,pickup_location_id,dropoff_location_id"
        ),
        "nyc-yellow": trip(),
    }
    files = [save(tmp_path / f"{name}.csv", [row]) for name, row in rows.items()]
    result = clean(*files, preset="pilot")
    assert [file.layout for file in result.files] == list(rows)
    assert result.trips["seconds"] == [590, 600, 600, 600, 600]
    assert result.trips["meters"] == [3219] * 4 + [None]
    assert result.trips["cents"] == [950] * 4 + [None]
    assert (result.trips["passengers"], result.repaired) == ([1] * 5, {})


def test_a_trip_starts_at_its_request_unless_that_time_is_wrong(tmp_path):
    asked = ["2018-03-14 07:55:00", "2018-03-14 08:06:00", "1970-01-01 00:00:00", None]
    rows = [HIGH_VOLUME | {"request_datetime": time} for time in asked]
    result = clean(save(tmp_path / "trips.parquet", rows))
    assert result.trips["second"] == [28_500, 28_800, 28_800, 28_800]
    assert result.repaired == {"bad_request_time": 2}


def test_a_missing_measure_is_reported(tmp_path, caplog):
    row = {name.replace("fare_amount", "price"): value for name, value in trip().items()}
    assert clean(save(tmp_path / "trips.csv", [row])).trips["cents"] == [None]
    assert "has no column fare_amount" in caplog.text


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ({"pickup_datetime": START, **COORDINATES}, "only where trips start"),
        (trip(origin=None, to=None), "no pickup zone id or coordinates"),
        ({"Pickup_date": START, "locationID": 10}, "only where trips start"),
        (FOR_HIRE | {"DOlocationID": None}, "only where trips start"),
        ({"when": START, "price": 9}, "known layout.*Its columns are: when, price"),
    ],
)
def test_a_file_without_both_ends_is_refused_with_the_cause(tmp_path, row, cause):
    good = save(tmp_path / "good.csv", [trip()])
    with pytest.raises(InputError, match=rf"other\.csv.*{cause}"):
        clean(good, save(tmp_path / "other.csv", [row]))


def test_blank_zones_outside_the_dates_do_no_harm(tmp_path):
    old = save(tmp_path / "old.csv", [trip("2009-03-14 08:00", origin=None, to=None)])
    assert clean(old, save(tmp_path / "new.csv", [trip()])).dropped == {"outside_dates": 1}
