"""The package outside its checkout. Dependencies come from the test environment."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def run(*words, **keywords):
    done = subprocess.run([sys.executable, *words], capture_output=True, text=True, **keywords)
    assert done.returncode == 0, done.stderr
    return done


def wheel(folder):
    run("-m", "hatchling", "build", "--target", "wheel", "--directory", folder, cwd=ROOT)
    return next(folder.glob("*.whl"))


def git_url(_):
    if not (ROOT / ".git").exists():
        pytest.skip("not a git checkout")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_an_installed_copy_generates_and_evaluates(tmp_path, source):
    site = tmp_path / "site"
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir"]
    run("-m", "pip", "install", *offline, "--target", site, source(tmp_path))
    environment = {"PYTHONPATH": str(site), "NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    elsewhere = {"cwd": tmp_path, "env": os.environ | environment}
    code = "import ridebench; print(ridebench.load('nyc-zones-2018-v1').path)"
    assert run("-c", code, **elsewhere).stdout.startswith(str(site))
    assert (site / "ridebench/_data/schemas/manifest.schema.json").is_file()

    command = ["-m", "ridebench"]
    run(
        *command,
        "generate",
        "manhattan-zones-2018-v1",
        "--out",
        "I",
        "--episodes",
        "2",
        **elsewhere,
    )
    first, second = (run(*command, "evaluate", "I", "--out", out, **elsewhere) for out in "AB")
    assert "myopic" in first.stdout
    assert first.stdout == second.stdout
    assert ["Compiling" in done.stderr for done in (first, second)] == [True, False]
