"""A task as the inputs of FleetPy, in folders that are copied over its own `data` and `studies`."""

import csv
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from ridebench.common.columns import Array, Columns, row_count, select
from ridebench.instance.episode import Episode
from ridebench.instance.facilities import plugs_by_node
from ridebench.instance.rules import Rules, fleet_of
from ridebench.instance.simulators import ExportNotes, Roads, roads_of, rules_lost, speed_changes
from ridebench.instance.task import Task
from ridebench.instance.travel import HOUR_S, PERMILLE

_CARRIED = (
    *("epoch_s", "seats", "boarding_s", "max_wait_s", "max_delay_s", "max_detour", "km_cost"),
    *("bookings", "vehicle_types", "response_s", "relocation"),
)
_CARRIED_WITH_STATIONS = ("range_m", "charging", "plugs", "initial_charge", "recharge_full_s")
# FleetPy needs a battery and a range. Only the time to charge follows from the former.
_BATTERY_KWH = 100
_ENDLESS_KM = 10**6
_CHARGE_BELOW = 0.2


def write(task: Task, episodes: Iterable[Episode], folder: Path) -> ExportNotes:
    """Write the network, the vehicle types, and a study with a scenario for each episode."""
    name, roads = f"{task.instance.id}-{task.digest[:8]}", roads_of(task)
    data, study = folder / "data", folder / "studies" / name
    _write_network(task, roads, data / "networks" / name)
    kinds = _write_vehicle_types(task.rules, name, data / "vehicles")
    config = _config(task, name, kinds)
    if _charges(task.rules):
        config |= _write_stations(task, name, data / "infra" / name / name)
    scenarios = []
    for episode in episodes:
        day = f"{episode.split}-{episode.number}"
        demand = _demand(episode._requests, len(roads.x))
        _write_table(data / "demand" / name / "matched" / name / f"{day}.csv", demand)
        # FleetPy takes exact starting places only as the end of an earlier scenario.
        start = _start(task.rules, episode._vehicles, kinds)
        _write_table(study / "results" / f"start-{day}" / "final_state.csv", start)
        scenarios.append((day, f"{day}.csv", f"start-{day}"))
    # Named by the split, since the exports of a task are all copied into one study.
    files = [study / "scenarios" / f"{stem}.csv" for stem in ("constant_config", episode.split)]
    _write_rows(files[0], [("Input_Parameter_Name", "Parameter_Value"), *config.items()])
    _write_rows(files[1], [("scenario_name", "rq_file", "initial_state_scenario"), *scenarios])
    paths = ", ".join(f"'{file.relative_to(folder).as_posix()}'" for file in files)
    # As scripts, some versions take their own name for the first file.
    to_run = [
        "Copy data and studies into FleetPy's folder, and there:",
        f'python -c "from run_scenarios import run_scenarios; run_scenarios({paths})"',
    ]
    return ExportNotes(to_run, list(_not_carried(task)))


def _not_carried(task: Task) -> Iterator[str]:
    rules = task.rules
    yield "Fares: FleetPy charges each passenger by a formula, and fare_cents is only a column."
    yield "The limits on when a request is accepted, and on where a vehicle relocates."
    yield f"The limit of {rules.max_groups} on the parties in a vehicle: FleetPy counts only seats."
    if _charges(rules):
        yield (
            f"How vehicles charge: they drive to a station below {_CHARGE_BELOW:.0%}, and have no "
            "setup time. Parking there charges nothing."
        )
    elif rules._range:
        yield "Energy: the range has no limit, as FleetPy charges only at stations."
    yield from rules_lost(task, _CARRIED + _CARRIED_WITH_STATIONS * _charges(rules))


def _charges(rules: Rules) -> bool:
    return rules.charging != "anywhere"


