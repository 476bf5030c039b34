"""A map of zones, and which of them adjoin or are joined by a crossing."""

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import geopandas
import numpy as np
import shapely
from pyproj import CRS, Transformer
from scipy.spatial import KDTree

from ridebench.common.columns import Array, Columns
from ridebench.common.errors import InputError, suggest
from ridebench.common.tabular.read import plain_id
from ridebench.instance.streams import Stream
from ridebench.networks.network import Choose, Graph, ZoneId, sectors_of

# Neighbours' outlines miss each other by rounding errors, or leave out the street between them.
_TOUCH_M, _STREET_M = 1.0, 30.0
# A smaller share of a zone's area is a flaw of the drawing.
_SLIVER = 0.01
SQUARE_M = 1000
_LEAST_PIECE_M2 = 10
_LAY_A_GRID = "For trips with coordinates, lay a grid over the area with --set network.kind=grid."
# New York's bridges and tunnels, and the TLC zones at their two ends.
_NYC_CROSSINGS = {
    "Hugh L. Carey Tunnel": (261, 195),
    "Brooklyn Bridge": (209, 66),
    "Manhattan Bridge": (45, 65),
    "Williamsburg Bridge": (148, 256),
    "Queens-Midtown Tunnel": (233, 145),
    "Queensboro Bridge": (229, 146),
    "Roosevelt Island Bridge": (202, 193),
    "Robert F. Kennedy Bridge, Harlem span": (74, 194),
    "Robert F. Kennedy Bridge, Bronx span": (194, 168),
    "Robert F. Kennedy Bridge, Queens span": (194, 7),
    "Willis Avenue and Third Avenue Bridges": (74, 168),
    "Madison Avenue Bridge": (42, 168),
    "145th Street and Macombs Dam Bridges": (42, 247),
    "Alexander Hamilton and Washington Bridges": (244, 119),
    "University Heights Bridge": (127, 235),
    "Broadway Bridge": (127, 153),
    "Henry Hudson Bridge": (128, 220),
    "Bronx-Whitestone Bridge": (252, 208),
    "Throgs Neck Bridge": (15, 208),
    "City Island Bridge": (184, 46),
    "Rikers Island Bridge": (223, 199),
    "Pulaski Bridge": (112, 145),
    "Greenpoint Avenue and Kosciuszko Bridges": (112, 226),
    "Marine Parkway Bridge": (154, 27),
    "Joseph P. Addabbo Bridge": (124, 2),
    "Cross Bay Bridge": (30, 117),
    "Verrazzano-Narrows Bridge": (14, 6),
}


