import pytest

import ridebench
from support.town import degrees


def test_without_changes_it_is_the_same_task(built, tmp_path):
    assert ridebench.generate(built, tmp_path).task().digest == built.task().digest


def test_demand_and_fleet_grow_with_the_scale(built, tmp_path):
    grown = ridebench.generate(built, tmp_path, scale=5, episodes=10)
    assert grown.task().rules.vehicles == 50
    assert len(grown.requests) / 10 == pytest.approx(2000, rel=0.05)
    assert grown.manifest["synthetic"]
    assert grown.manifest["generated_from"] == {"id": "town-v1", "digest": built.digest}
    assert ridebench.validate(grown) == []


def test_another_fleet_leaves_the_requests_and_the_first_vehicles(built, tmp_path):
    larger = ridebench.generate(built, tmp_path, vehicles=9)
    assert larger.requests.equals(built.requests)
    assert larger.vehicles.query("vehicle < 5").reset_index(drop=True).equals(built.vehicles)


def test_another_seed_gives_other_days(built, tmp_path):
    other = ridebench.generate(built, tmp_path, seed=1)
    assert not other.episode("train", 0).requests.equals(built.episode("train", 0).requests)
    assert other.id != built.id


@pytest.mark.parametrize(
    "arguments",
    [
        {"scale": 0},
        {"scale": float("nan")},
        {"scale": 50},
        {"scale": 1, "episodes": 5000},
        {"vehicles": 0},
        {"vehicles": 10**9},
        {"episodes": 0},
        {"seed": -1},
    ],
    ids=str,
)
def test_sizes_past_the_limits_are_refused(tmp_path, arguments):
    with pytest.raises(ridebench.InputError):
        ridebench.generate("manhattan-zones-2018-v1", tmp_path / "out", **arguments)
    assert not (tmp_path / "out").exists()


def test_limits_that_count_vehicles_grow_with_the_fleet(build_town, tmp_path):
    (lon,), (lat,) = degrees([500], [500])
    (tmp_path / "stations.csv").write_text(f"lon,lat,plugs\n{lon},{lat},3\n")
    rules = {"max_inbound": 2, "range_m": 50_000, "charging": "stations", "plugs": "listed"}
    parent = build_town({"stations": tmp_path / "stations.csv"}, settings__default=rules)
    grown = ridebench.generate(parent, tmp_path / "grown", vehicles=50)
    assert grown.task().rules.max_inbound == 20
    assert (parent.stations.plugs.tolist(), grown.stations.plugs.tolist()) == ([3], [30])
