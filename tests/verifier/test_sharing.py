"""Shared rides on the line 0 -100 s- 1 -200 s- 2 -300 s- 3, broken in each way."""

import pytest

from support.instances import make_instance
from support.logs import checked

REQUESTS = [(0, 0, 3, 2, 10), (0, 3, 1, 1, 10), (0, 2, 0, 1, 10), (100, 1, 2, 2, 10)]
RULES = {"max_groups": 2, "max_requests": 2, "max_delay_s": 400, "delay_cost": 0.6}
LOG = {
    "lone": (0, 0, 0, "pickup", 0, 0),
    "turn": (0, 300, 120, "divert", 2, -1),
    "join": (0, 500, 120, "pickup", 1, 3),
    "leave": (0, 700, 120, "dropoff", 2, 3),
    "end": (0, 1000, 120, "dropoff", 3, 0),
    "first": (1, 0, 0, "pickup", 3, 1),
    "second": (1, 300, 0, "pickup", 2, 2),
    "out": (1, 500, 0, "dropoff", 1, 1),
    "last": (1, 600, 0, "dropoff", 0, 2),
}


def verdict(folder, changes, **rules):
    task = make_instance(folder, REQUESTS, [(0, 1), (3, 1)], **RULES | rules).task()
    return checked(task, (LOG | changes).values())


def test_the_reward_is_the_fares_less_the_penalty_for_delay(tmp_path):
    found = verdict(tmp_path, {})
    assert found.violations == []
    assert (found.score.reward, found.score.empty_km) == (pytest.approx(36), 0)


PASSED_NODE = {
    "turn": (0, 100, 120, "divert", 1, -1),
    "join": (0, 120, 120, "pickup", 1, 3),
    "leave": (0, 320, 120, "dropoff", 2, 3),
    "end": (0, 620, 120, "dropoff", 3, 0),
}


@pytest.mark.parametrize(
    ("changes", "rules", "rule"),
    [
        ({}, {"max_delay_s": 399}, "max_delay_s"),
        ({}, {"max_groups": 1}, "max_groups"),
        ({}, {"max_requests": 1}, "max_requests"),
        ({}, {"seats": 3}, "seats"),
        (PASSED_NODE, {}, "divert"),
        ({"turn": None, "join": (0, 220, 120, "pickup", 1, 3)}, {}, "divert"),
        ({"end": (0, 1000, 240, "dropoff", 3, 0)}, {}, "job"),
        ({"stray": (1, 700, 120, "divert", 1, -1)}, {}, "job"),
    ],
)
def test_a_broken_rule_of_sharing_is_caught(tmp_path, changes, rules, rule):
    assert rule in {violation.rule for violation in verdict(tmp_path, changes, **rules).violations}


DECISIONS = {
    "accept 0": (0, 0, 0, "accept", 0, 0),
    "accept 1": (1, 0, 0, "accept", 3, 1),
    "accept 2": (1, 0, 0, "accept", 2, 2),
    "accept 3": (0, 120, 120, "accept", 1, 3),
    "reroute": (0, 120, 120, "reroute", 3, -1),
}


@pytest.mark.parametrize(
    ("changes", "found"),
    [
        ({}, set()),
        ({"accept 2": None}, {"accept"}),
        ({"accept 3": (0, 240, 240, "accept", 1, 3)}, {"accept"}),
        ({"reroute": (0, 120, 120, "reroute", 2, -1)}, {"divert"}),
        ({"reroute": (0, 240, 240, "reroute", 3, -1)}, {"reroute"}),
        ({"reroute": (1, 120, 120, "reroute", 2, -1)}, {"reroute", "divert"}),
    ],
)
def test_accepts_and_reroutes_must_agree_with_the_jobs(tmp_path, changes, found):
    check = verdict(tmp_path, DECISIONS | changes)
    assert {violation.rule for violation in check.violations} == found
    assert (check.score == verdict(tmp_path, {}).score) == (not found)
