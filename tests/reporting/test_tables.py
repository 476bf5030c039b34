import pandas as pd
import pytest

import ridebench


@pytest.fixture(scope="module")
def one_episode(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs") / "run"
    ridebench.evaluate("manhattan-zones-2018-v1", ["random", "myopic"], episodes=1, out=folder)
    return folder


@pytest.mark.parametrize("suffix", [".html", ".md", ".tex"])
def test_without_intervals_no_rank_or_tie_is_shown(one_episode, run, run_page, tmp_path, suffix):
    written = ridebench.report(one_episode, tmp_path / f"unranked{suffix}")
    text = written.path.read_text(encoding="utf-8")
    assert "unranked" in text
    assert "Rank" not in text
    assert "Tied with" not in text
    assert str(written).splitlines()[1].split() == ["policy", "share", "(%)"]
    assert "which may be chance" in text
    ranked = run_page if suffix == ".html" else ridebench.report(run, tmp_path / f"r{suffix}").path
    assert "Rank" in ranked.read_text("utf-8")


def test_without_intervals_the_data_has_no_ranks(one_episode, tmp_path):
    written = ridebench.report(one_episode, tmp_path / "tables.csv")
    assert pd.read_csv(written.path)["rank"].isna().tolist() == [True, True]
    (board,) = written.results["leaderboards"]
    assert [(row["rank"], row["tied_with"]) for row in board["policies"]] == [(None, [])] * 2
