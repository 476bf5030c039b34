import numpy as np
import pandas as pd
import pytest

import ridebench
from ridebench.reporting import operations
from ridebench.reporting.contents import gather
from ridebench.reporting.inputs import Log
from ridebench.reporting.operations import ACTIVITIES, WITH_RIDER, Clock, spans
from support.instances import random_instance
from support.logs import log_of


def operations_of(run):
    return gather([run]).sections[0].operations


def test_a_day_worked_out_by_hand(by_hand):
    found = operations_of(by_hand())
    day = found.days["Scripted"]
    assert found.clock.period_s == 120
    seconds = dict(zip(ACTIVITIES, 120 * day.vehicles, strict=True))
    assert seconds["to pickup"][:2] == pytest.approx([100, 0])
    assert seconds["with rider"][:4] == pytest.approx([20, 120, 60, 0])
    assert seconds["relocating"][4:8] == pytest.approx([0, 120, 80, 0])
    assert seconds["idle"].sum() == pytest.approx(2 * 3600 - 500)
    assert (day.fares[0], day.fares.sum(), day.offered[8], day.mean_wait_s[0]) == (10, 10, 30, 100)
    assert np.isnan(day.mean_wait_s[1:]).all()
    assert day.requests_by_node.tolist() == [1, 1, 0, 0]
    assert day.lost_by_node.tolist() == [1, 0, 0, 0]


def test_the_figures_add_up_to_the_scores(run):
    means = pd.read_parquet(run / "episodes.parquet").groupby("policy").mean(numeric_only=True)
    days = operations_of(run).days
    assert days.keys() == set(means.index)
    for policy, day in days.items():
        mean = means.loc[policy]
        assert (day.fares.sum(), day.offered.sum()) == pytest.approx((mean.reward, mean.offered))
        assert day.lost_by_node.sum() == pytest.approx(mean.requests - mean.served)


@pytest.mark.parametrize("seed", range(6))
def test_a_vehicle_has_a_rider_in_just_the_seconds_of_its_rides(seed, tmp_path):
    instance = random_instance(tmp_path / "instance", seed, shares=True)
    events = ridebench.evaluate(instance, "random", out=tmp_path / "run").events
    rides = (
        events.query("kind != 'accept'")
        .dropna()
        .groupby(["vehicle", "request"])
        .time_s.agg(["min", "max"])
    )
    expected = {(v, t) for (v, _), ride in rides.iterrows() for t in range(*ride)}
    found = pd.DataFrame(spans(operations_of(tmp_path / "run").logs["random"][0]))
    seconds = [
        (s.vehicle, t, s.activity) for s in found.itertuples() for t in range(s.start_s, s.end_s)
    ]
    assert {(v, t) for v, t, activity in seconds if activity == WITH_RIDER} == expected
    assert len({(v, t) for v, t, _ in seconds}) == len(seconds)


def test_a_large_run_is_drawn_in_part_and_says_so(run, monkeypatch):
    monkeypatch.setattr(operations, "MAX_REQUESTS", 1)
    monkeypatch.setattr(operations, "MAX_POLICIES", 2)
    (section,) = gather([run]).sections
    assert section.operations.days.keys() == {"nearest", "myopic"}
    assert "the first 1 of 3 episodes" in section.checked


@pytest.mark.parametrize(
    ("start_s", "horizon_s", "period", "labels"),
    [
        (8 * 3600, 3600, "2 min", ["08:00", "08:10"]),
        (3 * 3600, 86_400, "30 min", ["04:00", "08:00"]),
        (0, 8 * 86_400, "4 h", ["day 1", "day 3"]),
    ],
)
def test_the_time_axis_suits_the_episode(start_s, horizon_s, period, labels):
    clock = Clock(start_s, horizon_s)
    assert (clock.period_text, list(clock.ticks().values())[:2]) == (period, labels)
    assert clock.edges_s[[0, -1]].tolist() == [0, horizon_s]


def test_accepts_and_reroutes_are_no_driving():
    moves = [(0, 60, 60, "depart", 0), (0, 160, 120, "divert", 1), (0, 260, 120, "pickup", 0, 1)]
    moves += [(0, 360, 120, "dropoff", 1, 1)]
    decisions = [(0, 120, 120, "accept", 0, 1), (0, 120, 120, "reroute", 3)]
    found = spans(Log(None, log_of(moves + decisions)))
    assert found["start_s"].tolist() == [60, 160, 260]
    assert found["node"].tolist() == [1, 0, 1]
    assert [ACTIVITIES[n] for n in found["activity"]] == ["to pickup", "to pickup", "with rider"]


def test_a_cancellation_is_no_place_that_the_vehicle_visits():
    """Vehicle 0 turns off at node 1. Vehicle 1 stood at a booking's origin after a ride there."""
    turning = [(0, 0, 0, "depart", 0), (0, 50, 50, "cancel", 3, 0), (0, 100, 50, "divert", 1)]
    standing = [(1, 0, 0, "pickup", 2, 1), (1, 200, 0, "dropoff", 1, 1)]
    standing += [(1, 900, 900, "cancel", 1, 2), (1, 900, 900, "divert", 1)]
    found = spans(Log(None, log_of(turning + standing)))
    stretches = np.column_stack([found[key] for key in ("vehicle", "start_s", "end_s", "node")])
    assert stretches.tolist() == [[0, 0, 100, 1], [1, 0, 200, 1]]


def test_a_rough_day_is_drawn_and_paired_with_the_calm_one(small, tmp_path):
    surge = {"demand": 3, "sectors": [12, 13], "from_s": 3600, "until_s": 80_000}
    calm = small.replace(vehicles=8)
    rough = calm.replace(patience_s=900, disruptions=[{"speed": 0.6}, surge])
    folders = [tmp_path / "calm", tmp_path / "rough"]
    before, after = (
        ridebench.evaluate(task, "myopic", episodes=2, out=folder).episodes
        for task, folder in zip((calm, rough), folders, strict=True)
    )
    assert operations_of(folders[1]).days["myopic"].fares.sum() == pytest.approx(
        after.reward.mean()
    )
    written = ridebench.report(folders, tmp_path / "tables.csv")
    row = written.results["leaderboards"][1]["policies"][0]
    assert row["cancelled"] == after.cancelled.mean() > 0
    assert row["late_pickups"] == after.late_pickups.mean() > 0
    paired = pd.read_csv(written).dropna(subset="setting")
    assert paired.offered.tolist() == pytest.approx([before.offered.mean(), after.offered.mean()])
    assert paired.difference.iloc[1] == pytest.approx((after.share - before.share).mean())
    page = ridebench.report(folders[1], tmp_path / "r.html").path.read_text("utf-8")
    assert "speed x0.6; demand x3 in sectors 12 and 13 from 3600 s until 80000 s." in page
    assert ridebench.report(folders, tmp_path / "t.md").path.read_text().count("Late pickups") == 1
