"""Table 3 and the four results of Pilot and Siddig (2025), with their own method of learning."""

from itertools import product

import numpy as np
import pandas as pd
from reproducing import lead, mean, print_table, reproduce

import ridebench
from ridebench import Kind

MANHATTAN_GRID, MANHATTAN_ZONES = "manhattan-grid-2009-v1", "manhattan-zones-2018-v1"
NEW_YORK_GRID = "nyc-grid-2009-v1"
FLEETS = "dcfc", "l2c", "ice"
SETTINGS = [f"paper-{fleet}{pool}" for pool in ("", "-pool") for fleet in FLEETS]
# The paper trains for 3,000 days. The zones get fewer, to save time.
TRAINING_DAYS = {MANHATTAN_GRID: 3000, NEW_YORK_GRID: 3000, MANHATTAN_ZONES: 1000}
# The means of table 3, but for New York's zones.
_MYOPIC = (
    *(80.7, 57.2, 81.4, 85.6, 55.4, 86.1),
    *(83.4, 61.9, 83.6, 88.2, 59.9, 88.7),
    *(76.6, 51.3, 77.4, 79.0, 48.3, 81.0),
)
_LEARNED = (
    *(85.8, 79.4, 85.2, 89.3, 87.4, 89.0),
    *(89.3, 79.8, 89.1, 89.4, 86.5, 89.1),
    *(91.0, 84.2, 83.8, 91.6, 83.7, 92.0),
)
PAPER = dict(
    zip(product(TRAINING_DAYS, SETTINGS), zip(_MYOPIC, _LEARNED, strict=True), strict=True)
)


class AnyTies(ridebench.Policy):
    """The myopic policy as the paper states it: among equal rewards, any decision will do."""

    name = "any-ties"

    def decide(self, state):
        options = state.options([Kind.SERVE, Kind.POOL, Kind.MULTI, Kind.RECHARGE], recharge_at=0.1)
        noise = 1e-5 * state.rng.random(len(options)) * (options.request >= 0)
        return options.best(np.where(options.kind == Kind.RECHARGE, 1e4, options.reward + noise))


def task_of(study, instance, setting):
    """In the quick mode, it has few requests and few decisions."""
    task = ridebench.load(instance).task(setting)
    return task.replace(**study.size({}, {"scale": 0.001, "vehicles": 5, "epoch_s": 1800}))


def case_rows(study, case):
    """A row for each policy and test day of an instance and a setting."""
    instance, setting = case
    task, days = task_of(study, instance, setting), study.size(30, 2)
    learned = study.trained(task, "vfa", study.size(TRAINING_DAYS[instance], 1), method="paper")
    runs = {
        "any-ties": study.played(task, AnyTies(), days, label=AnyTies.name),
        "myopic": study.played(task, "myopic", days),
        "vfa": study.played(task, learned, days),
    }
    rows = pd.concat(run.assign(policy=name) for name, run in runs.items())
    rows = rows.assign(instance=instance, setting=setting, fleet=setting.split("-")[1])
    return rows.assign(share=100 * rows.share, pooled=setting.endswith("pool"))


def played(study, instance):
    return pd.concat(study.each(case_rows, [(instance, setting) for setting in SETTINGS]))


def print_shares(rows):
    cells = []
    for (instance, setting), own in rows.groupby(["instance", "setting"], sort=False):
        share = own.pivot(index="episode", columns="policy", values="share")
        myopic, learned = PAPER[instance, setting]
        baselines = myopic, mean(share["any-ties"]), mean(share["myopic"])
        cells.append([f"`{setting}`", *baselines, learned, mean(share["vfa"])])
    print_table(["Setting", "PM", "`any-ties`", "`myopic`", "VFA", "`vfa`"], cells)


def print_results(rows):
    """Each result as a difference of mean shares, which is paired by the number of the day."""
    paper = pd.DataFrame(
        [
            row._asdict() | {"share": PAPER[row.instance, row.setting][row.policy == "vfa"]}
            for row in rows.itertuples()
        ]
    )
    learned, slow = "policy == 'vfa'", "fleet == 'l2c'"

    def gap(one, other, among="episode >= 0"):
        return lambda table: np.subtract(
            *(
                table.query(among).query(side).groupby("episode").share.mean()
                for side in (one, other)
            )
        )

    def pooling(fleet):
        return gap("pooled", "not pooled", f"{learned} and fleet == '{fleet}'")

    results = {
        "1. VFA over `any-ties`": gap(learned, "policy == 'any-ties'"),
        "1. VFA over `myopic`, without slow charging": gap(
            learned, "policy == 'myopic'", f"not {slow}"
        ),
        "1. VFA over `myopic`, with slow charging": gap(learned, "policy == 'myopic'", slow),
        "2. Petrol over fast charging": gap("fleet == 'ice'", "fleet == 'dcfc'", learned),
        "2. Fast over slow charging": gap("fleet == 'dcfc'", slow, learned),
        "3. Pooling over none": gap("pooled", "not pooled", learned),
        "4. Pooling's gain with slow charging, less that with fast": lambda table: (
            pooling("l2c")(table) - pooling("dcfc")(table)
        ),
    }
    cells = [
        [name, f"{result(paper).mean():+.1f}", mean(result(rows), "+.1f")]
        for name, result in results.items()
    ]
    print_table(["Result, in points of share", "Paper", "Here"], cells)
    spread = rows.query(learned).groupby("pooled").share.quantile([0.25, 0.75]).unstack()
    without, pooled = spread[0.75] - spread[0.25]
    print(f"The interquartile range is {without:.1f} without pooling and {pooled:.1f} with it.\n")


def print_waits(rows):
    petrol = rows.query("setting == 'paper-ice'")
    minutes = petrol.pivot_table("mean_wait_s", "episode", "policy") / 60
    cells = [
        [f"`{name}`", mean(minutes[name], ".0f"), lead(minutes[name], minutes["myopic"], "+.0f")]
        for name in minutes
    ]
    print_table(["With `paper-ice`", "Mean wait, min", "More than `myopic`"], cells)


def manhattan_zones(study):
    rows = played(study, MANHATTAN_ZONES)
    print_shares(rows)
    print_results(rows)
    print_waits(rows)


def manhattan_grid(study):
    print_grid(study, MANHATTAN_GRID)


def new_york_grid(study):
    # Its table of travel times is too large for the quick mode.
    print_grid(study, study.size(NEW_YORK_GRID, MANHATTAN_GRID))


def print_grid(study, instance):
    if study.quick:
        print_shares(case_rows(study, (instance, SETTINGS[0])))
    else:
        rows = played(study, instance)
        print_shares(rows)
        print_results(rows)


PARTS = [manhattan_zones, manhattan_grid, new_york_grid]

if __name__ == "__main__":
    reproduce("pilot", __doc__, PARTS)