def _write_network(task: Task, roads: Roads, folder: Path) -> None:
    """FleetPy drops a ride from a node to itself, so each such ride ends at a twin of its node."""
    arcs, local, count = roads.arcs, roads.local_rides, len(roads.x)
    node, twin, ones = local["node"], count + local["node"], np.ones_like(local["node"])
    nodes = {
        "node_index": np.arange(count + len(twin)),
        "is_stop_only": np.zeros(count + len(twin), bool),
        "pos_x": np.append(roads.x, roads.x[node]),
        "pos_y": np.append(roads.y, roads.y[node]),
    }
    # All are integers: FleetPy reads by rows, and one fraction would make the nodes fractions too.
    edges = {
        "from_node": np.concatenate([arcs["tail"], node, twin]),
        "to_node": np.concatenate([arcs["head"], twin, node]),
        "distance": np.concatenate([arcs["meters"], local["meters"], ones]),
        "travel_time": np.concatenate([arcs["seconds"], local["seconds"], ones]),
    }
    _write_table(folder / "base/nodes.csv", nodes)
    _write_table(folder / "base/edges.csv", edges | {"source_edge_id": np.arange(row_count(edges))})
    (folder / "base/crs.info").write_text(f"EPSG:{roads.epsg}", encoding="utf-8")
    factors = (
        (time_s, round(PERMILLE / speed, 6)) for time_s, speed in speed_changes(task).items()
    )
    _write_rows(folder / "hourly.csv", [("simulation_time", "travel_time_factor"), *factors])


def _write_vehicle_types(rules: Rules, name: str, folder: Path) -> Array:
    """Write a file for each type. Returns the type's name for each owned vehicle."""
    fleet = select(fleet_of(rules), slice(rules.vehicles))
    kinds = np.array([f"{name}-type{number}" for number in fleet["type"]])
    for first in np.unique(kinds, return_index=True)[1]:
        range_km = fleet["range_m"][first] / 1000 if _charges(rules) else 0
        values = {
            "vtype_name_full": kinds[first],
            "maximum_passengers": fleet["seats"][first],
            "daily_fix_cost [cent]": 0,
            "per_km_cost [cent]": round(100 * fleet["km_cost"][first], 6),
            "battery_size [kWh]": _BATTERY_KWH,
            "range [km]": range_km or _ENDLESS_KM,
        }
        _write_rows(folder / f"{kinds[first]}.csv", values.items())
    return kinds


def _write_stations(task: Task, name: str, folder: Path) -> dict[str, object]:
    """Write a station for each node that has any. Returns the parameters that bring them in."""
    rules, stations = task.rules, task._stations
    nodes = np.unique(stations["node"])
    plugs = np.full(nodes.max() + 1, rules.vehicles)
    if rules.plugs is not None:
        plugs = plugs_by_node(rules, stations, len(plugs))
    kw = _BATTERY_KWH * HOUR_S / (rules.recharge_full_s or rules.recharge_setup_s)
    # Without a decimal point, YAML would read "50:3" as one number in base 60.
    rows = ((number, node, f"{kw:.4f}:{plugs[node]}") for number, node in enumerate(nodes))
    header = "charging_station_id", "node_index", "charging_units"
    _write_rows(folder / "stations.csv", [header, *rows])
    return {
        "infra_structure_name": name,
        "nr_charging_operators": 1,
        "ch_op_public_charging_station_f": "stations.csv",
        "op_charging_method": "Threshold_PCI",
        "op_min_soc_after_planstop": _CHARGE_BELOW,
    }


