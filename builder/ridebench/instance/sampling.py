"""Drawing episodes from the fitted models, or from real days."""

import datetime
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ridebench.common.columns import Array, Columns, concatenate, row_count, select
from ridebench.common.errors import InputError, track
from ridebench.instance.facilities import closing_weights
from ridebench.instance.manifest import EpisodePlan
from ridebench.instance.own_columns import at_rows, by_trip
from ridebench.instance.rules import MAX_SECONDS, MAX_STORED_ROWS, Window
from ridebench.instance.storage import conform, empty_table, table_entry
from ridebench.instance.streams import Choice, Stream
from ridebench.instance.travel import Paths, Travel
from ridebench.instance.window import is_within, requests_within

_MOST_TRIES = 10


class DemandModel:
    """Requests: when and where they arise, where they go, how many ride and what they pay."""

    def __init__(self, tables: Mapping[str, Columns], travel: Travel) -> None:
        self._nodes = travel.paths.nodes
        self._arrivals = tables["arrivals"]
        self._arrival = Choice(self._arrivals["requests"])
        self._destinations = tables["destinations"]
        self._period_starts, period = np.unique(self._destinations["start_s"], return_inverse=True)
        self._destination = Choice(
            self._destinations["share"], period * self._nodes + self._destinations["origin"]
        )
        self._places = PlaceModel(tables["places"], tables["lengths"], travel.paths)
        self._parties = tables["parties"]
        self._party = Choice(self._parties["share"])
        self._volumes = tables["volumes"]["factor"]
        self.fares = FareModel(tables, travel)
        # A running sum has one order of additions; np.sum's depends on the processor.
        self.mean_requests = float(np.cumsum(self._arrivals["requests"])[-1])

    def draw_count(self, stream: Stream, scale: float) -> int:
        """The number of requests in an episode."""
        volume = self._volumes[stream.below(len(self._volumes), 1)[0]]
        return stream.poisson(self.mean_requests * scale * volume)

    def draw(self, stream: Stream, count: int) -> Columns:
        """So many requests, in order of time."""
        ungrouped = np.zeros(count, np.int64)
        time_s, origin = self._draw_arrivals(stream, ungrouped)
        period = np.searchsorted(self._period_starts, time_s, side="right") - 1
        rows = self._destination.draw(stream, period * self._nodes + origin)
        origin, destination = self._places.draw(
            stream, origin, self._destinations["destination"][rows]
        )
        return {
            "time_s": time_s,
            "origin": origin,
            "destination": destination,
            "passengers": self._parties["passengers"][self._party.draw(stream, ungrouped)],
            "fare": self.fares.draw(stream, origin, destination, time_s),
        }

    def _draw_arrivals(self, stream: Stream, ungrouped: Array) -> tuple[Array, Array]:
        rows = self._arrival.draw(stream, ungrouped)
        start, end = self._arrivals["start_s"][rows], self._arrivals["end_s"][rows]
        time_s = start + stream.below(end - start, len(rows))
        order = np.argsort(time_s, kind="stable")
        return time_s[order], self._arrivals["origin"][rows[order]]


