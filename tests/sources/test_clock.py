"""Times labelled UTC, which some copies put on local times."""

import numpy as np
import pandas as pd
import pytest

from ridebench import InputError, read_trips

# Made-up trips in each hour of a city that sleeps before dawn.
WEEKDAY = [30, 20, 12, 8, 6, 8, 25, 45, 55, 55, 50, 50]
WEEKDAY += [50, 50, 55, 55, 50, 60, 70, 70, 60, 60, 55, 45]
# And of a day after a feast, when it is no busier at 09:00 than at 04:00.
NEW_YEAR = [900, 900, 900, 700, 450, 200, 150, 180, 180, 250, 350, 450]
NEW_YEAR += [550, 600, 600, 600, 600, 550, 550, 500, 400, 400, 350, 250]
NEW_YORK = "America/New_York"


def day_of(date, profile):
    return pd.Series(
        pd.Timestamp(f"{date} 00:30") + pd.to_timedelta(np.repeat(range(24), profile), "h")
    )


LOCAL = day_of("2015-06-10", WEEKDAY)
CITIES = {
    "America/New_York": ("pickup_datetime", "PULocationID", "DOLocationID"),
    "America/Chicago": ("trip_start_timestamp", "pickup_community_area", "dropoff_community_area"),
    "Asia/Tokyo": ("when", "from", "to"),
}


def read(tmp_path, zone, times, form="text", **reading):
    time, origin, destination = CITIES.get(zone, CITIES["Asia/Tokyo"])
    cells = {
        "text": times.dt.strftime("%Y-%m-%d %H:%M:%S UTC"),
        "iso": times.dt.strftime("%Y-%m-%dT%H:%M:%SZ"),
        "typed": times.dt.tz_localize("UTC"),
    }
    pd.DataFrame({time: cells[form], origin: 1, destination: 2}).to_parquet(tmp_path / "t.parquet")
    if time == "when":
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


def test_an_extract_is_not_taken_for_local_because_its_night_would_be_empty(tmp_path):
    morning = LOCAL[LOCAL.dt.hour.between(4, 12)]
    assert read(tmp_path, NEW_YORK, in_utc(morning, NEW_YORK)) == morning.tolist()


@pytest.mark.parametrize("hours", [(0, 11), (7, 23), (6, 17)])
def test_an_extract_is_not_shifted_into_a_busy_night(tmp_path, hours):
    extract = LOCAL[LOCAL.dt.hour.between(*hours)]
    assert read(tmp_path, NEW_YORK, extract) == extract.tolist()


def test_whole_dates_decide_when_both_nights_are_awake(tmp_path):
    day = day_of("2015-01-01", NEW_YEAR)
    assert read(tmp_path, NEW_YORK, day) == day.tolist()
    assert read(tmp_path, NEW_YORK, in_utc(day, NEW_YORK)) == day.tolist()


def test_an_export_that_is_cut_at_midnight_in_utc_is_converted(tmp_path):
    times = pd.concat([LOCAL - pd.Timedelta("1D"), LOCAL])
    times = times[in_utc(times, NEW_YORK).dt.day == 10]
    assert read(tmp_path, NEW_YORK, in_utc(times, NEW_YORK)) == times.tolist()


@pytest.mark.parametrize(
    "times", [LOCAL[LOCAL.dt.hour.between(14, 20)], LOCAL[::100]], ids=["afternoon", "few trips"]
)
def test_a_label_that_the_hours_cannot_check_is_refused(tmp_path, times):
    with pytest.raises(InputError, match=r"t.parquet.*reading.offsets=ignore.*offsets=convert"):
        read(tmp_path, NEW_YORK, times)
    assert read(tmp_path, NEW_YORK, times, offsets="ignore") == times.tolist()


def test_near_greenwich_the_label_is_believed(tmp_path):
    assert read(tmp_path, "Europe/Vienna", in_utc(LOCAL, "Europe/Vienna")) == LOCAL.tolist()


def test_a_stated_reading_is_not_questioned(tmp_path):
    moved = read(tmp_path, NEW_YORK, LOCAL, offsets="convert")
    assert moved == (LOCAL - pd.Timedelta("4h")).tolist()
