"""A mean day of a task, by decision and pair of nodes."""

from typing import NamedTuple

import numpy as np

from ridebench.common.columns import Array, Columns, row_count, select
from ridebench.engine.briefing import PublicTask
from ridebench.instance.episode import formula_fares
from ridebench.instance.fares import FareModel
from ridebench.instance.streams import Stream
from ridebench.instance.travel import DAY_S

_MOST_CELLS = 120_000


class MeanDay(NamedTuple):
    """Arrays by [the first decision that sees a request, origin, destination]."""

    requests: Array
    fare: Array
    """The highest, as a fare may change within the epoch."""


def misfit(task: PublicTask) -> str | None:
    """What the fluid model needs and the task lacks, if anything."""
    rules, nodes = task.rules, row_count(task.tables["nodes"])
    if not rules._on_lattice:
        return "whole_epochs and pickup='same_node'"
    has_spread = rules.fare_base is None and FareModel(task.tables, task.travel).has_spread
    needs = {
        "episodes of whole days, and days of whole epochs": task.horizon_s % DAY_S
        or DAY_S % rules.epoch_s,
        "a task without classes or hires": rules.classes or rules.hires,
        "a max_wait_s": rules.max_wait_s is None,
        "a session_s of whole epochs": rules._range
        and (not rules.session_s or rules.session_s % rules.epoch_s),
        "fares without spread, as fit.fare_spread=false gives": has_spread,
        "a few regions or zones": task.tables["nodes"]["sector"].max() + 1 < nodes
        or nodes**2 * DAY_S // rules.epoch_s > _MOST_CELLS,
    }
    return next((need for need, is_lacking in needs.items() if is_lacking), None)


def mean_day(task: PublicTask) -> MeanDay:
    """From the fitted models, whose days are all alike."""
    nodes, epoch_s = row_count(task.tables["nodes"]), task.rules.epoch_s
    node_of = task.tables["places"]["node"]
    # Row d holds the seconds after decision d - 1, up to decision d.
    seconds = np.roll(np.arange(DAY_S), epoch_s - 1).reshape(-1, epoch_s)
    requests, fare = np.zeros((2, len(seconds), nodes, nodes))
    for sector, origin in enumerate(node_of):
        arrivals, shares = (
            select(table, (table["origin"] == sector) & (table["start_s"] < DAY_S))
            for table in (task.tables["arrivals"], task.tables["destinations"])
        )
        rate = _by_second(
            arrivals, arrivals["requests"] / (arrivals["end_s"] - arrivals["start_s"])
        )
        rate /= np.maximum(_by_second(shares, shares["share"]), 1e-12)
        for target in np.unique(shares["destination"]):
            own, destination = select(shares, shares["destination"] == target), int(node_of[target])
            by_second = rate * _by_second(own, own["share"])
            requests[:, origin, destination] = by_second[seconds].sum(axis=1)
            fare[:, origin, destination] = _highest_fares(task, origin, destination, seconds)
    return MeanDay(requests * _volume(task), fare)


def _by_second(periods: Columns, values: Array) -> Array:
    """The sum of the values of the periods that hold each second of the day."""
    starts, ends = (np.bincount(periods[k], values, DAY_S)[:DAY_S] for k in ("start_s", "end_s"))
    return np.maximum(np.cumsum(starts - ends), 0)


def _highest_fares(task: PublicTask, origin: int, destination: int, seconds: Array) -> Array:
    rules, travel = task.rules, task.travel
    ends = np.full(len(seconds), origin), np.full(len(seconds), destination)
    if rules.fare_base is not None and rules.fare_per_km is not None:
        return formula_fares(rules.fare_base, rules.fare_per_km, travel.ride_meters(*ends))
    slowest = travel.driven(travel.ride_base(*ends)[:, None], seconds).argmax(axis=1)
    made_s = seconds[np.arange(len(seconds)), slowest]
    return FareModel(task.tables, travel).draw(Stream("no spread"), *ends, made_s)


def _volume(task: PublicTask) -> float:
    """The factor from the models' requests to those that could be served."""
    parties, rules = task.tables["parties"], task.rules
    fits = parties["passengers"] <= min(rules.seats, rules.max_party or rules.seats)
    share = parties["share"][fits].sum() / parties["share"].sum()
    return task.scale * task.tables["volumes"]["factor"].mean() * share
