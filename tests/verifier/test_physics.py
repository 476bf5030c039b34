"""The check of physics and service alone, on the line 0 -100 s- 1 -200 s- 2 -300 s- 3."""

import pytest

from support.instances import make_instance
from support.logs import checked, rules_broken

REQUESTS = [(10, 1, 2, 1, 10), (50, 1, 3, 1, 15)]
RULES = {"max_groups": 2, "max_wait_s": 130, "km_cost": 1, "relocation": "none"}
# It leaves between decisions, dawdles, pools as the setting does not, and names no decision.
LOG = {
    "pickup 0": (0, 115, -1, "pickup", 1, 0),
    "pickup 1": (0, 140, -1, "pickup", 1, 1),
    "dropoff 0": (0, 400, -1, "dropoff", 2, 0),
    "dropoff 1": (0, 700, -1, "dropoff", 3, 1),
    "move": (0, 2000, -1, "arrive", 2),
}


def task_of(folder, vehicles=((0, 1),), **rules):
    return make_instance(folder, REQUESTS, vehicles, **RULES | rules).task()


def test_a_log_that_is_physically_possible_is_scored(tmp_path):
    task = task_of(tmp_path, delay_cost=6, parking_cost=36)
    found = checked(task, LOG.values(), physics_only=True)
    assert found.violations == []
    assert (found.score.mean_delay_s, found.score.km) == ((85 + 60) / 2, 9)
    assert found.score.reward == pytest.approx(25 - 9 - 14.5 - (3600 - 900) / 100)
    assert rules_broken(task, LOG.values()) == {"epoch_s"}


@pytest.mark.parametrize(
    ("changes", "rules", "rule"),
    [
        ({"dropoff 1": (0, 699, -1, "dropoff", 3, 1)}, {}, "travel"),
        ({"leave": (0, 16, -1, "depart", 0)}, {}, "travel"),
        ({"leave": (0, 0, -1, "depart", 1)}, {}, "travel"),
        ({"leave": (0, 2000, -1, "depart", 2)}, {}, "job"),
        ({"dropoff 1": None}, {}, "ride"),
        ({}, {"boarding_s": 1}, "travel"),
        ({}, {"seats": 1}, "seats"),
        ({}, {"max_groups": 1}, "max_groups"),
        ({}, {"max_wait_s": 104}, "max_wait_s"),
        ({}, {"max_delay_s": 84}, "max_delay_s"),
        ({}, {"horizon_s": 139}, "horizon"),
        ({}, {"range_s": 899}, "range_s"),
        ({"pickup 1": (0, 140, 49, "pickup", 1, 1)}, {}, "request_time"),
        ({"pickup 1": (0, 140, 121, "pickup", 1, 1)}, {"response_s": 0}, "response_s"),
    ],
)
def test_what_no_simulator_may_do_is_caught(tmp_path, changes, rules, rule):
    task = task_of(tmp_path, **rules)
    assert rules_broken(task, (LOG | changes).values(), physics_only=True) == {rule}


def test_a_wait_from_an_unknown_decision_counts_from_when_the_request_closed(tmp_path):
    for max_wait_s, found in [(20, set()), (19, {"max_wait_s"})]:
        task = task_of(tmp_path, wait_from="decision", response_s=0, max_wait_s=max_wait_s)
        assert rules_broken(task, LOG.values(), physics_only=True) == found


def recharge(vehicle, start_s, end_s, node=0):
    return [(vehicle, start_s, -1, "charge_start", node), (vehicle, end_s, -1, "charge_end", node)]


@pytest.mark.parametrize(
    ("rows", "found"),
    [
        ([*recharge(0, 5, 115), (0, 215, -1, "arrive", 1)], set()),
        ([*recharge(0, 5, 114), (0, 215, -1, "arrive", 1)], {"range_m"}),
        ([*recharge(0, 5, 115), *recharge(1, 115, 200)], set()),
        ([*recharge(0, 5, 115), *recharge(1, 114, 200)], {"plugs"}),
        ([*recharge(0, 5, 115), *recharge(0, 215, 300, 1)], {"charging", "plugs"}),
        (recharge(0, 5, 115)[:1], {"recharge"}),
        (recharge(0, 5, 115)[1:], {"recharge"}),
    ],
)
def test_a_recharge_adds_what_its_time_allows(tmp_path, rows, found):
    """After 10 s to plug in, it adds 10 m a second."""
    rules = {"range_m": 10_000, "recharge_setup_s": 10, "recharge_full_s": 1000, "plugs": 1}
    task = task_of(tmp_path, [(0, 0), (0, 0)], charging="stations", stations=[0], **rules)
    assert rules_broken(task, rows, physics_only=True) == found
