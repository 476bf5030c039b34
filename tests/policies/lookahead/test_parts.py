from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import skellam

from ridebench.engine.briefing import briefing_of
from ridebench.engine.world import SHOWN_STOP
from ridebench.policies.lookahead.demand import SeenDemand
from ridebench.policies.lookahead.energy import battery_of, charge_values
from ridebench.policies.lookahead.forecast import ClassTerms, forecast, in_time, regions_of
from ridebench.policies.lookahead.plan import Ways, blank_plan, by_horizon, links_of, values_of
from ridebench.policies.lookahead.sharing import seat_values
from support.instances import make_instance


@pytest.mark.parametrize(("vehicles", "requests"), [(10, 20), (100, 200), (40, 20), (1, 0.1)])
def test_one_more_vehicle_gains_a_ride_as_often_as_requests_outnumber_the_others(
    vehicles, requests
):
    one = np.ones((1, 1))
    ways = Ways(links_of(one, 0, 0 * one), links_of(one, 1, 10 * one), links_of(one, 0, 0 * one))
    plan = blank_plan(SimpleNamespace(drive_s=one, reach_s=0, step_s=60), 1, 10.0)
    plan.requests[0], plan.supply[0] = requests, vehicles
    for _ in range(3):
        values_of(ways, plan)
    assert plan.values[0, 0] / 10 == pytest.approx(skellam.sf(0, requests, vehicles), abs=0.05)


@pytest.mark.parametrize(
    ("parties", "slack_s", "value"),
    [
        (1, 400, 3.6),
        (1, 100, 1.2),
        (1, 0, 0),
        (2, 400, 1.2 + 2.4 / 2**0.5),
        (3, 400, 1.2 + 1.2 / 2**0.5),
    ],
)
def test_spare_seats_need_room_and_slack(parties, slack_s, value):
    """Three legs of two steps at $1 a step, of which 0.6 counts. A slack of 300 s is ample."""
    stops = np.zeros((1, 4), SHOWN_STOP)
    stops["node"], stops["time_s"] = [0, 0, 0, -1], [200, 400, 600, 0]
    stops["latest_s"] = stops["time_s"] + slack_s
    found = seat_values(
        stops, np.array([parties]), 3, 598.0, np.ones((9, 1)), np.zeros(1, int), (0.0, 0.0, 100.0)
    )
    assert found[0] == pytest.approx(value)


def test_each_class_has_its_own_reach_and_penalty():
    terms = [ClassTerms(0.25, 300, 100, 0.01), ClassTerms(0.75, 600, 600, 0)]
    reach, penalty = in_time(terms, np.array([200.0, 400.0, 700.0]), 1.0)
    assert reach.tolist() == [1, 0.75, 0]
    assert penalty.tolist() == [0.25, 0, 0]


@pytest.mark.parametrize(("origins", "is_surge"), [([0, 0, 1, 2], False), ([0] * 12, True)])
def test_only_more_requests_than_chance_explains_are_a_surge(tmp_path, origins, is_surge):
    """Each of the four nodes expects 5 requests an hour, so about one by the third step."""
    public = briefing_of(make_instance(tmp_path, [], [(0, 1)], max_wait_s=600).task())
    demand = SeenDemand(public, forecast(public, cover := regions_of(public)), cover)
    made = np.rec.fromarrays([np.arange(len(origins)), origins], names="id,origin")
    demand.see(SimpleNamespace(requests=made))
    now = demand.expect(3, 2)[0]
    assert now[0] > 3 * now[3] if is_surge else now[0] == now[3]


@pytest.mark.parametrize(
    ("steps_left", "weights"), [(20, [1, 1, 1, 1]), (2, [1, 1, 0.75, 0]), (0.5, [1, 0.5, 0, 0])]
)
def test_a_drive_counts_for_the_requests_that_it_reaches_by_the_horizon(steps_left, weights):
    pickups = links_of(np.ones((1, 4)), np.array([0, 0.25, 1.25, 3]), 0)
    assert by_horizon(pickups, steps_left).rows["weight"].tolist() == weights
    assert pickups.rows["weight"].tolist() == [1, 1, 1, 1]


def worth_of_charge(tmp_path, volume, **rules):
    """What the first and the second half of a battery are worth at the start."""
    public = briefing_of(make_instance(tmp_path, [], [(0, 1)] * 4, **rules).task())
    battery = battery_of(public, forecast(public, regions_of(public)))
    return np.diff(charge_values(battery, volume, np.array([0, 0.5, 1]), np.zeros(3)))


def test_a_quiet_day_has_no_use_for_a_full_battery(tmp_path):
    usual, quiet = (
        worth_of_charge(tmp_path / str(volume), volume, range_s=7200, max_wait_s=300)
        for volume in (1.0, 0.25)
    )
    assert usual[0] > quiet[0] > usual[1] > quiet[1] == 0


@pytest.mark.parametrize(
    "rules",
    [
        {"range_s": 7200, "max_wait_s": 0, "epoch_s": 1800},
        {"range_m": 9000, "arcs": [(0, 1, 60, 0), (1, 0, 60, 0)]},
    ],
    ids=["riders leave before a decision", "roads have no length"],
)
def test_some_charge_is_worth_more_than_none(tmp_path, rules):
    assert worth_of_charge(tmp_path, 1.0, **rules)[0] > 0
