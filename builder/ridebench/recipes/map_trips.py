"""Making a recipe's network, and placing the clean trips on it.

Trips may shape a network, so they are first placed on sites: points that may become nodes, and
wide sites, which are zones that stand for several points. They move to nodes once it is made.
"""

import dataclasses
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from ridebench.common.columns import Array, Columns
from ridebench.common.errors import InputError, counted, log
from ridebench.common.tabular.read import plain_id
from ridebench.fitting.fit import day_numbers, timed_sample
from ridebench.instance.manifest import NetworkReport, SourceFile
from ridebench.networks.config import NetworkPlan
from ridebench.networks.network import Choose, Network
from ridebench.networks.parts import PartChoice
from ridebench.networks.plane import plane_factory
from ridebench.networks.sites import NetworkFactory, Sites, read_weights
from ridebench.networks.stations import Stations, counted_stations, read_stations, station_table
from ridebench.networks.zone_map import ZoneMap
from ridebench.networks.zones import region_factory, zone_factory
from ridebench.recipes.busiest_pairs import PAIRS, keep_busiest_pairs
from ridebench.recipes.inputs import Inputs
from ridebench.recipes.recipe import Recipe
from ridebench.recipes.schedule import Schedule, schedule
from ridebench.sources.clean import CleanTrips, clean_trips
from ridebench.sources.config import Reading
from ridebench.sources.diagnostics import NothingLeftError
from ridebench.sources.locate import Locator

# A wide site deals out this many tickets among its points.
_TICKETS = 1024
_ISLETS = 0.1
_MOST_LISTED = 20
_ENDS = """
    SELECT second // 3600 AS hour, origin IS NULL AS is_dropoff,
        coalesce(origin, destination) AS site, count(*) AS trips
    FROM training GROUP BY GROUPING SETS ((hour, origin), (hour, destination))
"""
_WIDE = "SELECT day FROM kept WHERE greatest(origin, destination) >= $first LIMIT 1"


class MappedTrips(NamedTuple):
    """A network, the clean trips on its nodes, and what each of their days is used for."""

    network: Network
    report: NetworkReport
    trips: CleanTrips
    days: Schedule
    timed: Columns | None
    """A sample for travel times, fares and parties, if `trips` are not to give them."""


@contextmanager
def mapped_trips(recipe: Recipe, inputs: Inputs) -> Iterator[MappedTrips]:
    """Take the steps from files to trips on nodes, which can be queried until the block ends."""
    zones, (stations, station_notes) = inputs.zones, _find_stations(recipe, inputs)
    with _on_busiest_part(recipe, inputs, stations) as (choice, factory, trips):
        sites = factory.sites
        weights = _weights(recipe, inputs, sites)
        days = schedule(recipe, trips)
        traffic = _SiteTraffic(_trained_on(trips, days), sites, weights)
        network, node_of_point = factory.finish(traffic)
        log.info(
            "Network: %s nodes, %s arcs", f"{network.size:,}", f"{len(network.arcs['tail']):,}"
        )
        if network.stations is None and len(stations.row):
            nodes = _station_nodes(stations, zones, sites, node_of_point, recipe.seed)
            network = dataclasses.replace(network, stations=station_table(stations, nodes))
        notes = [
            *network.notes,
            *_area_notes(recipe, inputs, trips),
            *_cut_off_notes(recipe, inputs, choice.cut_off(zones, sites), sites, trips),
            *_notes(traffic, sites, weights, network, stations),
            *station_notes,
        ]
        has_node = zones.locate(sites.x, sites.y, sites.reach_m)[node_of_point >= 0]
        trips, timed = traffic.on_nodes(node_of_point), None
        if inputs.timed_trips:
            timed = _timed_trips(recipe, inputs, sites, weights, node_of_point)
        if recipe.busiest_pairs:
            # The few pairs that stay would leave most arcs without a trip.
            timed = timed or timed_sample(trips)
            network, trips, note = keep_busiest_pairs(network, trips, recipe.busiest_pairs)
            notes.append(note)
        report = _report(inputs.plan.kind, zones, network, has_node, notes)
        yield MappedTrips(network, report, trips, days, timed)


def trip_sources(
    trips: CleanTrips, role: Literal["trips", "timed_trips"] = "trips"
) -> list[SourceFile]:
    """The files that were read, for the manifest."""
    return [SourceFile(role=role, **dataclasses.asdict(file)) for file in trips.files]


