import numpy as np
import pytest

from ridebench.policies.adp.config import Layer
from ridebench.policies.adp.value_table import States, ValueTable


def layer(**keys):
    return Layer(**{"place": "node", "bin_s": 100, "axis": "charge", "levels": 3} | keys)


def by_node(places, horizon_s, **keys):
    return ValueTable([layer(**keys)], np.arange(places)[None], horizon_s)


def learn(table, place, ready_s, charge, duals, day=0, trace=0.0):
    parts = np.broadcast_arrays(*np.atleast_2d(place, ready_s, charge, 0, duals))
    table.learn(States(*map(np.array, parts[:4])), parts[4] * 1.0, day, trace)


def values(table, place, ready_s, charge, now_s=0):
    parts = np.broadcast_arrays(*np.atleast_1d(place, ready_s, charge))
    return table.values(*(np.array(part) for part in parts), now_s).tolist()


def test_an_update_takes_along_the_states_that_it_must():
    table = by_node(1000, 300, monotone=True)
    learn(table, 7, 200, 0.5, 10, day=5)
    learn(table, 7, 100, 0.5, 3)
    by_level = table.arrays["cells"].reshape(-1, 3).T.tolist()
    assert by_level == [[0] * 5, [8, 3, 3, 0, 0], [8, 8, 8, 0, 0]]
    assert values(table, [7, 8], 50, 0.5) == [5.5, 0]


def test_nothing_is_worth_anything_past_the_horizon():
    table = by_node(1, 250)
    learn(table, 0, [250, 251], 1.0, [8, 1000])
    assert values(table, 0, [250, 251], 1.0) == [4, 0]


def test_a_finer_layer_learns_what_a_coarser_one_leaves():
    table = ValueTable([layer(place="fleet"), layer(prior=1)], np.array([[0] * 3, [0, 1, 2]]), 300)
    learn(table, [0, 1], 100, 1.0, [10, 2])
    assert values(table, [0, 1, 2], 100, 1.0) == [6 + 2, 6 - 2, 6]


def test_a_centred_layer_ignores_what_all_vehicles_share():
    table = by_node(2, 300, centred=True)
    learn(table, [0, 1], 100, 1.0, [103, 97])
    assert values(table, [0, 1], 100, 1.0) == [3, -3]


def test_the_lead_is_the_time_until_the_vehicle_is_free():
    table = by_node(1, 300, axis="lead", levels=2, longest_lead_s=100)
    learn(table, 0, 200, 1.0, 8)
    assert [values(table, 0, 200, 1.0, now_s)[0] for now_s in (0, 100, 175, 200)] == [8, 8, 2, 0]


def test_a_trace_passes_surprises_back():
    table = by_node(3, 300)
    learn(table, [[0], [1], [2]], 100, 1.0, [[1], [2], [8]], trace=0.5)
    assert values(table, [0, 1, 2], 100, 1.0) == [4, 6, 8]


def test_a_monotone_layer_stays_so_under_any_updates():
    rng, shape = np.random.default_rng(0), (200, 4)
    table = by_node(3, 2000, levels=5, monotone=True)
    for day in range(3):
        states = rng.integers(0, 3, shape), rng.integers(0, 2500, shape), rng.random(shape)
        learn(table, *states, rng.uniform(-30, 50, shape), day)
    blocks = table.arrays["cells"].reshape(3, -1, 5)
    assert blocks.max() > 0
    assert (np.diff(blocks, axis=1) <= 0).all()
    assert (np.diff(blocks, axis=2) >= 0).all()


@pytest.mark.parametrize("start", [-2, 1, 2**63 - 1])
def test_arrays_that_point_outside_the_table_are_refused(start):
    table = by_node(1, 300)
    learn(table, 0, 0, 1.0, 1)
    assert table.restore(table.arrays)
    assert not table.restore(table.arrays | {"starts": np.array([[start]])})
