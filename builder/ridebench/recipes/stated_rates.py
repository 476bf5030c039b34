"""Rates of demand, and the models that draw exactly those.

In memory, rates are the columns `origin`, `destination`, `start_s`, `end_s`, `per_hour` and
perhaps `fare`.
"""

from typing import Any, Final

import numpy as np
import pandas as pd

from ridebench.common.columns import Array, Columns, row_count, select
from ridebench.common.errors import InputError
from ridebench.instance.rules import MAX_SECONDS, MAX_SECTORS, MAX_STORED_ROWS
from ridebench.instance.storage import empty_table
from ridebench.instance.travel import HOUR_S, Paths
from ridebench.recipes.frames import Frame
from ridebench.recipes.stated_network import StatedNetwork

FARE_BASE: Final = 2.5
FARE_PER_KM: Final = 1.5
DEFAULT_FARES: Final = f"A fare is ${FARE_BASE:.2f} and ${FARE_PER_KM:.2f} a kilometre."
_MOST_FARE = 1_000_000
_MOST_PER_HOUR = 10**9


def read_rates(given: Any, network: StatedNetwork, horizon_s: int) -> Columns:
    """The checked rates that are above 0, within the episode."""
    optional = ("start_s", "end_s", "fare")
    frame = Frame("rates", given, ("origin", "destination", "per_hour"), optional)
    if "passengers" in frame:
        frame.refuse(
            frame.numbers("passengers", 0, np.inf) != 1,
            lambda _: "a request from rates has one passenger. Give requests for larger parties.",
        )
    per_hour = frame.numbers("per_hour", 0, _MOST_PER_HOUR)
    if not per_hour.any():
        raise InputError("rates: per_hour is 0 in every row. Give a rate above 0.")
    rates = network.ends(frame, per_hour > 0) | _periods(frame, horizon_s)
    frame.refuse_repeats(
        list(rates.values()),
        lambda _, first: (
            f"it has the pair and the period of {first}. Add the two rates up in one row, or "
            "give each its own start_s and end_s."
        ),
    )
    rates |= {"per_hour": per_hour, "end_s": np.minimum(rates["end_s"], horizon_s)}
    rates |= read_fares(frame, per_hour > 0)
    if "fare" in rates:
        _check_one_fare_at_a_time(frame, rates)
    return select(rates, per_hour > 0)


def read_fares(frame: Frame, is_asked: Array | bool = True) -> Columns:
    """The column `fare`, if there is one."""
    if "fare" not in frame:
        return {}
    fares = frame.numbers("fare", 0, _MOST_FARE)
    if not (fares * is_asked).any():
        raise InputError(
            f"{frame.name}: every fare is 0, so there is nothing to earn. Give fares above 0, or "
            "drop the column."
        )
    return {"fare": fares}


def after_the_end(column: str, time_s: float, horizon_s: int) -> str:
    """The cause and the remedy for a time that is not within an episode."""
    return (
        f"{column} is {time_s:,.0f}, but an episode ends at {horizon_s:,} s. Count seconds from "
        "the episode's start, raise `minutes`, or remove the row."
    )


def model_tables(rates: Columns, nodes: Columns, paths: Paths) -> dict[str, Columns]:
    """Models under which each pair's requests are a Poisson process, and the nodes' sectors."""
    places, sector = _sectors(np.union1d(rates["origin"], rates["destination"]), paths)
    rates = rates | {end: sector[rates[end]] for end in ("origin", "destination")}
    cells = _by_period(rates)
    keys = ["start_s", "end_s", "origin"]
    cells["share"] = cells["per_hour"] / cells.groupby(keys)["per_hour"].transform("sum")
    arrivals = cells.groupby(keys, as_index=False)["per_hour"].sum()
    arrivals["requests"] = arrivals["per_hour"] * (arrivals["end_s"] - arrivals["start_s"]) / HOUR_S
    # As in fitted models, every sector is an origin, if only of no requests.
    quiet = np.setdiff1d(sector, arrivals["origin"])
    padding = arrivals.loc[np.zeros(len(quiet), int)].assign(origin=quiet, requests=0.0)
    arrivals = pd.concat([arrivals, padding]).sort_values(keys)
    one, whole = np.ones(1), np.ones(len(places))
    formula = {"base": FARE_BASE, "per_km": FARE_PER_KM, "per_minute": 0, "minimum": 0}
    tables = {
        "nodes": nodes | {"sector": sector},
        "arrivals": _columns(arrivals),
        "destinations": _columns(cells),
        "places": {"sector": sector[places], "node": places}
        | {"pickup_share": whole, "dropoff_share": whole},
        "lengths": {"from_meters": np.zeros(1), "acceptance": one},
        "volumes": {"factor": one},
        "parties": {"passengers": one, "share": one},
        "fares": {name: value * one for name, value in formula.items()} | {"step": 0.01 * one},
        "fare_spread": {"from_meters": np.zeros(1), "ratio": one},
        "pair_fares": empty_table("pair_fares"),
    }
    return tables | ({"period_fares": _fare_changes(rates)} if "fare" in rates else {})


