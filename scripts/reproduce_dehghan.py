"""Tables 2 to 7 of Dehghan, Cevik and Bodur (2023): the percentage of requests that are served.

A cell with a slash has the paper's figure, and then ours.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from dehghan_instances import CHICAGO, NEW_YORK, choice, has_data, matched_fleet, matches, variant
from reproducing import lead, mean, print_table, reproduce

import ridebench
from ridebench.instance.task import Task

# What the paper's Myopic, ADP and NeurADP serve, of the requests of 20 days.
NEW_YORK_SEEN, CHICAGO_SEEN = 7333.4, 3034.6
BY_SETTING = {
    "paper": (3253.2, 4280.8, 4279.6),
    "paper-no-rebalancing": (3253.2, 3326.8, 3608.0),
    "paper-60s": (1365.4, 3471.8, 3469.0),
    "paper-60s-no-rebalancing": (1365.4, 1371.2, 1524.2),
    "paper-120s": (4179.2, 4717.8, 4834.0),
    "paper-120s-no-rebalancing": (4179.2, 4296.2, 4563.4),
    "paper-1-group": (2582.4, 3371.6, 3394.0),
    "paper-2-groups": (3220.0, 4175.6, 4172.8),
    "paper-3-seats": (3012.8, 3983.6, 3978.4),
    "paper-4-seats": (3085.6, 4096.4, 4086.8),
    "paper-5-seats": (3199.6, 4192.0, 4215.4),
}
# By whether the network is directed and its share of removed arcs, at 60, 80 and 100 s.
BY_NETWORK = {
    (False, 0): [(867.8, 1773.0, 1669.2), (1199.2, 2016.6, 1924.2), (1570.2, 2273.4, 2067.0)],
    (False, 0.2): [(740.4, 1554.2, 1527.2), (1087.6, 1795.8, 1695.8), (1450.8, 2065.8, 1890.0)],
    (False, 0.4): [(416.8, 1197.8, 1105.2), (617.0, 1351.8, 1193.8), (826.4, 1520.2, 1407.6)],
    (True, 0): [(892.8, 1744.0, 1754.4), (1235.6, 1983.4, 1849.0), (1602.4, 2175.2, 1971.8)],
    (True, 0.3): [(586.4, 1395.0, 1406.4), (829.2, 1576.4, 1606.8), (1134.4, 1809.4, 1689.2)],
    (True, 0.6): [(289.2, 680.4, 828.2), (371.0, 797.2, 878.6), (464.8, 844.6, 907.0)],
}
STEPS = [
    ("paper-1-group", "paper-2-groups"),
    ("paper-2-groups", "paper"),
    ("paper-3-seats", "paper"),
    ("paper-no-rebalancing", "paper"),
]
TABLE_EPISODES, NETWORK_EPISODES, ABLATION_EPISODES = 200, 160, 100
# For the settings with fewer groups.
SHORT_EPISODES = 64
LONGER_EPISODES = NETWORK_EPISODES, 480
POLICIES = ["Myopic", "ADP", "NeurADP"]


class Case(NamedTuple):
    """A row of the paper's tables. `neuradp` plays it with the weights of the task `learned_on`."""

    label: str
    task: Task
    learned_on: Task
    theirs: np.ndarray


def served(study, task, policy):
    return 100 * study.played(task, policy, study.size(30, 2)).service_rate.to_numpy()


def adp(study, task, episodes=TABLE_EPISODES, **keys):
    return served(study, task, study.trained(task, "adp", study.size(episodes, 1), **keys))


def neuradp(study, task, episodes=None):
    options = study.size({}, {"side_by_side": 1, "validation_episodes": 1, "update_every": 30})
    episodes = episodes or (NETWORK_EPISODES if task.rules.max_groups >= 3 else SHORT_EPISODES)
    return study.trained(task, "neuradp", study.size(episodes, 1), options=options)


def play(study, case):
    network = served(study, case.task, neuradp(study, case.learned_on))
    return np.array([served(study, case.task, "myopic"), adp(study, case.task), network])


def beside(theirs, ours, style=".1f"):
    return [f"{one:{style}} / {mean(own, style)}" for one, own in zip(theirs, ours, strict=True)]


