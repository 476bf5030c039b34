"""Traffic and cancellations, worked out by hand on the line 0 -100 s- 1 -200 s- 2 -300 s- 3."""

import dataclasses

import numpy as np
import pytest

import ridebench
from ridebench.engine.simulator import Engine
from ridebench.instance.tables import ACCEPT, CANCEL, DEPART, DROPOFF, PICKUP, REROUTE
from ridebench.instance.task import Task
from ridebench.instance.traffic import Traffic
from ridebench.verifier.breakdown import OUTCOMES, by_request
from ridebench.verifier.drive import TrafficDrive, Way
from ridebench.verifier.episode import verify_episode
from ridebench.verifier.roads import road_map
from support.instances import make_instance, random_instance, with_chance
from support.logs import checked, log_of, rules_broken
from support.offers import Noting

SLOW = {"speed": 0.5}
HIRES = {
    "vehicles": 1,
    "homes": 1,
    "end_s": 1000,
    "arrival": {"mean_s": 0, "deviation_s": 1, "least_s": 0, "most_s": 0},
}
both_layers = pytest.mark.parametrize("physics_only", [False, True])


def task_of(folder, requests, *disruptions, vehicles=((0, 1),), **rules):
    return (
        make_instance(folder, requests, vehicles, **rules).task().replace(disruptions=disruptions)
    )


def ride(request, decided_s, pickup, dropoff, vehicle=0):
    """`pickup` and `dropoff` are each a time and a node."""
    return [
        (vehicle, decided_s, decided_s, "accept", pickup[1], request),
        (vehicle, pickup[0], decided_s, "pickup", pickup[1], request),
        (vehicle, dropoff[0], decided_s, "dropoff", dropoff[1], request),
    ]


@pytest.mark.parametrize(
    ("disruption", "end_s"),
    [
        pytest.param(SLOW, 600, id="everywhere"),
        pytest.param(SLOW | {"sectors": [1]}, 50 + 2 * 150 + 100, id="half of two arcs"),
        pytest.param(SLOW | {"until_s": 100}, 350, id="for a while"),
        pytest.param({"speed": 0, "sectors": [2], "until_s": 500}, 600, id="a closure"),
        pytest.param({"speed": 7}, 43, id="rounded up once"),
    ],
)
def test_a_leg_takes_just_as_long_as_its_traffic(tmp_path, disruption, end_s):
    task = task_of(tmp_path, [(0, 0, 2, 1, 9)], disruption)
    early, exact, late = (ride(0, 0, (0, 0), (end_s + off, 2)) for off in (-1, 0, 1))
    assert checked(task, exact).score.mean_delay_s == 0
    assert rules_broken(task, early) == rules_broken(task, early, physics_only=True) == {"travel"}
    assert rules_broken(task, late) == {"travel"}
    assert checked(task, late, physics_only=True).score.mean_delay_s == 1


def test_a_log_without_decisions_stands_for_as_long_as_the_traffic_allows(tmp_path):
    task = task_of(tmp_path, [], SLOW, range_s=200, parking_cost=3600)
    assert checked(task, [(0, 900, -1, "arrive", 1)], physics_only=True).score.reward == -3400


@both_layers
def test_a_pickup_that_was_planned_in_time_may_be_late_and_is_priced(tmp_path, physics_only):
    task = task_of(tmp_path, [(0, 1, 0, 1, 9)], SLOW, max_wait_s=100, lateness_cost=3)
    log = ride(0, 0, (200, 1), (400, 0))
    score = checked(task, log, physics_only).score
    assert (score.late_pickups, score.late_s, score.reward) == (1, 100, 9 - 5)
    assert rules_broken(task.replace(max_wait_s=99), log, physics_only) == {"max_wait_s"}


@pytest.mark.parametrize(
    ("rules", "broken"),
    [
        ({"max_wait_s": 360, "range_s": 560}, set()),
        ({"max_wait_s": 359}, {"max_wait_s"}),
        ({"range_s": 559}, {"range_s"}),
    ],
)
def test_a_plan_is_timed_from_where_the_vehicle_was_a_second_before(tmp_path, rules, broken):
    """At 119 s it has covered 59.5 s. So it plans to be at node 1 at 160 s, and at 2 at 360 s."""
    task = task_of(tmp_path, [(0, 0, 1, 1, 9), (0, 2, 1, 1, 9)], SLOW, **rules)
    log = ride(0, 0, (0, 0), (200, 1)) + ride(1, 120, (600, 2), (1000, 1))
    assert rules_broken(task, log) == broken


