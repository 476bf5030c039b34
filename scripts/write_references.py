"""Run the reference policies on the suite, and store their results under instances/."""

import argparse

import pyarrow.parquet as pq

import ridebench
from ridebench.common.columns import to_table
from ridebench.instance.catalogue import REFERENCES_FILE, SUITE_FILE
from ridebench.instance.suite import read_suite
from ridebench.scoring.references import columns_by_task, stored_references


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("ids", nargs="*", help="rerun only these instances, and keep the others")
    arguments, parts = parser.parse_args(), []
    for task in read_suite(SUITE_FILE):
        if arguments.ids and task.instance.id not in arguments.ids:
            parts.append((task, stored_references(task, range(task.instance.test_episodes))))
            continue
        run = ridebench.evaluate(task.instance, setting=task.setting, jobs=arguments.jobs)
        print(run, end="\n\n", flush=True)
        parts.append((task, run._rows))
    pq.write_table(to_table(columns_by_task(parts)), REFERENCES_FILE, compression="zstd")


if __name__ == "__main__":
    main()
