import hashlib
import os
import subprocess
import sys

import pytest

import ridebench
from support.town import CELLS, point_trip_frame, trip_frame, zone_frame


def test_the_manifest_accounts_for_every_file_and_row(town, built):
    manifest, trips = built.manifest, trip_frame()
    source, cleaning = manifest["sources"][0], manifest["cleaning"]
    assert source["sha256"] == hashlib.sha256(town[1]["trips"].read_bytes()).hexdigest()
    assert source["rows"] == cleaning["kept"] + sum(cleaning["dropped"].values()) == len(trips)
    assert cleaning["kept"] == (trips.tpep_pickup_datetime.dt.day_of_week < 5).sum()
    assert manifest["fit"]["days"] == 20
    assert ridebench.validate(built) == []


def test_shuffled_rows_in_csv_and_parquet_give_the_same_digest(town, built, tmp_path):
    trips = trip_frame().sample(frac=1, random_state=0)
    (tmp_path / "trips").mkdir()
    trips.iloc[::2].to_csv(tmp_path / "trips/a.csv", index=False)
    trips.iloc[1::2].to_parquet(tmp_path / "trips/b.parquet")
    again = ridebench.build(town[0], tmp_path / "i", **town[1] | {"trips": tmp_path / "trips"})
    assert again.digest == built.digest


@pytest.mark.parametrize("threads", [1, 7])
def test_the_number_of_threads_does_not_move_the_digest(town, built, tmp_path, threads):
    code = f"""
import sys, duckdb, ridebench
connect = duckdb.connect
def with_threads(*arguments, **keywords):
    connection = connect(*arguments, **keywords)
    connection.execute("SET threads = {threads}")
    return connection
duckdb.connect = with_threads
print(ridebench.build(*sys.argv[1:3], trips=sys.argv[3], zones=sys.argv[4]).digest)
"""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": str(threads)}
    command = [sys.executable, "-c", code, town[0], tmp_path, *town[1].values()]
    assert subprocess.check_output(command, env=environment, text=True).strip() == built.digest


def test_demand_is_per_day_that_the_files_cover_and_per_sample(town, built, tmp_path):
    overrides = {"dates": ["2021-01-01", "2021-12-31"], "sample": 0.1, "scale": 0.05}
    instance = ridebench.build(town[0], tmp_path, overrides=overrides, **town[1])
    per_day = built.manifest["fit"]["trips_per_day"]
    assert instance.manifest["fit"]["trips_per_day"] == pytest.approx(10 * per_day, rel=1e-3)


def test_a_new_setting_moves_no_old_task(town, built, tmp_path):
    overrides = {"settings.small.vehicles": 2, "settings.small.max_party": 4}
    instance = ridebench.build(town[0], tmp_path, overrides=overrides, **town[1])
    assert instance.task().digest == built.task().digest != instance.task("small").digest
    small = instance.task("small").episode("test", 1)
    assert small.vehicles.equals(built.episode("test", 1).vehicles.head(2))
    assert small.requests.passengers.max() == 2


def test_a_few_trips_of_one_day_build_with_their_thinness_stated(town, tmp_path):
    trip_frame().head(3).to_csv(tmp_path / "few.csv", index=False)
    instance = ridebench.build(town[0], tmp_path / "i", **town[1] | {"trips": tmp_path / "few.csv"})
    assert instance.manifest["fit"]["holdout"] is None
    assert "13 of 13 sectors have under 30 pickups" in instance.manifest["fit"]["thin"][0]
    assert ridebench.evaluate(instance, "myopic").episodes.requests.sum() == len(instance.requests)


def test_a_stated_formula_replaces_the_fitted_fares(town, tmp_path):
    instance = ridebench.build(town[0], tmp_path, overrides={"fit.fare.base": 7.25}, **town[1])
    assert set(instance.requests.fare) == {7.25}