def _config(task: Task, name: str, kinds: Array) -> dict[str, object]:
    rules, instance = task.rules, task.instance
    fleet = (f"{kind}:{n}" for kind, n in zip(*np.unique(kinds, return_counts=True), strict=True))
    return {
        "sim_env": "ImmediateDecisionsSimulation",
        # NetworkBasicWithStore leaves the factors out of some of its times.
        "network_type": "NetworkBasic",
        "network_name": name,
        "nw_dynamic_f": "hourly.csv",
        "demand_name": name,
        "random_seed": 0,
        "start_time": 0,
        "end_time": instance.horizon_s,
        # A longer step would round the requests' times down, and could miss a change of speed.
        "time_step": 1,
        "nr_mod_operators": 1,
        "rq_type": "BasicRequest",
        "user_max_decision_time": 0,
        "op_module": "PoolingIRSOnly",
        "op_fleet_composition": ";".join(fleet),
        "op_vr_control_func_dict": "func_key:distance_and_user_times_with_walk;vot:0.45",
        "op_reoptimisation_timestep": max(rules.epoch_s, 1),
        "op_min_wait_time": 0,
        "op_max_wait_time": min(max(rules._waits_s), instance.horizon_s),
        "op_const_boarding_time": rules.boarding_s,
        "op_add_boarding_time": 0,
        "op_min_soc_after_planstop": 0,
        **_detour_limits(rules),
        **_fares(task),
    }


def _detour_limits(rules: Rules) -> dict[str, float]:
    """To FleetPy a limit of 0 is no limit, and its constant maximum only caps the factor."""
    delay_s, detour = rules.max_delay_s, rules.max_detour
    if not rules._pools or 0 in (delay_s, detour):
        return {"op_add_constant_detour_time": 1}
    if detour is None:
        return {} if delay_s is None else {"op_add_constant_detour_time": delay_s}
    cap = {} if delay_s is None else {"op_max_constant_detour_time": delay_s}
    # Its factor stretches the boarding too, which the constant takes back.
    back = {"op_add_constant_detour_time": round(-detour * rules.boarding_s, 3)}
    factor = {"op_max_detour_time_factor": round(100 * detour, 6)}
    return factor | cap | (back if rules.boarding_s else {})


def _fares(task: Task) -> dict[str, float]:
    """The fare formula, in cents, and for each metre and second."""
    rules = task.rules
    fares = {key: float(values[0]) for key, values in task.instance._tables["fares"].items()}
    if rules.fare_base is not None and rules.fare_per_km is not None:
        fares = {
            "base": rules.fare_base,
            "per_km": rules.fare_per_km,
            "per_minute": 0,
            "minimum": 0,
        }
    return {
        "op_base_fare": round(100 * fares["base"], 6),
        "op_distance_fare": round(fares["per_km"] / 10, 6),
        "op_time_fare": round(100 * fares["per_minute"] / 60, 6),
        "op_min_standard_fare": round(100 * fares["minimum"], 6),
    }


def _demand(requests: Columns, nodes: int) -> Columns:
    origin, destination = requests["origin"], requests["destination"]
    demand = {
        "rq_time": requests.get("booked_s", requests["time_s"]),
        "start": origin,
        "end": destination + nodes * (origin == destination),
        "request_id": requests["request"],
        "number_passenger": requests["passengers"],
        "fare_cents": np.rint(100 * requests["fare"]).astype(np.int64),
    }
    if "booked_s" in requests:
        demand["earliest_pickup_time"] = requests["time_s"]
    return select(demand, np.argsort(demand["rq_time"], kind="stable"))


def _start(rules: Rules, vehicles: Columns, kinds: Array) -> Columns:
    """FleetPy numbers the vehicles type by type."""
    order, zeros = np.argsort(kinds, kind="stable"), np.zeros(len(kinds), int)
    return {
        "operator_id": zeros,
        "vehicle_id": np.arange(len(kinds)),
        "vehicle_type": kinds[order],
        "final_node_index": vehicles["node"][order],
        "final_time": zeros,
        "final_soc": vehicles["charge"][order] if _charges(rules) else zeros + 1.0,
        "ridebench_vehicle": order,
    }


def _write_table(path: Path, table: Mapping[str, Array]) -> None:
    rows = zip(*(values.tolist() for values in table.values()), strict=True)
    _write_rows(path, [list(table), *rows])


def _write_rows(path: Path, rows: Iterable[Sequence[object]]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)
