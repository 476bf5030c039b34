"""How a task and an episode fill the arrays of a world."""

import numpy as np

from ridebench.common.columns import Array, Columns, row_count, select
from ridebench.engine.briefing import Briefing
from ridebench.engine.world import (
    ANY,
    CLASS,
    HIRE,
    INSERT,
    LABEL,
    LAST_TICK,
    LONE,
    NONE,
    REQUEST,
    RIDER,
    RULES,
    STOP,
    TALLY,
    UNLIMITED,
    VEHICLE,
    WAY,
    Desk,
    World,
)
from ridebench.instance.episode import Episode
from ridebench.instance.facilities import charging_bands, nearest_stations, plugs_by_node
from ridebench.instance.rules import MAX_AWAITED, MAX_STOPS, Rules, fleet_of
from ridebench.instance.tables import ARRIVE, EVENT
from ridebench.instance.traffic import Traffic

# More than the 7,365 beginnings that four riders' paths have.
_MOST_LABELS = 8_000
_FIRST_OPTIONS = 4_096


def empty_world(task: Briefing, targets: Columns) -> World:
    """The task's world without an episode, which `with_episode` gives it."""
    desk = Desk(
        vehicles=np.empty(task.rules.fleet_size, np.int32),
        route=np.zeros(MAX_STOPS, STOP),
        labels=np.empty(_MOST_LABELS, LABEL),
        label_stops=np.empty(_MOST_LABELS, STOP),
    )
    desk.clear(_FIRST_OPTIONS + task.rules.fleet_size)
    rules, classes = _load_rules(task), _load_classes(task.rules)
    return World(desk=desk, rules=rules, classes=classes, **_load_roads(task, targets))


def with_episode(world: World, task: Briefing, episode: Episode) -> World:
    """The world before an episode's first step."""
    fleet, stops = _load_fleet(episode._vehicles, task.rules)
    requests, riders = load_requests(episode._requests, task)
    world = with_future(world, task, requests, riders, episode._vehicles, episode._traffic)
    world.fleet, world.stops = fleet, stops
    world.tally["stops"] = world.tally["planned"] = len(stops)
    return world


def with_future(
    world: World,
    task: Briefing,
    requests: Array,
    riders: Array,
    vehicles: Columns,
    traffic: Traffic | None,
) -> World:
    """A world with these requests, hired vehicles and traffic, which still lacks its fleet."""
    rules, nodes = task.rules, len(world.seconds)
    hires = np.zeros(rules.fleet_size - rules.vehicles, HIRE)
    for name in HIRE.names or () if len(hires) else ():
        hires[name] = vehicles[name][-len(hires) :]
    if len(world.desk.capacity) < len(requests) + 2 * nodes:
        world.desk.capacity = np.empty(len(requests) + 2 * nodes, np.int32)
    return world.replaced(
        requests=requests,
        riders=riders,
        hires=hires,
        tally=np.zeros((), TALLY),
        turns=np.zeros(rules.fleet_size, STOP),
        open_rows=np.empty(len(requests), np.int32),
        is_taken=np.zeros(len(requests), bool),
        free_plugs=plugs_by_node(rules, task._tables["stations"], nodes),
        inbound_room=np.zeros(nodes, np.int64),
        # It grows as it must. Sized by the requests, its growth would tell how many are to come.
        log=np.empty(0, EVENT),
        **({"ways": np.empty(0, WAY)} if traffic is None else _load_traffic(traffic, task)),
    )


def _load_traffic(traffic: Traffic, task: Briefing) -> dict[str, Array]:
    travel, ways = task._travel, np.zeros(task.rules.fleet_size + 1, WAY)
    ways["origin"] = NONE
    return {
        "ways": ways,
        "period_ticks": np.append(travel.progress_at(traffic.starts_s + travel.start_s), LAST_TICK),
        "factors": traffic.factors,
        "sectors": task._tables["nodes"]["sector"],
        "ticks_by_hour": travel.progress_by_hour,
        "next_node": travel.paths.next_node,
    }


def _load_roads(task: Briefing, targets: Columns) -> dict[str, Array]:
    rules, travel, stations = task.rules, task._travel, np.unique(task._tables["stations"]["node"])
    paths = travel.paths
    roads = {
        "seconds": paths.seconds,
        "meters": paths.meters,
        "speeds": travel.speeds,
        "first_target": np.searchsorted(targets["origin"], np.arange(paths.nodes + 1)),
        "targets": targets["target"],
        "reserve": np.zeros(paths.nodes, np.int32),
        "bands": charging_bands(rules),
        "parks_free": np.isin(np.arange(paths.nodes), stations),
    }
    if rules._pools or rules.interruptible or rules.patience_s:
        roads["next_node"] = paths.next_node
    if rules.pooling == "any":
        roads["seconds_to"] = np.ascontiguousarray(paths.seconds.T)
    if rules._needs_stations:
        roads["nearest_station"] = nearest_stations(stations, paths)
    if rules.charging != "anywhere":
        roads["reserve"] = paths.meters[np.arange(paths.nodes), roads["nearest_station"]]
    return roads


