import pickle

import numpy as np
import pytest

import ridebench
from support.instances import make_instance, random_instance, with_chance


@pytest.fixture(params=range(8))
def task(request, tmp_path):
    seed = request.param
    instance = random_instance(tmp_path, seed, *(bool(seed & bit) for bit in (1, 2, 0, 4)))
    task = with_chance(instance.task(), seed).replace(traffic_noise=0.5, patience_s=200)
    return task.replace(relocation="neighbours") if task.rules.relocation == "none" else task


def verified(task, policy):
    return pytest.approx(ridebench.evaluate(task, policy).episodes.reward[0])


def first_job(observation, mask):
    return int(np.argmax(mask[1:])) + 1


def test_a_vehicles_turns_add_up_to_the_verified_reward(task):
    env = pickle.loads(pickle.dumps(ridebench.make_env(task, split="test")))
    (observation, _), total, ended = env.reset(), 0, False
    while not ended:
        observation, reward, ended, *_ = env.step(first_job(observation, env.action_masks()))
        assert env.observation_space.contains(observation)
        total += reward
    assert total == verified(task, ridebench.AgentPolicy(first_job))


def test_periods_add_up_to_the_verified_reward(task):
    env = ridebench.make_rebalancing_env(task, split="test", period_s=300)
    action, total, ended = np.ones(env.action_space.shape), 0, False
    env.reset()
    while not ended:
        observation, reward, ended, *_ = env.step(action)
        assert env.observation_space.contains(observation)
        total += reward
    assert total == verified(task, ridebench.RebalancingPolicy(lambda _: action, period_s=300))


def test_all_agents_rewards_add_up_to_the_verified_reward(task):
    def agents(observations):
        return {name: first_job(*seen.values()) for name, seen in observations.items()}

    env = ridebench.make_parallel_env(task, split="test")
    (observations, _), total = env.reset(), 0
    while env.agents:
        observations, rewards, *_ = env.step(agents(observations))
        assert env.state_space.contains(env.state())
        total += sum(rewards.values())
    assert total == verified(task, ridebench.ParallelPolicy(agents))


def test_a_booking_is_recent_once_when_it_is_made(tmp_path):
    bookings = {"share": 1, "lead_s": 2000}
    instance = make_instance(tmp_path, [(3000, 0, 1, 9, 5)], [(0, 1)], bookings=bookings)
    env = ridebench.make_rebalancing_env(instance, split="test")
    seen = [env.reset()[0], *(env.step(np.zeros(4))[0] for _ in range(3))]
    # Zone 0's fifth value, in units of a quarter of a vehicle.
    assert [observation[3 + 4] / 4 for observation in seen] == [0, 0, 1, 0]
