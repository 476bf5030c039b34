"""Filling the engine's arrays from a task and an episode."""

import numpy as np

from ridebench.common.columns import Array, Columns, row_count
from ridebench.engine.world import (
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
from ridebench.instance.instance import Task
from ridebench.instance.rules import Rules
from ridebench.instance.stations import charging_bands, nearest_stations, plugs_by_node


def load_roads(task: Task) -> Roads:
    """The travel tables, and where a vehicle may relocate from each node."""
    travel = task.instance._travel
    paths = travel.paths
    rules, stations = task.rules, np.unique(task._stations["node"])
    allowed = np.zeros((paths.nodes, paths.nodes), bool)
    if rules.relocation == "neighbours":
        arcs = task.instance._tables["arcs"]
        np.less_equal(paths.seconds, rules.epoch_s, out=allowed)
        allowed[arcs["tail"], arcs["head"]] = True
    elif rules.relocation == "stations":
        allowed[:, stations] = True
    np.fill_diagonal(allowed, False)
    origins, targets = np.nonzero(allowed)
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
        np.searchsorted(origins, np.arange(paths.nodes + 1)),
        targets.astype(np.int32),
        nearest,
        reserve,
        charging_bands(rules),
    )


def load_rules(task: Task) -> Array:
    """The rules as one record."""
    rules = task.rules
    values = {
        "start_s": task.instance._travel.start_s,
        "horizon_s": task.instance.horizon_s,
        "epoch_s": rules.epoch_s,
        "max_wait_s": UNLIMITED if rules.max_wait_s is None else rules.max_wait_s,
        "wait_from_decision": rules.wait_from == "decision",
        "same_node": rules.pickup == "same_node",
        "whole_epochs": rules.whole_epochs,
        "seats": rules.seats,
        "max_groups": rules.max_groups,
        "max_requests": rules.max_requests,
        "max_delay_s": UNLIMITED if rules.max_delay_s is None else rules.max_delay_s,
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
    requests = _load_requests(episode._requests, task)
    open_rows = np.empty(len(requests), np.int32)
    log = np.empty(3 * len(requests) + MAX_JOB_EVENTS * len(fleet), LOG_ROW)
    plugs = plugs_by_node(task.rules, task._stations, len(roads.seconds))
    tally = np.zeros(1, TALLY)
    return World(roads, load_rules(task), tally, fleet, requests, open_rows, plugs, log)


def _load_fleet(vehicles: Columns, rules: Rules) -> Array:
    fleet = np.zeros(row_count(vehicles), VEHICLE)
    fleet["ready_node"] = fleet["last_node"] = vehicles["node"]
    fleet["next_event"] = fleet["last_event"] = fleet["lone_rider"] = fleet["goal"] = NONE
    fleet["ready_energy"] = fleet["parked_energy"] = (
        1 if rules._range is None else np.floor(vehicles["charge"] * rules._range + 0.5)
    )
    return fleet


def _load_requests(columns: Columns, task: Task) -> Array:
    rules, travel = task.rules, task.instance._travel
    requests = np.zeros(row_count(columns), REQUEST)
    requests["id"] = columns["request"]
    for name in ("time_s", "origin", "destination", "passengers", "fare"):
        requests[name] = columns[name]
    requests["ride_s"] = travel.ride_base(columns["origin"], columns["destination"])
    requests["ride_m"] = travel.ride_meters(columns["origin"], columns["destination"])
    step_s = max(rules.epoch_s, 1)
    first_decision = -(-columns["time_s"] // step_s) * step_s
    requests["close_s"] = np.maximum(columns["time_s"] + rules.response_s, first_decision)
    return requests
