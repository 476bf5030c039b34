"""From clean trips on sites to clean trips on a finished network's nodes."""

from concurrent.futures import Executor
from functools import cached_property

import numpy as np

from ridebench.common.columns import Array, Columns
from ridebench.fitting.observations import fetch
from ridebench.networks.sites import Sites
from ridebench.networks.zone_map import ZoneMap
from ridebench.sources.clean import CleanTrips
from ridebench.sources.locating import Locator

# A wide site deals out this many tickets among its points.
_TICKETS = 1024
_ENDS = """
    SELECT second // 3600 AS hour, origin IS NULL AS is_dropoff,
        coalesce(origin, destination) AS site, count(*) AS trips
    FROM training GROUP BY GROUPING SETS ((hour, origin), (hour, destination))
"""
_WIDE = "SELECT day FROM kept WHERE greatest(origin, destination) >= $first LIMIT 1"
_PAIRS = "SELECT origin, destination, count(*) AS trips FROM training GROUP BY ALL"


def locator_of(sites: Sites, zones: ZoneMap, has_stated_ids: bool, snapper: Executor) -> Locator:
    """What reading needs to know of the sites.

    Snapping runs on the one thread of `snapper`: pyproj crashes on the threads that DuckDB owns.
    """
    return Locator(
        zone_sites=sites.zone_sites,
        tract_sites=sites.tract_sites,
        snap=lambda lon, lat: snapper.submit(sites.snap, lon, lat).result(),
        bounds=zones.bounds(sites.reach_m),
        points_first=sites.points_first,
        first_wide_site=0 if sites.keeps_local else sites.points,
        zone_city=zones.city,
        ids_are_guessed=zones.city is None and not has_stated_ids,
    )


class SiteTraffic:
    """Clean trips on sites, of which a network is shown those of the training days.

    `weights` of pickups and drop-offs spread those of wide sites.
    """

    def __init__(self, trips: CleanTrips, sites: Sites, weights: Array | None) -> None:
        self._trips = trips
        self._sites = sites
        self._weights = np.ones((2, sites.points)) if weights is None else weights

    def ends(self, hours: tuple[int, int] = (0, 24)) -> tuple[Array, Array]:
        """Pickups and drop-offs at each point, of the trips that start in those hours."""
        sites = self._sites
        counts = self._by_hour[:, slice(*hours)].sum(axis=1)
        at_points = counts[:, : sites.points].copy()
        for site, points in enumerate(sites.wide, sites.points):
            weights = self._weights[:, points]
            shares = weights / weights.sum(axis=1, keepdims=True) * sites.covered.get(site, 1)
            at_points[:, points] += counts[:, [site]] * shares
        return at_points[0], at_points[1]

    def pairs(self) -> Columns:
        """`trips` by `origin` and `destination`."""
        return fetch(self._trips, _PAIRS)

    @cached_property
    def wide_ends(self) -> bool:
        """Whether any trip, of any day, has an end that is known only by its zone."""
        return bool(
            self._sites.wide and len(fetch(self._trips, _WIDE, first=self._sites.points)["day"])
        )

    def on_nodes(self, node_of_point: Array) -> CleanTrips:
        """The trips with every end at a node."""
        sites = self._sites
        if not self.wide_ends and np.array_equal(node_of_point, np.arange(sites.points)):
            return self._trips
        tickets = _TICKETS if self.wide_ends else 1
        tables = np.full((2, sites.points + len(sites.wide), tickets), -1, np.int32)
        tables[:, : sites.points] = node_of_point[:, None]
        for site, points in enumerate(sites.wide, sites.points):
            for table, weights in zip(tables, self._weights, strict=True):
                cumulative = np.cumsum(weights[points])
                marks = (np.arange(tickets) + 0.5) / tickets / sites.covered.get(site, 1)
                nodes = np.append(node_of_point[points], -1)
                table[site] = nodes[np.searchsorted(cumulative, marks * cumulative[-1])]
        return self._trips.placed(tables[0], tables[1], sites.keeps_local)

    @cached_property
    def _by_hour(self) -> Array:
        """Ends by [pickup or drop-off, hour, site]."""
        found = fetch(self._trips, _ENDS)
        counts = np.zeros((2, 24, self._sites.points + len(self._sites.wide)))
        counts[found["is_dropoff"].astype(int), found["hour"], found["site"]] = found["trips"]
        return counts
