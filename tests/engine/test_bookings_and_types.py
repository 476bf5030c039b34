"""Bookings, mixed fleets and private riders, on the line 0 -100 s- 1 -200 s- 2 -300 s- 3."""

import numpy as np
import pytest

import ridebench
from ridebench import Kind
from support.instances import make_instance
from support.playing import played, verified

BOOKED = {"bookings": {"share": 1, "lead_s": 900}}


def test_a_booking_is_known_ahead_and_waited_for_without_using_range(tmp_path):
    rules = BOOKED | {"range_s": 400, "max_wait_s": 0}
    task = make_instance(tmp_path, [(1000, 1, 2, 1, 5)], [(0, 1)], **rules).task()
    assert len(played(task, until_s=0).state.requests) == 0
    state = played(task, until_s=120).state
    options = state.options([Kind.SERVE])
    assert (state.requests.time_s[0], options.wait_s[1], options.charge[1]) == (1000, 0, 0.25)
    log, row = verified(task, {120: [(0, Kind.SERVE, 0)]})
    assert (log, row.mean_wait_s) == ([(1000, "pickup", 1), (1200, "dropoff", 2)], 0)


def test_a_vehicle_that_waits_for_a_booking_can_serve_another_first(tmp_path):
    requests, rules = [(300, 0, 1, 1, 5), (1000, 1, 2, 1, 5)], BOOKED | {"pooling": "any"}
    task = make_instance(tmp_path, requests, [(0, 1)], max_wait_s=200, **rules).task()
    log, _ = verified(task, {120: [(0, Kind.SERVE, 1)], 360: [(0, Kind.POOL, 0)]})
    assert log[1:] == [
        (360, "divert", 1),
        (460, "pickup", 0),
        (560, "dropoff", 1),
        (1000, "pickup", 1),
        (1200, "dropoff", 2),
    ]


def test_the_ids_that_a_policy_sees_do_not_count_the_requests_to_come():
    task = ridebench.load("manhattan-zones-2018-v1").task()
    task = task.replace(bookings={"share": 0.3, "lead_s": 3600})
    simulator, seen = ridebench.Simulator(task), {}
    state = simulator.reset("test", 0)
    while state is not None:
        for shown, time_s in zip(state.requests.id, state.requests.time_s, strict=True):
            seen.setdefault(shown, time_s > state.time_s)
        assert max(seen, default=-1) == len(seen) - 1
        state = simulator.step(state.options(()).take())
    assert np.mean(list(seen.values())) == pytest.approx(0.3, abs=0.03)


def test_each_vehicle_has_its_types_seats_range_and_cost(tmp_path):
    types = [{"share": 0.5, "seats": 6, "km_cost": 1}, {"share": 0.5, "range_m": 2000}]
    requests = [(0, 0, 1, 5, 10), (0, 0, 1, 1, 10), (0, 0, 2, 1, 10)]
    task = make_instance(tmp_path, requests, [(0, 1)] * 2, km_cost=0.5, vehicle_types=types).task()
    options = played(task, until_s=0).state.options([Kind.SERVE])
    rows = zip(options.vehicle, options.request, options.reward, options.charge, strict=True)
    assert sorted(rows)[1:] == [
        (0, 0, 9, 1),
        (0, 1, 9, 1),
        (0, 2, 7, 1),
        (1, -1, 0, 1),
        (1, 1, 9.5, 0.5),
    ]
    assert verified(task, {0: [(0, Kind.SERVE, 0), (1, Kind.SERVE, 1)]})[1].reward == 18.5


def test_types_keep_their_shares_and_a_larger_fleet_extends_a_smaller():
    types = [{"share": 0.7}, {"share": 0.2, "seats": 2}, {"share": 0.1, "seats": 8}]
    task = ridebench.load("manhattan-zones-2018-v1").task().replace(vehicle_types=types)
    small, large = (ridebench.Simulator(task.replace(vehicles=n)).briefing.fleet for n in (10, 50))
    assert np.bincount(large["type"]).tolist() == [35, 10, 5]
    assert np.bincount(small["seats"])[[2, 6, 8]].tolist() == [2, 7, 1]
    assert small["type"].tolist() == large["type"][:10].tolist()


@pytest.mark.parametrize(
    "sharing", [{"max_requests": 2}, {"pooling": "insert"}, {"pooling": "any", "max_requests": 2}]
)
def test_a_private_rider_never_shares(sharing):
    classes = [{"share": 0.5, "promise_s": 600, "pools": pools} for pools in (False, True)]
    task = ridebench.load("manhattan-zones-2018-v1").task()
    task = task.replace(vehicles=10, max_groups=3, classes=classes, **sharing)
    events = ridebench.evaluate(task, "myopic", episodes=1).events
    stops = events.query("kind in ('pickup', 'dropoff')").merge(
        task.episode("test", 0).requests[["request", "service_class"]], how="left"
    )
    boards = np.where(stops.kind == "pickup", 1, -1)
    private, parties = np.cumsum(boards * (stops.service_class == 0)), np.cumsum(boards)
    assert parties[private > 0].max() == 1 < parties.max()
