"""Time pooling at the scale of a city: a real day against a bare loop, and `myopic` by size."""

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

ZONES = "manhattan-zones-2018-v1"
ROUNDS = 3


def bare_seconds(command, day, vehicles):
    words = [*shlex.split(command), day, str(vehicles)]
    output = subprocess.run(words, capture_output=True, text=True, check=True)
    return json.loads(output.stdout.splitlines()[-1])["cpu_seconds"]


def real_day(day, bare, vehicles, run):
    """Alternate with the bare loop, so that both meet the same noise."""
    words = ["--policy", "insertion", "--set", f"vehicles={vehicles}", "--out", run, "--overwrite"]
    rounds = []
    for _ in range(ROUNDS):
        evaluating = measure(RIDEBENCH, "evaluate", day, *words)
        played = pd.read_parquet(run / "episodes.parquet").iloc[0]
        verifying, unit = measure(RIDEBENCH, "verify", run), bare_seconds(bare, day, vehicles)
        times = [played.cpu_seconds, verifying.seconds, evaluating.seconds, unit]
        rounds.append([*times, times[0] / unit, times[1] / unit, max(evaluating[1], verifying[1])])
    play, verify, whole, unit, play_ratio, verify_ratio, peak = map(
        median, zip(*rounds, strict=True)
    )
    print(
        f"{vehicles:,} vehicles serve {played.service_rate:.2%}; the bare loop takes {unit:.1f} s, "
        f"playing {play:.1f} s ({play_ratio:.1f} times), verify {verify:.1f} s "
        f"({verify_ratio:.1f} times), and evaluate {whole:.1f} s in all; {peak:,.0f} MB",
        flush=True,
    )


def myopic_by_size(scratch):
    def seconds(instance, days):
        run = ridebench.evaluate(instance, "myopic", setting="pool", episodes=days)
        return run.episodes.cpu_seconds.mean()

    larger = ridebench.generate(ZONES, scratch / "larger", scale=0.1, episodes=3)
    rounds = [(seconds(ZONES, 3), seconds(larger, 3)) for _ in range(3 * ROUNDS)]
    base, tenfold = map(median, zip(*rounds, strict=True))
    ratio = median(large / small for small, large in rounds)
    print(f"myopic on pool: {base:.3f} s; ten times the size {tenfold:.2f} s ({ratio:.0f} times)")
    full = ridebench.generate(ZONES, scratch / "full", scale=1, episodes=1)
    print(f"at full scale: {seconds(full, 1):.1f} s")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("day", help="an instance of one real day, with pooling = 'any'")
    parser.add_argument(
        "--bare",
        required=True,
        metavar="COMMAND",
        help="is given the instance and the fleet size, and prints JSON with the key cpu_seconds",
    )
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for vehicles in (2000, 1000):
            real_day(arguments.day, arguments.bare, vehicles, Path(scratch, "run"))
        myopic_by_size(Path(scratch))


if __name__ == "__main__":
    main()
