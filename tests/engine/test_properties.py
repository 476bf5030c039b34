"""Random policies on random instances, against the verifier."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import ridebench
from ridebench import Kind
from ridebench.engine.engine import Engine
from ridebench.instance import events as kinds
from ridebench.instance.events import EVENT
from ridebench.scoring.verifier.verdict import verify_episode
from support.instances import random_instance

seeds = st.integers(0, 2**32)


class Erratic(ridebench.Policy):
    def decide(self, state):
        options = state.options(nearest=[None, 1, 2][state.rng.integers(3)])
        return options.best(state.rng.normal(size=len(options)) + options.reward / 10)


@settings(max_examples=250)
@given(seeds, st.booleans())
def test_whatever_a_policy_chooses_is_verified(tmp_path, seed, shares):
    instance = random_instance(tmp_path / "instance", seed, shares)
    policies = ["random", "nearest", "myopic", "myopic-rebalance", Erratic()]
    run = ridebench.evaluate(instance, policies, out=tmp_path / "run", overwrite=True)
    assert ridebench.verify(tmp_path / "run").problems == []
    pickups = run.events.query("kind == 'pickup'").merge(instance.requests, on="request")
    earned = pickups.groupby("policy").fare.sum().reindex(run.episodes.policy, fill_value=0)
    rules = instance.task().rules
    costs = earned.to_numpy() - run.episodes.reward
    assert (costs >= 0).all() if rules.recharge_cost or rules.delay_cost else (costs == 0).all()


def conceivable_jobs(instance, state, episode):
    """Every job of every vehicle as (option key, events), whether or not the rules allow it."""
    rules, travel, now = state.rules, instance.travel_seconds, state.time_s
    fleet = state.vehicles
    for v, (here, start, charge) in enumerate(
        zip(fleet.node, fleet.ready_s, fleet.charge, strict=True)
    ):
        for request in episode.requests.itertuples():
            pickup = start + travel(here, request.origin, start)
            dropoff = pickup + travel(request.origin, request.destination, pickup)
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
        filling = np.ceil(round(rules.recharge_full_s * (1 - charge), 6))
        yield (
            (v, Kind.RECHARGE, here),
            [
                (v, start, now, kinds.CHARGE_START, here, -1),
                (v, start + rules.recharge_setup_s + filling, now, kinds.CHARGE_END, here, -1),
            ],
        )


@settings(max_examples=50)
@given(seeds, st.floats(0, 1))
def test_the_engine_offers_exactly_the_jobs_that_the_verifier_accepts(tmp_path, seed, progress):
    instance = random_instance(tmp_path / "instance", seed)
    task = instance.task()
    engine, episode = Engine(task), task.episode("test", 0)
    state = engine.reset(episode)
    while state.time_s + task.rules.epoch_s <= progress * instance.horizon_s:
        state = engine.step(Erratic().decide(state))
    so_far = engine.outcome().events
    accepted = {
        key
        for key, job in conceivable_jobs(instance, state, episode)
        if not verify_episode(task, episode, np.append(so_far, np.array(job, EVENT))).violations
    }
    options = state.options()
    ids = np.append(state.requests.id, -1)[options.request]
    targets = np.where(options.kind == Kind.SERVE, ids, options.node)
    listed = set(zip(options.vehicle, options.kind, targets, strict=True))
    assert {key for key in listed if key[1] != Kind.IDLE} == accepted
