"""Training a policy on a setting and comparing it with a baseline, for the reproductions."""

import argparse
import tempfile
from pathlib import Path

import ridebench
from ridebench.scoring.results import with_interval
from ridebench.scoring.statistics import Estimate


def compare_on_settings(description, instance_help, baseline, policy, training):
    """The whole of a script that prints a row for each of a paper's settings."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("instance", help=instance_help)
    parser.add_argument("settings", nargs="*", help="by default all of the paper's")
    parser.add_argument("--training", type=int, default=training, help="episodes")
    parser.add_argument("--episodes", type=int, default=10, help="to test on")
    parser.add_argument("--method", default="default")
    given = parser.parse_args()
    instance = ridebench.load(given.instance)
    effort = given.training, given.episodes, given.method
    print_row("Setting", baseline, policy, "Lead")
    for setting in given.settings or [s for s in instance.settings if s.startswith("paper")]:
        print_row(f"`{setting}`", *compare(instance, setting, baseline, policy, *effort))


def compare(instance, setting, baseline, policy, training, episodes, method="default"):
    """The percent that each serves, and the policy's paired lead in share."""
    with tempfile.TemporaryDirectory() as scratch:
        keys = {"setting": setting, "episodes": training, "method": method}
        weights = ridebench.train(instance, policy, Path(scratch) / "weights", **keys)
        policies = [baseline, f"{policy}@{weights}"]
        run = ridebench.evaluate(instance, policies, setting=setting, episodes=episodes)
    totals = run.episodes.groupby("policy", sort=False)[["served", "requests"]].sum()
    lead = run.results["policies"][f"{policy}@{weights.name}"]["difference"]
    served = [f"{100 * share:.1f}" for share in totals.served / totals.requests]
    text = with_interval(Estimate(**lead), "+.1f", 100).replace("+/-", "±")
    why = run.results["no_interval"]
    return *served, f"{text} ({why})" if why else text


def print_row(*cells):
    print("|", " | ".join(cells), "|", flush=True)
