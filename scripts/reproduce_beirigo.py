"""Tables 4, 6, 9 and 10 of Beirigo, Schulte and Negenborn (2022), and why ours differ."""

import tomllib
from functools import cache
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from beirigo_baseline import FREE_RULES, Revoking
from beirigo_measures import STATUSES, measures
from reproducing import lead, mean, print_table, reproduce

import ridebench

RECIPE = Path(__file__).resolve().parents[1] / "instances/recipes/manhattan-streets-2011.toml"
LEARNER, BASELINE = "hierarchical-adp", Revoking.name
POLICIES = {BASELINE: "Baseline", LEARNER: "Learner"}
SCENARIOS = {"a3": "No hires", "d1-c": "D1, C", "d1-s": "D1, S", "d2-c": "D2, C", "d2-s": "D2, S"}

# By minutes of wait and base fare: % served, minutes to pickup, objective, km served, % carrying.
TABLE_4 = {
    (5, 2.4): (76.88, 2.49, 15_305, 2.95, 28.11),
    (5, 4.8): (75.49, 2.50, 22_200, 2.88, 26.94),
    (5, 9.6): (78.19, 2.49, 38_190, 2.81, 27.29),
    (10, 2.4): (85.74, 3.72, 16_834, 2.89, 30.73),
    (10, 4.8): (87.77, 3.72, 25_540, 2.80, 30.48),
    (10, 9.6): (89.34, 3.86, 43_531, 2.77, 30.69),
    (15, 2.4): (87.77, 4.35, 17_335, 2.93, 31.94),
    (15, 4.8): (89.35, 4.40, 26_095, 2.83, 31.40),
    (15, 9.6): (89.71, 4.47, 43_594, 2.77, 30.79),
}
# By user base and penalty factor: % served, minutes to pickup, objective, km rejected.
TABLE_6 = {
    ("a1", None): (87.77, 3.72, 25_540, 4.77),
    ("a1", 0): (88.02, 3.31, 24_253, 4.39),
    ("a1", 1): (88.94, 3.48, 21_584, 5.05),
    ("a1", 2): (88.91, 3.56, 19_009, 5.23),
    ("a2", None): (87.77, 4.35, 17_335, 3.80),
    ("a2", 0): (87.76, 4.32, 16_956, 3.77),
    ("a2", 1): (89.13, 4.40, 15_776, 4.74),
    ("a2", 2): (89.25, 4.50, 14_489, 5.10),
}
# % served, objective, and minutes to pickup in each class.
TABLE_9 = {
    ("a3", BASELINE): (75.32, 15_273, 3.2, 5.0),
    ("a3", LEARNER): (89.25, 17_442, 3.1, 4.4),
    ("d1-c", BASELINE): (96.73, 18_267, 3.0, 4.6),
    ("d1-c", LEARNER): (98.80, 18_869, 3.1, 4.7),
    ("d1-s", BASELINE): (96.63, 18_306, 3.0, 4.7),
    ("d1-s", LEARNER): (98.90, 18_986, 3.0, 4.7),
    ("d2-c", BASELINE): (92.66, 17_628, 3.1, 5.0),
    ("d2-c", LEARNER): (98.45, 18_811, 3.1, 4.7),
    ("d2-s", BASELINE): (92.16, 17_587, 3.1, 5.0),
    ("d2-s", LEARNER): (98.43, 18_809, 3.0, 4.6),
}
# % of the time in each of STATUSES.
TABLE_10 = {
    ("a3", "own", BASELINE): (0.75, 14.17, 31.82, 53.25, 0),
    ("a3", "own", LEARNER): (8.57, 15.25, 31.28, 44.90, 0),
    ("d1-s", "hired", BASELINE): (0.88, 14.76, 21.88, 54.23, 8.26),
    ("d1-s", "hired", LEARNER): (1.23, 10.29, 19.98, 59.73, 8.76),
    ("d2-s", "hired", BASELINE): (1.65, 21.69, 25.38, 38.29, 12.98),
    ("d2-s", "hired", LEARNER): (1.12, 12.48, 24.23, 50.88, 11.29),
}
# What 300 vehicles drive in 330 minutes at 20 km/h.
FLEET_KM = 33_000
STATED_REQUESTS = 4300
PAPER_METHOD = {"training": {"method": "paper"}, "episodes": 500}


