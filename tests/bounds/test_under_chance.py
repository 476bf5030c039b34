import numpy as np
import pytest

import ridebench
from ridebench.bounds.ride_graph import ride_graph
from ridebench.bounds.rides import fleets_of, rides_of
from support.bounds import Thrifty, bounds, drawn_requests, optimum
from support.instances import KULLMAN, make_instance, random_instance, with_chance
from support.policies import reward_of

REGIONS = "manhattan-regions-2019-v1:paper"
ELECTRIC = KULLMAN | {"km_cost": 1, "range_m": 12_000, "recharge_full_s": 600, "max_wait_s": 100}
BOOKED = {"bookings": {"share": 1, "lead_s": 900}}


def line_task(folder, requests, charge=1, **keys):
    keys = {"horizon_s": 1000, "relocation": "none", "max_wait_s": 0} | keys
    return make_instance(folder, requests, [(0, charge)], **keys).task()


def give_patience(monkeypatch, patience_s):
    drawn = {"patience_s": np.array(patience_s)}
    monkeypatch.setattr("ridebench.instance.task.draw_riders", lambda *_: drawn)


@pytest.mark.parametrize(
    ("requests", "changes", "earned"),
    [
        # The first ride ends at 150 s and not at 300 s.
        ([(0, 0, 2, 1, 9), (240, 2, 1, 1, 8)], {"disruptions": [{"speed": 2}]}, 17),
        # The vehicle sets out at 0 s for a rider who would otherwise first be seen at 720 s.
        ([(610, 3, 2, 1, 9)], BOOKED, 9),
        ([(0, 0, 1, 6, 9)], {"vehicle_types": [{"share": 1, "seats": 6}]}, 9),
    ],
    ids=["faster than planned", "booked", "more seats"],
)
def test_flow_is_the_optimum_that_beats_the_calm_days_bound(tmp_path, requests, changes, earned):
    calm = line_task(tmp_path, requests)
    task = calm.replace(**changes)
    assert optimum(task) == earned > bounds(calm)["flow"] + 1
    assert bounds(task)["flow"] == pytest.approx(earned, abs=0.02)


def test_a_pickup_that_was_planned_in_time_counts_however_late_it_is(tmp_path):
    requests = [(0, 1, 2, 1, 9), (120, 2, 1, 1, 8), (120, 3, 2, 1, 7)]
    task = line_task(tmp_path, requests, max_wait_s=330).replace(disruptions=[{"speed": 0.2}])
    # The pickups come at 500 s and after the horizon. The third could never be planned in time.
    assert optimum(task) == 17
    assert bounds(task)["flow"] == pytest.approx(17, abs=0.02)


def test_a_jam_lowers_the_bound(tmp_path):
    """The first ride would end at 300 s. At half the speed, it is not over when the next is due."""
    calm = line_task(tmp_path, [(0, 0, 2, 1, 9), (360, 2, 1, 1, 8)])
    task = calm.replace(disruptions=[{"speed": 0.5}])
    assert (optimum(calm), optimum(task)) == (17, 9)
    assert bounds(task)["flow"] == pytest.approx(9, abs=0.02)


def test_a_vehicle_that_starts_in_a_standstill_can_pick_up_on_the_spot(tmp_path):
    calm = line_task(tmp_path, [(0, 0, 1, 1, 10)], lateness_cost=1)
    task = calm.replace(disruptions=[{"speed": 0, "until_s": 600}])
    assert bounds(task)["flow"] == pytest.approx(optimum(task), abs=0.02) == 10


def test_no_arc_goes_back_in_time_if_traffic_is_fastest_after_the_horizon(tmp_path):
    requests, arcs = [(600, 0, 1, 1, 5), (600, 1, 0, 1, 5)], [(0, 1, 60), (1, 0, 60)]
    task = line_task(tmp_path, requests, arcs=arcs, horizon_s=890, max_wait_s=None, traffic_noise=1)
    for number in range(10):
        episode = task.episode("train", number)
        graph = ride_graph(task, episode, rides_of(task, episode), fleets_of(task, episode))
        # The last turn is that of NONE.
        turn = np.append(np.argsort(graph.order), -1)
        assert (turn[graph.head] < np.repeat(turn[:-1], np.diff(graph.first_arc))).all()


def test_a_fast_sector_speeds_up_only_the_drives_through_it(tmp_path):
    calm = line_task(tmp_path, [(0, 0, 2, 1, 9), (240, 2, 1, 1, 8)])
    for sectors, earned in [([3], 9), ([0, 1, 2], 17)]:
        task = calm.replace(disruptions=[{"speed": 2, "sectors": sectors}])
        assert bounds(task)["flow"] == pytest.approx(optimum(task), abs=0.02) == earned


def test_the_cheapest_type_sets_the_cost_of_driving(tmp_path):
    task = line_task(tmp_path, [(120, 1, 2, 1, 9)], km_cost=2, max_wait_s=100)
    task = task.replace(vehicle_types=[{"share": 1, "km_cost": 0.5}])
    assert optimum(task) == pytest.approx(9 - 1.5)
    assert bounds(task) == pytest.approx({"serve-all": 9 - 1, "flow": 9 - 1.5}, abs=0.02)


def test_a_surge_adds_its_fares(tmp_path):
    task = line_task(tmp_path, [(0, 0, 1, 1, 9)], max_wait_s=600, horizon_s=1200)
    task = task.replace(disruptions=[{"demand": 2}])
    assert bounds(task)["serve-all"] == task.episode("test", 0).requests.fare.sum() > 9


