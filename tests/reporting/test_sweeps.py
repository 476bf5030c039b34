import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ridebench
from ridebench import InputError
from ridebench.reporting import inputs, sweeps
from ridebench.reporting.contents import gather
from ridebench.reporting.labels import DRAWN
from ridebench.scoring.results import MEASURES
from support.instances import make_instance
from support.policies import Scripted


def reported(sources, tmp_path, name="tables.md"):
    return ridebench.report(sources, tmp_path / name, overwrite=True).results


@pytest.fixture
def sweep_copy(sweep, tmp_path):
    return shutil.copytree(sweep, tmp_path / "copy")


def test_every_measure_of_a_run_has_a_name_and_a_unit():
    assert set(MEASURES) - set(DRAWN) == {"vehicles"}


def test_each_estimate_is_of_one_cell_and_differences_are_paired(sweep, tmp_path):
    results, episodes = reported(sweep, tmp_path), pd.read_parquet(sweep / "episodes.parquet")
    assert results["leaderboards"] == []
    (found,) = results["sweeps"]
    assert len(found["cells"]) == 6
    for cell in found["cells"]:
        vehicles, wait_s = cell["values"].values()
        own = episodes[
            (episodes.vehicles == vehicles) & (episodes.max_wait_s.fillna(0) == (wait_s or 0))
        ].pivot(index="episode", columns="policy")
        stated = cell["policies"]["random"]
        for measure in set(found["measures"]) - {"difference", "worst_sector_service"}:
            values = own[measure]["random"].to_numpy()
            half = stats.t.ppf(0.975, 2) * values.std(ddof=1) / np.sqrt(3)
            assert [*stated[measure].values()] == pytest.approx(
                values.mean() + np.array([0, -half, half])
            )
        paired = stats.ttest_rel(own.share["random"], own.share["myopic"]).confidence_interval()
        assert (stated["difference"]["low"], stated["difference"]["high"]) == pytest.approx(paired)


def test_a_sweep_stands_beside_its_own_run_an_instance_and_a_namesake(
    sweep, sweep_copy, built, tmp_path
):
    results = reported([sweep / "runs" / "0", sweep, built, sweep_copy], tmp_path)
    assert [len(results[key]) for key in ("leaderboards", "sweeps", "instances")] == [1, 2, 2]
    assert [one["title"].rpartition(" ")[2] for one in results["sweeps"]] == ["(sweep)", "(copy)"]


@pytest.mark.parametrize(
    ("file", "change", "message"),
    [
        ("episodes", lambda t: t.assign(served=t.served + 1), "rows of the cells' runs"),
        ("runs/4/episodes", lambda t: t.assign(served=t.served + 1), "4: myopic: .* gives "),
        ("runs/4/events", lambda t: t[t.episode < 2], "0 pickups of 'myopic' in episode 2"),
        ("runs/4/events", lambda t: t.drop(columns="kind"), r"events\.parquet is damaged"),
        ("runs/0/events", lambda t: t.assign(node=999), "has no node 999"),
    ],
)
def test_a_sweep_that_contradicts_itself_is_refused(sweep_copy, tmp_path, file, change, message):
    path = sweep_copy / f"{file}.parquet"
    change(pd.read_parquet(path)).to_parquet(path)
    with pytest.raises(InputError, match=message):
        reported(sweep_copy, tmp_path)


def test_a_changed_mean_or_a_missing_log_is_refused(sweep_copy, tmp_path):
    stated = json.loads((sweep_copy / "results.json").read_text())
    stated["cells"][3]["policies"]["random"]["share"]["mean"] = 0.99
    (sweep_copy / "results.json").write_text(json.dumps(stated))
    with pytest.raises(InputError, match="is not the run in runs/3"):
        reported(sweep_copy, tmp_path)
    (sweep_copy / "runs/5/events.parquet").unlink()
    with pytest.raises(InputError, match=r"5.events\.parquet is missing"):
        reported(sweep_copy, tmp_path)


@pytest.mark.parametrize(
    ("budget", "logs", "said"),
    [
        (10**6, 36, "every episode of every policy in every cell.$"),
        (12_000, 12, "the first 1 of 3 episodes of every policy in every cell. The rest"),
        (3_500, 4, "the first 1 of 3 episodes of every policy in 2 of the 6 cells. The rest"),
    ],
)
def test_it_says_just_what_the_verifier_rechecked(sweep, monkeypatch, budget, logs, said):
    calls, verify = [], inputs.verify_episode
    monkeypatch.setattr(sweeps, "_MAX_REQUESTS", budget)
    monkeypatch.setattr(inputs, "verify_episode", lambda *a: calls.append(a) or verify(*a))
    assert re.search(said, gather([sweep]).sweeps[0].checked)
    assert len(calls) == logs


def test_what_is_not_drawn_is_named_and_a_moved_instance_too(tmp_path):
    instance = make_instance(tmp_path / "line", [(0, 1, 2, 1, 10.0)], [(0, 1.0)])
    policies = {f"p{n}": Scripted({}) for n in range(9)}
    ridebench.sweep(instance, policies, {"seats": [2, 3]}, out=tmp_path / "sweep")
    moved = shutil.move(tmp_path / "line", tmp_path / "elsewhere")
    (found,) = reported(tmp_path / "sweep", tmp_path)["sweeps"]
    assert (found["measures"], found["no_interval"]) == (["share", "difference"], "one episode")
    assert {"Mean wait has no value anywhere.", "Value offered ($) is 10 everywhere."} < set(
        found["left_out"]
    )
    assert found["left_out"][-1].startswith("Only the tables have p7 and p8")
    assert "rechecked no events" in found["checked"]
    assert "every cell" in reported([tmp_path / "sweep", moved], tmp_path)["sweeps"][0]["checked"]


def test_the_page_and_the_pdf_have_each_measure_against_each_key(
    open_report, sweep, tmp_path, monkeypatch
):
    monkeypatch.setattr(sweeps, "DRAWN", {k: DRAWN[k] for k in list(DRAWN)[:4]})
    page, results = open_report(sweep, width=360), reported(sweep, tmp_path, "figures.pdf")
    titles = page.locator(".sweep figure h4").all_inner_texts()
    assert titles == [title.partition(": ")[2] for title in results["figures"][:-5]]
    assert titles[1:3] == ["Share against max_wait_s", "Difference to myopic against vehicles"]
    assert len(titles) == 2 * len(results["sweeps"][0]["measures"]) == 6
    assert page.locator("section").count() == 2
    assert page.evaluate("document.documentElement.scrollWidth") == 360