class Case(NamedTuple):
    """A policy in one of the paper's settings."""

    setting: str
    policy: str = LEARNER
    rules: dict | None = None
    demand: float = 1
    """Of the test mornings. Training keeps the instance's."""
    training: dict | None = None
    """Arguments of `train`."""
    episodes: int = 100
    """Of training."""


@cache
def instance(study):
    if study.quick:
        return made_up_town(study.out / "town")
    if study.data is None:
        return study.built("streets-downloaded", RECIPE.stem)
    return study.built(
        "streets",
        RECIPE.stem,
        trips=study.data / "nyc/yellow_1in1000/*2011*",
        zones=study.data / "nyc/zones/taxi_zones.zip",
        streets=study.data / "streets/manhattan_drive.graphml",
        overrides={"sample": 0.001},
    )


def made_up_town(folder):
    """The recipe's settings on a ring of 12 nodes, with few vehicles and few decisions."""
    settings = tomllib.loads(RECIPE.read_text(encoding="utf-8"))["settings"]
    settings["default"]["vehicles"] = 6
    settings["paper"]["epoch_s"] = 600
    settings["paper-d1-s"]["hires"]["vehicles"] = 6
    for name in ("paper-d1-c", "paper-d2-c"):
        settings[name]["hires"]["homes"] = 2
    ring = np.arange(12)
    return ridebench.create(
        folder,
        nodes={"node": ring, "lon": np.cos(ring / 2) / 100, "lat": np.sin(ring / 2) / 100},
        arcs={"tail": ring, "head": np.roll(ring, 1), "seconds": 90, "meters": 500},
        rates={"origin": ring, "destination": (ring + 1 + ring % 5) % 12, "per_hour": 3},
        settings=settings,
        minutes=330,
        episodes=2,
        overwrite=True,
    )


def mornings(study, case):
    """The measures of each test morning."""
    name = "paper" if case.setting == "paper" else f"paper-{case.setting}"
    task = instance(study).task(name).replace(**case.rules or {})
    policy = label = case.policy
    if policy == LEARNER:
        policy = study.trained(task, LEARNER, study.size(case.episodes, 1), **case.training or {})
        label = Path(policy).stem
    elif policy == BASELINE:
        policy, task = Revoking(), task.replace(**FREE_RULES)
    task = task.replace(scale=task.scale * case.demand)

    def play():
        run = ridebench.evaluate(task, {"policy": policy}, episodes=study.size(20, 2))
        return measures(task, run, "test")

    return study.kept(f"{label}-on-{task.digest[:12]}", play)


def played(study, cases):
    """The mornings of each case in a dictionary."""
    instance(study)  # Before any worker needs it.
    return dict(zip(cases, study.each(mornings, list(cases.values())), strict=True))


def plain(minutes, fare):
    """One class, and no penalties."""
    return Case("paper", rules={"classes": [{"base_fare": fare, "promise_s": 60 * minutes}]})


