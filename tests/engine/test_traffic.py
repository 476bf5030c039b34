"""Driving through traffic, mostly on the line 0 -100 s- 1 -200 s- 2 -300 s- 3."""

import numpy as np
import pytest

import ridebench
from ridebench import Kind
from support.instances import make_instance
from support.playing import played, verified

RIDE = {0: [(0, Kind.SERVE, 0)]}
SPREAD = {"mean_s": 0, "deviation_s": 1, "least_s": 0, "most_s": 0}


def slowed(folder, requests, disruption, vehicles=((0, 1),), **rules):
    return (
        make_instance(folder, requests, vehicles, **rules).task().replace(disruptions=[disruption])
    )


@pytest.mark.parametrize(
    ("disruption", "end_s"),
    [
        ({"speed": 0.5}, 1200),
        ({"speed": 2}, 300),
        # Sector 1 holds half of each arc beside it: 150 of the 600 seconds.
        ({"speed": 0.5, "sectors": [1]}, 750),
        ({"speed": 0.5, "from_s": 100, "until_s": 300}, 700),
        ({"speed": 0, "sectors": [2], "until_s": 1000}, 1400),
        ({"speed": 0.1, "from_s": 600}, 600),
    ],
)
def test_a_ride_takes_what_the_factors_on_its_way_make_it(tmp_path, disruption, end_s):
    log, _ = verified(slowed(tmp_path, [(0, 0, 3, 1, 5)], disruption), RIDE)
    assert log == [(0, "pickup", 0), (end_s, "dropoff", 3)]


def test_a_policy_sees_the_planned_time_from_where_the_vehicle_was_a_second_ago(tmp_path):
    task = slowed(tmp_path, [(0, 0, 3, 1, 5)], {"speed": 0.25})
    seen = [played(task, RIDE, time_s).state.vehicles.ready_s[0] for time_s in (120, 1200)]
    assert seen == [np.ceil(119 + 600 - 119 / 4), np.ceil(1199 + 600 - 1199 / 4)]
    assert played(task, until_s=0).state.options([Kind.SERVE]).ready_s[1] == 600


def test_a_late_pickup_is_served_measured_and_priced(tmp_path):
    rules = {"max_wait_s": 300, "lateness_cost": 0.6}
    task = slowed(tmp_path, [(0, 2, 1, 1, 10)], {"speed": 0.5}, **rules)
    log, row = verified(task, RIDE)
    assert log == [(600, "pickup", 2), (1000, "dropoff", 1)]
    assert (row.late_pickups, row.late_s, row.reward) == (1, 300, pytest.approx(10 - 3))
    assert played(task, RIDE).reward == pytest.approx(7)


def test_a_vehicle_turns_off_at_the_node_that_it_really_reaches_next(tmp_path):
    """On a calm day it would be past node 1 at 120 s."""
    requests = [(0, 0, 3, 1, 5), (100, 1, 3, 1, 5)]
    task = slowed(tmp_path, requests, {"speed": 0.5}, max_groups=2)
    log, row = verified(task, RIDE | {120: [(0, Kind.POOL, 1)]})
    assert log[2:4] == [(200, "divert", 1), (200, "pickup", 1)]
    assert row.mean_delay_s == 0


def test_a_vehicle_that_runs_out_of_range_finishes_and_can_recharge(tmp_path):
    task = slowed(tmp_path, [(0, 0, 3, 1, 5)], {"speed": 0.5}, range_s=700, recharge_cost=2)
    assert played(task, RIDE, 1200).state.vehicles.charge[0] == 0
    log, row = verified(task, RIDE | {1200: [(0, Kind.RECHARGE)]})
    assert log[1:] == [(1200, "dropoff", 3), (1200, "charge_start", 3), (2100, "charge_end", 3)]
    assert row.reward == 5 - 2


def test_a_late_vehicle_keeps_its_plug_until_it_has_charged(tmp_path):
    rules = {"charging": "stations", "stations": [1], "plugs": 1, "range_m": 10_000}
    task = slowed(tmp_path, [], {"speed": 0.1}, [(0, 0.5), (1, 0.5)], **rules)
    script = {0: [(0, Kind.RECHARGE)]}
    assert verified(task, script)[0][-1] == (1900, "charge_end", 1)
    offered = [played(task, script, at_s).state.options([Kind.RECHARGE]) for at_s in (1800, 1920)]
    assert [len(options) - 2 for options in offered] == [0, 1]


def test_a_hired_vehicle_that_overruns_its_contract_still_goes_home(tmp_path):
    hires = {"vehicles": 1, "homes": 1, "arrival": SPREAD, "end_s": 1500}
    home = make_instance(tmp_path, [], [(0, 1)], hires=hires).task().episode("test", 0)
    home = home.vehicles.node[1]
    task = slowed(tmp_path, [(0, home, (home + 1) % 4, 1, 5)], {"speed": 0.1}, hires=hires)
    log, row = verified(task, {0: [(1, Kind.SERVE, 0)]})
    assert log[-1][1:] == ("arrive", home)
    assert log[-1][0] > 1500
    assert row.reward == pytest.approx(0.3 * 5)


def test_a_drop_off_that_comes_late_makes_its_decision_late(tmp_path):
    task = slowed(tmp_path, [(0, 0, 3, 1, 5)], {"speed": 0.5}, epoch_s=0)
    assert played(task, RIDE, 1).state.time_s == 1200


def test_standing_is_paid_from_the_real_arrival(tmp_path):
    task = slowed(tmp_path, [(0, 0, 3, 1, 5)], {"speed": 2}, parking_cost=3.6)
    assert verified(task, RIDE)[1].reward == pytest.approx(5 - 3.3)


class OneEach(ridebench.Policy):
    """Vehicle v takes request v."""

    def decide(self, state):
        options = state.options([Kind.SERVE])
        ids = np.append(state.requests.id, -1)[options.request]
        return options.take(np.flatnonzero(ids == options.vehicle))


def test_with_noise_leaving_later_never_arrives_earlier_and_the_mean_time_holds(tmp_path):
    starts_s = np.sort([*range(0, 2_000_000, 3_000), *range(1, 2_000_000, 3_000)])
    requests, vehicles = [(at_s, 0, 3, 1, 5) for at_s in starts_s], [(0, 1)] * len(starts_s)
    instance = make_instance(tmp_path, requests, vehicles, horizon_s=2_000_000, epoch_s=0)
    events = played(instance.task().replace(traffic_noise=0.3), OneEach()).events
    ends_s = events.query("kind == 'dropoff'").time_s.to_numpy()
    assert (np.diff(ends_s) >= 0).all()
    assert np.mean(ends_s - starts_s) == pytest.approx(600, rel=0.04)
    assert np.std(np.log(ends_s - starts_s)) == pytest.approx(0.27, abs=0.04)
