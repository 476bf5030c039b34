import pytest

import ridebench
from ridebench import InputError

MANHATTAN = "manhattan-zones-2018-v1"
TASKS = [MANHATTAN, "chicago-areas-2022-v1"]


@pytest.fixture(scope="module")
def scored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scores") / "mine"
    return folder, ridebench.score("nearest", folder, name="mine", tasks=TASKS, episodes=3).results


def test_a_suite_is_ranked_as_it_was_scored_and_merges_with_runs(scored, run, tmp_path):
    folder, stated = scored
    written = ridebench.report([folder, run], tmp_path / "report.html")
    suite, manhattan, chicago = written.results["leaderboards"]
    rows = {row["policy"]: row for row in suite["policies"]}
    assert rows.keys() == stated["suite"].keys()
    assert rows["mine"]["share"] == pytest.approx(stated["suite"]["mine"])
    assert rows["mine"]["difference"] == pytest.approx(stated["differences"]["myopic"])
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
