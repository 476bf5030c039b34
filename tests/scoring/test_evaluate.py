import json
from functools import partial
from itertools import product

import pandas as pd
import pytest
from scipy import stats

import ridebench
from ridebench.engine.simulator import Engine
from ridebench.policies.myopic import Myopic
from ridebench.scoring.statistics import estimate
from support.instances import make_instance


class Eager(ridebench.Policy):
    def decide(self, state):
        options = state.options()
        return options.best(options.reward - 0.001 * options.wait_s)


class Fragile(Eager):
    def decide(self, state):
        if state.time_s > 40_000:
            raise KeyError("lost")
        return super().decide(state)


def test_intervals_are_students_and_differences_are_paired(built):
    run = ridebench.evaluate(built, ["random", "myopic"])
    shares = run.episodes.pivot(index="episode", columns="policy", values="share")
    reported = run.results["policies"]["random"]
    for name, test in [
        ("share", stats.ttest_1samp(shares["random"], 0)),
        ("difference", stats.ttest_rel(shares["random"], shares["myopic"])),
    ]:
        interval = (reported[name]["low"], reported[name]["high"])
        assert interval == pytest.approx(tuple(test.confidence_interval(0.95)))
    assert run.results["policies"]["myopic"]["difference"] is None


def test_one_episode_has_a_mean_but_no_interval():
    assert estimate([0.5, float("nan")]).model_dump() == {"mean": 0.5, "low": None, "high": None}


def test_the_stored_run_is_the_returned_one(built, tmp_path):
    run = ridebench.evaluate(built, Eager(), episodes=2, out=tmp_path / "run")
    pd.testing.assert_frame_equal(run.episodes, pd.read_parquet(tmp_path / "run/episodes.parquet"))
    assert json.loads((tmp_path / "run/results.json").read_text()) == run.results
    assert run.episodes.policy.tolist() == ["Eager", "Eager"]
    assert run.events.equals(ridebench.evaluate(built, Eager(), episodes=2).events)


def test_workers_change_no_result(built):
    class Local(ridebench.Policy):
        def decide(self, state):
            options = state.options()
            return options.best(options.reward + state.rng.random(len(options)))

    one, two = (ridebench.evaluate(built, ["random", Local()], jobs=jobs) for jobs in (1, 2))
    assert one.events.equals(two.events)
    assert one.results == two.results


def test_a_failed_episode_scores_nothing_and_the_rest_goes_on(built, tmp_path):
    run = ridebench.evaluate(
        built, [Fragile, "myopic"], episodes=1, keep_going=True, out=tmp_path / "r"
    )
    failed, fine = run.episodes.itertuples()
    assert (failed.reward, failed.offered) == (0, fine.offered)
    assert "KeyError: 'lost'" in failed.failure
    assert fine.reward > 0
    assert ridebench.verify(tmp_path / "r").ok


def test_a_failure_leaves_no_half_run(built, tmp_path):
    with pytest.raises(ridebench.PolicyError):
        ridebench.evaluate(built, ["myopic", Fragile], out=tmp_path / "run")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    "fault", [lambda o: o._replace(reward=o.reward + 1), lambda o: o._replace(events=o.events[:-1])]
)
def test_a_fault_in_the_engine_gives_no_score(built, monkeypatch, fault):
    outcome = Engine.outcome
    monkeypatch.setattr(Engine, "outcome", lambda engine: fault(outcome(engine)))
    with pytest.raises(ridebench.VerificationError):
        ridebench.evaluate(built, "myopic", episodes=1)


def test_a_policy_that_edits_its_briefing_affects_no_other_episode(built):
    totals = []

    class Editor(Eager):
        def reset(self, briefing):
            briefing.models["arrivals"]["requests"] *= 2
            totals.append(briefing.models["arrivals"]["requests"].sum())

    ridebench.evaluate(built, Editor, episodes=2)
    assert totals == [2 * built.models["arrivals"].requests.sum()] * 2


def test_a_run_never_shows_the_events_of_the_run_that_replaced_it(built, tmp_path):
    first = ridebench.evaluate(built, "myopic", episodes=1, out=tmp_path)
    ridebench.evaluate(built, "random", episodes=1, out=tmp_path, overwrite=True)
    with pytest.raises(ridebench.InputError, match="replaced"):
        _ = first.events


