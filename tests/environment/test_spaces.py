import numpy as np
import pytest

import ridebench
from support.instances import make_instance

SERVE, POOL, MULTI, RECHARGE, NORTH, EAST, WEST = 1, 5, 8, 11, 13, 15, 19
DEMAND, SUPPLY = 6, 7  # in an action's block


@pytest.fixture
def start(tmp_path_factory):
    """Starts the test episode of a line of nodes from west to east."""

    def start(requests, vehicles, **rules):
        instance = make_instance(tmp_path_factory.mktemp("line") / "i", requests, vehicles, **rules)
        env = ridebench.make_env(instance, split="test")
        return env, *env.reset()

    return start


def blocks(observation):
    return observation[14:].reshape(21, 9)


def unsquashed(values):
    return values / (1 - np.abs(values))


def allowed(env):
    return np.flatnonzero(env.action_masks()).tolist()


def test_an_observation_holds_what_the_docs_say(start):
    env, observation, _ = start(
        [(0, 0, 2, 1, 30.0)], [(1, 0.5), (3, 1.0)], range_s=2000, start_s=6 * 3600
    )
    assert allowed(env) == [0, SERVE, RECHARGE, EAST, WEST]
    moment, vehicle = [0, 1 / 2, 1, 0, 1, 1 / 3], [-1 / 3, 0, 0, 1 / 2, 0, 0]
    assert observation[:14] == pytest.approx([*moment, *vehicle, 0, 0], abs=1e-6)
    ride = [1, 30 / 40, 100 / 700, 400 / 1000, 600 / 2000, 1 / 5]
    assert blocks(observation)[SERVE, :DEMAND] == pytest.approx(ride)
    assert not blocks(observation)[~env.action_masks()].any()


def test_demand_supply_and_open_requests_fade_with_the_drive(start):
    _, observation, _ = start([(0, 0, 2, 1, 30.0)], [(1, 1.0), (3, 1.0)])
    place_s = np.array([0, 100, 300, 600])
    nearness = np.exp(-np.abs(place_s[:, None] - place_s) / 300)
    near = nearness[2] / (2 * nearness.mean())
    # Each node has 5 requests an hour; the other vehicle is at node 3, the request at node 0.
    expected = [2.5 * near.sum(), near[3], near[0]]
    assert unsquashed(blocks(observation)[EAST, DEMAND:]) == pytest.approx(expected, rel=1e-5)


def test_a_later_turn_sees_where_earlier_vehicles_went(start):
    def supply_in_the_east(action):
        env, _, _ = start([], [(1, 1.0), (1, 1.0)])
        return blocks(env.step(action)[0])[EAST, SUPPLY]

    assert supply_in_the_east(EAST) > supply_in_the_east(WEST)


def test_requests_are_offered_by_soonest_pickup(start):
    requests = [(0, 3, 2, 1, 5.0), (0, 0, 1, 1, 7.0), (0, 1, 0, 1, 6.0)]
    env, _, _ = start(requests, [(0, 1.0)])
    rewards = []
    for action in range(SERVE, SERVE + 3):
        env.reset()
        rewards.append(env.step(action)[1])
    assert rewards == [7, 6, 5]


def test_the_nearest_vehicle_chooses_first_and_one_left_without_a_choice_is_skipped(start):
    requests = [(0, 2, 3, 1, 5.0), (1200, 3, 2, 1, 5.0)]
    env, _, info = start(requests, [(0, 1.0), (2, 1.0)], relocation="none")
    assert info["vehicle"] == 1
    assert env.step(SERVE)[4]["time_s"] == 1200
    env.reset()
    info = env.step(0)[4]
    assert (info["vehicle"], info["time_s"]) == (0, 0)


def test_a_masked_action_carries_on(start):
    env, _, _ = start([(0, 0, 1, 1, 5.0)], [(1, 1.0)])
    assert NORTH not in allowed(env)
    masked = env.step(NORTH)
    env.reset()
    assert masked[1] == 0
    assert np.array_equal(masked[0], env.step(0)[0])


@pytest.mark.parametrize(("action", "x"), [(EAST, 1 / 3), (WEST, -1)])
def test_a_relocation_goes_in_its_direction(start, action, x):
    env, _, _ = start([], [(1, 1.0)])
    assert env.step(action)[0][6] == pytest.approx(x)


def test_a_recharge_fills_the_vehicle_and_costs(start):
    env, _, _ = start([], [(1, 0.25)], range_s=1000, recharge_cost=8)
    observation, reward, *_ = env.step(RECHARGE)
    assert (observation[9], reward) == (1, -6)


def test_rides_can_be_shared_at_once_or_on_the_way(start):
    requests = [(0, 0, 3, 1, 5.0), (0, 2, 3, 1, 7.0)]
    env, _, _ = start(requests, [(0, 1.0)], max_groups=2, max_requests=2)
    assert env.step(MULTI)[1] == 12
    env.reset()
    assert [env.step(SERVE)[1], env.step(POOL)[1]] == [5, 7]


def test_nothing_of_a_request_shows_before_it_is_made(start):
    def seen_by(time_s, later):
        env, observation, info = start([(0, 0, 1, 1, 5.0), *later], [(0, 1.0), (2, 1.0)])
        seen = []
        while info["time_s"] <= time_s:
            seen.append(observation)
            observation, _, _, _, info = env.step(SERVE)
        return np.array(seen)

    later = [(601, 1, 3, 2, 50.0), (700, 2, 0, 1, 9.0)]
    assert np.array_equal(seen_by(600, []), seen_by(600, later))
    assert not np.array_equal(seen_by(720, []), seen_by(720, later))
