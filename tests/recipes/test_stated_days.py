import re

import numpy as np
import pandas as pd
import pytest

import ridebench
from ridebench import InputError
from ridebench.engine.briefing import briefing_of
from support.toys import REQUESTS, toy

OTHER = pd.DataFrame({"time_s": [4000, 4001], "origin": "c", "destination": "b"})


def days(*parts):
    """Each part is a day's requests, its episode and its split."""
    return pd.concat(day.assign(episode=episode, split=split) for day, episode, split in parts)


def test_requests_without_episodes_are_one_test_day_in_order_of_time(tmp_path):
    made = toy(tmp_path, requests=REQUESTS.assign(time_s=[900.9, 10, 500], passengers=[1, 6, 2]))
    assert made.requests.to_numpy().tolist() == [
        [0, 0, 10, 1, 2, 6, 4.0],
        [0, 1, 500, 2, 0, 2, 7.0],
        [0, 2, 900, 0, 1, 1, 5.5],
    ]
    assert made.settings["default"].seats == 6
    with pytest.raises(InputError, match="have the split 'train'"):
        ridebench.generate(made, tmp_path / "more")


def test_an_instances_own_requests_come_back_as_they_were(tmp_path):
    first = toy(tmp_path / "first")
    labels = {end: first.nodes["zone"][first.requests[end]].array for end in REQUESTS.columns[1:]}
    assert toy(tmp_path, requests=first.requests.assign(**labels)).requests.equals(first.requests)


def test_episodes_are_numbered_in_the_order_of_their_labels(tmp_path):
    made = toy(tmp_path, requests=days((REQUESTS, "10", "test"), (OTHER, "9", "Test")))
    assert made.requests.groupby("episode").size().tolist() == [2, 3]


@pytest.mark.parametrize(
    ("changes", "has_interval"),
    [
        ({"requests": REQUESTS, "episodes": 4}, False),
        ({"requests": days((REQUESTS, 0, "test"), (REQUESTS[::-1], 1, "test"))}, False),
        ({"requests": days((REQUESTS, 0, "test"), (OTHER, 1, "test"))}, True),
    ],
    ids=["one day repeated", "one day copied", "two days"],
)
def test_an_interval_is_only_over_distinct_days(changes, has_interval, tmp_path):
    [summary] = ridebench.evaluate(toy(tmp_path, **changes), "myopic").results["policies"].values()
    assert (summary["reward"]["low"] is not None) == has_interval


@pytest.mark.parametrize("training", [[], [(REQUESTS[:2].assign(fare=3), 0, "train")]])
def test_nothing_of_a_test_day_reaches_the_briefing_or_another_split(training, tmp_path):
    tests = REQUESTS.assign(fare=9), pd.concat([OTHER.assign(fare=77)] * 20)
    one, other = (
        toy(tmp_path / str(n), requests=days(*training, (test, 0, "test")))
        for n, test in enumerate(tests)
    )
    np.testing.assert_equal(*(briefing_of(made.task()).tables for made in (one, other)))
    assert briefing_of(one.task()).scale == briefing_of(other.task()).scale
    for split in ("train", "validation"):
        assert one.episode(split, 1).requests.equals(other.episode(split, 1).requests)


def test_the_models_are_the_means_of_the_training_days(tmp_path):
    first = OTHER.assign(fare=[4, 6], passengers=[1, 2])
    second = OTHER.assign(time_s=[5, 7000], fare=7, passengers=1)
    test = REQUESTS.assign(fare=50, passengers=3)
    made = toy(
        tmp_path, requests=days((first, 0, "train"), (second, 1, "train"), (test, 0, "test"))
    )
    arrivals = made.models["arrivals"].query("requests > 0")
    assert arrivals.to_numpy().tolist() == [[0, 3600, 2, 0.5], [3600, 7200, 2, 1.5]]
    assert made.models["period_fares"].to_numpy().tolist() == [[2, 1, 0, 6]]
    assert made.models["parties"].to_numpy().tolist() == [[1, 0.75], [2, 0.25]]
    assert made.episode("train", 3).requests["time_s"].tolist() == [5, 7000]
    drawn = ridebench.evaluate(made, "myopic", split="validation", episodes=30)
    assert drawn.episodes["requests"].mean() == pytest.approx(2, abs=0.8)
    assert drawn.results["real_days"] is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"requests": REQUESTS.assign(time_s=[0, 7200, 0])}, "row 1: time_s is 7,200, but an"),
        ({"requests": REQUESTS.assign(time_s=[0, 0, -1])}, "row 2: time_s is -1"),
        ({"requests": REQUESTS.assign(split="val")}, "row 0: there is no split 'val'"),
        ({"requests": REQUESTS.assign(split="train")}, "no row with the split 'test'"),
        ({"requests": days((OTHER, 0, "train"), (OTHER, 1, "test"))}, "could learn a test day"),
        ({"requests": REQUESTS.assign(episode=[0, 1, 2]), "episodes": 2}, "has 3 test episodes"),
    ],
)
def test_bad_requests_are_refused(changes, message, tmp_path):
    with pytest.raises(InputError, match=re.escape(message)):
        toy(tmp_path, **changes)
