"""Run the 24 settings of Pilot and Siddig (2025), and print our shares beside their Table 3.

Weights and runs are kept in the output folder, so the same command goes on after an interruption.
"""

import argparse
import itertools
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import ridebench
from ridebench import Kind

# The paper's instances, with the training days of its method and the test episodes that fit in
# about two hours on two cores. The paper has 3,000 and 30.
INSTANCES = {
    1: ("manhattan-grid-2009-v1", 1000, 10),
    2: ("nyc-grid-2009-v1", 300, 5),
    3: ("manhattan-zones-2018-v1", 3000, 30),
    4: ("nyc-zones-2018-v1", 3000, 30),
}
CASES = list(itertools.product(INSTANCES, [False, True], ["dcfc", "l2c", "ice"]))
# The means of Table 3, in the order of CASES.
PAPER = {
    "PM": [
        *(80.7, 57.2, 81.4, 85.6, 55.4, 86.1),
        *(83.4, 61.9, 83.6, 88.2, 59.9, 88.7),
        *(76.6, 51.3, 77.4, 79.0, 48.3, 81.0),
        *(73.8, 48.7, 74.6, 77.2, 46.1, 78.9),
    ],
    "VFA": [
        *(85.8, 79.4, 85.2, 89.3, 87.4, 89.0),
        *(89.3, 79.8, 89.1, 89.4, 86.5, 89.1),
        *(91.0, 84.2, 83.8, 91.6, 83.7, 92.0),
        *(88.3, 81.8, 88.9, 91.2, 85.9, 91.9),
    ],
}
COLUMNS = ["PM", "any-ties", "myopic", "VFA", "vfa-paper", "vfa"]


class AnyTies(ridebench.Policy):
    """The myopic policy as the paper states it: among equal rewards, any decision will do."""

    name = "any-ties"

    def decide(self, state):
        options = state.options([Kind.SERVE, Kind.POOL, Kind.MULTI, Kind.RECHARGE], recharge_at=0.1)
        noise = 1e-5 * state.rng.random(len(options)) * (options.request >= 0)
        return options.best(np.where(options.kind == Kind.RECHARGE, 1e4, options.reward + noise))


def run_case(case, arguments):
    """A row for each policy and test episode."""
    number, pooling, fleet = case
    instance, paper_days, episodes = INSTANCES[number]
    if arguments.size:
        paper_days, episodes = arguments.size
    setting = f"paper-{fleet}{'-pool' * pooling}"
    stem = arguments.out / f"{instance}-{setting}"
    stored = Path(f"{stem}-{paper_days}-{arguments.days}-{episodes}.parquet")
    if not stored.exists():
        start = time.process_time()
        train = partial(ridebench.train, instance, "vfa", setting=setting)
        paper = train(f"{stem}-paper.npz", method="paper", episodes=paper_days)
        ours = train(f"{stem}.npz", episodes=arguments.days)
        policies = [AnyTies, "myopic", f"vfa@{ours}", f"vfa@{paper}"]
        run = ridebench.evaluate(instance, policies, setting=setting, episodes=episodes)
        labels = {f"vfa@{ours.name}": "vfa", f"vfa@{paper.name}": "vfa-paper"}
        run.episodes.replace({"policy": labels}).to_parquet(stored)
        print(f"{instance}, {setting}: {time.process_time() - start:.0f} s", flush=True)
    rows = pd.read_parquet(stored)
    return rows.assign(instance=number, pooling=pooling, fleet=fleet, share=100 * rows["share"])


def median_and_spread(shares):
    low, middle, high = np.percentile(shares, [25, 50, 75])
    return f"{middle:.1f} ({high - low:.1f})"


def print_tables(rows):
    keys = ["instance", "pooling", "fleet"]
    means = rows.pivot_table("share", keys, "policy").loc[CASES].assign(**PAPER)
    print("Mean share in percent. PM and VFA are the paper's.")
    print(means[COLUMNS].round(1).to_string())
    print("\nMedian share (interquartile range) over episodes.")
    for groups in ([], ["instance"], ["fleet"], ["pooling"], ["fleet", "pooling"]):
        print(rows.pivot_table("share", groups, "policy", median_and_spread).to_string())
    print("\nMean wait in minutes.")
    print((rows.pivot_table("mean_wait_s", "fleet", "policy") / 60).round(1).to_string())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/pilot"))
    parser.add_argument(
        "--size",
        type=int,
        nargs=2,
        metavar=("DAYS", "EPISODES"),
        help="for all instances: training days of the paper's method, and test episodes",
    )
    parser.add_argument("--days", type=int, default=300, help="of the default method")
    parser.add_argument("--jobs", type=int, default=2)
    arguments = parser.parse_args()
    with ProcessPoolExecutor(arguments.jobs) as pool:
        print_tables(pd.concat(pool.map(partial(run_case, arguments=arguments), CASES[::-1])))


if __name__ == "__main__":
    main()
