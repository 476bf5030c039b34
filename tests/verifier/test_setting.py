"""The verifier trusts neither the episode that the engine was given nor the travel table."""

import dataclasses

import numpy as np
import pytest

import ridebench
from ridebench.instance import episode as episodes
from ridebench.instance.task import Task
from support.instances import make_instance
from support.logs import checked, rules_broken

REQUESTS = [(0, 0, 1, 1, 10), (0, 2, 3, 3, 20)]
RIDE = [(0, 0, 0, "pickup", 0, 0), (0, 100, 0, "dropoff", 1, 0)]
FAULTS = {
    "doubled fares": ("_requests", lambda rows: rows | {"fare": 2 * rows["fare"]}),
    "a party left out": ("_requests", lambda rows: {n: v[:1] for n, v in rows.items()}),
    "later requests": ("_requests", lambda rows: rows | {"time_s": rows["time_s"] + 1}),
    "another class": ("_requests", lambda r: r | {"service_class": 1 - r["service_class"]}),
    "a larger fleet": ("_vehicles", lambda rows: {n: v.repeat(2) for n, v in rows.items()}),
    "fuller batteries": ("_vehicles", lambda rows: rows | {"charge": 2 * rows["charge"]}),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_in_applying_the_setting_is_caught(tmp_path, monkeypatch, name):
    (table, change), episode_of = FAULTS[name], Task.episode

    def faulty(*arguments):
        episode = episode_of(*arguments)
        return dataclasses.replace(episode, **{table: change(getattr(episode, table))})

    classes = [{"share": 0.5, "promise_s": 60}, {"share": 0.5, "promise_s": 90}]
    task = make_instance(tmp_path, REQUESTS, [(0, 0.5)], classes=classes).task()
    assert rules_broken(task, RIDE) == set()
    monkeypatch.setattr(Task, "episode", faulty)
    found = checked(task, RIDE)
    assert [violation.rule for violation in found.violations] == ["episode"]
    assert found.score.offered == 30


def test_no_run_is_made_or_verified_with_doubled_fares(tmp_path, monkeypatch):
    instance = make_instance(tmp_path / "town", REQUESTS, [(0, 1)], fare_base=2, fare_per_km=1)
    assert ridebench.evaluate(instance, "myopic", out=tmp_path / "run").episodes.offered[0] == 8
    monkeypatch.setattr(episodes, "formula_fares", lambda base, per_km, m: 2 * (base + m / 1000))
    assert "the column 'fare'" in str(ridebench.verify(tmp_path / "run"))
    with pytest.raises(ridebench.VerificationError, match="the column 'fare'"):
        ridebench.evaluate(instance, "myopic")


# Two equally good ways from 0 to 3, a slower arc beside one of them, and an arc within a node.
SQUARE = [(0, 1, 100), (0, 2, 100), (1, 3, 100), (2, 3, 100), (3, 0, 100), (0, 1, 150), (2, 2, 5)]


@pytest.mark.parametrize(
    ("table", "pair", "step"),
    [
        ("seconds", (0, 3), -1),
        ("seconds", (0, 3), 1),
        ("seconds", (2, 2), 5),
        ("meters", (3, 2), -1),
        ("meters", (3, 2), 1),
        ("next_node", (0, 3), 1),
        ("next_node", (1, 1), 2),
    ],
)
def test_a_wrong_entry_of_the_travel_table_is_caught(tmp_path, table, pair, step):
    def task():
        return make_instance(tmp_path, REQUESTS, [(0, 1)], arcs=SQUARE, max_groups=2).task()

    assert rules_broken(task(), RIDE) == set()
    paths = (damaged := task()).instance._travel.paths
    setattr(paths, table, np.array(getattr(paths, table)))
    getattr(paths, table)[pair] += step
    (violation,) = checked(damaged, RIDE, physics_only=True).violations
    assert "the check of the travel table fails" in str(violation)


@pytest.mark.parametrize(
    ("relocation", "found"), [("anywhere", set()), ("neighbours", {"relocation"})]
)
def test_a_vehicle_may_relocate_anywhere_but_to_where_it_is(tmp_path, relocation, found):
    task = make_instance(tmp_path, [], [(0, 1)], relocation=relocation).task()
    assert rules_broken(task, [(0, 600, 0, "arrive", 3)]) == found
    assert rules_broken(task, [(0, 0, 0, "arrive", 0)]) == {"relocation"}
