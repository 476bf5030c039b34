"""Instances small enough to work out by hand, and random ones."""

import numpy as np

import ridebench
from ridebench.instance.disruptions import Setting
from ridebench.instance.manifest import EpisodePlan, Provenance
from ridebench.instance.storage import conform, write_instance
from ridebench.instance.tables import TABLES

# 0 -100 s- 1 -200 s- 2 -300 s- 3, at 10 metres a second.
LINE = [(0, 1, 100), (1, 0, 100), (1, 2, 200), (2, 1, 200), (2, 3, 300), (3, 2, 300)]
KULLMAN = {
    "epoch_s": 0,
    "response_s": 0,
    "max_wait_s": 300,
    "queue_depth": 1,
    "queue_from": "pickup",
    "relocation": "stations",
    "interruptible": True,
    "parking": "stations",
    "charging": "parked",
}
DAI = {
    "epoch_s": 300,
    "response_s": 599,
    "max_wait_s": 300,
    "wait_from": "decision",
    "pickup": "same_node",
    "whole_epochs": True,
    "range_m": 100_000,
    "charging": "stations",
    "recharge_full_s": 3120,
    "recharge_curve": ((10, 47), (40, 33), (60, 40), (80, 60), (90, 107), (95, 173), (100, 533)),
    "session_s": 300,
    "recharge_cost": 20,
}


def table(name, rows):
    """A table from rows in the order of its columns."""
    values = list(zip(*rows, strict=True)) or [()] * len(TABLES[name])
    return conform(name, dict(zip(TABLES[name], values, strict=True)))


def make_instance(
    folder,
    requests,
    vehicles,
    *,
    arcs=LINE,
    speeds=(1000,) * 24,
    horizon_s=3600,
    start_s=0,
    stations=(),
    local_s=(),
    demand=(),
    **rules,
):
    """One test episode, with the given rules as `default`.

    Requests are (time_s, origin, destination, passengers, fare); vehicles are (node, charge); arcs
    are (tail, head, seconds), and perhaps meters. `local_s` is each node's ride within itself.
    `demand` has the models' (origin, destination, requests), which are otherwise even.
    """
    nodes = range(1 + max(arc[0] for arc in arcs))
    pairs = [(o, d) for o in nodes for d in nodes if o != d]
    rows = {
        "nodes": [(n, -74 + n / 100, 40.7, n + 1, f"Zone {n + 1}", "Town", n) for n in nodes],
        "arcs": [(*arc, 10 * arc[2])[:4] for arc in arcs],
        "speeds": list(enumerate(speeds)),
        "arrivals": [(0, horizon_s, n, 5.0) for n in nodes],
        "destinations": [(0, horizon_s, o, d, 1 / (len(nodes) - 1)) for o, d in pairs],
        "places": [(n, n, 1.0, 1.0) for n in nodes],
        "lengths": [(0, 1.0)],
        "volumes": [(1.0,)],
        "parties": [(1, 1.0)],
        "fares": [(3.0, 2.0, 0.0, 3.0, 0.5)],
        "fare_spread": [(0, 1.0)],
        "pair_fares": [],
        "requests": [(0, index, *request) for index, request in enumerate(requests)],
        "vehicles": [(0, index, *vehicle) for index, vehicle in enumerate(vehicles)],
    }
    if len(stations):
        rows["stations"] = [(index, node, index % 3) for index, node in enumerate(stations)]
    if demand:
        leaving = np.bincount([row[0] for row in demand], [row[2] for row in demand])
        rows["arrivals"] = [(0, horizon_s, n, requests) for n, requests in enumerate(leaving)]
        rows["destinations"] = [(0, horizon_s, o, d, count / leaving[o]) for o, d, count in demand]
    if len(local_s):
        rows["local_rides"] = [
            (node, seconds, 10 * seconds) for node, seconds in enumerate(local_s)
        ]
    plan = EpisodePlan(
        fleet_start="stations" if rules.get("parking") == "stations" else "anywhere",
        start_s=start_s,
        horizon_s=horizon_s,
        scale=1.0,
        seed=0,
        test=1,
        vehicles=len(vehicles),
    )
    settings = {"default": Setting(**{"vehicles": len(vehicles), **rules})}
    tables = {name: table(name, content) for name, content in rows.items()}
    write_instance(folder, "made-up-v1", tables, plan, settings, _provenance(), overwrite=True)
    return ridebench.load(folder)


