"""The rule `window`, under which a task is a part of its instance's episodes."""

import json
import re

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import ridebench
from ridebench.policies.registry import load_policy
from support.toys import RATES, REQUESTS, toy

ZONES = "manhattan-zones-2018-v1"
FROM_S, UNTIL_S = 25_500, 32_700
WINDOW = {"from_s": FROM_S, "until_s": UNTIL_S}


@pytest.fixture(scope="module")
def day():
    return ridebench.load(ZONES).task()


@pytest.fixture(scope="module")
def morning(day):
    return day.replace(window=WINDOW)


@pytest.mark.parametrize("split", ["train", "test"])
@pytest.mark.parametrize(
    "change",
    [lambda task: task, lambda task: task.replace(scale=0.02), lambda t: t._on_hidden_days(3)],
    ids=["as stored", "another scale", "hidden days"],
)
def test_an_episode_is_the_days_own_requests_within_it(day, morning, split, change):
    whole, part = (change(task).episode(split, 2) for task in (day, morning))
    kept = whole.requests.query("@FROM_S <= time_s < @UNTIL_S").reset_index(drop=True)
    shifted = kept.assign(time_s=kept.time_s - FROM_S, request=kept.index.astype("int32"))
    assert len(kept) > 100
    assert_frame_equal(part.requests, shifted)
    assert_frame_equal(part.vehicles, whole.vehicles)


def test_the_briefing_is_on_the_windows_clock(day, morning):
    whole, part = (ridebench.Simulator(task).briefing for task in (day, morning))
    assert (part.start_s, part.horizon_s) == (FROM_S, 7_200)
    for at_s in (0, 3_000, 7_000):
        assert part.travel_seconds(0, 40, at_s) == whole.travel_seconds(0, 40, FROM_S + at_s)
        assert part.typical_fares(0, 40, at_s) == whole.typical_fares(0, 40, FROM_S + at_s)
    # It takes the last ten minutes of one quarter of an hour, and the first five of another.
    quarters = whole.models["arrivals"].groupby("start_s").requests.sum()
    expected = quarters[25_200] * 2 / 3 + quarters.loc[26_100:31_500].sum() + quarters[32_400] / 3
    assert part.models["arrivals"].requests.sum() == pytest.approx(expected)
    for name in ("arrivals", "destinations"):
        assert (part.models[name].start_s.min(), part.models[name].end_s.max()) == (0, 7_200)
    shown = re.search(r"2 h with about (\d+) requests", str(morning))
    assert int(shown[1]) == pytest.approx(expected * day.scale, rel=0.05)


def test_its_name_opens_it_again_and_leaving_it_out_gives_the_day_back(day, morning):
    assert morning.instance.task(morning.setting).digest == morning.digest != day.digest
    for again in (morning.replace(window=None), morning.instance.task()):
        assert (again.digest, again.instance.horizon_s) == (day.digest, 86_400)
    assert morning.replace(window={"from_s": 0}).instance.horizon_s == UNTIL_S
    assert ridebench.load(morning.instance).horizon_s == 86_400


def test_it_is_played_verified_reported_and_exported(morning, tmp_path):
    task = morning.replace(traffic_noise=0.2, disruptions=[{"demand": 2, "from_s": 3_600}])
    run = ridebench.evaluate(task, "myopic", episodes=1, out=tmp_path / "run")
    assert ridebench.verify(tmp_path / "run").problems == []
    assert 6_600 < run.events.query("kind == 'pickup'").time_s.max() <= 7_200
    ridebench.report(tmp_path / "run", tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "Only 2 h of each episode are played" in page
    assert "08:00" in page
    assert "18:00" not in page
    stated = json.loads(
        (ridebench.export(task, tmp_path / "export", episodes=1) / "rules.json").read_bytes()
    )
    assert (stated["start_s"], stated["horizon_s"]) == (FROM_S, 7_200)


def test_weights_for_the_whole_day_do_not_fit_it(morning):
    with pytest.raises(ridebench.InputError, match=f"start_s=0, not {FROM_S}"):
        load_policy("vfa", morning)


def test_stated_requests_keep_their_own_columns(tmp_path):
    settings = {"default": {"vehicles": 1, "window": {"from_s": 500, "until_s": 900}}}
    instance = toy(tmp_path, requests=REQUESTS.assign(tip=[9, 1, 5]), settings=settings)
    requests = instance.task().episode("test", 0).requests
    assert requests[["request", "time_s", "tip"]].to_numpy().tolist() == [[0, 0, 5]]


def test_stated_fares_follow_the_clock(tmp_path):
    spans = [(0, 1_800, 4), (1_800, 3_600, 6), (3_600, 7_200, 9)]
    rates = pd.concat(RATES.assign(start_s=a, end_s=b, fare=fare) for a, b, fare in spans)
    task = toy(tmp_path, rates=rates).task().replace(window={"from_s": 3_000, "until_s": 4_000})
    briefing = ridebench.Simulator(task).briefing
    assert briefing.typical_fares(0, 1, [0, 599, 600]).tolist() == [6, 6, 9]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"window": {"from_s": 60, "until_s": 60}}, "until_s must be later"),
        ({"window": {"from_s": 60}}, "until_s"),
        ({"window": {"until_s": 7_201}}, "an episode ends at 7200 s"),
        ({"window": {"from_s": 3_600, "until_s": 7_200}}, "when there is no demand"),
        ({"window": {"until_s": 600}, "disruptions": [{"speed": 0.5, "from_s": 600}]}, "at 600 s"),
    ],
)
def test_a_window_that_cannot_work_is_refused_as_a_change_and_in_a_setting(
    tmp_path, changes, cause
):
    rates = RATES.assign(end_s=3_600)
    with pytest.raises(ridebench.InputError, match=cause):
        toy(tmp_path, rates=rates, settings={"default": {"vehicles": 1} | changes})
    with pytest.raises(ridebench.InputError, match=cause):
        toy(tmp_path, rates=rates).task().replace(**changes)
