"""`pooling = "any"`: by hand on a line of six nodes 100 s apart, and against brute force."""

import math
from itertools import combinations_with_replacement

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ridebench
from ridebench import Kind
from ridebench.engine.simulator import Engine
from ridebench.verifier.episode import verify_episode
from support.instances import make_instance, random_instance, with_chance, with_newer_rules
from support.policies import Planner

LINE = [(a, b, 100) for a in range(6) for b in range(6) if abs(a - b) == 1]
ANY = {"arcs": LINE, "epoch_s": 60, "response_s": 0, "pooling": "any", "max_groups": 4}
seeds = st.integers(0, 2**32)


def log_of(folder, requests, vehicles=((0, 1),), **rules):
    instance = make_instance(folder, requests, vehicles, **ANY | {"relocation": "none"} | rules)
    events = ridebench.evaluate(instance, "insertion").events
    rows = events[["time_s", "decided_s", "kind", "node", "request"]].fillna(-1)
    return list(rows.itertuples(index=False, name=None))


def test_a_pickup_goes_ahead_of_one_that_is_still_to_come(tmp_path):
    assert log_of(tmp_path, [(0, 3, 5, 1, 1), (60, 2, 4, 1, 1)], boarding_s=10) == [
        (0, 0, "accept", 3, 0),
        (0, 0, "depart", 0, -1),
        (60, 60, "reroute", 3, -1),
        (60, 60, "accept", 2, 1),
        (100, 60, "divert", 1, -1),
        (200, 60, "pickup", 2, 1),
        (310, 60, "pickup", 3, 0),
        (420, 60, "dropoff", 4, 1),
        (530, 60, "dropoff", 5, 0),
    ]


@pytest.mark.parametrize(("max_groups", "served"), [(10, 10), (9, 9)])
def test_one_vehicle_takes_ten_parties_in_one_decision(tmp_path, max_groups, served):
    rules = {"max_groups": max_groups, "seats": 20, "max_wait_s": 100}
    log = log_of(tmp_path, [(0, 1, 5, 1, 1)] * 11, **rules)
    assert [row[:3] for row in log].count((100, 0, "pickup")) == served


@pytest.mark.parametrize(("max_detour", "served"), [(0.5, 2), (0.49, 1)])
def test_a_detour_is_a_share_of_the_direct_ride(tmp_path, max_detour, served):
    """Fetching the second rider adds 200 s to the first one's 400."""
    requests = [(0, 1, 5, 1, 1), (60, 1, 2, 1, 1)]
    log = log_of(tmp_path, requests, [(1, 1)], max_detour=max_detour, max_wait_s=200)
    assert sum(row[2] == "pickup" for row in log) == served


def test_no_more_than_the_limit_of_requests_wait_for_a_vehicle(tmp_path):
    log = log_of(tmp_path, [(0, 1, 2, 1, 1)] * 40, max_groups=10, seats=10, horizon_s=9000)
    assert sum(row[2] == "accept" for row in log) == 25


@pytest.mark.parametrize(("pooling", "moves"), [("any", 2), ("lone", 0)])
def test_only_riders_count_toward_the_queue(tmp_path, pooling, moves):
    rules = ANY | {"pooling": pooling, "queue_depth": 0}
    simulator = ridebench.Simulator(make_instance(tmp_path, [], [(0, 1)], **rules))
    state = simulator.step(simulator.reset("test", 0).options().take([1]))
    assert len(state.options([Kind.RELOCATE])) == 1 + moves


def test_a_tie_goes_to_the_earliest_places_in_a_plan(tmp_path):
    """The second ride adds 100 s whether it is picked up before the first drop-off or after it."""
    log = log_of(tmp_path, [(0, 0, 1, 1, 1), (0, 1, 2, 1, 1)], boarding_s=5)
    assert [row[2] for row in log[2:]] == ["pickup", "pickup", "dropoff", "dropoff"]


@pytest.mark.parametrize(
    ("rules", "limit"), [({"max_groups": 11}, "up to 10"), ({"queue_depth": 25}, "up to 60 stops")]
)
def test_a_setting_past_a_limit_is_refused_with_the_limit(tmp_path, rules, limit):
    with pytest.raises(ridebench.InputError, match=limit):
        make_instance(tmp_path, [], [(0, 1)], **ANY).task().replace(**rules)


