"""The suite and what is stored of it. If these fail, see docs/explanation/development.md."""

import runpy
from pathlib import Path
from xml.etree import ElementTree

import pytest

from ridebench.engine.simulator import Engine
from ridebench.instance.catalogue import PAPERS_FILE, SUITE_FILE
from ridebench.policies.neural import NEURAL
from ridebench.policies.registry import load_policy, suited_to
from ridebench.scoring.references import stored_bound, stored_references
from ridebench.scoring.results import summarise
from ridebench.scoring.suite import read_suite
from ridebench.scoring.suite_results import task_standing

ROOT = Path(__file__).parents[1]
SUITE = read_suite(SUITE_FILE)
# A last bit of difference between processors can turn one of their decisions, and so the day.
SENSITIVE = ("lookahead", *NEURAL)


def stored(task):
    return stored_references(task, range(task.instance.test_episodes))


@pytest.mark.parametrize("task", [*SUITE, *read_suite(PAPERS_FILE)], ids=lambda task: task.name)
def test_the_stored_references_are_what_the_policies_earn(task):
    rows = {(row.policy, row.episode): row.score for row in stored(task)}
    episodes = task.instance.test_episodes
    assert rows.keys() == {(name, n) for name in suited_to(task) for n in range(episodes)}
    engine, day = Engine(task), task.episode("test", 0)
    # Planning takes `fluid` half a minute.
    for name in set(suited_to(task)) - {"fluid"}:
        score, slack = rows[name, 0], 0.03 if name in SENSITIVE else 1e-9
        earned = engine.run(load_policy(name, task), day).reward
        assert earned == pytest.approx(score.reward, abs=slack * score.offered), name


@pytest.mark.parametrize("task", SUITE, ids=lambda task: task.name)
def test_a_task_of_the_suite_tells_policies_apart(task):
    shares = {name: one.share.mean for name, one in summarise(stored(task)).items()}
    best = max(shares, key=shares.get)
    leads = task_standing(best, stored(task))["differences"]
    assert 0.6 <= shares["myopic"] <= 0.85
    assert leads["myopic"].mean >= 0.03
    assert leads["myopic-rebalance"].low > 0
    assert shares[best] < stored_bound(task, "test", range(task.instance.test_episodes)) <= 1 + 1e-9


def test_the_pages_that_follow_from_them_are_current():
    for name, text in runpy.run_path(str(ROOT / "scripts/write_pages.py"))["pages"]().items():
        stored = (ROOT / name).read_text(encoding="utf-8")
        if name.endswith(".svg"):  # Its label states its figures; the rest varies with matplotlib.
            stored, text = (ElementTree.fromstring(s).attrib["aria-label"] for s in (stored, text))
        assert stored == text, name
