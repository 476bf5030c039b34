import numpy as np
import pytest

from ridebench import Kind
from ridebench.engine.briefing import briefing_of
from ridebench.engine.simulator import Engine
from ridebench.policies.adp.config import Layer, VfaOptions
from ridebench.policies.adp.policy import Vfa
from ridebench.policies.adp.value_table import States
from support.instances import make_instance


def test_a_long_move_forgoes_the_values_of_standing(tmp_path):
    task = make_instance(tmp_path, [], [(1, 1)], epoch_s=60).task()
    options = VfaOptions(layers=[Layer(place="fleet", bin_s=3600)], margin=0, move_discount=0.5)
    policy = Vfa(briefing_of(task), options)
    zero = np.zeros((1, 1), int)
    policy.table.learn(States(zero, zero, 1.0 + zero, zero), 60.0 + zero, 0, 0)
    state = Engine(task).reset(task.episode("test", 0))
    listed = state.options([Kind.RELOCATE])
    # Standing is worth 60 less 1 a minute. The drives miss one and three decisions.
    assert policy.scores(state, listed).penalties == pytest.approx([0, 59 / 2, (59 + 58 + 57) / 2])
