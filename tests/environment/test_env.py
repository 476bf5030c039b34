import pickle
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env

import ridebench
from ridebench.environment import ENV_ID
from support.instances import make_instance

MANHATTAN = "manhattan-zones-2018-v1"


def first_steps(env, seed=None, steps=30):
    """The observations of an agent that takes its first allowed job."""
    seen = [env.reset(seed=seed)[0]]
    seen += [env.step(env.action_masks()[1:].argmax() + 1)[0] for _ in range(steps)]
    return np.array(seen)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("setting", ["default", "paper-l2c-pool"])
def test_gymnasiums_checker_passes_without_a_warning(setting):
    env = ridebench.make_env(MANHATTAN, setting=setting)
    check_env(env)
    assert env.spec.id == ENV_ID


def test_gymnasium_makes_it_without_rendering(line):
    for keys, horizon_s in [({}, 86_400), ({"instance": line.path, "split": "test"}, 600)]:
        env = gymnasium.make(ENV_ID, render_mode=None, **keys)
        assert env.reset(seed=0)[0] in env.observation_space
        assert (env.render_mode, env.unwrapped._sectors.horizon_s) == (None, horizon_s)


@pytest.mark.filterwarnings("ignore:.*render_mode")
def test_a_render_mode_is_the_error_on_which_stable_baselines_tries_again():
    with pytest.raises(TypeError, match="nothing is drawn"):
        gymnasium.make(ENV_ID, render_mode="rgb_array")


def test_a_seed_fixes_the_episodes_that_follow():
    env = ridebench.make_env(MANHATTAN)

    def numbers(seed):
        return [env.reset(seed=given)[1]["episode_number"] for given in (seed, None, None)]

    assert numbers(1) == numbers(1)
    assert len({*numbers(1), *numbers(2)}) == 6
    assert np.array_equal(first_steps(env, 1), first_steps(env, 1))


def test_resets_draw_training_episodes_unless_told_otherwise():
    def start(**keywords):
        return ridebench.make_env(MANHATTAN, **keywords).reset(options={"episode": 3})[0]

    assert np.array_equal(start(), start(split="train"))
    assert not np.array_equal(start(), start(split="test"))


def test_the_test_split_draws_among_the_stored_episodes(line):
    env = ridebench.make_env(line.path, split="test")
    assert {env.reset(seed=seed)[1]["episode_number"] for seed in range(5)} == {0}


def test_a_pickle_is_a_new_environment_of_the_same_task():
    env = ridebench.make_env(ridebench.load(MANHATTAN), setting="pool", split="validation")
    expected = first_steps(env, 4)
    assert np.array_equal(first_steps(pickle.loads(pickle.dumps(env)), 4), expected)
    assert len(pickle.dumps(env)) < 1000


@pytest.mark.parametrize(
    ("mode", "keywords"), [("sync", {}), ("async", {"context": "spawn"})], ids=["sync", "spawn"]
)
def test_a_vector_plays_as_single_environments_do_and_starts_again(line, mode, keywords):
    task = line.task().replace(km_cost=0.5)
    envs = gymnasium.make_vec(ENV_ID, 2, mode, keywords, instance=task)
    single = ridebench.make_env(task)
    try:
        assert np.array_equal(envs.reset(seed=7)[0][1], single.reset(seed=8)[0])
        ended = False
        while not ended:
            observations, rewards, _, _, infos = envs.step(np.array([0, 1]))
            observation, reward, ended, _, _ = single.step(1)
            assert np.array_equal(observations[1], observation)
            assert rewards[1] == reward
            assert np.array_equal(infos["action_mask"], envs.call("action_masks"))
        assert np.array_equal(envs.step(np.array([0, 1]))[0][1], single.reset()[0])
    finally:
        envs.close()


def test_the_id_works_in_a_new_process_and_ridebench_alone_stays_light():
    code = f"""
import sys, ridebench
assert not {{"gymnasium", "numba"}} & sys.modules.keys()
import gymnasium
env = gymnasium.make("ridebench.environment:{ENV_ID}", instance="{MANHATTAN}")
print(env.reset(seed=0)[0] in env.observation_space, env.get_wrapper_attr("action_masks")()[0])
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "True True\n"


def test_an_episode_without_a_choice_has_one_step(tmp_path):
    instance = make_instance(tmp_path / "empty", [], [(0, 1.0)], relocation="none")
    env = ridebench.make_env(instance, split="test")
    assert env.reset()[0] in env.observation_space
    assert np.flatnonzero(env.action_masks()).tolist() == [0]
    assert env.step(0)[1:4] == (0, True, False)


def test_stepping_outside_an_episode_asks_for_a_reset(line):
    env = ridebench.make_env(line)
    with pytest.raises(ResetNeeded):
        env.step(0)
    env.reset(seed=0)
    while not env.step(0)[2]:
        pass
    with pytest.raises(ResetNeeded, match="Call reset"):
        env.step(0)


@pytest.mark.parametrize("action", [-1, 21, 1.0, None, "1", np.array([1, 2])], ids=repr)
def test_what_is_no_action_is_refused_and_changes_nothing(line, action):
    env = ridebench.make_env(line, split="test")
    env.reset()
    with pytest.raises(ridebench.PolicyError, match="one integer from 0 to 20"):
        env.step(action)
    assert env.step(np.array(1))[1] == 10


@pytest.mark.parametrize(
    ("keywords", "options", "message"),
    [
        ({"setting": "defualt"}, {}, "Did you mean 'default'"),
        ({"split": "valid"}, {}, "Did you mean 'validation'"),
        ({}, {"episodes": 1}, "Did you mean 'episode'"),
        ({}, {"episode": 1.5}, "whole number"),
        ({}, {"episode": -1}, "from 0 to"),
        ({"split": "test"}, {"episode": 1}, "from 0 to 0"),
    ],
)
def test_bad_arguments_are_explained(line, keywords, options, message):
    with pytest.raises(ridebench.InputError, match=message):
        ridebench.make_env(line, **keywords).reset(options=options)


def test_importing_ridebench_after_gymnasium_registers_the_id():
    code = "import gymnasium, ridebench; gymnasium.spec('ridebench/Fleet-v0')"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_it_needs_no_pytorch():
    code = (
        "import sys; sys.modules['torch'] = None; import ridebench; "
        f"print(ridebench.make_env('{MANHATTAN}').action_space)"
    )
    assert (
        subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "Discrete(21)"
    )