def compare(study, cases):
    """Print the table, and return each case's percentages by policy and episode."""
    # First, so that no two processes train the same network.
    study.each(neuradp, {case.learned_on.digest: case.learned_on for case in cases}.values())
    results, rows = study.each(play, cases), []
    for case, ours in zip(cases, results, strict=True):
        leads = (each[1] - each[[0, 2]] for each in (case.theirs, ours))
        rows.append([case.label, *beside(case.theirs, ours), *beside(*leads, "+.1f")])
    print_table(["Setting", *POLICIES, "ADP over Myopic", "ADP over NeurADP"], rows)
    return results


def new_york_task(study, setting):
    task = ridebench.load(NEW_YORK.instance).task(setting)
    return study.size(task, task.replace(vehicles=10))


def new_york(study):
    task = partial(new_york_task, study)

    def case(setting):
        own = "paper-no-rebalancing" if "rebalancing" in setting else "paper"
        theirs = 100 * np.array(BY_SETTING[setting]) / NEW_YORK_SEEN
        return Case(setting, task(setting), task(setting if "group" in setting else own), theirs)

    cases = {setting: case(setting) for setting in study.size(BY_SETTING, STEPS[-1])}
    ours = dict(zip(cases, compare(study, list(cases.values())), strict=True))
    rows = [
        [
            f"{old} to {new}",
            *beside(cases[new].theirs - cases[old].theirs, ours[new] - ours[old], "+.1f"),
        ]
        for old, new in study.size(STEPS, STEPS[-1:])
    ]
    print_table(["Change", *POLICIES], rows)


def chicago(study):
    if not has_data(study):
        return
    pairs, match = min(matches(study, CHICAGO).items(), key=lambda item: item[1].error)
    cases = []
    for directed, removed in study.size(BY_NETWORK, [(True, 0.6)]):
        instance = variant(study, CHICAGO, pairs, directed=directed, removed_arcs=removed)
        tasks = [instance.task(name).replace(vehicles=match.vehicles) for name in CHICAGO.myopic]
        network = f"{'directed' if directed else 'undirected'}, {removed:.0%} removed"
        for task, counts in zip(tasks, BY_NETWORK[directed, removed], strict=True):
            theirs = 100 * np.array(counts) / CHICAGO_SEEN
            cases.append(Case(f"{network}, {task.rules.max_wait_s} s", task, tasks[1], theirs))
    print(f"With {pairs or 'all'} pairs and {match.vehicles} vehicles.\n")
    results = compare(study, cases)
    rows = []
    for kind in ("undirected", "directed"):
        own = [n for n, case in enumerate(cases) if case.label.startswith(kind)]
        if own:
            theirs = np.mean([cases[n].theirs for n in own], axis=0)
            ours = np.mean([results[n] for n in own], axis=0)
            rows.append([kind, *beside(theirs[1] - theirs[[0, 2]], ours[1] - ours[[0, 2]], "+.1f")])
    print_table(["Mean over", "ADP over Myopic", "ADP over NeurADP"], rows)


def ablate(study, case):
    label, task = case
    myopic = served(study, task, "myopic")
    others = [
        adp(study, task, ABLATION_EPISODES),
        adp(study, task.replace(relocation="none"), ABLATION_EPISODES),
        served(study, task, "myopic-rebalance"),
    ]
    return [label, task.rules.vehicles, mean(myopic), *(lead(one, myopic) for one in others)]


def causes(study):
    """New York at 90 s, with another number of pairs, fleet, volume or network."""
    if not has_data(study):
        return
    tasks = {
        pairs: variant(study, NEW_YORK, pairs).task("paper").replace(vehicles=match.vehicles)
        for pairs, match in matches(study, NEW_YORK).items()
        if pairs in (50, 100, 400, 1000, None)
    }
    cases = [(f"{pairs or 'all'} pairs", task) for pairs, task in tasks.items()]
    if not study.quick:
        streets = variant(study, NEW_YORK, 400, kind="streets")
        fleet = matched_fleet(study, NEW_YORK, streets).vehicles
        scale = 20 * tasks[None].instance.manifest["episodes"]["scale"]
        cases += [
            ("400 pairs, half the fleet", tasks[400].replace(vehicles=40)),
            ("400 pairs, a quarter of the fleet", tasks[400].replace(vehicles=20)),
            ("400 pairs of 200 intersections", streets.task("paper").replace(vehicles=fleet)),
            ("all pairs, 20 times the requests", tasks[None].replace(scale=scale, vehicles=290)),
        ]
    leads = ["adp", "adp without rebalancing", "myopic-rebalance"]
    header = ["Demand", "Vehicles", "myopic", *(f"Lead of {name}" for name in leads)]
    print_table(header, study.each(ablate, cases))


