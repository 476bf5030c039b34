"""Compare this checkout's speed with another's, on tasks that both have, turn and turn about."""

import argparse
import os
import statistics
import subprocess
import sys
from pathlib import Path

TASKS = [
    ("manhattan-zones-2018-v1", "default", "myopic"),
    ("manhattan-zones-2018-v1", "pool", "myopic"),
    ("chicago-grid-2022-v1", "default", "myopic"),
    ("manhattan-zones-2018-v1", "default", "vfa"),
]
WORKER = """
import sys, ridebench
for line in sys.stdin:
    instance, setting, policy = line.split()
    run = ridebench.evaluate(instance, policy, setting=setting, episodes=3)
    print(run.episodes.cpu_seconds.sum(), flush=True)
"""


def start(checkout):
    environment = os.environ | {"PYTHONPATH": str(checkout.resolve() / "builder")}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen([sys.executable, "-c", WORKER], env=environment, text=True, **pipes)


def seconds(worker, task):
    print(*task, file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="a checkout of an earlier commit")
    parser.add_argument("--rounds", type=int, default=15)
    arguments = parser.parse_args()
    with start(Path(__file__).parents[1]) as ours, start(arguments.other) as theirs:
        for task in TASKS:
            ratios = [seconds(ours, task) / seconds(theirs, task) for _ in range(arguments.rounds)]
            print(*task, f"takes {statistics.median(ratios):.2f} times as long", flush=True)


if __name__ == "__main__":
    main()
