"""Shared rides: by hand on the line 0 -100 s- 1 -200 s- 2 -300 s- 3, and against brute force."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ridebench
from ridebench import Kind
from ridebench.engine.simulator import Engine
from ridebench.instance import tables as kinds
from ridebench.instance.tables import EVENT
from ridebench.verifier.episode import verify_episode
from support.instances import make_instance, random_instance
from support.transcripts import moves_of

SHARING = {"max_groups": 3, "max_requests": 2, "max_wait_s": 400}


def stops_of(run):
    return list(run.events[["kind", "time_s", "node"]].itertuples(index=False, name=None))


def test_a_vehicle_turns_off_at_its_next_node(tmp_path):
    """At 120 s it has passed node 1, so it turns at node 2 and delays its rider by 400 s."""
    requests = [(0, 0, 3, 1, 10), (100, 1, 2, 1, 10)]
    instance = make_instance(tmp_path, requests, [(0, 1)], delay_cost=0.6, **SHARING)
    run = ridebench.evaluate(instance, "myopic")
    assert stops_of(run) == [
        ("accept", 0, 0),
        ("pickup", 0, 0),
        ("reroute", 120, 3),
        ("accept", 120, 1),
        ("divert", 300, 2),
        ("pickup", 500, 1),
        ("dropoff", 700, 2),
        ("dropoff", 1000, 3),
    ]
    assert run.episodes.reward[0] == pytest.approx(20 - 0.6 * 400 / 60)


@pytest.mark.parametrize(
    ("rules", "served"),
    [
        ({"max_delay_s": 400}, 2),
        ({"max_delay_s": 399}, 1),
        ({"seats": 1}, 1),
        ({"max_groups": 1}, 1),
        ({"range_s": 1000}, 2),
        ({"range_s": 999}, 1),
    ],
)
def test_pooling_keeps_every_limit(tmp_path, rules, served):
    requests = [(0, 0, 3, 1, 10), (100, 1, 2, 1, 10)]
    instance = make_instance(tmp_path, requests, [(0, 1)], **SHARING | rules)
    assert ridebench.evaluate(instance, "myopic").episodes.served[0] == served


@pytest.mark.parametrize("most", [1, 2, 3])
def test_a_trip_has_as_many_requests_as_the_rule_allows(tmp_path, most):
    requests = [(0, node, 3, 1, 10) for node in range(3)]
    rules = SHARING | {"max_requests": most, "response_s": 0}
    instance = make_instance(tmp_path, requests, [(0, 1)], **rules)
    assert ridebench.evaluate(instance, "myopic").episodes.served[0] == most


def test_a_recharge_costs_by_what_it_fills(tmp_path):
    instance = make_instance(tmp_path, [], [(0, 0.05)], range_s=1000, recharge_cost=20)
    assert ridebench.evaluate(instance, "myopic").episodes.reward[0] == -19


def drive(instance, vehicle, node, time_s, now, stops, rides):
    """The events of making `stops`, each a request id, in that order."""
    events, seen = [], set(rides["on board"])
    for request in stops:
        kind = kinds.DROPOFF if request in seen else kinds.PICKUP
        target = rides[request].destination if request in seen else rides[request].origin
        time_s += instance.travel_seconds(node, target, time_s)
        events.append((vehicle, time_s, now, kind, target, request))
        node = target
        seen.add(request)
    return events


def conceivable_jobs(instance, state, episode, log):
    """Every shared job in every order and from every node, as (key, the whole log with it)."""
    now, open_ids = state.time_s, state.requests.id.tolist()
    rides = {ride.request: ride for ride in episode.requests.itertuples()}
    for vehicle, (node, ready_s) in enumerate(
        zip(state.vehicles.node, state.vehicles.ready_s, strict=True)
    ):
        for size in range(2, state.rules.max_requests + 1):
            for trip in itertools.combinations(open_ids, size):
                for stops in set(itertools.permutations(trip * 2)):
                    job = drive(
                        instance, vehicle, node, ready_s, now, stops, rides | {"on board": ()}
                    )
                    yield (vehicle, Kind.MULTI, trip, stops[-1]), log, job
        own = np.flatnonzero(log["vehicle"] == vehicle)
        if len(own) < 2 or log["kind"][own[-2:]].tolist() != [kinds.PICKUP, kinds.DROPOFF]:
            continue
        _, pickup_s, _, _, origin, lone = log[own[-2]].tolist()
        for turn, new in itertools.product(instance.nodes.node, open_ids):
            turn_s = pickup_s + instance.travel_seconds(origin, turn, pickup_s)
            divert = [(vehicle, turn_s, now, kinds.DIVERT, turn, -1)] * (turn != origin)
            for stops in [(new, new, lone), (new, lone, new)]:
                job = drive(
                    instance, vehicle, turn, turn_s, now, stops, rides | {"on board": [lone]}
                )
                yield (vehicle, Kind.POOL, (new,), stops[-1]), np.delete(log, own[-1]), divert + job


def frontier(outcomes):
    """The (key, end, reward) that no other of the same key beats."""
    return {
        (key, end, reward)
        for key, end, reward in outcomes
        if not any(
            k == key and e <= end and r >= reward and (e, r) != (end, reward)
            for k, e, r in outcomes
        )
    }


@settings(max_examples=60)
@given(st.integers(0, 2**32), st.floats(0, 1))
def test_the_options_are_the_best_of_all_that_the_verifier_accepts(tmp_path, seed, progress):
    instance = random_instance(tmp_path / "instance", seed, shares=True)
    task = instance.task()
    engine, episode = Engine(task), task.episode("test", 0)
    state = engine.reset(episode)
    while state.time_s + task.rules.epoch_s <= instance.horizon_s and (
        state.time_s < progress * instance.horizon_s or not 1 <= len(state.requests) <= 3
    ):
        options = state.options([Kind.SERVE, Kind.POOL, Kind.MULTI])
        state = engine.step(options.greedy(state.rng.random(len(options))))
    if len(state.requests) > 3:
        return
    so_far = engine.outcome()
    accepted = set()
    for key, log, job in conceivable_jobs(instance, state, episode, moves_of(so_far.events)):
        verdict = verify_episode(task, episode, np.append(log, np.array(job, EVENT)))
        if not verdict.violations:
            accepted.add(
                ((*key, job[-1][4]), job[-1][1], round(verdict.score.reward - so_far.reward, 6))
            )

    options = state.options([Kind.POOL, Kind.MULTI])
    listed = {
        ((v, kind, tuple(state.requests.id[rows[rows >= 0]]), node), end, round(reward, 6))
        for v, kind, rows, node, end, reward in zip(
            options.vehicle,
            options.kind,
            options.requests,
            options.node,
            options.ready_s,
            options.reward,
            strict=True,
        )
        if kind != Kind.IDLE
    }
    by_last_node = {((*key[:3], key[4]), end, reward) for key, end, reward in accepted}
    assert listed <= by_last_node
    assert frontier(listed) == frontier(by_last_node)
