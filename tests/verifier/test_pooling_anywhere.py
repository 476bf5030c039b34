"""`pooling = "any"`, by hand on a line of six nodes 100 s apart, and against a plain simulator."""

import numpy as np
import pytest

from ridebench.verifier.breakdown import OUTCOMES, by_request
from support.instances import make_instance
from support.logs import checked, log_of, rules_broken
from support.plain_fleet import PlainFleet, pooling_task

LINE = [(a, b, 100) for a in range(6) for b in range(6) if abs(a - b) == 1]
RULES = {"arcs": LINE, "epoch_s": 30, "pooling": "any", "max_groups": 3, "relocation": "anywhere"}
REQUESTS = [(0, 3, 5, 1, 10), (60, 2, 4, 1, 10), (90, 1, 2, 1, 10)]
# On its way to the first pickup, the vehicle takes two more. The second of them finds the divert
# pending, and goes in right after it.
LOG = {
    "accept 0": (0, 0, 0, "accept", 3, 0),
    "leave": (0, 0, 0, "depart", 0),
    "accept 1": (0, 60, 60, "accept", 2, 1),
    "reroute": (0, 60, 60, "reroute", 3),
    "accept 2": (0, 90, 90, "accept", 1, 2),
    "turn": (0, 100, 60, "divert", 1),
    "pickup 2": (0, 100, 90, "pickup", 1, 2),
    "dropoff 2": (0, 200, 90, "dropoff", 2, 2),
    "pickup 1": (0, 200, 90, "pickup", 2, 1),
    "pickup 0": (0, 300, 90, "pickup", 3, 0),
    "dropoff 1": (0, 400, 90, "dropoff", 4, 1),
    "dropoff 0": (0, 500, 90, "dropoff", 5, 0),
}


def task_of(folder, requests=REQUESTS, vehicles=((0, 1),), **rules):
    return make_instance(folder, requests, vehicles, **RULES | rules).task()


@pytest.mark.parametrize("left_out", [(), ("leave",), ("reroute",)])
def test_stops_go_ahead_of_a_pickup_that_is_still_to_come(tmp_path, left_out):
    found = checked(task_of(tmp_path, km_cost=1), (LOG | dict.fromkeys(left_out)).values())
    assert found.violations == []
    assert (found.score.reward, found.score.empty_km) == (30 - 5, 1)
    assert found.score.mean_wait_s == (300 + 140 + 10) / 3


CORRUPTIONS = {
    "an accept is missing": ({"accept 1": None}, "accept"),
    "accepted twice": ({"again": (0, 30, 30, "accept", 3, 0)}, "accept"),
    "accepted elsewhere": ({"accept 1": (0, 60, 60, "accept", 1, 1)}, "accept"),
    "accepted by another": ({"accept 1": (1, 60, 60, "accept", 2, 1)}, "accept"),
    "accepted and never served": ({"pickup 2": None, "dropoff 2": None}, "accept"),
    "accepted apart from its decision": ({"accept 2": (0, 90, 60, "accept", 1, 2)}, "accept"),
    "accepted before it is made": ({"accept 2": (0, 60, 60, "accept", 1, 2)}, "request_time"),
    "accepted between decisions": ({"accept 2": (0, 91, 91, "accept", 1, 2)}, "epoch_s"),
    "accepted after its stop was decided": ({"pickup 2": (0, 100, 60, "pickup", 1, 2)}, "accept"),
    "gives up a stop that was not next": ({"reroute": (0, 60, 60, "reroute", 5)}, "divert"),
    "rerouted at another decision": ({"reroute": (0, 30, 30, "reroute", 3)}, "reroute"),
    "rerouted twice": ({"again": LOG["reroute"]}, "reroute"),
    "a pending divert is rerouted": ({"again": (0, 90, 90, "reroute", 2)}, "reroute"),
    "a reroute without a turn": ({"again": (0, 450, 450, "reroute", 5)}, "reroute"),
    "no divert": ({"turn": None, "reroute": None}, "divert"),
    "turns for no new request": (
        {"reroute": (0, 30, 30, "reroute", 3), "turn": (0, 100, 30, "divert", 1)},
        "divert",
    ),
    "a stop keeps its old decision": ({"dropoff 0": (0, 500, 0, "dropoff", 5, 0)}, "job"),
    "a decision adds no pickup": ({"dropoff 0": (0, 500, 390, "dropoff", 5, 0)}, "job"),
    "relocates at the same decision": ({"park": (0, 600, 90, "arrive", 4)}, "job"),
    "departs with a rider": ({"again": (0, 400, 90, "depart", 4)}, "job"),
}


