"""The requests that `create` is given, as days to replay, and what policies are told of them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ridebench.common.columns import Array, Columns, row_count, select
from ridebench.common.errors import InputError, log, require_within, suggest
from ridebench.instance.episode import SPLITS, formula_fares
from ridebench.instance.own_columns import MAX_OWN_COLUMNS, RESERVED_NAMES, own_table
from ridebench.instance.rules import MAX_HEADCOUNT, MAX_SECTORS
from ridebench.instance.travel import HOUR_S, Travel
from ridebench.recipes.frames import Frame, own_values
from ridebench.recipes.stated_rates import FARE_BASE, FARE_PER_KM, after_the_end, read_fares

_LATEST_S = 10**12
_BUSY_SHARE = 0.5


class StatedDays(NamedTuple):
    """Days of requests. Those that have the same requests have the same number."""

    days: Columns
    """The table `real_days`, with each split's days in order of episode."""
    trips: Columns
    """The table `real_trips`, which lacks `fare` if none was stated."""
    own: Columns
    """The user's own columns, for each of those trips."""

    def days_in(self, split: str) -> int:
        """The number of a split's days."""
        return int((self.days["split"] == split).sum())

    def plan(self, episodes: int | None) -> dict[str, Any]:
        """The keys of an episode plan that replays the days, with so many test episodes."""
        tests = self.days_in("test")
        if episodes and episodes < tests:
            raise InputError(
                f"episodes is {episodes}, but requests has {tests} test episodes. Leave out "
                "`episodes`, or the rows of the episodes that you do not want."
            )
        drawn = [split for split in ("train", "validation") if not self.days_in(split)]
        return {"mode": "replay", "test": episodes or tests, "drawn_splits": drawn}

    def tables(self, travel: Travel) -> dict[str, Columns]:
        """Both tables, with the default fares unless others were stated."""
        meters = travel.ride_meters(self.trips["origin"], self.trips["destination"])
        fares = {"fare": formula_fares(FARE_BASE, FARE_PER_KM, meters)}
        tables = {"real_days": self.days, "real_trips": fares | self.trips}
        return tables | {"own_columns": own_table(self.own)} if self.own else tables

    def mean_rates(self, horizon_s: int) -> Columns:
        """The training days' mean rate for each pair and hour, and mean fare for each pair."""
        trips = self._training()
        trips["start_s"] = trips["time_s"] // HOUR_S * HOUR_S
        pair = ["origin", "destination"]
        rates = trips.groupby([*pair, "start_s"], as_index=False).size()
        rates["end_s"] = np.minimum(rates["start_s"] + HOUR_S, horizon_s)
        hours = (rates["end_s"] - rates["start_s"]) / HOUR_S * self.days_in("train")
        rates["per_hour"] = rates["size"] / hours
        if "fare" in trips:
            rates = rates.join(trips.groupby(pair)["fare"].mean().round(2), on=pair)
        return {name: rates[name].to_numpy() for name in rates}

    def parties(self) -> Columns:
        """The table `parties`, from the training days."""
        sizes, counts = np.unique(self._training()["passengers"], return_counts=True)
        return {"passengers": sizes, "share": counts / counts.sum()}

    def _training(self) -> pd.DataFrame:
        days = pd.DataFrame({"day": self.days["day"][self.days["split"] == "train"]})
        return days.merge(pd.DataFrame(self.trips))


