import json
import subprocess
import sys

import jsonschema
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import ridebench
from ridebench import InputError
from ridebench.cli.main import main
from ridebench.instance.catalogue import BOUNDS_FILE
from support.toys import ARCS, NODES, RATES, REQUESTS, toy

DAYS = pd.concat(
    REQUESTS.assign(time_s=REQUESTS["time_s"] + 100 * n, episode=n, split=split, fare=5.0 + n)
    for n, split in enumerate(["train", "train", "test", "test", "test"])
)
POLICIES = ["random", "nearest", "myopic", "myopic-rebalance", "reopt", "power-of-k", "lookahead"]


@pytest.fixture(scope="module", params=[{}, {"requests": DAYS}], ids=["rates", "requests"])
def created(request, tmp_path_factory):
    return toy(tmp_path_factory.mktemp("created"), **request.param)


def test_an_episode_is_a_day_and_the_rules_have_their_usual_defaults(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    settings = {"default": {"vehicles": 10}}
    made = ridebench.create("toy", nodes=NODES, arcs=ARCS, rates=RATES, settings=settings)
    assert (made.id, made.horizon_s, made.test_episodes) == ("toy-v1", 86_400, 30)
    assert made == ridebench.load("toy")
    assert made.task().rules.model_dump(exclude_defaults=True) == {"vehicles": 10}
    [day] = ridebench.evaluate(made, "myopic", episodes=1).episodes.itertuples()
    assert day.share > 0.98
    assert day.mean_wait_s < 300


def test_every_policy_plays_it_within_the_bounds_and_is_reported(created, tmp_path):
    assert ridebench.validate(created) == []
    run = ridebench.evaluate(created, POLICIES, episodes=2, out=tmp_path / "run")
    best = run.episodes.groupby("episode")["reward"].max().to_numpy()
    assert best.min() > 0
    for bound in ridebench.bound(created, episodes=2, time_limit=0.1).bounds.values():
        assert (best <= np.array(bound) + 1e-6).all()
    ridebench.report([tmp_path / "run", created], tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "of the stated r" in page
    assert [word for word in ("Cleaning of", "fitted on", "real demand") if word in page] == []


def test_it_can_be_changed_swept_exported_and_generated_from(created, tmp_path):
    half = created.task().replace(scale=0.5, vehicles=5)
    assert len(half.episode("test", 0).requests) < len(created.episode("test", 0).requests)
    assert len(ridebench.sweep(half, ["myopic"], {"vehicles": [1, 2]}, episodes=2).episodes) == 4
    exported = pd.read_csv(ridebench.export(created, tmp_path / "export") / "requests.csv")
    assert exported["fare"].tolist() == created.requests["fare"].tolist()
    larger = ridebench.generate(created, tmp_path / "larger", scale=20, episodes=2)
    assert ridebench.validate(larger) == []
    assert larger.settings["default"].vehicles == 60
    mean = created.manifest["created"]["mean_requests"]
    assert len(larger.requests) / 2 == pytest.approx(20 * mean, rel=0.3)
    pd.testing.assert_frame_equal(larger.models["period_fares"], created.models["period_fares"])


def test_a_policy_and_an_agent_can_learn_on_it(created, tmp_path):
    weights = ridebench.train(created, "vfa", tmp_path / "weights", episodes=2)
    assert ridebench.evaluate(created, f"vfa@{weights}").episodes["reward"].min() > 0
    env = ridebench.make_env(created)
    observation, _ = env.reset(seed=0)
    assert observation in env.observation_space


def test_it_can_be_scored(tmp_path):
    card = ridebench.score("nearest", tasks=toy(tmp_path), episodes=2)
    assert not card.failures
    assert "toy-v1" in str(card)


def test_the_fluid_plan_earns_the_stated_fares_of_all_the_rates(tmp_path):
    rules = {"vehicles": 20, "epoch_s": 900, "whole_epochs": True, "pickup": "same_node"}
    settings = {"default": rules | {"max_wait_s": 900}}
    rates = RATES.assign(per_hour=[12, 0, 3], fare=[5, 7, 9])
    made = toy(tmp_path, rates=rates, settings=settings, minutes=1440)
    daily = ridebench.bound(made, "fluid", episodes=1).long_run["fluid"]
    assert daily == pytest.approx(24 * (12 * 5 + 3 * 9))
    assert ridebench.evaluate(made, "fluid", episodes=1).episodes["reward"][0] > daily / 4


def test_the_manifest_claims_no_cleaning_and_no_fit(created):
    stored = json.loads((created.path / "manifest.json").read_text())
    schema = json.loads((BOUNDS_FILE.parents[1] / "schemas/manifest.schema.json").read_text())
    jsonschema.validate(stored, schema)
    assert stored["format"] == 2
    assert [stored[key] for key in ("cleaning", "fit", "synthetic")] == [None] * 3
    shown = CliRunner().invoke(main, ["info", str(created.path)]).output
    assert "3 nodes, 4 arcs" in shown
    assert "cleaning" not in shown


def test_a_manifest_with_neither_a_fit_nor_a_creation_is_refused(tmp_path):
    path = toy(tmp_path).path / "manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"created": None}))
    with pytest.raises(InputError, match="either 'cleaning' and 'fit', or 'created'"):
        ridebench.load(path)


def test_the_seed_and_not_the_order_of_the_rows_decides_the_days(tmp_path):
    first = toy(tmp_path / "first")
    assert toy(tmp_path / "same", rates=RATES[::-1], arcs=ARCS[::-1]).digest == first.digest
    assert not toy(tmp_path / "other", seed=1).requests.equals(first.requests)


def test_settings_are_completed_as_in_a_recipe(tmp_path):
    settings = {
        "default": {"vehicles": np.int64(4), "km_cost": 0.5},
        "hasty": {"max_wait_s": 200},
        "large": {"like": "hasty", "vehicles": 9},
    }
    made = toy(tmp_path, settings=settings).settings
    assert {n: rules.model_dump(exclude_defaults=True) for n, rules in made.items()} == {
        "default": {"vehicles": 4, "km_cost": 0.5},
        "hasty": {"vehicles": 4, "max_wait_s": 200},
        "large": {"vehicles": 9, "max_wait_s": 200},
    }


def test_a_fleet_that_parks_at_stations_starts_at_them(tmp_path):
    rules = {"vehicles": 6, "range_m": 30_000, "charging": "stations", "plugs": "listed"}
    rules |= {"parking": "stations", "relocation": "stations"}
    made = toy(tmp_path, stations={"node": ["c"], "plugs": [2]}, settings={"default": rules})
    assert made.stations.to_dict("records") == [{"station": 0, "node": 2, "plugs": 2}]
    assert set(made.vehicles["node"]) == {2}
    assert ridebench.evaluate(made, "myopic", episodes=1).episodes["served"][0] > 0


@pytest.mark.parametrize(
    ("folder", "expected"),
    [("My Café (2)", "my-cafe-2-v1"), ("ring_5-v3", "ring_5-v3"), ("東京", "instance-v1")],
)
def test_the_id_comes_from_the_folders_name(folder, expected, tmp_path):
    given = {"nodes": NODES, "arcs": ARCS, "rates": RATES, "settings": {"default": {"vehicles": 1}}}
    assert ridebench.create(tmp_path / folder, **given, episodes=1).id == expected


def test_an_instance_is_replaced_only_on_request_and_by_a_sound_one(tmp_path):
    first = toy(tmp_path)
    with pytest.raises(InputError, match="overwrite=True"):
        toy(tmp_path, seed=1)
    with pytest.raises(InputError, match="per_hour"):
        toy(tmp_path, rates=RATES.assign(per_hour=-1), overwrite=True)
    assert ridebench.load(first.path) == first
    assert toy(tmp_path, seed=1, overwrite=True) != first


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rates": None}, "either rates or requests"),
        ({"rates": RATES, "requests": REQUESTS}, "either rates or requests"),
        ({"arcs": None}, "either nodes and arcs, or graph"),
        ({"settings": None}, "must state the fleet"),
        ({"settings": {"default": {"vehicles": 2, "max_wait": 60}}}, "max_wait_s"),
        ({"settings": {"default": {"vehicles": 2}, "b": {"like": "c"}}}, "no earlier setting"),
        ({"settings": {"default": {"vehicles": 2, "max_wait_s": 60}}}, "never be served"),
        ({"settings": {"default": {"vehicles": 2, "relocation": "stations"}}}, "stations="),
        ({"minutes": 0}, "minutes is 0"),
        ({"episodes": 2.5}, "episodes is 2.5"),
        ({"rates": RATES.assign(per_hour=1e8)}, "Give less demand"),
    ],
)
def test_a_bad_argument_is_refused_and_nothing_is_written(changes, message, tmp_path):
    with pytest.raises(InputError, match=message):
        toy(tmp_path, **changes)
    assert list(tmp_path.iterdir()) == []


def test_it_imports_no_geographic_library():
    code = "import sys, ridebench; ridebench.create; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert {"geopandas", "osmnx", "numba", "ridebench"} & set(done.stdout.split()) == {"ridebench"}
