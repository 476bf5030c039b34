import numpy as np
import pandas as pd
import pytest

import ridebench
from ridebench.engine.briefing import briefing_of
from ridebench.policies.fluid import fluid_plan
from support.instances import DAI
from support.reproducing import quick_tables, script

variants = script("dai_variants")


def test_the_quick_mode_shows_what_each_suspect_does(tmp_path, capsys):
    tables = quick_tables("dai", tmp_path, capsys)
    plain, by_charge, together = (
        [float(cell.split()[0]) for cell in row[1:3]] for row in tables["suspects"][1:]
    )
    assert plain[0] == by_charge[0] < together[0] < 100
    assert by_charge[1] < plain[1] < 100
    assert tables["chargers"][1][3] == tables["policies"][1][3]
    assert tables["demand"][1][2] == "2.02"


def test_balancing_keeps_the_trips_and_frees_a_fleet_that_never_relocates():
    # Three trips go out in the morning, and one comes back in the evening.
    rates = np.array([[[1.0, 3], [0, 0]], [[0, 0], [1, 1]]])
    assert variants.balanced_daily(rates).tolist() == [[[1, 2], [0, 0]], [[0, 0], [2, 1]]]
    # Node 1 serves both its requests, and node 0 a third of its four.
    assert variants.most_served_unmoved(rates) == pytest.approx((2 + 4 / 3) / 6)
    assert variants.most_served_unmoved(variants.balanced_daily(rates)) == pytest.approx(1)


def test_the_plan_by_charge_has_the_pooled_jobs_and_conserves_each_level(tmp_path):
    """Every job takes two hours. A drive uses 10% of a battery, and a session adds 20%."""
    nodes = pd.DataFrame({"node": [0, 1], "lon": [0, 0.1], "lat": 0})
    arcs = pd.DataFrame({"tail": [0, 1], "head": [1, 0], "seconds": 7200, "meters": 10_000})
    rates = pd.DataFrame({"origin": [0], "destination": 1, "per_hour": 1, "fare": 50})
    rules = DAI | {"vehicles": 12, "plugs": 12, "epoch_s": 7200, "session_s": 7200}
    rules |= {"recharge_curve": (), "recharge_full_s": 36_000, "response_s": 7199, "max_wait_s": 0}
    toy = ridebench.create(
        tmp_path / "toy", nodes=nodes, arcs=arcs, rates=rates, settings={"default": rules}
    )
    briefing = briefing_of(toy.task())
    jobs, lacking = variants.plan_by_charge(briefing, 100)
    assert lacking == 0
    assert jobs[:, 0].sum(-1) == pytest.approx(fluid_plan(briefing).rides)
    assert jobs.sum((1, 2, 3, 4)) == pytest.approx(12)
    for step in range(11):
        arriving, percent = np.zeros((2, 100)), np.arange(100)
        for kind, change in enumerate([-10, -10, 20]):
            after = np.clip(percent + change, 0, 99)
            np.add.at(arriving.T, after, jobs[step, kind].sum(0).T)
        assert arriving == pytest.approx(jobs[step + 1].sum((0, 2)), abs=1e-6)