class BruteForce:
    """Every place for a request's two stops, each driven from what the event log shows."""

    def __init__(self, task, events, now):
        self.rules, self.now, self.events = task.rules, now, events
        self.horizon_s, self.travel = task.instance.horizon_s, task.instance._travel
        episode = task.episode("test", 0)
        self.requests, self.starts = list(episode.requests.itertuples()), episode.vehicles.node
        self.private = {one.request for one in self.requests if getattr(one, "service_class", 0)}

    def plans(self, vehicle, new):
        own = [event for event in self.events if event.vehicle == vehicle]
        self.accepted = {e.request: e.time_s for e in own if e.kind == "accept"} | {new: self.now}
        moves = [e for e in own if e.kind in ("pickup", "dropoff", "divert")]
        made = [e for e in moves if e.time_s <= self.now]
        ahead = moves[len(made) :]
        if sum(e.kind == "pickup" for e in ahead) >= self.most_awaited():
            return
        fixed = max((at + 1 for at, e in enumerate(ahead) if e.kind == "divert"), default=0)
        stops = [(e.kind, e.request) for e in ahead]
        for first, second in combinations_with_replacement(range(fixed, len(ahead) + 1), 2):
            kept = made + ahead[:first]
            route = [("pickup", new), *stops[first:second], ("dropoff", new), *stops[second:]]
            start = self.start(vehicle, kept, None if first or not ahead else ahead)
            if (timed := self.drive(kept, *start, route)) is not None:
                yield (*((e.node, e.time_s) for e in ahead[:first] if e.kind != "divert"), *timed)

    def most_awaited(self):
        depth = 24 if self.rules.queue_depth is None else self.rules.queue_depth
        return 1 if self.rules.queue_from == "pickup" else depth + 1

    def start(self, vehicle, kept, given_up):
        node, free_s = self.starts[vehicle], 0
        if kept:
            node = kept[-1].node
            free_s = kept[-1].time_s + self.rules.boarding_s * (kept[-1].kind != "divert")
        if given_up is None:
            return node, max(free_s, self.now)
        left_s = max(free_s, min(self.accepted[e.request] for e in given_up))
        turn, time_s = node, left_s
        while time_s < self.now and turn != given_up[0].node:
            turn = self.travel.paths.next_node[turn, given_up[0].node]
            time_s = left_s + self.travel.seconds(node, turn, left_s)
        return turn, max(time_s, self.now)

    def drive(self, kept, node, time_s, route):
        rules, timed = self.rules, []
        picked = {e.request: e.time_s for e in kept if e.kind == "pickup"}
        aboard = set(picked) - {e.request for e in kept if e.kind == "dropoff"}
        for kind, number in route:
            request = self.requests[number]
            stop = request.origin if kind == "pickup" else request.destination
            node, time_s = stop, time_s + self.travel.seconds(node, stop, time_s)
            time_s = max(time_s, request.time_s)
            since_s = max(request.time_s, self.accepted[number] * (rules.wait_from == "decision"))
            patience_s = since_s + (math.inf if rules.max_wait_s is None else rules.max_wait_s)
            aboard ^= {number}
            if kind == "pickup":
                picked[number] = time_s
                seats = sum(self.requests[each].passengers for each in aboard)
                fits = seats <= rules.seats and len(aboard) <= rules.max_groups
                fits &= len(aboard) == 1 or not aboard & self.private
                fits &= time_s <= min(patience_s, self.horizon_s)
            else:
                fits = self.is_in_time(request, picked[number], patience_s, time_s)
            if not fits:
                return None
            timed.append((node, time_s))
            time_s += rules.boarding_s
        return timed

    def is_in_time(self, request, picked_s, patience_s, time_s):
        rules, left_s = self.rules, picked_s + self.rules.boarding_s
        direct_s = self.travel.seconds(request.origin, request.destination, left_s)
        delay_s = time_s - left_s - direct_s
        carried_s = patience_s - picked_s if rules.wait_carries_over else 0
        if rules.max_delay_s is not None and delay_s > rules.max_delay_s + carried_s:
            return False
        return rules.max_detour is None or 100 * delay_s <= round(100 * rules.max_detour) * direct_s


def test_the_insertions_are_those_of_brute_force_and_the_cheapest_is_the_least(tmp_path):
    compared = within_plans = 0
    for seed in range(60):
        task = with_newer_rules(random_instance(tmp_path, seed, shares=True), seed, True)
        limits = {"max_wait_s": 600, "max_delay_s": 100, "wait_carries_over": True}
        task = task.replace(
            relocation="none", range_s=None, max_party=None, **limits if seed % 2 else {}
        )
        if seed >= 40:
            classes = [{"share": 0.8, "promise_s": 10**6}, {"share": 0.2, "promise_s": 10**6}]
            classes[1]["pools"], wait_s = False, task.rules.max_wait_s or 600
            bookings = {"share": 0.5, "lead_s": 500}
            task = task.replace(bookings=bookings, classes=classes, max_wait_s=wait_s)
        requests = task.episode("test", 0).requests
        ids = requests.get("shown_id", requests.request).argsort().to_numpy()
        simulator = ridebench.Simulator(task)
        state = simulator.reset("test", 0)
        while state is not None:
            if len(state.requests) and state.vehicles.parties.max() < 6:
                row = state.rng.integers(len(state.requests))
                brute = BruteForce(task, list(simulator.events.itertuples()), state.time_s)
                options, fleet = state.plans().insertions(row, stops=True), len(state.vehicles)
                listed = [
                    (vehicle, *stops[stops["node"] >= 0][["node", "time_s"]].tolist())
                    for vehicle, stops in zip(options.vehicle, options.stops, strict=True)
                ][fleet:]
                new = ids[state.requests.id[row]]
                found = [(v, *plan) for v in range(fleet) for plan in brute.plans(v, new)]
                assert sorted(listed) == sorted(found), seed
                assert_cheapest(state, row, options)
                compared += len(found)
                within_plans += np.count_nonzero(options.kind == Kind.POOL)
            plans = state.plans()
            plans.insert_cheapest(np.flatnonzero(state.rng.random(len(state.requests)) < 0.7))
            state = simulator.step(plans.decision())
    assert compared > 1000
    assert within_plans > 200


