import numpy as np
import pytest
import torch

import ridebench
from ridebench import Kind
from ridebench.policies.neural.atomic_ppo import AtomicPpo, PpoOptions, _markets, _prices
from support.instances import DAI, make_instance

RECHARGE, TO_NODE_1 = 1, 5


def test_a_recharge_in_another_region_is_a_drive_there_and_holds_no_plug(tmp_path):
    arcs, fleet = [(0, 1, 600), (1, 0, 600)], [(0, 0.5), (1, 0.5)]
    instance = make_instance(tmp_path, [], fleet, arcs=arcs, plugs=(0, 2), **DAI)
    simulator = ridebench.Simulator(instance.task())
    state = simulator.reset("test", 0)
    assert (state.options().kind == Kind.RECHARGE).sum() == 2
    agent = AtomicPpo(simulator.briefing, PpoOptions())
    agent.reset(simulator.briefing)
    agent.network.policy.last.bias.data[[RECHARGE, TO_NODE_1]] = torch.tensor([60.0, 30.0])
    vehicles = simulator.step(agent.decide(state)).vehicles
    assert vehicles.node.tolist() == [1, 1]
    # The first only drives its 6 km, of a range of 100.
    assert vehicles.charge[0] == pytest.approx(0.44)
    assert vehicles.charge[1] > 0.5


@pytest.mark.parametrize(
    ("actions", "is_spent", "waiting", "markets"),
    [
        # The last request or plug was taken, and a vehicle was left over.
        ([2, 3, 0], [1, 1, 0], 2, [1, 1, -1]),
        ([1, 0, 2], [1, 0, 1], 2, [3, -1, -1]),
        # A request or a plug was left over, or no vehicle was.
        ([2, 1, 0], [1, 0, 0], 2, [-1, -1, -1]),
        ([2, 2, 3], [1, 1, 1], 3, [-1, -1, -1]),
        ([1, 1, 1], [1, 1, 1], 0, [-1, -1, -1]),
    ],
)
def test_a_vehicle_pays_only_for_what_another_went_without(actions, is_spent, waiting, markets):
    turns = np.ones(3, int), np.array(actions), np.array(is_spent, bool)
    assert _markets(*turns, np.array([0, waiting])).tolist() == markets


def test_a_price_is_the_mean_gain_in_its_market_and_time_and_never_negative():
    market, at = np.array([0, 0, 0, 1, -1, 0]), np.array([0, 5, 5, 5, 5, 200])
    surplus = np.array([1, 3, np.nan, -4, 9, 7])
    assert _prices(market, at, surplus).tolist() == [2, 2, 0, 0, 0, 7]
    assert not _prices(np.full(6, -1), at, surplus).any()
