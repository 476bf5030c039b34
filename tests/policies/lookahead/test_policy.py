import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ridebench
from ridebench.policies.lookahead import policy
from support.instances import make_instance, random_instance
from support.policies import reward_of


@settings(max_examples=60)
@given(st.integers(0, 2**32), *[st.booleans()] * 4)
def test_it_runs_under_any_rules(tmp_path, seed, shares, electric, regions, contracts):
    instance = random_instance(tmp_path / "instance", seed, shares, electric, regions, contracts)
    assert ridebench.evaluate(instance, "lookahead").episodes.failure.tolist() == [""]


def test_it_drives_to_the_demand_before_any_request_shows_it(tmp_path):
    instance = make_instance(
        tmp_path, [(900, 3, 2, 1, 9)], [(0, 1)], max_wait_s=120, demand=[(3, 2, 6)]
    )
    run = ridebench.evaluate(instance, ["lookahead", "myopic-rebalance"])
    assert run.episodes.served.tolist() == [1, 0]


def test_two_vehicles_cover_two_places(tmp_path):
    demand = [(0, 1, 1), (3, 2, 0.5)]
    instance = make_instance(
        tmp_path, [], [(0, 1), (0, 1)], max_wait_s=120, demand=demand, horizon_s=7200
    )
    events = ridebench.evaluate(instance, "lookahead").events.query("time_s < 3600")
    assert sorted(events.groupby("vehicle").node.last().reindex([0, 1], fill_value=0)) == [0, 3]


def accepted(task):
    """Of a day of `lookahead`: each accepted request, with its vehicle and the decision's time."""
    events = ridebench.evaluate(task, "lookahead").events.query("kind == 'accept'")
    return {row.request: (row.vehicle, row.time_s) for row in events.itertuples()}


def test_a_lone_vehicle_does_not_flee_from_itself(tmp_path):
    arcs, demand = [(0, 1, 200), (1, 0, 200)], [(0, 1, 10), (1, 0, 10)]
    instance = make_instance(tmp_path, [], [(0, 1)], arcs=arcs, max_wait_s=120, demand=demand)
    assert ridebench.evaluate(instance, "lookahead").episodes.empty_km.tolist() == [0]


def test_vehicles_that_start_together_part_at_once(tmp_path):
    arcs = [arc for end in (1, 2, 3) for arc in ((0, end, 200), (end, 0, 200))]
    demand = [(end, 0, 3) for end in (1, 2, 3)]
    instance = make_instance(tmp_path, [], [(0, 1)] * 3, arcs=arcs, max_wait_s=120, demand=demand)
    events = ridebench.evaluate(instance, "lookahead").events
    assert sorted(events.query("kind == 'arrive' and decided_s == 0").node) == [1, 2, 3]


@pytest.mark.parametrize(("patience_s", "first"), [(None, 1), (600, 0)])
def test_a_far_fare_counts_only_if_its_rider_stays(tmp_path, patience_s, first):
    """The far rider stays for 500 s with the chance 0.43, so $15 are worth less than $10."""
    requests, demand = [(0, 1, 0, 1, 10), (0, 3, 2, 1, 15)], [(1, 0, 1e-3)]
    rules = {"response_s": 0, "max_wait_s": 600, "patience_s": patience_s}
    assert list(accepted(make_instance(tmp_path, requests, [(1, 1)], demand=demand, **rules))) == [
        first
    ]


def test_a_busy_vehicle_is_not_promised_before_it_must_be(tmp_path):
    """It is free at 300 s. The $5 ride, taken at 120 s, would make it too late for the $30 one."""
    requests = [(0, 2, 3, 1, 9), (120, 3, 0, 1, 5), (240, 3, 2, 1, 30)]
    instance = make_instance(tmp_path, requests, [(2, 1)], max_wait_s=300, demand=[(1, 0, 1e-3)])
    assert accepted(instance) == {0: (0, 0), 2: (0, 240)}


def test_a_van_takes_three_requests_in_their_only_decision(tmp_path):
    rules = {"response_s": 0, "max_wait_s": 60, "pooling": "any", "max_groups": 3}
    instance = make_instance(tmp_path, [(0, 0, 3, 1, 20)] * 3, [(0, 1)], **rules)
    assert accepted(instance) == dict.fromkeys(range(3), (0, 0))


def test_the_emptier_vehicle_gets_the_only_plug(tmp_path):
    rules = {"range_m": 30_000, "plugs": 1, "recharge_setup_s": 60, "relocation": "none"}
    rules |= {"charging": "stations", "stations": [0], "horizon_s": 7200}
    instance = make_instance(tmp_path, [], [(0, 0.4), (0, 0.2)], **rules)
    events = ridebench.evaluate(instance, "lookahead").events.query("kind == 'charge_start'")
    assert events.query("decided_s == 0").vehicle.tolist() == [1]


def test_it_draws_closer_to_the_demand_as_the_horizon_nears(tmp_path):
    """Node 0 is in reach of node 2 until 300 s before the end, and that drive costs 30 cents."""
    rules = {"max_wait_s": 1200, "km_cost": 0.1, "demand": [(2, 3, 0.5)]}
    instance = make_instance(tmp_path, [(3590, 2, 3, 1, 9)], [(0, 1)], **rules)
    assert accepted(instance) == {0: (0, 3600)}


def test_the_fleet_moves_on_the_ways_that_the_values_were_found_on(tmp_path, monkeypatch):
    passes = []
    for name in ("supply_of", "values_of"):
        monkeypatch.setattr(policy, name, lambda ways, *_: passes.append(id(ways)))
    instance = make_instance(tmp_path, [], [(0, 1)], speeds=(1000, 500) * 12, horizon_s=5400)
    reward_of("lookahead", instance.task())
    assert len(set(passes)) == 2
    assert passes[2::2] == passes[1:-1:2]