@pytest.mark.parametrize(("name", "label"), [(" a\nb ", "a b"), ("", "Named")])
def test_any_name_survives_verification(built, tmp_path, name, label):
    ridebench.evaluate(built, type("Named", (Eager,), {"name": name}), episodes=1, out=tmp_path)
    assert ridebench.verify(tmp_path).episodes.policy.tolist() == [label]
    assert ridebench.verify(tmp_path).ok


def test_edited_rules_are_never_scored(copied):
    path = copied / "manifest.json"
    path.write_text(path.read_text().replace('"max_wait_s": 600', '"max_wait_s": 6000'))
    with pytest.raises(ridebench.InputError, match="'default' has changed"):
        ridebench.evaluate(copied)


def test_failing_is_no_way_out_of_costs(tmp_path):
    class Spendthrift(Myopic):
        def decide(self, state):
            return super().decide(state) if state.time_s == 0 else None

    instance = make_instance(tmp_path, [], [(0, 0)], range_s=1000, recharge_cost=20)
    assert ridebench.evaluate(instance, Spendthrift, keep_going=True).episodes.reward[0] == -20


def test_a_task_is_taken_wherever_an_instance_and_a_setting_are(tmp_path):
    name = "chicago-areas-2022-v1"
    task = ridebench.load(name).task("contracts")
    for number, given in enumerate([task, f"{name}:contracts"]):
        run = ridebench.evaluate(given, "myopic", episodes=1)
        assert run.results["task_digest"] == task.digest
        assert ridebench.bound(given, "serve-all", episodes=1).results["setting"] == "contracts"
        ridebench.export(given, tmp_path / str(number), episodes=1)
        assert "service_class" in (tmp_path / str(number) / "requests.csv").read_text()


@pytest.mark.parametrize("setting", ["default", "everything"])
def test_a_task_and_another_setting_are_refused(tmp_path, setting):
    name = "manhattan-zones-2018-v1"
    calls = [ridebench.evaluate, ridebench.bound, ridebench.make_env]
    calls += [
        partial(ridebench.export, out=tmp_path),
        partial(ridebench.train, policy="vfa", out=tmp_path),
    ]
    calls += [lambda task, setting: ridebench.verify(instance=task, events="x", setting=setting)]
    for call, task in product(calls, [f"{name}:pool", ridebench.load(name).task("pool")]):
        with pytest.raises(ridebench.InputError, match=f"pool, but the setting '{setting}'"):
            call(task, setting=setting)
    assert ridebench.make_env(f"{name}:pool", setting="pool")


def test_policies_take_their_labels_and_listed_episodes_their_scores(built):
    first = ridebench.evaluate(built, ["nearest", "myopic"], episodes=3).episodes
    run = ridebench.evaluate(built, {"base": "nearest", "myopic": "myopic"}, episodes=[2, 0])
    assert run.episodes.policy.tolist() == ["base", "base", "myopic", "myopic"]
    assert run.episodes.reward.tolist() == first.query("episode != 1").reward.tolist()
    assert run.results["episode_numbers"] == [0, 2]


@pytest.mark.parametrize(
    ("policies", "episodes", "message"),
    [
        ({"myopic": "nearest"}, 1, "name of a reference"),
        ({1: "nearest"}, 1, "not text"),
        ({}, 1, "No policy"),
        ("nearest", [1, 1], "listed twice"),
        ("nearest", [0.5], "whole numbers"),
        ("nearest", [-1], "is -1"),
        ("nearest", [], "number of episodes is 0"),
    ],
)
def test_bad_labels_and_episodes_are_refused(built, policies, episodes, message):
    with pytest.raises(ridebench.InputError, match=message):
        ridebench.evaluate(built, policies, episodes=episodes)


def test_myopic_is_the_baseline_under_any_label(built, tmp_path):
    policies = {"mine": "nearest", "base": "myopic"}
    run = ridebench.evaluate(built, policies, episodes=2, out=tmp_path / "run")
    shares = run.episodes.groupby("policy").share.mean()
    lead = pytest.approx(shares["mine"] - shares["base"])
    assert run.results["baseline"] == "base"
    for found in (run, ridebench.verify(tmp_path / "run")):
        assert "vs base" in str(found)
        assert found.results["policies"]["mine"]["difference"]["mean"] == lead
    ridebench.sweep(built, policies, {"vehicles": [3]}, episodes=2, out=tmp_path / "study")
    for source in ("run", "study"):
        written = ridebench.report(tmp_path / source, tmp_path / f"{source}.csv")
        assert set(pd.read_csv(written.path).baseline) == {"base"}