def random_instance(folder, seed, shares=False, electric=False, regions=False, contracts=False):
    """A few nodes, vehicles and requests under random rules."""
    rng = np.random.default_rng(seed)

    def number(least, most):
        return int(rng.integers(least, most + 1))

    def pick(*choices):
        return choices[number(0, len(choices) - 1)]

    nodes, horizon_s = number(2, 7), number(300, 6000)
    ring = [(n, (n + 1) % nodes) for n in range(nodes)]
    chords = [tuple(rng.choice(nodes, 2, replace=False)) for _ in range(number(0, 8))]
    has_local = regions and not shares and pick(True, False)
    requests = [
        (time_s, *rng.choice(nodes, 2, replace=has_local), number(1, 5), number(1, 60) / 2)
        for time_s in sorted(rng.integers(0, horizon_s, number(0, 50)))
    ]
    sharing = {
        "max_groups": pick(1, 2, 2, 3),
        "max_requests": pick(1, 2, 3),
        "max_delay_s": pick(None, None, 0, 200),
        "delay_cost": pick(0, 0, 0.7),
    }
    vehicles = [(number(0, nodes - 1), number(0, 100) / 100) for _ in range(number(1, 5))]
    keys = {
        "arcs": [(tail, head, pick(number(1, 400), 60)) for tail, head in ring + chords],
        "speeds": rng.integers(300, 3000, 24),
        "horizon_s": horizon_s,
        "start_s": pick(0, 84_000, number(0, 86_399)),
        "epoch_s": pick(30, 60, 120, 301),
        "response_s": pick(0, 100, 300),
        "max_wait_s": pick(None, 0, 120, 600),
        "wait_from": pick("request", "decision"),
        "seats": number(2, 5),
        "queue_depth": pick(None, 0, 1, 2),
        "relocation": pick("neighbours", "neighbours", "none"),
        "range_s": pick(None, 500, 2000),
        "recharge_setup_s": pick(1, 50, 400),
        "recharge_full_s": pick(0, 77, 900),
        "initial_charge": pick(None, None, 1.0),
        "max_party": pick(None, 3),
        "recharge_cost": pick(0, 7.5),
    }
    if electric:
        keys |= _electric_rules(keys, pick, rng.choice(nodes, number(1, 3)))
    if regions:
        keys |= _regional_rules(keys, pick, nodes, shares)
        keys["local_s"] = [number(1, 300) for _ in range(nodes * has_local)]
    if contracts:
        keys |= _contract_rules(keys, pick, number)
        sharing |= _insertion_rules(keys, sharing, pick)
    if keys.get("parking") == "stations":
        vehicles = [(pick(*keys["stations"]), charge) for _, charge in vehicles]
    return make_instance(folder, requests, vehicles, **keys | (sharing if shares else {}))


def with_newer_rules(instance, seed, pools_anywhere):
    """A random instance's task with boarding, detours, and relocating or pooling anywhere."""
    rng, task = np.random.default_rng([seed, 1]), instance.task()

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    rules = {"boarding_s": pick(0, 0, 20, 90), "max_detour": pick(None, None, 0.29, 1.5)}
    if task.rules.parking != "stations":
        rules |= pick({}, {"relocation": "anywhere", "near_targets": None})
    if pools_anywhere:
        rules |= {"pooling": "any", "max_groups": pick(1, 2, 4, 10), "seats": pick(4, 8, 30)}
    return task.replace(**rules)


def with_chance(task, seed):
    """The task with some of traffic, patience, disruptions, bookings, types and private riders."""
    rng, rules, horizon_s = np.random.default_rng([seed, 2]), task.rules, task.instance.horizon_s

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def disruption():
        from_s, until_s = np.sort(rng.choice(horizon_s + 1, 2, replace=False))
        factor = pick({"speed": pick(0, 0.4, 1.7)}, {"demand": pick(0.5, 2)})
        return factor | {"from_s": from_s, "until_s": until_s, "sectors": pick(None, [0], [1, 0])}

    unit, full = ("range_m", 12_000) if rules.range_m else ("range_s", 900)
    small, large = {"share": 0.5, "seats": 2, "km_cost": 0.2}, {"share": 0.5, unit: full}
    changes = {
        "traffic_noise": pick(0, 0.1, 0.6),
        "lateness_cost": pick(0, 1.3),
        "patience_s": pick(None, 60, 500),
        "disruptions": [disruption() for _ in range(pick(0, 0, 1, 3))],
        "bookings": pick(None, None, {"share": 0.4, "lead_s": pick(100, 900)}),
        "vehicle_types": pick([], [], [small, large]),
    }
    if rules.range_m and changes["vehicle_types"]:
        changes["range_m"] = pick(rules.range_m, None)
    if rules.classes:
        changes["classes.0.pools"] = pick(True, False)
    return task.replace(**changes)


