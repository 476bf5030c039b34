"""Two nodes 600 s and 6 km apart, with a fare of 15 and as many requests each way."""

import pandas as pd
import pytest

import ridebench
from ridebench.policies.fluid import fluid_plan
from support.instances import DAI, make_instance

ARCS = [(0, 1, 600), (1, 0, 600)]


def instance_of(folder, vehicles, requests_a_day, **rules):
    rules = DAI | {"epoch_s": 600, "session_s": 600, "recharge_curve": ()} | rules
    # Stored whole, as `generate` would multiply the plugs with the fleet.
    fleet = [(0, 1)] * vehicles
    small = make_instance(folder / "a", [], fleet, arcs=ARCS, horizon_s=86_400, **rules)
    # Its models have 10 requests a day.
    return ridebench.generate(small, folder / "b", scale=requests_a_day / 10, vehicles=vehicles)


def fluid(instance):
    return ridebench.bound(instance, "fluid").long_run["fluid"]


NO_BATTERY = {"range_m": None, "charging": "anywhere", "session_s": None}


@pytest.mark.parametrize(
    ("requests", "rules", "earned"),
    [
        (100, NO_BATTERY, 100 * 15),
        (1000, NO_BATTERY | {"km_cost": 0.5}, 144 * 12),
        # A session adds two rides' range, which costs 2.4.
        (1000, {"plugs": (1, 1), "recharge_full_s": 5000}, 96 * (15 - 1.2)),
        # The curve's best band is twice as slow as the charger.
        (1000, {"plugs": (1, 1), "recharge_curve": ((50, 100), (100, 200))}, 72 * (15 - 1.2)),
    ],
)
def test_the_fluid_bound_of_one_vehicle_is_as_worked_by_hand(tmp_path, requests, rules, earned):
    assert fluid(instance_of(tmp_path, 1, requests, **rules)) == pytest.approx(earned, rel=1e-6)


def test_one_plug_limits_any_fleet(tmp_path):
    instance = instance_of(tmp_path, 20, 1000, recharge_full_s=5000, plugs=(1, 0))
    assert fluid(instance) == pytest.approx(144 * 2 * (15 - 1.2), rel=1e-6)


def test_the_fluid_policy_of_a_large_fleet_is_near_the_bound(tmp_path):
    instance = instance_of(tmp_path, 50, 10_000, plugs=(1, 1), initial_charge=0.2)
    earned = ridebench.evaluate(instance, "fluid").episodes.reward[0]
    assert 0.85 < earned / fluid(instance) < 1.02


def test_it_is_reported_apart_from_the_episodes_bounds(tmp_path):
    found = ridebench.bound(instance_of(tmp_path, 1, 100, **NO_BATTERY), time_limit=0.2)
    assert (list(found.results["bounds"]), list(found.results["long_run"])) == (
        ["serve-all", "flow"],
        ["fluid"],
    )
    assert "fluid: 1,500 a day in the long run" in repr(found)


def test_a_task_that_it_does_not_fit_is_refused():
    with pytest.raises(ridebench.InputError, match="needs whole_epochs"):
        ridebench.bound("manhattan-zones-2018-v1", "fluid")
    with pytest.raises(ridebench.PolicyError, match="needs whole_epochs"):
        ridebench.evaluate("manhattan-zones-2018-v1", "fluid", episodes=1)


def test_a_kept_solution_serves_only_the_same_program(tmp_path, monkeypatch):
    monkeypatch.setenv("RIDEBENCH_CACHE", str(tmp_path / "cache"))
    instances = [instance_of(tmp_path / str(n), 1, n, **NO_BATTERY) for n in (50, 60)]
    assert [fluid(one) for one in instances] == pytest.approx([750, 900])
    monkeypatch.delattr("ridebench.common.lp.LinearProgram.solve")
    assert [fluid(one) for one in instances] == pytest.approx([750, 900])


def test_the_bound_counts_a_fare_that_rises_within_an_epoch(tmp_path):
    nodes = pd.DataFrame({"node": [0, 1], "lon": [0, 0.1], "lat": 0})
    arcs = pd.DataFrame({"tail": [0, 1], "head": [1, 0], "seconds": 600, "meters": 6000})
    rates = pd.DataFrame({"start_s": [1, 300], "end_s": [300, 600], "fare": [1, 100]})
    rates = rates.assign(origin=0, destination=1, per_hour=12)
    rules = {"vehicles": 20, "epoch_s": 600, "max_wait_s": 600, "whole_epochs": True}
    settings = {"default": rules | {"pickup": "same_node"}}
    toy = ridebench.create(tmp_path / "toy", nodes=nodes, arcs=arcs, rates=rates, settings=settings)
    assert fluid(toy) >= 100


def test_the_policy_follows_the_calm_days_plan_under_chance(tmp_path):
    calm = instance_of(tmp_path, 4, 300, plugs=(1, 1)).task()
    types = [{"share": 0.5, "range_m": 80_000}, {"share": 0.5, "range_m": 120_000}]
    task = calm.replace(range_m=None, vehicle_types=types, traffic_noise=0.2, patience_s=3000)
    task = task.replace(bookings={"share": 0.2, "lead_s": 900}, disruptions=[{"demand": 1.5}])
    plans = [fluid_plan(ridebench.Simulator(each).briefing) for each in (calm, task)]
    assert plans[0].daily_reward == plans[1].daily_reward
    assert (ridebench.evaluate(task, "fluid").events.kind == "charge_end").any()
