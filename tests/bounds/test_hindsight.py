import numpy as np
import pytest

import ridebench
from ridebench.bounds.hindsight import play
from ridebench.bounds.rides import Work
from ridebench.common.errors import VerificationError
from ridebench.engine.simulator import Engine
from support.bounds import drawn_requests, optimum
from support.instances import make_instance

ZONES = "manhattan-zones-2018-v1"


def hindsight(task, time_limit=1):
    return ridebench.bound(task, "hindsight", episodes=1, time_limit=time_limit).hindsight[0]


def planned(task, time_limit):
    routes = play.planned_routes(task, task.episode("test", 0), Work(time_limit))
    return routes.stops["profit"][np.arange(len(routes.count)), routes.count - 1].sum()


def test_it_declines_a_ride_and_drives_ahead_to_a_better_one(tmp_path):
    requests = [(0, 1, 0, 1, 5), (600, 3, 2, 1, 20)]
    instance = make_instance(tmp_path, requests, [(1, 1)], max_wait_s=0, km_cost=1)
    assert hindsight(instance) == 20 - 8


def test_it_recharges_in_turn_at_one_plug(tmp_path):
    requests = [(2400, 0, 3, 1, 10)] * 2
    rules = {"range_m": 12_000, "charging": "stations", "plugs": 1, "recharge_cost": 1.8}
    instance = make_instance(tmp_path, requests, [(0, 0)] * 2, stations=[0], max_wait_s=0, **rules)
    assert hindsight(instance) == pytest.approx(2 * (10 - 1.8))


def test_it_turns_off_for_a_rider_who_asks_after_it_set_out(tmp_path):
    requests = [(0, 0, 3, 1, 10), (120, 2, 3, 1, 7)]
    for pooling in ("lone", "insert", "any"):
        keys = {"max_wait_s": 200, "max_groups": 2, "pooling": pooling, "km_cost": 1}
        assert hindsight(make_instance(tmp_path, requests, [(0, 1)], **keys)) == 17 - 6


@pytest.mark.parametrize("seed", range(6))
def test_it_is_the_exhaustive_optimum_of_a_tiny_day(tmp_path, seed):
    requests = drawn_requests(np.random.default_rng(seed), 4)
    keys = {"epoch_s": 200, "max_wait_s": 200, "km_cost": 0.5, "horizon_s": 700}
    instance = make_instance(tmp_path, requests, [(0, 1)], **keys)
    assert hindsight(instance) == pytest.approx(optimum(instance))


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"pooling": "any", "max_groups": 3, "max_detour": 0.5, "boarding_s": 20},
        {"range_m": 30_000, "charging": "stations", "plugs": 1, "recharge_full_s": 600},
        {"traffic_noise": 0.3, "patience_s": 900},
    ],
    ids=["plain", "pooled", "electric", "uncertain"],
)
def test_the_engine_pays_what_was_planned_and_more_than_a_policy_earns(changes):
    morning = {"window": {"from_s": 25_200, "until_s": 36_000}, "vehicles": 16}
    task = ridebench.load(ZONES).task("rebalancing").replace(**morning, **changes)
    earned = hindsight(task, 0.1)
    # With sharing or in traffic, a route can be wrong about a step.
    is_exact = not changes.keys() & {"pooling", "traffic_noise"}
    assert earned == pytest.approx(planned(task, 0.1), rel=1e-9 if is_exact else 0.03)
    assert (
        earned > 1.15 * ridebench.evaluate(task, "myopic-rebalance", episodes=1).episodes.reward[0]
    )


def test_a_crowded_city_gains_by_a_search_of_its_own(monkeypatch):
    hour = {"from_s": 64_800, "until_s": 68_400}
    city = ridebench.load("manhattan-city-2015-v1").task("scale")
    task = city.replace(scale=0.24, vehicles=550, window=hour)
    crowded = planned(task, 0.6)
    monkeypatch.setattr(play, "_MANY_VEHICLES", 550)
    assert crowded > 1.015 * planned(task, 0.6)


def test_a_log_that_breaks_a_rule_earns_nothing(tmp_path, monkeypatch):
    def hurried(engine, *arguments):
        outcome = run(engine, *arguments)
        outcome.events["time_s"][-1] -= 1
        return outcome

    run = Engine.run
    monkeypatch.setattr(Engine, "run", hurried)
    with pytest.raises(VerificationError, match="hindsight"):
        hindsight(make_instance(tmp_path, [(0, 0, 1, 1, 5)], [(0, 1)]))


def test_it_is_shown_apart_from_the_bounds_and_only_if_asked_for(tmp_path):
    instance = make_instance(tmp_path, [(0, 0, 1, 1, 5)], [(0, 1)])
    found = ridebench.bound(instance, ["serve-all", "hindsight"])
    assert (found.results["bounds"], found.results["hindsight"]) == ({"serve-all": [5]}, [5])
    assert "hindsight is no bound" in str(found)
    assert ridebench.bound(instance, "serve-all").results["hindsight"] is None
