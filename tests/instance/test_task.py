"""A task is a value: it can be changed, named, sent to workers and stored."""

import json
import shutil

import numpy as np
import pytest

import ridebench
from ridebench import InputError
from ridebench.instance.instance import load_task
from support.instances import make_instance

MANHATTAN = "manhattan-zones-2018-v1"
HIRES = {"vehicles": 3, "arrival": {"mean_s": 60, "deviation_s": 60, "least_s": 0, "most_s": 600}}


@pytest.fixture(scope="module")
def task():
    return ridebench.load(MANHATTAN).task("default")


def test_a_change_gives_another_task_and_undoing_it_gives_the_first(task):
    other = task.replace(vehicles=np.int64(60), max_wait_s=300.0)
    assert other.changes == {"max_wait_s": 300, "vehicles": 60}
    assert other.name == f"{MANHATTAN}:default[max_wait_s=300,vehicles=60]"
    assert other == ridebench.load(MANHATTAN).task().replace(max_wait_s=300).replace(vehicles=60)
    assert len({task.digest, other.digest, task.replace(scale=0.02).digest}) == 3
    undone = other.replace(vehicles=task.rules.vehicles, max_wait_s=task.rules.max_wait_s)
    assert (undone, undone.digest, undone.setting) == (task, task.digest, "default")


@pytest.mark.parametrize(
    "changes",
    [
        {"max_wait_s": None, "km_cost": 1e-5, "relocation": "none", "interruptible": True},
        {"hires": HIRES},
        {"classes": [{"share": 0.2, "promise_s": 600}] * 5},  # longer than a file's name can be
        {"classes": [{"share": 0.25, "promise_s": 60}, {"share": 0.75, "promise_s": 600}]},
        {"range_s": 9_000, "recharge_curve": [[80, 40], [100, 150]], "scale": 1 / 300},
    ],
)
def test_a_tasks_name_gives_the_task_back(task, changes):
    other = task.replace(**changes)
    assert other != task
    assert task.instance.task(other.setting).digest == other.digest
    assert load_task(other.name, None) == other


def test_a_task_is_not_taken_for_an_instance(task, tmp_path):
    with pytest.raises(InputError, match=f"^{MANHATTAN}:default is a task"):
        ridebench.generate(task, tmp_path / "out")


def test_a_table_keeps_the_keys_that_are_not_given(task):
    hiring = task.replace(hires=HIRES)
    more = hiring.replace(hires={"vehicles": 5})
    assert (more.rules.hires.vehicles, more.rules.hires.arrival.most_s) == (5, 600)
    assert more == hiring.replace(**{"hires.vehicles": 5})
    assert more.replace(hires=None) == task


@pytest.mark.parametrize("split", ["train", "test"])
def test_the_days_stay_and_a_larger_fleet_adds_vehicles(task, split):
    stored = task.episode(split, 2)
    larger = task.replace(vehicles=500, max_wait_s=60).episode(split, 2)
    assert larger.requests.equals(stored.requests)
    assert larger.vehicles[: len(stored.vehicles)].equals(stored.vehicles)
    assert larger.vehicles.vehicle.tolist() == list(range(500))


def test_another_scale_and_fleet_give_the_days_that_generate_stores(task, tmp_path):
    sizes = {"scale": task.scale * 2, "vehicles": 99}
    written = ridebench.generate(MANHATTAN, tmp_path, episodes=2, **sizes).task().episode("test", 1)
    drawn = task.replace(**sizes).episode("test", 1)
    assert drawn.requests.equals(written.requests)
    assert drawn.vehicles.equals(written.vehicles)


def test_real_days_can_be_thinned_but_not_grown_past_their_trips(build_town):
    task = build_town(mode="replay").task()
    whole = task.episode("test", 0).requests.drop(columns="request")
    half = task.replace(scale=task.scale / 2).episode("test", 0).requests.drop(columns="request")
    assert len(half) == pytest.approx(len(whole) / 2, abs=1)
    assert set(half.itertuples(index=False)) < set(whole.itertuples(index=False))
    with pytest.raises(InputError, match="scale of up to"):
        task.replace(scale=task.scale * 2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"max_wait": 300}, "no rule 'max_wait'. Did you mean 'max_wait_s'"),
        ({"scael": 1}, "Did you mean 'scale'"),
        ({"vehicles": 0}, "vehicles is 0"),
        ({"vehicles": 2.5}, "vehicles is 2.5"),
        ({"vehicles": True}, "vehicles is True"),
        ({"scale": float("nan")}, "scale is nan"),
        ({"scale": 900}, "Lower the scale"),
        ({"plugs": 2}, "Set charging='stations'"),
        ({"relocation": "stations"}, "needs stations"),
    ],
)
def test_a_bad_change_is_refused(task, changes, message):
    with pytest.raises(InputError, match=message):
        task.replace(**changes)