@pytest.mark.parametrize("name", CORRUPTIONS)
def test_a_corrupted_log_is_caught(tmp_path, name):
    changes, rule = CORRUPTIONS[name]
    task = task_of(tmp_path, vehicles=[(0, 1), (0, 1)])
    assert rule in rules_broken(task, (LOG | changes).values())


@pytest.mark.parametrize(
    ("too_tight", "just_enough", "rule"),
    [
        ({"queue_depth": 1}, {"queue_depth": 2}, "queue_depth"),
        ({"queue_from": "pickup"}, {}, "queue_from"),
        ({"max_groups": 1}, {"max_groups": 2}, "max_groups"),
        ({"seats": 1}, {"seats": 2}, "seats"),
        ({"range_s": 499}, {"range_s": 500}, "range_s"),
        ({"max_wait_s": 299}, {"max_wait_s": 300}, "max_wait_s"),
        (
            {"max_wait_s": 299, "wait_from": "decision"},
            {"max_wait_s": 300, "wait_from": "decision"},
            "max_wait_s",
        ),
        ({"classes": [{"promise_s": 299}]}, {"classes": [{"promise_s": 300}]}, "classes"),
        (
            {"charging": "stations", "stations": [4], "range_m": 5999},
            {"charging": "stations", "stations": [4], "range_m": 6000},
            "charging",
        ),
    ],
)
def test_a_log_one_step_past_a_limit_breaks_it_alone(tmp_path, too_tight, just_enough, rule):
    assert rules_broken(task_of(tmp_path, **too_tight), LOG.values()) == {rule}
    assert rules_broken(task_of(tmp_path, **just_enough), LOG.values()) == set()


def test_the_other_ways_to_pool_do_not_allow_it(tmp_path):
    for pooling in ("lone", "insert"):
        assert "job" in rules_broken(task_of(tmp_path, pooling=pooling), LOG.values())


