"""Time the engine against a peer, at full scale, and at start-up."""

import argparse
import json
import shlex
import subprocess
import tempfile
from pathlib import Path
from statistics import median

import pandas as pd
from measuring import RIDEBENCH, measure

import ridebench

INSTANCE = "manhattan-zones-2018-v1"
ROUNDS = 9


def requests_per_cpu_second(setting):
    """On the median day, as the peer reports its median run."""
    episodes = ridebench.evaluate(INSTANCE, "myopic", setting=setting, episodes=15).episodes
    return (episodes["requests"] / episodes["cpu_seconds"]).median()


def peer_requests_per_cpu_second(command):
    output = subprocess.run(shlex.split(command), capture_output=True, text=True, check=True)
    return json.loads(output.stdout.splitlines()[-1])["requests_per_cpu_s"]


def throughput(setting, peer):
    """Alternate with the peer, so that both meet the same noise."""
    ours, theirs = [], []
    for _ in range(ROUNDS):
        ours.append(requests_per_cpu_second(setting))
        if peer:
            theirs.append(peer_requests_per_cpu_second(peer))
    print(f"myopic on {setting}: {median(ours):,.0f} requests a CPU-second")
    if peer:
        ratios = [one / other for one, other in zip(ours, theirs, strict=True)]
        spread = f"{min(ratios):.1f} to {max(ratios):.1f}"
        print(f"peer: {median(theirs):,.0f}; ratio {median(ratios):.1f} ({spread})")


def evaluate_one_day(instance, out, **environment):
    arguments = ["--out", out, "--policy", "myopic", "--episodes", 1, "--overwrite"]
    return measure(RIDEBENCH, "evaluate", instance, *arguments, **environment)


def full_scale(scratch):
    full = ridebench.generate(INSTANCE, scratch / "full", scale=1, vehicles=4400)
    cost = evaluate_one_day(full.path, scratch / "run")
    day = pd.read_parquet(scratch / "run" / "episodes.parquet").iloc[0]
    print(
        f"full scale, {day.requests:,} requests: {day.cpu_seconds:.1f} CPU-seconds; with loading "
        f"and verifying {cost.seconds:.1f} s and {cost.megabytes:,.0f} MB"
    )


def on_events(scratch):
    """Kullman et al.'s rules, at their least and their greatest size."""
    name = "manhattan-ev-2018-v1"
    large = ridebench.generate(name, scratch / "large", requests=14_000, episodes=3)
    for instance in (name, large):
        days = ridebench.evaluate(instance, "nearest", setting="paper", episodes=3).episodes
        size = f"{days.requests[0]:,} requests and {days.vehicles[0]} vehicles"
        print(f"nearest on events, {size}: {days.cpu_seconds.median():.2f} CPU-seconds")


def start_up(scratch):
    cache = {"NUMBA_CACHE_DIR": str(scratch / "kernels")}
    times = [
        evaluate_one_day(INSTANCE, scratch / "run", **cache).seconds for _ in range(ROUNDS + 1)
    ]
    print(f"evaluate, one day: {times[0]:.1f} s with compiling, then {median(times[1:]):.2f} s")
    for words in (["--help"], ["list"], ["info", INSTANCE]):
        seconds = median(measure(RIDEBENCH, *words).seconds for _ in range(ROUNDS))
        print(f"{words[0]}: {seconds:.2f} s")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--peer",
        metavar="COMMAND",
        help="times a peer on a day of 44 vehicles and 2,400 requests, and prints JSON with the "
        "key requests_per_cpu_s",
    )
    parser.add_argument("--pool-peer", metavar="COMMAND", help="the same, with shared rides")
    arguments = parser.parse_args()
    throughput("default", arguments.peer)
    throughput("pool", arguments.pool_peer)
    with tempfile.TemporaryDirectory() as scratch:
        full_scale(Path(scratch))
        on_events(Path(scratch))
        start_up(Path(scratch))


if __name__ == "__main__":
    main()
