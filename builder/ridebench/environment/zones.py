"""A task's sectors as the zones between which idle vehicles are moved."""

from functools import lru_cache

import numpy as np
from scipy.cluster.hierarchy import leaves_list, linkage
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import squareform

from ridebench import Briefing, InputError
from ridebench.common.columns import Array, Columns
from ridebench.instance.facilities import hubs_under


class Zones:
    """What stays the same about a task's zones. It is made from the briefing alone."""

    def __init__(self, briefing: Briefing) -> None:
        tables = briefing._tables
        self.of_node = tables["nodes"]["sector"].astype(np.intp)
        self.count = int(self.of_node.max()) + 1
        if briefing.rules.relocation == "none":
            raise InputError(
                'This task has relocation = "none", so its fleet cannot be rebalanced. Use another '
                'setting, or task.replace(relocation="neighbours").'
            )
        if self.count == 1:
            raise InputError(
                "This task's nodes are all in one sector, so there are no zones to rebalance "
                "between. Use an instance with several sectors."
            )
        self.seconds = briefing._travel.paths.seconds
        """The base time from each node to each node."""
        self.hubs = _hubs(briefing, self.of_node, self.count)
        self.adjacency = _adjacency(tables["arcs"], self.of_node, self.count)
        self._order = _nearby_order(self.seconds[np.ix_(self.hubs, self.hubs)])
        self._times_s, self._made = _requests_made(briefing, self.count)

    def __deepcopy__(self, memo: object) -> "Zones":
        return self

    def tally(self, nodes: Array) -> Array:
        """How many of these nodes lie in each zone."""
        return np.bincount(self.of_node[nodes], minlength=self.count)

    def forecast(self, times_s: Array) -> Array:
        """Spans by zones: the requests that the models expect from each time to the next."""
        place = np.interp(times_s, self._times_s, np.arange(len(self._times_s)))
        row = np.minimum(place.astype(np.intp), len(self._made) - 2)
        before, after = self._made[row], self._made[row + 1]
        made = before + (place - row)[:, None] * (after - before)
        return np.maximum(made[1:] - made[:-1], 0)

    def targets(self, weights: Array, nodes: Array, ends: Array) -> Array:
        """Where to send vehicles so that they are spread by `weights` after the least driving.

        The vehicles can set out from `nodes`, and will stand at `ends` unless they are sent on.
        """
        zones = self._apportion(weights, len(nodes))
        hubs = self.hubs[zones]
        stays = self.of_node[ends, None] == zones
        # The added second makes one long drive cheaper than a chain of short ones.
        seconds = np.where(stays, 0, self.seconds[nodes[:, None], hubs] + 1)
        vehicle, place = linear_sum_assignment(seconds)
        return np.where(stays[vehicle, place], ends, hubs[place])

    def _apportion(self, weights: Array, vehicles: int) -> Array:
        """A zone for each vehicle. What rounding takes from a zone goes to one near it."""
        running = np.cumsum(weights[self._order] / weights.max())
        marks = (np.arange(vehicles) + 0.5) / vehicles * running[-1]
        return self._order[np.searchsorted(running, marks)]


@lru_cache(maxsize=4)
def zones_of(briefing: Briefing) -> Zones:
    """A task's zones, kept from one episode to the next."""
    return Zones(briefing)


def _hubs(briefing: Briefing, of_node: Array, count: int) -> Array:
    """For each zone, the possible end of a relocation that is nearest to its pickups."""
    rules, tables, paths = briefing.rules, briefing._tables, briefing._travel.paths
    ends = np.arange(paths.nodes)
    if rules.relocation == "stations":
        ends = np.unique(tables["stations"]["node"])
    elif rules.relocation == "points":
        ends = hubs_under(rules, tables, paths)
    places, hubs = tables["places"], np.empty(count, np.intp)
    for zone in range(count):
        inside, own = ends[of_node[ends] == zone], places["sector"] == zone
        choices = inside if len(inside) else ends
        seconds = paths.seconds[np.ix_(choices, places["node"][own])]
        hubs[zone] = choices[np.argmin(seconds @ places["pickup_share"][own])]
    return hubs


def _adjacency(arcs: Columns, of_node: Array, count: int) -> Array:
    adjacency = np.zeros((count, count), bool)
    adjacency[of_node[arcs["tail"]], of_node[arcs["head"]]] = True
    np.fill_diagonal(adjacency, False)
    return adjacency


def _nearby_order(seconds: Array) -> Array:
    """An order of the zones in which those that are a short drive apart come together."""
    distances = squareform(seconds + seconds.T).astype(float)
    return leaves_list(linkage(distances, "average", optimal_ordering=True))


def _requests_made(briefing: Briefing, count: int) -> tuple[Array, Array]:
    """The times at which a rate changes, and the requests expected by then in each zone."""
    arrivals, horizon_s = briefing._tables["arrivals"], briefing.horizon_s
    spans = np.minimum([arrivals["start_s"], arrivals["end_s"]], horizon_s)
    times_s = np.union1d(spans, [0, horizon_s])
    rates = briefing.scale * arrivals["requests"] / (arrivals["end_s"] - arrivals["start_s"])
    changes = np.zeros((len(times_s), count))
    np.add.at(changes, (np.searchsorted(times_s, spans), arrivals["origin"]), [rates, -rates])
    made = np.zeros_like(changes)
    made[1:] = np.cumsum(changes.cumsum(axis=0)[:-1] * np.diff(times_s)[:, None], axis=0)
    return times_s, made