def penalised(study, base, factor):
    """A user base with this rejection penalty. None has the same longest wait and no penalties."""
    classes = instance(study).task(f"paper-{base}").rules.classes
    if factor is None:
        return plain((classes[0].promise_s + classes[0].tolerance_s) // 60, classes[0].base_fare)
    changed = [each.model_dump() | {"rejection_cost": factor * each.base_fare} for each in classes]
    return Case(base, rules={"classes": changed})


def beside(theirs, ours, style=".1f"):
    return f"{theirs:{style}} / {mean(ours, style)}"


def hiring(study):
    runs = played(study, {key: Case(*key) for key in TABLE_9})
    rows = []
    for (scenario, policy), (served, objective, first, second) in TABLE_9.items():
        run = runs[scenario, policy]
        totals = beside(served, run.served), beside(objective, run.objective, ",.0f")
        classes = mean(run.served_1), mean(run.served_2)
        waits = beside(first, run.wait_1), beside(second, run.wait_2)
        rows.append([SCENARIOS[scenario], POLICIES[policy], *totals, *classes, *waits])
    by_class = "First class, %", "Second class, %", "First class, min", "Second class, min"
    print_table(["Scenario", "Policy", "Served, %", "Objective, $", *by_class], rows)

    rows = []
    for scenario, name in SCENARIOS.items():
        ours, base = runs[scenario, LEARNER], runs[scenario, BASELINE]
        theirs = np.subtract(TABLE_9[scenario, LEARNER], TABLE_9[scenario, BASELINE])
        served = beside(theirs[0], ours.served - base.served, "+.1f")
        objective = beside(theirs[1], ours.objective - base.objective, "+,.0f")
        classes = lead(ours.served_1, base.served_1), lead(ours.served_2, base.served_2)
        rows.append([name, served, objective, *classes, lead(ours.hired_used, base.hired_used)])
    leads = "Served, points", "Objective, $", "First class", "Second class", "Hires used"
    print_table(["The learner's lead", *leads], rows)

    rows = []
    for name, more, less in (
        ("D1 over D2", ("d1-c", "d1-s"), ("d2-c", "d2-s")),
        ("C over S", ("d1-c", "d2-c"), ("d1-s", "d2-s")),
    ):
        cells = []
        for policy in POLICIES:
            pairs = [((a, policy), (b, policy)) for a, b in zip(more, less, strict=True)]
            theirs = np.mean([TABLE_9[a][0] - TABLE_9[b][0] for a, b in pairs])
            ours = np.mean([runs[a].served - runs[b].served for a, b in pairs], axis=0)
            cells.append(beside(theirs, ours, "+.1f"))
        rows.append([name, *cells])
    print_table(["Served, points", *POLICIES.values()], rows)


def fleet_time(study):
    runs = played(study, {key: Case(key[0], key[2]) for key in TABLE_10})
    rows = []
    for (scenario, fleet, policy), theirs in TABLE_10.items():
        ours = [runs[scenario, fleet, policy][f"{fleet}_{status}"] for status in STATUSES]
        rows.append([SCENARIOS[scenario], fleet, POLICIES[policy], *map(beside, theirs, ours)])
    print_table(["Scenario", "Vehicles", "Policy", *map(str.capitalize, STATUSES)], rows)


def penalties(study):
    cases = {key: penalised(study, *key) for key in study.size(TABLE_6, list(TABLE_6)[4:7])}
    runs = played(study, cases)
    bases = played(study, {key: case._replace(policy=BASELINE) for key, case in cases.items()})
    rows = []
    for (base, factor), run in runs.items():
        served, wait, objective, km = TABLE_6[base, factor]
        cells = beside(served, run.served), beside(wait, run.wait, ".2f")
        cells += beside(objective, run.objective, ",.0f"), beside(km, run.rejected_km)
        name = "no penalties" if factor is None else factor
        rows.append([base.upper(), name, *cells, mean(bases[base, factor].served)])
    columns = "Served, %", "Pickup, min", "Objective, $", "Rejected trip, km", "Baseline serves, %"
    print_table(["User base", "Factor", *columns], rows)

    rows = []
    steps = {0: (None, "Delay penalty"), 1: (0, "Factor 0 to 1"), 2: (1, "Factor 1 to 2")}
    for base, factor in (key for key in runs if key[1] in steps):
        before, name = steps[factor]
        theirs = np.subtract(TABLE_6[base, factor], TABLE_6[base, before])
        ours = runs[base, factor] - runs[base, before]
        cells = beside(theirs[0], ours.served, "+.1f"), beside(theirs[1], ours.wait, "+.2f")
        rows.append([base.upper(), name, *cells, beside(theirs[3], ours.rejected_km, "+.1f")])
    print_table(["User base", "Change", "Served, points", "Pickup, min", "Rejected trip, km"], rows)


def classes(study):
    keys = product(study.size((0, 1, 2), (1,)), POLICIES)
    cases = {key: penalised(study, "a3", key[0])._replace(policy=key[1]) for key in keys}
    rows = [
        [
            factor,
            POLICIES[policy],
            *(mean(run[name]) for name in ("served", "served_1", "served_2")),
            *(mean(run[name], ".2f") for name in ("wait_1", "wait_2")),
        ]
        for (factor, policy), run in played(study, cases).items()
    ]
    by_class = "First class, %", "Second class, %", "First class, min", "Second class, min"
    print_table(["Factor", "Policy", "Served, %", *by_class], rows)


def waits_and_fares(study):
    fares = study.size((2.4, 4.8, 9.6), (2.4,))
    runs = played(study, {key: plain(*key) for key in product((5, 10, 15), fares)})
    rows = []
    for (minutes, fare), run in runs.items():
        served, wait, objective, km, _ = TABLE_4[minutes, fare]
        cells = beside(served, run.served), beside(wait, run.wait, ".2f")
        cells += beside(objective, run.objective, ",.0f"), beside(km, run.served_km, ".2f")
        rows.append([minutes, f"{fare:.2f}", *cells])
    columns = "Served, %", "Pickup, min", "Objective, $", "Served trip, km"
    print_table(["Longest wait, min", "Base fare, $", *columns], rows)

    rows = []
    for short, long in ((5, 10), (10, 15)):
        theirs = np.mean([TABLE_4[long, fare][0] - TABLE_4[short, fare][0] for fare in fares])
        ours = np.mean([runs[long, fare].served - runs[short, fare].served for fare in fares], 0)
        rows.append([f"{short} to {long} min", beside(theirs, ours, "+.1f")])
    print_table(["Longest wait", "Served, points"], rows)


def short_waits(study):
    """Why a limit of five minutes costs our learner so much less than theirs."""
    still = {"relocation": "none", "near_targets": None, "max_inbound": None}
    kinds = {
        "Learner": lambda case: case,
        "Learner by the paper's method": lambda case: case._replace(**PAPER_METHOD),
        "Learner without its penalty on crowds": lambda case: case._replace(
            training={"options": {"crowding": 0}}
        ),
        "Learner that may not relocate": lambda case: case._replace(rules=case.rules | still),
        "Baseline": lambda case: case._replace(policy=BASELINE),
    }
    keys = product(kinds, (5, 10))
    runs = played(study, {key: kinds[key[0]](plain(key[1], 2.4)) for key in keys})
    (few, *_), (more, wait, objective, *_) = TABLE_4[5, 2.4], TABLE_4[10, 2.4]
    rows = [
        [
            "Paper's learner",
            f"{few:.1f}",
            f"{more:.1f}",
            f"{more - few:+.1f}",
            wait,
            f"{objective:,}",
        ]
    ]
    for kind in kinds:
        short, long = runs[kind, 5], runs[kind, 10]
        served = mean(short.served), mean(long.served), lead(long.served, short.served)
        rows.append([kind, *served, mean(long.wait, ".2f"), mean(long.objective, ",.0f")])
    columns = "Served at 5 min, %", "At 10 min, %", "Gain", "Pickup, min", "Objective, $"
    print_table(["Policy", *columns], rows)


def implied_requests():
    """For each row of table 4: the km carried, over those of a trip and the share served."""
    return [FLEET_KM * carrying / km / served for served, *_, km, carrying in TABLE_4.values()]


def implied_demand():
    """Of a mean test morning, as a share of the stated requests."""
    return round(np.mean(implied_requests()), -1) / STATED_REQUESTS


def demand(study):
    """Their test mornings are quieter than the training morning, whose size alone is stated."""
    implied = implied_requests()
    requests = implied_demand() * STATED_REQUESTS
    print(f"Table 4 implies {min(implied):,.0f} to {max(implied):,.0f} requests a test morning.\n")
    keys = study.size(TABLE_9, list(TABLE_9)[:2])
    runs = played(study, {key: Case(*key, demand=implied_demand()) for key in keys})
    rows = [
        [
            SCENARIOS[scenario],
            POLICIES[policy],
            beside(TABLE_9[scenario, policy][0], run.served),
            beside(TABLE_9[scenario, policy][1], run.objective, ",.0f"),
        ]
        for (scenario, policy), run in runs.items()
    ]
    print_table([f"With {requests:,.0f} requests", "Policy", "Served, %", "Objective, $"], rows)


def baseline_gaps(study):
    """Why their baseline serves less under D2, and fetches the first class sooner."""
    # Five sizes of morning, each the mean of a fifth of the fitted volumes of the weekdays.
    volumes = np.sort(instance(study).models["volumes"]["factor"])
    sizes = [part.mean() for part in np.array_split(volumes, min(5, len(volumes)))]
    rows = []
    for scenario in study.size(("a3", "d1-s", "d2-s"), ("a3",)):
        usual = Case(scenario, BASELINE, demand=implied_demand())
        classes = instance(study).task(f"paper-{scenario}").rules.classes
        sooner = [each.model_dump() | {"promise_s": each.promise_s - 60} for each in classes]
        changes = {
            "None": [usual],
            "Limits a minute shorter": [usual._replace(rules={"classes": sooner})],
            "Mornings that vary": [usual._replace(demand=usual.demand * size) for size in sizes],
        }
        served, _, first, second = TABLE_9[scenario, BASELINE]
        for name, cases in changes.items():
            run = sum(study.each(mornings, cases)) / len(cases)
            waits = beside(first, run.wait_1), beside(second, run.wait_2)
            rows.append([SCENARIOS[scenario], name, beside(served, run.served), *waits])
    print(
        f"The mornings that vary have {', '.join(f'{size:.0%}' for size in sizes)} of the mean.\n"
    )
    print_table(["Scenario", "Change", "Served, %", "First class, min", "Second class, min"], rows)


def baselines(study):
    """What it is worth to rebalance, and to take a relocation back."""
    names = {BASELINE: "Baseline", "myopic-rebalance": "`myopic-rebalance`", "myopic": "`myopic`"}
    scenarios = study.size(("a3", "d1-s", "d2-s"), ("a3",))
    runs = played(study, {key: Case(*key) for key in product(scenarios, names)})
    rows = [
        [
            SCENARIOS[scenario],
            mean((base := runs[scenario, BASELINE]).served),
            *(lead(runs[scenario, policy].served, base.served) for policy in list(names)[1:]),
        ]
        for scenario in scenarios
    ]
    print_table(["Served, %", *names.values()], rows)


def contracts(study):
    """The paper ends D1 at 09:00, but says that it gives about 6,000 more minutes than D2."""
    cases = {
        "D1 until 10:00": Case("d1-s", BASELINE),
        "D1 until 09:00": Case("d1-s", BASELINE, {"hires": {"end_s": 16_200}}),
    }
    timed = mornings(study, Case("d2-s", BASELINE))
    rows = [
        [
            name,
            lead(run.hired_minutes, timed.hired_minutes, "+,.0f"),
            lead(run.served, timed.served),
        ]
        for name, run in played(study, cases).items()
    ]
    print_table(["Less D2, for the baseline", "Hired minutes", "Served, points"], rows)


def training(study):
    """Whether another seed or a longer training would change the findings."""
    seeds = {0: None, 1: {"seed": 1}}
    cases = {
        (seed, factor): penalised(study, "a2", factor)._replace(training=seeds[seed])
        for seed, factor in product(seeds, (0, 1))
    }
    served = {key: run.served for key, run in played(study, cases).items()}
    rows = [
        [seed, mean(served[seed, 0]), mean(served[seed, 1]), lead(served[seed, 1], served[seed, 0])]
        for seed in seeds
    ]
    print_table(["Seed on A2", "Served at factor 0, %", "At factor 1, %", "Change"], rows)
    usual, longer = (mornings(study, Case("a3", episodes=count)) for count in (100, 200))
    changes = lead(longer.served, usual.served), lead(longer.objective, usual.objective, "+,.0f")
    print_table(["On A3", "Served, points", "Objective, $"], [["Twice the training", *changes]])


PARTS = [
    hiring,
    fleet_time,
    penalties,
    classes,
    waits_and_fares,
    short_waits,
    demand,
    baseline_gaps,
    baselines,
    contracts,
    training,
]

if __name__ == "__main__":
    reproduce("beirigo", __doc__, PARTS)
