import hashlib
import json
import shutil

import pandas as pd
import pytest

import ridebench
from ridebench.scoring.results import MEASURES
from support.totals import assert_totals_agree


@pytest.fixture
def run(copied, tmp_path):
    ridebench.evaluate(copied, ["nearest", "myopic"], episodes=2, out=tmp_path / "run")
    return tmp_path / "run"


def edit(path, change):
    change(pd.read_parquet(path)).to_parquet(path)


def test_a_stored_run_verifies_with_the_same_scores(run):
    found = ridebench.verify(run)
    assert found.ok
    assert found.results["foresight"] == "unchecked"
    stored = pd.read_parquet(run / "episodes.parquet").drop(columns="cpu_seconds")
    pd.testing.assert_frame_equal(found.episodes, stored)


def test_a_disrupted_run_verifies_as_stored_and_as_another_simulators_log(built, tmp_path):
    storm = {"speed": 0.6, "demand": 2, "from_s": 30_000, "until_s": 60_000, "sectors": [0, 1, 5]}
    task = built.task().replace(traffic_noise=0.3, patience_s=900, disruptions=[storm])
    run = ridebench.evaluate(task, "myopic", episodes=1, out=tmp_path / "run")
    run.events.to_csv(tmp_path / "log.csv", index=False)
    assert (run.episodes[["cancelled", "late_pickups", "late_s"]] > 0).all(axis=None)
    assert (run.events.kind == "cancel").any()
    for found in (
        ridebench.verify(tmp_path / "run"),
        ridebench.verify(instance=task, events=tmp_path / "log.csv"),
        ridebench.verify(instance=task, events=tmp_path / "log.csv", physics_only=True),
    ):
        assert found.problems == []
        pd.testing.assert_frame_equal(found.episodes, run.episodes.drop(columns="cpu_seconds"))
        assert_totals_agree(found)


@pytest.mark.parametrize("physics_only", [False, True])
def test_another_simulators_log_becomes_a_marked_run(built, tmp_path, physics_only):
    ours = ridebench.evaluate(built, "myopic", split="train", episodes=[1, 4])
    log, out = tmp_path / "log.csv", tmp_path / "theirs"
    ours.events.drop(columns=["decided_s"] * physics_only).to_csv(log, index=False)
    keys = {"instance": built, "events": log, "split": "train", "physics_only": physics_only}
    assert ridebench.verify(**keys, out=out).ok
    results, again = json.loads((out / "results.json").read_text()), ridebench.verify(out)
    sha256 = hashlib.sha256(log.read_bytes()).hexdigest()
    assert results["external"] == {
        "file": "log.csv",
        "sha256": sha256,
        "physics_only": physics_only,
    }
    assert results["policies"] == {"external-myopic": ours.results["policies"]["myopic"]}
    assert (again.problems, len(again.results["checked"])) == ([], 2 - physics_only)
    assert "another simulator" in str(again)
    assert_totals_agree(again)
    with pytest.raises(ridebench.InputError, match="already holds a run"):
        ridebench.verify(**keys, out=out)


def test_myopic_stays_the_baseline_of_a_log_that_becomes_a_run(run, built, tmp_path):
    ridebench.verify(instance=built, events=run / "events.parquet", out=tmp_path / "theirs")
    found = ridebench.verify(tmp_path / "theirs")
    assert (found.problems, "vs external-myopic" in str(found)) == ([], True)


def test_a_log_that_breaks_a_rule_or_is_uneven_makes_no_run(built, tmp_path):
    events = ridebench.evaluate(built, ["myopic", "nearest"], episodes=2).events
    keys = {"instance": built, "events": tmp_path / "log.parquet", "out": tmp_path / "run"}
    events.assign(vehicle=0).to_parquet(keys["events"])
    assert not ridebench.verify(**keys).ok
    events.query("policy == 'myopic' or episode == 0").to_parquet(keys["events"])
    with pytest.raises(ridebench.InputError, match="played different episodes"):
        ridebench.verify(**keys)
    assert [file.name for file in tmp_path.iterdir()] == ["log.parquet"]


@pytest.mark.parametrize("column", MEASURES)
def test_a_wrong_figure_is_caught(run, column):
    edit(
        run / "episodes.parquet", lambda t: t.assign(**{column: t[column] + 0.01 * (t.index == 3)})
    )
    (problem,) = ridebench.verify(run).problems
    assert problem.startswith(f"myopic, episode 1: episodes.parquet has the {column} ")


@pytest.mark.parametrize("column", ["km", "worst_sector_service", "cancelled"])
def test_a_measure_that_is_null_or_left_out_is_caught(run, tmp_path, column):
    edit(run / "episodes.parquet", lambda t: t.assign(**{column: t[column].where(t.index != 3)}))
    assert f"has the {column} nan" in str(ridebench.verify(run))
    with pytest.raises(ridebench.InputError, match=f"has the {column} nan"):
        ridebench.report(run, tmp_path / "tables.csv")
    edit(run / "episodes.parquet", lambda t: t.drop(columns=column))
    with pytest.raises(ridebench.InputError, match=f"has no column '{column}'"):
        ridebench.verify(run)


