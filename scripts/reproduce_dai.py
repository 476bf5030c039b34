"""Dai, Wu and Zhang (2025): the order of their policies, and their study of chargers."""

from functools import cache

import numpy as np
import pandas as pd
from dai_variants import (
    PERCENTS,
    PERIOD_S,
    FluidByCharge,
    balanced_daily,
    most_served_unmoved,
    plan_by_charge,
    rates_of,
    with_rates,
)
from reproducing import lead, mean, print_table, reproduce

import ridebench
from ridebench.engine.briefing import briefing_of

INSTANCE = "manhattan-regions-2019-v1"
FOR_HIRE = "nyc/other_layouts/fhvhv_tripdatasample_2020-04.csv"
DEMANDS = {"yellow": np.copy, "daily": balanced_daily}
# A setting, the rules that change, and the paper's thousands of dollars a day (Tables 5 and 6).
CHARGERS = {
    "Abundant": ("paper", {}, 390),
    "10, even": ("paper-10-plugs", {}, 250),
    "20, even": ("paper-20-plugs", {}, 375),
    "30, even": ("paper-30-plugs", {}, 390),
    "40, even": ("paper-40-plugs", {}, 390),
    "15, Midtown": ("paper-midtown", {}, 380),
    "15, lower five": ("paper-lower", {}, 335),
    "15, upper five": ("paper-upper", {}, 225),
    "15, upper two": ("paper", {"plugs": [8, 7] + [0] * 8}, None),
    "Abundant, 15 kW": ("paper-slow", {}, 335),
    "Abundant, 260 miles": ("paper-long-range", {}, 390),
}
MORE_ENERGY = 1.5


def policies(study):
    """Table 4."""
    task = task_of(study)
    bound, own = bound_of(study, task), atomic_ppo(study, task)
    rows = [["`atomic-ppo`", "91", mean(100 * own / bound), mean(own / 1000), ""]]
    for name, theirs in [("power-of-k", 71), ("fluid", 43), ("myopic-rebalance", "")]:
        other = earned(study, task, name)
        ahead = mean(100 * (own - other) / other.mean(), "+.1f")
        rows.append([f"`{name}`", theirs, mean(100 * other / bound), mean(other / 1000), ahead])
    print_table(["Policy", "Paper, %", "Ours, %", "$1000 a day", "Atomic-PPO's lead, %"], rows)
    print(f"The fluid bound is ${bound:,.0f} a day.\n")


def demand(study):
    """How lopsided and how long the trips are, in the instance and in real for-hire trips."""
    instance = ridebench.load(INSTANCE)
    rates = rates_of(instance)
    trips = rates.sum(0)
    meters = briefing_of(instance.task("paper")).travel_meters(*np.indices(trips.shape))
    north = trips[:, 0].sum() / trips[0].sum()
    rows = [["Yellow", "", f"{north:.2f}", f"{(trips * meters).sum() / trips.sum() / 1000:.1f}"]]
    if study.data and (study.data / FOR_HIRE).exists():
        rows.append(["For-hire", *for_hire(instance, study.data / FOR_HIRE)])
    else:
        print(f"The for-hire row needs {FOR_HIRE} under --data.\n")
    print_table(["Trips", "Count", "Drop-offs per pickup in the north", "Mean km"], rows)
    most = most_served_unmoved(rates)
    print(f"A fleet that moves only with riders serves {most:.0%} of steady yellow demand.\n")


def suspects(study):
    """Each suspect for the reversed order alone, and then together."""
    cases = {
        "None": {},
        "Demand balanced over the day": {"demand": "daily"},
        "Patience 0 and 0": {"patience": (0, 0)},
        "Patience 3 and 1": {"patience": (3, 1)},
        "1 level of charge": {"levels": 1},
        "20 levels": {"levels": 20},
        "100 levels": {"levels": 100},
        "20 levels, another optimum": {"levels": 20, "ceiling": 85},
        "Balanced over the day, patience 0 and 0": {"demand": "daily", "patience": (0, 0)},
        "Balanced over the day, 20 levels": {"demand": "daily", "levels": 20},
        "All three": {"demand": "daily", "levels": 20, "patience": (0, 0)},
    }
    names = list(cases)
    names = study.size(names, [names[n] for n in (0, 5, -1)])
    cells = study.each(suspect, [cases[name] for name in names])
    header = ["Change", "`power-of-k`", "Fluid policy", "Lead of `power-of-k`", "Lacking charge"]
    print_table(header, [[name, *row] for name, row in zip(names, cells, strict=True)])