@pytest.mark.parametrize(("max_delay_s", "broken"), [(260, set()), (259, {"max_delay_s"})])
def test_a_delay_is_limited_by_the_plan_and_measured_in_traffic(tmp_path, max_delay_s, broken):
    """It turns back at node 1, and plans to be at node 2 at 160 + 100 + 300 s."""
    requests = [(0, 0, 2, 1, 9), (0, 0, 3, 1, 9)]
    task = task_of(tmp_path, requests, SLOW, max_groups=2, max_delay_s=max_delay_s)
    log = [(0, 0, 0, "pickup", 0, 0), (0, 200, 120, "divert", 1), (0, 400, 120, "pickup", 0, 1)]
    log += [(0, 1000, 120, "dropoff", 2, 0), (0, 1600, 120, "dropoff", 3, 1)]
    assert rules_broken(task, log) == broken
    assert broken or checked(task, log).score.mean_delay_s == 400 / 2


def test_a_range_that_traffic_used_up_stays_at_zero(tmp_path):
    rules = {"range_s": 100, "recharge_setup_s": 10, "recharge_full_s": 50, "recharge_cost": 4}
    task = task_of(tmp_path, [(0, 0, 1, 1, 9)], SLOW, **rules)
    recharge = [(0, 240, 240, "charge_start", 1), (0, 300, 240, "charge_end", 1)]
    assert checked(task, ride(0, 0, (0, 0), (200, 1)) + recharge).score.reward == 9 - 4
    in_meters = task.replace(range_s=None, range_m=999)
    assert rules_broken(in_meters, ride(0, 0, (0, 0), (200, 1))) == {"range_m"}


@pytest.mark.parametrize(("epoch_s", "broken"), [(201, set()), (101, {"relocation"})])
def test_a_vehicle_relocates_only_if_it_is_planned_to_be_free(tmp_path, epoch_s, broken):
    """It is planned to be free at 400 s when 200 s have passed, and at 350 s after 100 s."""
    task = task_of(tmp_path, [], SLOW, epoch_s=epoch_s, relocation="anywhere")
    log = [(0, 600, 0, "arrive", 2), (0, 1000, epoch_s, "arrive", 1)]
    assert rules_broken(task, log) == broken


def test_a_hired_vehicle_may_be_late_only_if_its_plan_was_not(tmp_path):
    task = task_of(tmp_path, [], {"speed": 0.1}, hires=HIRES, arcs=[(0, 1, 100), (1, 0, 100)])
    home = task.episode("test", 0).vehicles.node[1]
    out = (1, 1000, 0, "arrive", 1 - home)
    assert rules_broken(task, [out, (1, 2000, 840, "arrive", home)]) == set()
    assert rules_broken(task, [out]) == {"hires"}
    assert rules_broken(task, [out, (1, 2200, 1200, "arrive", home)]) == {"hires"}
    too_late = [(1, 1840, 840, "arrive", 1 - home), (1, 2840, 960, "arrive", home)]
    assert rules_broken(task, too_late) == {"hires"}


@pytest.fixture
def impatient(tmp_path, monkeypatch):
    """A task whose riders have the patiences that are given."""

    def make(requests, patiences_s, *disruptions, **rules):
        lifetimes = "ridebench.instance.streams.Stream.lifetimes"
        monkeypatch.setattr(lifetimes, lambda *_: np.array(patiences_s))
        return task_of(tmp_path, requests, *disruptions, patience_s=100, **rules)

    return make


# The rider at node 2 leaves at 50 s, and the vehicle turns off at node 1.
LEFT = {
    "accept": (0, 0, 0, "accept", 2, 0),
    "cancel": (0, 50, 50, "cancel", 2, 0),
    "reroute": (0, 50, 50, "reroute", 2),
    "divert": (0, 100, 50, "divert", 1),
}


@both_layers
def test_a_cancellation_costs_the_drive_and_earns_nothing(impatient, physics_only):
    requests = [(0, 2, 3, 1, 9), (0, 3, 2, 1, 9), (0, 3, 2, 1, 9)]
    classes = [{"promise_s": 300, "rejection_cost": 2}]
    task = impatient(requests, [50, 300, 301], km_cost=1, classes=classes)
    score = checked(task, LEFT.values(), physics_only).score
    assert (score.reward, score.served, score.cancelled, score.empty_km) == (-1 - 3 * 2, 0, 2, 1)
    outcomes = by_request(task, task.episode("test", 0), log_of(LEFT.values()))["outcome"]
    assert [OUTCOMES[one] for one in outcomes] == ["cancelled", "cancelled", "unreachable"]


