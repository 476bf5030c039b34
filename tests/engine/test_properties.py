"""Random policies on random instances, against the verifier."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import ridebench
from ridebench import Kind
from ridebench.engine.simulator import Engine
from ridebench.instance import tables as kinds
from ridebench.instance.rules import Rules
from ridebench.instance.tables import EVENT
from ridebench.verifier.episode import verify_episode
from support.instances import make_instance, random_instance, with_chance, with_newer_rules
from support.playing import played
from support.policies import Planner
from support.transcripts import moves_of

seeds = st.integers(0, 2**32)


class Erratic(ridebench.Policy):
    def decide(self, state):
        options = state.options(nearest=[None, 1, 2][state.rng.integers(3)])
        return options.best(state.rng.normal(size=len(options)) + options.reward / 10)


@settings(max_examples=70)
@example(
    seed=9470, shares=True, electric=True, regions=False, contracts=False
)  # pools far from a station
@given(seeds, *[st.booleans()] * 4)
def test_whatever_a_policy_chooses_is_verified(
    tmp_path, seed, shares, electric, regions, contracts
):
    instance = random_instance(tmp_path / "instance", seed, shares, electric, regions, contracts)
    policies = ["random", "nearest", "myopic", "myopic-rebalance", "reopt", "power-of-k", Erratic()]
    run = ridebench.evaluate(instance, policies, out=tmp_path / "run", overwrite=True)
    assert ridebench.verify(tmp_path / "run").problems == []
    pickups = run.events.query("kind == 'pickup'").merge(
        instance.task().episode("test", 0).requests, on="request"
    )
    earned = pickups.groupby("policy").fare.sum().reindex(run.episodes.policy, fill_value=0)
    rules = instance.task().rules
    costs = earned.to_numpy() - run.episodes.reward
    has_costs = rules.recharge_cost or rules.delay_cost or rules.km_cost or contracts
    assert (costs > -1e-9).all() if has_costs else np.allclose(costs, 0)


@settings(max_examples=45)
@given(seeds, *[st.booleans()] * 4)
def test_an_options_stops_are_what_its_vehicle_then_has_left_to_do(
    tmp_path, seed, shares, electric, regions, contracts
):
    task = random_instance(tmp_path / "instance", seed, shares, electric, regions, contracts).task()
    engine = Engine(task)
    state = engine.reset(task.episode("test", 0))
    while state is not None:
        options, now = state.options(stops=True), state.time_s
        decision = options.best(state.rng.normal(size=len(options)) + options.reward)
        state, events = engine.step(decision), engine.outcome().events
        riders = events[np.isin(events["kind"], [kinds.PICKUP, kinds.DROPOFF])]
        for vehicle, row in enumerate(decision.rows):
            stops, own = options.stops[row], riders[riders["vehicle"] == vehicle]
            stops = stops[stops["node"] >= 0]
            listed = stops[["node", "time_s"]].tolist()
            planned = own[own["time_s"] > now][["node", "time_s"]].tolist()
            assert (stops["time_s"] <= stops["latest_s"]).all()
            if len(listed) < 8:
                assert set(planned) <= set(listed)
                logged = events[["node", "time_s"]].tolist()
                assert task.rules.whole_epochs or set(listed) <= set(logged)
                assert not listed or listed[-1][0] == options.node[row]


@settings(max_examples=55)
@given(seeds, *[st.booleans()] * 5)
def test_whatever_chance_brings_is_verified_and_the_reward_is_settled(
    tmp_path, seed, shares, anywhere, electric, regions, contracts
):
    instance = random_instance(tmp_path, seed, shares or anywhere, electric, regions, contracts)
    task = with_chance(with_newer_rules(instance, seed, anywhere), seed)
    run = ridebench.evaluate(task, [Erratic(), Planner(), "myopic-rebalance"])
    assert played(task, Erratic()).reward == pytest.approx(run.episodes.reward[0])
    counts = run.events.kind.value_counts()
    assert counts.get("accept", 0) == counts.get("dropoff", 0) + counts.get("cancel", 0)


SPREAD = {"mean_s": 300, "deviation_s": 400, "least_s": 0, "most_s": 1200}
EVERY_RULE = {
    "epoch_s": [60, 200, 0],
    "response_s": [0, 300],
    "max_wait_s": [200, 700, None],
    "wait_from": ["request", "decision"],
    "pickup": ["anywhere"] * 3 + ["same_node"],
    "whole_epochs": [False] * 3 + [True],
    "max_groups": [1, 1, 2, 3],
    "max_requests": [1, 1, 1, 2],
    "pooling": ["lone", "insert", "any"],
    "boarding_s": [0, 0, 15],
    "max_detour": [None, None, 0.5],
    "max_delay_s": [100, 400, None],
    "wait_carries_over": [False, False, True],
    "delay_cost": [0, 0.7],
    "queue_depth": [None, 0, 1],
    "queue_from": ["acceptance", "pickup"],
    "relocation": ["neighbours", "stations", "stations", "centres", "points", "anywhere", "none"],
    "cover_s": [100, 300],
    "near_targets": [None, None, 1],
    "max_inbound": [None, None, 1],
    "interruptible": [False, False, True],
    "parking": ["anywhere"] * 4 + ["stations"],
    "parking_cost": [0, 0, 9],
    "km_cost": [0, 0.4],
    "range_m": [15_000, 15_000, 40_000, None],
    "charging": ["anywhere", "stations", "stations", "parked"],
    "recharge_full_s": [400, 1500],
    "recharge_cost": [0, 0, 3],
    "recharge_curve": [(), ((50, 1), (100, 20))],
    "session_s": [None, None, 100],
    "plugs": [None, None, 1],
    "classes": [(), ({"promise_s": 100, "tolerance_s": 400, "late_cost": 2, "rejection_cost": 1},)],
    "hires": [None, {"vehicles": 2, "arrival": SPREAD, "duration": SPREAD}],
    "traffic_noise": [0, 0, 0.4],
    "lateness_cost": [0, 1],
    "patience_s": [None, None, 400],
    "bookings": [None, None, {"share": 0.5, "lead_s": 300}],
    "vehicle_types": [(), (), ({"share": 0.5, "range_m": 9_000}, {"share": 0.5, "km_cost": 0.1})],
}


def test_any_combination_of_rules_is_refused_with_a_reason_or_verified(tmp_path):
    rng, verified = np.random.default_rng(7), []
    while len(verified) < 120:
        rules = {name: values[rng.integers(len(values))] for name, values in EVERY_RULE.items()}
        try:
            Rules.parse(rules | {"vehicles": 3}, "setting")
        except ridebench.InputError as error:
            reason = str(error)
            assert reason.count(". ") or "cannot go with" in reason
            continue
        times_s = sorted(rng.integers(0, 2400, 30))
        requests = [(time_s, *rng.choice(4, 2, replace=False), 1, 9) for time_s in times_s]
        vehicles = [(0, 0.9), (2, 0.5), (2, 0.3)]
        instance = make_instance(tmp_path, requests, vehicles, stations=[0, 2], **rules)
        run = ridebench.evaluate(instance, ["random", Erratic(), "insertion"])
        verified.append(rules | {"served": run.episodes.served.sum()})
    assert sum(rules["served"] for rules in verified) > 1000
    for name, values in EVERY_RULE.items():
        assert all(any(rules[name] == value for rules in verified) for value in values), name


def conceivable_jobs(instance, state, episode):
    """Every job of every vehicle as (option key, events), whether or not the rules allow it."""
    travel, now = instance._travel.seconds, state.time_s
    fleet = state.vehicles
    for v, (here, start) in enumerate(zip(fleet.node, fleet.ready_s, strict=True)):
        for request in episode.requests.itertuples():
            pickup = start + travel(here, request.origin, start)
            dropoff = pickup + instance._travel.ride_seconds(
                request.origin, request.destination, pickup
            )
            yield (
                (v, Kind.SERVE, request.request),
                [
                    (v, pickup, now, kinds.PICKUP, request.origin, request.request),
                    (v, dropoff, now, kinds.DROPOFF, request.destination, request.request),
                ],
            )
        for node in instance.nodes.node:
            arrival = start + travel(here, node, start)
            yield (v, Kind.RELOCATE, node), [(v, arrival, now, kinds.ARRIVE, node, -1)]
            yield (v, Kind.RECHARGE, node), recharge(instance, state, v, node)


def recharge(instance, state, v, node):
    rules, fleet, now = state.rules, state.vehicles, state.time_s
    here, start = fleet.node[v], fleet.ready_s[v]
    arrival = start + instance.travel_seconds(here, node, start, empty=True)
    used = instance._travel.paths.meters[here, node] / (rules.range_m or np.inf)
    left = max(0, round((fleet.charge[v] - used) * (rules._range or 0)))
    slowest = rules.recharge_full_s / 100
    by_percent = np.full(100, slowest)
    for top, seconds in reversed(rules.recharge_curve):
        by_percent[:top] = max(seconds, slowest)
    missing = np.clip(np.arange(1, 101) - 100 * left / (rules._range or 1), 0, 1)
    seconds = rules.session_s or rules.recharge_setup_s + np.ceil(round(missing @ by_percent, 6))
    return [
        *[(v, arrival, now, kinds.ARRIVE, node, -1)] * int(node != here),
        (v, arrival, now, kinds.CHARGE_START, node, -1),
        (v, arrival + seconds, now, kinds.CHARGE_END, node, -1),
    ]


def cut_short(events, state, v):
    """The log, with a relocation that vehicle `v` breaks off ending at its next node."""
    fleet, own = state.vehicles, np.flatnonzero(events["vehicle"] == v)
    if fleet.target[v] == fleet.node[v]:
        return events
    if events[own[-2]]["node"] == fleet.node[v]:
        return np.delete(events, own[-2:])
    events = events.copy()
    events[["node", "time_s"]][own[-1]] = fleet.node[v], fleet.ready_s[v]
    return events


@settings(max_examples=40)
@given(seeds, st.floats(0, 1), st.booleans(), st.booleans())
def test_the_engine_offers_exactly_the_jobs_that_the_verifier_accepts(
    tmp_path, seed, progress, electric, regions
):
    instance = random_instance(tmp_path / "instance", seed, False, electric, regions)
    task = instance.task()
    engine, episode = Engine(task), task.episode("test", 0)
    state = engine.reset(episode)
    times_s = []
    while state is not None:
        times_s.append(state.time_s)
        state = engine.step(Erratic().decide(state))
    state = engine.reset(episode)
    while state.time_s < times_s[int(progress * (len(times_s) - 1))]:
        state = engine.step(Erratic().decide(state))
    so_far = moves_of(engine.outcome().events)

    def is_accepted(v, job):
        log = np.append(cut_short(so_far, state, v), np.array(job, EVENT))
        # The log stops short, so it does not show how vehicles park later.
        return {one.rule for one in verify_episode(task, episode, log).violations} <= {"parking"}

    accepted = {
        key for key, job in conceivable_jobs(instance, state, episode) if is_accepted(key[0], job)
    }
    options = state.options()
    ids = np.append(state.requests.id, -1)[options.request]
    targets = np.where(options.kind == Kind.SERVE, ids, options.node)
    listed = set(zip(options.vehicle, options.kind, targets, strict=True))
    assert {key for key in listed if key[1] != Kind.IDLE} == accepted
