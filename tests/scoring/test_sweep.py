import json
import shutil

import numpy as np
import pandas as pd
import pytest

import ridebench
from ridebench import InputError
from ridebench.engine.simulator import Engine
from support.policies import Restless

GRID = {"vehicles": np.array([3, 40]), "max_wait_s": [200, None]}


def policies():
    return {"mine": Restless(), "myopic": "myopic"}


@pytest.fixture(scope="module")
def stored(built, tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep") / "out"
    return ridebench.sweep(built, policies(), GRID, episodes=[2, 0], out=folder), folder


def scores(table):
    return table.drop(columns="cpu_seconds").reset_index(drop=True)


def test_a_cell_is_the_run_of_its_task(built, stored):
    study, folder = stored
    assert list(study.episodes.columns[:3]) == ["vehicles", "max_wait_s", "policy"]
    assert study.episodes.equals(pd.read_parquet(folder / "episodes.parquet"))
    assert study.episodes.groupby("episode").offered.nunique().tolist() == [1, 1]
    run = ridebench.evaluate(
        built.task().replace(vehicles=40, max_wait_s=200), policies(), episodes=[0, 2]
    )
    cell = "vehicles == 40 and max_wait_s == 200"
    assert scores(study.episodes.query(cell)[run.episodes.columns]).equals(scores(run.episodes))
    means = study.summary.query(f"{cell} and policy == 'mine'").set_index("measure")
    for measure in ("share", "difference"):
        stated = run.results["policies"]["mine"][measure]
        assert means.loc[measure, ["mean", "low", "high"]].to_dict() == stated


def test_workers_change_no_score(built, stored):
    study = ridebench.sweep(built, policies(), GRID, episodes=[0, 2], jobs=2)
    assert scores(study.episodes).equals(scores(stored[0].episodes))


def test_a_sweep_and_each_of_its_runs_verify(stored):
    study, folder = stored
    found = ridebench.verify(folder)
    assert found.problems == []
    assert found.episodes.equals(scores(study.episodes))
    assert ridebench.verify(folder / study.results["cells"][3]["run"]).ok


@pytest.mark.parametrize("column", ["vehicles", "reward"])
def test_a_changed_row_is_caught(stored, tmp_path, column):
    file = shutil.copytree(stored[1], tmp_path / "copy") / "episodes.parquet"
    table = pd.read_parquet(file)
    table.loc[5, column] += 1
    table.to_parquet(file)
    assert "episodes.parquet" in ridebench.verify(file.parent).problems[0]


def test_cells_under_other_values_are_caught(stored, tmp_path):
    file = shutil.copytree(stored[1], tmp_path / "copy") / "results.json"
    stated = json.loads(file.read_text())
    stated["grid"]["vehicles"][0] = 2
    for cell in stated["cells"][:2]:
        cell["values"]["vehicles"] = 2
    file.write_text(json.dumps(stated))
    assert "the cell vehicles=2,max_wait_s=200" in ridebench.verify(file.parent).problems[0]


def test_values_that_are_not_numbers_are_text(built):
    grid = {"relocation": ["none"], "recharge_curve": [[], [[100, 5]]], "interruptible": [True]}
    table = ridebench.sweep(built, "nearest", grid, episodes=1).episodes[list(grid)]
    assert table.to_numpy().tolist() == [["none", "[]", True], ["none", "[[100,5]]", True]]


def test_none_is_a_missing_value_among_tables_too(built):
    hires = {"vehicles": 1, "arrival": {"mean_s": 0, "deviation_s": 1, "least_s": 0, "most_s": 9}}
    study = ridebench.sweep(built, "nearest", {"hires": [None, hires]}, episodes=1)
    assert study.episodes.hires.isna().tolist() == [True, False]


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"whole_epochs": [False, True], "epoch_s": [60, 0]}, "cell whole_epochs=true,epoch_s=0"),
        ({"epoch_s": [120, 60]}, "cell epoch_s=60 cannot run.*was trained on"),
        ({"vehicle": [3]}, "Did you mean 'vehicles'"),
        ({"vehicles": 3}, "Give a list"),
        ({"hires.vehicles": [1, 3], "hires": [{"vehicles": 2}]}, "both 'hires' and its part"),
        ({"vehicles": [3, 3.0]}, "twice"),
        ({"vehicles": []}, "number of cells is 0"),
        ({"vehicles": range(1, 10**12)}, "number of cells"),
        ({}, "Nothing is varied"),
    ],
)
def test_a_bad_grid_is_named_before_anything_runs(monkeypatch, tmp_path, grid, message):
    monkeypatch.delattr(Engine, "run")
    with pytest.raises(InputError, match=message):
        ridebench.sweep("manhattan-zones-2018-v1", ["myopic", "vfa"], grid, out=tmp_path / "out")
    assert list(tmp_path.iterdir()) == []


def test_an_interrupted_sweep_goes_on(built, monkeypatch, tmp_path):
    played, run = [], Engine.run

    def interrupted_once(*given):
        played.append(given)
        if len(played) == 6:
            raise KeyboardInterrupt
        return run(*given)

    monkeypatch.setattr(Engine, "run", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        ridebench.sweep(built, "myopic", GRID, episodes=2, out=tmp_path / "out")
    ridebench.sweep(built, "myopic", GRID, episodes=2, out=tmp_path / "out")
    assert len(played) == 8 + 1
    assert ridebench.verify(tmp_path / "out").ok


def test_a_failure_in_a_late_cell_loses_no_finished_episode(built, monkeypatch, tmp_path):
    played, run = [], Engine.run

    def failing_once(*given):
        played.append(given)
        if len(played) == 4:
            raise ValueError("a bug")
        return run(*given)

    monkeypatch.setattr(Engine, "run", failing_once)
    with pytest.raises(ridebench.PolicyError, match="vehicles=40"):
        ridebench.sweep(built, "myopic", GRID, episodes=1, out=tmp_path / "out")
    ridebench.sweep(built, "myopic", GRID, episodes=1, out=tmp_path / "out")
    assert len(played) == 4 + 1
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


PREPARED_ONCE = """
import numpy as np
import ridebench

class Once(ridebench.Policy):
    fleet = None

    def reset(self, briefing):
        self.fleet = self.fleet or briefing.rules.vehicles

    def decide(self, state):
        options = state.options()
        return options.best(np.where(options.vehicle < self.fleet, options.reward, -1))
"""


def test_a_class_is_made_anew_for_each_cell(built, tmp_path):
    (tmp_path / "once.py").write_text(PREPARED_ONCE)
    policy = f"{tmp_path / 'once.py'}:Once"
    study = ridebench.sweep(built, policy, {"vehicles": [1, 9]}, episodes=1)
    run = ridebench.evaluate(built.task().replace(vehicles=9), policy, episodes=1)
    assert study.episodes.reward[1] == run.episodes.reward[0]


def test_a_file_of_the_users_is_never_overwritten(built, stored, tmp_path):
    folder = shutil.copytree(stored[1], tmp_path / "copy")
    (folder / "runs/1/notes.txt").write_text("mine")
    with pytest.raises(InputError, match=r"notes\.txt"):
        ridebench.sweep(built, "myopic", GRID, episodes=1, out=folder, overwrite=True)
