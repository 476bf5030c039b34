"""Dehghan et al.'s rules, by hand on a line of six nodes 100 s apart, and against brute force."""

from itertools import permutations

import numpy as np
import pytest

import ridebench
from ridebench import Kind
from ridebench.engine.simulator import Engine
from ridebench.instance.tables import DROPOFF, EVENT, EVENT_KINDS, PICKUP
from ridebench.verifier.episode import verify_episode
from support.instances import make_instance
from support.logs import checked, rules_broken
from support.policies import Scripted, row_of
from support.transcripts import moves_of

LINE = [(a, b, 100) for a in range(6) for b in range(6) if abs(a - b) == 1]
DEHGHAN = {
    "arcs": LINE,
    "epoch_s": 60,
    "response_s": 0,
    "max_wait_s": 150,
    "wait_from": "decision",
    "seats": 6,
    "max_groups": 3,
    "pooling": "insert",
    "max_delay_s": 60,
    "wait_carries_over": True,
    "queue_depth": 0,
}
REQUESTS = [(0, 0, 5, 1, 1), (60, 1, 4, 1, 1), (120, 2, 3, 1, 1)]
LOG = [
    (0, 0, "pickup", 0, 0),
    *[(100, 60, "divert", 1, -1), (100, 60, "pickup", 1, 1)],
    *[(200, 120, "divert", 2, -1), (200, 120, "pickup", 2, 2)],
    *[(300, 120, "dropoff", 3, 2), (400, 120, "dropoff", 4, 1), (500, 120, "dropoff", 5, 0)],
]


def instance_of(folder, requests=REQUESTS, **rules):
    return make_instance(folder, requests, [(0, 1)], **DEHGHAN | rules)


def broken(folder, log, *arguments, **rules):
    task = instance_of(folder, *arguments, **rules).task()
    return rules_broken(task, [(0, *row) for row in log])


def test_each_new_rider_is_fetched_at_once_and_the_dropoffs_are_reordered(tmp_path):
    script = {0: [(0, Kind.SERVE, 0)], 60: [(0, Kind.POOL, 1)], 120: [(0, Kind.POOL, 2)]}
    events = ridebench.evaluate(instance_of(tmp_path, max_delay_s=0), Scripted(script)).events
    assert events.query("kind == 'reroute'").node.tolist() == [5, 4]
    events = events.query("kind not in ('accept', 'reroute')")
    rows = events[["time_s", "decided_s", "kind", "node", "request"]].fillna(-1)
    assert list(rows.itertuples(index=False, name=None)) == LOG


@pytest.mark.parametrize(("carries_over", "served"), [(True, 2), (False, 1)])
def test_unused_wait_adds_to_the_delay(tmp_path, carries_over, served):
    """Going back for the second rider's drop-off delays the first by 200 s."""
    requests = [(0, 0, 5, 1, 1), (60, 1, 0, 1, 1)]
    instance = instance_of(tmp_path, requests, wait_carries_over=carries_over)
    assert ridebench.evaluate(instance, "myopic").episodes.served[0] == served


def test_a_vehicle_on_its_way_to_a_pickup_takes_no_other(tmp_path):
    task = instance_of(tmp_path, [(0, 1, 5, 1, 1), (60, 1, 4, 1, 1)]).task()
    engine = Engine(task)
    state = engine.reset(task.episode("test", 0))
    options = state.options()
    state = engine.step(options.take([row_of(state, options, 0, Kind.SERVE, 0)]))
    assert (len(state.requests), len(state.options())) == (1, 1)


@pytest.mark.parametrize(
    ("rules", "found"),
    [
        ({}, set()),
        ({"max_groups": 2}, {"max_groups"}),
        ({"seats": 2}, {"seats"}),
        ({"pooling": "lone"}, {"job"}),
    ],
)
def test_the_verifier_holds_the_log_to_the_limits(tmp_path, rules, found):
    rules = broken(tmp_path, LOG, **rules)
    assert found <= rules if found else not rules


def test_the_verifier_refuses_a_turn_past_the_next_node_or_a_stop_before_the_pickup(tmp_path):
    requests = [(0, 0, 2, 1, 1), (60, 3, 4, 1, 1)]
    end = [(200, 60, "dropoff", 2, 0), (300, 60, "pickup", 3, 1), (400, 60, "dropoff", 4, 1)]
    for turn, rule in [((200, 60, "divert", 2, -1), "divert"), (LOG[1], "pooling")]:
        assert broken(tmp_path, [LOG[0], turn, *end], requests, max_wait_s=300) == {rule}


