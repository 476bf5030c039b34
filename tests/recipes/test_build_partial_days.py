"""Days that the files cover only in part, against the same days whole."""

import pandas as pd
import pytest

from ridebench import InputError
from support.town import trip_frame

WEEKDAYS = [1, 2, 3, 4, 5, 8, 9]


@pytest.fixture(scope="module")
def like_days():
    """Seven weekdays with the very same trips."""
    day = trip_frame(2000).query("tpep_pickup_datetime < '2021-02-02'")
    times = ["tpep_pickup_datetime", "tpep_dropoff_datetime"]
    copies = [day.assign(**{t: day[t] + pd.Timedelta(days=n - 1) for t in times}) for n in WEEKDAYS]
    return pd.concat(copies, ignore_index=True)


@pytest.fixture
def build_from(build_town, tmp_path):
    def build(trips, **keys):
        trips.to_parquet(tmp_path / "t.parquet")
        return build_town({"trips": tmp_path / "t.parquet"}, **keys)

    return build


def without(trips, *gaps):
    for start, end in gaps:
        trips = trips[~trips.tpep_pickup_datetime.between(f"2021-02-{start}", f"2021-02-{end}")]
    return trips


def by_hour(instance):
    arrivals = instance.models["arrivals"]
    return arrivals.groupby((arrivals.start_s + instance.start_s) // 3600).requests.sum()


@pytest.mark.parametrize(
    "gaps",
    [
        [("09 12:00", "10 00:00")],
        [("01 00:00", "01 07:50"), ("01 20:05", "02 00:00")],
        [("03 08:10", "03 09:20")],
        [("03 21:00", "04 09:00")],
        [(f"0{day} 15:00", f"0{day} 23:59:59") for day in (1, 2, 3, 4)],
    ],
    ids=["cut at noon", "cut at both ends", "in the middle", "over midnight", "most days"],
)
def test_each_periods_rate_is_over_the_days_that_cover_it(like_days, build_from, gaps):
    whole = by_hour(build_from(like_days))
    instance = build_from(without(like_days, *gaps))
    assert by_hour(instance).tolist() == pytest.approx(whole.tolist(), rel=0.02)
    assert instance.manifest["fit"]["trips_per_day"] == pytest.approx(len(like_days) / 7, rel=0.003)
    assert instance.models["volumes"].factor.tolist() == [1]
    assert f"2021-02-{gaps[0][0][:2]} lacks" in instance.manifest["cleaning"]["notes"][0]


def test_a_stray_row_does_not_fill_a_gap(like_days, build_from):
    stray = like_days[like_days.tpep_pickup_datetime > "2021-02-09 09:00"].nsmallest(
        1, "tpep_pickup_datetime"
    )
    trips = pd.concat([without(like_days, ("09 08:00", "10 00:00")), stray])
    notes = build_from(trips).manifest["cleaning"]["notes"]
    assert notes == ["The files cover only part of 1 day: 2021-02-09 lacks 08:00 to 24:00."]


def test_closed_hours_and_thin_days_are_no_gaps(like_days, build_from):
    open_hours = like_days[like_days.tpep_pickup_datetime.dt.hour.between(7, 19)]
    instance = build_from(open_hours)
    assert (instance.horizon_s, instance.manifest["cleaning"]["notes"]) == (86_400, [])
    assert instance.manifest["fit"]["trips_per_day"] == len(open_hours) / 7
    assert build_from(trip_frame(40)).manifest["cleaning"]["notes"] == []


def test_a_partial_day_is_never_replayed(like_days, build_from):
    trips = without(like_days, ("05 12:00", "06 00:00"))
    days = build_from(trips, mode="replay")._tables["real_days"]
    assert pd.to_datetime(days["day"], unit="D").day.tolist() == [1, 2, 3, 4, 8, 9]


def test_a_lone_partial_day_gives_episodes_of_its_own_hours(like_days, build_from):
    day = without(like_days, ("02 00:00", "10 00:00"))
    trips = without(day, ("01 00:00", "01 07:50"), ("01 20:05", "02 00:00"))
    instance = build_from(trips)
    assert (instance.start_s / 3600, instance.horizon_s / 3600) == (7.75, 12.25)
    real = day.tpep_pickup_datetime.between("2021-02-01 07:45", "2021-02-01 20:00").sum()
    assert by_hour(instance).sum() == pytest.approx(real, rel=0.01)
    with pytest.raises(InputError, match="No day's trips cover 20:00 to 21:00"):
        build_from(trips, start="18:00", minutes=180)


def test_a_short_gap_in_a_lone_day_takes_the_rates_beside_it(build_from):
    day = trip_frame(8000).query("tpep_pickup_datetime < '2021-02-02'")
    instance = build_from(without(day, ("01 13:00", "01 15:00")))
    assert by_hour(instance)[[13, 14]].sum() == pytest.approx(8000 * 2 * 8 / 11 / 24, rel=0.2)
    assert "No day covers 13:00 to 15:00" in " ".join(instance.manifest["fit"]["thin"])


def every_day(days, seconds_apart=20, floor=None):
    """From Monday, 1 February, a trip every so many seconds: 180 an hour by default."""
    count = days * 86_400 // seconds_apart
    trips = trip_frame().sample(count, replace=True, random_state=0, ignore_index=True)
    start = pd.Series(pd.date_range("2021-02-01 00:00:07", periods=count, freq=f"{seconds_apart}s"))
    start = start.dt.floor(floor) if floor else start
    end = start + (trips.tpep_dropoff_datetime - trips.tpep_pickup_datetime)
    return trips.assign(tpep_pickup_datetime=start, tpep_dropoff_datetime=end)


@pytest.mark.parametrize(
    ("gap", "last_day", "keys"),
    [
        (("03 02:00", "04 00:00"), 2, {}),
        (("01 00:00", "01 22:00"), 2, {}),
        (("01 12:00", "02 00:00"), 2, {}),
        (("02 02:00", "04 00:00"), 1, {}),
        (("02 02:00", "04 00:00"), 1, {"mode": "replay"}),
        (("02 01:00", "04 00:00"), 1, {"start": "23:00", "minutes": 120}),
    ],
    ids=[
        "ends at 02:00",
        "starts at 22:00",
        "lacks its evening",
        "one night",
        "one night replayed",
        "two hours",
    ],
)
def test_a_date_may_supply_only_the_hours_that_a_night_needs(build_from, gap, last_day, keys):
    keys = {
        "start": "22:00",
        "minutes": 240,
        "dates": ["2021-02-01", f"2021-02-0{last_day}"],
    } | keys
    instance = build_from(without(every_day(3), gap), **keys)
    hours = keys["minutes"] // 60
    if "mode" in keys:
        assert len(instance.episode("test", 0).requests) == 180 * hours
    else:
        assert by_hour(instance).tolist() == pytest.approx([180] * hours, rel=0.01)


def test_rows_in_hours_that_their_date_does_not_cover_are_dropped(build_from):
    """The third date has only a sample of 1 in 20, which would add to the second's early hours."""
    trips = every_day(3)
    trips = trips[(trips.tpep_pickup_datetime < "2021-02-03") | (trips.index % 20 == 0)]
    instance = build_from(trips, start="22:00", minutes=240, dates=["2021-02-01", "2021-02-02"])
    assert by_hour(instance).tolist() == pytest.approx([180] * 4, rel=0.01)
    assert instance.manifest["cleaning"]["dropped"]["stray_day"] == 9 * 22


@pytest.mark.parametrize("cuts", [["12:00"] * 4, ["12:00", "12:15", "12:15", "12:30"]])
def test_one_whole_day_shows_the_gaps_of_all_the_others(build_from, cuts):
    gaps = [(f"0{day} {cut}", f"0{day + 1} 00:00") for day, cut in enumerate(cuts, 2)]
    trips = without(every_day(5, seconds_apart=100), *gaps)
    assert by_hour(build_from(trips)).tolist() == pytest.approx([36] * 24, rel=0.01)
    assert len(build_from(trips, mode="replay")._tables["real_days"]["day"]) == 1


@pytest.mark.parametrize("floor", ["1h", "30min", "15min", "5min"])
def test_rounded_times_cover_their_whole_step(build_from, floor):
    instance = build_from(without(every_day(2, floor=floor), ("02 12:00", "03 00:00")))
    assert by_hour(instance).tolist() == pytest.approx([180] * 24, rel=0.01)
    assert "lacks 12:00 to 24:00" in instance.manifest["cleaning"]["notes"][0]


@pytest.mark.parametrize("weeks", [2, 3])
def test_hours_that_every_sunday_lacks_are_closed(build_from, weeks):
    trips = every_day(7 * weeks, seconds_apart=100)
    when = trips.tpep_pickup_datetime.dt
    trips = trips[(when.day_of_week < 6) | when.hour.between(10, 17)]
    manifest = build_from(trips, weekdays="mon,tue,wed,thu,fri,sat,sun").manifest
    assert manifest["cleaning"]["notes"] == []
    assert manifest["fit"]["trips_per_day"] == pytest.approx(36 * (6 * 24 + 8) / 7, abs=0.1)