def one_decision(count):
    """So many riders from node 0 to 1, who are all accepted at once and ride ten at a time."""
    return [
        row
        for n in range(count)
        for row in [
            (0, 0, 0, "accept", 0, n),
            (0, n // 10 * 200, 0, "pickup", 0, n),
            (0, n // 10 * 200 + 100, 0, "dropoff", 1, n),
        ]
    ]


def test_ten_parties_ride_and_25_wait_at_the_most(tmp_path):
    task = task_of(tmp_path, [(0, 0, 1, 1, 1)] * 26, max_groups=10, seats=10)
    assert rules_broken(task, one_decision(25)) == set()
    assert rules_broken(task, one_decision(26)) == {"queue_depth"}


@pytest.mark.parametrize(("turn", "found"), [(1, set()), (2, {"divert"})])
def test_it_turns_at_the_first_node_that_it_reaches(tmp_path, turn, found):
    rows = [(0, 0, 0, "accept", 0, 0), (0, 0, 0, "pickup", 0, 0), (0, 90, 90, "accept", 2, 1)]
    rows += [(0, 90, 90, "reroute", 4), (0, 100 * turn, 90, "divert", turn)]
    rows += [(0, 200, 90, "pickup", 2, 1), (0, 300, 90, "dropoff", 3, 1)]
    rows += [(0, 400, 90, "dropoff", 4, 0)]
    assert rules_broken(task_of(tmp_path, [(0, 0, 4, 1, 1), (90, 2, 3, 1, 1)]), rows) == found


RIDE = [(0, 60, 60, "accept", 1, 0), (0, 100, 60, "pickup", 1, 0), (0, 200, 60, "dropoff", 2, 0)]


@pytest.mark.parametrize(
    ("rows", "rules", "found"),
    [
        ([(0, 60, 60, "reroute", 5), (0, 100, 0, "arrive", 1)], {"interruptible": True}, set()),
        ([(0, 60, 60, "reroute", 5), (0, 100, 0, "arrive", 1)], {}, {"reroute"}),
        ([(0, 100, 60, "divert", 1)], {"interruptible": True}, {"divert", "travel"}),
        (
            [(0, 60, 60, "reroute", 5), (0, 100, 0, "arrive", 1)],
            {"interruptible": True, "range_s": 499},
            {"interruptible"},
        ),
        (
            [(0, 60, 60, "reroute", 5), (0, 100, 0, "arrive", 1)],
            {"interruptible": True, "relocation": "neighbours"},
            {"interruptible"},
        ),
    ],
)
def test_a_request_preempts_a_relocation_only_where_it_may(tmp_path, rows, rules, found):
    broken = rules_broken(task_of(tmp_path, [(60, 1, 2, 1, 1)], **rules), [*rows, *RIDE])
    assert broken == found


@pytest.mark.parametrize(("reroute_s", "found"), [(120, set()), (90, {"reroute"})])
def test_a_relocation_may_be_preempted_by_one_that_never_began(tmp_path, reroute_s, found):
    task = task_of(tmp_path, [(150, 2, 3, 1, 1)], interruptible=True)
    rows = [(0, reroute_s, reroute_s, "reroute", 5), (0, 200, 0, "arrive", 2)]
    rows += [(0, 200, 150, "pickup", 2, 0), (0, 300, 150, "dropoff", 3, 0)]
    assert rules_broken(task, rows) == found


def test_no_stop_goes_ahead_of_a_recharge(tmp_path):
    """The recharge is decided before the request is accepted."""
    rules = {"range_s": 1000, "recharge_setup_s": 100}
    task = task_of(tmp_path, [(90, 1, 2, 1, 1)], [(0, 0.5)], **rules | {"epoch_s": 45})
    rows = [(0, 145, 45, "arrive", 1), (0, 180, 180, "accept", 1, 0)]
    after = [(0, 145, 135, "charge_start", 1), (0, 245, 135, "charge_end", 1)]
    after += [(0, 245, 180, "pickup", 1, 0), (0, 345, 180, "dropoff", 2, 0)]
    ahead = [(0, 180, 180, "pickup", 1, 0), (0, 280, 180, "dropoff", 2, 0)]
    ahead += [(0, 280, 135, "charge_start", 2), (0, 380, 135, "charge_end", 2)]
    assert rules_broken(task, rows + after) == set()
    assert "job" in rules_broken(task, rows + ahead)


@pytest.mark.parametrize(("end_s", "found"), [(500, set()), (499, {"hires"})])
def test_a_hired_vehicle_pools_and_is_sent_home_behind_its_riders(tmp_path, end_s, found):
    arrival = {"mean_s": 0, "deviation_s": 1, "least_s": 0, "most_s": 0}
    hires = {"vehicles": 1, "homes": 1, "arrival": arrival, "end_s": end_s, "margin": 0.5}
    ring = [(n, (n + 1) % 5, 100) for n in range(5)]
    home = task_of(tmp_path, [], arcs=ring, hires=hires).episode("test", 0).vehicles.node[1]
    node = [(home + n) % 5 for n in range(5)]
    requests = [(0, node[2], node[4], 1, 10), (30, node[1], node[3], 1, 10)]
    rows = [(1, 0, 0, "accept", node[2], 0), (1, 30, 30, "accept", node[1], 1)]
    rows += [(1, 100, 30, "divert", node[1]), (1, 100, 30, "pickup", node[1], 1)]
    rows += [(1, 200, 30, "pickup", node[2], 0), (1, 300, 30, "dropoff", node[3], 1)]
    rows += [(1, 400, 30, "dropoff", node[4], 0), (1, 500, 390, "arrive", home)]
    check = checked(task_of(tmp_path, requests, arcs=ring, hires=hires, km_cost=1), rows)
    assert {violation.rule for violation in check.violations} == found
    assert check.score.reward == (0 if found else 0.5 * (20 - 4) - 1)


@pytest.mark.parametrize("seed", range(10))
def test_a_plain_simulators_log_passes_and_its_offers_are_the_declined(tmp_path, seed):
    task = pooling_task(tmp_path, seed)
    fleet = PlainFleet(task).play(np.random.default_rng(seed))
    found = checked(task, fleet.rows)
    assert found.violations == []
    assert checked(task, fleet.rows, physics_only=True).score.reward == found.score.reward
    table = by_request(task, task.episode("test", 0), log_of(fleet.rows))
    declined = table["request"][table["outcome"] == OUTCOMES.index("declined")]
    assert set(declined.tolist()) == fleet.offered - fleet.accepted_s.keys()
