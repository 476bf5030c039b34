"""The papers' own methods, on toys whose best values are worked out by hand."""

import numpy as np
import pytest

from ridebench import InputError, Kind, train
from ridebench.engine.briefing import briefing_of
from ridebench.engine.simulator import Engine
from ridebench.policies.adp.config import METHODS, Layer, VfaOptions
from ridebench.policies.adp.forward_pass import ForwardPass
from ridebench.policies.adp.lookup_table import LookupTable
from ridebench.policies.adp.policy import Vfa
from support.instances import make_instance

EPOCH_S = 900
TRIANGLE = [(a, b, EPOCH_S) for a in range(3) for b in range(3) if a != b]
RULES = {"epoch_s": EPOCH_S, "response_s": 0, "max_wait_s": 0, "queue_depth": 0}
# Requests come in threes, so one more vehicle always finds one. From node 0, the ride for $2 ends
# where nothing follows, and the ride for $1 leads to one for $10 and then to one for $5.
RIDES = [(0, 0, 1, 2), (0, 0, 2, 1), (EPOCH_S, 2, 0, 10), (2 * EPOCH_S, 0, 1, 5)]


def paper_policy(name, task, **changes):
    return Vfa(briefing_of(task), VfaOptions(**METHODS[name]["paper"] | changes))


def trained_on_the_toy(folder, name, episodes, epochs=1, rides=RIDES, **changes):
    """The values after the two first rides, of so many `epochs`, and what the policy earns."""
    requests = [(time_s, *ends, 1, fare) for time_s, *ends, fare in rides for _ in range(3)]
    keys = {"arcs": TRIANGLE, "horizon_s": 3 * EPOCH_S, "relocation": "none", **RULES}
    keys["epoch_s"] //= epochs
    task = make_instance(folder, requests, [(0, 1), (2, 1)], **keys).task()
    policy, engine, day = paper_policy(name, task, **changes), Engine(task), task.episode("test", 0)
    for episode in range(episodes):
        learner = ForwardPass(policy, episode)
        engine.run(learner, day)
        learner.learn()
    state = engine.reset(day)
    options = policy.listed(state)
    values = policy.scores(state, options).values
    engine.run(policy, day)
    rides = options.kind == Kind.SERVE
    return dict(zip(options.node[rides], values[rides], strict=True)), engine.reward


@pytest.mark.parametrize(
    ("name", "worth"), [("vfa", 15), ("hierarchical-adp", 15), ("adp", 10 + 0.9 * 5)]
)
def test_it_learns_the_best_values_and_takes_the_cheaper_ride(tmp_path, name, worth):
    values, reward = trained_on_the_toy(tmp_path, name, 60)
    assert values == pytest.approx({1: 0, 2: worth}, abs=0.1)
    assert reward == (1 + 10 + 5) + (10 + 5)


@pytest.mark.parametrize(
    ("name", "worth"), [("vfa", 15), ("hierarchical-adp", 15), ("adp", 0.9 * 10 + 0.9**3 * 5)]
)
def test_it_learns_the_values_of_rides_that_outlast_a_decision(tmp_path, name, worth):
    # Values start at 0, so the first ride must pay more than waiting, or it is never tried.
    rides = [(0, 0, 2, 6), *RIDES[2:]]
    values, reward = trained_on_the_toy(tmp_path, name, 60, epochs=2, rides=rides)
    assert values == pytest.approx({2: worth}, abs=0.1)
    assert reward == (6 + 10 + 5) + (10 + 5)


def test_the_dual_of_a_long_relocation_is_less_what_it_forgoes(tmp_path):
    # Standing at node 0 is worth $3 at the third decision, and node 1 is worth $10 at the fourth.
    requests = [(2 * 450, 0, 2, 1, 3), (3 * 450, 1, 2, 1, 10)] * 3
    keys = RULES | {"arcs": TRIANGLE, "horizon_s": 1800, "epoch_s": 450, "relocation": "anywhere"}
    task = make_instance(tmp_path, sorted(requests), [(0, 1), (1, 1)], **keys).task()
    policy = paper_policy(
        "hierarchical-adp", task, layers=[Layer(place="node", bin_s=450, lookup=True)]
    )
    engine, day = Engine(task), task.episode("test", 0)
    state = engine.reset(day)
    options = policy.listed(state)
    keys = policy.scores(state, options).place[:2]
    policy.table.learn(keys, np.array([900, 1350]), np.ones(2), 0, np.array([3.0, 10.0]), 0)
    engine.run(ForwardPass(policy, 0), day)
    # At the second decision, the first vehicle sets out for node 1.
    assert policy.table.values(keys[:1], np.array([450]), np.ones(1), 450) == pytest.approx([7])


@pytest.mark.parametrize(("trace", "worth"), [(0, 10), (0.5, 12.5), (1, 15)])
def test_a_trace_brings_later_rewards_back_within_one_episode(tmp_path, trace, worth):
    values, _ = trained_on_the_toy(tmp_path, "hierarchical-adp", 1, trace=trace)
    assert values[2] == pytest.approx(worth, abs=0.01)


