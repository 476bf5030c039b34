"""The three table learners as their papers train them, and each with one thing changed."""

from pathlib import Path

import reproduce_beirigo
from reproduce_pilot import MANHATTAN_GRID, MANHATTAN_ZONES, PAPER, AnyTies, task_of
from reproducing import lead, mean, print_table, reproduce

import ridebench
from ridebench.policies.adp.config import METHODS
from ridebench.policies.training.weights import read_weights


def with_layers(policy, **changes):
    """Options that change every level of a paper's table."""
    layers = METHODS[policy]["paper"]["layers"]
    return {"layers": [layer.model_dump(mode="json") | changes for layer in layers]}


def trained(study, task, policy, episodes, options):
    keys = {"options": options} if options else {}
    return study.trained(task, policy, study.size(episodes, 1), method="paper", **keys)


def pilot(study):
    """Their state has the node that an occupied vehicle is at, as well as the one it drives to."""
    pairs = with_layers("vfa", by=["occupied", "origin"])
    task = task_of(study, MANHATTAN_ZONES, "paper-dcfc")
    days = study.size(30, 2)
    base = study.played(task, AnyTies(), days, label=AnyTies.name).share
    myopic, learned = PAPER[MANHATTAN_ZONES, "paper-dcfc"]
    rows = [["The paper", learned, f"{learned - myopic:+.1f}"]]
    for name, options in {"With the pair of nodes": pairs, "With the last node": None}.items():
        share = study.played(task, trained(study, task, "vfa", 3000, options), days).share
        rows.append([name, mean(share, unit=100), lead(share, base, unit=100)])
    print_table(["Table", "Share, %", "Lead over the myopic policy"], rows)
    if not study.quick:
        grid = task_of(study, MANHATTAN_GRID, "paper-dcfc")
        path = Path(trained(study, grid, "vfa", 3, pairs).partition("@")[2])
        size = read_weights(path)[1]["cells0"].nbytes
        print(f"On Manhattan's grid, the pairs take {size / 1e6:,.0f} MB after three days.\n")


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
    rows = []
    for scenario in ("a3", "d2-c"):
        task = reproduce_beirigo.instance(study).task(f"paper-{scenario}")
        policy = trained(study, task, reproduce_beirigo.LEARNER, 500, None)
        case = reproduce_beirigo.Case(scenario, reproduce_beirigo.BASELINE)
        base = reproduce_beirigo.mornings(study, case).served.to_numpy()
        served = 100 * study.played(task, policy, len(base)).service_rate
        theirs, their_base = (
            reproduce_beirigo.TABLE_9[scenario, name][0]
            for name in (reproduce_beirigo.LEARNER, reproduce_beirigo.BASELINE)
        )
        cells = f"{theirs:.1f}", mean(served), f"{theirs - their_base:+.1f}", lead(served, base)
        rows.append([reproduce_beirigo.SCENARIOS[scenario], *cells])
    print_table(["Scenario", "Served in the paper, %", "Here", "The paper's lead", "Here"], rows)


PARTS = [pilot, dehghan, beirigo]

if __name__ == "__main__":
    reproduce("methods", __doc__, PARTS)
