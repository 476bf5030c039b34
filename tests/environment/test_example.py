import json
import runpy
import sys
from pathlib import Path

import pytest

from support.instances import make_instance

EXAMPLE = Path(__file__).parents[2] / "examples" / "maskable_ppo.py"


def test_the_example_trains_saves_and_is_scored(tmp_path, monkeypatch, capsys):
    sb3_contrib = pytest.importorskip("sb3_contrib")
    line = make_instance(tmp_path / "line", [(0, 0, 1, 1, 10.0)], [(0, 1.0), (2, 1.0)])
    out = tmp_path / "out"
    arguments = ["--instance", line.path, "--steps", 1, "--episodes", 1, "--out", out]
    monkeypatch.setattr(sys, "argv", [str(word) for word in (EXAMPLE, *arguments)])
    runpy.run_path(str(EXAMPLE), run_name="__main__")

    assert sb3_contrib.MaskablePPO.load(out / "agent.zip").num_timesteps > 0
    (task,) = json.loads((out / "scores" / "results.json").read_text())["tasks"]
    assert task["policies"]["maskable-ppo"]["failed"] == 0
    assert "random" in task["differences"]
    assert "maskable-ppo" in capsys.readouterr().out
