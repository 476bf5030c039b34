"""The suite and what is stored of it. If these fail, see docs/explanation/development.md."""

import runpy
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd
import pytest

from ridebench.engine.simulator import Engine
from ridebench.instance.catalogue import BOUNDS_FILE, REFERENCES_FILE, SUITE_FILES
from ridebench.policies.neural import NEURAL
from ridebench.policies.registry import load_policy, suited_to
from ridebench.scoring.references import stored_bound, stored_references
from ridebench.scoring.results import summarise
from ridebench.scoring.suite import read_suite
from ridebench.scoring.suite_results import task_standing

ROOT = Path(__file__).parents[1]
V2, V1, PAPERS = (read_suite(SUITE_FILES[name]) for name in ("v2", "v1", "papers"))
# A last bit of difference between processors can turn one of their decisions, and so the day.
SENSITIVE = ("lookahead", *NEURAL)
# A day of the city takes seconds.
REPLAYED = {"manhattan-city-2015-v1": ("insertion", "lookahead")}


def stored(task):
    return stored_references(task, range(task.instance.test_episodes))


@pytest.mark.parametrize("task", [*V2, *V1, *PAPERS], ids=lambda task: task.name)
def test_the_stored_references_are_what_the_policies_earn(task):
    rows = {(row.policy, row.episode): row.score for row in stored(task)}
    episodes = task.instance.test_episodes
    assert rows.keys() == {(name, n) for name in suited_to(task) for n in range(episodes)}
    engine, day = Engine(task), task.episode("test", 0)
    # Planning takes `fluid` half a minute.
    for name in REPLAYED.get(task.instance.id, set(suited_to(task)) - {"fluid"}):
        score, slack = rows[name, 0], 0.03 if name in SENSITIVE else 1e-9
        earned = engine.run(load_policy(name, task), day).reward
        assert earned == pytest.approx(score.reward, abs=slack * score.offered), name


@pytest.mark.parametrize("task", V1, ids=lambda task: task.name)
def test_a_task_of_suite_v1_tells_policies_apart(task):
    shares = {name: one.share.mean for name, one in summarise(stored(task)).items()}
    best = max(shares, key=shares.get)
    leads = task_standing(best, stored(task))["differences"]
    assert 0.6 <= shares["myopic"] <= 0.85
    assert leads["myopic"].mean >= 0.03
    assert leads["myopic-rebalance"].low > 0
    assert shares[best] < stored_bound(task, "test", range(task.instance.test_episodes)) <= 1 + 1e-9


@pytest.mark.parametrize("task", [*V2, *V1], ids=lambda task: task.name)
def test_no_reference_is_significantly_ahead_of_lookahead(task):
    leads = task_standing("lookahead", stored(task))["differences"]
    assert min(lead.high for lead in leads.values()) >= 0


def test_no_stored_reward_exceeds_the_bound_of_its_day(script):
    keys = ["task_digest", "episode"]
    bounds = pd.read_parquet(BOUNDS_FILE).set_index(keys).best
    best = pd.read_parquet(REFERENCES_FILE).groupby(keys).reward.max()
    hindsight = pd.read_parquet(script["HINDSIGHT_FILE"]).set_index(keys).hindsight
    assert (best <= bounds[best.index] + 1e-6).all()
    assert (hindsight <= bounds[hindsight.index]).all()


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    return runpy.run_path(str(ROOT / "scripts/write_pages.py"))


@pytest.mark.parametrize("task", V2, ids=lambda task: task.name)
def test_a_task_of_suite_v2_meets_its_criteria_on_the_validation_days(task, script):
    assert task.rules.km_cost >= 0.3
    assert task.rules.initial_place == "demand"
    rows = pd.read_parquet(script["VALIDATION_FILE"]).query("task_digest == @task.digest")
    assert set(rows.part) == {*suited_to(task), "bounds"} >= {"vfa", "lookahead"}
    day = task.episode("validation", 0)
    earned = Engine(task).run(load_policy("myopic", task), day).reward / day.requests.fare.sum()
    assert rows.query("part == 'myopic' and episode == 0").share.item() == pytest.approx(earned)
    found = script["criteria"](task)
    assert found["share"].mean <= 0.9
    assert found["lead"].mean >= 0.03
    assert found["lead"].low > 0
    assert found["gap"].mean >= 0.03 or task.rules.pooling == "any"


def test_the_tasks_of_suite_v2_do_not_rank_the_references_alike(script):
    assert len(script["reversals"](V2)) >= 3


def test_the_pages_that_follow_from_them_are_current(script):
    for name, text in script["pages"]().items():
        stored = (ROOT / name).read_text(encoding="utf-8")
        if name.endswith(".svg"):  # Its label states its figures; the rest varies with matplotlib.
            stored, text = (ElementTree.fromstring(s).attrib["aria-label"] for s in (stored, text))
        assert stored == text, name
