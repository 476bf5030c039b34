"""Store under instances/ the results of every policy that suits a suite's task, and bounds.

Only what is missing is played, and the files are written after each task. So the same command goes
on after an interruption, if `--again` is left out.
"""

import argparse
import shutil
from functools import partial

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

import ridebench
from ridebench.common.columns import to_table
from ridebench.common.output import file_sha256, replace_file
from ridebench.instance.catalogue import BOUNDS_FILE, REFERENCES_FILE, SUITE_FILES
from ridebench.policies.registry import suited_to
from ridebench.scoring.references import EARLIER_EDITIONS, columns_by_task, task_labels
from ridebench.scoring.suite import read_suite

VALIDATION_FILE = REFERENCES_FILE.with_name("suite-v2-validation.parquet")
VALIDATION_DAYS = 10
HINDSIGHT_FILE = REFERENCES_FILE.with_name("hindsight.parquet")
# Thirty times the default limit, which would end some searches before they settle.
SETTLING_S = 600
# Where the search of `hindsight` gets more than the default time limit.
LONGER_SEARCH = {"manhattan-city-2015-v1:scale": {"time_limit": 30}}


def played(task, policy, jobs, **days):
    rows = ridebench.evaluate(task, policy, jobs=jobs, **days)._rows
    return to_table(columns_by_task([(task, rows)])).to_pandas()


def bounded(task, jobs, **days):
    """`perfect-information` is `flow` at these sizes."""
    names = ["serve-all", "seat-flow" if task.rules._pools else "flow"]
    found = ridebench.bound(task, names, jobs=jobs, time_limit=SETTLING_S, **days).episodes
    return found.assign(best=found[names].min(axis=1), **task_labels(task))


def in_hindsight(task, jobs):
    """On the first third of the test days, as it takes longer than all the references."""
    keys = {"episodes": task.instance.test_episodes // 3} | LONGER_SEARCH.get(task.name, {})
    found = ridebench.bound(task, "hindsight", jobs=jobs, **keys)
    return found.episodes.assign(**task_labels(task))


def validated(task, name, jobs):
    """The shares on the days that the task was fixed on, of a policy or of the bounds."""
    days = {"split": "validation", "episodes": VALIDATION_DAYS}
    if name == "bounds":
        found = bounded(task, jobs, **days)
        shares = {key: found[key] / found.offered for key in ("serve-all", "best")}
    else:
        shares = {name: played(task, name, jobs, **days).share}
    keys = {"part": name, "episode": range(VALIDATION_DAYS), "task_digest": task.digest}
    return pd.concat(pd.DataFrame({"of": of, "share": one} | keys) for of, one in shares.items())


class Store:
    """One of the files. Its `key` tells the parts of a task apart, if it has several."""

    def __init__(self, file, key, tasks, is_quoted=True):
        self.file, self.key, self.is_quoted = file, key, is_quoted
        self.order = {task.digest: number for number, task in enumerate(tasks)}
        self.rows = pd.read_parquet(file) if file.exists() else None

    def fill(self, task, name, again, compute):
        """Compute a part that is missing, or is to be played again."""
        others = []
        if self.rows is not None:
            is_own = self.rows.task_digest == task.digest
            is_own &= self.rows[self.key] == name if self.key else True
            if is_own.any() and name not in again:
                return
            others = [self.rows[~is_own & self.rows.task_digest.isin(self.order)]]
        print(task.name, name, flush=True)
        rows = pd.concat([*others, compute()])
        self.rows = rows.sort_values("task_digest", key=lambda d: d.map(self.order), kind="stable")
        publish(pa.Table.from_pandas(self.rows, preserve_index=False), self.file, self.is_quoted)
        self.is_quoted = False


def publish(table, file, is_quoted=True):
    """Write the file, and keep its last edition if stored results may quote that."""
    if is_quoted:
        EARLIER_EDITIONS.mkdir(exist_ok=True)
        shutil.copy(file, EARLIER_EDITIONS / f"{file.stem}-{file_sha256(file)[:12]}{file.suffix}")
    content = pa.BufferOutputStream()
    pq.write_table(table, content, compression="zstd", write_page_checksum=True)
    replace_file(file, content.getvalue().to_pybytes())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--task", nargs="+", help="only these tasks, or those of these suites")
    names = {"nargs": "+", "default": [], "metavar": "NAME"}
    parser.add_argument("--again", **names, help="play these again: policies, bounds or hindsight")
    parser.add_argument("--only", **names, help="leave all others as they are")
    given = parser.parse_args()
    suite_of = {task: name for name, file in SUITE_FILES.items() for task in read_suite(file)}
    references = Store(REFERENCES_FILE, "policy", suite_of)
    bounds = Store(BOUNDS_FILE, None, suite_of)
    hindsight = Store(HINDSIGHT_FILE, None, suite_of, is_quoted=False)
    validation = Store(VALIDATION_FILE, "part", suite_of, is_quoted=False)
    for task, suite in suite_of.items():
        if given.task and not {suite, task.name} & set(given.task):
            continue
        for name in [*suited_to(task), "bounds", *["hindsight"] * (suite == "v2")]:
            if given.only and name not in given.only:
                continue
            if name == "hindsight":
                hindsight.fill(task, name, given.again, partial(in_hindsight, task, given.jobs))
                continue
            if name == "bounds":
                bounds.fill(task, name, given.again, partial(bounded, task, given.jobs))
            else:
                references.fill(task, name, given.again, partial(played, task, name, given.jobs))
            if suite == "v2":
                validation.fill(task, name, given.again, partial(validated, task, name, given.jobs))


if __name__ == "__main__":
    main()
