import json
import time

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linprog

import ridebench
from ridebench.bounds import flow
from ridebench.bounds.ride_graph import ride_graph
from ridebench.bounds.rides import Work, fleets_of, rides_of, serve_all
from ridebench.cli.main import main
from support.bounds import Thrifty, bounds, drawn_requests, optimum
from support.instances import KULLMAN, make_instance, random_instance, with_newer_rules


def test_one_vehicle_cannot_serve_two_rides_at_once(tmp_path):
    requests = [(0, 0, 2, 1, 10), (0, 0, 1, 1, 7), (360, 2, 3, 1, 5), (360, 1, 0, 9, 50)]
    instance = make_instance(tmp_path, requests, [(0, 1)], max_wait_s=60, km_cost=1)
    assert bounds(instance) == pytest.approx({"serve-all": 7 + 6 + 2, "flow": 7 + 2}, abs=0.02)


def test_two_vehicles_cannot_serve_one_ride_twice(tmp_path):
    requests = [(0, 0, 1, 1, 10), (0, 3, 2, 1, 7)]
    instance = make_instance(tmp_path, requests, [(0, 1), (0, 1)], max_wait_s=60)
    assert bounds(instance)["flow"] == pytest.approx(10, abs=0.02)


def test_a_ride_that_is_too_short_for_the_graph_is_not_paid_for_twice(tmp_path):
    requests, arcs = [(0, 0, 1, 1, 10), (0, 1, 2, 1, 10)], [(0, 1, 5, 3000), (1, 2, 99), (2, 0, 99)]
    rules = {"max_wait_s": 240, "horizon_s": 240, "km_cost": 1}
    instance = make_instance(tmp_path, requests, [(0, 1)], arcs=arcs, **rules)
    assert bounds(instance)["flow"] >= optimum(instance) - 1e-6 == pytest.approx(20 - 3.99)


@pytest.mark.parametrize(
    ("charge", "second_s", "earned"),
    [
        (1.0, 100, 9 + 9),  # straight back
        (0.25, 100, 9),  # too low for both, and no time to charge: a feasibility cut
        (0.25, 900, 9 + 9 - 2),  # by way of the station
    ],
)
def test_perfect_information_knows_the_battery_and_the_ban_on_parking(
    tmp_path, charge, second_s, earned
):
    requests = [(0, 0, 1, 1, 10), (second_s, 1, 2, 1, 11)]
    rules = KULLMAN | {"km_cost": 1, "range_m": 12_000, "recharge_full_s": 600, "max_wait_s": 100}
    found = bounds(make_instance(tmp_path, requests, [(0, charge)], stations=[0], **rules))
    assert found["flow"] == pytest.approx(18, abs=0.02)
    assert found["perfect-information"] == pytest.approx(earned, abs=0.02)


def test_a_vehicle_may_charge_before_it_sets_out_if_there_is_time(tmp_path):
    requests = [(0, 0, 1, 1, 10), (100, 1, 2, 1, 11)]
    rules = KULLMAN | {"km_cost": 1, "range_m": 12_000, "recharge_full_s": 600, "max_wait_s": 900}
    found = bounds(make_instance(tmp_path, requests, [(0, 0.25)], stations=[0], **rules))
    assert found["perfect-information"] == pytest.approx(18, abs=0.02)  # it charges first
    rules["max_wait_s"], requests = 0, [(0, 0, 1, 1, 10)]
    found = bounds(make_instance(tmp_path, requests, [(0, 0.1)], stations=[0], **rules))
    assert found["perfect-information"] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(("epoch_s", "boarding_s"), [(300, 400), (0, 20)])
def test_a_vehicle_that_stands_for_its_rider_needs_no_station(tmp_path, epoch_s, boarding_s):
    """Without a clock, no decision finds it free until the second request is made."""
    requests = [(0, 0, 1, 1, 10), (900, 1, 2, 1, 11)]
    rules = KULLMAN | {"km_cost": 1, "range_m": 12_000, "recharge_full_s": 600, "max_wait_s": 100}
    rules |= {"epoch_s": epoch_s, "boarding_s": boarding_s}
    instance = make_instance(tmp_path, requests, [(0, 1)], stations=[0], horizon_s=1000, **rules)
    assert optimum(instance) == 18
    assert bounds(instance)["perfect-information"] == pytest.approx(18, abs=0.02)


def test_a_detour_to_charge_is_paid_for_by_an_optimality_cut(tmp_path):
    requests = [(0, 0, 2, 1, 20), (300, 2, 3, 1, 20)]
    rules = KULLMAN | {"km_cost": 1, "range_m": 10_500, "recharge_full_s": 600, "max_wait_s": 900}
    found = bounds(make_instance(tmp_path, requests, [(0, 1)], stations=[0, 1], **rules))
    assert [found["flow"], found["perfect-information"]] == pytest.approx([34, 34 - 4], abs=0.02)


