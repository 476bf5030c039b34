import runpy
import sys
from pathlib import Path

import pandas as pd
import pytest

from support.instances import make_instance

EXAMPLE = Path(__file__).parents[2] / "examples" / "rebalancing_ppo.py"


def test_the_example_trains_saves_and_is_scored(tmp_path, monkeypatch, capsys):
    baselines = pytest.importorskip("stable_baselines3")
    line = make_instance(tmp_path / "line", [], [(0, 1.0), (2, 1.0)], epoch_s=900, max_wait_s=900)
    out = tmp_path / "out"
    arguments = ["--task", line.path, "--steps", 1, "--split", "validation", "--episodes", 4]
    monkeypatch.setattr(sys, "argv", [str(word) for word in (EXAMPLE, *arguments, "--out", out)])
    runpy.run_path(str(EXAMPLE), run_name="__main__")

    assert baselines.PPO.load(out / "agent.zip").num_timesteps > 0
    shares = pd.read_parquet(out / "run" / "episodes.parquet").groupby("policy")["share"].mean()
    lead = 100 * (shares["ppo"] - shares["myopic"])
    assert f"over myopic: {lead:+.2f} +/- " in capsys.readouterr().out