def _timed_trips(
    recipe: Recipe, inputs: Inputs, sites: Sites, weights: Array | None, node_of_point: Array
) -> Columns:
    """They are of any date, and have a known layout whatever the recipe's `reading` says."""
    changes = {"dates": (date.min, date.max), "reading": Reading.model_construct()}
    with _trips_on_sites(
        recipe.model_copy(update=changes), inputs, sites, inputs.timed_trips
    ) as trips:
        inputs.sources += trip_sources(trips, "timed_trips")
        return timed_sample(_SiteTraffic(trips, sites, weights).on_nodes(node_of_point))


def _find_stations(recipe: Recipe, inputs: Inputs) -> tuple[Stations, list[str]]:
    """The station file's, or else the recipe's; and what became of the file's other rows."""
    if inputs.stations is None:
        return counted_stations(inputs.zones, recipe.network.stations), []
    stations, rows, notes = read_stations(inputs.stations, inputs.zones, recipe.network.snap_m)
    inputs.note("stations", inputs.stations, rows, "stations")
    return stations, notes


@contextmanager
def _on_busiest_part(
    recipe: Recipe, inputs: Inputs, stations: Stations
) -> Iterator[tuple[PartChoice, NetworkFactory, CleanTrips]]:
    """The trips on the connected part of the map that holds most of them.

    That is nearly always the largest part, which then costs no second pass over the files.
    """
    choice = PartChoice("largest")
    factory = _network_factory(recipe, inputs, inputs.plan, stations, choice)
    with ExitStack() as stack:
        try:
            trips = stack.enter_context(_trips_on_sites(recipe, inputs, factory.sites))
        except NothingLeftError as error:
            if not (choice.has_rivals and error.dropped.get("outside_area")):
                raise
        else:
            if not choice.has_rivals or trips.dropped["outside_area"] <= trips.kept:
                yield choice, factory, trips
                return
    log.info("The map has parts that do not connect. Looking for the one with the most trips")
    choice = PartChoice(_busiest_part(recipe, inputs, stations))
    factory = _network_factory(recipe, inputs, inputs.plan, stations, choice)
    with _trips_on_sites(recipe, inputs, factory.sites) as trips:
        yield choice, factory, trips


def _busiest_part(recipe: Recipe, inputs: Inputs, stations: Stations) -> int:
    # The parts of a plane are those of its zones.
    kind = "zones" if inputs.plan.kind == "plane" else inputs.plan.kind
    plan = inputs.plan.model_copy(update={"kind": kind, "intersections": None})
    choice = PartChoice("all")
    sites = _network_factory(recipe, inputs, plan, stations, choice).sites
    with _trips_on_sites(recipe, inputs, sites) as trips:
        part = choice.busiest(sites, trips.query(PAIRS))
    if part is None:
        raise InputError(
            f"Every trip runs between parts of the map that do not connect. {_how_to_join(inputs)}"
        )
    return part


def _how_to_join(inputs: Inputs) -> str:
    if inputs.uses_streets:
        return "Give a street file that has the roads between the parts, in both directions."
    return "Join the zones at the ends of each bridge, tunnel or ferry with zones.crossings."


def _network_factory(
    recipe: Recipe, inputs: Inputs, plan: NetworkPlan, stations: Stations, choose: Choose
) -> NetworkFactory:
    zones = inputs.zones
    if plan.kind == "zones":
        return zone_factory(zones, plan.snap_m, choose)
    if plan.kind == "regions":
        return region_factory(zones, plan.regions, plan.snap_m, choose)
    if plan.kind == "plane":
        return plane_factory(zones, plan.points, stations, plan.snap_m, recipe.seed, choose)

    # These import osmnx.
    from ridebench.networks.communities import community_factory
    from ridebench.networks.grids import grid_factory
    from ridebench.networks.streets import street_factory

    if plan.kind == "communities":
        return community_factory(zones, plan, recipe.seed)
    if plan.kind == "grid":
        streets = inputs.streets if inputs.uses_streets else None
        return grid_factory(zones, streets, plan.cell_m, plan.snap_m, choose, plan.intersections)
    return street_factory(zones, inputs.streets, plan.intersections, plan.snap_m, choose)


def _weights(recipe: Recipe, inputs: Inputs, sites: Sites) -> Array | None:
    if recipe.network.weights is None or not sites.wide:
        return None
    path = Path(recipe.network.weights)
    weights, rows = read_weights(path, inputs.zones, sites)
    inputs.note("weights", path, rows, "weights")
    return weights