@pytest.mark.parametrize(
    ("changes", "rule", "is_physics"),
    [
        pytest.param({"cancel": None}, "accept", True, id="missing"),
        pytest.param({"cancel": (0, 49, 49, "cancel", 2, 0)}, "cancel", True, id="early"),
        pytest.param({"cancel": (0, 51, 51, "cancel", 2, 0)}, "cancel", True, id="late"),
        pytest.param({"cancel": (0, 50, 50, "cancel", 1, 0)}, "cancel", True, id="elsewhere"),
        pytest.param({"again": LEFT["cancel"]}, "cancel", True, id="twice"),
        pytest.param({"other": (0, 70, 70, "cancel", 3, 1)}, "accept", True, id="never accepted"),
        pytest.param({"accept": None}, "accept", False, id="no accepts"),
        pytest.param({"reroute": None, "divert": None}, "divert", False, id="never set out"),
        pytest.param({"divert": (0, 300, 50, "divert", 2)}, "divert", False, id="drives on"),
        pytest.param({"reroute": (0, 50, 50, "reroute", 3)}, "divert", False, id="another goal"),
        pytest.param({"divert": (0, 99, 50, "divert", 1)}, "travel", True, id="too fast"),
    ],
)
def test_a_false_cancellation_is_caught(impatient, changes, rule, is_physics):
    task, log = impatient([(0, 2, 3, 1, 9), (0, 3, 2, 1, 9)], [50, 70]), (LEFT | changes).values()
    assert rules_broken(task, log) == {rule}
    if rule != "travel":
        assert rules_broken(task, log, physics_only=True) == ({rule} if is_physics else set())


def test_a_request_that_is_cancelled_was_accepted_in_time(impatient):
    task = impatient([(0, 2, 3, 1, 9)], [50], max_wait_s=300)
    assert rules_broken(task, LEFT.values()) == set()
    assert rules_broken(task.replace(max_wait_s=299), LEFT.values()) == {"max_wait_s"}
    assert rules_broken(task.replace(patience_s=None), LEFT.values()) == {"cancel"}


@both_layers
@pytest.mark.parametrize(
    ("log", "patience_s"),
    [
        pytest.param(ride(0, 0, (100, 1), (200, 0)), 100, id="picked up"),
        pytest.param(ride(0, 120, (120, 0), (220, 1)), 121, id="accepted"),
    ],
)
def test_a_rider_who_has_left_is_not_taken(impatient, log, patience_s, physics_only):
    requests = [(0, log[1][4], log[2][4], 1, 9)]
    assert rules_broken(impatient(requests, [patience_s]), log, physics_only) == set()
    assert rules_broken(impatient(requests, [patience_s - 1]), log, physics_only) == {"patience_s"}


def test_patience_alone_excuses_no_late_pickup(impatient):
    task = impatient([(0, 1, 0, 1, 9)], [999], max_wait_s=100)
    log = [(0, 101, -1, "pickup", 1, 0), (0, 201, -1, "dropoff", 0, 0)]
    assert rules_broken(task, log, physics_only=True) == {"max_wait_s"}


def test_a_queued_ride_starts_from_where_the_vehicle_turned_off(impatient):
    task = impatient([(0, 3, 2, 1, 9), (0, 2, 1, 1, 9)], [130, 999])
    log = [(0, 0, 0, "accept", 3, 0), (0, 130, 130, "cancel", 3, 0), (0, 300, 130, "divert", 2)]
    assert checked(task, log + ride(1, 120, (300, 2), (500, 1))).score.served == 1


@pytest.mark.parametrize(
    "fault",
    [
        lambda episode: {"_traffic": None},
        lambda episode: {"_traffic": Traffic(episode._traffic[0], episode._traffic[1] + 1)},
        lambda episode: {"_requests": episode._requests | {"patience_s": np.array([10**6])}},
    ],
)
def test_a_day_that_was_played_with_other_draws_is_caught(tmp_path, monkeypatch, fault):
    task = task_of(tmp_path, [(0, 0, 1, 1, 9)], SLOW, traffic_noise=0.2, patience_s=60)
    episode = task.episode("test", 0)
    assert rules_broken(task, []) == set()
    monkeypatch.setattr(Task, "episode", lambda *_: dataclasses.replace(episode, **fault(episode)))
    assert rules_broken(task, []) == {"episode"}


