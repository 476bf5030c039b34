"""Tables 6 and 9 of Beirigo, Schulte and Negenborn (2022): requests served."""

import argparse

from comparing import compare, print_row

import ridebench


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("instance", help="a build of manhattan-streets-2011")
    parser.add_argument("settings", nargs="*", help="by default all of the paper's")
    parser.add_argument("--training", type=int, default=100, help="episodes")
    parser.add_argument("--episodes", type=int, default=10, help="to test on")
    parser.add_argument("--method", default="default")
    given = parser.parse_args()
    instance = ridebench.load(given.instance)
    print_row("Setting", "myopic-rebalance", "hierarchical-adp", "Lead")
    for setting in given.settings or [s for s in instance.settings if s.startswith("paper")]:
        effort = given.training, given.episodes, given.method
        print_row(
            f"`{setting}`",
            *compare(instance, setting, "myopic-rebalance", "hierarchical-adp", *effort),
        )


if __name__ == "__main__":
    main()
