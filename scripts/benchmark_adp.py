"""Time a training iteration of Beirigo et al.'s and of Dehghan et al.'s scenario."""

import argparse
import tempfile
from pathlib import Path

from measuring import RIDEBENCH, measure

FEW, MANY = 5, 55


def iteration(instance, policy):
    """The difference of two whole commands, which leaves out starting up."""
    with tempfile.TemporaryDirectory() as scratch:
        words = RIDEBENCH, "train", instance, "--setting", "paper", "--policy", policy
        words += "--out", Path(scratch) / "weights", "--overwrite", "--episodes"
        measure(*words, 1)  # compiles
        few, many = measure(*words, FEW), measure(*words, MANY)
    seconds = (many.seconds - few.seconds) / (MANY - FEW)
    print(f"{policy} on {instance}: {seconds:.2f} s an iteration, {many.megabytes:,.0f} MB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("streets", help="a build of manhattan-streets-2011")
    parser.add_argument("midtown", help="a build of midtown-pool-2016")
    arguments = parser.parse_args()
    iteration(arguments.streets, "hierarchical-adp")
    iteration(arguments.midtown, "adp")
