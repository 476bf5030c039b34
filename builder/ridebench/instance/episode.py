"""One episode's requests and vehicles."""

import datetime
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Final

import numpy as np

from ridebench.common.columns import Array, Columns, concatenate, row_count, select, to_frame
from ridebench.instance.own_columns import at_rows
from ridebench.instance.rules import Rules, draw_hires, fleet_of
from ridebench.instance.traffic import Traffic
from ridebench.instance.travel import Travel

if TYPE_CHECKING:
    import pandas as pd

SPLITS: Final = ("train", "validation", "test")


@dataclass(frozen=True, eq=False)
class Episode:
    """A day of requests, and the fleet at its start.

    Attributes:
        split: "train", "validation" or "test".
        number: Its number within the split.
        date: The date on which it starts, if it is a real day of a built instance; or else None.
    """

    split: str
    number: int
    _requests: Columns = field(repr=False)
    _vehicles: Columns = field(repr=False)
    _traffic: Traffic | None = field(default=None, repr=False)
    date: datetime.date | None = None
    _own: Columns = field(default_factory=dict, repr=False)
    """The user's own columns, by the requests' ids."""

    @cached_property
    def requests(self) -> "pd.DataFrame":
        """The requests in order of time, with the columns of requests.parquet and your own."""
        return to_frame(self._requests | at_rows(self._own, self._requests["request"]))

    @cached_property
    def vehicles(self) -> "pd.DataFrame":
        """The vehicles, with the columns of vehicles.parquet."""
        return to_frame(self._vehicles)


def formula_fares(base: float, per_km: float, meters: Array) -> Array:
    """A setting's own fares, in whole cents."""
    return np.rint(100 * (base + per_km * (meters / 1000))) / 100


def requests_under(rules: Rules, requests: Columns, travel: Travel) -> Columns:
    """The requests that take part, with their fares. They keep their ids."""
    if rules.max_party is not None:
        requests = select(requests, requests["passengers"] <= rules.max_party)
    if rules.fare_base is not None and rules.fare_per_km is not None:
        meters = travel.ride_meters(requests["origin"], requests["destination"])
        requests = requests | {"fare": formula_fares(rules.fare_base, rules.fare_per_km, meters)}
    if rules.classes:
        base = np.array([each.base_fare for each in rules.classes])[requests["service_class"]]
        requests = requests | {"fare": np.rint(100 * (requests["fare"] + base)) / 100}
    return requests


def with_surge(requests: Columns, surge: Columns) -> Columns:
    """Both in order of time. Nobody books a ride in a surge, as that would announce it."""
    if "booked_s" in surge:
        surge = surge | {"booked_s": surge["time_s"]}
    both = concatenate([requests, surge])
    return select(both, np.argsort(both["time_s"], kind="stable"))


def with_shown_ids(requests: Columns) -> Columns:
    """Number them as they are made, since their ids would tell a policy of those still to come."""
    order = np.argsort(requests.get("booked_s", requests["time_s"]), kind="stable")
    return requests | {"shown_id": np.argsort(order).astype(np.int32)}


def vehicles_under(
    rules: Rules, stored: Columns, nodes: int, horizon_s: int, *labels: object
) -> Columns:
    """The first of the stored vehicles, and the hired ones of the episode with these labels."""
    vehicles = select(stored, slice(rules.vehicles))
    if rules.initial_charge is not None:
        vehicles["charge"] = np.full(rules.vehicles, rules.initial_charge)
    if rules.hires:
        hired = draw_hires(rules.hires, nodes, horizon_s, *labels, "hires")
        vehicles = _with_hires(vehicles, hired, horizon_s)
    return vehicles | {"type": fleet_of(rules)["type"]} if rules.vehicle_types else vehicles


def _with_hires(owned: Columns, hired: Columns, horizon_s: int) -> Columns:
    own, count = row_count(owned), row_count(hired)
    owned = owned | {
        "from_s": np.zeros(own, np.int32),
        "until_s": np.full(own, horizon_s, np.int32),
    }
    hired = hired | {
        "episode": np.full(count, owned["episode"][0]),
        "vehicle": own + np.arange(count),
        "charge": np.ones(count),
    }
    return {name: np.append(mine, hired[name].astype(mine.dtype)) for name, mine in owned.items()}
