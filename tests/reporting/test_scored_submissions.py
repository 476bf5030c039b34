import json
import shutil

import pytest

import ridebench
from ridebench import InputError
from ridebench.policies.simple import Nearest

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