def test_a_task_keeps_a_scale_that_could_not_be_asked_for(tmp_path):
    toy = make_instance(tmp_path / "toy", [], [(0, 1)])
    task = ridebench.generate(toy, tmp_path / "busy", requests=40_000, vehicles=1).task()
    assert task.scale == task.replace(max_wait_s=100).scale == 2000
    with pytest.raises(InputError, match="scale is 3000"):
        task.replace(scale=3000)


def test_a_changed_task_reaches_workers_and_is_stored_whole(task, tmp_path):
    other = task.replace(vehicles=70, max_wait_s=200, scale=task.scale / 4)
    here = ridebench.evaluate(other, ["myopic", "vfa"], episodes=[17, 3])
    there = ridebench.evaluate(
        other.name, ["myopic", "vfa"], episodes=[3, 17], jobs=2, out=tmp_path / "a"
    )
    assert there.events.equals(here.events)
    assert there.episodes.episode.tolist() == [3, 17, 3, 17]
    assert (there.results["setting"], there.results["bound"]) == (other.setting, None)
    assert there.results["transfers"] == {"vfa": task.name}
    moved = shutil.move(tmp_path / "a", tmp_path / "b")
    assert ridebench.verify(moved).problems == []
    (board,) = ridebench.report(moved, tmp_path / "page.html").results["leaderboards"]
    assert board["tasks"][0]["setting"] == other.setting


@pytest.mark.parametrize("claimed", ["default", "default[vehicles=31]"])
def test_a_run_cannot_claim_another_setting(task, tmp_path, claimed):
    stated = ridebench.evaluate(
        task.replace(vehicles=30), "nearest", episodes=1, out=tmp_path / "run"
    ).results
    (tmp_path / "run/results.json").write_text(json.dumps(stated | {"setting": claimed}))
    assert not ridebench.verify(tmp_path / "run")
    with pytest.raises(InputError, match="digest"):
        ridebench.report(tmp_path / "run", tmp_path / "tables.csv")


def test_everything_that_takes_a_task_takes_a_changed_one(built, tmp_path):
    task = built.task().replace(
        vehicles=built.task().rules.vehicles + 30, scale=built.task().scale / 2
    )
    offered = task.episode("test", 0).requests.fare.sum()
    bounds = ridebench.bound(task, "serve-all", episodes=1, jobs=2)
    assert bounds.results["offered"] == [pytest.approx(offered)]
    exported = ridebench.export(task, tmp_path / "export", episodes=1)
    assert json.loads((exported / "rules.json").read_text())["task_digest"] == task.digest
    assert len((exported / "vehicles.csv").read_text().splitlines()) == 1 + task.rules.vehicles
    assert ridebench.make_env(task)._task == task
    weights = ridebench.train([built, task], "vfa", tmp_path / "weights", episodes=1)
    card = ridebench.score(f"vfa@{weights}", tmp_path / "score", tasks=[built, task], episodes=1)
    assert [one["transfers"] for one in card.results["tasks"]] == [{}, {}]
    assert ridebench.verify(tmp_path / "score").problems == []


def test_instances_tasks_and_runs_show_a_summary(task):
    run = ridebench.evaluate(task, {"<b>": "nearest"}, episodes=1)
    for shown, fact in [(task.instance, "nodes"), (task, "vehicles=44"), (run, "share %")]:
        assert len(str(shown).splitlines()) < 8
        assert all(MANHATTAN in text and fact in text for text in (str(shown), shown._repr_html_()))
    assert "&lt;b&gt;" in run._repr_html_()
    assert "<b>" not in run._repr_html_()


def test_a_fleet_can_start_where_the_first_hour_has_its_pickups(tmp_path):
    nodes = {"node": [0, 1, 2], "lon": [0.0, 0.01, 0.02], "lat": [0.0, 0.0, 0.0]}
    arcs = {"tail": [0, 1, 2], "head": [1, 2, 0], "seconds": [60] * 3, "meters": [500] * 3}
    rates = {"origin": [0, 1, 2], "destination": [1, 2, 0], "per_hour": [30, 10, 90]}
    rates |= {"start_s": [600, 600, 4200], "end_s": [7200] * 3}
    settings = {"default": {"vehicles": 4, "initial_place": "demand"}}
    tables = {"nodes": nodes, "arcs": arcs, "rates": rates}
    task = ridebench.create(tmp_path / "toy", **tables, minutes=120, settings=settings).task()
    small, large = (one.episode("test", 0).vehicles for one in (task, task.replace(vehicles=2000)))
    assert large.node.value_counts(normalize=True).to_dict() == pytest.approx(
        {0: 0.75, 1: 0.25}, abs=0.03
    )
    assert small.equals(large.head(4))
    assert ridebench.evaluate(task.replace(vehicles=9), "myopic", episodes=1).episodes.served[0] > 0