def read_days(given: Any, ends: Callable[[Frame], Columns], horizon_s: int) -> StatedDays:
    """The checked requests. Without the columns that say otherwise, they are one test day."""
    optional = ("passengers", "fare", "episode", "split")
    frame = Frame("requests", given, ("time_s", "origin", "destination"), optional)
    time_s = frame.numbers("time_s", 0, _LATEST_S)
    frame.refuse(time_s >= horizon_s, lambda row: after_the_end("time_s", time_s[row], horizon_s))
    requests = {"time_s": time_s.astype(np.int64), **ends(frame), **read_fares(frame)}
    requests["passengers"] = frame.numbers("passengers", 1, MAX_HEADCOUNT, default=1, whole=True)
    keys = pd.DataFrame({"split": _splits(frame), "episode": _episodes(frame), "time_s": time_s})
    known: dict[bytes, tuple[int, str]] = {}
    days, extra = [], _own_columns(frame)
    stored: list[Array] = []
    in_order = keys.sort_values("time_s", kind="stable")
    for (split, _), part in in_order.groupby(["split", "episode"]):
        rows = part.index.to_numpy()
        day, first_split = known.setdefault(_content(select(requests, rows)), (len(known), split))
        if split != first_split and "test" in (split, first_split):
            raise InputError(
                f"requests, {frame.row(rows[0])}: its {split} episode has the same requests as a "
                f"{first_split} episode, so a policy could learn a test day. Remove one of them."
            )
        # Equal requests may differ in their own columns.
        days.append((len(stored) if extra else day, split, len(rows)))
        if extra or day == len(stored):
            stored.append(rows)
    columns = map(np.array, zip(*days, strict=True))
    table = dict(zip(("day", "split", "requests"), columns, strict=True))
    rows, numbers = (
        np.concatenate(stored),
        np.repeat(np.arange(len(stored)), list(map(len, stored))),
    )
    return StatedDays(table, select(requests, rows) | {"day": numbers}, select(extra, rows))


def _own_columns(frame: Frame) -> Columns:
    # An episode's own requests have their numbers, which are given anew.
    others = {name: column for name, column in frame.others.items() if name != "request"}
    for name in sorted(others.keys() & RESERVED_NAMES):
        log.warning("The column '%s' of requests is left out. Rename it to keep it.", name)
        del others[name]
    require_within("The number of own columns of requests", len(others), 0, MAX_OWN_COLUMNS)
    return {name: own_values(column) for name, column in others.items()}


def even_rates(travel: Travel, vehicles: int, horizon_s: int) -> Columns:
    """The same rate between all nodes, or some hundreds of them, to keep half a fleet busy."""
    count = travel.paths.nodes
    nodes = np.arange(0, count, -(-count // MAX_SECTORS))
    pairs = {"origin": np.repeat(nodes, len(nodes)), "destination": np.tile(nodes, len(nodes))}
    pairs = select(pairs, (pairs["origin"] != pairs["destination"]) | (count == 1))
    seconds = int(travel.ride_base(pairs["origin"], pairs["destination"]).sum())
    values = {
        "start_s": 0,
        "end_s": horizon_s,
        "per_hour": _BUSY_SHARE * vehicles * HOUR_S / seconds,
    }
    return pairs | {name: np.full(row_count(pairs), value) for name, value in values.items()}


def _content(day: Columns) -> bytes:
    """What two days share just if they have the same requests, in whatever order."""
    rides = np.stack(list(day.values()))
    return rides[:, np.lexsort(rides)].tobytes()


def _splits(frame: Frame) -> Array:
    if "split" not in frame:
        return np.full(len(frame), "test")
    splits = np.array([str(label).strip().casefold() for label in frame.labels("split")])
    frame.refuse(
        ~np.isin(splits, SPLITS),
        lambda row: f"there is no split '{splits[row]}'. {suggest(splits[row], SPLITS)}",
    )
    if "test" not in splits:
        raise InputError("requests has no row with the split 'test'. Give at least one test day.")
    return splits


def _episodes(frame: Frame) -> Array:
    """Values that sort as the episodes' labels do: as numbers if all are, and else as text."""
    if "episode" not in frame:
        return np.zeros(len(frame))
    texts = pd.Series(map(str, frame.labels("episode")))
    numbers = pd.to_numeric(texts, errors="coerce")
    return (texts if numbers.isna().any() else numbers).to_numpy()
