"""Riders who give up, on the line 0 -100 s- 1 -200 s- 2 -300 s- 3."""

import numpy as np
import pytest

import ridebench
from ridebench import Kind
from ridebench.instance.streams import Stream
from support.instances import make_instance
from support.playing import played, verified

RIDE = {0: [(0, Kind.SERVE, 0)]}


@pytest.fixture
def impatient(tmp_path, monkeypatch):
    """Makes a task from requests that end with their patience."""

    def make(requests, **rules):
        patience_s = np.array([request[-1] for request in requests])
        monkeypatch.setattr(Stream, "lifetimes", lambda *_: patience_s)
        rides = [request[:-1] for request in requests]
        return make_instance(tmp_path, rides, [(0, 1)], patience_s=300, **rules).task()

    return make


def test_a_vehicle_on_its_way_stops_at_the_next_node_and_pays_for_that_far(impatient):
    task = impatient([(0, 3, 2, 1, 10, 150)], km_cost=0.5)
    log, row = verified(task, RIDE)
    assert log == [(150, "cancel", 3), (150, "reroute", 3), (300, "divert", 2)]
    assert (row.reward, row.served, row.cancelled, row.empty_km) == (-1.5, 0, 1, 3)
    assert played(task, RIDE, 120).reward == pytest.approx(10 - 4.5)
    vehicles = played(task, RIDE, 240).state.vehicles
    assert (vehicles.node[0], vehicles.ready_s[0], vehicles.jobs[0]) == (2, 300, 0)


@pytest.mark.parametrize(("patience_s", "kind"), [(100, "pickup"), (99, "cancel")])
def test_a_pickup_in_the_last_second_is_in_time(impatient, patience_s, kind):
    assert verified(impatient([(0, 1, 2, 1, 10, patience_s)]), RIDE)[0][0][:2] == (patience_s, kind)


def test_a_rider_who_left_is_not_shown(impatient):
    task = impatient([(0, 1, 2, 1, 10, 120), (0, 1, 2, 1, 10, 121), (5, 1, 2, 1, 10, 9)])
    assert played(task, until_s=120).state.requests.id.tolist() == [1]


def test_the_ride_behind_a_cancelled_one_comes_sooner(impatient):
    task = impatient([(0, 0, 2, 1, 5, 999), (0, 3, 2, 1, 5, 250), (0, 1, 0, 1, 5, 2000)])
    script = RIDE | {120: [(0, Kind.SERVE, 1)], 240: [(0, Kind.SERVE, 2)]}
    assert verified(task, script)[0][1:] == [
        (250, "cancel", 3),
        (300, "dropoff", 2),
        (500, "pickup", 1),
        (600, "dropoff", 0),
    ]


def test_a_rider_on_board_goes_on_when_the_pooled_one_cancels(impatient):
    rules = {"max_groups": 2, "delay_cost": 0.6, "epoch_s": 60}
    task = impatient([(0, 0, 2, 1, 10, 999), (0, 0, 2, 1, 10, 150)], **rules)
    log, row = verified(task, RIDE | {60: [(0, Kind.POOL, 1)]})
    assert log[-2:] == [(200, "divert", 0), (500, "dropoff", 2)]
    assert row.reward == pytest.approx(10 - 2)


def test_a_cancellation_after_the_last_decision_counts_and_costs_the_rejection(impatient):
    classes = [{"promise_s": 900, "rejection_cost": 2}]
    task = impatient([(0, 3, 2, 1, 10, 550)], horizon_s=600, epoch_s=700, classes=classes)
    assert played(task, RIDE).reward == verified(task, RIDE)[1].reward == -2


def test_every_policy_meets_the_same_patience_which_has_the_stated_mean():
    task = ridebench.load("manhattan-zones-2018-v1").task().replace(patience_s=400)
    run = ridebench.evaluate(task, ["myopic", "nearest"], episodes=1)
    requests = task.episode("test", 0).requests
    assert requests.patience_s.mean() == pytest.approx(400, rel=0.07)
    assert requests.patience_s.std() == pytest.approx(400, rel=0.1)
    served = run.requests.query("outcome == 'served'").merge(requests, on="request")
    assert (served.wait_s <= served.patience_s).all()
    cancels = run.events.query("kind == 'cancel'").merge(requests, on="request")
    assert cancels.policy.nunique() == 2
    assert (cancels.time_s_x == cancels.time_s_y + cancels.patience_s).all()
