"""Install the lowest versions that pyproject.toml allows, and run the main job with them."""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def lowest_versions():
    """Each requirement, pinned at its bound. PyTorch is left out, for its size."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    requirements = project["dependencies"] + extras["cluster"] + extras["pettingzoo"]
    for requirement in requirements:
        if not re.match(r"[\w.-]+>=", requirement):
            sys.exit(f"pyproject.toml gives {requirement} no lower bound. Write NAME>=VERSION.")
    return [requirement.replace(">=", "==", 1) for requirement in requirements]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--venv", type=Path, help="keep the environment here, for the next run")
    kept = parser.parse_args().venv
    with tempfile.TemporaryDirectory() as scratch:
        folder = (kept or Path(scratch, "venv")).resolve()
        venv.create(folder, with_pip=True, symlinks=os.name != "nt")
        python = folder / ("Scripts" if os.name == "nt" else "bin") / "python"
        install = [python, "-m", "pip", "install", "--quiet", "--only-binary", ":all:"]
        environment = os.environ | {"RIDEBENCH_CACHE": str(Path(scratch, "cache"))}
        environment.pop("PYTHONPATH", None)
        for words in ([*install, ROOT, *lowest_versions()], [python, ROOT / "scripts/main_job.py"]):
            if subprocess.run(words, cwd=scratch, env=environment).returncode:
                sys.exit("The lowest versions fail. Raise a bound in pyproject.toml.")
    print("The main job runs with the lowest versions.")


if __name__ == "__main__":
    main()
