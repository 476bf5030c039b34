"""Beirigo et al.'s rules, worked by hand on the line 0 -1 km- 1 -2 km- 2 -3 km- 3 (100 s a km)."""

import numpy as np
import pytest

import ridebench
from ridebench import Kind
from ridebench.engine.simulator import Engine
from ridebench.instance.rules import Rules
from ridebench.instance.streams import Stream
from support.instances import make_instance
from support.logs import rules_broken
from support.policies import Scripted

FIRST = {"base_fare": 4, "promise_s": 100, "tolerance_s": 400, "late_cost": 4, "rejection_cost": 3}
HOME = int(Stream("homes").permutation(4)[0])
NEXT_DOOR = 1 if HOME != 1 else 0


def exactly(seconds):
    return {"mean_s": seconds, "deviation_s": 1, "least_s": seconds, "most_s": seconds}


def one_hire(from_s, until_s):
    return {"vehicles": 1, "margin": 0.25, "homes": 1, "arrival": exactly(from_s), "end_s": until_s}


def states(instance):
    task = instance.task()
    engine = Engine(task)
    state = engine.reset(task.episode("test", 0))
    while state is not None:
        yield state
        state = engine.step(state.options().take())


def test_a_class_pays_its_base_fare_and_is_paid_for_lateness_and_rejection(tmp_path):
    requests = [(0, 2, 1, 1, 10), (0, 3, 2, 1, 20)]
    instance = make_instance(tmp_path, requests, [(0, 1)], classes=[FIRST], response_s=0)
    options = next(states(instance)).options([Kind.SERVE])
    # Node 2 is 300 s away, which is half the tolerance. Node 3 is too far.
    assert options.reward.tolist() == [0, 14 - 2 + 3]
    row = ridebench.evaluate(instance, "myopic").episodes.iloc[0]
    assert (row.offered, row.reward) == (38, 14 - 2 - 3)
    late = [(0, 600, 0, "pickup", 3, 1), (0, 900, 0, "dropoff", 2, 1)]
    assert rules_broken(instance.task(), late) == {"classes"}


def test_classes_come_in_their_shares_and_leave_the_requests_as_they_are(tmp_path):
    requests = [(n, 0, 1, 1, 10) for n in range(3000)]
    classes = [FIRST | {"share": 0.2}, {"share": 0.8, "promise_s": 600}]
    instance = make_instance(tmp_path, requests, [(0, 1)], classes=classes)
    drawn = instance.task().episode("test", 0).requests
    assert drawn.service_class.mean() == pytest.approx(0.8, abs=0.03)
    assert (drawn.fare == 14 - 4 * drawn.service_class).all()


class Failing(ridebench.Policy):
    def decide(self, state):
        options = state.options()
        assert state.time_s == 0
        return options.best(options.reward)


def test_a_failed_episode_scores_as_doing_nothing_with_its_penalties(tmp_path):
    rules = {"classes": [FIRST], "parking_cost": 2}
    instance = make_instance(tmp_path, [(0, 0, 1, 1, 10)], [(0, 1)], **rules)
    assert ridebench.evaluate(instance, Failing, keep_going=True).episodes.reward[0] == -3 - 2


def test_a_hired_vehicle_tells_nothing_until_it_appears(tmp_path):
    instance = make_instance(tmp_path, [], [(0, 1)], hires=one_hire(200, 900))
    seen = {s.time_s: (s.vehicles, s.options()) for s in states(instance)}
    for time_s, expected in [(120, (0, -1, 0)), (240, (HOME, HOME, 900))]:
        fleet, options = seen[time_s]
        assert (fleet.node[1], fleet.home[1], fleet.until_s[1]) == expected
        assert (np.count_nonzero(options.vehicle == 1) > 1) == (time_s == 240)


@pytest.mark.parametrize("slack_s", [500, 0, -1])
def test_a_hired_vehicle_earns_its_margin_and_is_home_in_time(tmp_path, slack_s):
    way_s = abs([0, 100, 300, 600][HOME] - [0, 100, 300, 600][NEXT_DOOR])
    rules = {
        "km_cost": 1,
        "epoch_s": 50,
        "hires": one_hire(0, 2 * way_s + slack_s),
        "max_wait_s": 0,
    }
    instance = make_instance(tmp_path, [(0, HOME, NEXT_DOOR, 1, 30)], [(NEXT_DOOR, 1)], **rules)
    run = ridebench.evaluate(instance, "myopic")
    km = way_s / 100
    assert run.episodes.reward[0] == (0.25 * (30 - km) - km if slack_s >= 0 else 0)
    if slack_s >= 0:
        last = run.events.iloc[-1]
        assert (last.kind, last.node, last.time_s) == ("arrive", HOME, 2 * way_s + slack_s)


