"""Compare this checkout's speed with another's, on tasks that both have, turn and turn about."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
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
EAGER = Path(__file__).resolve().parents[1] / "examples" / "eager.py"
# By its file, as the two checkouts may differ in their default suite.
V1 = Path(__file__).resolve().parents[1] / "instances" / "suite.toml"
SUITE = f"score {EAGER}:Eager --suite {V1} --jobs 2 --out score --overwrite"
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
    """The wall time from start to exit, as workers and submissions are processes of their own."""
    words, start_s = [sys.executable, "-m", "ridebench", *command.split()], time.perf_counter()
    subprocess.run(words, env=environment_of(checkout), cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - start_s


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
    parser.add_argument("--suite", action="store_true", help="time only a score on suite v1")
    arguments = parser.parse_args()
    checkouts = Path(__file__).parents[1], arguments.other
    with tempfile.TemporaryDirectory() as folder:
        for command in [SUITE] if arguments.suite else COMMANDS:
            # The first round fills the caches.
            _, *rounds = (
                [command_seconds(checkout, command, folder) for checkout in checkouts]
                for _ in range(1 + arguments.rounds)
            )
            ratio = statistics.median(new / old for new, old in rounds)
            new_s, old_s = map(statistics.median, zip(*rounds, strict=True))
            print(f"{command}: {new_s:.2f} s and {old_s:.2f} s, {ratio:.2f} times", flush=True)
    if arguments.suite:
        return
    with start(checkouts[0]) as ours, start(checkouts[1]) as theirs:
        for task in TASKS:
            ratios = [seconds(ours, task) / seconds(theirs, task) for _ in range(arguments.rounds)]
            print(*task, f"takes {statistics.median(ratios):.2f} times as long", flush=True)


if __name__ == "__main__":
    main()
