"""`state.fork` holds the present, and nothing of the real future."""

import dataclasses
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ridebench
from ridebench import Kind
from ridebench.engine.briefing import briefing_of
from ridebench.engine.listing import listing_of
from ridebench.engine.simulator import Engine
from ridebench.policies.registry import load_policy
from ridebench.scoring.isolation import protocol
from ridebench.scoring.isolation.limits import Limits
from ridebench.scoring.isolation.program import Program
from ridebench.scoring.isolation.remote import Remote
from support.instances import make_instance, random_instance, with_chance, with_newer_rules
from support.playing import played
from support.policies import Forking, Planner

ZONES = "manhattan-zones-2018-v1"
NOON_S = 43_200
SPREAD = {"mean_s": NOON_S, "deviation_s": 20_000, "least_s": 0, "most_s": 80_000}
ROUGH = {
    "traffic_noise": 0.3,
    "patience_s": 600,
    "bookings": {"share": 0.2, "lead_s": 1200},
    "hires": {"vehicles": 6, "arrival": SPREAD},
}


def myopic(task):
    return load_policy("myopic", task)


def to_the_end(simulator):
    state = simulator.state
    while state is not None:
        options = state.options([Kind.SERVE])
        state = simulator.step(options.best(options.reward))
    return simulator.events


@settings(max_examples=25)
@given(st.integers(0, 2**32), *[st.booleans()] * 5)
def test_a_fork_has_the_states_options_and_takes_its_decision(tmp_path, seed, anywhere, a, b, c, d):
    instance = random_instance(tmp_path / "instance", seed, a, b, c, d)
    simulator = ridebench.Simulator(
        with_chance(with_newer_rules(instance, seed, anywhere and a), seed)
    )
    state = simulator.reset("test", 0)
    while state is not None:
        decision = Planner().decide(state)
        if state.rng.random() < 0.2:
            fork = state.fork(seed)
            theirs, ours = fork.state.options(stops=True), state.options(stops=True)
            for column in (*protocol.COLUMNS["options"], "stops", "capacity"):
                assert np.array_equal(getattr(theirs, column), getattr(ours, column)), column
            assert fork.reward == simulator.reward
            fork.step(decision)
        state = simulator.step(decision)


def test_a_fork_is_the_same_whatever_the_real_future_is():
    task = ridebench.load(ZONES).task().replace(**ROUGH)
    real, rng = task.episode("test", 0), np.random.default_rng(0)
    requests, vehicles, traffic = dict(real._requests), dict(real._vehicles), real._traffic
    requests["patience_s"] = requests["patience_s"] + 500 * (
        requests["time_s"] + requests["patience_s"] > NOON_S
    )
    kept = (requests["booked_s"] <= NOON_S) | (rng.random(len(requests["time_s"])) < 0.5)
    vehicles["from_s"] = vehicles["from_s"] + 999 * (vehicles["from_s"] > NOON_S)
    factors = np.where(traffic.starts_s[:, None] >= NOON_S, 300, traffic.factors)
    other = dataclasses.replace(
        real,
        _requests={name: values[kept] for name, values in requests.items()},
        _vehicles=vehicles,
        _traffic=traffic._replace(factors=factors),
    )

    def future(episode, seed):
        engine, policy = Engine(task), myopic(task)
        state = engine.reset(episode)
        policy.reset(briefing_of(task))
        while state.time_s < NOON_S:
            state = engine.step(policy.decide(state))
        return to_the_end(state.fork(seed))

    drawn = future(real, 1)
    assert drawn.equals(future(other, 1))
    assert not drawn.equals(future(real, 2))
    assert {"cancel", "pickup"} <= set(drawn.kind)
    assert drawn.query("kind == 'accept'").request.is_unique
    assert drawn.vehicle.isin(np.flatnonzero(vehicles["from_s"] > NOON_S)).any()


def test_a_forks_demand_is_the_models_and_leaves_the_real_day_alone():
    task = ridebench.load(ZONES).task()
    simulator, counts = played(task, myopic(task), NOON_S), []
    for seed in range(12):
        fork, ids = simulator.state.fork(seed), set()
        while fork.step(fork.state.options(()).take()):
            ids.update(fork.state.requests.id)
        counts.append(len(ids))
    arrivals = task.instance.models["arrivals"].query(f"start_s >= {NOON_S}")
    assert np.mean(counts) == pytest.approx(arrivals.requests.sum() * task.scale, rel=0.12)
    assert to_the_end(simulator).equals(to_the_end(played(task, myopic(task), NOON_S)))


@pytest.mark.parametrize(
    "rules", [{}, ROUGH, {"epoch_s": 0}, {"pooling": "any", "max_groups": 3, "delay_cost": 1}]
)
def test_until_a_disruption_begins_every_message_is_the_calm_days(rules):
    calm = ridebench.load(ZONES).task().replace(vehicles=15, **rules)
    later = [{"speed": 0.3, "from_s": 9_000}, {"demand": 4, "from_s": 9_000, "until_s": 9_900}]
    later.append({"demand": 0.2, "from_s": 9_900})

    def messages(task, until_s):
        simulator, policy = ridebench.Simulator(task), myopic(task)
        state, sent = simulator.reset("test", 0), [protocol.task_message(simulator.briefing)]
        policy.reset(simulator.briefing)
        while state.time_s < until_s:
            options = state._sheet.options(listing_of(None, stops=True))
            sent.append(protocol.packed_state_message(state._sheet, options, {}))
            sent.append(protocol.present_message(state._sheet))
            state = simulator.step(policy.decide(state))
        return sent

    assert messages(calm.replace(disruptions=later), 9_000) == messages(calm, 9_000)
    assert messages(calm.replace(disruptions=later), 9_400) != messages(calm, 9_400)


def test_a_fork_during_a_disruption_expects_a_calm_day(tmp_path):
    task = make_instance(tmp_path, [(0, 0, 3, 1, 5)], [(0, 1)]).task()
    simulator = played(task.replace(disruptions=[{"speed": 0.25}]), {0: [(0, Kind.SERVE, 0)]}, 120)
    assert simulator.state.fork(0).events.time_s.tolist() == [690]
    assert simulator.events.time_s.max() == 2400


def test_a_submission_forks_as_it_would_in_the_evaluator(tmp_path):
    rules = ROUGH | {"pooling": "any", "max_groups": 3, "vehicles": 8, "epoch_s": 900}
    task = ridebench.load(ZONES).task().replace(**rules)
    engine, episode = Engine(task), task.episode("test", 0)
    here = engine.run(Forking(), episode)
    command = Program.of(Forking()).command(tmp_path)
    with closing(Remote(command, briefing_of(task), Limits())) as remote:
        there = engine.run(remote, episode)
    assert here.served > 30
    assert there.events.tolist() == here.events.tolist()


def test_a_fork_needs_a_seed_and_has_no_other_episode(tmp_path):
    state = played(make_instance(tmp_path, [], [(0, 1)]).task(), until_s=0).state
    with pytest.raises(ridebench.PolicyError, match="give a whole number"):
        state.fork(None)
    with pytest.raises(ridebench.PolicyError, match="only its own future"):
        state.fork(0).reset("test", 0)
