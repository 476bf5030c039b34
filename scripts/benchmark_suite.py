"""Time the slowest things that users do: the first run, the whole suite, and the fluid bound."""

import tempfile
from pathlib import Path

from measuring import RIDEBENCH, measure

EAGER = f"{Path(__file__).resolve().parents[1] / 'examples' / 'eager.py'}:Eager"


def show(label, *words, **environment):
    cost = measure(RIDEBENCH, *words, **environment)
    print(f"{label}: {cost.seconds:.0f} s, {cost.megabytes:,.0f} MB", flush=True)


def main(scratch):
    """With empty caches, so that each first time is a new user's."""
    caches = {"RIDEBENCH_CACHE": str(scratch / "cache"), "NUMBA_CACHE_DIR": str(scratch / "code")}
    suite = ["score", EAGER, "--jobs", 2, "--out", scratch / "score", "--overwrite"]
    days = ["evaluate", "manhattan-zones-2018-v1", "--episodes", 10, "--overwrite"]
    fluid = ["bound", "manhattan-regions-2019-v1:paper", "--bound", "fluid", "--episodes", 1]
    commands = {
        "the suite, in two jobs": suite,
        "all policies on ten days": [*days, "--out", scratch / "run"],
        "the fluid bound": fluid,
    }
    for label, words in commands.items():
        show(f"{label}, the first time", *words, **caches)
        show(f"{label}, again", *words, **caches)
    show("the suite's report", "report", scratch / "score", "--out", scratch / "r.html", **caches)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
