"""`boarding_s` and `max_detour`, by hand on the line 0 -100 s- 1 -200 s- 2 -300 s- 3."""

import pytest

from ridebench.verifier.breakdown import OUTCOMES, by_request
from support.instances import make_instance
from support.logs import checked, log_of, rules_broken

TWO = [(0, 0, 1, 1, 10), (0, 0, 2, 1, 10)]
# The first rider is delayed by the second's boarding, and the second by the first's getting out.
TRIP = [
    (0, 0, 0, "pickup", 0, 0),
    (0, 29, 0, "pickup", 0, 1),
    (0, 158, 0, "dropoff", 1, 0),
    (0, 387, 0, "dropoff", 2, 1),
]


def task_of(folder, requests=TWO, vehicles=((0, 1),), **rules):
    keys = {"boarding_s": 29, "max_groups": 2, "max_requests": 2} | rules
    return make_instance(folder, requests, vehicles, **keys).task()


def test_each_party_takes_its_time_which_uses_no_range_and_costs_no_parking(tmp_path):
    task = task_of(tmp_path, range_s=300, parking_cost=36, delay_cost=6)
    found = checked(task, TRIP)
    assert found.violations == []
    assert found.score.mean_delay_s == 29
    assert found.score.reward == pytest.approx(20 - 5.8 - (3600 - 387 - 29) / 100)


@pytest.mark.parametrize(("boarding_s", "physically"), [(28, set()), (30, {"travel"})])
def test_the_stops_take_just_that_long(tmp_path, boarding_s, physically):
    task = task_of(tmp_path, boarding_s=boarding_s)
    assert rules_broken(task, TRIP) == {"travel"}
    assert rules_broken(task, TRIP, physics_only=True) == physically


@pytest.mark.parametrize("physics_only", [False, True])
@pytest.mark.parametrize(
    ("rules", "found"),
    [
        ({"max_detour": 0.29}, set()),
        ({"max_detour": 0.2899}, {"max_detour"}),
        ({"max_delay_s": 29, "max_detour": 5}, set()),
        ({"max_delay_s": 28, "max_detour": 5}, {"max_delay_s"}),
    ],
)
def test_a_detour_is_a_share_of_the_direct_drive(tmp_path, rules, found, physics_only):
    assert rules_broken(task_of(tmp_path, **rules), TRIP, physics_only) == found


def test_a_detour_is_measured_at_the_speed_of_the_hour(tmp_path):
    slow = [*TRIP[:2], (0, 258, 0, "dropoff", 1, 0), (0, 687, 0, "dropoff", 2, 1)]
    for share, found in [(0.145, set()), (0.144, {"max_detour"})]:
        assert rules_broken(task_of(tmp_path, speeds=(500,) * 24, max_detour=share), slow) == found


def test_a_ride_leaves_the_queue_at_its_dropoff(tmp_path):
    requests = [(0, 0, 1, 1, 10), (120, 1, 0, 1, 10)]
    for boarding_s, found in [(20, set()), (21, {"queue_depth"})]:
        times_s = 100 + boarding_s, 100 + 2 * boarding_s, 200 + 3 * boarding_s
        rows = [(0, 0, 0, "pickup", 0, 0), (0, times_s[0], 0, "dropoff", 1, 0)]
        rows += [(0, times_s[1], 120, "pickup", 1, 1), (0, times_s[2], 120, "dropoff", 0, 1)]
        task = task_of(tmp_path, requests, boarding_s=boarding_s, queue_depth=0)
        assert rules_broken(task, rows) == found


@pytest.mark.parametrize("pooling", ["lone", "insert", "any"])
@pytest.mark.parametrize(("boarding_s", "found"), [(120, set()), (119, {"divert"})])
def test_a_vehicle_that_is_still_boarding_needs_no_divert(tmp_path, pooling, boarding_s, found):
    requests = [(0, 0, 2, 1, 10), (100, 0, 1, 1, 10)]
    rules = {"boarding_s": boarding_s, "pooling": pooling, "max_requests": 1}
    rows = [(0, 0, 0, "pickup", 0, 0), (0, boarding_s, 120, "pickup", 0, 1)]
    rows += [(0, 100 + 2 * boarding_s, 120, "dropoff", 1, 1)]
    rows += [(0, 300 + 3 * boarding_s, 120, "dropoff", 2, 0)]
    assert rules_broken(task_of(tmp_path, requests, **rules), rows) == found


def test_a_vehicle_gains_no_charge_while_riders_board(tmp_path):
    """It gains 10 m a second at the station, and needs 2,000 m to get there again."""
    rules = {"charging": "parked", "stations": [0], "range_m": 10_000, "recharge_full_s": 1000}
    rows = [(0, 120, 120, "pickup", 0, 0), (0, 249, 120, "dropoff", 1, 0)]
    for charge, found in [(0.08, set()), (0.0799, {"charging"})]:
        assert rules_broken(task_of(tmp_path, TWO, [(0, charge)], **rules), rows) == found


@pytest.mark.parametrize(("slack_s", "found"), [(0, set()), (-1, {"hires"})])
def test_a_hired_vehicles_last_rider_is_out_before_its_contract_ends(tmp_path, slack_s, found):
    arrival = {"mean_s": 0, "deviation_s": 1, "least_s": 0, "most_s": 0}
    hires = {"vehicles": 1, "homes": 1, "arrival": arrival, "end_s": 258 + slack_s}
    keys = {"arcs": [(0, 1, 100), (1, 0, 100)], "hires": hires}
    task = task_of(tmp_path, [(0, 1, 0, 1, 10), (0, 0, 1, 1, 10)], **keys)
    home = int(task.episode("test", 0).vehicles.node[1])
    rows = [(1, 100, 0, "pickup", 1 - home, home), (1, 229, 0, "dropoff", home, home)]
    assert rules_broken(task, rows) == found


@pytest.mark.parametrize(
    ("rules", "outcome"),
    [
        ({"max_wait_s": 438, "max_groups": 1}, "declined"),
        ({"max_wait_s": 437, "max_groups": 1}, "unreachable"),
        ({"max_wait_s": 9, "max_detour": 0.145}, "declined"),
        ({"max_wait_s": 9, "max_detour": 0.144}, "unreachable"),
    ],
)
@pytest.mark.parametrize("pooling", ["lone", "insert", "any"])
def test_boarding_and_detours_keep_a_vehicle_from_a_request(tmp_path, pooling, rules, outcome):
    """Pooled with the rider who passes it, the second request is delayed by 29 of 200 s."""
    keys = rules | {"pooling": pooling, "max_requests": 1}
    task = task_of(tmp_path, [(0, 0, 2, 1, 10), (120, 1, 2, 1, 10)], **keys)
    log = log_of([(0, 0, 0, "pickup", 0, 0), (0, 329, 0, "dropoff", 2, 0)])
    assert OUTCOMES[by_request(task, task.episode("test", 0), log)["outcome"][1]] == outcome
