"""The two examples that train with PPO, for one round each."""

import json
import runpy
import sys
from pathlib import Path

import pandas as pd
import pytest

from support.instances import make_instance


def run_example(monkeypatch, name, *arguments):
    path = str(Path(__file__).parents[2] / "examples" / name)
    monkeypatch.setattr(sys, "argv", [path, *map(str, arguments)])
    runpy.run_path(path, run_name="__main__")


def test_the_dispatching_agent_trains_saves_and_is_scored(tmp_path, monkeypatch, capsys):
    sb3_contrib = pytest.importorskip("sb3_contrib")
    line = make_instance(tmp_path / "line", [(0, 0, 1, 1, 10.0)], [(0, 1.0), (2, 1.0)])
    out = tmp_path / "out"
    arguments = ["--instance", line.path, "--steps", 1, "--episodes", 1, "--out", out]
    run_example(monkeypatch, "maskable_ppo.py", *arguments)

    assert sb3_contrib.MaskablePPO.load(out / "agent.zip").num_timesteps > 0
    (task,) = json.loads((out / "scores" / "results.json").read_text())["tasks"]
    assert task["policies"]["maskable-ppo"]["failed"] == 0
    assert "random" in task["differences"]
    assert "maskable-ppo" in capsys.readouterr().out


def test_the_rebalancing_agent_trains_saves_and_is_scored(tmp_path, monkeypatch, capsys):
    baselines = pytest.importorskip("stable_baselines3")
    line = make_instance(tmp_path / "line", [], [(0, 1.0), (2, 1.0)], epoch_s=900, max_wait_s=900)
    out = tmp_path / "out"
    arguments = ["--task", line.path, "--steps", 1, "--split", "validation", "--episodes", 4]
    run_example(monkeypatch, "rebalancing_ppo.py", *arguments, "--out", out)

    assert baselines.PPO.load(out / "agent.zip").num_timesteps > 0
    shares = pd.read_parquet(out / "run" / "episodes.parquet").groupby("policy")["share"].mean()
    lead = 100 * (shares["ppo"] - shares["myopic"])
    assert f"over myopic: {lead:+.2f} +/- " in capsys.readouterr().out