@contextmanager
def _trips_on_sites(
    recipe: Recipe, inputs: Inputs, sites: Sites, files: Sequence[Path] = ()
) -> Iterator[CleanTrips]:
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
            zone_names=zones.names if zones.has_ids else {},
            wide_points=dict(enumerate(sites.wide, sites.points)),
            ids_are_guessed=zones.city is None and recipe.zones.id is None,
        )
        with clean_trips(
            files or inputs.trips,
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
        return self._trips.query(PAIRS)

    @cached_property
    def wide_ends(self) -> bool:
        """Whether any trip, of any day, has an end that is known only by its zone."""
        return bool(
            self._sites.wide and len(self._trips.query(_WIDE, first=self._sites.points)["day"])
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
        found = self._trips.query(_ENDS)
        counts = np.zeros((2, 24, self._sites.points + len(self._sites.wide)))
        counts[found["is_dropoff"].astype(int), found["hour"], found["site"]] = found["trips"]
        return counts


def _station_nodes(
    stations: Stations, zones: ZoneMap, sites: Sites, node_of_point: Array, seed: int
) -> Array:
    points = stations.points(zones, seed)
    return np.append(node_of_point, -1)[sites.snap(*zones.degrees(points["x"], points["y"]))]


def _area_notes(recipe: Recipe, inputs: Inputs, trips: CleanTrips) -> Iterator[str]:
    if inputs.has_only_trips:
        yield "Without zones or streets, the area is that of the trips, and zones are squares."
        if strays := trips.dropped["outside_area"]:
            note = f"The area leaves out {counted(strays, 'trip')} with an end far from the others."
            log.warning("%s To choose the area yourself, give its outline with --zones.", note)
            yield note
    elif not inputs.zones.has_ids:
        yield "Without a zone file, the area is the street file's, and zones are squares of 1 km."
    elif inputs.zones.city is None and recipe.zones.id is None:
        layout = next(file.layout for file in inputs.sources if file.role == "zones")
        yield f"The column of the zones' ids was guessed: they are {layout}. zones.id states it."
    if covered := inputs.zones.covered:
        note = f"Smaller zones cover the zones {_listed(covered)}, which get only trips by id."
        log.warning("%s Remove any that is only an outline of others.", note)
        yield note


def _cut_off_notes(
    recipe: Recipe, inputs: Inputs, rows: Array, sites: Sites, trips: CleanTrips
) -> Iterator[str]:
    """`rows` has the zone of each node that is cut off."""
    outside, is_fine = trips.dropped["outside_area"], inputs.plan.kind in ("grid", "streets")
    kept = sites.points if is_fine else len(inputs.zones.shapes) - len(rows)
    # Trips beyond a chosen area are meant to go, and a few islets are not what loses them.
    if not (outside and len(rows)) or (recipe.area and len(rows) < _ISLETS * kept):
        return
    what = counted(len(rows), "node" if is_fine else "zone")
    if inputs.zones.has_ids:
        ids = _listed(inputs.zones.column("zone")[np.unique(rows)].tolist())
        what += f" ({'in the zones ' * is_fine}{ids})"
    note = (
        f"The network leaves out {what} with no way to and from its busiest part. It holds "
        f"{counted(trips.kept, 'trip')}, and not the {outside:,} with an end outside it."
    )
    log.warning("%s %s", note, _how_to_join(inputs))
    yield note


def _listed(ids: Sequence[object]) -> str:
    more = f" and {len(ids) - _MOST_LISTED:,} more" * (len(ids) > _MOST_LISTED)
    return " ".join(map(str, ids[:_MOST_LISTED])) + more


def _notes(
    traffic: _SiteTraffic,
    sites: Sites,
    weights: Array | None,
    network: Network,
    stations: Stations,
) -> Iterator[str]:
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
    kind: str, zones: ZoneMap, network: Network, has_node: Array, notes: list[str]
) -> NetworkReport:
    empty = zones.zones.drop(has_node[has_node >= 0]) if zones.has_ids else zones.zones[:0]
    return NetworkReport(
        kind=kind,
        area=sorted(set(network.nodes["district"]) - {""}),
        left_out=list(map(_label, empty["zone"], empty["name"])),
        notes=notes,
    )


def _label(zone: int | str, name: str) -> str:
    return str(zone) if plain_id(name) in ("", plain_id(zone)) else f"{zone} {name}"
