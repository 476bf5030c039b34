"""Splits by date, columns of one's own, and variants of an instance."""

import json
import shlex
import sys
from datetime import date

import numpy as np
import pandas as pd
import pytest

import ridebench
from ridebench import InputError
from support.policies import OnlyByApp
from support.town import trip_frame

SPLITS = {
    "train": ["2021-02-01", "2021-02-10"],
    "validation": ["2021-02-15", "2021-02-15"],
    "test": ["2021-02-22", "2021-02-24"],
}
RIDES = pd.DataFrame(
    {
        "time_s": [500, 100, 300],
        "origin": [0, 1, 2],
        "destination": [1, 2, 3],
        "channel": ["app", None, "app"],
        "tip": [1.5, 2, np.nan],
    }
)


def test_splits_choose_the_days_and_only_the_training_days_are_fitted(build_town):
    instance, trips = build_town(splits=SPLITS, mode="replay", episodes=3), trip_frame()
    dates = [instance.task().episode("test", number).date for number in range(3)]
    assert dates == [date(2021, 2, day) for day in (22, 23, 24)]
    assert instance.episode("validation", 5).date == date(2021, 2, 15)
    training = {instance.episode("train", number).date.day for number in range(16)}
    assert training == {1, 2, 3, 4, 5, 8, 9, 10}
    days = trips.tpep_pickup_datetime.dt.day
    assert len(instance.episode("test", 1).requests) == (days == 23).sum()
    assert instance.manifest["fit"]["trips"] == days.isin(training).sum()


def test_splits_alone_replay_each_test_day_once(town, built, tmp_path):
    recipe = {"name": "town", "fleet": 5, "splits": SPLITS | {"validation": None}}
    instance = ridebench.build(recipe, tmp_path / "i", **town[1])
    assert (instance.manifest["episodes"]["mode"], instance.test_episodes) == ("replay", 3)
    assert built.episode("test", 0).date is None


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"splits": SPLITS | {"test": ["2021-02-10", "2021-02-12"]}}, "both have 2021-02-10"),
        ({"splits": SPLITS | {"test": ["2022-01-01", "2022-01-02"]}}, "splits.test is 2022-01-01"),
        ({"splits": SPLITS | {"test": ["2021-02-24", "2021-02-22"]}}, "Swap them"),
        ({"splits": SPLITS, "mode": "model"}, "`splits` is for real days"),
        ({"reading__keep": ["outcome"], "mode": "replay"}, "has a 'outcome' already"),
    ],
)
def test_days_or_columns_that_cannot_work_are_refused(build_town, keys, cause):
    with pytest.raises(InputError, match=cause):
        build_town(**keys)


def test_kept_columns_stay_with_their_trips_when_a_day_is_resampled(build_town):
    trips = trip_frame(100)
    trips = trips.assign(double=2 * trips.fare_amount, code=trips.PULocationID.map("0{}".format))
    instance = build_town({"trips": trips}, mode="resample", reading__keep=["double", "code"])
    for task, split in ((instance.task(), "test"), (instance.task().replace(scale=0.2), "train")):
        requests = task.episode(split, 1).requests
        assert requests.double.tolist() == (2 * requests.fare).tolist()
        assert requests.code.tolist() == [f"0{one}" for one in instance.nodes.zone[requests.origin]]


@pytest.fixture(scope="module")
def mine(built, tmp_path_factory):
    out = tmp_path_factory.mktemp("variant") / "My Town"
    return ridebench.create(out, like=built, requests=RIDES, settings={"many": {"vehicles": 40}})


def test_a_variant_keeps_the_network_and_models_and_takes_the_given_days(built, mine):
    assert (mine.id, ridebench.validate(mine)) == ("my-town-v1", [])
    assert mine.arcs.equals(built.arcs)
    assert mine.settings["many"].max_wait_s == 600
    episode = mine.task("many").episode("test", 0)
    assert (episode.requests.time_s.tolist(), episode.date) == ([100, 300, 500], None)
    assert episode.requests.fare.between(4, 6).all()
    drawn = mine.episode("train", 0).requests
    assert drawn.origin.equals(built.episode("train", 0).requests.origin)
    assert drawn.tip.isna().all()


def test_a_variant_with_settings_alone_has_the_same_days(built, tmp_path):
    settings = {"default": {"seats": 7}, "slow": {"like": "default", "epoch_s": 300}}
    variant = ridebench.create(tmp_path / "v", like=built, settings=settings)
    assert variant.digest == built.digest
    assert variant.task("slow").digest == built.task().replace(seats=7, epoch_s=300).digest
    with pytest.raises(InputError, match="With `like`, seed is that instance's"):
        ridebench.create(tmp_path / "w", like=built, seed=3)
    with pytest.raises(InputError, match="row 0: origin is 99"):
        ridebench.create(tmp_path / "w", like=built, requests=RIDES.assign(origin=99))


@pytest.mark.parametrize("changes", [{}, {"bookings": {"share": 0.5, "lead_s": 400}}])
def test_own_columns_reach_a_policy_its_forks_and_the_runs_table(mine, changes):
    task = mine.task("many").replace(**changes)
    requests = ridebench.evaluate(task, OnlyByApp()).requests
    assert requests.channel.tolist() == ["", "app", "app"]
    assert requests.tip.tolist() == pytest.approx([2, np.nan, 1.5], nan_ok=True)
    assert (requests.outcome == "served").tolist() == [False, True, True]


def test_own_columns_reach_a_submission(mine, tmp_path, one_reference):
    scored = ridebench.score(OnlyByApp(), tasks=[mine.task("many")], out=tmp_path / "s", trust=True)
    assert scored.episodes.served[0] == 2
    program, seen = tmp_path / "p.py", tmp_path / "seen"
    program.write_text(
        "import sys\nfor line in sys.stdin:\n"
        "    print(line, end='', file=open(sys.argv[1], 'a'))\n"
        "    print('@reply', '{\"rows\": []}', flush=True)\n"
    )
    ridebench.evaluate(mine, f"exec:{shlex.join([sys.executable, str(program), str(seen)])}")
    messages = map(json.loads, seen.read_text().splitlines())
    requests = next(one["requests"] for one in messages if one.get("time_s") == 360)
    assert (requests["channel"], requests["tip"]) == (["", "app"], [2, None])