@pytest.mark.parametrize("seed", range(12))
def test_no_bound_is_below_the_exhaustive_optimum(tmp_path, seed):
    rng = np.random.default_rng(seed)
    requests = drawn_requests(rng, 3)
    rules = {"epoch_s": 200, "max_wait_s": 250, "km_cost": 0.5, "horizon_s": 800}
    if seed % 2:
        rules |= KULLMAN | {"stations": [0, 2], "range_m": 6000, "recharge_full_s": 900}
    instance = make_instance(tmp_path, requests, [(0, rng.uniform(0.3, 1))], **rules)
    assert min(bounds(instance).values()) >= optimum(instance) - 1e-6


def test_the_flow_bound_is_the_optimum_if_all_happens_at_decisions(tmp_path):
    arcs = [(tail, head, 100) for tail in range(3) for head in range(3) if abs(tail - head) == 1]
    for seed in range(3):
        rng = np.random.default_rng(seed)
        requests = [
            (100 * step, *rng.choice(3, 2, replace=False), 1, rng.integers(3, 12))
            for step in sorted(rng.integers(0, 4, 6))
        ]
        rules = {"epoch_s": 100, "max_wait_s": 0, "horizon_s": 399, "km_cost": 0.5}
        instance = make_instance(tmp_path, requests, [(1, 1)], arcs=arcs, **rules)
        assert bounds(instance)["flow"] == pytest.approx(optimum(instance), abs=0.02)


