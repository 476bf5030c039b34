"""What a policy may know before an episode."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ridebench.common.columns import Array, Columns
from ridebench.common.errors import require_within
from ridebench.instance.episode import formula_fares
from ridebench.instance.facilities import Cover, charging_bands, plugs_by_node, set_cover
from ridebench.instance.fitted_network import FittedNetwork
from ridebench.instance.rules import MAX_SECONDS, Rules, fleet_of
from ridebench.instance.sampling import FareModel
from ridebench.instance.streams import Stream
from ridebench.instance.tables import FITTED_TABLES, NETWORK_TABLES
from ridebench.instance.task import Task
from ridebench.instance.travel import Travel


class Briefing(FittedNetwork):
    """What a policy knows before an episode: the network, the rules and the fitted models.

    `Policy.reset` is given one. It holds no request and no seed. Its tables and arrays are copies,
    so editing them changes no episode.

    The briefings of one loaded task are equal and can be hashed. So `functools.lru_cache` on a
    function of the briefing keeps a slow preparation from one episode to the next.

    Attributes:
        rules: The rules of the task's setting.
        horizon_s: The length of an episode, in seconds.
        start_s: The clock time at which an episode starts, in seconds after midnight.
        scale: The factor from the models' demand to an episode's.
    """

    def __init__(
        self, rules: Rules, horizon_s: int, scale: float, tables: dict[str, Columns], travel: Travel
    ) -> None:
        self._tables = tables
        self._roads = travel
        self._key = rules, travel, scale
        self.rules = rules
        self.horizon_s = horizon_s
        self.start_s = travel.start_s
        self.scale = scale

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Briefing) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @cached_property
    def tables(self) -> dict[str, Columns]:
        """`nodes`, `arcs`, `stations` and each of `models`, by name, as dicts of NumPy columns.

        A policy that uses only these starts sooner, because pandas is not imported.
        """
        return {
            name: {column: values.copy() for column, values in table.items()}
            for name, table in self._tables.items()
        }

    @property
    def fleet(self) -> Columns:
        """Each vehicle's `type`, `seats`, `range_s`, `range_m` and `km_cost`, as NumPy columns.

        `type` is a position in `rules.vehicle_types`, or 0 if there are none, and -1 for a hired
        vehicle. A range of 0 sets no limit.
        """
        return fleet_of(self.rules)

    @property
    def positions(self) -> Array:
        """A row for each node: how far east and north of the city's middle it is, from -1 to 1."""
        lon, lat = self._tables["nodes"]["lon"], self._tables["nodes"]["lat"]
        east = (lon - (lon.min() + lon.max()) / 2) * np.cos(np.radians(lat.mean()))
        offsets = np.column_stack([east, lat - (lat.min() + lat.max()) / 2])
        return offsets / (np.abs(offsets).max() or 1.0)

    @property
    def plugs(self) -> Array:
        """For each node, how many vehicles can charge there at once. It is `inf` for no limit."""
        plugs = plugs_by_node(self.rules, self._tables["stations"], self._travel.paths.nodes)
        if self.rules.plugs is None:
            return np.where((plugs > 0) | (self.rules.charging == "anywhere"), np.inf, 0)
        return plugs.astype(float)

    @property
    def charging_bands(self) -> Array:
        """The charging curve, with a row for each band of the battery from empty to full.

        A row has the percentage at which the band ends, and the seconds that a whole battery
        would take to fill at the band's pace.
        """
        return charging_bands(self.rules)

    def base_seconds(
        self, origin: ArrayLike, destination: ArrayLike, *, empty: bool = False
    ) -> Array:
        """Give the time of a ride at the arcs' own speed, whatever the hour.

        A model of the day can scale these by the table `speeds`, in which 1000 is this speed.

        Args:
            origin: The node or nodes where the ride starts.
            destination: The node or nodes where it ends.
            empty: Whether the vehicle has no rider, as in `travel_seconds`.

        Returns:
            Whole seconds, in the shape to which the nodes broadcast.

        Raises:
            InputError: A node does not exist.
        """
        return self._travel.base(origin, destination, empty=empty)

    def typical_fares(
        self, origin: ArrayLike, destination: ArrayLike, at_s: ArrayLike = 0
    ) -> Array:
        """Give the usual fare of a ride, without a service class's `base_fare`.

        If the setting has a fare formula, it is that. Otherwise it is the middle of the fitted
        fares, not rounded, or the flat fare if most such rides pay one.

        Args:
            origin: The node or nodes where the ride starts.
            destination: The node or nodes where it ends.
            at_s: When it is requested, in seconds from the episode's start.

        Returns:
            Dollars, in the shape to which the arguments broadcast.

        Raises:
            InputError: A node does not exist, or `at_s` is not a finite number.
        """
        return self._fares(origin, destination, at_s, None)

    def draw_fares(
        self, origin: ArrayLike, destination: ArrayLike, at_s: ArrayLike = 0, *, seed: int = 0
    ) -> Array:
        """Draw fares as an episode's are drawn, without a service class's `base_fare`.

        Args:
            origin: The node or nodes where the ride starts.
            destination: The node or nodes where it ends.
            at_s: When it is requested, in seconds from the episode's start.
            seed: The same seed gives the same fares. They are independent of any episode's.

        Returns:
            Dollars, in the shape to which the arguments broadcast.

        Raises:
            InputError: A node does not exist, or `at_s` is not a finite number.
        """
        return self._fares(origin, destination, at_s, Stream("a policy's fares", seed))

    def cover(self, within_s: int) -> Cover:
        """Divide the network into regions, each around a centre that is close to all its nodes.

        A fine network has too many nodes to plan or learn for each. The centres are chosen
        greedily, like those of the rule `relocation = "centres"`.

        Args:
            within_s: The longest empty drive from a centre to its nodes, in `base_seconds`.

        Returns:
            A named pair of arrays. `centres` has the centres' nodes in rising order, and `region`
            has, for each node, the position in `centres` of the one that reaches it first.

        Raises:
            InputError: `within_s` is negative or too large.
        """
        require_within("within_s", within_s, 0, MAX_SECONDS)
        centres, region = set_cover(self._travel.paths, within_s)
        return Cover(centres.copy(), region.copy())

    @property
    def _travel(self) -> Travel:
        return self._roads

    def _table(self, name: str) -> Columns:
        return self._tables[name]

    def _fares(
        self, origin: ArrayLike, destination: ArrayLike, at_s: ArrayLike, stream: Stream | None
    ) -> Array:
        rules, travel = self.rules, self._travel
        parts = np.broadcast_arrays(travel.nodes(origin), travel.nodes(destination), at_s)
        tail, head, time_s = (part.ravel() for part in parts)
        if rules.fare_base is not None and rules.fare_per_km is not None:
            meters = travel.ride_meters(tail, head)
            fares = formula_fares(rules.fare_base, rules.fare_per_km, meters)
        elif stream is None:
            fares = FareModel(self._tables, travel).typical(tail, head, time_s)
        else:
            fares = FareModel(self._tables, travel).draw(stream, tail, head, time_s)
        return fares.reshape(parts[0].shape)


def briefing_of(task: Task) -> Briefing:
    """The part of a task that is no secret from a policy."""
    instance = task.instance
    tables = {name: instance._table(name) for name in (*NETWORK_TABLES, *FITTED_TABLES)}
    tables["stations"] = task._stations
    return Briefing(task.rules, instance.horizon_s, task._plan.scale, tables, instance._travel)
