"""What the reproductions of the papers share: their command line, stored steps and tables.

Every training and every run is stored in the output folder, so the same command goes on after an
interruption. Remove the folder after a change to the code.
"""

import argparse
import hashlib
import json
import shutil
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import ridebench
from ridebench.common.output import replace_file
from ridebench.scoring.results import with_interval
from ridebench.scoring.statistics import estimate


@dataclass(frozen=True)
class Study:
    """The experiments of one paper."""

    out: Path
    quick: bool = False
    jobs: int = 1
    data: Path | None = None

    def size(self, full, quick):
        """`quick` in the quick mode, which shows only that every step runs."""
        return quick if self.quick else full

    def each(self, step, cases):
        """`step(study, case)` for each case, in `jobs` processes."""
        if self.jobs == 1:
            return [step(self, case) for case in cases]
        with ProcessPoolExecutor(self.jobs) as pool:
            return list(pool.map(partial(step, self), cases))

    def trained(self, task, policy, episodes, **keys):
        """The name by which to play a policy after so many episodes. `keys` go to `train`."""
        stem = _name(policy, task.digest, keys)
        path = self.out / f"{stem}-{episodes}.weights"
        done = {int(file.stem.rpartition("-")[2]): file for file in self.out.glob(f"{stem}-*.done")}
        if episodes not in done:
            if not path.exists() and (shorter := [count for count in done if count < episodes]):
                shutil.copy(done[max(shorter)].with_suffix(".weights"), path)
            with self._timed():
                ridebench.train(task, policy, path, episodes=episodes, **keys)
            path.with_suffix(".done").touch()
        return f"{policy}@{path}"

    def played(self, task, policy, episodes, split="test", label=None):
        """A row for each verified episode. A policy that is an object needs its own `label`."""

        def play():
            policies = {"policy": policy}
            return ridebench.evaluate(task, policies, split=split, episodes=episodes).episodes

        label = label or Path(policy.rpartition("@")[2]).name
        return self.kept(_name(label, task.digest, episodes, split), play)

    def kept(self, name, compute):
        """The data frame that `compute()` returns, which is called only once for a name."""
        path = self.out / f"{name}.parquet"
        if not path.exists():
            with self._timed():
                replace_file(path, compute().to_parquet())
        return pd.read_parquet(path)

    def built(self, name, recipe, **keys):
        """The instance that `build` makes of a recipe, which is built only once for a name."""
        if not (self.out / name).exists():
            with self._timed():
                ridebench.build(recipe, self.out / name, **keys)
        return ridebench.load(self.out / name)

    @property
    def cpu_minutes(self):
        """What all stored steps took."""
        path = self.out / "seconds.txt"
        return sum(map(float, path.read_text().split())) / 60 if path.exists() else 0

    @contextmanager
    def _timed(self):
        start = time.process_time()
        try:
            yield
        finally:
            with (self.out / "seconds.txt").open("a") as log:
                print(f"{time.process_time() - start:.1f}", file=log)


def reproduce(paper, description, parts, arguments=None):
    """Run a paper's `parts`, each a function of a `Study` that prints its tables."""
    parts = {part.__name__.replace("_", "-"): part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"by default all: {', '.join(parts)}")
    parser.add_argument("--out", type=Path, help=f"by default out/{paper}")
    parser.add_argument("--data", type=Path, help="the folder of source files, to build instances")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--quick", action="store_true", help="only try that every step runs")
    given = parser.parse_args(arguments)
    for name in set(given.parts) - parts.keys():
        parser.error(f"There is no part '{name}'. Choose from {', '.join(parts)}.")
    out = (given.out or Path("out", paper)) / ("quick" if given.quick else "full")
    out.mkdir(parents=True, exist_ok=True)
    study = Study(out, given.quick, given.jobs, given.data)
    for name in given.parts or parts:
        print(f"## {name}\n")
        parts[name](study)
    print(f"The stored steps took {study.cpu_minutes:.0f} CPU-minutes.")


def mean(values, style=".1f", unit=1):
    """The mean over episodes, and half its 95% interval."""
    return with_interval(estimate(np.asarray(values, float)), style, unit).replace("+/-", "±")


def lead(values, others, style="+.1f", unit=1):
    """The mean difference, paired by episode."""
    return mean(np.asarray(values) - np.asarray(others), style, unit)


def print_table(header, rows):
    """As Markdown."""
    for cells in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(map(str, cells)), "|")
    print(flush=True)


def _name(label, *identity):
    digest = hashlib.sha256(json.dumps([label, *identity], sort_keys=True).encode()).hexdigest()
    return f"{label.partition('-')[0]}-{digest[:12]}"