class Eager(ridebench.Policy):
    """Serves whatever it can, and notes the longest wait that was planned."""

    longest_s = 0

    def decide(self, state):
        options = state.options([ridebench.Kind.SERVE])
        decision = options.best(options.reward + 100 * (options.request >= 0))
        self.longest_s = max(self.longest_s, int(options.wait_s[decision.rows].max()))
        return decision


def test_the_plans_are_timed_to_the_second_as_the_policy_saw_them(tmp_path):
    tight = 0
    for seed in range(20):
        task = random_instance(tmp_path, seed, regions=bool(seed % 2)).task()
        task = task.replace(traffic_noise=0.5, max_wait_s=900, wait_from="request", range_s=None)
        policy, episode = Eager(), task.episode("test", 0)
        log = Engine(task).run(policy, episode).events
        for limit_s, broken in [(policy.longest_s, set()), (policy.longest_s - 1, {"max_wait_s"})]:
            if limit_s >= 0:
                found = verify_episode(task.replace(max_wait_s=limit_s), episode, log).violations
                assert {violation.rule for violation in found} == broken, seed
                tight += bool(broken)
    assert tight > 15


def test_a_random_log_passes_in_every_form_and_fails_once_it_is_edited(tmp_path):
    edited = 0
    for seed in range(32):
        families = (bool(seed >> bit & 1) for bit in range(4))
        task = with_chance(random_instance(tmp_path, seed, *families).task(), seed)
        episode, rng = task.episode("test", 0), np.random.default_rng(seed)
        played = Engine(task).run(Noting(appetite=2), episode)
        log, kinds = played.events, played.events["kind"]
        for form in [(log, True), (log[~np.isin(kinds, [DEPART, REROUTE])][::-1], False)]:
            found = verify_episode(task, episode, *form)
            assert (found.violations, found.score.reward) == ([], pytest.approx(played.reward))
        for kind in {ACCEPT, PICKUP, DROPOFF, CANCEL}.intersection(kinds.tolist()):
            changed = log.copy()
            changed["time_s"][rng.choice(np.flatnonzero(kinds == kind))] += rng.choice([-1, 1])
            assert verify_episode(task, episode, changed).violations, seed
            edited += 1
    assert edited > 60


@both_layers
@pytest.mark.parametrize("rule", ["range_m", "range_s"])
def test_a_cancellation_does_not_excuse_a_ride_that_never_had_the_range(
    impatient, rule, physics_only
):
    requests = [(0, 2, 1, 1, 5), (0, 2, 3, 1, 5)]
    log = [
        (0, 0, 0, "accept", 2, 0),
        (0, 150, 150, "cancel", 2, 0),
        (0, 150, 150, "reroute", 2),
        (0, 300, 150, "divert", 2),
        *ride(1, 120, (300, 2), (600, 3)),
    ]
    for seconds, broken in ((599, {rule}), (1000, set())):
        full = seconds * (10 if rule == "range_m" else 1)
        task = impatient(requests, [150, 3000], **{rule: full})
        assert rules_broken(task, log, physics_only) == broken


def test_a_relocation_that_passes_two_nodes_in_a_decisions_second_is_over(tmp_path):
    arcs = [(0, 1, 19), (1, 0, 19), (1, 2, 1), (2, 1, 1)]
    rules = {"arcs": arcs, "epoch_s": 10, "interruptible": True, "relocation": "anywhere"}
    task = task_of(tmp_path, [], {"speed": 2}, **rules)
    assert rules_broken(task, [(0, 10, 0, "arrive", 2), (0, 20, 10, "arrive", 0)]) == set()


def test_a_ride_in_noise_takes_its_planned_time_on_average():
    task = ridebench.load("manhattan-zones-2018-v1").task().replace(traffic_noise=0.6)
    roads, requests = road_map(task), task.episode("train", 0).requests.astype(int)[::10]
    start, end, from_s = requests[["origin", "destination", "time_s"]].to_numpy().T
    way, sectors = Way(start, end, roads.legs(start, end)[0], from_s), np.arange(roads.nodes)
    drives = (TrafficDrive(roads, sectors, task._traffic("train", day)) for day in range(400))
    real_s = np.mean([drive.arrival_s(way) - from_s for drive in drives])
    planned_s = task.instance.travel_seconds(start, end, from_s).mean()
    assert real_s == pytest.approx(planned_s, rel=0.012)
