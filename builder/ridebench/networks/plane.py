"""The plane of Kullman et al. (2022), as points joined by nearly straight paths."""

import itertools

import numpy as np
import shapely
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from ridebench.common.columns import Array, Columns, concatenate, row_count
from ridebench.instance.rules import check_nodes
from ridebench.instance.streams import Stream
from ridebench.networks.network import Choose, Graph, Network
from ridebench.networks.sites import NetworkFactory, fine_sites, nearest_point
from ridebench.networks.stations import Stations, station_table
from ridebench.networks.zone_map import ZoneMap

# Short of the 3% that is promised, as arcs are later rounded to whole seconds.
_MOST_DETOUR = 0.025
_FEWEST_POINTS_A_ZONE = 3
_ORIGINS_CHECKED = 300


def plane_factory(
    zones: ZoneMap,
    count: int,
    stations: Stations,
    snap_m: float,
    seed: int,
    choose: Choose,
) -> NetworkFactory:
    """Points in proportion to the zones' areas, and one more for each station."""
    rows = zones.graph(choose).nodes["row"]
    areas = shapely.area(zones.shapes[rows])
    counts = np.maximum(np.rint(count * areas / areas.sum()), _FEWEST_POINTS_A_ZONE).astype(int)
    check_nodes(counts.sum() + len(stations.row), "Use fewer or larger zones.")
    points = zones.random_points(np.repeat(rows, counts), Stream(seed, "points"))
    stations = stations.within(rows)
    graph, detour = _join(concatenate([points, stations.points(zones, seed)]))
    at_stations = np.arange(row_count(points), graph.size)
    network = Network(
        zones.node_table(graph.nodes, at_stations),
        graph.arcs,
        "exact",
        idle=at_stations,
        stations=station_table(stations, at_stations),
        notes=(f"Paths are {detour:.1%} longer than straight lines on average.",),
    )
    to_point = nearest_point(zones, points, np.inf)

    def snap(lon: Array, lat: Array) -> Array:
        inside = np.isin(zones.locate(*zones.meters(lon, lat), snap_m), rows)
        return np.where(inside, to_point(lon, lat), -1)

    return NetworkFactory.fixed(fine_sites(zones, points, snap, snap_m), network)


def _join(points: Columns) -> tuple[Graph, float]:
    """Join each point to the nearest in each of several directions, in as few as will do."""
    for cones in itertools.count(8, 2):
        pairs = np.vstack(
            [_nearest_by_cone(points, one, cones) for one in range(row_count(points))]
        )
        graph = Graph.straight(points, *np.vstack([pairs, pairs[:, ::-1]]).T)
        if (detour := _mean_detour(graph)) <= _MOST_DETOUR:
            break
    return graph, detour


def _nearest_by_cone(points: Columns, one: int, cones: int) -> Array:
    east, north = points["x"] - points["x"][one], points["y"] - points["y"][one]
    cone = (np.arctan2(north, east) / (2 * np.pi) * cones // 1).astype(int) % cones
    # Points at the very same place are all joined, or none of them would lead anywhere else.
    cone[(east == 0) & (north == 0)] = cones + np.arange(((east == 0) & (north == 0)).sum())
    order = np.argsort(np.hypot(east, north).round(1), kind="stable")
    nearest = order[np.unique(cone[order], return_index=True)[1]]
    return np.column_stack([np.full(len(nearest), one), nearest])


def _mean_detour(graph: Graph) -> float:
    arcs, x, y = graph.arcs, graph.nodes["x"], graph.nodes["y"]
    origins = np.arange(0, graph.size, -(-graph.size // _ORIGINS_CHECKED))
    matrix = csr_array((arcs["meters"], (arcs["tail"], arcs["head"])), shape=(graph.size,) * 2)
    straight = np.hypot(x[origins, None] - x, y[origins, None] - y).round()
    apart = straight > 0
    return float((dijkstra(matrix, indices=origins)[apart] / straight[apart]).mean() - 1)
