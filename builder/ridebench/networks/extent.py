"""The area that trips cover, for a build that has neither zones nor streets."""

import itertools

import geopandas
import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ridebench.common.columns import Array, Columns, select
from ridebench.networks.network import EARTH_RADIUS_M
from ridebench.networks.zone_map import SQUARE_M, ZoneMap

_NEGLIGIBLE_SHARE = 0.005
# Places within a gap of each other form a cluster. The gap grows with the trips' spread.
_LEAST_GAP_M, _MOST_GAP_M = 3000, 10_000
# A cluster with this many ends is a place that trips serve, such as an airport, and no stray.
_SERVED_SHARE, _SERVED_ENDS = 0.005, 10
_FARTHEST_M = 100_000
_MOST_CELLS = 2500
_LEAST_CELL_M, _CELL_STEP_M = 250.0, 50
# Over half a diagonal, so that a cell's centre is in the area if any of the cell holds a trip.
_MARGIN_CELLS = 0.75


def area_of_trips(
    places: Columns, cell_m: tuple[float, float] | None
) -> tuple[ZoneMap, tuple[float, float]]:
    """Squares over the convex hull of the places that are no strays, and the size of its cells.

    A place is a small box, from `west` to `east` and `south` to `north`, that holds some `ends`.
    """
    places = select(places, _are_busy(places["ends"]))
    places = select(places, _are_served(places))
    edges = (places[edge] for edge in ("west", "south", "east", "north"))
    boxes = geopandas.GeoSeries(shapely.box(*edges), crs=4326)
    boxes = boxes.to_crs(boxes.estimate_utm_crs())
    hull = shapely.multipoints(shapely.get_coordinates(boxes)).convex_hull
    if cell_m is None:
        sides = itertools.count(_LEAST_CELL_M, _CELL_STEP_M)
        side = next(s for s in sides if hull.buffer(s).area <= _MOST_CELLS * s**2)
        cell_m = (side, side)
    area = hull.buffer(_MARGIN_CELLS * max(cell_m))
    square_m = max(SQUARE_M, 2 * max(cell_m))
    return ZoneMap.of_outline(area, boxes.crs, square_m), cell_m


def _are_busy(ends: Array) -> Array:
    """All but the emptiest places. In a large file, those would link strays into one cluster."""
    counts = np.sort(ends)
    return ends >= counts[np.searchsorted(counts.cumsum(), _NEGLIGIBLE_SHARE * ends.sum(), "right")]


def _are_served(places: Columns) -> Array:
    """The busiest cluster, and the others near it that many trips use."""
    ends, lon, lat = places["ends"], np.radians(places["west"]), np.radians(places["south"])
    points = np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    points *= EARTH_RADIUS_M
    centre = np.quantile(points, 0.5, axis=0, weights=ends, method="inverted_cdf")
    radii = np.linalg.norm(points - centre, axis=1)
    spread_m = np.quantile(radii, 0.5, weights=ends, method="inverted_cdf")
    gap_m = np.clip(spread_m, _LEAST_GAP_M, _MOST_GAP_M)
    pairs = KDTree(points).query_pairs(gap_m, output_type="ndarray")
    links = coo_array((np.ones(len(pairs)), pairs.T), shape=(len(ends),) * 2)
    cluster = connected_components(links, directed=False)[1]
    totals = np.bincount(cluster, ends)
    is_main = cluster == totals.argmax()
    is_near = KDTree(points[is_main]).query(points)[0] <= _FARTHEST_M
    return is_main | is_near & (totals[cluster] >= max(_SERVED_ENDS, _SERVED_SHARE * ends.sum()))