def test_a_patient_rider_can_be_met_after_later_ones_have_left(tmp_path, monkeypatch):
    give_patience(monkeypatch, [900, 1, 1, 1])
    requests = [(0, 2, 1, 1, 9), *((time_s, 2, 3, 1, 50) for time_s in (120, 240, 250))]
    task = line_task(tmp_path, requests, max_wait_s=600, patience_s=60)
    assert optimum(task) == 9
    assert ridebench.bound(task, "flow").bounds["flow"][0] == pytest.approx(9, abs=0.02)


def test_a_cancellation_lets_a_ride_start_between_whole_epochs(tmp_path, monkeypatch):
    """The second rider leaves at 650 s. The third is fetched at 1,000 s, so the last is met."""
    give_patience(monkeypatch, [1, 350, 900, 1])
    requests = [(0, 0, 1, 1, 90), (300, 1, 2, 1, 1), (600, 2, 3, 1, 20), (1200, 3, 0, 1, 30)]
    arcs = [(0, 1, 700), (1, 2, 100), (2, 3, 100), (3, 0, 100)]
    keys = {"epoch_s": 300, "whole_epochs": True, "pickup": "same_node", "horizon_s": 1300}
    task = line_task(tmp_path, requests, arcs=arcs, max_wait_s=600, patience_s=60, **keys)
    assert ridebench.bound(task, "flow").bounds["flow"][0] >= optimum(task) == 140


@pytest.mark.parametrize(
    ("charge", "second_s", "changes"),
    [
        (1, 900, BOOKED),
        (1, 900, {"disruptions": [{"speed": 0, "from_s": 50, "until_s": 850}]}),
        (0.25, 100, {"vehicle_types": [{"share": 1, "range_m": 48_000}]}),
        (
            0.25,
            100,
            {"vehicle_types": [{"share": 0.9}, {"share": 0.1, "range_m": 9}], "range_m": None},
        ),
    ],
    ids=["waits at a booking", "stands in a jam", "has more range", "has no range"],
)
def test_perfect_information_lets_a_vehicle_skip_the_station(tmp_path, charge, second_s, changes):
    requests = [(0, 0, 1, 1, 10), (second_s, 1, 2, 1, 11)]
    calm = line_task(tmp_path, requests, charge, stations=[0], horizon_s=second_s + 100, **ELECTRIC)
    task = calm.replace(**changes)
    assert optimum(task) == pytest.approx(18)
    assert bounds(calm)["perfect-information"] < 17
    assert bounds(task)["perfect-information"] == pytest.approx(18, abs=0.02)


@pytest.mark.parametrize("seed", range(12))
def test_no_bound_is_below_the_exhaustive_optimum(tmp_path, monkeypatch, seed):
    monkeypatch.setattr("ridebench.bounds.flow._MANY_RIDES", 4 * (seed % 4))
    monkeypatch.setattr("ridebench.bounds.roads._MANY_ARCS", 99 * (seed // 6))
    requests = drawn_requests(np.random.default_rng(seed), 4)
    keys = {"epoch_s": 200, "max_wait_s": 200, "km_cost": 0.5, "horizon_s": 700}
    keys |= [
        {"relocation": "neighbours"},
        {"whole_epochs": True, "pickup": "same_node", "relocation": "neighbours"},
        KULLMAN | {"stations": [0, 2], "range_m": 6000, "recharge_full_s": 900},
    ][seed % 3]
    chance = {"traffic_noise": 0.6, "bookings": {"share": 0.5, "lead_s": 300}}
    task = line_task(tmp_path, requests, **keys | chance, patience_s=[None, 300][seed % 2])
    assert min(bounds(task, 0.2).values()) >= optimum(task) - 1e-6


@pytest.mark.parametrize("seed", range(32))
def test_no_policy_exceeds_a_bound(tmp_path, seed):
    features = [seed % 7 == 0, *(bool(seed & bit) for bit in (2, 4, 8))]
    task = with_chance(random_instance(tmp_path, seed, *features).task(), seed)
    earned = max(reward_of(policy, task) for policy in ("myopic-rebalance", Thrifty))
    assert min(bounds(task, 0.1).values()) >= earned - 1e-6


@pytest.mark.parametrize(
    ("task", "name", "changes", "reason"),
    [
        ("manhattan-ev-2018-v1:paper", "perfect-information", "patience_s=600", "cancellation"),
        (REGIONS, "fluid", "traffic_noise=0.1", "planned time"),
        (REGIONS, "fluid", "disruptions=[{speed=0.5}]", "planned time"),
        (REGIONS, "fluid", "disruptions=[{demand=2}]", "surge"),
        (REGIONS, "fluid", "patience_s=600", "between decisions"),
        (REGIONS, "fluid", "bookings={share=0.1,lead_s=60}", "between decisions"),
        (REGIONS, "fluid", "vehicle_types=[{share=1,seats=6}]", "alike"),
    ],
)
def test_a_bound_that_chance_could_beat_is_refused_with_the_reason(task, name, changes, reason):
    with pytest.raises(ridebench.InputError, match=reason):
        ridebench.bound(f"{task}[{changes}]", name)


def test_by_default_a_refused_bound_is_left_out(tmp_path):
    task = line_task(tmp_path, [(0, 0, 1, 1, 10)], stations=[0], **ELECTRIC, patience_s=60)
    found = ridebench.bound(task)
    assert list(found.episodes) == ["episode", "offered", "serve-all", "flow", "hindsight"]
    assert "flow" in str(found)
