"""Times labelled UTC, which some copies put on local times."""

import numpy as np
import pandas as pd
import pytest

from ridebench import read_trips

# Made-up trips in each hour of a city that sleeps before dawn.
PROFILE = [
    30,
    20,
    12,
    8,
    6,
    8,
    25,
    45,
    55,
    55,
    50,
    50,
    50,
    50,
    55,
    55,
    50,
    60,
    70,
    70,
    60,
    60,
    55,
    45,
]
LOCAL = pd.Series(
    pd.Timestamp("2015-06-10 00:30") + pd.to_timedelta(np.repeat(range(24), PROFILE), "h")
)
CITIES = {
    "America/New_York": ("pickup_datetime", "PULocationID", "DOLocationID"),
    "America/Chicago": ("trip_start_timestamp", "pickup_community_area", "dropoff_community_area"),
    "Asia/Tokyo": ("when", "from", "to"),
}


def read(tmp_path, zone, times, form="text", **reading):
    time, origin, destination = CITIES[zone]
    cells = {
        "text": times.dt.strftime("%Y-%m-%d %H:%M:%S UTC"),
        "iso": times.dt.strftime("%Y-%m-%dT%H:%M:%SZ"),
        "typed": times.dt.tz_localize("UTC"),
    }
    pd.DataFrame({time: cells[form], origin: 1, destination: 2}).to_parquet(tmp_path / "t.parquet")
    if zone == "Asia/Tokyo":
        columns = {"pickup_time": time, "pickup_zone": origin, "dropoff_zone": destination}
        reading |= {"columns": columns, "timezone": zone}
    return read_trips(tmp_path / "t.parquet", **reading).pickup_time.tolist()


def in_utc(times, zone):
    return times.dt.tz_localize(zone).dt.tz_convert(None)


@pytest.mark.parametrize("form", ["text", "iso", "typed"])
@pytest.mark.parametrize("zone", CITIES)
def test_true_and_false_labels_give_the_same_local_times(tmp_path, zone, form):
    assert read(tmp_path, zone, LOCAL, form) == LOCAL.tolist()
    assert read(tmp_path, zone, in_utc(LOCAL, zone), form) == LOCAL.tolist()


def test_an_extract_of_some_hours_proves_nothing(tmp_path, caplog):
    """Read as local, these times would leave the night empty."""
    morning, zone = LOCAL[LOCAL.dt.hour.between(4, 12)], "America/New_York"
    assert read(tmp_path, zone, in_utc(morning, zone)) == morning.tolist()
    assert "cannot show whether that is right" in caplog.text


def test_a_stated_reading_is_not_questioned(tmp_path):
    moved = read(tmp_path, "America/New_York", LOCAL, offsets="convert")
    assert moved == (LOCAL - pd.Timedelta("4h")).tolist()