class EpisodeSource:
    """The requests and vehicles of any episode, in the plan's mode."""

    def __init__(
        self,
        tables: Mapping[str, Columns],
        travel: Travel,
        plan: EpisodePlan,
        window: Window | None = None,
    ) -> None:
        """`tables` and `travel` are those of the whole episode, which is drawn and then cut."""
        self._tables = tables
        self._window = window
        self._plan = plan
        self._demand = DemandModel(tables, travel)

    def requests(self, split: str, number: int) -> Columns:
        """The requests of one episode."""
        plan, demand = self._plan, self._demand
        stream = Stream(plan.seed, split, number, "requests")
        if plan.is_drawn(split):
            requests = demand.draw(stream, plan.requests or demand.draw_count(stream, plan.scale))
        else:
            requests = select(self._tables["real_trips"], self._real_rows(split, number))
        count = row_count(requests)
        keys = {"episode": np.full(count, number), "request": np.arange(count)}
        return requests_within(self._window, conform("requests", keys | requests))

    def vehicles(self, split: str, number: int, count: int | None = None) -> Columns:
        """The vehicles of one episode, uniform in charge. A larger fleet extends them."""
        plan, count = self._plan, count or self._plan.vehicles
        charge = Stream(plan.seed, split, number, "charges").uniform(count)
        stream = Stream(plan.seed, split, number, "vehicles")
        if plan.fleet_start == "stations":
            rows = Choice(closing_weights(self._tables)).draw(stream, np.zeros(count, np.int64))
            node = self._tables["stations"]["node"][rows]
        else:
            node = stream.below(row_count(self._tables["nodes"]), count)
        keys = {"episode": np.full(count, number), "vehicle": np.arange(count)}
        return conform(
            "vehicles", keys | {"node": node, "charge": np.rint(charge * 10_000) / 10_000}
        )

    def real_day(self, split: str, number: int) -> int | None:
        """The day, counted from 1970, whose trips an episode takes; None if it is drawn."""
        if self._plan.is_drawn(split):
            return None
        stream = Stream(self._plan.seed, split, number, "requests")
        return int(self._tables["real_days"]["day"][self._day_row(stream, split, number)])

    def _day_row(self, stream: Stream, split: str, number: int) -> int:
        rows = np.flatnonzero(self._tables["real_days"]["split"] == split)
        if not len(rows):
            raise InputError(
                f"The instance has no {split} episodes, as none of its real days was left for that "
                f"split. Build it from three or more days, with dates in splits.{split} if the "
                "recipe has [splits], or with --set mode=model."
            )
        turn = number if self._plan.mode == "replay" else stream.below(len(rows), 1)[0]
        return int(rows[turn % len(rows)])

    def date(self, split: str, number: int) -> datetime.date | None:
        """That day's date."""
        day = self.real_day(split, number)
        return None if day is None else np.datetime64(day, "D").item()

    def own_columns(self, split: str, number: int) -> Columns:
        """The user's own columns, by request. They end with a blank, for any later request."""
        rows = np.empty(0, int) if self._plan.is_drawn(split) else self._real_rows(split, number)
        if self._window:
            rows = rows[is_within(self._window, self._tables["real_trips"]["time_s"][rows])]
        return at_rows(self._own, np.append(rows, MAX_STORED_ROWS))

    @cached_property
    def _own(self) -> Columns:
        return by_trip(self._tables["own_columns"], row_count(self._tables["real_trips"]))

    def _real_rows(self, split: str, number: int) -> Array:
        days, trips = self._tables["real_days"], self._tables["real_trips"]
        stream = Stream(self._plan.seed, split, number, "requests")
        row = self._day_row(stream, split, number)
        first, end = np.searchsorted(trips["day"], days["day"][row] + np.arange(2, dtype=np.int32))
        taken = np.sort(stream.permutation(end - first)[: days["requests"][row]])
        return first + taken


def rescaled_days(tables: Mapping[str, Columns], stored: float, scale: float) -> Columns:
    """The table `real_days` for another scale than the `stored` one."""
    days = tables["real_days"]
    edges = np.searchsorted(tables["real_trips"]["day"], [days["day"], days["day"] + 1])
    held, taken = edges[1] - edges[0], np.maximum(np.rint(days["requests"] * scale / stored), 1)
    if (taken > held).any():
        most = stored * (held / days["requests"]).min()
        raise InputError(
            f"The instance's real days hold trips for a scale of up to {most:.3g}, not {scale:g}. "
            "Lower it, or draw days from the models with `ridebench generate`."
        )
    return days | {"requests": taken.astype(days["requests"].dtype)}


def with_test_episodes(
    fitted: Mapping[str, Columns], plan: EpisodePlan, pinned: bool = False
) -> dict[str, Columns]:
    """All of an instance's tables, from those of its network and models."""
    tables = {name: conform(name, columns) for name, columns in fitted.items()}
    travel = Travel.from_tables(tables, plan.start_s)
    source = EpisodeSource(tables, travel, plan)
    days = (
        (number, source.requests("test", number), source.vehicles("test", number))
        for number in track(range(plan.test), "Drawing episodes")
    )
    if pinned:
        return tables | {"pins": concatenate([pin_of(*day) for day in days])}
    _, requests, vehicles = zip(*days, strict=True)
    return tables | {"requests": concatenate(requests), "vehicles": concatenate(vehicles)}


