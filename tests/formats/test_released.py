"""What a release stored must open in every later one, and its tasks must stay as they are.

Never rewrite the files beside this one: a new format gets a folder of its own.
"""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats

import ridebench
from ridebench.instance.catalogue import published_instances
from support.totals import assert_totals_agree

HERE = Path(__file__).parent
DIGESTS = json.loads((HERE / "digests.json").read_text(encoding="utf-8"))
V1 = HERE / "v1"


@pytest.mark.parametrize("name", sorted({*DIGESTS, *published_instances()}))
def test_no_published_task_has_moved(name):
    instance = ridebench.load(name)
    tasks = {setting: instance.task(setting).digest for setting in instance.settings}
    assert {"instance": instance.digest, "tasks": tasks} == DIGESTS[name]


def test_an_instance_opens_and_draws_the_same_days(tmp_path):
    assert ridebench.validate(V1 / "instance") == []
    instance = ridebench.load(V1 / "instance")
    assert ridebench.generate(instance, tmp_path).digest == instance.digest


@pytest.mark.parametrize("folder", ["instance", "replayed"])
def test_an_instance_is_valid_and_reported(tmp_path, folder):
    assert ridebench.validate(V1 / folder) == []
    ridebench.report(V1 / folder, tmp_path / "page.html")
    assert ridebench.load(V1 / folder).id in (tmp_path / "page.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("folder", ["run", "score", "replayed-run", "published-score"])
def test_results_verify_and_are_reported(tmp_path, folder):
    found = ridebench.verify(V1 / folder)
    assert found.problems == []
    assert_totals_agree(found, *["instance", "setting"] * folder.endswith("score"))
    # The page of a published task would play all its references again.
    out = tmp_path / ("tables.md" if folder == "published-score" else "page.html")
    (board,) = ridebench.report(V1 / folder, out).results["leaderboards"]
    assert "rechecked the events of every episode" in board["checked"]


def test_a_run_gains_the_measures_of_a_new_one_and_counts_as_the_same(tmp_path):
    new = ridebench.evaluate(V1 / "instance", "myopic", out=tmp_path / "new").episodes
    old = ridebench.verify(V1 / "run").episodes
    assert old.notna().all(axis=None)
    pd.testing.assert_frame_equal(old.query("policy == 'myopic'"), new.drop(columns="cpu_seconds"))
    board = leaderboard([V1 / "run", tmp_path / "new"], tmp_path)
    assert len(board["policies"]) == old.policy.nunique()


@pytest.mark.usefixtures("one_reference")
def test_an_old_score_lends_no_rows_to_a_new_one(tmp_path):
    folder = shutil.copytree(V1, tmp_path / "v1") / "score"
    keys = {"tasks": tmp_path / "v1/instance", "episodes": 1}
    with pytest.raises(ridebench.InputError, match="another release's references"):
        ridebench.score(["nearest"], folder, **keys)
    keys["episodes"] = json.loads((folder / "results.json").read_text())["tasks"][0]["episodes"]
    ridebench.score("nearest", folder, overwrite=True, **keys)
    assert ridebench.verify(folder).problems == []


def test_the_old_format_number_hides_no_false_measure(tmp_path):
    path = shutil.copytree(V1, tmp_path / "v1") / "run/episodes.parquet"
    pd.read_parquet(path).assign(occupancy=3.0).to_parquet(path)
    assert "has the occupancy 3.0" in str(ridebench.verify(path.parent))


def test_weights_earn_what_they_did(tmp_path):
    policies = [f"{name}@{V1 / 'weights'}" for name in ("vfa", "adp", "neuradp")]
    run = ridebench.evaluate(V1 / "instance", ["myopic", *policies], out=tmp_path / "run")
    assert ridebench.verify(tmp_path / "run").problems == []
    assert len(leaderboard(tmp_path / "run", tmp_path)["policies"]) == 4
    stored = json.loads((V1 / "run/results.json").read_text(encoding="utf-8"))["policies"]
    earned = (
        run.episodes.groupby(run.episodes.policy.str.removesuffix("@weights"))
        .reward.mean()
        .to_dict()
    )
    assert earned == pytest.approx({name: one["reward"]["mean"] for name, one in stored.items()})


def leaderboard(sources, tmp_path):
    written = ridebench.report(sources, tmp_path / "tables.csv", overwrite=True)
    return written.results["leaderboards"][0]


def test_replays_get_an_interval_over_their_real_days(tmp_path):
    rows = pd.read_parquet(V1 / "replayed-run/episodes.parquet").query("policy == 'myopic'")
    days = rows.groupby("offered").share.mean()
    assert len(days) < len(rows)
    share = ridebench.verify(V1 / "replayed-run").results["policies"]["myopic"]["share"]
    expected = stats.ttest_1samp(days, 0).confidence_interval()
    assert (share["low"], share["high"]) == pytest.approx(expected)
    shown = {row["policy"]: row for row in leaderboard(V1 / "replayed-run", tmp_path)["policies"]}
    assert shown["myopic"]["share"] == pytest.approx(share)


def test_a_suite_of_unequal_tasks_verifies_and_gets_todays_interval(tmp_path):
    assert ridebench.verify(V1 / "suite-score").problems == []
    tasks = [V1 / "instance", V1 / "replayed"]
    today = ridebench.score("nearest", name="entry", tasks=tasks).results
    stated = json.loads((V1 / "suite-score/results.json").read_text(encoding="utf-8"))
    rows = {row["policy"]: row for row in leaderboard(V1 / "suite-score", tmp_path)["policies"]}
    assert rows["entry"]["share"] == pytest.approx(today["suite"]["entry"])
    assert rows["entry"]["share"] != pytest.approx(stated["suite"]["entry"])
    assert rows["entry"]["confinement"] == "trusted, and not confined"


def test_without_its_instance_a_run_has_no_known_days_and_so_no_interval(tmp_path):
    run = shutil.copytree(V1 / "replayed-run", tmp_path / "run")
    board = leaderboard(run, tmp_path)
    assert (board["no_interval"], board["policies"][0]["share"]["low"]) == ("unknown days", None)
    for other in ("replayed", "replayed-run"):
        assert leaderboard([run, V1 / other], tmp_path)["no_interval"] is None
    assert ridebench.verify(run, instance=V1 / "replayed").ok


@pytest.mark.parametrize(
    ("folder", "keys"),
    [
        ("replayed-run", ["policies", "myopic", "share", "low"]),
        ("replayed-run", ["policies", "nearest", "difference", "mean"]),
        ("suite-score", ["suite", "entry", "high"]),
        ("suite-score", ["differences", "myopic", "low"]),
        ("suite-score", ["rank"]),
        ("suite-score", ["tasks", 1, "policies", "random", "reward", "high"]),
        ("suite-score", ["tasks", 1, "rank"]),
        ("published-score", ["tasks", 0, "bound"]),
    ],
)
def test_a_changed_figure_is_not_mended_on_the_way_in(tmp_path, folder, keys):
    copy = shutil.copytree(V1, tmp_path / "v1") / folder
    part = stated = json.loads((copy / "results.json").read_text(encoding="utf-8"))
    for key in keys[:-1]:
        part = part[key]
    part[keys[-1]] += 1
    (copy / "results.json").write_text(json.dumps(stated))
    assert not ridebench.verify(copy)
    with pytest.raises(ridebench.InputError, match=r"results\.json"):
        leaderboard(copy, tmp_path)


@pytest.mark.parametrize("folder", ["replayed-run", "suite-score"])
@pytest.mark.parametrize(
    "change",
    [
        lambda rows: rows[:0],
        lambda rows: rows[:-1],
        lambda rows: rows.assign(share=None),
        lambda rows: rows.assign(episode=None),
        lambda rows: rows.assign(episode=rows.episode + 1),
        lambda rows: rows.assign(reward=float("inf")),
    ],
)
def test_damaged_rows_are_named(tmp_path, folder, change):
    path = shutil.copytree(V1, tmp_path / "v1") / folder / "episodes.parquet"
    change(pd.read_parquet(path)).to_parquet(path)
    assert "episodes.parquet" in ridebench.verify(path.parent).problems[0]
    with pytest.raises(ridebench.InputError, match=r"episodes\.parquet"):
        leaderboard(path.parent, tmp_path)


@pytest.mark.parametrize("folder", ["run", "score"])
def test_results_on_a_local_build_lose_the_published_id(tmp_path, folder):
    own, published = "made-up-g0f4fa475-v1", "manhattan-zones-2018-v1"
    copy = shutil.copytree(V1, tmp_path / "v1")
    for file in copy.rglob("*.json"):
        file.write_bytes(file.read_bytes().replace(f'"{own}"'.encode(), f'"{published}"'.encode()))
    file = copy / "score/episodes.parquet"
    pd.read_parquet(file).assign(instance=published).to_parquet(file)
    local = ridebench.load(copy / "instance").id
    assert local != published
    assert ridebench.verify(copy / folder).problems == []
    shutil.rmtree(copy / "instance")
    assert leaderboard(copy / folder, tmp_path)["tasks"][0]["instance"] == local
