import copy
import pickle

import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from pettingzoo.test import parallel_api_test, parallel_seed_test
from pettingzoo.utils import parallel_to_aec

import ridebench
from support.instances import make_instance, random_instance

MANHATTAN = "manhattan-zones-2018-v1"
SERVE, TRIP, RECHARGE, EAST = 1, 8, 11, 15


def started(folder, requests, vehicles, **rules):
    env = ridebench.make_parallel_env(
        make_instance(folder, requests, vehicles, horizon_s=1200, **rules), split="test"
    )
    env.reset()
    return env


def step(env, *actions):
    """Each vehicle's reward, and whether it lost."""
    _, rewards, _, _, infos = env.step(dict(zip(env.agents, actions, strict=True)))
    return list(rewards.values()), [info["lost"] for info in infos.values()]


@pytest.fixture
def env(tmp_path):
    return started(tmp_path / "line", [(0, 0, 1, 1, 10.0)], [(1, 1.0), (0, 1.0), (0, 1.0)])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", [None, *range(3)])
def test_pettingzoos_own_tests_pass_without_a_warning(tmp_path, seed):
    task = MANHATTAN if seed is None else random_instance(tmp_path / "r", seed, *[True] * 4)
    # The random instances are played to their end. The seed test takes a step a cycle and agent.
    cycles = 1 if seed is None else 1000
    parallel_api_test(ridebench.make_parallel_env(task), 20 * cycles)
    parallel_seed_test(lambda: ridebench.make_parallel_env(task), cycles)


@pytest.mark.filterwarnings("error")
def test_pettingzoo_turns_it_into_a_game_of_turns(env):
    game, total = parallel_to_aec(env), 0
    game.reset()
    for agent in game.agent_iter():
        observation, reward, ended, _, _ = game.last()
        assert observation in game.observation_space(agent)
        assert game.state() in game.state_space
        total += reward
        game.step(None if ended else SERVE)
    assert total == 10


def test_the_nearest_vehicle_gets_a_request_and_of_equals_the_first(env):
    assert step(env, SERVE, SERVE, SERVE) == ([0, 10, 0], [True, False, True])
    assert env._simulator.events["vehicle"].unique().tolist() == [1]


def test_a_farther_vehicle_gets_a_request_that_no_other_wants(env):
    assert step(env, SERVE, 0, TRIP) == ([10, 0, 0], [False] * 3)


@pytest.mark.parametrize(("node", "rewards"), [(0, [0, 17]), (1, [10, 0])])
def test_a_trip_competes_by_its_mean_pickup_and_is_granted_whole_or_not_at_all(
    tmp_path, node, rewards
):
    # Vehicle 0 is 200 s from the requests or at them. The trip is 100 s from both.
    requests = [(0, 1, 2, 1, 10.0), (0, 1, 3, 1, 7.0)]
    vehicles = [(1 if node else 2, 1.0), (0, 1.0)]
    env = started(tmp_path / "line", requests, vehicles, max_groups=2, max_requests=2)
    assert step(env, SERVE, TRIP) == (rewards, [reward == 0 for reward in rewards])


def test_the_last_plug_goes_to_the_vehicle_that_would_be_done_first(tmp_path):
    rules = {"range_m": 50_000, "charging": "stations", "stations": [0], "plugs": 2}
    vehicles = [(0, 0.2), (0, 0.8), (0, 0.5)]
    env = started(tmp_path / "line", [], vehicles, recharge_full_s=1000, **rules)
    assert step(env, *[RECHARGE] * 3)[1] == [True, False, False]


def test_a_limit_on_inbound_vehicles_is_kept(tmp_path):
    env = started(tmp_path / "line", [], [(0, 1.0)] * 2, max_inbound=1)
    assert step(env, EAST, EAST)[1] == [False, True]


def test_a_rejection_penalty_is_shared_and_its_refund_goes_to_the_server(tmp_path):
    classes = [{"share": 1, "promise_s": 600, "tolerance_s": 0, "rejection_cost": 4}]
    env = started(tmp_path / "line", [(0, 0, 1, 1, 10.0)], [(0, 1.0)] * 2, classes=classes)
    assert step(env, 0, SERVE)[0] == [-2, 12]


def test_an_agent_without_an_action_carries_on(env):
    assert env.step({"vehicle_2": np.array(SERVE)})[1] == dict(
        zip(env.agents, [0, 0, 10], strict=True)
    )


@pytest.mark.parametrize(
    ("actions", "message"),
    [
        ([1, 1, 1], "are a list; give a dictionary"),
        ({0: 1}, "no agent 0. The agents are 'vehicle_0' to 'vehicle_2'"),
        ({"vehicle_0": 1, "vehicle_1": 21}, "vehicle_1: 21 is not an action"),
        ({"vehicle_1": None}, "vehicle_1: None is not an action"),
    ],
)
def test_bad_actions_are_explained_and_change_nothing(env, actions, message):
    with pytest.raises(ridebench.PolicyError, match=message):
        env.step(actions)
    assert step(env, 0, 0, SERVE)[0] == [0, 0, 10]


def test_a_misspelt_option_is_refused(env):
    with pytest.raises(ridebench.InputError, match="Did you mean 'episode'"):
        env.reset(options={"episodes": 0})


def test_stepping_outside_an_episode_asks_for_a_reset(env):
    loaded = pickle.loads(pickle.dumps(env))
    while env.agents:
        env.step({})
    for outside in (env, loaded):
        with pytest.raises(ResetNeeded, match="Call reset"):
            outside.step({})
    assert loaded.reset()[1]["vehicle_2"] == {"time_s": 0, "lost": False, "episode_number": 0}


def test_a_deep_copy_goes_on_and_has_the_same_later_resets():
    def play(env):
        rewards = [step(env, *[SERVE] * env.num_agents)[0] for _ in range(20)]
        return rewards, env.state().tolist()

    env = ridebench.make_parallel_env(ridebench.load(MANHATTAN).task().replace(vehicles=5))
    env.reset(seed=1)
    play(env)
    twin = copy.deepcopy(env)
    played = play(env)
    assert np.sum(played[0]) > 0
    assert play(twin) == played
    assert twin.reset()[1] == env.reset()[1] != env.reset(seed=1)[1]
