"""Train the published weights of `vfa`, and print how long each took."""

import argparse
import time
from pathlib import Path

import ridebench

WEIGHTS = Path(__file__).resolve().parents[1] / "instances" / "weights"
EPISODES = {"manhattan-zones-2018-v1": 3000, "nyc-zones-2018-v1": 1000}
SETTINGS = ("default", "pool")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--setting", choices=SETTINGS, help="only this one")
    only = parser.parse_args().setting
    for instance, episodes in EPISODES.items():
        for setting in [only] if only else SETTINGS:
            start = time.perf_counter()
            out = WEIGHTS / instance / setting / "vfa.npz"
            ridebench.train(
                instance, "vfa", out, setting=setting, episodes=episodes, overwrite=True
            )
            seconds = time.perf_counter() - start
            print(f"{instance}, {setting}: {episodes:,} days in {seconds:.0f} s", flush=True)


if __name__ == "__main__":
    main()
