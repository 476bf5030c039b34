"""A task's expected demand, between a few regions and in steps of time."""

from typing import NamedTuple

import numpy as np

from ridebench.common.columns import Array, Columns, select
from ridebench.engine.briefing import PublicTask
from ridebench.instance.centres import Cover, set_cover
from ridebench.instance.episode import formula_fares
from ridebench.instance.fares import FareModel
from ridebench.instance.travel import HOUR_S, PERMILLE

_SHARES = ("pickup_share", "dropoff_share")
_MOST_REGIONS = 250
_FINE_REGIONS = 130
_LONGEST_WAIT_S = 1200
_LONGEST_STEP_S = 300
# Products of matrices differ between processors in their last bits.
_DIGITS = 9


class Forecast(NamedTuple):
    """Matrices are by [origin, destination], and their seconds at a speed of 1000 per mille."""

    step_s: int
    reach_s: float
    """The longest drive to a pickup."""
    blur_s: float
    """How much that varies, as regions have a size and requests come between decisions."""
    requests: Array
    """By [step, origin]."""
    pace: Array
    """Of each step: seconds for one of the matrices'."""
    period: Array
    """Of each step."""
    shares: Array
    """By [period, origin, destination]."""
    worth: Array
    """Of a ride."""
    ride_s: Array
    drive_s: Array
    drive_cost: Array
    adjacent: Array


def regions_of(task: PublicTask) -> Cover:
    """The nodes themselves, or on a fine network a cover that is as fine as planning can afford."""
    paths = task.travel.paths
    if paths.nodes <= _MOST_REGIONS:
        return Cover(np.arange(paths.nodes), np.arange(paths.nodes))
    cover_s = max(30, int(_longest_wait_s(task)) // 4)
    while len((cover := set_cover(paths, cover_s)).centres) > _FINE_REGIONS:
        cover_s += cover_s // 4
    return cover


def forecast(task: PublicTask, cover: Cover) -> Forecast:
    """From the fitted models."""
    rules, travel, tables = task.rules, task.travel, task.tables
    wait_s = _longest_wait_s(task)
    step_s = int(max(rules.epoch_s, min(wait_s // 2, _LONGEST_STEP_S), 30))
    starts_s = np.arange(0, task.horizon_s + step_s, step_s)
    pickups, dropoffs = (_by_region(tables["places"], name, cover) for name in _SHARES)
    by_sector = _made_in(tables["arrivals"], starts_s, len(pickups)) * task.scale
    period_starts, shares = _destinations(tables["destinations"], len(pickups))
    from_sectors = (pickups * (by_sector.sum(axis=0)[:, None] + 1e-9)).T
    shares = from_sectors @ shares @ dropoffs
    ends = cover.centres[:, None], cover.centres
    drive_s = travel.paths.seconds[ends].astype(float)
    own_centres = cover.centres[cover.region]
    spread_s = travel.paths.seconds[own_centres, np.arange(len(own_centres))].mean()
    adjacent = np.eye(len(drive_s), dtype=bool)
    adjacent[cover.region[tables["arcs"]["tail"]], cover.region[tables["arcs"]["head"]]] = True
    is_late = rules.wait_from == "request"
    return Forecast(
        step_s=step_s,
        reach_s=0.0 if rules.pickup == "same_node" else wait_s - is_late * rules.epoch_s / 2,
        blur_s=is_late * rules.epoch_s + 2 * spread_s + 1,
        requests=(by_sector @ pickups).round(_DIGITS),
        pace=PERMILLE / travel.speeds[(starts_s + travel.start_s) // HOUR_S % 24],
        period=np.maximum(np.searchsorted(period_starts, starts_s, side="right") - 1, 0),
        shares=(shares / np.maximum(shares.sum(axis=2, keepdims=True), 1e-300)).round(_DIGITS),
        worth=_worth(task, *np.broadcast_arrays(*ends)),
        ride_s=np.maximum(travel.ride_base(*ends), 2 * spread_s)
        + rules.whole_epochs * rules.epoch_s / 2,
        drive_s=np.maximum(drive_s, spread_s),
        drive_cost=rules.km_cost * travel.paths.meters[ends] / 1000,
        adjacent=adjacent,
    )


def _longest_wait_s(task: PublicTask) -> float:
    rules = task.rules
    shares = [each.share for each in rules.classes] or [1]
    return float(np.average(np.minimum(rules._waits_s, _LONGEST_WAIT_S), weights=shares))


def _by_region(places: Columns, share: str, cover: Cover) -> Array:
    """Each sector's shares in the regions."""
    shares = np.zeros((places["sector"].max() + 1, len(cover.centres)))
    np.add.at(shares, (places["sector"], cover.region[places["node"]]), places[share])
    return shares


def _made_in(arrivals: Columns, starts_s: Array, sectors: int) -> Array:
    """Requests by [step, sector], at scale 1."""
    edges_s = np.append(starts_s, starts_s[-1])
    made = np.zeros((len(edges_s), sectors))
    for sector in np.unique(arrivals["origin"]):
        own = select(arrivals, arrivals["origin"] == sector)
        passed = (edges_s[:, None] - own["start_s"]) / (own["end_s"] - own["start_s"])
        made[:, sector] = (np.clip(passed, 0, 1) * own["requests"]).sum(axis=1)
    return np.diff(made, axis=0)


def _destinations(table: Columns, sectors: int) -> tuple[Array, Array]:
    starts_s, period = np.unique(table["start_s"], return_inverse=True)
    shares = np.zeros((len(starts_s), sectors, sectors))
    shares[period, table["origin"], table["destination"]] = table["share"]
    return starts_s, shares


def _worth(task: PublicTask, origin: Array, destination: Array) -> Array:
    rules, meters = task.rules, task.travel.ride_meters(origin, destination)
    if rules.fare_base is not None and rules.fare_per_km is not None:
        fares = formula_fares(rules.fare_base, rules.fare_per_km, meters)
    else:
        midway_s = np.array(task.horizon_s // 2)
        fares = FareModel(task.tables, task.travel).typical(origin, destination, midway_s)
    extra = sum(each.share * (each.base_fare + each.rejection_cost) for each in rules.classes)
    return fares + extra - rules.km_cost * meters / 1000
