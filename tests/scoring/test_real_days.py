"""Wherever an interval is shown, it is over distinct real days."""

import json
import shutil

import pytest
from scipy import stats

import ridebench
from ridebench.scoring.statistics import EXPLANATIONS

POLICIES = ["random", "myopic"]


def replayed(town, folder, days):
    """An instance whose test episodes replay so many days in turn, three times each."""
    overrides = {"mode": "replay", "episodes": 3 * days}
    if days == 1:
        overrides["dates"] = ["2021-02-01", "2021-02-05"]
    return ridebench.build(town[0], folder, overrides=overrides, **town[1])


def everywhere(instance, tmp_path):
    """What each command prints, and what it gives as the share of `myopic` and as the reason."""
    run = ridebench.evaluate(instance, POLICIES, out=tmp_path / "run")
    log = ridebench.verify(instance=instance, events=tmp_path / "run/events.parquet")
    for found in (run, ridebench.verify(tmp_path / "run"), log):
        yield str(found), found.results["policies"]["myopic"]["share"], found.results["no_interval"]
    card = ridebench.score("random", tmp_path / "score", tasks=instance)
    assert ridebench.verify(tmp_path / "score").ok
    yield str(card), card.results["suite"]["myopic"], card.results["no_interval"]
    # A report needs no instance to know the days.
    shutil.rmtree(instance.path)
    for source in ("run", "score"):
        written = ridebench.report(tmp_path / source, tmp_path / f"{source}.html")
        (board,) = written.results["leaderboards"]
        (share,) = (row["share"] for row in board["policies"] if row["policy"] == "myopic")
        assert board["no_interval"] is None or {row["rank"] for row in board["policies"]} == {None}
        yield written.path.read_text(encoding="utf-8"), share, board["no_interval"]


def test_replays_of_one_day_have_no_interval_and_say_why(town, tmp_path):
    for text, share, why in everywhere(replayed(town, tmp_path / "instance", 1), tmp_path):
        assert (share["low"], share["high"], why) == (None, None, "one real day")
        assert EXPLANATIONS[why] in text


@pytest.mark.usefixtures("one_reference")
def test_replays_of_several_days_have_the_interval_of_those_days(town, tmp_path):
    instance = replayed(town, tmp_path / "instance", 4)
    days = ridebench.evaluate(instance, "myopic").episodes.groupby("offered").share.mean()
    assert len(days) == 4
    expected = stats.ttest_1samp(days, 0).confidence_interval()
    for _, share, why in everywhere(instance, tmp_path):
        assert ((share["low"], share["high"]), why) == (pytest.approx(expected), None)


def test_a_bound_has_the_interval_of_the_real_days_too(town, tmp_path):
    one = ridebench.bound(replayed(town, tmp_path / "one", 1), ["serve-all"])
    assert "+/-" not in str(one)
    assert EXPLANATIONS["one real day"] in str(one)
    four = ridebench.bound(replayed(town, tmp_path / "four", 4), ["serve-all"])
    days = four.episodes.groupby("offered")["serve-all"].mean()
    low, high = stats.ttest_1samp(days, 0).confidence_interval()
    assert (len(days), len(four.episodes)) == (4, 12)
    assert f"{days.mean():,.0f} +/- {(high - low) / 2:,.0f}" in str(four)


def test_without_an_interval_a_submission_is_unranked(built):
    printed = str(ridebench.score("random", tasks=built, episodes=1))
    assert "unranked" in printed
    assert "1 of" not in printed


def test_a_submission_is_not_first_only_because_no_lead_is_significant(monkeypatch):
    monkeypatch.setattr("ridebench.scoring.statistics._holm", lambda p_values: set())
    card = ridebench.score("random", tasks="manhattan-zones-2018-v1", episodes=2)
    assert "unranked, as no lead is significant" in str(card)
    assert "1 of 9" not in str(card)


def test_stated_days_that_are_not_the_instances_are_caught(town, tmp_path):
    instance, file = replayed(town, tmp_path / "instance", 1), tmp_path / "run/results.json"
    stated = ridebench.evaluate(instance, POLICIES, out=file.parent).results
    file.write_text(json.dumps(stated | {"real_days": None}))
    assert "real days" in ridebench.verify(file.parent).problems[0]
