import copy
import pickle
import warnings
import zlib

import cloudpickle
import gymnasium
import numpy as np
import pandas as pd
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env

import ridebench
from support.instances import make_instance, random_instance

SUBMISSION = """
import ridebench

class ToTheEnd(ridebench.RebalancingPolicy):
    period_s = 600

    def act(self, observation):
        return self.adjacency[2] * [0, 0, 1, 1]
"""


def erratic(observation):
    """Any change in an observation changes its play."""
    rng = np.random.default_rng(zlib.crc32(observation.tobytes()))
    return rng.uniform(-1, 1, len(observation) // 7)


def play_on(env, observation):
    rewards, ended = [], False
    while not ended:
        assert observation in env.observation_space
        observation, reward, ended, truncated, _ = env.step(erratic(observation))
        assert not truncated
        rewards.append(reward)
    return rewards


def assert_earns_what_evaluate_gives(task, number=0, **period):
    env = ridebench.make_rebalancing_env(task, split="test", **period)
    rewards = play_on(env, env.reset(options={"episode": number})[0])
    policy = ridebench.RebalancingPolicy(erratic, **period)
    run = ridebench.evaluate(task, policy, episodes=[number])
    assert sum(rewards) == pytest.approx(run.episodes["reward"][0])
    return run


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    """Only a vehicle that was sent to the far end can serve the request."""
    folder = tmp_path_factory.mktemp("rebalancing") / "line"
    return make_instance(folder, [(1200, 3, 2, 1, 10.0)], [(0, 1.0)], max_wait_s=60)


@pytest.mark.parametrize("seed", range(24))
def test_rewards_sum_to_the_evaluators_under_random_rules(tmp_path, seed):
    instance = random_instance(
        tmp_path / "random", seed, seed % 2, seed % 3, seed % 4 > 1, seed % 5
    )
    task = instance.task("default")
    if task.rules.relocation == "none":
        task = task.replace(relocation="neighbours")
    assert_earns_what_evaluate_gives(task, period_s=100 + 20 * seed)


@pytest.mark.parametrize(
    "task",
    [
        "manhattan-zones-2018-v1:everything",
        "chicago-grid-2022-v1:paper",
        "chicago-grid-2022-v1:default[relocation=centres,vehicles=20]",
    ],
)
def test_rewards_sum_to_the_evaluators_on_published_and_changed_tasks(task):
    assert (assert_earns_what_evaluate_gives(task, 1).events["kind"] == "arrive").any()


def test_it_plays_a_created_instance(tmp_path):
    nodes = pd.DataFrame({"node": [0, 1], "lon": [0, 0.01], "lat": 0.0})
    arcs = pd.DataFrame({"tail": [0, 1], "head": [1, 0], "seconds": 200, "meters": 1000})
    rates = pd.DataFrame({"origin": [0], "destination": [1], "per_hour": [6]})
    keys = {"settings": {"default": {"vehicles": 2}}, "minutes": 120}
    toy = ridebench.create(tmp_path / "toy", nodes=nodes, arcs=arcs, rates=rates, **keys)
    observation = ridebench.make_rebalancing_env(toy).reset(seed=0)[0]
    assert observation[3:].reshape(2, 7)[:, 5] == pytest.approx([1.5, 0])
    assert_earns_what_evaluate_gives(toy)


def test_it_passes_the_checkers_without_a_warning():
    baselines = pytest.importorskip("stable_baselines3.common.env_checker")
    env = ridebench.make_rebalancing_env("manhattan-zones-2018-v1")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env)
        baselines.check_env(env)


def test_gymnasium_makes_it_by_name(line):
    name = "ridebench.environment:ridebench/Rebalancing-v0"
    envs = gymnasium.make_vec(name, 2, "sync", instance=str(line.path), period_s=600)
    assert envs.reset(seed=0)[0].shape == (2, 3 + 4 * 7)
    assert envs.step(envs.action_space.sample())[4]["time_s"].tolist() == [600, 600]


def test_it_gives_the_zones_adjacency(line):
    adjacency = ridebench.make_rebalancing_env(line).adjacency
    assert adjacency.tolist() == (np.eye(4, k=1) + np.eye(4, k=-1)).astype(bool).tolist()


def test_a_deep_copy_goes_on_from_where_the_original_stands():
    env = ridebench.make_rebalancing_env("chicago-grid-2022-v1", period_s=300)
    observation = env.step(erratic(env.reset(seed=0)[0]))[0]
    twin, stray = copy.deepcopy(env), copy.deepcopy(env)
    stray.step(np.ones(77))
    assert play_on(twin, observation) == play_on(env, observation)


