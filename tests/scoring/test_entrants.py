import random

import pytest

import ridebench
from ridebench import InputError
from ridebench.policies.myopic import Myopic
from ridebench.scoring import entrants

IDLE = """
from dataclasses import dataclass
import ridebench

@dataclass
class Idle(ridebench.Policy):
    patience: int = 3

    def decide(self, state):
        return state.options().take()
"""


def load_entrants(policies):
    return entrants.load_entrants(policies, ridebench.load("manhattan-zones-2018-v1").task())


def labels(policies):
    return [entrant.label for entrant in load_entrants(policies)]


def test_every_form_loads_and_labels_are_distinct(tmp_path, monkeypatch):
    (tmp_path / "my_fleet.py").write_text(IDLE)
    monkeypatch.chdir(tmp_path)
    policies = ["my_fleet.py:Idle", "my_fleet:Idle", Myopic, Myopic(), "nearest"]
    assert labels(policies) == ["Idle", "Idle-2", "myopic", "myopic-2", "nearest"]
    assert labels(None) == ["random", "nearest", "myopic", "myopic-rebalance", "lookahead", "vfa"]


def test_a_subclass_does_not_pass_for_the_baseline():
    assert labels(type("Tuned", (Myopic,), {})) == ["Tuned"]


def test_a_file_does_not_replace_the_module_of_its_name(tmp_path):
    (tmp_path / "random.py").write_text(IDLE)
    load_entrants(f"{tmp_path / 'random.py'}:Idle")
    assert __import__("random") is random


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
        load_entrants(name)
