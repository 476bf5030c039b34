"""The two simple references, on days that are worked out by hand."""

import inspect

import pytest

import ridebench
from ridebench.policies.greedy import GreedySpread, GreedyTopUp
from support.instances import make_instance
from support.policies import reward_of

LINE = [(a, b, 200) for n in range(3) for a, b in ((n, n + 1), (n + 1, n))]


@pytest.mark.parametrize("policy", [GreedySpread, GreedyTopUp])
def test_each_has_under_60_lines_with_what_it_inherits(policy):
    assert sum(len(inspect.getsourcelines(part)[0]) for part in policy.__mro__[:2]) < 60


@pytest.mark.parametrize(("policy", "earned"), [("myopic", 21), ("greedy-top-up", 20)])
def test_a_busy_fleet_passes_over_a_ride_that_pays_too_little_for_its_time(
    tmp_path, policy, earned
):
    """The two rides pay 21 for 800 s. At half that rate, the second one's 600 s cost 7.88."""
    requests = [(0, 1, 0, 1, 20), (100, 0, 3, 1, 1)]
    rules = {"arcs": LINE, "response_s": 0, "relocation": "none"}
    assert reward_of(policy, make_instance(tmp_path, requests, [(1, 1)], **rules).task()) == earned


@pytest.mark.parametrize("relocation", ["neighbours", "anywhere"])
def test_a_free_vehicle_goes_to_where_the_latest_request_was(tmp_path, relocation):
    requests = [(0, 3, 2, 1, 5), (1200, 3, 2, 1, 7)]
    rules = {"arcs": LINE, "max_wait_s": 120, "relocation": relocation}
    task = make_instance(tmp_path, requests, [(0, 1)], **rules).task()
    assert (reward_of("greedy-top-up", task), reward_of("greedy-spread", task)) == (0, 7)


def test_where_riders_do_not_wait_at_all_it_drives_up_to_them(tmp_path):
    requests = [(0, 1, 2, 1, 5), (1200, 1, 2, 1, 7)]
    task = make_instance(tmp_path, requests, [(0, 1)], arcs=LINE, max_wait_s=0).task()
    assert reward_of("greedy-spread", task) == 7


def test_an_idle_vehicle_tops_up_but_one_with_a_ride_on_offer_takes_that(tmp_path):
    vehicles = [(0, 0.4), (3, 0.4), (3, 0.9)]
    rules = {"arcs": LINE, "max_wait_s": 120, "range_s": 10_000}
    instance = make_instance(tmp_path, [(0, 0, 1, 1, 5)], vehicles, **rules)
    events = ridebench.evaluate(instance, "greedy-top-up").events.query("decided_s == 0")
    jobs = events[events.kind.isin(["pickup", "charge_start"])]
    assert dict(zip(jobs.vehicle, jobs.kind, strict=True)) == {0: "pickup", 1: "charge_start"}
