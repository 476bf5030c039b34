"""Running a paper's script in its quick mode."""

import importlib
from pathlib import Path

import pytest

SCRIPTS = Path(__file__).parents[2] / "scripts"


def script(name):
    """A module of the scripts, which import each other by name."""
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(SCRIPTS)
        return importlib.import_module(name)


def quick_tables(paper, out, capsys, *arguments):
    """The rows of cells that each of the script's `PARTS` prints, headers included."""
    parts = script(f"reproduce_{paper}").PARTS
    script("reproducing").reproduce(paper, "", parts, [*arguments, "--quick", "--out", str(out)])
    sections = [text.splitlines() for text in capsys.readouterr().out.split("## ")[1:]]
    return {
        name: [line[2:-2].split(" | ") for line in lines if line[:1] == "|" and "---" not in line]
        for name, *lines in sections
    }