def chargers(study):
    """Tables 5 and 6."""
    print_chargers(study, study.size(list(CHARGERS), ["Abundant", "10, even"]))


def more_energy(study):
    """With rides that drain the battery faster."""
    names = ["Abundant", "10, even", *(name for name in CHARGERS if name.startswith("15"))]
    print_chargers(study, study.size(names, names[:1]), MORE_ENERGY)


def suspect(study, case):
    """The percent of the bound that each policy earns."""
    task = task_of(study, demand=case.get("demand", "yellow"))
    if "patience" in case:
        connection, pickup = (epochs * task.rules.epoch_s for epochs in case["patience"])
        task = task.replace(response_s=connection + task.rules.epoch_s - 1, max_wait_s=pickup)
    bound, lacking = bound_of(study, task), ""
    if "levels" in case:
        levels, ceiling = case["levels"], case.get("ceiling", PERCENTS)
        fluid = earned(study, task, FluidByCharge(levels, ceiling), f"levels-{levels}-{ceiling}")
        lacking = f"{plan_by_charge(briefing_of(task), ceiling)[1]:.2%}"
    else:
        fluid = earned(study, task, "fluid")
    shares = 100 * earned(study, task, "power-of-k") / bound, 100 * fluid / bound
    return *map(mean, shares), lead(*shares), lacking


def print_chargers(study, names, energy=1):
    """The first of `names` is the one that the others are measured against."""
    rewards = study.each(with_chargers, [(name, energy) for name in names])
    rows, most = [], rewards[0]
    for name, own in zip(names, rewards, strict=True):
        theirs = CHARGERS[name][2]
        theirs = f"{100 * theirs / CHARGERS[names[0]][2]:.0f}" if theirs else ""
        share = "100" if own is most else mean(100 * own / most)
        rows.append([name, theirs, share, mean(own / 1000)])
    print_table(["Plugs", "Paper, %", "Ours, %", "$1000 a day"], rows)


def with_chargers(study, case):
    return atomic_ppo(study, charger_task(study, *case))


def charger_task(study, name, energy=1):
    setting, changes, _ = CHARGERS[name]
    task = task_of(study, setting).replace(**changes)
    return task.replace(range_m=round(task.rules.range_m / energy))


@cache
def task_of(study, setting="paper", demand="yellow"):
    """In the quick mode, a day of twelve decisions with a small demand."""
    instance = ridebench.load(INSTANCE)
    if demand != "yellow" or study.quick:
        rates = DEMANDS[demand](rates_of(instance))
        rates = study.size(rates, rates[: 86_400 // PERIOD_S] / 20)
        instance = with_rates(instance, rates, study.out / demand, episodes_of(study))
    task = instance.task(setting)
    if study.quick:
        times = {"epoch_s": 7200, "session_s": 7200, "max_wait_s": 7200, "response_s": 14_399}
        return task.replace(vehicles=60, **times)
    return task


def for_hire(instance, path):
    """The cells of the trips within the instance's regions."""
    notes = instance._manifest.network.notes
    zones = [[int(zone) for zone in note[:-1].partition("zones")[2].split()] for note in notes]
    trips = pd.read_csv(path)
    ends = trips[["PULocationID", "DOLocationID"]]
    is_within = ends.isin(np.concatenate(zones)).all(axis=1)
    pickups, dropoffs = ends[is_within].isin(zones[0]).sum()
    return is_within.sum(), f"{dropoffs / pickups:.2f}", mean(trips.trip_miles[is_within] * 1.609)


def atomic_ppo(study, task):
    return earned(study, task, study.trained(task, "atomic-ppo", study.size(10, 1), seed=0))


def earned(study, task, policy, label=None):
    return study.played(task, policy, episodes_of(study), label=label).daily_reward.to_numpy()


def episodes_of(study):
    return study.size(5, 2)


def bound_of(study, task):
    def solve():
        return pd.DataFrame([ridebench.bound(task, "fluid", episodes=1).long_run])

    return study.kept(f"bound-{task.digest[:12]}", solve).fluid[0]


PARTS = [policies, demand, suspects, chargers, more_energy]

if __name__ == "__main__":
    reproduce("dai", __doc__, PARTS)
