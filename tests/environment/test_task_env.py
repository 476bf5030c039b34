import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.wrappers import RecordEpisodeStatistics

import ridebench
from ridebench.environment import ENV_ID


@pytest.fixture(scope="module")
def task():
    return ridebench.load("manhattan-zones-2018-v1").task("pool").replace(vehicles=60)


def play(env, steps, seed=0):
    """All that an agent sees as it takes allowed actions at random."""
    rng, seen = np.random.default_rng(seed), []
    for _ in range(steps):
        allowed = np.flatnonzero(env.get_wrapper_attr("action_masks")())
        observation, reward, _, _, info = env.step(rng.choice(allowed))
        seen.append([*observation, reward, info["time_s"], info["vehicle"]])
    return np.array(seen)


@pytest.mark.parametrize(
    "make",
    [
        ridebench.make_env,
        lambda task: RecordEpisodeStatistics(gymnasium.make(ENV_ID, instance=task)),
    ],
    ids=["bare", "wrapped"],
)
def test_a_deep_copy_goes_on_from_the_middle_of_a_decision(task, make):
    env, undisturbed = make(task), make(task)
    for one in (env, undisturbed):
        one.reset(seed=3)
        before = play(one, 75)
    twin, stray = copy.deepcopy(env), copy.deepcopy(env)
    play(stray, 100, seed=1)
    expected = play(undisturbed, 200)
    assert before[-2, -2] == before[-1, -2] == expected[0, -2] < expected[-1, -2]
    assert np.array_equal(play(env, 200), expected)
    assert np.array_equal(play(twin, 200), expected)
    assert len({one.reset()[1]["episode_number"] for one in (env, twin, undisturbed)}) == 1


def test_a_deep_copy_of_an_unseeded_environment_has_the_same_resets(task):
    env = ridebench.make_env(task)
    twin = copy.deepcopy(env)
    assert env.reset()[1]["episode_number"] == twin.reset()[1]["episode_number"]


def test_a_pickle_keeps_a_changed_task_and_needs_a_reset(task):
    env = ridebench.make_env(task)
    env.reset(seed=0)
    loaded = pickle.loads(pickle.dumps(env))
    with pytest.raises(ResetNeeded):
        loaded.step(0)
    loaded.reset(seed=0)
    seen = play(loaded, 70)
    assert np.array_equal(seen, play(env, 70))
    assert seen[:, -1].max() == 59
