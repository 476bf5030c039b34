"""Fares of drawn requests, from the fitted fare tables."""

from collections.abc import Mapping

import numpy as np

from ridebench.common.columns import Array, Columns
from ridebench.instance.streams import Choice, Stream
from ridebench.instance.travel import Travel


class FareModel:
    """A formula on the fastest path, times a factor for the pair, times a drawn ratio."""

    def __init__(self, tables: Mapping[str, Columns], travel: Travel) -> None:
        self._travel = travel
        self._sector = tables["nodes"]["sector"]
        self._formula = {name: float(values[0]) for name, values in tables["fares"].items()}
        self._ratios = tables["fare_spread"]["ratio"]
        self._bands, band = np.unique(tables["fare_spread"]["from_meters"], return_inverse=True)
        self._spread = Choice(np.ones(len(band)), band)
        pairs = tables["pair_fares"]
        # A last row, with a key past every pair's, stands for the pairs that are not listed.
        keys = self._key(pairs["origin"], pairs["destination"])
        self._keys = np.append(keys, np.iinfo(np.int64).max)
        self._factor = np.append(pairs["factor"], 1.0)
        self._flat_fare = np.append(pairs["flat_fare"], 0.0)
        self._flat_share = np.append(pairs["flat_share"], 0.0)

    @property
    def has_spread(self) -> bool:
        """Whether two requests of one pair and time can have different fares."""
        return len(self._ratios) > len(self._bands) or bool(self._flat_share.any())

    def typical(self, origin: Array, destination: Array, time_s: Array) -> Array:
        """The fare at the middle of its spread, or the flat fare where most rides pay it."""
        pair = self._pair_rows(origin, destination)
        metered = self._metered(origin, destination, time_s) * self._factor[pair]
        return np.where(self._flat_share[pair] > 0.5, self._flat_fare[pair], metered)

    def draw(self, stream: Stream, origin: Array, destination: Array, time_s: Array) -> Array:
        """A fare for each request, in whole cents."""
        pair = self._pair_rows(origin, destination)
        meters = self._travel.ride_meters(origin, destination)
        band = np.searchsorted(self._bands, meters, side="right") - 1
        ratio = self._ratios[self._spread.draw(stream, band)]
        fare = self._metered(origin, destination, time_s) * self._factor[pair] * ratio
        step = self._formula["step"]
        fare = np.maximum(np.rint(fare / step) * step, self._formula["minimum"])
        is_flat = stream.uniform(len(pair)) < self._flat_share[pair]
        return np.rint(np.where(is_flat, self._flat_fare[pair], fare) * 100) / 100

    def _metered(self, origin: Array, destination: Array, time_s: Array) -> Array:
        km = self._travel.ride_meters(origin, destination) / 1000
        minutes = self._travel.ride_seconds(origin, destination, time_s) / 60
        formula = self._formula
        return formula["base"] + formula["per_km"] * km + formula["per_minute"] * minutes

    def _pair_rows(self, origin: Array, destination: Array) -> Array:
        keys = self._key(self._sector[origin], self._sector[destination])
        rows = np.searchsorted(self._keys, keys)
        return np.where(self._keys[rows] == keys, rows, -1)

    def _key(self, origin: Array, destination: Array) -> Array:
        return origin.astype(np.int64) * self._travel.paths.nodes + destination
