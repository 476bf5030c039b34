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


def installed(source, folder):
    """How to run Python beside a copy that is installed from the source."""
    site = folder / "site"
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir"]
    run("-m", "pip", "install", *offline, "--target", site, source(folder))
    environment = {"PYTHONPATH": str(site), "NUMBA_CACHE_DIR": str(folder / "kernels")}
    return {"cwd": folder, "env": os.environ | environment}


@pytest.mark.parametrize("source", [wheel, git_url])
def test_an_installed_copy_has_its_data(tmp_path, source):
    code = "import ridebench; print(ridebench.load('nyc-zones-2018-v1').path)"
    assert run("-c", code, **installed(source, tmp_path)).stdout.startswith(str(tmp_path / "site"))
    assert (tmp_path / "site/ridebench/_data/schemas/manifest.schema.json").is_file()
    published = tmp_path / "site/ridebench/_data/instances/nyc-zones-2018-v1"
    assert {"croissant.json", "CITATION.bib"} <= {file.name for file in published.iterdir()}


def test_an_installed_copy_generates_evaluates_and_reports(tmp_path):
    elsewhere = installed(wheel, tmp_path)

    def command(line):
        return run("-m", "ridebench", *line.split(), **elsewhere)

    command("generate manhattan-zones-2018-v1 --out I --episodes 2")
    first, second = (
        command(f"evaluate I --out {out} --policy myopic --policy vfa") for out in "AB"
    )
    assert "myopic" in first.stdout
    assert first.stdout == second.stdout
    assert ["Compiling" in done.stderr for done in (first, second)] == [True, False]
    command("report A --out page.html")
    assert "<svg" in (tmp_path / "page.html").read_text(encoding="utf-8")
