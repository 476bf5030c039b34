import numpy as np
import pytest

import ridebench
from ridebench.engine.simulator import Engine
from ridebench.policies.neural.dqn import DOLLARS
from ridebench.policies.training.networks import (
    _play,
    stored_agent,
)
from support.instances import make_instance


def test_dart_credits_each_of_a_decisions_requests_with_its_own_fare(tmp_path):
    requests = [(0, 0, 1, 1, fare) for fare in (3, 5, 7, 11, 13)]
    instance = make_instance(tmp_path / "i", requests, [(0, 1)] * 5, relocation="none")
    options = {"steps": 1, "vehicles": 5, "least_exploration": 1}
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
