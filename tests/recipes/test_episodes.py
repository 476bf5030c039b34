"""Windows, stated volumes, and episodes of real days."""

import pandas as pd
import pytest

import ridebench
from ridebench import InputError
from support.town import RUSH_HOURS, trip_frame


@pytest.fixture(scope="module")
def real():
    """Each weekday's trips, as a set of (second of the day, zones, fare)."""
    trips = trip_frame()
    when = trips.tpep_pickup_datetime
    trips = trips.assign(second=(when - when.dt.normalize()).dt.seconds)[when.dt.day_of_week < 5]
    columns = ["second", "PULocationID", "DOLocationID", "fare_amount"]
    return {
        day: set(rows[columns].itertuples(False, None)) for day, rows in trips.groupby(when.dt.day)
    }


def as_trips(instance, split, number, start_s=0):
    requests, zone = instance.episode(split, number).requests, instance.nodes.zone
    seconds = (requests.time_s + start_s) % 86_400
    return set(
        zip(seconds, zone[requests.origin], zone[requests.destination], requests.fare, strict=True)
    )


def test_replay_is_a_whole_day_even_from_a_later_start(build_town, real):
    instance = build_town(mode="replay", start="03:00")
    days = [as_trips(instance, "test", number, 3 * 3600) for number in range(4)]
    assert all(day in real.values() for day in days)
    assert len(set(map(frozenset, days))) == 4


def test_a_drawn_episode_is_no_real_day(built):
    assert built._real_day("test", 0) is None


def test_resample_takes_a_share_of_one_day_and_splits_share_no_day(build_town, real):
    instance = build_town(mode="resample", scale=0.25)
    days = {"train": set(), "validation": set(), "test": set()}
    for split, found in days.items():
        for number in range(4 if split == "test" else 30):
            trips = as_trips(instance, split, number)
            (day,) = [day for day in real if trips <= real[day]]
            assert len(trips) == round(len(real[day]) / 4)
            assert pd.Timestamp(instance._real_day(split, number), unit="D").day == day
            found.add(day)
    assert len(set.union(*days.values())) == sum(map(len, days.values()))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"mode": "resample", "requests": 500}, r"2021-02-01 has \d+ trips .* it needs 500"),
        ({"mode": "resample", "sample": 0.001, "scale": 0.01}, "too few to resample"),
        ({"mode": "replay", "sample": 0.5}, "needs whole days"),
        ({"mode": "replay", "fleet": 1000}, "too few for its fleet"),
        ({"hours": [5, 9], "start": "12:00", "minutes": 60}, "arise outside hours"),
        ({"minutes": 60, "demand_minutes": [0, 61]}, "within 0 to 60"),
    ],
)
def test_episodes_that_the_trips_cannot_fill_are_refused(build_town, keys, message):
    with pytest.raises(InputError, match=message):
        build_town(**keys)


@pytest.mark.parametrize(("requests", "synthetic"), [(100, False), (900, True)])
def test_a_stated_volume_is_exact_and_synthetic_above_the_real_one(
    build_town, tmp_path, requests, synthetic
):
    instance = build_town(requests=requests)
    assert set(instance.requests.groupby("episode").size()) == {requests}
    assert instance.manifest["synthetic"] == synthetic
    grown = ridebench.generate(instance, tmp_path / "grown", requests=10 * requests)
    assert (len(grown.episode("train", 0).requests), grown.task().rules.vehicles) == (
        10 * requests,
        50,
    )


def test_demand_lies_in_its_window_at_the_clocks_rates_and_speeds(build_town, built):
    instance = build_town(
        start="06:30", minutes=240, demand_minutes=[30, 210], hours=[7, 10], scale=20
    )
    hour = (instance.requests.time_s + 6.5 * 3600) // 3600
    when = trip_frame().tpep_pickup_datetime
    real = when[(when.dt.day_of_week < 5) & when.dt.hour.between(7, 9)].dt.hour.value_counts() / 20
    assert instance.horizon_s == 240 * 60
    pd.testing.assert_series_equal(
        hour.astype("int32").value_counts().sort_index() / 4 / 20,
        real.sort_index(),
        rtol=0.08,
        check_names=False,
    )
    rush_s = (RUSH_HOURS[0] + 0.5) * 3600
    assert instance.travel_seconds(0, 11, rush_s - 6.5 * 3600) == pytest.approx(
        built.travel_seconds(0, 11, rush_s), rel=0.1
    )