def _load_classes(rules: Rules) -> Array:
    rows = [
        (c.promise_s, c.pools, c.late_cost / max(c.tolerance_s, 1), c.rejection_cost)
        for c in rules.classes
    ]
    return np.array(rows or [(0, True, 0, 0)], CLASS)


def _load_rules(task: Briefing) -> Array:
    rules = task.rules
    queue_depth = UNLIMITED if rules.queue_depth is None else rules.queue_depth
    values = {
        "start_s": task._travel.start_s,
        "horizon_s": task.horizon_s,
        "top_speed": task._travel.speeds.max(),
        "epoch_s": rules.epoch_s,
        "max_wait_s": max(rules._waits_s),
        "lead_s": rules.bookings.lead_s if rules.bookings else 0,
        "cancels": rules.patience_s is not None,
        "wait_from_decision": rules.wait_from == "decision",
        "same_node": rules.pickup == "same_node",
        "whole_epochs": rules.whole_epochs,
        "boarding_s": rules.boarding_s,
        "pools": rules._pools,
        "pooling": {"lone": LONE, "insert": INSERT, "any": ANY}[rules.pooling],
        "max_groups": rules.max_groups,
        "max_requests": rules.max_requests,
        "max_delay_s": UNLIMITED if rules.max_delay_s is None else rules.max_delay_s,
        "max_detour": NONE if rules.max_detour is None else rules.max_detour,
        "wait_carries_over": rules.wait_carries_over,
        "max_inbound": rules.max_inbound or 0,
        "parking_cost": rules.parking_cost / 3600,
        "delay_cost": rules.delay_cost / 60,
        "lateness_cost": rules.lateness_cost / 60,
        "recharge_cost": rules.recharge_cost,
        "queue_depth": queue_depth,
        "max_awaited": min(
            1 if rules.queue_from == "pickup" else UNLIMITED,
            min(queue_depth + 1, MAX_AWAITED) if rules.pooling == "any" else UNLIMITED,
        ),
        "relocates_anywhere": rules.relocation == "anywhere",
        "interruptible": rules.interruptible,
        "parks_at_stations": rules.parking == "stations",
        "charges_at_stations": rules.charging == "stations",
        "charges_parked": rules.charging == "parked",
        "limits_plugs": rules.plugs is not None,
        "counts_meters": bool(rules._most("range_m") or rules._most("km_cost") or rules.km_cost),
        "recharge_setup_s": rules.recharge_setup_s,
        "session_s": rules.session_s or 0,
    }
    return np.array(tuple(values[name] for name in RULES.names or ()), RULES)


def _load_fleet(vehicles: Columns, rules: Rules) -> tuple[Array, Array]:
    """The vehicles, and the stop at which each starts."""
    fleet, stops = np.zeros(row_count(vehicles), VEHICLE), np.zeros(row_count(vehicles), STOP)
    kinds, owned = fleet_of(rules), slice(rules.vehicles)
    fleet["number"] = fleet["first"] = np.arange(len(fleet))
    fleet["count"], fleet["home"], fleet["seats"] = 1, NONE, kinds["seats"]
    fleet["cost_per_m"] = kinds["km_cost"] / 1000
    fleet["margin"] = rules.hires.margin if rules.hires else 1
    fleet["energy_per_s"], fleet["energy_per_m"] = kinds["range_s"] > 0, kinds["range_m"] > 0
    full = kinds["range_s"] + kinds["range_m"]
    fleet["full_energy"] = np.maximum(full, 1)
    stops["energy"] = np.where(full, np.floor(vehicles["charge"] * full + 0.5), 1)
    stops["kind"], stops["rider"] = ARRIVE, NONE
    # Where a hired vehicle appears is not known yet.
    fleet["until_s"][owned], fleet["margin"][owned] = UNLIMITED, 1
    stops["node"][owned] = vehicles["node"][owned]
    return fleet, stops


def load_requests(columns: Columns, task: Briefing) -> tuple[Array, Array]:
    """The records of the requests and of their riders, in the order in which they are made."""
    rules, travel = task.rules, task._travel
    if "booked_s" in columns:
        columns = select(columns, np.argsort(columns["booked_s"], kind="stable"))
    requests, riders = np.zeros(row_count(columns), REQUEST), np.zeros(row_count(columns), RIDER)
    requests["id"], riders["id"] = columns.get("shown_id", columns["request"]), columns["request"]
    riders["made_s"] = columns.get("booked_s", columns["time_s"])
    riders["leave_s"] = columns["time_s"] + columns["patience_s"] if rules.patience_s else UNLIMITED
    for name in ("time_s", "origin", "destination", "passengers", "fare"):
        requests[name] = columns[name]
    requests["service_class"] = columns.get("service_class", 0)
    requests["max_wait_s"] = np.array(rules._waits_s)[requests["service_class"]]
    requests["ride_s"] = travel.ride_base(columns["origin"], columns["destination"])
    requests["ride_m"] = travel.ride_meters(columns["origin"], columns["destination"])
    step_s = max(rules.epoch_s, 1)
    first_decision = -(-columns["time_s"] // step_s) * step_s
    requests["close_s"] = np.maximum(columns["time_s"] + rules.response_s, first_decision)
    return requests, riders
