"""Compare this checkout's speed with another's, on tasks that both have, turn and turn about."""

import argparse
import os
import resource
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

TASKS = [
    ("manhattan-zones-2018-v1", "default", "myopic"),
    ("manhattan-zones-2018-v1", "pool", "myopic"),
    ("chicago-grid-2022-v1", "default", "myopic"),
    ("manhattan-zones-2018-v1", "default", "vfa"),
]
ZONES = "manhattan-zones-2018-v1"
COMMANDS = [
    "--help",
    f"info {ZONES}",
    f"evaluate {ZONES} --policy myopic --episodes 1 --out run --overwrite",
    f"evaluate {ZONES} --policy myopic --policy vfa --out run --overwrite",
    f"score nearest --task {ZONES} --episodes 10 --out score --overwrite",
]
WORKER = """
import sys, ridebench
for line in sys.stdin:
    instance, setting, policy = line.split()
    run = ridebench.evaluate(instance, policy, setting=setting, episodes=3)
    print(run.episodes.cpu_seconds.sum(), flush=True)
"""


def environment_of(checkout):
    return os.environ | {"PYTHONPATH": str(checkout.resolve() / "builder")}


def command_seconds(checkout, command, folder):
    """CPU time from start to exit, with that of the processes that it starts."""
    words = [sys.executable, "-m", "ridebench", *command.split()]
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(words, env=environment_of(checkout), cwd=folder, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def start(checkout):
    environment = environment_of(checkout)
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
    checkouts = Path(__file__).parents[1], arguments.other
    with tempfile.TemporaryDirectory() as folder:
        for command in COMMANDS:
            # The first round fills the caches.
            _, *rounds = (
                [command_seconds(checkout, command, folder) for checkout in checkouts]
                for _ in range(1 + arguments.rounds)
            )
            ratio = statistics.median(new / old for new, old in rounds)
            print(f"{command} takes {ratio:.2f} times as long", flush=True)
    with start(checkouts[0]) as ours, start(checkouts[1]) as theirs:
        for task in TASKS:
            ratios = [seconds(ours, task) / seconds(theirs, task) for _ in range(arguments.rounds)]
            print(*task, f"takes {statistics.median(ratios):.2f} times as long", flush=True)


if __name__ == "__main__":
    main()
