import numpy as np
import pytest

import ridebench
from support.bounds import bounds, drawn_requests, optimum
from support.instances import make_instance

SHARING = {"max_groups": 2, "max_requests": 2, "km_cost": 1, "relocation": "none"}


def test_two_riders_split_the_cost_and_a_third_has_no_seat(tmp_path):
    requests = [(0, 0, 2, 1, fare) for fare in (10, 9, 8)]
    instance = make_instance(tmp_path, requests, [(0, 1)], max_wait_s=0, horizon_s=120, **SHARING)
    assert optimum(instance) == 10 + 9 - 3
    assert bounds(instance) == pytest.approx({"serve-all": 27, "seat-flow": 16}, abs=0.02)


def test_a_day_that_is_too_large_for_the_graph_still_pays_for_its_seats(tmp_path, monkeypatch):
    monkeypatch.setattr("ridebench.bounds.ride_graph._MOST_PAIRS", 0)
    requests = [(0, 0, 2, 1, fare) for fare in (10, 9, 8)]
    instance = make_instance(tmp_path, requests, [(0, 1)], max_wait_s=0, horizon_s=120, **SHARING)
    assert bounds(instance)["seat-flow"] == pytest.approx(27 - 3 * 3 / 2)


def test_a_detour_may_be_cheaper_than_the_direct_ride(tmp_path):
    arcs = [(0, 2, 100, 9000), (0, 1, 60, 1000), (1, 2, 60, 1000), (2, 0, 100, 1000)]
    requests = [(0, 0, 2, 1, 10), (0, 1, 2, 1, 10)]
    keys = {"arcs": arcs, "max_wait_s": 60, "horizon_s": 120}
    instance = make_instance(tmp_path, requests, [(0, 1)], **keys, **SHARING)
    assert optimum(instance) == 20 - 2
    assert bounds(instance)["seat-flow"] == pytest.approx(20 - 2, abs=0.02)


@pytest.mark.parametrize("seed", range(9))
def test_it_is_not_below_the_exhaustive_optimum(tmp_path, seed):
    requests = drawn_requests(np.random.default_rng(seed), 5, nodes=4, until_s=400)
    keys = SHARING | {"epoch_s": 100, "max_wait_s": 250, "response_s": 100, "horizon_s": 500}
    keys |= [
        {},
        {"pooling": "insert", "max_requests": 1, "boarding_s": 20},
        {"pooling": "any", "max_groups": 3, "max_requests": 1, "traffic_noise": 0.4},
    ][seed % 3]
    instance = make_instance(tmp_path, requests, [(1, 1)], **keys)
    found = bounds(instance)
    assert optimum(instance) - 1e-6 <= found["seat-flow"] < found["serve-all"]


def test_it_is_refused_without_sharing():
    with pytest.raises(ridebench.InputError, match="needs a task with sharing"):
        ridebench.bound("manhattan-zones-2018-v1", "seat-flow")
