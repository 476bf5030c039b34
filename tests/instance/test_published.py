import subprocess
import sys
from pathlib import Path

import pytest

import ridebench
from ridebench.instance.catalogue import published_instances
from ridebench.policies.myopic import Myopic
from ridebench.policies.neural import NEURAL

ROOT = Path(__file__).parents[2]
ZONE_INSTANCES = ["manhattan-zones-2018-v1", "nyc-zones-2018-v1"]
# Its whole days take too long for the tests that all others pass.
CITY = "manhattan-city-2015-v1"
SMALL_INSTANCES = sorted(published_instances().keys() - {CITY})


@pytest.mark.parametrize("name", SMALL_INSTANCES)
def test_a_published_instance_is_valid_and_draws_its_stored_days(name, tmp_path):
    instance = ridebench.load(name)
    assert (instance.id, ridebench.validate(name)) == (name, [])
    assert instance.test_episodes == (10 if "regions" in name else 30)
    assert ridebench.generate(name, tmp_path).digest == instance.digest


@pytest.mark.parametrize("name", SMALL_INSTANCES)
def test_the_default_fleet_leaves_myopic_room_to_improve(name):
    run = ridebench.evaluate(
        name, "myopic", split="validation", episodes=1 if "regions" in name else 10
    )
    assert 0.65 <= run.episodes.share.mean() <= 0.80


def test_the_city_draws_a_whole_day_as_it_is_pinned_and_plays_its_evening():
    city = ridebench.load(CITY)
    day, evening = (city.task(name).episode("test", 9).requests for name in ("default", "scale"))
    assert len(day) > 250_000
    assert evening.fare.tolist() == day.fare[day.time_s.between(18 * 3600, 20 * 3600 - 1)].tolist()
    assert not (city.path / "requests.parquet").exists()


def test_the_city_was_not_fitted_on_the_day_that_it_is_checked_against():
    manifest = ridebench.load(CITY).manifest
    assert manifest["fit"]["last_day"] < "2015-12-01"
    assert not any("2015-12-01" in source["name"] for source in manifest["sources"])


@pytest.mark.parametrize("name", ZONE_INSTANCES)
def test_travel_times_hold_on_held_out_days(name):
    error = ridebench.load(name).manifest["fit"]["holdout"]["travel_time"]
    assert error["median_abs_error"] <= 0.27
    assert abs(error["bias"]) <= 0.03


def test_jfk_keeps_its_flat_fare():
    instance = ridebench.load("nyc-zones-2018-v1")
    nodes, requests = instance.nodes, instance.requests
    from_jfk = requests[requests.origin.map(nodes.zone) == 132]
    to_manhattan = from_jfk.destination.map(nodes.district) == "Manhattan"
    assert (from_jfk.fare[to_manhattan] == 52).mean() > 0.95
    assert (from_jfk.fare[~to_manhattan] == 52).mean() < 0.05


@pytest.mark.parametrize(("pattern", "most"), [("*-v*/*", 15e6), ("weights/**/*.npz", 20e6)])
def test_instances_and_weights_stay_small(pattern, most):
    assert 0 < sum(file.stat().st_size for file in (ROOT / "instances").glob(pattern)) < most


def test_each_network_has_published_weights_of_2_mb_at_most():
    files = (ROOT / "instances").glob("weights/**/*.safetensors")
    assert {file.stem for file in files if file.stat().st_size <= 2e6} == set(NEURAL)


@pytest.mark.parametrize("name", ["manhattan-ev-2018-v1", "manhattan-regions-2019-v1"])
def test_forbidding_charging_costs_myopic_ten_points(name):
    class NeverCharging(Myopic):
        def _options(self, state):
            return state.options([ridebench.Kind.SERVE])

    run = ridebench.evaluate(name, ["myopic", NeverCharging], split="validation", episodes=1)
    assert run.episodes.share[0] - run.episodes.share[1] > 0.1


def test_loading_imports_nothing_heavy():
    code = (
        "import sys, ridebench; i = ridebench.load('manhattan-zones-2018-v1');"
        "i.requests, i.episode('train', 0), i.travel_seconds(0, 1, 0);"
        "print(sys.modules.keys() & {'numba', 'geopandas', 'osmnx', 'torch', 'duckdb'})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_the_script_rebuilds_them_to_the_same_digests(real_data):
    script = ROOT / "scripts" / "rebuild_instances.py"
    # These take long, and the others are built by the same steps.
    alike = {"nyc-grid-2009-v1", "nyc-zones-2018-v1", "chicago-grid-2022-v1", CITY}
    names = sorted(published_instances().keys() - alike)
    words = [sys.executable, script, real_data, *names, "--check"]
    rebuilt = dict(line.split() for line in subprocess.check_output(words, text=True).splitlines())
    assert rebuilt == {name: ridebench.load(name).digest for name in names}


def test_the_manhattan_grid_is_near_pilot_and_siddigs():
    """They have 923 cells, 395,605 trips a day and 0.216 seconds a metre."""
    instance = ridebench.load("manhattan-grid-2009-v1")
    fit = instance.manifest["fit"]
    assert len(instance.nodes) == pytest.approx(923, rel=0.08)
    assert (fit["trips_per_day"], fit["seconds_per_meter"]) == pytest.approx(
        (395_605, 0.216), rel=0.03
    )


@pytest.mark.parametrize("name", ZONE_INSTANCES)
def test_every_setting_runs_and_verifies(name):
    instance = ridebench.load(name)
    runs = {
        s: ridebench.evaluate(instance, "myopic", setting=s, episodes=2) for s in instance.settings
    }
    share = {setting: run.episodes.share.mean() for setting, run in runs.items()}
    assert len(share) >= 8
    assert share["pool"] > share["default"]
    assert share["paper-dcfc"] > share["paper-l2c"]
    assert (
        runs["paper-ice"].episodes.requests[0]
        == (instance.episode("test", 0).requests.passengers <= 4).sum()
    )


@pytest.mark.parametrize("setting", ["default", "pool"])
@pytest.mark.parametrize("name", ZONE_INSTANCES)
def test_published_weights_are_found_for_generated_days_and_beat_myopic(name, setting, tmp_path):
    other_days = ridebench.generate(name, tmp_path, episodes=5, seed=1)
    results = ridebench.evaluate(other_days, ["vfa", "myopic"], setting=setting).results
    assert results["policies"]["vfa"]["difference"]["mean"] > 0.03
    assert results["transfers"] == {"vfa": f"{name}:{setting}"}
