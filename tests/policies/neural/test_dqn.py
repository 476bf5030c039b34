import numpy as np
import pytest

from ridebench.policies.neural.dqn import Replay


def test_replay_draws_ready_slots_by_priority():
    replay, rng = Replay(4, exponent=1, correction=1), np.random.default_rng(0)
    assert len(replay.draw(rng, (5,))[0]) == 0
    replay.ready(replay.reserve(4))
    replay.reprioritise(np.arange(4), np.array([5, 0.99, 2.99, 3.99]))
    assert replay.reserve(1).tolist() == [0]
    slots, weights = replay.draw(rng, (20_000,))
    assert np.bincount(slots) / 20_000 == pytest.approx([0, 1 / 8, 3 / 8, 4 / 8], abs=0.01)
    assert np.bincount(slots, weights)[1:] / 20_000 == pytest.approx([1 / 3] * 3, abs=0.02)
