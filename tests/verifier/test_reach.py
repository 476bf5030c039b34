import numpy as np
import pytest

from ridebench.instance.tables import EVENT
from ridebench.verifier.breakdown import OUTCOMES, by_request
from support.instances import make_instance, random_instance, with_chance
from support.offers import outcomes_and_offers


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        ({"max_wait_s": 210}, "declined"),
        ({"max_wait_s": 209}, "unreachable"),
        ({"max_wait_s": 100, "wait_from": "decision"}, "declined"),
        ({"max_wait_s": 100, "epoch_s": 0}, "declined"),
        ({"seats": 1}, "unreachable"),
        ({"pickup": "same_node"}, "unreachable"),
        ({"range_s": 300}, "declined"),
        ({"range_s": 299}, "unreachable"),
        ({"horizon_s": 219}, "unreachable"),
    ],
)
def test_reach_follows_the_rules(tmp_path, rules, expected):
    """A party of two asks at 10 s, 100 s from an idle vehicle, for a ride of 200 s."""
    task = make_instance(tmp_path, [(10, 1, 2, 2, 9)], [(0, 1)], **rules).task()
    (outcome,) = by_request(task, task.episode("test", 0), np.empty(0, EVENT))["outcome"]
    assert OUTCOMES[outcome] == expected


def test_the_declined_requests_are_those_that_the_engine_offered(tmp_path):
    offered = []
    for seed in range(96):
        task = random_instance(tmp_path, seed, *(bool(seed >> bit & 1) for bit in range(4))).task()
        lost = outcomes_and_offers(task, appetite=seed % 3 - 1)
        assert lost[(lost.outcome == "declined") != lost.offered].empty, seed
        offered += lost.offered.tolist()
    assert min(offered.count(True), offered.count(False)) > 200


def test_reach_goes_by_the_plans_that_the_policy_saw(tmp_path):
    offered = []
    for seed in range(0, 64, 2):
        task = random_instance(tmp_path, seed, *(bool(seed >> bit & 1) for bit in range(4))).task()
        lost = outcomes_and_offers(with_chance(task, seed), appetite=seed % 3 - 1)
        assert lost[(lost.outcome == "declined") != lost.offered].empty, seed
        offered += lost.offered.tolist()
    assert min(offered.count(True), offered.count(False)) > 50
