"""The first half of a build: a network, and clean trips on its nodes."""

import dataclasses
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ridebench.common.columns import Array
from ridebench.common.progress import log
from ridebench.fitting.observations import day_numbers
from ridebench.instance.manifest import NetworkReport
from ridebench.networks.network import Network
from ridebench.networks.sites import Sites
from ridebench.networks.stations import Stations, station_table
from ridebench.networks.weights import read_weights
from ridebench.networks.zone_map import ZoneMap
from ridebench.recipes.grounds import find_stations, lay_ground
from ridebench.recipes.inputs import Inputs
from ridebench.recipes.placing import SiteTraffic, locator_of
from ridebench.recipes.recipe import Recipe
from ridebench.recipes.schedule import Schedule, schedule
from ridebench.sources.clean import CleanTrips, clean_trips


@contextmanager
def mapped_trips(
    recipe: Recipe, inputs: Inputs
) -> Iterator[tuple[Network, NetworkReport, CleanTrips, Schedule]]:
    """The trips can be queried until the block ends."""
    zones, stations = inputs.zones, find_stations(recipe, inputs)
    sites, finish = lay_ground(recipe, inputs, stations)
    weights = _weights(recipe, inputs, sites)
    with (
        ThreadPoolExecutor(1) as snapper,
        clean_trips(
            inputs.trips,
            reading=recipe.reading,
            cleaning=recipe.cleaning,
            dates=recipe.dates,
            weekdays=recipe.weekday_numbers,
            hours=recipe.hours,
            day_start_s=recipe.day_start_s,
            locator=locator_of(sites, zones, recipe.zones.id is not None, snapper),
        ) as clean,
    ):
        days = schedule(recipe, clean.cover)
        on_sites = clean
        if not days.is_training.all():
            on_sites = clean.trained_on(day_numbers(clean)[days.is_training].tolist())
        traffic = SiteTraffic(on_sites, sites, weights)
        network, node_of_point = finish(traffic)
        log.info(
            "Network: %s nodes, %s arcs", f"{network.size:,}", f"{len(network.arcs['tail']):,}"
        )
        if network.stations is None and len(stations.row):
            nodes = _nodes_of(stations, zones, sites, node_of_point, recipe.seed)
            network = dataclasses.replace(network, stations=station_table(stations, nodes))
        notes = [*network.notes, *_notes(traffic, sites, weights, network, stations, zones)]
        has_node = zones.locate(sites.x, sites.y, sites.reach_m)[node_of_point >= 0]
        report = _report(recipe, zones, network, has_node, notes)
        yield network, report, traffic.on_nodes(node_of_point), days


def _weights(recipe: Recipe, inputs: Inputs, sites: Sites) -> Array | None:
    if recipe.network.weights is None or not sites.wide:
        return None
    path = Path(recipe.network.weights)
    weights, rows = read_weights(path, inputs.zones, sites)
    inputs.note("weights", path, rows, "weights")
    return weights


def _nodes_of(
    stations: Stations, zones: ZoneMap, sites: Sites, node_of_point: Array, seed: int
) -> Array:
    points = stations.points(zones, seed)
    return np.append(node_of_point, -1)[sites.snap(*zones.degrees(points["x"], points["y"]))]


def _notes(
    traffic: SiteTraffic,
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
