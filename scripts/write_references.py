"""Store under instances/ the results of every policy that suits a listed task, and bounds."""

import argparse
import shutil

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

import ridebench
from ridebench.common.columns import to_table
from ridebench.common.output import file_sha256
from ridebench.instance.catalogue import BOUNDS_FILE, PAPERS_FILE, REFERENCES_FILE, SUITE_FILE
from ridebench.policies.registry import suited_to
from ridebench.scoring.references import EARLIER_EDITIONS, columns_by_task, stored_references
from ridebench.scoring.results import same_result
from ridebench.scoring.suite import read_suite

BOUNDS = ["serve-all", "flow"]
SECONDS_A_DAY, MOST_SECONDS = 3, 20


def results_of(task, keeps, jobs):
    stored = stored_references(task, range(task.instance.test_episodes))
    rows = []
    for policy in suited_to(task):
        own = [row for row in stored if row.policy == policy and keeps(policy)]
        if not own or own[0].unstated:
            played = ridebench.evaluate(task, policy, jobs=jobs)._rows
            own = list(map(completed, own, played)) or played
        rows += own
    return rows


def completed(stored, played):
    """The stored row with the measures that it lacked. It keeps its CPU time."""
    if not same_result(stored, played):
        raise SystemExit(
            f"{stored.policy} no longer earns its stored result in episode {stored.episode}. "
            "Name it after --only."
        )
    return played._replace(cpu_seconds=stored.cpu_seconds)


def bounds_of(task, jobs):
    """`perfect-information` is `flow` at these sizes."""
    days = max(1, task.instance.horizon_s // 86_400)
    names = BOUNDS[:1] if task.rules._pools else BOUNDS
    keys = {"setting": task.setting, "time_limit": min(SECONDS_A_DAY * days, MOST_SECONDS)}
    found = ridebench.bound(task.instance, names, jobs=jobs, **keys).episodes
    labels = {"instance": task.instance.id, "setting": task.setting, "task_digest": task.digest}
    return found.assign(best=found[names].min(axis=1), **labels)


def publish(table, file):
    """Write the file, and keep its last edition, which stored results may quote."""
    if not pq.read_table(file).to_pandas().equals(table.to_pandas()):
        EARLIER_EDITIONS.mkdir(exist_ok=True)
        shutil.copy(file, EARLIER_EDITIONS / f"{file.stem}-{file_sha256(file)[:12]}{file.suffix}")
    pq.write_table(table, file, compression="zstd", write_page_checksum=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument(
        "--only", nargs="*", metavar="POLICY", help="rerun these, and add missing rows and measures"
    )
    given = parser.parse_args()
    keeps_some = given.only is not None
    old = pd.read_parquet(BOUNDS_FILE) if keeps_some else None
    results, bounds = [], []
    for task in [*read_suite(SUITE_FILE), *read_suite(PAPERS_FILE)]:
        print(task.name, flush=True)
        rows = results_of(task, lambda name: keeps_some and name not in given.only, given.jobs)
        results.append((task, rows))
        known = [] if old is None else old[old.task_digest == task.digest]
        bounds.append(known if len(known) else bounds_of(task, given.jobs))
    publish(to_table(columns_by_task(results)), REFERENCES_FILE)
    publish(pa.Table.from_pandas(pd.concat(bounds), preserve_index=False), BOUNDS_FILE)


if __name__ == "__main__":
    main()
