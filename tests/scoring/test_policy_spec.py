import random
import sys

import pytest

import ridebench
from ridebench import InputError
from ridebench.instance.catalogue import PUBLISHED_WEIGHTS
from ridebench.policies.myopic import Myopic
from ridebench.scoring import policy_spec

IDLE = """
from dataclasses import dataclass
import ridebench

@dataclass
class Idle(ridebench.Policy):
    patience: int = 3

    def decide(self, state):
        return state.options().take()
"""


def load_specs(policies):
    return policy_spec.load_specs(policies, ridebench.load("manhattan-zones-2018-v1").task())


def labels(policies):
    return [spec.label for spec in load_specs(policies)]


def test_every_form_loads_and_labels_are_distinct(tmp_path, monkeypatch):
    (tmp_path / "my_fleet.py").write_text(IDLE)
    monkeypatch.chdir(tmp_path)
    policies = ["my_fleet.py:Idle", "my_fleet:Idle", Myopic, Myopic(), "nearest"]
    assert labels(policies) == ["Idle", "Idle-2", "myopic", "myopic-2", "nearest"]
    simple = ["random", "nearest", "myopic", "myopic-rebalance", "greedy-spread", "greedy-top-up"]
    assert labels(None) == [*simple, "lookahead", "vfa"]


def test_a_subclass_does_not_pass_for_the_baseline():
    assert labels(type("Tuned", (Myopic,), {})) == ["Tuned"]


def test_a_file_does_not_replace_the_module_of_its_name(tmp_path):
    (tmp_path / "random.py").write_text(IDLE)
    load_specs(f"{tmp_path / 'random.py'}:Idle")
    assert __import__("random") is random


HELPED = """
import importlib, sys
from pathlib import Path
import ridebench
sys.path.insert(0, str(Path(__file__).parent / "lib"))
import helper

class Helped(ridebench.Policy):
    def decide(self, state):
        import tuning
        from parts import late
        options = state.options()
        keen = [helper.KEEN, tuning.KEEN, late.KEEN, importlib.import_module("helper").KEEN]
        assert keen == [{keen}] * 4, keen
        return options.best(options.reward * helper.KEEN)
"""


@pytest.mark.parametrize("form", ["{}/policy.py:P", "{}.policy:P"])
def test_so_do_entries_that_put_their_folder_first(built, tmp_path, monkeypatch, form):
    monkeypatch.chdir(tmp_path)
    first = "import os, sys; sys.path.insert(0, os.path.dirname(__file__)); import helper, sched"
    for name in ("ada", "bo"):
        (tmp_path / name).mkdir()
        for helper in ("helper.py", "sched.py"):
            (tmp_path / name / helper).write_text(f"NAME = {name!r}")
        code = IDLE.replace("Idle", "P") + "    name = helper.NAME + sched.NAME"
        (tmp_path / name / "policy.py").write_text(first + code)
    monkeypatch.delitem(sys.modules, "sched", raising=False)
    assert labels([form.format(name) for name in ("ada", "bo")]) == ["adaada", "bobo"]


@pytest.mark.parametrize("jobs", [1, 2])
def test_each_entry_keeps_its_own_modules(built, tmp_path, monkeypatch, jobs):
    for keen in (0, 1, 2):
        for name in ("helper.py", "lib/tuning.py", "parts/late.py", "entry.py"):
            (file := tmp_path / str(keen) / name).parent.mkdir(parents=True, exist_ok=True)
            file.write_text(HELPED.format(keen=keen) if name == "entry.py" else f"KEEN = {keen}")
    monkeypatch.syspath_prepend(tmp_path / "2")  # the user's script has a helper too
    monkeypatch.setitem(sys.modules, "helper", own := type(sys)("helper"))
    paths = list(sys.path)
    policies = [f"{tmp_path}/{keen}/entry.py:Helped" for keen in (1, 0)]
    run = ridebench.evaluate(built, policies, episodes=2, jobs=jobs)
    served = run.episodes.groupby("policy").served.sum()
    assert served["Helped"] > 0 == served["Helped-2"]
    assert (sys.modules["helper"], sys.path) == (own, paths)
    assert not {"tuning", "parts"} & sys.modules.keys()


def test_weights_of_ones_own_do_not_pass_for_the_published_ones():
    file = PUBLISHED_WEIGHTS / "manhattan-zones-2018-v1/default/vfa.npz"
    assert labels([f"vfa@{file}", "vfa"]) == ["vfa@vfa.npz", "vfa"]


@pytest.mark.parametrize(
    ("source", "name", "message"),
    [
        (IDLE, "myopc", "Did you mean 'myopic'"),
        (IDLE, "mine.py", "file.py:Class"),
        (IDLE, "mina.py:Idle", "no policy file mina.py. Did you mean 'mine.py'"),
        (IDLE, "mine.py:Idel", "Did you mean 'Idle'"),
        ("def (:", "mine.py:Idle", "SyntaxError"),
        ("\nimport not_installed", "mine.py:Idle", r"not_installed.*mine.py, line 2"),
        ("class Idle: pass", "mine.py:Idle", "Derive a class from ridebench.Policy"),
        (IDLE.replace(" = 3", ""), "mine.py:Idle", "take no arguments"),
    ],
)
def test_a_policy_that_cannot_load_is_refused(tmp_path, monkeypatch, source, name, message):
    (tmp_path / "mine.py").write_text(source)
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        load_specs(name)
