"""The three table learners as their papers train them, and each with one thing changed."""

from pathlib import Path

from reproduce_beirigo import (
    BASELINE,
    LEARNER,
    PAPER_METHOD,
    STATED_REQUESTS,
    TABLE_9,
    TABLE_10,
    Case,
    implied_demand,
    mornings,
)
from reproduce_pilot import MANHATTAN_GRID, MANHATTAN_ZONES, NEW_YORK_GRID, PAPER, AnyTies, task_of
from reproducing import lead, mean, print_table, reproduce

import ridebench
from ridebench.policies.adp.config import METHODS
from ridebench.policies.training.weights import read_weights


def with_layers(policy, **changes):
    """Options that change every level of a paper's table."""
    layers = METHODS[policy]["paper"]["layers"]
    return {"layers": [layer.model_dump(mode="json") | changes for layer in layers]}


COARSER = {"By node": None, "By regions of 5 minutes": with_layers("vfa", place=300)}


def trained(study, task, policy, episodes, options):
    keys = {"options": options} if options else {}
    return study.trained(task, policy, study.size(episodes, 1), method="paper", **keys)


def print_pilot(study, instance, changes, setting="paper-dcfc"):
    task, days = task_of(study, instance, setting), study.size(30, 2)
    base = study.played(task, AnyTies(), days, label=AnyTies.name).share
    myopic, learned = PAPER[instance, setting]
    rows = [["The paper", learned, f"{learned - myopic:+.1f}"]]
    for name, options in changes.items():
        share = study.played(task, trained(study, task, "vfa", 3000, options), days).share
        rows.append([name, mean(share, unit=100), lead(share, base, unit=100)])
    print_table(["Table", "Share, %", "Lead over the myopic policy"], rows)


def pilot(study):
    """Their state has the node that an occupied vehicle is at, as well as the one it drives to."""
    pairs = with_layers("vfa", by=["occupied", "origin"])
    print_pilot(
        study, MANHATTAN_ZONES, {"With the pair of nodes": pairs, "With the last node": None}
    )
    if not study.quick:
        grid = task_of(study, MANHATTAN_GRID, "paper-dcfc")
        path = Path(trained(study, grid, "vfa", 3, pairs).partition("@")[2])
        size = read_weights(path)[1]["cells0"].nbytes
        print(f"On Manhattan's grid, the pairs take {size / 1e6:,.0f} MB after three days.\n")


def pilot_grid(study):
    """On New York's grid, their table has an entry for each of over 10,000 nodes."""
    print_pilot(study, study.size(NEW_YORK_GRID, MANHATTAN_ZONES), COARSER)


def pilot_slow_charging(study):
    """With slow charging, the table falls short on both grids."""
    for instance in study.size([MANHATTAN_GRID, NEW_YORK_GRID], [MANHATTAN_ZONES]):
        print_pilot(study, instance, COARSER, "paper-l2c")


def dehghan(study):
    changes = {
        "As written": None,
        "Without the count of nearby vehicles": with_layers("adp", by=["stops", "batch"]),
        "Without the count of requests": with_layers("adp", by=["stops", "nearby"]),
        "Without either count": with_layers("adp", by=["stops"]),
        "Without the discount": {"discount": 1},
        "With the last stop in place of all": with_layers("adp", by=["parties", "nearby", "batch"]),
    }
    task = ridebench.load("midtown-pairs-2016-v1").task("paper")
    base = study.played(task, "myopic", study.size(30, 2)).service_rate
    rows = [["The paper", 58.4, "+14.0"]]
    for name, options in changes.items():
        policy = trained(study, task, "adp", 1000, options)
        served = study.played(task, policy, len(base)).service_rate
        rows.append([name, mean(served, unit=100), lead(served, base, unit=100)])
    print_table(["Table", "Served, %", "Lead over the myopic policy"], rows)


def beirigo(study):
    """Without hires, at the stated demand and at the one that their tables imply."""
    learner, baseline = Case("a3", **PAPER_METHOD), Case("a3", BASELINE)
    served, theirs = TABLE_9["a3", LEARNER][0], TABLE_9["a3", BASELINE][0]
    rows = [
        ["The paper", f"{served:.1f}", f"{served - theirs:+.1f}", TABLE_10["a3", "own", LEARNER][0]]
    ]
    for demand in (1, implied_demand()):
        own, base = (mornings(study, case._replace(demand=demand)) for case in (learner, baseline))
        cells = mean(own.served), lead(own.served, base.served), mean(own.own_rebalancing)
        rows.append([f"{demand * STATED_REQUESTS:,.0f} requests", *cells])
    print_table(
        ["Mornings", "Served, %", "Lead over the baseline", "Rebalancing, % of the time"], rows
    )


PARTS = [pilot, pilot_grid, pilot_slow_charging, dehghan, beirigo]

if __name__ == "__main__":
    reproduce("methods", __doc__, PARTS)
