"""The fit to the made-up town, against the truth that its trips were drawn from."""

import numpy as np
import pytest

import ridebench
from support import town as truth


@pytest.fixture(scope="module")
def many(built, tmp_path_factory):
    instance = ridebench.generate(
        built, tmp_path_factory.mktemp("many") / "i", scale=20, episodes=3
    )
    requests, zone = instance.requests, instance.nodes.zone
    ends = requests.origin.map(zone), requests.destination.map(zone)
    at_airport = (ends[0] == truth.AIRPORT) | (ends[1] == truth.AIRPORT)
    return requests.assign(km=truth.true_km(*ends), at_airport=at_airport)


def test_volume_hours_and_parties_are_recovered(many):
    assert len(many) / 3 / 20 == pytest.approx(400, rel=0.04)
    assert (many.time_s // 3600).isin(truth.RUSH_HOURS).mean() == pytest.approx(1 / 3, abs=0.02)
    shares = many.passengers.value_counts(normalize=True).to_dict()
    assert shares == pytest.approx({1: 0.7, 2: 0.2, 5: 0.1}, abs=0.02)


def test_fares_have_the_true_level_and_spread(many):
    metered = many[~many.at_airport]
    log_ratio = np.log(metered.fare / (3 + 2 * metered.km))
    assert log_ratio.mean() == pytest.approx(0, abs=0.01)
    assert log_ratio.std() == pytest.approx(0.15, abs=0.015)
    assert (metered.fare % 0.5 == 0).all()


def test_the_flat_fare_is_found(many):
    assert set(many.fare[many.at_airport]) == {truth.FLAT_FARE}


@pytest.mark.parametrize(("at_s", "factor"), [(8.5 * 3600, truth.RUSH_FACTOR), (15 * 3600, 1)])
def test_travel_times_are_recovered_by_hour(built, many, at_s, factor):
    ratio = built.travel_seconds(many.origin, many.destination, at_s) / many.km / truth.SECONDS_A_KM
    assert ratio.median() == pytest.approx(factor, rel=0.04)
    assert ratio.std() < 0.05


def test_arcs_are_as_long_as_the_trips_say(built):
    assert built.arcs.meters.min() == pytest.approx(1200, rel=0.01)


def test_the_holdout_error_is_the_noise_in_the_trips(built):
    """The median of |N(0, 0.1)| is 0.067."""
    holdout = built.manifest["fit"]["holdout"]
    assert holdout["days"] == 4
    assert holdout["travel_time"]["median_abs_error"] == pytest.approx(0.07, abs=0.012)


def test_pilots_method_takes_each_arcs_median_at_all_hours(town, tmp_path):
    overrides = {"fit.travel_times": "pilot"}
    instance = ridebench.build(town[0], tmp_path, overrides=overrides, **town[1])
    trips = truth.trip_frame().query("PULocationID == 301 and DOLocationID == 302")
    trips = trips[trips.tpep_pickup_datetime.dt.day_of_week < 5]
    median = (trips.tpep_dropoff_datetime - trips.tpep_pickup_datetime).dt.total_seconds().median()
    assert instance.travel_seconds(0, 1, [0, 8 * 3600]).tolist() == [round(median)] * 2


def test_held_out_days_do_not_reach_the_fit_that_they_check(town, tmp_path):
    """Make the held-out days twice as slow: a fit that had not seen them is 50% too fast."""
    trips = truth.trip_frame()
    held = trips.tpep_pickup_datetime.dt.day.isin([5, 12, 17, 24])
    duration = trips.tpep_dropoff_datetime - trips.tpep_pickup_datetime
    trips.loc[held, "tpep_dropoff_datetime"] += duration
    trips.to_parquet(tmp_path / "t.parquet")
    instance = ridebench.build(
        town[0], tmp_path / "i", **town[1] | {"trips": tmp_path / "t.parquet"}
    )
    assert instance.manifest["fit"]["holdout"]["travel_time"]["bias"] == pytest.approx(
        -0.5, abs=0.005
    )
