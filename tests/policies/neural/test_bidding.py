import math

import numpy as np
import pytest

import ridebench
from ridebench.policies.neural import bidding
from ridebench.policies.neural.dqn import DOLLARS
from ridebench.policies.neural.drafter import Drafter, DrafterOptions
from support.instances import make_instance

RULES = {"epoch_s": 100, "response_s": 0, "relocation": "none"}


@pytest.mark.parametrize(
    ("options", "first", "second"),
    [
        # Vehicle 0 gains 7 by serving, and its rival would gain 4. The fare is 9.
        ({}, [-4, -4], [9, 0]),
        ({"price_share": 0}, [0, 0], [9, 0]),
        ({"price_share": 0, "fleet_share": 1}, [0, 0], [9, 9]),
        # With longer trails the loser's earlier decision goes by what happened: nothing.
        ({"steps": 3}, [9 - 4, 0], [9, 0]),
    ],
)
def test_a_vehicle_is_credited_with_what_it_adds(tmp_path, monkeypatch, options, first, second):
    requests = [(0, 0, 1, 1, 5), (100, 0, 1, 1, 9)]
    simulator = ridebench.Simulator(make_instance(tmp_path, requests, [(0, 1)] * 2, **RULES))
    fixed = {"steps": 1, "discount_s": 1e12, "instruct_every_s": 10_000}
    agent = Drafter(simulator.briefing, DrafterOptions(**fixed | options))
    learner, memory = agent.learner(), agent.begin_episode()
    gains = iter([(-1, -1), (7, 4)])

    def predict(_, parts):
        values = np.full(parts[0]["reward"].shape, -np.inf, np.float32)
        values[:, 0], values[:, 1] = 0, np.array(next(gains)) / DOLLARS
        return [values]

    monkeypatch.setattr(bidding, "predict", predict)
    monkeypatch.setattr(learner, "explore", lambda values: values)
    state = simulator.reset("test", 0)
    for _ in range(2):
        state = simulator.step(*agent.decide_all([state], [memory], learner))
    learner.end_episode(memory)
    steps = learner._steps[:4]
    assert steps["action"].tolist() == [0, 0, 1, 0]
    assert steps["reward"] * DOLLARS == pytest.approx([*first, *second], abs=1e-4)


def test_drafters_short_list_has_the_nearest_station_of_every_zone():
    simulator = ridebench.Simulator("manhattan-ev-2018-v1:paper")
    agent, state = Drafter(simulator.briefing, DrafterOptions()), simulator.reset("validation", 0)
    options, menu, seen = agent._observe(state, agent.begin_episode())
    every, zone = state.options([ridebench.Kind.RELOCATE]), simulator.briefing.nodes.sector.values
    soonest = np.full((14, zone.max() + 1), math.inf)
    np.minimum.at(soonest, (every.vehicle[14:], zone[every.node[14:]]), every.ready_s[14:])
    assert len(options) < len(every) / 5
    assert (np.where(menu < 0, math.inf, options.ready_s[menu])[:, 2:] == soonest).all()
    # Another vehicle counts fully on the spot, and a quarter at 0.08 of the city's half-width.
    place = simulator.briefing.positions[state.vehicles.node]
    apart = ((place[1:] - place[0]) ** 2).sum(1) / 0.08**2
    assert seen["action"][0, 0, 6] == pytest.approx((1 / (1 + apart) ** 2).sum(), rel=1e-5)
