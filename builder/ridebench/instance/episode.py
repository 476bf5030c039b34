"""One episode's requests and vehicles."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Final

import numpy as np

from ridebench.common.columns import Array, Columns, select, to_frame
from ridebench.instance.rules import Rules
from ridebench.instance.travel import Travel

if TYPE_CHECKING:
    import pandas as pd

SPLITS: Final = ("train", "validation", "test")


@dataclass(frozen=True, eq=False)
class Episode:
    """A day of requests, and the fleet at its start."""

    split: str
    number: int
    _requests: Columns = field(repr=False)
    _vehicles: Columns = field(repr=False)

    @cached_property
    def requests(self) -> "pd.DataFrame":
        """The requests in order of time, with the columns of requests.parquet."""
        return to_frame(self._requests)

    @cached_property
    def vehicles(self) -> "pd.DataFrame":
        """The vehicles, with the columns of vehicles.parquet."""
        return to_frame(self._vehicles)


def formula_fares(base: float, per_km: float, meters: Array) -> Array:
    """A setting's own fares, in whole cents."""
    return np.rint(100 * (base + per_km * (meters / 1000))) / 100


def apply_setting(episode: Episode, rules: Rules, travel: Travel) -> Episode:
    """The vehicles and requests that take part under `rules`. Requests keep their ids."""
    requests = episode._requests
    if rules.max_party is not None:
        requests = select(requests, requests["passengers"] <= rules.max_party)
    if rules.fare_base is not None and rules.fare_per_km is not None:
        meters = travel.ride_meters(requests["origin"], requests["destination"])
        requests = requests | {"fare": formula_fares(rules.fare_base, rules.fare_per_km, meters)}
    vehicles = select(episode._vehicles, slice(rules.vehicles))
    if rules.initial_charge is not None:
        vehicles["charge"] = np.full(rules.vehicles, rules.initial_charge)
    return Episode(episode.split, episode.number, requests, vehicles)
