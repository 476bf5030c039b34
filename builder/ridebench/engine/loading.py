"""Filling the engine's arrays from a task and an episode."""

import numpy as np

from ridebench.common.columns import Array, Columns, row_count
from ridebench.engine.world import (
    CLASS,
    HIRE,
    LOG_ROW,
    MAX_JOB_EVENTS,
    NONE,
    REQUEST,
    RULES,
    TALLY,
    UNLIMITED,
    VEHICLE,
    Roads,
    World,
)
from ridebench.instance.episode import Episode
from ridebench.instance.facilities import charging_bands, nearest_stations, plugs_by_node
from ridebench.instance.rules import Rules
from ridebench.instance.task import Task

# A hired vehicle's energy is its owner's concern, so it has more than it could use.
_OWNERS_ENERGY = 2**30


def load_roads(task: Task) -> Roads:
    """The travel tables, and where a vehicle may relocate from each node."""
    travel = task.instance._travel
    paths = travel.paths
    rules, stations = task.rules, np.unique(task._stations["node"])
    nearest, reserve = np.full(paths.nodes, NONE, np.int32), np.zeros(paths.nodes, np.int32)
    if rules._needs_stations:
        nearest = nearest_stations(stations, paths)
    if rules.charging != "anywhere":
        reserve = paths.meters[np.arange(paths.nodes), nearest]
    return Roads(
        paths.seconds,
        paths.meters,
        paths.next_node if rules.max_groups > 1 or rules.interruptible else paths.seconds[:0],
        travel.speeds,
        np.searchsorted(task._targets["origin"], np.arange(paths.nodes + 1)),
        task._targets["target"],
        nearest,
        reserve,
        charging_bands(rules),
        np.isin(np.arange(paths.nodes), stations),
        _load_classes(rules),
    )


def _load_classes(rules: Rules) -> Array:
    rows = [
        (each.promise_s, each.late_cost / max(each.tolerance_s, 1), each.rejection_cost)
        for each in rules.classes
    ]
    return np.array(rows or [(0, 0, 0)], CLASS)


def load_rules(task: Task) -> Array:
    """The rules as one record."""
    rules = task.rules
    values = {
        "start_s": task.instance._travel.start_s,
        "horizon_s": task.instance.horizon_s,
        "top_speed": task.instance._travel.speeds.max(),
        "epoch_s": rules.epoch_s,
        "max_wait_s": max(rules._waits_s),
        "wait_from_decision": rules.wait_from == "decision",
        "same_node": rules.pickup == "same_node",
        "whole_epochs": rules.whole_epochs,
        "seats": rules.seats,
        "max_groups": rules.max_groups,
        "max_requests": rules.max_requests,
        "max_delay_s": UNLIMITED if rules.max_delay_s is None else rules.max_delay_s,
        "inserts": rules.pooling == "insert",
        "wait_carries_over": rules.wait_carries_over,
        "max_inbound": rules.max_inbound or UNLIMITED,
        "parking_cost": rules.parking_cost / 3600,
        "margin": rules.hires.margin if rules.hires else 1,
        "delay_cost": rules.delay_cost / 60,
        "recharge_cost": rules.recharge_cost,
        "queue_depth": UNLIMITED if rules.queue_depth is None else rules.queue_depth,
        "queues_from_pickup": rules.queue_from == "pickup",
        "interruptible": rules.interruptible,
        "parks_at_stations": rules.parking == "stations",
        "charges_at_stations": rules.charging == "stations",
        "charges_parked": rules.charging == "parked",
        "counts_meters": bool(rules.range_m or rules.km_cost),
        "cost_per_m": rules.km_cost / 1000,
        "full_energy": rules._range or 1,
        "energy_per_m": rules.range_m is not None,
        "energy_per_s": rules.range_s is not None,
        "recharge_setup_s": rules.recharge_setup_s,
        "session_s": rules.session_s or 0,
    }
    return np.array([tuple(values[name] for name in RULES.names or ())], RULES)


def load_world(task: Task, roads: Roads, episode: Episode) -> World:
    """The world before an episode's first decision."""
    fleet = _load_fleet(episode._vehicles, task.rules)
    hires = np.zeros(len(fleet) - task.rules.vehicles, HIRE)
    if len(hires):
        for name in HIRE.names or ():
            hires[name] = episode._vehicles[name][task.rules.vehicles :]
    requests = _load_requests(episode._requests, task)
    open_rows = np.empty(len(requests), np.int32)
    log = np.empty(3 * len(requests) + MAX_JOB_EVENTS * len(fleet), LOG_ROW)
    plugs = plugs_by_node(task.rules, task._stations, len(roads.seconds))
    tally = np.zeros(1, TALLY)
    return World(roads, load_rules(task), tally, fleet, hires, requests, open_rows, plugs, log)


def _load_fleet(vehicles: Columns, rules: Rules) -> Array:
    fleet = np.zeros(row_count(vehicles), VEHICLE)
    fleet["ready_node"] = fleet["last_node"] = vehicles["node"]
    fleet["next_event"] = fleet["last_event"] = fleet["home"] = fleet["goal"] = NONE
    fleet["ready_energy"] = fleet["parked_energy"] = (
        1 if rules._range is None else np.floor(vehicles["charge"] * rules._range + 0.5)
    )
    fleet["until_s"][: rules.vehicles] = UNLIMITED
    hired = fleet[rules.vehicles :]
    hired["ready_node"] = hired["last_node"] = 0
    hired["ready_energy"] = hired["parked_energy"] = _OWNERS_ENERGY
    return fleet


def _load_requests(columns: Columns, task: Task) -> Array:
    rules, travel = task.rules, task.instance._travel
    requests = np.zeros(row_count(columns), REQUEST)
    requests["id"] = columns["request"]
    for name in ("time_s", "origin", "destination", "passengers", "fare"):
        requests[name] = columns[name]
    requests["service_class"] = columns.get("service_class", 0)
    requests["max_wait_s"] = np.array(rules._waits_s)[requests["service_class"]]
    requests["ride_s"] = travel.ride_base(columns["origin"], columns["destination"])
    requests["ride_m"] = travel.ride_meters(columns["origin"], columns["destination"])
    step_s = max(rules.epoch_s, 1)
    first_decision = -(-columns["time_s"] // step_s) * step_s
    requests["close_s"] = np.maximum(columns["time_s"] + rules.response_s, first_decision)
    return requests
