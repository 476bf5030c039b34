"""A task as the inputs of SUMO and its taxi device.

Riders wait on edges there, so each node has a stand: a short dead end that no path passes through.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Final
from xml.sax.saxutils import quoteattr

import numpy as np

from ridebench.common.columns import Columns, row_count
from ridebench.instance.episode import Episode
from ridebench.instance.rules import fleet_of
from ridebench.instance.simulators import (
    ExportNotes,
    Roads,
    end_s,
    roads_of,
    rules_lost,
    speed_changes,
)
from ridebench.instance.task import Task
from ridebench.instance.travel import PERMILLE

NETWORK_FILE: Final = "network.net.xml"
"""What netconvert makes of the export."""
_CARRIED = ("epoch_s", "seats", "boarding_s", "response_s", "relocation")
_STAND_M = 2
_STAND_SPEED = 50
_DRAWN_M = 30
# Vehicles that take no room and no time to speed up drive an arc in the arc's own time.
_DRIVING = {
    "vClass": "taxi",
    "length": 0.1,
    "minGap": 0,
    "accel": 1000,
    "decel": 1000,
    "emergencyDecel": 1000,
    "maxSpeed": 1000,
    "sigma": 0,
    "speedDev": 0,
    "boardingDuration": 0,
}
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def write(task: Task, episodes: Iterable[Episode], folder: Path) -> ExportNotes:
    """Write the network for netconvert, and the routes and a configuration for each episode."""
    roads = roads_of(task)
    edges = list(_edges(roads))
    _write_xml(folder / "network.nod.xml", "nodes", _nodes(task, roads))
    _write_xml(folder / "network.edg.xml", "edges", (_tag("edge", edge) for edge in edges))
    _write_xml(folder / "speeds.add.xml", "additional", _speed_signs(task, edges))
    _write_options(
        folder / "network.netccfg",
        {
            "node-files": "network.nod.xml",
            "edge-files": "network.edg.xml",
            "output-file": NETWORK_FILE,
            "no-internal-links": "true",
            "precision": 5,
        },
    )
    names, largest_party = [], 0
    for episode in episodes:
        names.append(name := f"{episode.split}-{episode.number}")
        _write_xml(folder / f"{name}.rou.xml", "routes", _routes(task, episode))
        _write_options(folder / f"{name}.sumocfg", _options(task, name))
        largest_party = episode._requests["passengers"].max(initial=largest_party)
    to_run = ["netconvert -c network.netccfg", f"sumo -c {names[0]}.sumocfg"]
    return ExportNotes(to_run, list(_not_carried(task, largest_party)))


def _not_carried(task: Task, largest_party: int) -> Iterator[str]:
    yield "Money: a rider's fare is only a parameter, and SUMO counts no reward."
    yield "Deadlines: a rider waits until a taxi comes. Nor is there a limit on relocations."
    if largest_party > fleet_of(task.rules)["seats"].max():
        yield "Whole parties: SUMO splits one that no taxi has the seats for."
    yield from rules_lost(task, _CARRIED)


def _options(task: Task, name: str) -> dict[str, object]:
    """time-to-teleport.ride would limit the wait, but with a party it crashes SUMO 1.29."""
    rules = task.rules
    return {
        "net-file": NETWORK_FILE,
        "route-files": f"{name}.rou.xml",
        "additional-files": "speeds.add.xml",
        "end": end_s(task),
        "device.taxi.dispatch-algorithm": "greedyClosest",
        "device.taxi.dispatch-period": max(rules.epoch_s, 1),
        # All arcs change speed together, so the fastest paths stay the same.
        "device.rerouting.adaptation-interval": 0,
        "collision.action": "none",
        "time-to-teleport": -1,
    }


def _nodes(task: Task, roads: Roads) -> Iterator[str]:
    south = " +south" * (roads.epsg > 32700)
    projection = f"+proj=utm +zone={roads.epsg % 100}{south} +datum=WGS84 +units=m +no_defs"
    nodes = task.instance._tables["nodes"]
    location = {
        "netOffset": "0,0",
        "convBoundary": f"{roads.x.min()},{roads.y.min()},{roads.x.max()},{roads.y.max()}",
        "origBoundary": ",".join(str(end(nodes[k])) for end in (min, max) for k in ("lon", "lat")),
        "projParameter": projection,
    }
    yield _tag("location", location)
    for node, (x, y, name) in enumerate(zip(roads.x, roads.y, nodes["name"], strict=True)):
        named = {"name": name} if name else {}  # netconvert refuses an empty one
        yield _tag("node", {"id": node, "x": x, "y": y, "type": "unregulated", **named})
        for end, dx in [("stand", _DRAWN_M), ("within", -_DRAWN_M)][: 1 + _has_local(roads)]:
            place = {"x": round(x + dx, 2), "y": round(y + _DRAWN_M / 3, 2)}
            yield _tag("node", {"id": f"{end}{node}", **place, "type": "unregulated"})


def _has_local(roads: Roads) -> bool:
    return row_count(roads.local_rides) > 0


def _edges(roads: Roads) -> Iterator[dict[str, object]]:
    def edge(name: str, tail: object, head: object, meters: int, speed: float) -> dict[str, object]:
        return {"id": name, "from": tail, "to": head, "length": meters, "speed": f"{speed:.6g}"}

    for tail, head, seconds, meters in _rows(roads.arcs, "tail", "head", "seconds", "meters"):
        yield edge(f"{tail}to{head}", tail, head, max(meters, 1), max(meters, 1) / seconds)
    for node in range(len(roads.x)):
        yield edge(f"stand{node}", node, f"stand{node}", _STAND_M, _STAND_SPEED)
        yield edge(f"-stand{node}", f"stand{node}", node, _STAND_M, _STAND_SPEED)
    for node, seconds, meters in _rows(roads.local_rides, "node", "seconds", "meters"):
        name = f"within{node}"
        yield edge(name, node, name, max(meters, _STAND_M), max(meters, _STAND_M) / seconds)
        yield edge(f"-{name}", name, node, _STAND_M, _STAND_SPEED)


def _speed_signs(task: Task, edges: list[dict[str, object]]) -> Iterator[str]:
    """One sign for all lanes whose speeds agree to three digits, or a grid would need millions."""
    changes, lanes = speed_changes(task), defaultdict(list)
    if changes == {0: PERMILLE}:
        return
    for edge in edges:
        if not str(edge["id"]).startswith(("stand", "-")):
            lanes[float(f"{float(str(edge['speed'])):.3g}")].append(f"{edge['id']}_0")
    for number, (speed, names) in enumerate(lanes.items()):
        steps = (
            _tag("step", {"time": time_s, "speed": f"{speed * permille / PERMILLE:.5g}"})
            for time_s, permille in changes.items()
        )
        yield _tag("variableSpeedSign", {"id": f"hourly{number}", "lanes": " ".join(names)}, *steps)


def _routes(task: Task, episode: Episode) -> Iterator[str]:
    """The vehicle types, and then vehicles and riders in order of time, as SUMO needs them."""
    seats, boarding_s = fleet_of(task.rules)["seats"], task.rules.boarding_s
    device = {
        "has.taxi.device": "true",
        "device.taxi.pickUpDuration": boarding_s,
        "device.taxi.dropOffDuration": boarding_s,
    }
    for count in np.unique(seats):
        attributes = {"id": f"taxi{count}", "personCapacity": count, **_DRIVING}
        yield _tag("vType", attributes, *_parameters(device))
    timed = [*_taxis(task, episode._vehicles, seats.tolist()), *_riders(episode._requests)]
    yield from (text for _, text in sorted(timed, key=lambda pair: pair[0]))


def _taxis(task: Task, vehicles: Columns, seats: list[int]) -> Iterator[tuple[int, str]]:
    """Owned ones go on past the horizon, for the riders who still wait."""
    is_hired = vehicles["vehicle"] >= task.rules.vehicles
    ends = {"until_s": np.where(is_hired, vehicles.get("until_s", 0), end_s(task))}
    vehicles = {"from_s": np.zeros(len(seats), int)} | vehicles | ends
    for vehicle, node, from_s, until_s in _rows(vehicles, "vehicle", "node", "from_s", "until_s"):
        attributes = {
            "id": f"v{vehicle}",
            "type": f"taxi{seats[vehicle]}",
            "line": "taxi",
            "depart": from_s,
            "departPos": _STAND_M,
            "insertionChecks": "none",
        }
        route = _tag("route", {"edges": f"stand{node}"})
        yield from_s, _tag("vehicle", attributes, route, *_parameters({"device.taxi.end": until_s}))


def _riders(requests: Columns) -> Iterator[tuple[int, str]]:
    columns = "request", "time_s", "origin", "destination", "passengers", "fare"
    for request, time_s, origin, destination, passengers, fare in _rows(requests, *columns):
        to = f"{'within' if origin == destination else 'stand'}{destination}"
        ride = {"from": f"stand{origin}", "to": to, "lines": "taxi", "group": f"r{request}"}
        for member in range(passengers):
            name = f"r{request}.{member}" if member else f"r{request}"
            pays = _parameters({} if member else {"fare": fare})
            person = {"id": name, "depart": time_s, "departPos": _STAND_M}
            yield time_s, _tag("person", person, *pays, _tag("ride", ride))


def _rows(table: Columns, *columns: str) -> Iterator[tuple[int, ...]]:
    return zip(*(table[column].tolist() for column in columns), strict=True)


def _parameters(values: Mapping[str, object]) -> list[str]:
    return [_tag("param", {"key": key, "value": value}) for key, value in values.items()]


def _tag(name: str, attributes: Mapping[str, object], *children: str) -> str:
    pairs = (f" {k}={quoteattr(_NOT_IN_XML.sub(' ', str(v)))}" for k, v in attributes.items())
    start = f"<{name}{''.join(pairs)}"
    return f"{start}>{''.join(children)}</{name}>" if children else f"{start}/>"


def _write_options(path: Path, options: Mapping[str, object]) -> None:
    _write_xml(path, "configuration", (_tag(k, {"value": value}) for k, value in options.items()))


def _write_xml(path: Path, root: str, elements: Iterable[str]) -> None:
    with path.open("w", encoding="utf-8") as file:
        file.write(f'<?xml version="1.0" encoding="UTF-8"?>\n<{root}>\n')
        file.writelines(f"  {element}\n" for element in elements)
        file.write(f"</{root}>\n")