def _electric_rules(keys, pick, stations):
    rules = {
        "stations": stations,
        "arcs": [(*arc, pick(10 * arc[2], 500, 3000)) for arc in keys["arcs"]],
        "epoch_s": pick(0, keys["epoch_s"]),
        "queue_from": pick("acceptance", "pickup"),
        "relocation": pick("stations", "stations", "neighbours"),
        "interruptible": pick(True, True, False),
        "km_cost": pick(0, 0.53),
        "charging": pick("anywhere", "stations", "parked"),
        **pick({}, {"fare_base": 3.0, "fare_per_km": 1.1}),
    }
    if rules["charging"] != "anywhere" or pick(True, False):
        rules |= {"range_s": None, "range_m": pick(8000, 30_000)}
    if rules["charging"] == "parked":
        rules |= {"recharge_full_s": pick(77, 2000), "recharge_cost": 0}
    if rules["charging"] != "anywhere" and rules["relocation"] == "stations":
        rules["parking"] = pick("stations", "stations", "anywhere")
    return rules


def _regional_rules(keys, pick, nodes, shares):
    rules = {"recharge_curve": pick((), ((10, 9), (80, 1), (100, 30)))}
    is_parked = keys.get("charging") == "parked"
    if keys["recharge_full_s"] and not is_parked:
        rules["session_s"] = pick(None, 45, 120)
    if keys.get("charging") == "stations":
        by_node = (1, *(pick(0, 1, 2) for _ in range(nodes - 1)))
        rules["plugs"] = pick(1, 2, "listed", *[by_node] * (keys.get("parking") != "stations"))
    if not shares:
        rules["pickup"] = pick("anywhere", "same_node", "same_node")
        if keys["epoch_s"] and not is_parked and not keys.get("interruptible"):
            rules["whole_epochs"] = pick(True, True, False)
    return rules


def _contract_rules(keys, pick, number):
    first = {"share": 0.3, "base_fare": 4, "promise_s": 60, "tolerance_s": pick(0, 200)}
    second = {"share": 0.7, "promise_s": 300, "tolerance_s": 400, "late_cost": 2.5}
    rules = {
        "classes": pick(
            (), (first | {"late_cost": first["tolerance_s"] / 50, "rejection_cost": 3}, second)
        )
    }
    if keys.get("parking") != "stations":
        rules["relocation"] = pick(keys["relocation"], "centres", "points")
        if rules["relocation"] in ("centres", "points"):
            rules |= {"cover_s": pick(1, 100, 400), "near_targets": pick(None, 1, 2)}
        if not keys.get("interruptible"):
            rules["max_inbound"] = pick(None, 1, 2)
    if keys["epoch_s"]:
        latest_s = keys["horizon_s"] // 2
        hires = {
            "vehicles": number(1, 4),
            "homes": pick(None, 1),
            "arrival": {"mean_s": 0, "deviation_s": 900, "least_s": 0, "most_s": latest_s},
            "duration": pick(
                None, {"mean_s": 900, "deviation_s": 900, "least_s": 0, "most_s": 3000}
            ),
        }
        rules |= {"hires": pick(None, hires, hires), "parking_cost": pick(0, 12)}
    return rules


def _insertion_rules(keys, sharing, pick):
    has_limits = None not in (keys["max_wait_s"], sharing["max_delay_s"])
    inserting = {"pooling": "insert", "max_requests": 1, "max_groups": pick(2, 3, 4)}
    return {"wait_carries_over": has_limits and pick(True, False)} | pick({}, inserting, inserting)


def _provenance():
    day = "2020-01-01"
    fit = {"first_day": day, "last_day": day, "days": 1, "trips": 0, "sample": 1, "thin": []}
    fit |= {
        "trips_per_day": 20,
        "real_requests": 20,
        "seconds_per_meter": None,
        "day_variation": 0,
        "travel_method": "paths",
        "holdout": None,
    }
    counts = {"rows": 0, "kept": 0, "dropped": {}, "repaired": {}}
    return Provenance(
        description="Made up",
        credit="",
        sources=[],
        cleaning={"preset": "plausible", "limits": {}, **counts},
        network={"kind": "zones", "area": ["Town"], "left_out": []},
        fit=fit,
    )
