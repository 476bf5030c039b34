"""Run the reference policies on the suite, and store their results under instances/."""

import argparse

import pyarrow.parquet as pq

import ridebench
from ridebench.common.columns import to_table
from ridebench.instance.catalogue import REFERENCES_FILE, SUITE_FILE
from ridebench.instance.suite import read_suite
from ridebench.scoring.references import columns_by_task


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=2)
    jobs = parser.parse_args().jobs
    parts = []
    for task in read_suite(SUITE_FILE):
        run = ridebench.evaluate(task.instance, setting=task.setting, jobs=jobs)
        print(run, end="\n\n", flush=True)
        parts.append((task, run._rows))
    pq.write_table(to_table(columns_by_task(parts)), REFERENCES_FILE, compression="zstd")


if __name__ == "__main__":
    main()
