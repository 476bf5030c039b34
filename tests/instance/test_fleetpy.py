"""Exports for FleetPy, read with the calls of pandas by which FleetPy reads them."""

import json
import shlex
import shutil
import subprocess
import sys

import pandas as pd
import pytest
from pyproj import Transformer

import ridebench
from support.instances import make_instance

REQUESTS = [(10, 0, 3, 2, 9.5), (700, 1, 1, 1, 4)]


def pairs(path, **keys):
    return pd.read_csv(path, index_col=0, **keys).squeeze("columns").to_dict()


def exported(folder, **keys):
    """The data folder, the study's folder and its constants."""
    fleet = [(3, 0.5), (2, 0.25), (1, 1)]
    instance = make_instance(folder / "i", REQUESTS, fleet, **keys)
    ridebench.export(instance, folder / "out", format="fleetpy")
    [study] = (folder / "out/studies").iterdir()
    return folder / "out/data", study, pairs(study / "scenarios/constant_config.csv", comment="#")


def test_the_configuration_leads_to_the_network_and_the_demand(tmp_path):
    keys = {"speeds": (1000, 500) + (1000,) * 22, "start_s": 1800, "local_s": (40, 50, 60, 70)}
    data, study, config = exported(tmp_path, bookings={"lead_s": 60}, max_wait_s=200, **keys)
    network = data / "networks" / config["network_name"]
    nodes, edges = (pd.read_csv(network / f"base/{name}.csv") for name in ("nodes", "edges"))
    assert (nodes.node_index.tolist(), nodes.is_stop_only.dtype) == (list(range(8)), bool)
    to_degrees = Transformer.from_proj((network / "base/crs.info").read_text(), "epsg:4326")
    assert to_degrees.transform(nodes.pos_x[1], nodes.pos_y[1]) == pytest.approx((40.7, -73.99))
    assert edges.to_numpy().dtype == int
    edges = edges.set_index(["from_node", "to_node"])[["distance", "travel_time"]]
    assert [edges.loc[pair].tolist() for pair in [(1, 2), (1, 5)]] == [[2000, 200], [500, 50]]
    assert pairs(network / config["nw_dynamic_f"]) == {0: 1, 1800: 2, 5400: 1}
    [scenario] = pd.read_csv(study / "scenarios/test.csv").itertuples()
    demand = data / "demand" / config["demand_name"] / "matched" / config["network_name"]
    assert pd.read_csv(demand / scenario.rq_file).to_dict("list") == {
        "rq_time": [0, 640],
        "start": [0, 1],
        "end": [3, 5],
        "request_id": [0, 1],
        "number_passenger": [2, 1],
        "fare_cents": [950, 400],
        "earliest_pickup_time": [10, 700],
    }
    stated = ("end_time", "op_max_wait_time", "op_base_fare", "op_distance_fare")
    assert [float(config[key]) for key in stated] == [3600, 200, 300, 0.2]


def test_the_command_hands_fleetpy_the_two_files(tmp_path):
    data, study, _ = exported(tmp_path)
    (data / "../run_scenarios.py").write_text("run_scenarios = print")
    _, *words = shlex.split(json.loads((data / "../rules.json").read_text())["to_run"][1])
    paths = subprocess.check_output([sys.executable, *words], cwd=data.parent, text=True).split()
    files = [study / "scenarios" / name for name in ("constant_config.csv", "test.csv")]
    assert [data.parent / path for path in paths] == files


def test_the_exports_of_two_splits_can_be_copied_into_one_folder(tmp_path):
    data, study, _ = exported(tmp_path)
    more = ridebench.export(tmp_path / "i", tmp_path / "more", format="fleetpy", split="train")
    shutil.copytree(more, data.parent, dirs_exist_ok=True)
    for split in ("test", "train"):
        assert pd.read_csv(study / f"scenarios/{split}.csv").rq_file.tolist() == [f"{split}-0.csv"]


def test_each_vehicle_keeps_its_type_place_and_charge(tmp_path):
    types = [{"share": 0.6, "seats": 2, "km_cost": 0.25}, {"share": 0.4, "range_m": 9000}]
    keys = {"charging": "stations", "stations": [2, 2], "plugs": 3, "recharge_full_s": 48000}
    data, study, config = exported(tmp_path, vehicle_types=types, range_m=20_000, **keys)
    [scenario] = pd.read_csv(study / "scenarios/test.csv").itertuples()
    start = pd.read_csv(study / "results" / scenario.initial_state_scenario / "final_state.csv")
    start, fleet = start.set_index(["operator_id", "vehicle_id"]), []
    for kind, count in (part.split(":") for part in config["op_fleet_composition"].split(";")):
        values = pairs(data / f"vehicles/{kind}.csv", header=None)
        own = [float(values[k]) for k in ("maximum_passengers", "per_km_cost [cent]", "range [km]")]
        for _ in range(int(count)):
            row = start.loc[0, len(fleet)]
            fleet.append([*own, row["final_node_index"], row["final_soc"]])
    assert fleet == [[2, 25, 20, 3, 0.5], [2, 25, 20, 1, 1], [4, 0, 9, 2, 0.25]]
    infra = data / "infra" / config["infra_structure_name"] / config["network_name"]
    stations = pd.read_csv(infra / config["ch_op_public_charging_station_f"])
    assert stations.to_numpy().tolist() == [[0, 2, "7.5000:3"]]  # 100 kWh in 13 h 20 min


@pytest.mark.parametrize(
    ("rules", "limits"),
    [
        ({}, {"op_add_constant_detour_time": "1"}),
        ({"max_groups": 2}, {}),
        ({"max_groups": 2, "max_delay_s": 0}, {"op_add_constant_detour_time": "1"}),
        ({"max_groups": 2, "max_delay_s": 90}, {"op_add_constant_detour_time": "90"}),
        (
            {"max_groups": 2, "max_delay_s": 90, "max_detour": 0.4},
            {"op_max_detour_time_factor": "40.0", "op_max_constant_detour_time": "90"},
        ),
        (
            {"max_groups": 2, "max_detour": 0.5, "boarding_s": 30},
            {"op_max_detour_time_factor": "50.0", "op_add_constant_detour_time": "-15.0"},
        ),
    ],
)
def test_the_limits_on_a_detour_are_in_fleetpys_terms(tmp_path, rules, limits):
    config = exported(tmp_path, **rules)[2]
    assert {key: value for key, value in config.items() if "detour" in key} == limits


@pytest.mark.parametrize(
    ("rules", "note"),
    [
        ({"range_s": 900}, "These rules: range_s=900."),
        ({"range_m": 9000, "charging": "stations", "stations": [2]}, "no setup time"),
    ],
)
def test_what_is_lost_of_the_energy_is_named(tmp_path, rules, note):
    assert note in (exported(tmp_path, **rules)[0] / "../rules.json").read_text()


def test_an_export_is_overwritten_in_any_format_but_results_in_it_are_not(tmp_path):
    data, study, _ = exported(tmp_path)
    (study / "results/mine.csv").touch()
    with pytest.raises(ridebench.InputError, match=r"results/mine\.csv', which is not part"):
        ridebench.export(tmp_path / "i", data.parent, format="sumo", overwrite=True)
    (study / "results/mine.csv").unlink()
    ridebench.export(tmp_path / "i", data.parent, format="sumo", overwrite=True)
    (data.parent / "network.net.xml").touch()
    ridebench.export(tmp_path / "i", data.parent, overwrite=True)
    assert {path.suffix for path in data.parent.iterdir()} == {".csv", ".json"}