def pin_of(number: int, requests: Columns, vehicles: Columns) -> Columns:
    """A test episode's row of the table `pins`."""
    pin = {
        "episode": number,
        "requests": row_count(requests),
        "requests_digest": table_entry("requests", requests).digest,
        "vehicles_digest": table_entry("vehicles", vehicles).digest,
    }
    return conform("pins", {column: np.array([value]) for column, value in pin.items()})


class PlaceModel:
    """Draws both ends by their shares, and again if it does not accept the path's length.

    Without that, many rides within a sector would be short enough to walk.
    """

    def __init__(self, places: Columns, lengths: Columns, paths: Paths) -> None:
        self._node = places["node"]
        self._is_one_a_sector = len(self._node) == places["sector"][-1] + 1
        self._pickup = Choice(places["pickup_share"], places["sector"])
        self._dropoff = Choice(places["dropoff_share"], places["sector"])
        self._lengths = lengths
        self._paths = paths

    def draw(self, stream: Stream, origin: Array, destination: Array) -> tuple[Array, Array]:
        """A node in each sector, never the same at both ends."""
        starts, ends = self._node[origin], self._node[destination]
        pending = np.arange(0 if self._is_one_a_sector else len(origin))
        for _ in range(_MOST_TRIES):
            if not len(pending):
                break
            pickup = self._pickup.draw(stream, origin[pending])
            dropoff = self._dropoff.draw(stream, destination[pending], barred=pickup)
            starts[pending], ends[pending] = self._node[pickup], self._node[dropoff]
            chance = self._lengths["acceptance"][self.band(starts[pending], ends[pending])]
            pending = pending[stream.uniform(len(pending)) >= chance]
        return starts, ends

    def band(self, origin: Array, destination: Array) -> Array:
        """The row of `lengths` for each pair of nodes."""
        meters = self._paths.meters[origin, destination]
        return np.searchsorted(self._lengths["from_meters"], meters, side="right") - 1


class FareModel:
    """A formula on the fastest path, times a factor for the pair, times a drawn ratio.

    A fare in the table `period_fares` takes the place of all that.
    """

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
        self._stated = tables.get("period_fares") or empty_table("period_fares")

    def typical(self, origin: Array, destination: Array, time_s: Array) -> Array:
        """The fare at the middle of its spread, or the flat fare where most rides pay it."""
        pair = self._pair_rows(origin, destination)
        metered = self._metered(origin, destination, time_s) * self._factor[pair]
        fare = np.where(self._flat_share[pair] > 0.5, self._flat_fare[pair], metered)
        return self._unless_stated(fare, origin, destination, time_s)

    def draw(self, stream: Stream, origin: Array, destination: Array, time_s: Array) -> Array:
        """A fare for each request, in whole cents unless it was stated otherwise."""
        pair = self._pair_rows(origin, destination)
        meters = self._travel.ride_meters(origin, destination)
        band = np.searchsorted(self._bands, meters, side="right") - 1
        ratio = self._ratios[self._spread.draw(stream, band)]
        fare = self._metered(origin, destination, time_s) * self._factor[pair] * ratio
        step = self._formula["step"]
        fare = np.maximum(np.rint(fare / step) * step, self._formula["minimum"])
        is_flat = stream.uniform(len(pair)) < self._flat_share[pair]
        fare = np.rint(np.where(is_flat, self._flat_fare[pair], fare) * 100) / 100
        return self._unless_stated(fare, origin, destination, time_s)

    def _unless_stated(
        self, fare: Array, origin: Array, destination: Array, time_s: Array
    ) -> Array:
        stated, span = self._stated, MAX_SECONDS + 1
        if not row_count(stated):
            return fare
        listed = self._key(stated["origin"], stated["destination"])
        keys = self._key(self._sector[origin], self._sector[destination])
        moments = keys * span + np.clip(time_s, 0, MAX_SECONDS).astype(np.int64)
        rows = np.searchsorted(listed * span + stated["start_s"], moments, side="right") - 1
        return np.where(listed[rows] == keys, stated["fare"][rows], fare)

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
