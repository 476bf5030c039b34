"""Travel time as a function of origin, destination and departure."""

from collections.abc import Mapping
from typing import Any, Final, Self

import numpy as np
from numpy.typing import ArrayLike

from ridebench.common.columns import Array, Columns, read_only, row_count
from ridebench.common.errors import InputError
from ridebench.instance.paths import Paths

HOUR_S: Final = 3_600
DAY_S: Final = 86_400
PERMILLE: Final = 1_000
# Far past any episode, and short of where progress would overflow.
_LATEST_S = 10**12


class Travel:
    """Fastest paths, driven at a speed that changes on the hour."""

    def __init__(
        self, paths: Paths, speeds: Array, start_s: int, local: Columns | None = None
    ) -> None:
        """`local` is the table `local_rides`, if the network has rides within a node."""
        if local is None or not row_count(local):
            local = dict.fromkeys(("seconds", "meters"), np.zeros(paths.nodes, np.int32))
        if row_count(local) != paths.nodes:
            raise InputError("local_rides.parquet needs a row a node. Build the instance again.")
        self._local = local
        if len(speeds) != 24:
            raise InputError("speeds.parquet must have 24 rows. Build the instance again.")
        self.paths = paths
        self.speeds = read_only(speeds.astype(np.int64))
        self.start_s = start_s
        self._progress_by_hour = np.concatenate([[0], np.cumsum(self.speeds * HOUR_S)])

    @classmethod
    def from_tables(cls, tables: Mapping[str, Columns], start_s: int, cache: bool = True) -> Self:
        """Travel on the network in `tables`, for episodes that start at that clock time."""
        paths = Paths(row_count(tables["nodes"]), tables["arcs"], cache)
        return cls(paths, tables["speeds"]["speed_permille"], start_s, tables.get("local_rides"))

    def seconds(
        self, origin: ArrayLike, destination: ArrayLike, at_s: ArrayLike = 0, *, empty: bool = True
    ) -> Any:
        """Whole seconds of a leg that leaves at `at_s`. Arrays broadcast; scalars give an int."""
        ends = self._nodes(origin), self._nodes(destination)
        return self.driven(self.paths.seconds[ends] if empty else self.ride_base(*ends), at_s)

    def meters(self, origin: ArrayLike, destination: ArrayLike, *, empty: bool = True) -> Any:
        """The length of that leg."""
        ends = self._nodes(origin), self._nodes(destination)
        meters = self.paths.meters[ends] if empty else self.ride_meters(*ends)
        return meters.astype(np.int64) if meters.ndim else int(meters)

    def ride_seconds(self, origin: Array, destination: Array, at_s: ArrayLike = 0) -> Any:
        """The seconds with a rider, for whom a trip within a region takes time too."""
        return self.driven(self.ride_base(origin, destination), at_s)

    def ride_base(self, origin: Array, destination: Array) -> Array:
        """A ride's seconds at a speed of 1000 per mille."""
        within = self._local["seconds"][origin] * (origin == destination)
        return self.paths.seconds[origin, destination] + within

    def ride_meters(self, origin: Array, destination: Array) -> Array:
        """A ride's distance."""
        within = self._local["meters"][origin] * (origin == destination)
        return self.paths.meters[origin, destination] + within

    def driven(self, base: Array, at_s: ArrayLike) -> Any:
        """Whole seconds that a path of `base` seconds takes from `at_s`."""
        at_s = np.asarray(at_s)
        if at_s.dtype.kind not in "iuf" or not (np.abs(at_s, dtype=float) < _LATEST_S).all():
            raise InputError("at_s must be a finite number of seconds from the episode's start.")
        departure = np.floor(at_s).astype(np.int64) + self.start_s
        arrival = self._clock_at(self._progress_at(departure) + base.astype(np.int64) * PERMILLE)
        seconds = arrival - departure
        return seconds if seconds.ndim else int(seconds)

    def _progress_at(self, clock: Array) -> Array:
        """The integral of speed from midnight to `clock`."""
        day, hour, second = clock // DAY_S, clock % DAY_S // HOUR_S, clock % HOUR_S
        by_hour = self._progress_by_hour
        return day * by_hour[24] + by_hour[hour] + self.speeds[hour] * second

    def _clock_at(self, progress: Array) -> Array:
        """The first whole second at which that much progress is made."""
        day, rest = np.divmod(progress, self._progress_by_hour[24])
        hour = np.searchsorted(self._progress_by_hour, rest, side="right") - 1
        second = -((self._progress_by_hour[hour] - rest) // self.speeds[hour])
        return day * DAY_S + hour * HOUR_S + second

    def _nodes(self, values: ArrayLike) -> Array:
        nodes = np.asarray(values)
        if nodes.dtype.kind not in "iuf":
            raise InputError(f"Nodes are whole numbers, but these have the type {nodes.dtype}.")
        valid = (nodes >= 0) & (nodes < self.paths.nodes) & (nodes == np.floor(nodes))
        if not valid.all():
            raise InputError(
                f"There is no node {nodes[~valid].flat[0]}: nodes run from 0 to "
                f"{self.paths.nodes - 1}. The table `nodes` maps zone ids to nodes."
            )
        return nodes.astype(np.intp, copy=False)