def test_a_pickle_keeps_the_task_and_the_period(line):
    env = ridebench.make_rebalancing_env(line.task("default").replace(epoch_s=70), period_s=600)
    again = pickle.loads(pickle.dumps(env))
    again.reset(seed=0)
    assert again.step(np.ones(4))[4] == {"time_s": 630}


@pytest.mark.parametrize(
    ("action", "message"),
    [
        ([0, np.nan, 0, 0], "is nan for zone 1"),
        ([0, 0, -np.inf, 0], "is -inf for zone 2"),
        ([1, 0, 0], r"has the shape \(3,\)"),
        ([[1, 0, 0, 0]], r"has the shape \(1, 4\)"),
        (None, r"has the shape \(\)"),
        ("north", "no list of numbers"),
    ],
)
def test_a_bad_action_is_explained_and_changes_nothing(line, action, message):
    env = ridebench.make_rebalancing_env(line, split="test")
    env.reset()
    with pytest.raises(ridebench.PolicyError, match=f"{message}.*give 4 finite numbers"):
        env.step(action)
    assert [env.step([0, 0, 0, 1])[1] for _ in range(4)] == [0, 10, 0, 0]


def test_a_step_needs_an_episode(line):
    env = ridebench.make_rebalancing_env(line, period_s=3600)
    with pytest.raises(ResetNeeded):
        env.step(np.ones(4))
    env.reset()
    assert env.step(np.ones(4))[2]
    with pytest.raises(ResetNeeded):
        env.step(np.ones(4))


@pytest.mark.parametrize("period_s", [0, -60, 1.5, "600", True, 10**20])
def test_a_bad_period_is_refused(line, period_s):
    with pytest.raises(ridebench.InputError, match="give a whole number of seconds"):
        ridebench.make_rebalancing_env(line, period_s=period_s)
    with pytest.raises(ridebench.InputError, match="give a whole number of seconds"):
        ridebench.RebalancingPolicy(erratic, period_s=period_s)


def test_a_task_without_relocation_is_refused(line):
    task = line.task("default").replace(relocation="none")
    with pytest.raises(ridebench.InputError, match="cannot be rebalanced"):
        ridebench.make_rebalancing_env(task)
    with pytest.raises(ridebench.PolicyError, match="cannot be rebalanced"):
        ridebench.evaluate(task, ridebench.RebalancingPolicy(erratic))


def test_a_policy_that_has_played_is_pickled_without_the_episode(line):
    policy, simulator = ridebench.RebalancingPolicy(erratic), ridebench.Simulator(line)
    policy.reset(simulator.briefing)
    policy.decide(simulator.reset("test", 0))
    assert b"Engine" not in cloudpickle.dumps(policy)


def test_predict_is_deterministic_if_it_can_be(line):
    class Model:
        def predict(self, observation, state=None, deterministic=False):
            return np.array([0, 0, 0, deterministic]), None

    class Plain:
        def predict(self, observation):
            return [0, 0, 0, 1]

    policies = [ridebench.RebalancingPolicy(kind(), name=kind.__name__) for kind in (Model, Plain)]
    episodes = ridebench.evaluate(line, policies).episodes
    assert episodes[["policy", "reward"]].values.tolist() == [["Model", 10], ["Plain", 10]]


def test_a_subclass_in_a_file_is_scored_in_its_own_process(line, tmp_path):
    (tmp_path / "entry").mkdir()
    (tmp_path / "entry" / "agent.py").write_text(SUBMISSION)
    entry = f"{tmp_path / 'entry' / 'agent.py'}:ToTheEnd"
    episodes = ridebench.score(entry, tmp_path / "out", tasks=[line]).episodes
    rewards = episodes.set_index("policy")["reward"]
    assert (rewards["ToTheEnd"], rewards["myopic"]) == (10, 0)


def test_an_agents_mistakes_are_explained(line):
    class Forgetful(ridebench.RebalancingPolicy):
        def reset(self, briefing):
            pass

    with pytest.raises(ridebench.InputError, match="is not an agent"):
        ridebench.RebalancingPolicy("model.zip")
    for policy, message in [
        (ridebench.RebalancingPolicy(), "has no agent"),
        (ridebench.RebalancingPolicy(lambda observation: 1), "give 4 finite numbers"),
        (Forgetful(erratic), r"must call super\(\).reset"),
    ]:
        with pytest.raises(ridebench.PolicyError, match=message):
            ridebench.evaluate(line, policy)
