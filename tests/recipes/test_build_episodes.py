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


def test_replay_is_a_whole_day(build_town, real):
    instance = build_town(mode="replay")
    days = [as_trips(instance, "test", number) for number in range(4)]
    assert all(day in real.values() for day in days)
    assert len(set(map(frozenset, days))) == 4


def test_past_midnight_an_episode_takes_the_next_dates_trips(build_town):
    """Fridays go on into Saturdays, which are not chosen. The files end before Monday, 1 March."""
    instance = build_town(mode="replay", start="03:10", weekdays=["fri", "sun"])
    when, starts = trip_frame().tpep_pickup_datetime, set()
    for split in ("train", "validation", "test"):
        for number in range(5 if split == "train" else 1):
            start = pd.Timestamp(instance._real_day(split, number), unit="D") + pd.Timedelta(
                "190min"
            )
            seconds = (when - start).dt.total_seconds()
            real = sorted(seconds[seconds.between(0, 86_399)])
            assert instance.episode(split, number).requests.time_s.tolist() == real
            starts.add(start.day)
    assert starts == {5, 7, 12, 14, 19, 21, 26}


@pytest.mark.parametrize(("key", "weekday"), [("next-date", 5), ("same-date", 4)])
def test_so_do_the_models(build_town, key, weekday):
    instance = build_town(start="22:00", minutes=480, weekdays=["fri"], after_midnight=key)
    when, arrivals = trip_frame().tpep_pickup_datetime.dt, instance.models["arrivals"]
    evening = (when.day_of_week == 4) & (when.hour >= 22)
    rest = (when.day_of_week == weekday) & (when.hour < 22)
    assert instance.manifest["fit"]["trips"] == (evening | rest).sum()
    assert arrivals.end_s.max() == 480 * 60


def changed_on(days, trips):
    """The trips of those days of February are slower, dearer, fuller and go elsewhere."""
    chosen = trips.tpep_pickup_datetime.dt.day.isin(days)
    trips.loc[chosen, "tpep_dropoff_datetime"] += pd.Timedelta("1min")
    trips.loc[chosen, ["PULocationID", "passenger_count", "fare_amount"]] = 306, 3, 9.0
    return trips.drop(trips[chosen].index[::3])


@pytest.mark.parametrize(
    "keys",
    [
        {"mode": "replay", "cleaning__preset": "pilot", "cleaning__top_fare_share": 0.2},
        {"mode": "resample", "network__kind": "regions", "network__regions": 4},
    ],
    ids=str,
)
def test_test_and_validation_days_reach_no_model_and_no_network(build_town, tmp_path, keys):
    before = build_town(**keys)
    days = before._tables["real_days"]
    unseen = pd.to_datetime(days["day"][days["split"] != "train"], unit="D").day
    changed_on(unseen, trip_frame()).to_parquet(tmp_path / "changed.parquet")
    after = build_town({"trips": tmp_path / "changed.parquet"}, **keys)
    old, new = before.manifest["tables"], after.manifest["tables"]
    assert {name for name in old if old[name] != new[name]} == {
        "requests",
        "real_days",
        "real_trips",
    }
    assert after.manifest["fit"]["days"] == 14


def test_two_days_leave_validation_without_one(build_town):
    instance = build_town(mode="replay", dates=["2021-02-01", "2021-02-02"])
    assert instance._real_day("train", 0) != instance._real_day("test", 0)
    fit = instance.manifest["fit"]
    assert fit["trips"] == len(instance.episode("train", 0).requests)
    assert fit["thin"][-1].endswith("none is left for validation.")
    with pytest.raises(InputError, match="no validation episodes"):
        instance.episode("validation", 0)


def test_one_day_is_the_test_day_and_its_demand_is_not_briefed(build_town, tmp_path):
    instance = build_town(mode="replay", dates=["2021-02-01", "2021-02-01"])
    models = instance.models
    assert models["arrivals"].requests.nunique() == models["destinations"].share.nunique() == 1
    assert models["arrivals"].requests.sum() == pytest.approx(400, rel=1e-3)
    assert instance.manifest["fit"]["thin"][-1].endswith("left for train or validation.")
    assert ridebench.evaluate(instance, "myopic", episodes=1).episodes.share[0] > 0
    with pytest.raises(InputError, match="no train episodes"):
        instance.episode("train", 0)
    with pytest.raises(InputError, match="no training day"):
        ridebench.generate(instance, tmp_path / "generated")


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
