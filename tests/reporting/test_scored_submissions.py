import json
import shutil

import pandas as pd
import pytest

import ridebench
from ridebench import InputError
from ridebench.policies.simple import Nearest
from ridebench.reporting.contents import gather

MANHATTAN = "manhattan-zones-2018-v1"
TASKS = [MANHATTAN, "chicago-areas-2022-v1"]


@pytest.fixture(scope="module")
def scored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scores") / "mine"
    return folder, ridebench.score("nearest", folder, name="mine", tasks=TASKS, episodes=3).results


def test_a_suite_is_ranked_as_it_was_scored_and_merges_with_runs(scored, run, tmp_path):
    folder, stated = scored
    written = ridebench.report([folder, run], tmp_path / "tables.csv")
    suite, manhattan, chicago = written.results["leaderboards"]
    rows = {row["policy"]: row for row in suite["policies"]}
    assert rows.keys() == stated["suite"].keys()
    assert rows["mine"]["share"] == pytest.approx(stated["suite"]["mine"])
    assert rows["mine"]["difference"] == pytest.approx(stated["differences"]["myopic"])
    assert rows["mine"]["rank"] == stated["rank"]
    on_tasks = [row for board in (manhattan, chicago) for row in board["policies"]]
    ranks = [row["rank"] for row in on_tasks if row["policy"] == "mine"]
    assert ranks == [task["rank"] for task in stated["tasks"]]
    assert "nearest" in rows["mine"]["tied_with"]
    assert {row["policy"] for row in manhattan["policies"]} == stated["tasks"][0]["policies"].keys()
    assert "random" in manhattan["checked"]
    assert "every episode of mine." in chicago["checked"]


@pytest.mark.usefixtures("one_reference")
def test_hidden_days_have_no_maps_and_do_not_merge_with_public_ones(by_hand, tmp_path):
    run, secret, hidden = by_hand(), tmp_path / "secret", tmp_path / "hidden"
    secret.write_text("long enough to be a secret")
    ridebench.score("nearest", hidden, tasks=[tmp_path / "line"], secret_file=secret)
    written = ridebench.report(hidden, tmp_path / "report.html")
    assert "hidden episodes leave none" in written.results["leaderboards"][0]["checked"]
    assert 'type="range"' not in written.path.read_text(encoding="utf-8")
    with pytest.raises(InputError, match="only one was scored with a secret"):
        ridebench.report([hidden, run], tmp_path / "both.html")


def restated(folder, copy, **keys):
    stated = json.loads((shutil.copytree(folder, copy) / "results.json").read_text())
    (copy / "results.json").write_text(json.dumps(stated | keys))
    return copy


@pytest.mark.parametrize("limit", ["start", "decision", "episode", "memory"])
def test_entries_under_different_limits_are_refused(scored, tmp_path, limit):
    folder, stated = scored
    other = restated(folder, tmp_path / "other", limits=stated["limits"] | {f"{limit}_limit": 99})
    with pytest.raises(InputError, match=rf"different limits: --{limit}-limit is \d+ and 99\."):
        ridebench.report([folder, other], tmp_path / "report.html")


@pytest.mark.usefixtures("one_reference")
def test_limits_may_differ_where_no_task_is_shared(scored, by_hand, tmp_path):
    by_hand()
    ridebench.score("nearest", tmp_path / "other", tasks=[tmp_path / "line"], decision_limit=99)
    written = ridebench.report([scored[0], tmp_path / "other"], tmp_path / "tables.csv")
    assert len(written.results["leaderboards"]) == 4


