from hypothesis import given, settings
from hypothesis import strategies as st

import ridebench
from support.instances import make_instance, random_instance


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
    assert sorted(events.groupby("vehicle").node.last()) == [0, 3]
