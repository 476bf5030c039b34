"""Training a policy on a setting and comparing it with a baseline, for the reproductions."""

import tempfile
from pathlib import Path

import ridebench


def compare(instance, setting, baseline, policy, training, episodes, method="default"):
    """The percent that each serves, and the policy's paired lead in share."""
    with tempfile.TemporaryDirectory() as scratch:
        keys = {"setting": setting, "episodes": training, "method": method}
        weights = ridebench.train(instance, policy, Path(scratch) / "weights", **keys)
        policies = [baseline, f"{policy}@{weights}"]
        run = ridebench.evaluate(instance, policies, setting=setting, episodes=episodes)
    totals = run.episodes.groupby("policy", sort=False)[["served", "requests"]].sum()
    lead = run.results["policies"][policy]["difference"]
    served = [f"{100 * share:.1f}" for share in totals.served / totals.requests]
    return *served, f"{100 * lead['mean']:+.1f} ± {50 * (lead['high'] - lead['low']):.1f}"


def print_row(*cells):
    print("|", " | ".join(cells), "|", flush=True)