def keys_of(folder, by, requests, vehicles, **rules):
    """The options of the first decision, and their keys."""
    task = make_instance(folder, requests, vehicles, epoch_s=60, **rules).task()
    policy = paper_policy("adp", task, layers=[Layer(place="node", by=by, bin_s=60, lookup=True)])
    state = Engine(task).reset(task.episode("test", 0))
    options = policy.listed(state)
    return options, policy.scores(state, options).place[:, 0]


@pytest.mark.parametrize(("by", "distinct"), [((), 1), (("origin",), 2), (("stops",), 2)])
def test_rides_to_one_node_are_told_apart_by_their_way_there(tmp_path, by, distinct):
    options, keys = keys_of(tmp_path, by, [(0, 1, 3, 1, 5), (0, 2, 3, 1, 5)], [(0, 1)])
    assert len(set(keys[options.kind == Kind.SERVE])) == distinct


def test_an_empty_vehicle_is_known_by_the_next_node_on_its_way(tmp_path):
    # On the line, every drive from node 0 is about to reach node 1 at the next decision.
    options, keys = keys_of(tmp_path, ("stops",), [], [(0, 1), (1, 1)], relocation="anywhere")
    moves = (options.kind == Kind.RELOCATE) & (options.vehicle == 0)
    assert keys[moves].tolist() == [keys[1]] * 3 != [keys[0]] * 3


def test_hired_vehicles_are_told_apart_by_their_homes(tmp_path):
    arrival = {"mean_s": 0, "deviation_s": 1, "least_s": 0, "most_s": 0}
    hires = {"vehicles": 12, "arrival": arrival}
    options, keys = keys_of(tmp_path, ("home",), [], [(0, 1)], hires=hires, relocation="anywhere")
    homes = options.node[options.vehicle]
    ends = list(zip(options.vehicle > 0, homes, options.node, strict=True))
    assert len(set(homes[options.vehicle > 0])) > 1
    assert len(set(keys)) == len(set(ends)) == len(set(zip(keys, ends, strict=True)))


def lookup(count=1, **keys):
    return LookupTable([Layer(place="node", bin_s=100, lookup=True, **keys)] * count, 1000)


def states(keys, ready_s=100, charge=1.0):
    keys = np.array(keys).reshape(len(keys), -1)
    return keys, np.full(len(keys), ready_s), np.full(len(keys), charge), 0


def test_a_table_agrees_with_a_dictionary_as_it_grows():
    rng, table, known = np.random.default_rng(0), lookup(harmonic=1), {}
    for episode in range(40):
        keys, duals = rng.integers(-200, 200, 50) << 40, rng.normal(size=50)
        table.learn(*states(keys), duals, episode)
        for key in set(keys):
            error = duals[keys == key].mean() - known.get(key, 0)
            known[key] = known.get(key, 0) + error / (1 + episode)
    copy = lookup(harmonic=1)
    assert copy.restore(table.arrays)
    assert copy.values(*states([*known, 7])) == pytest.approx([*known.values(), 0], abs=1e-5)


def test_a_monotone_table_takes_along_earlier_times_and_fuller_batteries():
    table = lookup(axis="charge", levels=2, monotone=True)
    table.learn(*states([5], 300, 0.2), np.array([8.0]), 0)
    table.learn(*states([5], 200, 0.4), np.array([3.0]), 0)
    found = [[table.values(*states([5], s, c))[0] for s in (100, 101, 300, 301)] for c in (0, 0.5)]
    assert found == [[8, 3, 3, 0], [8, 8, 8, 0]]


def test_levels_are_weighted_by_their_inverse_errors():
    table = lookup(2, step="mcclain")
    table.learn(*states([[1, 9], [2, 9]]), np.array([2.0, 6.0]), 0)
    # After one observation, an entry's variance is half its square. The coarse entry holds 4.
    weighted = np.average([2, 4], weights=[1 / 2, 1 / (8 + 2**2)])
    found = table.values(*states([[1, 9], [3, 9], [3, 8]]))
    assert found == pytest.approx([weighted, 4, 0])


@pytest.mark.parametrize(("count", "weighted"), [(1, True), (2, False)])
def test_harmonic_levels_learn_whether_or_not_they_are_called_weighted(count, weighted):
    table = lookup(count, weighted=weighted)
    table.learn(*states([[1] * count]), np.array([3.0]), 0)
    assert table.values(*states([[1] * count])) == pytest.approx([3])


@pytest.mark.parametrize("name", ["keys0", "cells0", "tracked0"])
def test_arrays_that_do_not_match_are_refused(name):
    table = lookup(step="bakf")
    table.learn(*states([1, 2]), np.ones(2), 0)
    assert not lookup(step="bakf").restore(table.arrays | {name: table.arrays[name][:-1]})


@pytest.mark.parametrize(
    ("layers", "message"),
    [
        ([{"by": ["stops"]}], "by stops needs lookup=True"),
        ([{"lookup": True, "prior": 2}], "has no prior"),
        ([{"lookup": True}, {}], "all layers or none"),
    ],
)
def test_layers_that_suit_no_table_are_refused(built, tmp_path, layers, message):
    options = {"layers": [{"place": "node", "bin_s": 60} | layer for layer in layers]}
    with pytest.raises(InputError, match=message):
        train(built, "adp", tmp_path / "weights", options=options)
