import zlib

import numpy as np
import pytest

import ridebench
from support.instances import random_instance

SUBMISSION = """
import ridebench

class Taker(ridebench.AgentPolicy):
    def __init__(self):
        self.action = 1

    def act(self, observation, mask):
        return self.action
"""


def erratic(observation, mask):
    """Any change in an observation changes its play. One action in five may be masked."""
    draw = zlib.crc32(observation.tobytes())
    actions = np.flatnonzero(mask) if draw % 5 else np.arange(len(mask))
    return actions[draw // 5 % len(actions)]


def play(env, number):
    """The rewards of `erratic`, each checked against what the observation promised."""
    observation, _ = env.reset(options={"episode": number})
    rewards, ended = [], False
    while not ended:
        assert observation in env.observation_space
        action = erratic(observation, env.action_masks())
        promised = float(observation[14 + 9 * action + 1])
        observation, reward, ended, truncated, _ = env.step(action)
        assert not truncated
        assert abs(reward / (10 + abs(reward)) - promised) < 1e-6
        rewards.append(reward)
    return rewards


def evaluated(instance, policy, **keywords):
    return ridebench.evaluate(instance, policy, **keywords).episodes["reward"].iloc[-1]


@pytest.mark.parametrize("shares", [False, True], ids=["alone", "sharing"])
@pytest.mark.parametrize("seed", range(20))
def test_rewards_sum_to_the_evaluators_under_random_rules(tmp_path, seed, shares):
    instance = random_instance(tmp_path / "random", seed, shares)
    rewards = play(ridebench.make_env(instance, split="test"), 0)
    assert sum(rewards) == pytest.approx(evaluated(instance, ridebench.AgentPolicy(erratic)))


def test_rewards_sum_to_the_evaluators_on_a_later_episode_of_a_published_task():
    instance, setting = "manhattan-zones-2018-v1", "pool"
    rewards = play(ridebench.make_env(instance, setting=setting, split="test"), 1)
    expected = evaluated(instance, ridebench.AgentPolicy(erratic), setting=setting, episodes=2)
    assert sum(rewards) == pytest.approx(expected)
    assert expected > 0


def test_predict_is_given_the_keywords_that_it_takes(line):
    class Masked:
        def predict(self, observation, state=None, deterministic=False, action_masks=None):
            return np.array(int(deterministic and action_masks[1])), None

    class Plain:
        def predict(self, observation):
            return 1

    assert [evaluated(line, ridebench.AgentPolicy(kind())) for kind in (Masked, Plain)] == [10, 10]


def test_a_name_labels_the_results(line):
    run = ridebench.evaluate(line, ridebench.AgentPolicy(erratic, name="mine"))
    assert run.episodes["policy"].tolist() == ["mine"]


def test_a_subclass_in_a_file_may_define_act(line, tmp_path):
    (tmp_path / "taker.py").write_text(SUBMISSION)
    assert evaluated(line, f"{tmp_path / 'taker.py'}:Taker") == 10


def test_what_is_no_agent_is_refused():
    with pytest.raises(ridebench.InputError, match="is not an agent"):
        ridebench.AgentPolicy("model.zip")


def test_an_agents_mistakes_are_explained(line):
    class Forgetful(ridebench.AgentPolicy):
        def reset(self, briefing):
            pass

    for policy, message in [
        (ridebench.AgentPolicy(), "has no agent"),
        (ridebench.AgentPolicy(lambda observation, mask: 21), "21 is not an action"),
        (Forgetful(erratic), r"must call super\(\).reset"),
    ]:
        with pytest.raises(ridebench.PolicyError, match=message):
            ridebench.evaluate(line, policy)