@pytest.mark.parametrize("is_exact", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_the_lattice_bounds_the_optimum_and_meets_it_on_whole_epochs(
    tmp_path, monkeypatch, seed, is_exact
):
    monkeypatch.setattr("ridebench.bounds.flow._MANY_RIDES", 0)
    rng = np.random.default_rng(seed)
    requests = [
        (time_s, *rng.choice(3, 2), 1, rng.integers(3, 12))
        for time_s in sorted(rng.integers(0, 450, 7))
    ]
    arcs = [(a, b, 110 + 30 * abs(a - b)) for a in range(3) for b in range(3) if a != b]
    rules = {"epoch_s": 150, "max_wait_s": 160, "horizon_s": 450, "km_cost": 0.5}
    rules |= {"whole_epochs": True, "pickup": "same_node"} if is_exact else {}
    instance = make_instance(tmp_path, requests, [(1, 1)], arcs=arcs, local_s=[90] * 3, **rules)
    found, best = bounds(instance), optimum(instance)
    assert best - 1e-6 <= found["flow"] < (best + 0.02 if is_exact else found["serve-all"])


@settings(max_examples=25)
@given(st.integers(0, 2**32), *[st.booleans()] * 4)
def test_no_policy_exceeds_a_bound(tmp_path, seed, shares, electric, regions, contracts):
    instance = random_instance(tmp_path / "instance", seed, shares, electric, regions, contracts)
    task = with_newer_rules(instance, seed, shares) if seed % 2 else instance.task()
    earned = ridebench.evaluate(task, ["myopic", "myopic-rebalance", Thrifty]).episodes.reward
    assert min(bounds(task, 0.2).values()) >= earned.max() - 1e-6


def test_a_relocation_waits_for_a_decision(tmp_path):
    """The first ride ends at 100 s. Setting out then would be in time, but at 120 s it is not."""
    requests, arcs = [(0, 0, 1, 1, 10), (240, 2, 0, 1, 7)], [(0, 1, 100), (1, 2, 130), (2, 0, 100)]
    task = make_instance(
        tmp_path, requests, [(0, 1)], arcs=arcs, max_wait_s=0, horizon_s=360
    ).task()
    for epoch_s, earned in [(120, 10), (20, 17)]:
        assert bounds(task.replace(epoch_s=epoch_s))["flow"] == pytest.approx(earned, abs=0.02)
    assert optimum(task) == 10


def exactly(seconds):
    return {"mean_s": seconds, "deviation_s": 1, "least_s": seconds, "most_s": seconds}


def test_a_hired_vehicle_earns_its_margin_and_only_in_its_hours(tmp_path):
    """Two riders ask at once, twice. The second time, the hired vehicle's contract is over."""
    requests = [(time_s, 0, 1, 1, 10) for time_s in (720, 720, 2400, 2400)]
    hires = {"vehicles": 1, "margin": 0.3, "arrival": exactly(0), "duration": exactly(1800)}
    instance = make_instance(tmp_path, requests, [(0, 1)], max_wait_s=0, hires=hires)
    assert bounds(instance) == pytest.approx({"serve-all": 40, "flow": 10 + 3 + 10}, abs=0.03)


def test_hired_vehicles_that_are_too_many_for_a_graph_each_stay_all_day(tmp_path, monkeypatch):
    monkeypatch.setattr("ridebench.bounds.ride_graph._MOST_PAIRS", 4)
    hires = {"vehicles": 2, "margin": 0.3, "arrival": exactly(0), "duration": exactly(60)}
    instance = make_instance(
        tmp_path, [(720, 0, 1, 1, 10)] * 4, [(0, 1)], max_wait_s=0, hires=hires
    )
    assert bounds(instance)["flow"] == pytest.approx(10 + 3 + 3, abs=0.03)


def test_a_pickup_that_must_be_late_pays_for_it(tmp_path):
    late = {"promise_s": 0, "tolerance_s": 200, "late_cost": 4}
    instance = make_instance(tmp_path, [(0, 1, 2, 1, 10)], [(0, 1)], classes=[late], horizon_s=240)
    assert bounds(instance)["flow"] == pytest.approx(optimum(instance), abs=0.02) == 10 - 2


def test_the_energy_beyond_the_first_charge_is_paid_for(tmp_path):
    """The rides take 6 km, and the battery starts with 3 km. A kilometre's recharge costs 0.5."""
    requests = [(0, 0, 2, 1, 10), (600, 2, 0, 1, 10)]
    rules = {"range_m": 3000, "recharge_cost": 1.5, "recharge_setup_s": 60, "relocation": "none"}
    instance = make_instance(tmp_path, requests, [(0, 1)], max_wait_s=0, horizon_s=720, **rules)
    assert optimum(instance) == pytest.approx(20 - 1.5)
    assert bounds(instance)["flow"] == pytest.approx(20 - 1.5, abs=0.02)


def test_flow_stops_by_itself_within_a_thousandth_of_the_linear_program(built):
    task, work = built.task().replace(vehicles=3, km_cost=0.3, max_wait_s=200), Work(1000)
    episode = task.episode("test", 0)
    rides = rides_of(task, episode)
    rides = rides.where(np.arange(len(rides.value))[:60])
    graph = ride_graph(task, episode, rides, fleets_of(task, episode))
    vertices, arcs = len(graph.order), np.arange(len(graph.head))
    tail = np.repeat(np.arange(vertices), np.diff(graph.first_arc))
    # The last row is that of NONE.
    leaves, enters, serves = (
        sparse.csr_array((np.ones(len(arcs)), (rows % (size + 1), arcs)), (size + 1, len(arcs)))[
            :-1
        ]
        for rows, size in [(tail, vertices), (graph.head, vertices), (graph.ride[tail], 60)]
    )
    supply = np.bincount(graph.sources, minlength=vertices)
    best = -linprog(graph.cost - graph.gain[tail], serves, np.ones(60), leaves - enters, supply).fun
    assert not graph.granted.any()
    assert best < 0.95 * serve_all(rides)
    assert best - 1e-6 <= flow.flow_bound(task, episode, rides, work) < 1.001 * best
    assert work.left_s > 999


def slowed(function):
    return lambda *arguments: time.sleep(0.02) or function(*arguments)


@pytest.mark.parametrize(("name", "limit"), [("flow", 0.003), ("perfect-information", 0.5)])
def test_a_slow_machine_stops_at_the_same_bound(tmp_path, monkeypatch, name, limit):
    electric = ridebench.load("manhattan-ev-2018-v1")
    scale = electric.manifest["episodes"]["scale"] / 14
    small = ridebench.generate(electric, tmp_path / "small", scale=scale, vehicles=5, episodes=1)
    if name != "flow":
        monkeypatch.setattr(flow._Search, "_improve", lambda *_: None)

    def found(time_limit):
        return ridebench.bound(small, name, setting="paper", time_limit=time_limit).bounds[name][0]

    stopped = found(limit)
    assert found(20) < stopped < found(0)
    monkeypatch.setattr(flow, "core_of", slowed(flow.core_of))
    monkeypatch.setattr(Work, "spend", slowed(Work.spend))
    assert found(limit) == stopped


def test_the_command_gives_a_value_for_each_episode(built):
    words = ["bound", str(built.path), "--episodes", "2", "--time-limit", "0.3", "--json"]
    found = json.loads(CliRunner().invoke(main, words).stdout)
    earned = ridebench.evaluate(built, "myopic", episodes=2).episodes
    assert found["offered"] == earned.offered.tolist()
    assert list(found["bounds"]) == ["serve-all", "flow"]
    assert (earned.reward <= found["hindsight"]).all()
    assert (np.array(found["hindsight"]) <= found["bounds"]["flow"]).all()
    assert (np.array(found["bounds"]["flow"]) <= found["bounds"]["serve-all"]).all()


@pytest.mark.parametrize(("name", "message"), [("flow", "without sharing"), ("flw", "mean 'flow'")])
def test_a_bound_that_does_not_suit_is_refused(name, message):
    with pytest.raises(ridebench.InputError, match=message):
        ridebench.bound("manhattan-zones-2018-v1", name, setting="pool")