def last_stops(events, request, now, turn, task, episode):
    """The earliest end at each last drop-off, among all orders that the verifier accepts."""
    past, travel = events[events["time_s"] <= now], task.instance.travel_seconds
    riders = [*events[events["time_s"] > now]["request"], request.request]
    ends = {}
    for order in permutations(riders):
        stops = [(DROPOFF, episode.requests.destination[n], n) for n in order]
        node, time_s = turn
        at_turn = [stop for stop in stops if stop[1] == node and stop[2] != request.request]
        job = [(0, time_s, now, EVENT_KINDS.index("divert"), node, -1)] * int(
            time_s > past[-1]["time_s"]
        )
        pickup = PICKUP, request.origin, request.request
        for kind, stop, number in [*at_turn, pickup, *(s for s in stops if s not in at_turn)]:
            node, time_s = stop, time_s + travel(node, stop, time_s)
            job.append((0, time_s, now, kind, node, number))
        if not verify_episode(task, episode, np.append(past, np.array(job, EVENT))).violations:
            ends[node] = min(ends.get(node, time_s), time_s)
    return ends


@pytest.mark.parametrize("seed", range(6))
def test_the_engine_offers_the_best_of_all_orders(tmp_path, seed):
    rng = np.random.default_rng(seed)
    requests = [(60 * n, *rng.choice(6, 2, replace=False), 1, 1) for n in range(40)]
    task = instance_of(tmp_path, requests, max_wait_s=250, max_delay_s=300).task()
    engine, episode, compared = Engine(task), task.episode("test", 0), 0
    state = engine.reset(episode)
    while len(state.requests):
        events, options, now = moves_of(engine.outcome().events), state.options(), state.time_s
        future = events[events["time_s"] > now]
        if len(future) and (future["kind"] == DROPOFF).all():
            last = events[events["time_s"] <= now][-1]
            arcs = -((last["time_s"] - now) // 100)
            turn = last["node"] + arcs * np.sign(future[0]["node"] - last["node"])
            request = next(episode.requests.query("time_s == @now").itertuples())
            best = last_stops(
                events, request, now, (turn, last["time_s"] + 100 * arcs), task, episode
            )
            pools = np.flatnonzero(options.kind == Kind.POOL)
            offered = sorted(zip(options.node[pools], options.ready_s[pools], strict=True))
            assert dict(offered[::-1]) == best
            compared += bool(best)
        state = engine.step(options.best(options.reward * rng.uniform(1, 2, len(options))))
    assert compared


def test_the_verifier_refuses_a_turn_on_a_way_that_no_plan_could_take(tmp_path):
    """Heading for the second rider's drop-off first would delay the first rider too much."""
    requests = [(0, 3, 1, 1, 1), (0, 2, 5, 1, 1), (150, 3, 1, 1, 1)]
    rules = DEHGHAN | {"max_delay_s": 450, "max_wait_s": 100, "wait_carries_over": False}
    task = make_instance(tmp_path, requests, [(3, 1)], **rules | {"response_s": 300}).task()
    log = [(0, 0, "pickup", 3, 0), (100, 60, "divert", 2, -1), (100, 60, "pickup", 2, 1)]
    log += [(200, 180, "divert", 3, -1), (200, 180, "pickup", 3, 2), (400, 180, "dropoff", 1, 0)]
    log += [(400, 180, "dropoff", 1, 2), (800, 180, "dropoff", 5, 1)]
    found = checked(task, [(0, *row) for row in log]).violations
    assert [one.rule for one in found] == ["divert"]


def test_riders_get_out_where_the_vehicle_turns(tmp_path):
    log = [
        *LOG[:2],
        (200, 60, "pickup", 2, 1),
        (300, 60, "dropoff", 1, 0),
        (400, 60, "dropoff", 0, 1),
    ]
    requests = [(0, 0, 1, 1, 1), (50, 2, 0, 1, 1)]
    assert broken(tmp_path, log, requests, max_delay_s=300) == {"pooling"}