@pytest.mark.parametrize("name", ["mine", "unlimited"])
def test_a_policy_without_limits_joins_scored_ones_only_as_one_of_them(scored, tmp_path, name):
    policy = type(name, (Nearest,), {"name": name})
    ridebench.evaluate(MANHATTAN, policy, episodes=3, out=tmp_path / "run")
    sources, out = [tmp_path / "run", scored[0]], tmp_path / "tables.csv"
    if name == "unlimited":
        with pytest.raises(InputError, match=r"under limits, but 'unlimited' in .*run was not"):
            ridebench.report(sources, out)
    else:
        rows = ridebench.report(sources, out).results["leaderboards"][1]["policies"]
        assert [row["policy"] for row in rows if row["confinement"]] == ["mine"]


@pytest.mark.parametrize("lost", ["events", "runs", "its name"])
def test_a_score_without_its_events_is_refused(scored, tmp_path, lost):
    folder, stated = scored
    tasks = [task | {"run": None} if lost == "its name" else task for task in stated["tasks"]]
    copy = restated(folder, tmp_path / "copy", tasks=tasks)
    if lost == "runs":
        shutil.rmtree(copy / "runs")
    elif lost == "events":
        (copy / tasks[1]["run"] / "events.parquet").unlink()
    with pytest.raises(InputError, match=r"events\.parquet is missing|names no run"):
        ridebench.report(copy, tmp_path / "report.html")


@pytest.mark.parametrize(
    ("method", "text"), [("trusted", "not confined"), ("landlock", "confined by Landlock")]
)
def test_a_submissions_confinement_is_shown(scored, tmp_path, method, text):
    copy = restated(scored[0], tmp_path / "copy", confinement={"method": method})
    written = ridebench.report(copy, tmp_path / "tables.md")
    for shown in (str(written), written.path.read_text(encoding="utf-8")):
        assert [("mine" in line) for line in shown.splitlines() if text in line].count(True) == 3


@pytest.mark.usefixtures("one_reference")
def test_a_board_shows_time_memory_and_the_entries_that_failed(by_hand, tmp_path):
    by_hand()
    entries = {"mine": "nearest", "<b>lost": str(tmp_path / "none.py:Lost")}
    card = ridebench.score(entries, tmp_path / "board", tasks=tmp_path / "line")
    stated = {row["name"]: row for row in card.results["ranking"]}
    written = ridebench.report(tmp_path / "board", tmp_path / "report.html")
    rows = {row["policy"]: row for row in written.results["leaderboards"][0]["policies"]}
    assert (rows.keys(), list(rows)[-1]) == (stated.keys(), "<b>lost")
    for key in ("decision_s", "longest_decision_s", "memory_mb", "failed"):
        assert {name: row[key] for name, row in rows.items()} == {
            name: row[key] for name, row in stated.items()
        }
    assert rows["mine"]["memory_mb"] > 0
    page = written.path.read_text(encoding="utf-8")
    for part in ("Decision (ms)", "&lt;b&gt;lost could not be loaded", "none.py", "played again"):
        assert part in page


@pytest.mark.usefixtures("one_reference")
def test_another_simulators_run_is_marked_and_stands_beside_a_score(by_hand, tmp_path):
    events = pd.read_parquet(by_hand() / "events.parquet").query("kind != 'accept'")
    events.drop(columns="decided_s").to_csv(log := tmp_path / "log.csv", index=False)
    line, sources = tmp_path / "line", [tmp_path / "outside", tmp_path / "score"]
    ridebench.verify(instance=line, events=log, physics_only=True, out=sources[0])
    ridebench.score("nearest", sources[1], name="mine", tasks=line)
    written = ridebench.report(sources, tmp_path / "report.html")
    (board,) = written.results["leaderboards"]
    marks = {row["policy"]: row["simulator"] for row in board["policies"]}
    assert marks == {"Scripted": "external, physics only", "mine": "", "myopic": ""}
    assert "Scripted was played by another simulator, and its allowed" in board["checked"]
    assert ">Unknown</th>" in written.path.read_text(encoding="utf-8")
    theirs, ours = (
        gather([folder]).sections[0].operations.days["Scripted"].vehicles
        for folder in (sources[0], tmp_path / "run")
    )
    assert theirs == pytest.approx(ours)