def _periods(frame: Frame, horizon_s: int) -> Columns:
    start_s = frame.numbers("start_s", 0, MAX_SECONDS, default=0, whole=True)
    end_s = frame.numbers("end_s", 0, MAX_SECONDS, default=horizon_s, whole=True)
    frame.refuse(start_s >= horizon_s, lambda n: after_the_end("start_s", start_s[n], horizon_s))
    frame.refuse(
        end_s <= start_s,
        lambda row: (
            f"end_s is {end_s[row]:,.0f}, which is not after start_s, {start_s[row]:,.0f}. Correct "
            "one. A period that passes midnight takes two rows."
        ),
    )
    return {"start_s": start_s.astype(np.int64), "end_s": end_s.astype(np.int64)}


def _check_one_fare_at_a_time(frame: Frame, rates: Columns) -> None:
    table = pd.DataFrame(rates)[rates["per_hour"] > 0]
    table = table.sort_values(["origin", "destination", "start_s"])
    pair = [table["origin"], table["destination"]]
    covered_s = table["end_s"].groupby(pair).cummax().groupby(pair).shift()
    clashes = (table["start_s"] < covered_s) & (table["fare"] != table["fare"].shift())
    frame.refuse(
        clashes.reindex(range(len(frame)), fill_value=False).to_numpy(),
        lambda _: (
            "its period overlaps another of the same pair that has another fare. A pair has one "
            "fare at a time, so give both the same fare, or periods that do not overlap."
        ),
    )


def _sectors(used: Array, paths: Paths) -> tuple[Array, Array]:
    """The one node of each sector at which rides start and end, and each node's sector."""
    # Policies keep tables of all pairs of sectors, so a large network gets no more than it needs.
    places = np.arange(paths.nodes) if paths.nodes <= MAX_SECTORS else used
    return places, paths.seconds[places].argmin(axis=0)


def _by_period(rates: Columns) -> pd.DataFrame:
    """Each pair's total rate in each period within which no rate changes."""
    edges = np.union1d(rates["start_s"], rates["end_s"])
    first, end = np.searchsorted(edges, [rates["start_s"], rates["end_s"]])
    spans = end - first
    if spans.sum() > MAX_STORED_ROWS:
        raise InputError(
            f"The rates change at {len(edges):,} different times, which is too many for so many "
            "pairs. Round start_s and end_s, so that the pairs share their periods."
        )
    rows = np.repeat(np.arange(row_count(rates)), spans)
    period = np.arange(len(rows)) + (end - np.cumsum(spans))[rows]
    cells = select(rates, rows) | {"start_s": edges[period], "end_s": edges[period + 1]}
    keys = ["start_s", "end_s", "origin", "destination"]
    return pd.DataFrame(cells).groupby(keys, as_index=False)["per_hour"].sum()


def _fare_changes(rates: Columns) -> Columns:
    """The table `period_fares`. A pair's first fare holds from the episode's start."""
    table = pd.DataFrame(rates).sort_values(["origin", "destination", "start_s"])
    earlier = table.groupby(["origin", "destination"])["fare"].shift()
    table["start_s"] *= earlier.notna()
    return _columns(table[table["fare"] != earlier])


def _columns(table: pd.DataFrame) -> Columns:
    return {name: table[name].to_numpy() for name in table}