def test_the_same_trips_in_two_formats_are_refused(town, build_town, tmp_path):
    trip_frame().head(2000).to_csv(tmp_path / "copy.csv", index=False)
    with pytest.raises(ridebench.InputError, match="same trips of 2021-02-01"):
        build_town({"trips": [town[1]["trips"], tmp_path / "copy.csv"]})


@pytest.mark.parametrize(
    ("rules", "seats", "largest"),
    [
        ({}, 5, 5),
        ({"seats": 4}, 4, 2),
        ({"max_party": 2}, 4, 2),
        ({"seats": 4, "max_party": 6}, 4, 5),
    ],
)
def test_every_party_can_be_seated_unless_the_recipe_says_otherwise(
    build_town, rules, seats, largest
):
    task = build_town(settings__default=rules).task()
    assert task.rules.seats == seats
    assert task.episode("test", 0).requests.passengers.max() == largest


@pytest.mark.parametrize("mode", ["model", "replay"])
def test_no_request_comes_after_the_last_decision(build_town, mode):
    """Decisions are at 0, 1,500 and 3,000 s of the hour."""
    instance = build_town(mode=mode, start="08:00", minutes=60, settings__default={"epoch_s": 1500})
    assert 2900 < instance.requests.time_s.max() <= 3000


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"max_wait_s": 60}, "wait 60 s, but decisions are 120 s apart.*raise max_wait_s"),
        ({"epoch_s": 900, "max_wait_s": 600}, "wait 600 s, but decisions are 900 s apart"),
        ({"classes": [{"promise_s": 60, "tolerance_s": 30}]}, "wait 90 s.*promise_s"),
    ],
)
def test_a_wait_that_can_end_before_the_first_decision_is_refused(build_town, rules, message):
    with pytest.raises(ridebench.InputError, match=f"setting 'hasty'.*{message}"):
        build_town(settings__hasty=rules)
    instance = build_town(settings__hasty=rules | {"wait_from": "decision"})
    assert instance.task("hasty").rules.wait_from == "decision"


def test_an_epoch_longer_than_the_episode_is_refused(build_town):
    with pytest.raises(ridebench.InputError, match="Lower its epoch_s"):
        build_town(minutes=1)


def test_overlapping_exports_are_refused_and_interleaved_ones_are_not(build_town, built, tmp_path):
    trips = trip_frame().sort_values("tpep_pickup_datetime")
    paths = [tmp_path / "a.parquet", tmp_path / "b.parquet"]
    trips[:4050].to_parquet(paths[0])
    trips[4000:].to_parquet(paths[1])
    with pytest.raises(ridebench.InputError, match="overlap"):
        build_town({"trips": paths})
    trips[::2].to_parquet(paths[0])
    trips[1::2].to_parquet(paths[1])
    assert build_town({"trips": paths}).digest == built.digest


def test_official_ids_are_not_matched_to_other_polygons_unless_stated(build_town, tmp_path):
    """The trips' ids all name the airport and its neighbour, but their coordinates do not."""
    point_trip_frame().assign(PULocationID=13, DOLocationID=4).to_parquet(tmp_path / "t.parquet")
    zone_frame()[["geometry"]].assign(ward=range(1, 15)).to_file(tmp_path / "z.gpkg")
    files = {"trips": tmp_path / "t.parquet", "zones": tmp_path / "z.gpkg"}
    assert (build_town(files).requests.origin == 12).mean() < 0.01
    assert (build_town(files, zones__id="ward").requests.origin == 12).mean() > 0.95


def test_one_citys_trips_are_refused_on_the_others_zones(build_town, tmp_path):
    zone_frame()[["geometry"]].assign(area_numbe=list(CELLS), community="A").to_file(
        tmp_path / "z.gpkg"
    )
    with pytest.raises(
        ridebench.InputError, match="trips of New York, but the zones are Chicago's"
    ):
        build_town({"zones": tmp_path / "z.gpkg"})


def test_keys_of_another_kind_of_network_are_ignored_aloud(build_town, built, caplog):
    assert build_town(network__max_arc_s=20).digest == built.digest
    assert "ignores max_arc_s" in caplog.text