def test_the_verifier_holds_a_hired_vehicle_to_its_window(tmp_path):
    instance = make_instance(tmp_path, [], [(0, 1)], hires=one_hire(200, 3000), epoch_s=600)
    way_s = instance.travel_seconds(HOME, NEXT_DOOR)

    def tour(out_s, back_s):
        return [
            (1, out_s + way_s, out_s, "arrive", NEXT_DOOR, -1),
            (1, back_s + way_s, back_s, "arrive", HOME, -1),
        ]

    assert rules_broken(instance.task(), tour(600, 2400)) == set()
    for log in (tour(0, 2400), tour(600, 3000), tour(600, 2400)[:1]):
        assert rules_broken(instance.task(), log) == {"hires"}


def test_hires_arrive_and_stay_as_their_cut_normal_distributions_say(tmp_path):
    from scipy.stats import kstest, truncnorm

    arrival = {"mean_s": 1500, "deviation_s": 500, "least_s": 0, "most_s": 2000}
    duration = {"mean_s": 600, "deviation_s": 300, "least_s": 300, "most_s": 1200}
    hires = {"vehicles": 40_000, "arrival": arrival, "duration": duration, "homes": 2}
    instance = make_instance(tmp_path, [], [(0, 1)], hires=hires)
    hired = instance.task().episode("test", 0).vehicles[1:]
    assert kstest(hired.from_s, truncnorm(-3, 1, 1500, 500).cdf).statistic < 0.01
    assert kstest(hired.until_s - hired.from_s, truncnorm(-1, 2, 600, 300).cdf).statistic < 0.01
    assert set(hired.node) == set(instance.task().episode("train", 5).vehicles[1:].node)
    assert hired.node.nunique() == 2


def test_parking_costs_for_the_time_stood_away_from_stations(tmp_path):
    script = {120: [(0, Kind.RELOCATE, 1)], 600: [(0, Kind.RELOCATE, 2)]}
    instance = make_instance(tmp_path, [], [(0, 1)], parking_cost=36, stations=[2])
    reward = ridebench.evaluate(instance, Scripted(script)).episodes.reward[0]
    assert reward == pytest.approx(-(120 + 600 - 220) / 100)


def test_only_so_many_vehicles_are_bound_for_a_node(tmp_path):
    instance = make_instance(tmp_path, [], [(0, 1), (1, 1), (2, 1)], max_inbound=2)
    options = next(states(instance)).options()
    rows = options.best((options.node == 1) * (1.0 + options.vehicle)).rows
    assert options.node[rows].tolist() == [0, 1, 1]
    log = [(0, 100, 0, "arrive", 1, -1), (2, 320, 120, "arrive", 1, -1)]
    assert rules_broken(instance.task(), log[1:]) == set()
    assert rules_broken(instance.task(), log) == {"max_inbound"}


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"classes": [FIRST | {"share": 0.5}]}, "add up to 1"),
        ({"hires": one_hire(0, 60), "epoch_s": 0}, "next decision"),
        ({"hires": one_hire(0, 60) | {"duration": exactly(5) | {"mean_s": 9}}}, "must lie from"),
        ({"max_inbound": 1, "interruptible": True}, "broken off"),
        ({"pooling": "insert", "max_groups": 5}, "up to 4"),
        ({"wait_carries_over": True}, "limits on the wait and the delay"),
    ],
)
def test_rules_that_cannot_work_are_refused(changes, reason):
    with pytest.raises(ridebench.InputError, match=reason):
        Rules.parse({"vehicles": 1} | changes, "setting")


@pytest.mark.parametrize("until_s", [60, 610])
def test_a_hire_that_cannot_serve_takes_no_place_among_the_nearest(tmp_path, until_s):
    requests = [(600, HOME, NEXT_DOOR, 1, 5)]
    instance = make_instance(tmp_path, requests, [(NEXT_DOOR, 1)], hires=one_hire(0, until_s))
    state = next(state for state in states(instance) if state.time_s == 600)
    assert state.options([Kind.SERVE], nearest=1).vehicle.tolist() == [0, 1, 0]
    assert (state.vehicles.ready_s[1] > 3600) == (until_s == 60)


def test_the_environment_pays_penalties_as_they_arise(tmp_path):
    requests = [(time_s, 3, 2, 1, 5) for time_s in (100, 1000, 2000)]
    instance = make_instance(tmp_path, requests, [(0, 1)], classes=[FIRST])
    env, rewards, is_over = ridebench.make_env(instance, split="test"), [], False
    env.reset()
    while not is_over:
        _, reward, is_over, _, _ = env.step(0)
        rewards.append(reward)
    assert [reward for reward in rewards if reward] == [-3, -3, -3]