def assert_cheapest(state, row, options):
    plans, fleet = state.plans(), len(state.vehicles)
    added_s = options.ready_s - state.vehicles.ready_s[options.vehicle]
    [vehicle] = plans.insert_cheapest([row])
    if len(options) == fleet:
        assert vehicle == -1
    else:
        best = fleet + np.lexsort((options.vehicle[fleet:], added_s[fleet:]))[0]
        assert (vehicle, plans.vehicles.ready_s[vehicle]) == (
            options.vehicle[best],
            options.ready_s[best],
        )


@settings(max_examples=40)
@given(seeds, *[st.booleans()] * 5)
def test_the_cheapest_insertion_is_the_least_of_the_listed_under_all_rules(
    tmp_path, seed, shares, anywhere, electric, regions, contracts
):
    instance = random_instance(tmp_path, seed, shares or anywhere, electric, regions, contracts)
    task = with_newer_rules(instance, seed, anywhere)
    simulator = ridebench.Simulator(with_chance(task, seed) if seed % 2 else task)
    state = simulator.reset("test", 0)
    while state is not None:
        for row in range(len(state.requests))[:2]:
            assert_cheapest(state, row, state.plans().insertions(row))
        state = simulator.step(Planner().decide(state))


@settings(max_examples=80)
@given(seeds, *[st.booleans()] * 5)
def test_whatever_is_planned_is_verified(
    tmp_path, seed, shares, anywhere, electric, regions, contracts
):
    instance = random_instance(tmp_path, seed, shares or anywhere, electric, regions, contracts)
    run = ridebench.evaluate(with_newer_rules(instance, seed, anywhere), [Planner(), "insertion"])
    accepted = run.events.query("kind == 'accept'")
    assert len(accepted) == run.episodes.served.sum()


TIGHT = {
    "max_wait_s": 400,
    "max_delay_s": 300,
    "max_detour": 1.0,
    "boarding_s": 20,
    "max_groups": 3,
    "seats": 5,
    "queue_depth": 2,
    "relocation": "neighbours",
    "range_s": 3000,
}


@pytest.mark.parametrize(
    ("tight", "loose", "rule"),
    [
        ({}, {"max_wait_s": 450}, "max_wait_s"),
        ({"max_detour": None}, {"max_delay_s": 400}, "max_delay_s"),
        ({}, {"max_detour": 1.5}, "max_detour"),
        ({}, {"boarding_s": 19}, "travel"),
        ({"seats": 9}, {"max_groups": 4}, "max_groups"),
        ({}, {"seats": 6}, "seats"),
        ({}, {"queue_depth": 3}, "queue_depth"),
        ({"queue_from": "pickup"}, {"queue_from": "acceptance"}, "queue_from"),
        ({}, {"relocation": "anywhere"}, "relocation"),
        ({"range_s": 700}, {"range_s": 1400}, "range_s"),
        ({"pooling": "insert"}, {"pooling": "any"}, "pooling"),
    ],
    ids=str,
)
def test_the_verifier_catches_an_engine_that_is_looser_than_the_rules(tmp_path, tight, loose, rule):
    rng = np.random.default_rng(3)
    times_s = sorted(rng.integers(0, 9000, 250))
    requests = [(t, *rng.choice(6, 2, replace=False), rng.integers(1, 3), 5) for t in times_s]
    requests = [each for each in requests if each[0] % 3000 < 2000]
    keys = ANY | TIGHT | tight | {"horizon_s": 9000}
    task = make_instance(tmp_path, requests, [(0, 1), (3, 1), (5, 1)], **keys).task()

    def broken(engine):
        events = engine.run(Planner(), task.episode("test", 0)).events
        return {
            one.rule for one in verify_episode(task, task.episode("test", 0), events).violations
        }

    assert broken(Engine(task)) == set()
    assert rule in broken(Engine(task.replace(**loose)))
