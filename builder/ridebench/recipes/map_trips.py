"""Making a recipe's network, and placing the clean trips on it.

Trips may shape a network, so they are first placed on sites: points that may become nodes, and
wide sites, which are zones that stand for several points. They move to nodes once it is made.
"""

import dataclasses
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ridebench.common.columns import Array, Columns
from ridebench.common.errors import InputError, log
from ridebench.fitting.fit import day_numbers, fetch
from ridebench.instance.manifest import NetworkReport
from ridebench.networks.network import Network
from ridebench.networks.plane import plane_factory
from ridebench.networks.sites import NetworkFactory, Sites, read_weights
from ridebench.networks.stations import Stations, counted_stations, read_stations, station_table
from ridebench.networks.zone_map import ZoneMap
from ridebench.networks.zones import region_factory, zone_factory
from ridebench.recipes.inputs import Inputs
from ridebench.recipes.recipe import Recipe
from ridebench.recipes.schedule import Schedule, schedule
from ridebench.sources.clean import CleanTrips, clean_trips
from ridebench.sources.locate import Locator

# A wide site deals out this many tickets among its points.
_TICKETS = 1024
_ENDS = """
    SELECT second // 3600 AS hour, origin IS NULL AS is_dropoff,
        coalesce(origin, destination) AS site, count(*) AS trips
    FROM training GROUP BY GROUPING SETS ((hour, origin), (hour, destination))
"""
_WIDE = "SELECT day FROM kept WHERE greatest(origin, destination) >= $first LIMIT 1"
_PAIRS = "SELECT origin, destination, count(*) AS trips FROM training GROUP BY ALL"


class MappedTrips(NamedTuple):
    """A network, the clean trips on its nodes, and what each of their days is used for."""

    network: Network
    report: NetworkReport
    trips: CleanTrips
    days: Schedule


@contextmanager
def mapped_trips(recipe: Recipe, inputs: Inputs) -> Iterator[MappedTrips]:
    """Take the steps from files to trips on nodes, which can be queried until the block ends."""
    zones, stations = inputs.zones, _find_stations(recipe, inputs)
    factory = _network_factory(recipe, inputs, stations)
    sites = factory.sites
    weights = _weights(recipe, inputs, sites)
    with _trips_on_sites(recipe, inputs, sites) as trips:
        days = schedule(recipe, trips)
        traffic = _SiteTraffic(_trained_on(trips, days), sites, weights)
        network, node_of_point = factory.finish(traffic)
        log.info(
            "Network: %s nodes, %s arcs", f"{network.size:,}", f"{len(network.arcs['tail']):,}"
        )
        if network.stations is None and len(stations.row):
            nodes = _station_nodes(stations, zones, sites, node_of_point, recipe.seed)
            network = dataclasses.replace(network, stations=station_table(stations, nodes))
        notes = [*network.notes, *_notes(traffic, sites, weights, network, stations, zones)]
        has_node = zones.locate(sites.x, sites.y, sites.reach_m)[node_of_point >= 0]
        report = _report(recipe, zones, network, has_node, notes)
        yield MappedTrips(network, report, traffic.on_nodes(node_of_point), days)


def _find_stations(recipe: Recipe, inputs: Inputs) -> Stations:
    """The station file's, or else the recipe's."""
    if inputs.stations is None:
        return counted_stations(inputs.zones, recipe.network.stations)
    stations, rows = read_stations(inputs.stations, inputs.zones, recipe.network.snap_m)
    inputs.note("stations", inputs.stations, rows, "stations")
    return stations


