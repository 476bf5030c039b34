"""Exports for SUMO. Those that run it need `pip install eclipse-sumo`, which takes 490 MB."""

import json
import shutil
import subprocess
import sysconfig
from xml.etree import ElementTree

import numpy as np
import pytest
from click.testing import CliRunner

import ridebench
from ridebench.cli.instances import export
from support.instances import LINE, make_instance
from support.town import write_zones, zone_frame

PROGRAMS = {n: shutil.which(n, path=sysconfig.get_path("scripts")) for n in ("netconvert", "sumo")}
needs_sumo = pytest.mark.skipif(None in PROGRAMS.values(), reason="eclipse-sumo is absent")


def elements(path, tag):
    return {one.get("id"): one for one in ElementTree.parse(path).iter(tag)}


def rides_in_sumo(task, folder):
    """Each person's ride, after the commands that the export names."""
    ridebench.export(task, folder, format="sumo", episodes=1)
    netconvert, sumo = json.loads((folder / "rules.json").read_text())["to_run"]
    for command in (netconvert, f"{sumo} --tripinfo-output trips.xml"):
        program, *words = command.split()
        done = subprocess.run([PROGRAMS[program], *words], cwd=folder, capture_output=True)
        assert (done.returncode, done.stderr) == (0, b"")
    people = elements(folder / "trips.xml", "personinfo")
    return {name: person.find("ride").attrib for name, person in people.items()}


@needs_sumo
def test_taxis_drive_our_times_and_distances_in_each_hour(tmp_path):
    # At half the speed from 1800 s on. The third ride stays within its node.
    requests = [(10, 0, 3, 3, 9), (2000, 3, 1, 1, 9), (3500, 1, 1, 1, 9)]
    keys = {"speeds": (1000, 500) + (1000,) * 22, "start_s": 1800, "local_s": (40, 50, 60, 70)}
    instance = make_instance(tmp_path / "i", requests, [(1, 1)], epoch_s=10, **keys)
    rides = rides_in_sumo(instance, tmp_path / "out")
    assert {name: ride["vehicle"] for name, ride in rides.items()} == dict.fromkeys(
        ["r0", "r0.1", "r0.2", "r1", "r2"], "v0"
    )
    firsts = [rides[name] for name in ("r0", "r1", "r2")]
    assert [float(r["duration"]) for r in firsts] == pytest.approx([600, 1000, 100], abs=4)
    assert [float(r["routeLength"]) for r in firsts] == pytest.approx([6000, 5000, 500], abs=5)
    assert float(rides["r0"]["waitingTime"]) == pytest.approx(100, abs=15)


@needs_sumo
@pytest.mark.parametrize("kind", ["zones", "grid", "streets"])
def test_taxis_serve_every_rider_of_a_town(kind, build_town, street_town, tmp_path):
    files = None if kind == "zones" else street_town
    instance = build_town(files, network__kind=kind, start="08:00", minutes=60)
    task = instance.task().replace(vehicles=8, seats=9)
    rides, requests = rides_in_sumo(task, tmp_path / "out"), task.episode("test", 0).requests
    assert len(rides) == requests.passengers.sum() > 0
    left_s, took_s = (
        np.array([float(rides[f"r{number}"][key]) for number in requests.request])
        for key in ("depart", "duration")
    )
    ours = instance.travel_seconds(requests.origin, requests.destination, left_s)
    assert took_s == pytest.approx(ours, rel=0.02, abs=5)


def test_the_files_hold_the_fleet_and_the_fastest_of_parallel_arcs(tmp_path):
    arcs = [*LINE, (0, 1, 50, 2000), (2, 2, 9)]
    hires = {
        "vehicles": 1,
        "arrival": dict.fromkeys(["mean_s", "deviation_s", "least_s", "most_s"], 70),
    }
    rules = {"vehicle_types": [{"share": 0.5, "seats": 2}, {"share": 0.5}], "hires": hires}
    instance = make_instance(
        tmp_path / "i", [(5, 0, 3, 1, 9.5)], [(1, 1), (2, 1)], arcs=arcs, **rules
    )
    folder = ridebench.export(instance, tmp_path / "out", format="sumo")
    edges = elements(folder / "network.edg.xml", "edge")
    assert (edges["0to1"].get("length"), edges["0to1"].get("speed")) == ("2000", "40")
    assert "2to2" not in edges
    routes = ElementTree.parse(folder / "test-0.rou.xml").getroot()
    assert [(one.get("id"), one.get("type"), one.get("depart")) for one in routes[2:]] == [
        ("v0", "taxi2", "0"),
        ("v1", "taxi4", "0"),
        ("r0", None, "5"),
        ("v2", "taxi4", "70"),
    ]
    ends = [routes[number].find("param").get("value") for number in (2, 5)]
    assert ends == ["18000", "3600"]  # only the hired one stops at the horizon
    assert routes[3].find("route").get("edges") == "stand2"
    assert routes[4].find("param").attrib == {"key": "fare", "value": "9.5"}


def test_a_zone_name_stays_text(town, tmp_path):
    name = "\"/><node id='x'/> & é"
    zones = write_zones(tmp_path / "zones.zip", zone_frame().assign(zone=f"{name}\x01!"))
    instance = ridebench.build(town[0], tmp_path / "i", **town[1] | {"zones": zones})
    folder = ridebench.export(instance, tmp_path / "out", format="sumo", episodes=1)
    assert elements(folder / "network.nod.xml", "node")["0"].get("name") == f"{name} !"


def test_a_node_without_a_name_has_no_empty_one(tmp_path):
    folder = ridebench.export("chicago-grid-2022-v1", tmp_path / "out", format="sumo", episodes=1)
    assert "name" not in elements(folder / "network.nod.xml", "node")["0"].attrib


@pytest.mark.parametrize(("passengers", "is_split"), [(4, False), (5, True)])
def test_a_party_that_sumo_splits_is_named(tmp_path, passengers, is_split):
    instance = make_instance(tmp_path / "i", [(5, 0, 3, passengers, 9)], [(1, 1)])
    folder = ridebench.export(instance, tmp_path / "out", format="sumo")
    assert ("Whole parties" in (folder / "rules.json").read_text()) == is_split


def test_the_command_names_the_rules_that_are_used_and_lost(tmp_path):
    instance = make_instance(tmp_path / "i", [(5, 0, 3, 1, 9)], [(1, 1)], range_s=900, seats=2)
    words = [str(instance.path), "--out", tmp_path / "out", "--format", "sumo"]
    changes = ["--set", "patience_s=60", "--set", "disruptions=[{speed=0.5}]"]
    text = CliRunner().invoke(export, words + changes, catch_exceptions=False).output
    assert "These rules: range_s=900, patience_s=60.\n" in text
    assert "The disruptions of the speed." in text