class ZoneMap:
    """Zones are known by their row in `zones`. Coordinates are metres in the map's projection."""

    def __init__(
        self,
        everywhere: geopandas.GeoDataFrame,
        area: Sequence[str] = (),
        crossings: Sequence[tuple[ZoneId, ZoneId]] = (),
        has_ids: bool = True,
        city: str | None = None,
    ) -> None:
        self.city = city
        """The city whose official zones these are."""
        self.has_ids = has_ids
        """Whether trips can name these zones."""
        self.names = dict(zip(everywhere["zone"].tolist(), everywhere["name"], strict=True))
        """By id, for all zones, be they in the area or not."""
        inside = _in_area(everywhere, area)
        shapes, is_covered = everywhere.geometry.to_numpy(), np.zeros(len(everywhere), bool)
        # The official maps are drawn edge to edge, so their gaps are water.
        self._is_freely_drawn = has_ids and city is None
        if self._is_freely_drawn:
            shapes, is_covered = _without_overlaps(shapes)
            everywhere = everywhere.set_geometry(shapes, crs=everywhere.crs)
        self.covered = everywhere["zone"][is_covered & inside].tolist()
        """The ids of the zones that smaller ones cover, so that no point lies in them."""
        # A point on several outlines goes to the first in this order.
        order = np.argsort(is_covered, kind="stable")
        self.zones = everywhere[inside].reset_index(drop=True)
        self.shapes: Array = self.zones.geometry.to_numpy()
        self._index = shapely.STRtree(shapes[order])
        shapely.prepare(self._index.geometries)
        self._row = np.append(np.where(inside, np.cumsum(inside) - 1, -1)[order], -1)
        self._to_meters = Transformer.from_crs(4326, everywhere.crs, always_xy=True)
        self._to_degrees = Transformer.from_crs(everywhere.crs, 4326, always_xy=True)
        self.row_of = {plain_id(zone): row for row, zone in enumerate(self.zones["zone"])}
        ends = [[self.row_of.get(plain_id(zone), -1) for zone in pair] for pair in crossings]
        self.crossings = np.array([pair for pair in ends if min(pair) >= 0], int).reshape(-1, 2)

    @classmethod
    def of_squares(cls, lon: Array, lat: Array) -> Self:
        """Squares that cover some points, in place of a zone file."""
        points = geopandas.GeoSeries.from_xy(lon, lat, crs=4326)
        points = points.to_crs(points.estimate_utm_crs())
        corners = np.unique(points.get_coordinates().to_numpy() // SQUARE_M, axis=0) * SQUARE_M
        return cls._of_shapes(shapely.box(*corners.T, *(corners + SQUARE_M).T), points.crs)

    @classmethod
    def of_outline(cls, outline: shapely.Polygon, crs: CRS, side_m: float) -> Self:
        """An outline in metres, cut into squares in place of a zone file."""
        first, last = np.reshape(outline.bounds, (2, 2)) // side_m
        corners = np.mgrid[first[0] : last[0] + 1, first[1] : last[1] + 1].reshape(2, -1) * side_m
        pieces = shapely.intersection(shapely.box(*corners, *(corners + side_m)), outline)
        return cls._of_shapes(pieces[shapely.area(pieces) >= _LEAST_PIECE_M2], crs)

    @classmethod
    def _of_shapes(cls, shapes: Array, crs: CRS) -> Self:
        ids = np.arange(1, len(shapes) + 1)
        table = {"zone": ids, "name": [f"Square {n}" for n in ids], "district": "", "parent": ids}
        return cls(geopandas.GeoDataFrame(table, geometry=shapes, crs=crs), has_ids=False)

    def column(self, name: str) -> Array:
        """A column of `zones`."""
        return self.zones[name].to_numpy()

    def meters(self, lon: Array, lat: Array) -> tuple[Array, Array]:
        """Project degrees."""
        return _transform(self._to_meters, lon, lat)

    def degrees(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Longitudes and latitudes, to a tenth of a metre."""
        lon, lat = _transform(self._to_degrees, x, y)
        return lon.round(6), lat.round(6)

    def outline(self, margin_m: float) -> shapely.Geometry:
        """The area with a margin, in degrees."""
        shape = shapely.union_all(shapely.simplify(self.shapes, margin_m / 4)).buffer(margin_m)
        simple = geopandas.GeoSeries([shape.simplify(margin_m / 4)], crs=self.zones.crs)
        return simple.to_crs(4326)[0]

    def bounds(self, margin_m: float) -> tuple[float, float, float, float]:
        """West, south, east and north of the area with a margin, in degrees."""
        box = self.zones.total_bounds + margin_m * np.array([-1, -1, 1, 1])
        return self._to_degrees.transform_bounds(*box)

    def locate(self, x: Array, y: Array, limit_m: float = 0) -> Array:
        """The zone that holds each point or is nearest within the limit; -1 outside the area."""
        points = shapely.points(x, y)
        found = np.full(len(points), len(self._row) - 1)
        # Asking by zone uses the prepared polygons, which is many times faster.
        zone, point = shapely.STRtree(points).query(self._index.geometries, "intersects")
        np.minimum.at(found, point, zone)
        missed = np.flatnonzero(found == len(self._row) - 1)
        if limit_m and len(missed):
            edges, owner = self._edges
            point, edge = edges.query_nearest(points[missed], max_distance=limit_m)
            np.minimum.at(found, missed[point], owner[edge])
        return self._row[found]

    def on_land(self, x: Array, y: Array) -> Array:
        """As `locate`, but a point on the street between two zones takes the nearer."""
        row = self.locate(x, y)
        if self._is_freely_drawn:
            missed = np.flatnonzero(row < 0)
            points = shapely.STRtree(shapely.points(x[missed], y[missed]))
            near = points.query(self.shapes, "dwithin", distance=_STREET_M)[1]
            between = missed[np.bincount(near, minlength=len(missed)) > 1]
            row[between] = self.locate(x[between], y[between], _STREET_M)
        return row

    @cached_property
    def touching(self) -> Array:
        """Pairs of zones that adjoin at a side or a corner, each zone with itself too."""
        gap_m = _STREET_M if self._is_freely_drawn else _TOUCH_M
        return shapely.STRtree(self.shapes).query(self.shapes, "dwithin", distance=gap_m).T

    @cached_property
    def inner_points(self) -> Columns:
        """Each zone's centroid, or another point where that falls outside a bent or split zone."""
        centroids = shapely.centroid(self.shapes)
        inside = shapely.contains(self.shapes, centroids)
        points = np.where(inside, centroids, shapely.point_on_surface(self.shapes))
        return {
            "x": shapely.get_x(points),
            "y": shapely.get_y(points),
            "row": np.arange(len(points)),
        }

    def random_points(self, rows: Array, stream: Stream) -> Columns:
        """A uniform point in each of the zones `rows`."""
        shapes = self.shapes[rows]
        shapely.prepare(shapes)
        low, high = np.split(shapely.bounds(shapes), 2, axis=1)
        points, pending = np.empty((len(rows), 2)), np.arange(len(rows))
        while len(pending):
            uniform = stream.uniform(2 * len(pending)).reshape(-1, 2)
            points[pending] = (low[pending] + uniform * (high - low)[pending]).round(1)
            pending = pending[~shapely.intersects_xy(shapes[pending], *points[pending].T)]
        return {"x": points[:, 0], "y": points[:, 1], "row": rows}

    def graph(self, choose: Choose) -> Graph:
        """A set of zones that borders and crossings connect."""
        pairs = np.vstack([self.touching, self.crossings, self.crossings[:, ::-1]])
        graph = choose(Graph.straight(self.inner_points, *pairs.T))
        if len(self._row) == 2:
            raise InputError(f"The map has a single zone, and a network needs two. {_LAY_A_GRID}")
        if graph.size < 2:
            raise InputError(
                "In the recipe's area, no two zones adjoin. Widen `area`, or join zones with "
                f"zones.crossings. {_LAY_A_GRID}"
            )
        return graph

    def node_table(self, nodes: Columns, idle: Array | None = None) -> Columns:
        """The table `nodes`, for points `x` and `y` in the zones `row`."""
        x, y, row = nodes["x"], nodes["y"], nodes["row"]
        # An idle node joins the sector of the nearest other, so that no sector lacks rides.
        like = np.arange(len(row))
        if idle is not None:
            busy = np.setdiff1d(like, idle)
            like[idle] = busy[KDTree(np.c_[x[busy], y[busy]]).query(np.c_[x[idle], y[idle]])[1]]
        lon, lat = self.degrees(x, y)
        return {
            "node": np.arange(len(row)),
            "lon": lon,
            "lat": lat,
            **{name: self.column(name)[row] for name in ("zone", "name", "district")},
            "sector": sectors_of(self.column("parent")[row[like]], x[like], y[like]),
        }

    @cached_property
    def _edges(self) -> tuple[shapely.STRtree, Array]:
        """Outlines as single segments, to which distances are quick, and the zone of each."""
        lines, zone = shapely.get_parts(shapely.boundary(self._index.geometries), return_index=True)
        points, line = shapely.get_coordinates(lines, return_index=True)
        same = line[1:] == line[:-1]
        segments = shapely.linestrings(np.stack([points[:-1][same], points[1:][same]], axis=1))
        return shapely.STRtree(segments), zone[line[1:][same]]


def _without_overlaps(shapes: Array) -> tuple[Array, Array]:
    """Each shape less the smaller ones that overlap it; and which they cover, which stay whole."""
    areas = shapely.area(shapes)
    rank = np.argsort(np.argsort(areas.round(), kind="stable"))
    pairs = shapely.STRtree(shapes).query(shapes, "intersects")
    large, small = pairs[:, rank[pairs[0]] > rank[pairs[1]]]
    shared = shapely.area(shapely.intersection(shapes[large], shapes[small]))
    overlaps = shared > _SLIVER * areas[small]
    rest = shapes.copy()
    for zone in np.unique(large[overlaps]):
        rest[zone] -= shapely.union_all(shapes[small[overlaps & (large == zone)]])
    is_covered = shapely.area(rest) < _SLIVER * areas
    return np.where(is_covered, shapes, rest), is_covered


def _transform(transformer: Transformer, x: Array, y: Array) -> tuple[Array, Array]:
    # Padded, as pyproj takes an array of one point for a scalar.
    new_x, new_y = transformer.transform(np.append(x, [0, 0]), np.append(y, [0, 0]))
    return new_x[:-2], new_y[:-2]


def _in_area(zones: geopandas.GeoDataFrame, area: Sequence[str]) -> Array:
    districts = {name.casefold(): name for name in sorted(set(zones["district"])) if name}
    for name in area:
        if name.casefold() not in districts:
            hint = (
                suggest(name, districts.values()) or "It has none: set zones.district, or area=[]."
            )
            raise InputError(
                f"The recipe's `area` names '{name}', a district that the zone file lacks. {hint}"
            )
    chosen = [districts[name.casefold()] for name in area]
    return zones["district"].isin(chosen).to_numpy() if area else np.ones(len(zones), bool)


def nyc_crossings(zones: geopandas.GeoDataFrame) -> list[tuple[int, int]]:
    """The crossings if these are New York's zones; another city's may have the same ids."""
    is_new_york = ((zones["zone"] == 161) & (zones["district"] == "Manhattan")).any()
    return list(_NYC_CROSSINGS.values()) if is_new_york else []