def _network_factory(recipe: Recipe, inputs: Inputs, stations: Stations) -> NetworkFactory:
    plan, zones = recipe.network, inputs.zones
    if plan.kind == "zones":
        return zone_factory(zones, plan.snap_m)
    if plan.kind == "regions":
        return region_factory(zones, plan.regions, plan.snap_m)
    if plan.kind == "plane":
        return plane_factory(zones, plan.points, stations, plan.snap_m, recipe.seed)

    # These import osmnx.
    from ridebench.networks.communities import community_factory
    from ridebench.networks.grids import grid_factory
    from ridebench.networks.streets import street_factory

    if plan.kind == "communities":
        return community_factory(zones, plan, recipe.seed)
    if plan.kind == "grid":
        return grid_factory(zones, inputs.streets, plan.cell_m, plan.snap_m)
    if inputs.streets is None:
        raise InputError("A street network needs streets. Give a GraphML file with --streets.")
    return street_factory(zones, inputs.streets, plan.intersections, plan.snap_m)


def _weights(recipe: Recipe, inputs: Inputs, sites: Sites) -> Array | None:
    if recipe.network.weights is None or not sites.wide:
        return None
    path = Path(recipe.network.weights)
    weights, rows = read_weights(path, inputs.zones, sites)
    inputs.note("weights", path, rows, "weights")
    return weights


@contextmanager
def _trips_on_sites(recipe: Recipe, inputs: Inputs, sites: Sites) -> Iterator[CleanTrips]:
    zones = inputs.zones
    # Snapping runs on a thread of its own, as pyproj crashes on the threads that DuckDB owns.
    with ThreadPoolExecutor(1) as snapper:
        locator = Locator(
            zone_sites=sites.zone_sites,
            tract_sites=sites.tract_sites,
            snap=lambda lon, lat: snapper.submit(sites.snap, lon, lat).result(),
            bounds=zones.bounds(sites.reach_m),
            points_first=sites.points_first,
            first_wide_site=0 if sites.keeps_local else sites.points,
            zone_city=zones.city,
            ids_are_guessed=zones.city is None and recipe.zones.id is None,
        )
        with clean_trips(
            inputs.trips,
            reading=recipe.reading,
            cleaning=recipe.cleaning,
            dates=recipe.dates,
            weekdays=recipe.weekday_numbers,
            hours=recipe.hours,
            day_start_s=recipe.day_start_s,
            locator=locator,
        ) as trips:
            yield trips


def _trained_on(trips: CleanTrips, days: Schedule) -> CleanTrips:
    if days.is_training.all():
        return trips
    return trips.trained_on(day_numbers(trips)[days.is_training].tolist())


class _SiteTraffic:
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


def _station_nodes(
    stations: Stations, zones: ZoneMap, sites: Sites, node_of_point: Array, seed: int
) -> Array:
    points = stations.points(zones, seed)
    return np.append(node_of_point, -1)[sites.snap(*zones.degrees(points["x"], points["y"]))]


def _notes(
    traffic: _SiteTraffic,
    sites: Sites,
    weights: Array | None,
    network: Network,
    stations: Stations,
    zones: ZoneMap,
) -> Iterator[str]:
    if not zones.has_ids:
        yield "Without a zone file, the area is the street file's, and zones are squares of 1 km."
    if traffic.wide_ends:
        how = "evenly" if weights is None else "by the recipe's weights"
        yield f"Trips' ends that give only a zone were placed within it {how}."
        if partial := [str(z) for z, site in sites.zone_sites.items() if site in sites.covered]:
            yield (
                f"The network reaches only part of the zones {' '.join(partial)}; they keep that "
                "share of such trips."
            )
    if len(stations.row):
        placed = 0 if network.stations is None else len(network.stations["node"])
        yield f"{placed} of the area's {len(stations.row)} charging stations are on the network."


def _report(
    recipe: Recipe, zones: ZoneMap, network: Network, has_node: Array, notes: list[str]
) -> NetworkReport:
    empty = zones.zones.drop(has_node[has_node >= 0]) if zones.has_ids else zones.zones[:0]
    return NetworkReport(
        kind=recipe.network.kind,
        area=sorted(set(network.nodes["district"]) - {""}),
        left_out=[f"{row.zone} {row.name}" for row in empty.itertuples()],
        notes=notes,
    )