def chicago_causes(study):
    """Chicago's whole undirected grid at 80 s, with fewer pairs or a longer training."""
    if not has_data(study):
        return
    found, rows = matches(study, CHICAGO), []
    chosen = min(found, key=lambda pairs: found[pairs].error)
    for pairs in dict.fromkeys(study.size([25, 50, 200, chosen], [chosen])):
        task = variant(study, CHICAGO, pairs).task("paper").replace(vehicles=found[pairs].vehicles)
        myopic, runs = served(study, task, "myopic"), {"adp": adp(study, task)}
        if pairs == chosen:
            runs["adp, 1,000 episodes"] = adp(study, task, 1000)
        cells = pairs or "all", task.rules.vehicles, mean(myopic)
        rows += [[*cells, name, lead(run, myopic)] for name, run in runs.items()]
    print_table(["Pairs", "Vehicles", "myopic", "Policy", "Its lead"], rows)


def crowding(study):
    """Our `adp` has a penalty on vehicles that head for one region, which the paper's lacks."""
    task = new_york_task(study, "paper")
    plain = adp(study, task, options={"crowding": 0})
    header = ["adp without the penalty", "Lead of adp over it"]
    print_table(header, [[mean(plain), lead(adp(study, task), plain)]])


def seeds(study):
    """How much `adp` depends on its training days, which no other interval covers."""
    task, others = new_york_task(study, "paper"), study.size([1, 2], [1])
    runs = [adp(study, task), *(adp(study, task, seed=seed) for seed in others)]
    print_table([f"Seed {seed}" for seed in (0, *others)], [list(map(mean, runs))])


def limits(study):
    """Whether the lead shrinks as the limits loosen, with fewer pairs or the paper's method."""
    tasks = [new_york_task(study, setting) for setting in NEW_YORK.myopic]
    cases = {"400 pairs": (tasks, {})}
    if not study.quick:
        cases["400 pairs, the paper's method"] = tasks, {"episodes": 1000, "method": "paper"}
    for pairs, match in matches(study, NEW_YORK).items() if has_data(study) else ():
        if pairs in (50, 1000):
            instance = variant(study, NEW_YORK, pairs)
            own = [instance.task(name).replace(vehicles=match.vehicles) for name in NEW_YORK.myopic]
            cases[f"{pairs} pairs"] = own, {}
    rows = [
        [name, *(lead(adp(study, task, **keys), served(study, task, "myopic")) for task in own)]
        for name, (own, keys) in cases.items()
    ]
    print_table(["Lead of adp", *NEW_YORK.myopic], rows)


def longer_network(study):
    """Whether `neuradp` trails `adp` because it trains too briefly."""
    task, rows = new_york_task(study, "paper"), []
    for episodes in study.size(LONGER_EPISODES, [1]):
        network = served(study, task, neuradp(study, task, episodes))
        rows.append([episodes, mean(network), lead(adp(study, task), network)])
    print_table(["Episodes", "NeurADP", "ADP over NeurADP"], rows)


def published(study):
    """The published weights, on the setting `paper`."""
    rows = []
    for city in (NEW_YORK, CHICAGO):
        task = ridebench.load(city.instance).task("paper")
        task = study.size(task, task.replace(vehicles=10))
        myopic, table, network = (served(study, task, p) for p in ("myopic", "adp", "neuradp"))
        leads = lead(table, myopic), lead(table, network)
        rows.append([city.instance, *map(mean, (myopic, table, network)), *leads])
    print_table(["Instance", *POLICIES, "ADP over Myopic", "ADP over NeurADP"], rows)


PARTS = [
    choice,
    new_york,
    chicago,
    causes,
    chicago_causes,
    crowding,
    seeds,
    limits,
    longer_network,
    published,
]

if __name__ == "__main__":
    reproduce("dehghan", __doc__, PARTS)