@pytest.mark.parametrize(
    ("file", "change", "message"),
    [
        ("episodes", lambda t: t.iloc[1:], "one row for each policy and episode"),
        ("events", lambda t: t[t.episode == 0], "but the events give 0.0"),
        ("events", lambda t: t.assign(time_s=t.time_s - (t.index == 5)), "breaks 'travel'"),
        ("events", lambda t: pd.concat([t, t.assign(policy="ghost")]), "not part of the run"),
    ],
)
def test_changed_tables_are_caught(run, file, change, message):
    edit(run / f"{file}.parquet", change)
    found = ridebench.verify(run)
    assert not found
    assert message in str(found)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda r: r["policies"]["myopic"]["share"].update(mean=0.999), "has the share"),
        (lambda r: r["rules"].update(vehicles=2), "another id, digest or rules"),
        (lambda r: r.update(baseline="nearest"), "baseline"),
    ],
)
def test_changed_results_are_caught(run, change, message):
    results = json.loads((run / "results.json").read_text())
    change(results)
    (run / "results.json").write_text(json.dumps(results))
    assert message in ridebench.verify(run).problems[0]


def test_a_run_finds_its_instance_after_a_move(run, copied, tmp_path):
    assert ridebench.verify(shutil.copytree(run, tmp_path / "far" / "away")).ok
    (tmp_path / "both").mkdir()
    moved_run, moved = (shutil.move(folder, tmp_path / "both") for folder in (run, copied))
    assert ridebench.verify(moved_run).ok
    shutil.move(moved, tmp_path / "elsewhere")
    with pytest.raises(ridebench.InputError, match="--instance"):
        ridebench.verify(moved_run)
    assert ridebench.verify(moved_run, instance=tmp_path / "elsewhere").ok


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_another_simulators_log_is_scored_with_foresight_unchecked(run, built, tmp_path, suffix):
    events = pd.read_parquet(run / "events.parquet").query(
        "policy == 'myopic' and kind != 'depart'"
    )
    log = events.drop(columns="policy").sample(frac=1, random_state=0)
    getattr(log, f"to_{suffix}")(tmp_path / f"log.{suffix}", index=False)
    found = ridebench.verify(instance=built, events=tmp_path / f"log.{suffix}")
    stored = pd.read_parquet(run / "episodes.parquet").query("policy == 'myopic'")
    assert found.episodes.reward.tolist() == stored.reward.tolist()
    assert found.results["foresight"] == "unchecked"
    assert "2 of 4 test episodes: feasible, foresight unchecked" in str(found)


@pytest.mark.parametrize(
    ("rows", "message"), [("", "no events"), ("4,0,0,0,arrive,1,\n", "run from 0 to 3")]
)
def test_a_log_of_nothing_or_of_other_episodes_is_refused(built, tmp_path, rows, message):
    (tmp_path / "log.csv").write_text("episode,vehicle,time_s,decided_s,kind,node,request\n" + rows)
    with pytest.raises(ridebench.InputError, match=message):
        ridebench.verify(instance=built, events=tmp_path / "log.csv")


def test_policies_of_a_log_with_different_episodes_are_marked(run, built):
    edit(run / "events.parquet", lambda t: t[(t.policy == "myopic") | (t.episode == 0)])
    assert "different episodes" in str(
        ridebench.verify(instance=built, events=run / "events.parquet")
    )


@pytest.mark.parametrize("version", [ridebench.__version__, "0.0.1"])
def test_a_changed_bound_is_caught(tmp_path, version):
    results = ridebench.evaluate(
        "chicago-areas-2022-v1", "myopic", episodes=1, out=tmp_path
    ).results
    assert ridebench.verify(tmp_path).ok
    (tmp_path / "results.json").write_text(
        json.dumps(results | {"bound": results["bound"] / 2, "version": version})
    )
    (problem,) = ridebench.verify(tmp_path).problems
    assert "bound" in problem


def test_a_check_of_physics_says_so_and_gives_the_same_scores(run, built, tmp_path):
    whole, stored = ridebench.verify(run), ridebench.verify(run, physics_only=True)
    pd.read_parquet(run / "events.parquet").drop(columns="decided_s").to_csv(tmp_path / "log.csv")
    bare = ridebench.verify(instance=built, events=tmp_path / "log.csv", physics_only=True)
    assert whole.results["checked"] == ["physics and service", "allowed moves"]
    for found in (stored, bare):
        assert found.results["checked"] == ["physics and service"]
        assert "physics and service hold; allowed moves and foresight unchecked" in str(found)
        pd.testing.assert_frame_equal(found.episodes, whole.episodes)
    pd.testing.assert_frame_equal(bare.vehicles, whole.vehicles)
    assert bare.requests.outcome.isna().equals(whole.requests.outcome != "served")
