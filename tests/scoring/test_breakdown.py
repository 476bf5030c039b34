import pickle
import shutil

import pandas as pd
import pytest

import ridebench
from support.totals import assert_totals_agree

HIRES = {"vehicles": 2, "arrival": {"mean_s": 0, "deviation_s": 900, "least_s": 0, "most_s": 900}}


@pytest.fixture(scope="module")
def task(built):
    return built.task().replace(vehicles=2, max_groups=2, max_wait_s=400, hires=HIRES)


@pytest.fixture(scope="module")
def stored(task, tmp_path_factory):
    out = tmp_path_factory.mktemp("breakdown") / "run"
    return out, ridebench.evaluate(
        task, ["random", "myopic"], split="train", episodes=[1, 7], out=out
    )


def test_the_tables_add_up_to_the_episodes(stored):
    run = stored[1]
    assert " ".join(run.requests) == "policy episode request outcome vehicle wait_s delay_s"
    assert " ".join(run.vehicles) == "policy episode vehicle served revenue km empty_km"
    assert set(run.requests.outcome) == {"served", "unreachable", "declined"}
    assert run.requests.delay_s.max() > 0
    assert len(run.vehicles) == 2 * 2 * 4
    assert_totals_agree(run)
    # The owners of the hired vehicles keep 70% of their fares.
    kept = run.vehicles.revenue * run.vehicles.vehicle.map(lambda n: 1 if n < 2 else 0.3)
    assert kept.sum() == pytest.approx(run.episodes.reward.sum())


def test_a_served_request_has_the_vehicle_and_the_wait_of_its_pickup(task, stored):
    run, chosen = stored[1], "policy == 'myopic' and episode == 7"
    pickups = run.events.query(f"{chosen} and kind == 'pickup'").set_index("request").sort_index()
    made_s = task.episode("train", 7).requests.set_index("request").time_s[pickups.index]
    rows = run.requests.query(chosen).set_index("request")
    assert rows.vehicle.dropna().to_dict() == pickups.vehicle.to_dict()
    assert rows.wait_s.dropna().to_dict() == (pickups.time_s - made_s).to_dict()


def test_every_way_to_a_run_gives_the_same_tables(task, stored):
    out, run = stored
    in_memory = ridebench.evaluate(task, ["random", "myopic"], split="train", episodes=[1, 7])
    log = ridebench.verify(instance=task, events=out / "events.parquet", split="train")
    for other in (pickle.loads(pickle.dumps(in_memory)), ridebench.verify(out), log):
        pd.testing.assert_frame_equal(other.requests, run.requests)
        pd.testing.assert_frame_equal(other.vehicles, run.vehicles)


def test_an_episode_that_breaks_a_rule_did_nothing(task, stored, tmp_path):
    events = stored[1].events
    events.assign(time_s=events.time_s + (events.index == 1)).to_csv(tmp_path / "log.csv")
    found = ridebench.verify(instance=task, events=tmp_path / "log.csv", split="train")
    assert (found.episodes.served == 0).tolist() == [True, False, False, False]
    assert_totals_agree(found)


def test_a_failed_episode_has_rows_too(task):
    class Failing(ridebench.Policy):
        def decide(self, state):
            raise ValueError

    assert_totals_agree(ridebench.evaluate(task, Failing(), episodes=1, keep_going=True))


def test_events_that_changed_after_the_check_are_refused(stored, tmp_path):
    file = shutil.copytree(stored[0], tmp_path / "run") / "events.parquet"
    found = ridebench.verify(file.parent, instance=stored[1]._task)
    pd.read_parquet(file)[1:].to_parquet(file)
    with pytest.raises(ridebench.InputError, match=r"events\.parquet was moved or replaced"):
        _ = found.requests


def test_a_sweeps_tables_have_its_keys(built, tmp_path):
    grid = {"vehicles": [1, 3], "max_wait_s": [200, 600]}
    ridebench.sweep(built, "nearest", grid, episodes=1, out=tmp_path / "sweep")
    found = ridebench.verify(tmp_path / "sweep")
    assert list(found.requests)[:3] == [*grid, "policy"]
    assert_totals_agree(found, *grid)
