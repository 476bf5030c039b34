import pytest

import ridebench
from support.instances import make_instance


def pickups(instance, policy):
    events = ridebench.evaluate(instance, policy).events.query("kind == 'pickup'")
    return dict(zip(events.request, events.vehicle, strict=True))


def test_myopic_takes_the_dearer_request_and_nearest_the_older(tmp_path):
    requests = [(10, 0, 1, 1, 5), (20, 3, 2, 1, 5.01)]
    instance = make_instance(tmp_path, requests, [(0, 1)], response_s=0)
    assert pickups(instance, "myopic") == {1: 0}
    assert pickups(instance, "nearest") == {0: 0}


@pytest.mark.parametrize("policy", ["myopic", "nearest"])
def test_the_earliest_pickup_wins(tmp_path, policy):
    instance = make_instance(tmp_path, [(0, 2, 0, 1, 5)], [(0, 1), (3, 1), (1, 1), (0, 1)])
    assert pickups(instance, policy) == {0: 2}


def test_myopic_matches_where_nearest_strands_a_request(tmp_path):
    requests = [(0, 1, 3, 1, 5), (0, 0, 3, 1, 5)]
    instance = make_instance(tmp_path, requests, [(0, 1), (2, 1)], max_wait_s=200)
    assert pickups(instance, "myopic") == {0: 1, 1: 0}
    assert pickups(instance, "nearest") == {0: 0}


@pytest.mark.parametrize("policy", ["myopic", "nearest"])
def test_a_vehicle_recharges_if_and_only_if_it_is_at_a_tenth(tmp_path, policy):
    vehicles = [(0, 0.1), (3, 0.1001)]
    instance = make_instance(tmp_path, [(0, 0, 1, 1, 50)], vehicles, range_s=10_000, max_wait_s=60)
    events = ridebench.evaluate(instance, policy).events
    assert events[["vehicle", "kind"]].to_numpy().tolist() == [
        [0, "charge_start"],
        [0, "charge_end"],
    ]


def test_rebalancing_walks_the_nearer_idle_vehicle_to_a_lost_request(tmp_path):
    requests = [(0, 3, 2, 1, 5), (1000, 3, 2, 1, 7)]
    instance = make_instance(tmp_path, requests, [(0, 1), (1, 1)], max_wait_s=100, response_s=0)
    run = ridebench.evaluate(instance, ["myopic", "myopic-rebalance"])
    arrivals = run.events.query("kind == 'arrive'")
    assert arrivals[["vehicle", "node", "time_s"]].to_numpy().tolist() == [[1, 2, 200], [1, 3, 500]]
    assert run.episodes.reward.tolist() == [0, 7]
