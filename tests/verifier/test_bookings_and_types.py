"""Bookings, vehicle types and private riders, on the line 0 -100 s- 1 -200 s- 2 -300 s- 3."""

import pytest

from support.instances import make_instance
from support.logs import checked, rules_broken

pytestmark = pytest.mark.parametrize("physics_only", [False, True])
BOOKED = {"bookings": {"share": 1, "lead_s": 400}, "max_wait_s": 60}


def booked_ride(decided_s, pickup_s):
    return [
        (0, pickup_s, decided_s, "pickup", 1, 0),
        (0, pickup_s + 200, decided_s, "dropoff", 2, 0),
    ]


@pytest.mark.parametrize("wait_from", ["request", "decision"])
def test_a_vehicle_waits_for_a_booking_at_no_cost(tmp_path, physics_only, wait_from):
    rules = BOOKED | {"wait_from": wait_from, "parking_cost": 36, "range_s": 300}
    task = make_instance(tmp_path, [(640, 1, 2, 1, 9)], [(0, 1)], **rules).task()
    score = checked(task, booked_ride(240, 640), physics_only).score
    assert (score.mean_wait_s, score.reward) == (0, pytest.approx(9 - (3600 - 600) / 100))
    assert "bookings" in rules_broken(task, booked_ride(240, 639), physics_only)
    assert rules_broken(task, booked_ride(120, 640), physics_only) == {"request_time"}
    dawdling = rules_broken(task, booked_ride(240, 641), physics_only)
    assert dawdling == (set() if physics_only else {"travel"})


def test_a_waiting_vehicle_turns_off_at_once(tmp_path, physics_only):
    requests = [(200, 1, 0, 1, 9), (640, 1, 2, 1, 9)]
    rules = BOOKED | {"pooling": "any", "max_wait_s": 200}
    log = [(0, 240, 240, "accept", 1, 1), (0, 360, 360, "accept", 1, 0), (0, 360, 360, "divert", 1)]
    log += [(0, 360, 360, "pickup", 1, 0), (0, 460, 360, "dropoff", 0, 0)]
    log += [(0, 640, 360, "pickup", 1, 1), (0, 840, 360, "dropoff", 2, 1)]
    task = make_instance(tmp_path, requests, [(0, 1)], **rules).task()
    assert checked(task, log, physics_only).score.served == 2


# Shares of 0.7 and 0.3 take turns as 0, 1, 0, 0.
TYPES = [{"share": 0.7, "seats": 2}, {"share": 0.3, "range_m": 1000, "km_cost": 0}]


@pytest.mark.parametrize(
    ("vehicle", "party", "goal", "found"),
    [
        (0, 2, 2, 9 - 3),
        (1, 4, 1, 9),
        (2, 3, 1, {"seats"}),
        (1, 1, 2, {"range_m"}),
    ],
)
def test_each_vehicle_has_its_types_values(tmp_path, physics_only, vehicle, party, goal, found):
    requests, rules = [(0, 0, goal, party, 9)], {"vehicle_types": TYPES, "km_cost": 1}
    task = make_instance(tmp_path, requests, [(0, 1)] * 4, **rules).task()
    log = [(vehicle, 0, 0, "pickup", 0, 0), (vehicle, 200 * goal - 100, 0, "dropoff", goal, 0)]
    check = checked(task, log, physics_only)
    assert ({one.rule for one in check.violations} or check.score.reward) == found


def test_a_recharge_fills_and_costs_a_share_of_the_vehicles_own_battery(tmp_path, physics_only):
    types = [{"share": 0.4, "range_m": 9000}, {"share": 0.3, "range_m": 1000}, {"share": 0.3}]
    rules = {"vehicle_types": types, "recharge_setup_s": 10, "recharge_full_s": 80}
    task = make_instance(tmp_path, [], [(0, 0.75)] * 3, recharge_cost=8, **rules).task()
    logs = [[(v, 0, 0, "charge_start", 0), (v, 30, 0, "charge_end", 0)] for v in range(3)]
    assert checked(task, logs[0] + logs[1], physics_only).score.reward == -4
    assert rules_broken(task, logs[2], physics_only) == {"recharge"}


@pytest.mark.parametrize(("pools", "found"), [(True, set()), (False, {"pools"})])
def test_a_private_party_rides_alone(tmp_path, physics_only, pools, found):
    rules = {"max_groups": 2, "max_requests": 2, "classes": [{"promise_s": 600, "pools": pools}]}
    task = make_instance(tmp_path, [(0, 0, 1, 1, 9)] * 2, [(0, 1)], **rules).task()
    log = [
        (0, 100 * n, 0, kind, n, r) for n, kind in enumerate(["pickup", "dropoff"]) for r in (0, 1)
    ]
    assert rules_broken(task, log, physics_only) == found
