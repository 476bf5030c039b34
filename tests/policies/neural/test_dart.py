import numpy as np
import pytest

import ridebench
from ridebench.engine.simulator import Engine
from ridebench.policies.neural.dqn import DOLLARS
from ridebench.policies.training.networks import (
    _play,
    stored_agent,
)
from ridebench.policies.training.weights import read_weights, write_tensors
from support.instances import make_instance


def test_a_central_dart_credits_each_of_a_decisions_requests_with_its_own_fare(tmp_path):
    requests = [(0, 0, 1, 1, fare) for fare in (3, 5, 7, 11, 13)]
    instance = make_instance(tmp_path / "i", requests, [(0, 1)] * 5, relocation="none")
    options = {"steps": 1, "vehicles": 5, "least_exploration": 1}
    options |= {"central": True, "validation_episodes": 1}
    path = ridebench.train(instance, "dart", tmp_path / "w", episodes=1, options=options)
    agent, task = stored_agent(path, instance.task(), "dart"), instance.task()
    learner = agent.learner()
    (share,) = _play(agent, [Engine(task)], [task.episode("test", 0)], learner)
    steps = learner._steps[: learner._replay.added]
    assert (steps["action"][:4] > 0).any()
    assert (steps["reward"][:5] * DOLLARS).tolist() == pytest.approx(
        (steps["action"][:5] > 0) * np.array([3, 5, 7, 11, 13])
    )
    assert steps["reward"].sum() * DOLLARS == pytest.approx(share * 39)


@pytest.mark.parametrize("name", ["dart", "drafter"])
def test_weights_from_before_the_newer_options_play_as_they_did(tmp_path, name):
    requests = [(100 * n, n % 2, 1 - n % 2, 1, 9) for n in range(8)]
    instance = make_instance(tmp_path / "i", requests, [(0, 1), (2, 1)])
    newer = {"sees_crowding": False, "price_share": 0, "fleet_share": 0}
    newer |= {"central": True} if name == "dart" else {}
    options = newer | {"validation_episodes": 1}
    path = ridebench.train(instance, name, tmp_path / "new", episodes=1, options=options)
    card, arrays = read_weights(path)
    older = {key: value for key, value in card.options.items() if key not in newer}
    write_tensors(tmp_path / "old", card.model_copy(update={"options": older}), arrays)
    run = ridebench.evaluate(instance, [f"{name}@{path}", f"{name}@{tmp_path / 'old'}"])
    assert run.episodes.reward[0] == run.episodes.reward[1] > 0
