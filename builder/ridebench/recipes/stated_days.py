"""The requests that `create` is given, as days to replay, and what policies are told of them."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ridebench.common.columns import Array, Columns, concatenate, row_count, select
from ridebench.common.errors import InputError, suggest
from ridebench.instance.episode import SPLITS, formula_fares
from ridebench.instance.rules import MAX_HEADCOUNT, MAX_SECTORS
from ridebench.instance.travel import HOUR_S, Travel
from ridebench.recipes.frames import Frame
from ridebench.recipes.stated_network import StatedNetwork
from ridebench.recipes.stated_rates import FARE_BASE, FARE_PER_KM, after_the_end, read_fares

_LATEST_S = 10**12
_BUSY_SHARE = 0.5


class StatedDays(NamedTuple):
    """Days of requests. Those that have the same requests have the same number."""

    days: Columns
    """The table `real_days`, with each split's days in order of episode."""
    trips: Columns
    """The table `real_trips`, which lacks `fare` if none was stated."""

    def days_in(self, split: str) -> int:
        """The number of a split's days."""
        return int((self.days["split"] == split).sum())

    def tables(self, travel: Travel) -> dict[str, Columns]:
        """Both tables, with the default fares unless others were stated."""
        meters = travel.ride_meters(self.trips["origin"], self.trips["destination"])
        fares = {"fare": formula_fares(FARE_BASE, FARE_PER_KM, meters)}
        return {"real_days": self.days, "real_trips": fares | self.trips}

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


def read_days(given: Any, network: StatedNetwork, horizon_s: int) -> StatedDays:
    """The checked requests. Without the columns that say otherwise, they are one test day."""
    optional = ("passengers", "fare", "episode", "split")
    frame = Frame("requests", given, ("time_s", "origin", "destination"), optional)
    time_s = frame.numbers("time_s", 0, _LATEST_S)
    frame.refuse(time_s >= horizon_s, lambda row: after_the_end("time_s", time_s[row], horizon_s))
    requests = {"time_s": time_s.astype(np.int64), **network.ends(frame), **read_fares(frame)}
    requests["passengers"] = frame.numbers("passengers", 1, MAX_HEADCOUNT, default=1, whole=True)
    keys = pd.DataFrame({"split": _splits(frame), "episode": _episodes(frame), "time_s": time_s})
    known: dict[bytes, tuple[int, str]] = {}
    days = []
    trips: list[Columns] = []
    in_order = keys.sort_values("time_s", kind="stable")
    for (split, _), part in in_order.groupby(["split", "episode"]):
        rows = part.index.to_numpy()
        own = select(requests, rows)
        day, first_split = known.setdefault(_content(own), (len(known), split))
        if split != first_split and "test" in (split, first_split):
            raise InputError(
                f"requests, {frame.row(rows[0])}: its {split} episode has the same requests as a "
                f"{first_split} episode, so a policy could learn a test day. Remove one of them."
            )
        days.append((day, split, len(rows)))
        if day == len(trips):
            trips.append(own | {"day": np.full(len(rows), day)})
    columns = map(np.array, zip(*days, strict=True))
    table = dict(zip(("day", "split", "requests"), columns, strict=True))
    return StatedDays(table, concatenate(trips))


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
