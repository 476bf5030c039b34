import copy
import pickle

import numpy as np
import pandas as pd
import pytest

import ridebench
from ridebench import Simulator
from ridebench.policies.registry import load_policy
from support.instances import make_instance, random_instance

MANHATTAN = "manhattan-zones-2018-v1"
# Seeds and kinds of random rules.
RANDOM = [(seed, seed % 2 == 1, seed % 4 > 0, seed % 3 > 0, seed % 8 > 1) for seed in range(24)]


class Dicey(ridebench.Policy):
    def decide(self, state):
        options = state.options()
        return options.greedy(options.reward + 8 * state.rng.random(len(options)))


def advance(simulator, steps=10**9):
    for _ in range(steps):
        if simulator.state is None:
            break
        simulator.step(Dicey().decide(simulator.state))
    return simulator


def idle(simulator):
    return simulator.step(simulator.state.options(()).take())


@pytest.fixture
def line(tmp_path):
    requests = [(0, 0, 1, 1, 10.0), (0, 0, 2, 1, 7.0)]
    return Simulator(make_instance(tmp_path / "line", requests, [(0, 1.0)], horizon_s=600))


@pytest.fixture(scope="module")
def random_instances(tmp_path_factory):
    return [random_instance(tmp_path_factory.mktemp("random"), *kind) for kind in RANDOM]


def test_the_random_rules_cover_every_kind_of_setting(random_instances):
    rules = [instance.task().rules for instance in random_instances]
    assert {one.charging for one in rules} == {"anywhere", "stations", "parked"}
    for name in ("hires", "classes", "interruptible", "plugs", "_pools", "epoch_s"):
        assert {bool(getattr(one, name)) for one in rules} == {False, True}, name


@pytest.mark.parametrize("index", range(len(RANDOM)))
def test_it_and_its_clones_play_as_evaluate_does(random_instances, index):
    run = ridebench.evaluate(random_instances[index], Dicey())
    simulator = Simulator(random_instances[index])
    simulator.reset("test", 0)
    while simulator.state is not None:
        # The clone plays on, while the original goes astray.
        original, simulator = simulator, simulator.clone()
        decision = Dicey().decide(original.state)
        original.step(decision)
        advance(original, 1)
        assert np.array_equal(Dicey().decide(simulator.state).rows, decision.rows)
        simulator.step(decision)
    assert simulator.reward == pytest.approx(run.episodes["reward"][0], rel=1e-12, abs=1e-9)
    expected = run.events.drop(columns="policy")
    pd.testing.assert_frame_equal(simulator.events, expected)


def test_a_changed_task_earns_what_evaluate_and_verify_give(tmp_path):
    task = ridebench.load(MANHATTAN).task("pool").replace(vehicles=10, epoch_s=300)
    run = ridebench.evaluate(task, Dicey(), split="train", episodes=[7])
    simulator = Simulator(task.name)
    simulator.reset("train", 7)
    assert advance(simulator).reward == pytest.approx(run.episodes["reward"][0], rel=1e-12)
    simulator.events.to_csv(tmp_path / "log.csv", index=False)
    found = ridebench.verify(instance=task, events=tmp_path / "log.csv", split="train")
    assert found.episodes[["episode", "reward"]].equals(run.episodes[["episode", "reward"]])


@pytest.mark.parametrize("clone", [Simulator.clone, copy.deepcopy, copy.copy])
def test_options_listed_once_serve_the_original_and_each_clone(line, clone):
    options = line.reset("test", 0).options([ridebench.Kind.SERVE])
    twins = [clone(line), clone(clone(line)), line]
    for twin, row in zip(twins, range(3), strict=True):
        twin.step(options.take([row]))
    assert [twin.reward for twin in twins] == [0, 10, 7]


def test_a_decision_is_refused_by_a_simulator_that_has_gone_its_own_way(line):
    line.reset("test", 0)
    twin, other = line.clone(), Simulator(line._task)
    other.reset("test", 0)
    with pytest.raises(ridebench.PolicyError, match="state's options"):
        other.step(line.state.options().take())
    assert idle(line).time_s == idle(twin).time_s
    with pytest.raises(ridebench.PolicyError, match="state's options"):
        twin.step(line.state.options().take())
    assert idle(twin).time_s > line.state.time_s


def test_a_state_that_is_copied_with_its_simulator_is_the_copys(line):
    state = line.reset("test", 0)
    copied_state, rng, twin = copy.deepcopy((state, state.rng, line))
    assert copied_state is twin.state is not state
    assert rng is twin.state.rng is not state.rng


def test_a_pickle_is_refused_with_the_remedy(line):
    with pytest.raises(TypeError, match="Send its task"):
        pickle.dumps(line)


def test_editing_a_briefing_changes_no_later_one(line):
    line.briefing.tables["nodes"]["lon"][:] = 0
    assert np.all(line.briefing.tables["nodes"]["lon"] < -73)


def test_it_shows_nothing_and_cannot_step_outside_an_episode(line):
    assert (line.state, line.reward, line.clone().state) == (None, 0, None)
    assert repr(line) == "<Simulator of made-up-v1:default, not yet reset>"
    for misuse in (lambda: line.step(None), lambda: line.events):
        with pytest.raises(ridebench.PolicyError, match="Call reset"):
            misuse()
    last = line.reset("test", 0).options().take()
    assert "test episode 0 at 0 s, reward 0.00" in repr(line)
    for ended in (advance(line), line.clone()):
        with pytest.raises(ridebench.PolicyError, match="test episode 0 has ended"):
            ended.step(last)


@pytest.mark.parametrize(
    ("split", "number", "message"),
    [
        ("tset", 0, "Did you mean 'test'"),
        ("test", 1, "from 0 to 0"),
        ("train", 1.0, "whole number"),
        ("train", True, "whole number"),
    ],
)
def test_a_bad_reset_is_explained_and_loses_nothing(line, split, number, message):
    state = line.reset("test", 0)
    with pytest.raises(ridebench.InputError, match=message):
        line.reset(split, number)
    assert line.state is state


def test_a_built_in_policy_earns_in_a_loop_what_it_does_in_evaluate():
    task = ridebench.load(MANHATTAN).task().replace(vehicles=30)
    simulator, policy = Simulator(task), load_policy("vfa", task)
    state = simulator.reset("validation", 4)
    policy.reset(simulator.briefing)
    while state is not None:
        state = simulator.step(policy.decide(state))
    run = ridebench.evaluate(task, "vfa", split="validation", episodes=[4])
    assert simulator.reward == pytest.approx(run.episodes.reward[0], rel=1e-12)
