"""Drawing episodes from the fitted models, or from real days."""

from collections.abc import Mapping

import numpy as np

from ridebench.common.columns import Array, Columns, row_count, select
from ridebench.common.errors import InputError
from ridebench.instance.fares import FareModel
from ridebench.instance.manifest import EpisodePlan
from ridebench.instance.places import PlaceModel
from ridebench.instance.stations import closing_weights
from ridebench.instance.streams import Choice, Stream
from ridebench.instance.table_files import conform
from ridebench.instance.travel import Travel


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

    def __init__(self, tables: Mapping[str, Columns], travel: Travel, plan: EpisodePlan) -> None:
        self._tables = tables
        self._plan = plan
        self._demand = DemandModel(tables, travel)

    def requests(self, split: str, number: int) -> Columns:
        """The requests of one episode."""
        plan, demand = self._plan, self._demand
        stream = Stream(plan.seed, split, number, "requests")
        if plan.mode == "model":
            requests = demand.draw(stream, plan.requests or demand.draw_count(stream, plan.scale))
        else:
            requests = self._real_trips(stream, split, number)
        count = row_count(requests)
        keys = {"episode": np.full(count, number), "request": np.arange(count)}
        return conform("requests", keys | requests)

    def vehicles(self, split: str, number: int) -> Columns:
        """The vehicles of one episode, uniform in charge. A larger fleet extends them."""
        plan, count = self._plan, self._plan.vehicles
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

    def real_day(self, split: str, number: int) -> int:
        """The day, counted from 1970, whose trips an episode of real days takes."""
        stream = Stream(self._plan.seed, split, number, "requests")
        return int(self._tables["real_days"]["day"][self._day_row(stream, split, number)])

    def _day_row(self, stream: Stream, split: str, number: int) -> int:
        rows = np.flatnonzero(self._tables["real_days"]["split"] == split)
        if not len(rows):
            raise InputError(
                f"The instance has no {split} episodes, as it was built from too few real days to "
                "leave one for that split. Build it from three or more, or with --set mode=model."
            )
        turn = number if self._plan.mode == "replay" else stream.below(len(rows), 1)[0]
        return int(rows[turn % len(rows)])

    def _real_trips(self, stream: Stream, split: str, number: int) -> Columns:
        days, trips = self._tables["real_days"], self._tables["real_trips"]
        row = self._day_row(stream, split, number)
        first, end = np.searchsorted(trips["day"], days["day"][row] + np.arange(2, dtype=np.int32))
        taken = np.sort(stream.permutation(end - first)[: days["requests"][row]])
        return select(trips, first + taken)
