"""Dai et al.'s rules, worked by hand on the line 0 -100 s- 1 -200 s- 2 -300 s- 3."""

import numpy as np
import pytest

import ridebench
from ridebench import Kind
from ridebench.engine.simulator import Engine
from ridebench.instance.rules import Rules
from support.instances import DAI, make_instance
from support.logs import rules_broken
from support.policies import Scripted, row_of

RULES = DAI | {"local_s": [50, 60, 70, 80], "plugs": (1, 0, 2, 0)}


def instance_of(folder, requests, vehicles, **rules):
    return make_instance(folder, requests, vehicles, **RULES | rules)


def first_state(*arguments, **rules):
    task = instance_of(*arguments, **rules).task()
    return Engine(task).reset(task.episode("test", 0))


@pytest.mark.parametrize(
    ("charge", "full_s", "after"),
    [
        (0.2, 3120, 0.2 + 300 / 33 / 100),
        (0.08, 3120, 0.1 + (300 - 2 * 47) / 33 / 100),
        (0.94, 3120, 0.95 + (300 - 173) / 533 / 100),
        (0.999, 3120, 1),
        (0.2, 15_600, 0.2 + 300 / 156 / 100),  # the charger's power limits it, not the battery
    ],
)
def test_a_session_follows_the_curve_and_costs_what_it_adds(tmp_path, charge, full_s, after):
    options = first_state(tmp_path, [], [(0, charge)], recharge_full_s=full_s).options()
    (row,) = np.flatnonzero(options.kind == Kind.RECHARGE)
    assert options.charge[row] == pytest.approx(after, abs=1e-5)
    assert options.reward[row] == pytest.approx(-20 * (after - charge), abs=1e-3)
    assert options.ready_s[row] == 300


def test_a_full_recharge_takes_the_curves_sum(tmp_path):
    rules = {"session_s": None, "whole_epochs": False, "recharge_setup_s": 1}
    options = first_state(tmp_path, [], [(0, 0.85)], **rules).options([Kind.RECHARGE])
    assert options.ready_s[1] == 1 + 5 * 107 + 5 * 173 + 5 * 533


def test_plugs_go_to_the_best_bids_and_are_held_to_the_end(tmp_path):
    task = instance_of(tmp_path, [], [(0, 0.5), (1, 0.3), (2, 0.5)]).task()
    engine = Engine(task)
    state = engine.reset(task.episode("test", 0))
    options = state.options([Kind.RECHARGE])
    assert options.capacity[options.resource[3:5]].tolist() == [1, 1]
    with pytest.raises(ridebench.PolicyError, match=r"Vehicle 1 .* all the plugs"):
        options.take([3, 4])
    decision = options.best([0, 0, 0, 5, 7, 1])
    assert (decision.rows.tolist(), decision.prices.tolist()) == ([0, 4, 5], [7])
    assert decision.requests.tolist() == []
    # Vehicle 1 drives 100 s to its plug, so it holds that until 400 s.
    state = engine.step(decision)
    options = state.options([Kind.RECHARGE])
    assert options.vehicle[3:].tolist() == [2]
    options = engine.step(options.take()).options([Kind.RECHARGE])
    assert options.vehicle[3:].tolist() == [0, 1, 2]


def test_rides_start_at_decisions_in_their_own_region(tmp_path):
    requests = [(0, 1, 1, 1, 5), (0, 1, 3, 1, 9), (10, 3, 3, 1, 4), (10, 2, 3, 1, 50)]
    script = {0: [(0, Kind.SERVE, 0)], 300: [(0, Kind.SERVE, 1)], 600: [(0, Kind.SERVE, 2)]}
    instance = instance_of(tmp_path, requests, [(1, 0.5)], km_cost=1)
    run = ridebench.evaluate(instance, Scripted(script))
    assert run.events.query("kind != 'accept'").time_s.tolist() == [0, 60, 300, 800, 900, 980]
    assert run.episodes.reward[0] == pytest.approx(18 - 0.6 - 5 - 0.8)
    state = first_state(tmp_path, [(0, 0, 1, 1, 5)], [(1, 0.5)])
    with pytest.raises(ValueError, match="unpack"):
        row_of(state, state.options(), 0, Kind.SERVE, 0)


@pytest.mark.parametrize(
    ("rule", "log"),
    [
        ("pickup", [(0, 100, 0, "pickup", 1, 0), (0, 160, 0, "dropoff", 1, 0)]),
        ("travel", [(2, 0, 0, "pickup", 1, 0), (2, 1, 0, "dropoff", 1, 0)]),
        ("recharge", [(0, 0, 0, "charge_start", 0, -1), (0, 299, 0, "charge_end", 0, -1)]),
        (
            "plugs",
            [
                (v, t, 0, f"charge_{k}", 0, -1)
                for v in (0, 1)
                for t, k in [(0, "start"), (300, "end")]
            ],
        ),
        (
            "travel",  # it must wait for the decision at 600 s
            [
                *[(2, 0, 0, "pickup", 1, 1), (2, 500, 0, "dropoff", 3, 1)],
                *[(2, 500, 300, "pickup", 3, 2), (2, 580, 300, "dropoff", 3, 2)],
            ],
        ),
    ],
)
def test_the_verifier_names_the_broken_rule(tmp_path, rule, log):
    requests = [(0, 1, 1, 1, 5), (0, 1, 3, 1, 5), (0, 3, 3, 1, 5)]
    task = instance_of(tmp_path, requests, [(0, 0.5), (0, 0.5), (1, 0.5)]).task()
    assert rules_broken(task, log) == {rule}


@pytest.mark.parametrize(("k", "server"), [(1, 0), (2, 1), (3, 2)])
def test_power_of_k_sends_the_fullest_of_the_closest(tmp_path, monkeypatch, k, server):
    monkeypatch.setattr("ridebench.policies.simple._K", k)
    vehicles = [(1, 0.2), (0, 0.3), (2, 0.4)]
    rules = {"pickup": "anywhere", "plugs": (1, 0, 0, 0)}
    instance = instance_of(tmp_path, [(0, 1, 0, 1, 5)], vehicles, **rules)
    first = ridebench.evaluate(instance, "power-of-k").events.query("decided_s == 0")
    assert first.query("kind == 'pickup'").vehicle.tolist() == [server]
    # The emptiest of the others gets the plug, and all head for the station.
    assert first.query("kind == 'charge_end'").vehicle.tolist() == [int(server == 0)]
    assert (first.groupby("vehicle").node.last() == 0).all()


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"recharge_curve": [[80, 40], [60, 50]]}, "must rise to 100"),
        ({"charging": "anywhere"}, "plugs limit recharges at stations"),
        ({"plugs": [0, 0]}, "no plug at all"),
        ({"plugs": "many"}, "^setting: plugs: many is not a count[^\n]*$"),
        ({"epoch_s": 0}, "decisions by the clock"),
        ({"max_groups": 2}, "drives to its pickups"),
        ({"recharge_full_s": 0}, "session_s needs"),
    ],
)
def test_rules_that_cannot_work_are_refused(changes, reason):
    with pytest.raises(ridebench.InputError, match=reason):
        Rules.parse(DAI | {"vehicles": 1, "plugs": 1} | changes, "setting")


def test_generate_grows_the_plugs_with_the_fleet(tmp_path):
    instance = instance_of(tmp_path / "a", [], [(0, 1)])
    larger = ridebench.generate(instance, tmp_path / "b", vehicles=3)
    assert larger.task().rules.plugs == (3, 0, 6, 0)
