import numpy as np
import pytest

import ridebench
from ridebench.environment.choices import Choices
from ridebench.environment.env import Turns
from ridebench.environment.spaces import Sectors
from support.instances import random_instance


@pytest.mark.parametrize("seed", [None, *range(8)])
def test_each_vehicle_sees_what_it_would_on_the_first_turn_in_gymnasium(tmp_path, seed):
    task = "manhattan-zones-2018-v1:pool"
    if seed is not None:
        task = random_instance(tmp_path / "random", seed, seed % 2 == 1, True, True, True)
    simulator, compared = ridebench.Simulator(task), 0
    sectors, state = Sectors(simulator.briefing), simulator.reset("test", 0)
    while state is not None and compared < 1000:
        choices, turns = Choices(sectors, state), Turns(sectors, state)
        choosing = []
        for turn in turns:
            assert np.array_equal(choices.masks[turn.vehicle], turn.mask)
            assert np.allclose(choices.observations[turn.vehicle], turn.observation, atol=1e-6)
            # The no-op leaves the next vehicle as if it were first.
            turns.take(turn, 0)
            choosing.append(turn.vehicle)
        assert sorted(choosing) == np.flatnonzero(choices.masks.sum(axis=1) > 1).tolist()
        compared += len(choosing)
        options = state.options()
        state = simulator.step(options.greedy(options.reward))
    assert compared > 0
