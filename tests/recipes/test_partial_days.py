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
