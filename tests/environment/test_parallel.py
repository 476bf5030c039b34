import sys
import zlib

import numpy as np
import pytest

import ridebench
from support.instances import random_instance

SUBMISSION = """
import sys

import ridebench

class Takers(ridebench.ParallelPolicy):
    def __init__(self):
        self.action = 1

    def act(self, observations):
        assert "pettingzoo" not in sys.modules
        return dict.fromkeys(observations, self.action)
"""


def erratic(observations):
    """Any change in an observation changes its play. One action in five may be masked."""
    actions = {}
    for agent, seen in observations.items():
        draw = zlib.crc32(seen["observation"].tobytes())
        allowed = np.flatnonzero(seen["action_mask"]) if draw % 5 else np.arange(21)
        actions[agent] = allowed[draw // 5 % len(allowed)]
    return actions


@pytest.mark.parametrize("seed", range(24))
def test_the_agents_rewards_sum_to_what_their_policy_earns(tmp_path, seed):
    kinds = seed % 2 == 1, seed % 4 > 0, seed % 3 > 0, seed % 8 > 1
    instance = random_instance(tmp_path / "random", seed, *kinds)
    env, total = ridebench.make_parallel_env(instance, split="test"), 0
    observations, _ = env.reset()
    while env.agents:
        assert observations["vehicle_0"] in env.observation_space("vehicle_0")
        observations, rewards, *_ = env.step(erratic(observations))
        total += sum(rewards.values())
    run = ridebench.evaluate(instance, ridebench.ParallelPolicy(erratic, name="mine"))
    assert run.episodes[["policy", "reward"]].iloc[0].tolist() == ["mine", pytest.approx(total)]


def test_a_subclass_in_a_file_is_scored_without_pettingzoo(line, tmp_path, monkeypatch):
    monkeypatch.delitem(sys.modules, "pettingzoo", raising=False)
    (tmp_path / "takers.py").write_text(SUBMISSION)
    assert ridebench.evaluate(line, f"{tmp_path / 'takers.py'}:Takers").episodes["reward"][0] == 10


def test_without_pettingzoo_the_error_says_how_to_install_it(line, monkeypatch):
    monkeypatch.setitem(sys.modules, "pettingzoo", None)
    with pytest.raises(ridebench.InputError, match=r"pip install 'ridebench\[pettingzoo\]'"):
        ridebench.make_parallel_env(line)


def test_mistakes_in_a_policy_are_explained(line):
    class Forgetful(ridebench.ParallelPolicy):
        def reset(self, briefing):
            pass

    with pytest.raises(ridebench.InputError, match=r"are a dict\. Give a function"):
        ridebench.ParallelPolicy({"vehicle_0": erratic})
    for policy, message in [
        (ridebench.ParallelPolicy(), "has no agents"),
        (ridebench.ParallelPolicy(lambda observations: 1), "give a dictionary"),
        (Forgetful(erratic), r"must call super\(\).reset"),
    ]:
        with pytest.raises(ridebench.PolicyError, match=message):
            ridebench.evaluate(line, policy)
