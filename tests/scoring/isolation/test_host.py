"""Python policies in a process of their own."""

import re

import pandas as pd
import pytest

import ridebench
from support.policies import Restless

pytestmark = pytest.mark.usefixtures("one_reference")
UNRULY = """
import ctypes, gc, os, time
from pathlib import Path
import ridebench
from helper import FAULTS

class Unruly(ridebench.Policy):
    def reset(self, briefing):
        count = Path.home() / "count"
        count.write_text(count.read_text() + "x" if count.exists() else "x")
        self.fault = FAULTS[len(count.read_text()) - 1]

    def decide(self, state):
        options = state.options()
        if state.time_s == 120:
            exec(self.fault)
        return options.best(options.reward)
"""
NO_DAYS = "assert not [o for o in gc.get_objects() if type(o).__name__ in ('Episode', 'Engine')]"
FAULTS = {
    f"print('@reply {{}}'); os.write(1, b'@reply'); assert not os.read(0, 9); {NO_DAYS}": "^$",
    "raise KeyError('lost')": r"(?s)KeyError: 'lost'.*random.py.*line 16",
    "options.best(options.reward * float('nan'))": "has the score nan",
    "time.sleep(100)": r"(?s)time limit of 3 s for a decision.*random.py.*line 16",
    "ctypes.string_at(0)": r"(?s)ended by signal 11.*random.py.*line 16",
}


@pytest.mark.parametrize(
    "keys", [{}, {"settings__default__max_groups": 2, "settings__default__max_requests": 2}]
)
def test_a_policy_decides_as_it_does_in_our_process(build_town, tmp_path, keys):
    town = build_town(**keys)
    here = ridebench.evaluate(town, Restless(), episodes=2, out=tmp_path / "here")
    card = ridebench.score(Restless(), tmp_path / "there", tasks=town, episodes=2)
    there = tmp_path / "there" / card.results["tasks"][0]["run"]
    assert here.episodes.served.min() > 0
    pd.testing.assert_frame_equal(
        *(pd.read_parquet(f / "events.parquet") for f in (tmp_path / "here", there))
    )


def test_failures_come_with_the_policys_own_traceback(built, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "random.py").write_text(UNRULY)
    (tmp_path / "helper.py").write_text(f"FAULTS = {list(FAULTS)!r}")
    days = ridebench.generate(built, tmp_path / "days", episodes=len(FAULTS))
    card = ridebench.score("random.py:Unruly", tasks=days, decision_limit=3)
    for failure, message in zip(
        card.episodes.query("policy == 'Unruly'").failure, FAULTS.values(), strict=True
    ):
        assert re.search(message, failure), failure
    assert list(card.results["policy_files"]) == ["random.py", "helper.py"]


def test_a_policy_that_cannot_load_is_bad_input(built, tmp_path):
    (tmp_path / "mine.py").write_text("\nimport not_installed")
    with pytest.raises(ridebench.InputError, match=r"not_installed.*mine.py, line 2"):
        ridebench.score(f"{tmp_path}/mine.py:Mine", tmp_path / "out", tasks=built)
    assert [path.name for path in tmp_path.iterdir()] == ["mine.py"]
