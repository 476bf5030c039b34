"""The sites to which trips are mapped before a network is made, and the weights of their trips.

A site is a point that may become a node, or a zone that stands for several such points.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple, Protocol, Self

import numpy as np
import shapely
from scipy.spatial import KDTree

from ridebench.common.columns import Array, Columns
from ridebench.common.errors import InputError, require_file
from ridebench.common.tabular.parse import Notation, ValueKind, read_typed
from ridebench.common.tabular.read import FileColumn, FileTable, open_table
from ridebench.common.tabular.shapes import with_ends
from ridebench.common.tabular.workspace import open_workspace
from ridebench.networks.network import Network, ZoneId
from ridebench.networks.zone_map import ZoneMap

_MARGIN_M = 250
_MOSTLY = 0.8
# Of the mean weight: what a point gets that no weight is nearest to.
_FLOOR = 0.02

Snap = Callable[[Array, Array], Array]
Roles = Mapping[str, tuple[ValueKind, tuple[str, ...]]]
"""For each role, what its column holds and the names that it may have."""

PLACE: Roles = {
    "lon": (ValueKind.NUMBER, ("lon", "longitude", "lng")),
    "lat": (ValueKind.NUMBER, ("lat", "latitude")),
}
_SHAPE_NAMES = ("geometry", "geom", "the_geom", "wkt", "point", "location")
_WEIGHT_ROLES: Roles = {
    **PLACE,
    "pickups": (ValueKind.NUMBER, ("pickups",)),
    "dropoffs": (ValueKind.NUMBER, ("dropoffs",)),
}


@dataclass(frozen=True)
class Sites:
    """Sites 0 to n-1 are points. Each further one is a wide site, which stands for several."""

    x: Array
    y: Array
    snap: Snap
    """From longitudes and latitudes to sites, or -1."""
    reach_m: float
    """How far beyond the area's zones a point may still snap."""
    points_first: bool
    """Whether a trip's coordinates say more than its zone."""
    zone_sites: dict[ZoneId, int]
    tract_sites: dict[int, int]
    wide: list[Array]
    """The points of each wide site."""
    covered: dict[int, float] = field(default_factory=dict)
    """For wide sites that reach well beyond the network, the share of their area within it."""
    keeps_local: bool = False
    """Whether trips within a node are rides."""

    @property
    def points(self) -> int:
        """The number of sites that are points."""
        return len(self.x)


class SiteTrips(Protocol):
    """Clean trips between sites, with those of wide sites spread over their points."""

    def ends(self, hours: tuple[int, int] = (0, 24)) -> tuple[Array, Array]:
        """Pickups and drop-offs at each point, of the trips that start in those hours."""

    def pairs(self) -> Columns:
        """`trips` by `origin` and `destination`."""


class NetworkFactory(NamedTuple):
    """Makes a network in two steps: trips are mapped to its sites, and may then shape it."""

    sites: Sites
    finish: Callable[[SiteTrips], tuple[Network, Array]]
    """Gives the network, and the node of each point or -1."""

    @classmethod
    def fixed(cls, sites: Sites, network: Network) -> Self:
        """A network whose first nodes are the points, whatever the trips."""
        return cls(sites, lambda _: (network, np.arange(sites.points)))


def nearest_point(zones: ZoneMap, points: Columns, limit_m: float) -> Snap:
    """Snapping to the nearest of `points` within the limit."""
    tree = KDTree(np.column_stack([points["x"], points["y"]]))

    def snap(lon: Array, lat: Array) -> Array:
        places = np.nan_to_num(np.column_stack(zones.meters(lon, lat)), nan=1e12, posinf=1e12)
        nearest = tree.query(places, distance_upper_bound=limit_m)[1]
        return np.where(nearest < tree.n, nearest, -1)

    return snap


def fine_sites(zones: ZoneMap, points: Columns, snap: Snap, reach_m: float) -> Sites:
    """Sites for `points` that are finer than the zones, in which their `row` says they lie."""
    zone_sites, wide = wide_sites(zones.column("parent")[points["row"]])
    if not zones.has_ids:
        zone_sites, wide = {}, []
    # The hull, so that a park or an airfield among the points does not count as beyond them.
    hull = shapely.multipoints(np.c_[points["x"], points["y"]]).convex_hull.buffer(_MARGIN_M)
    within, whole = (
        shapely.area(shapely.intersection(zones.shapes, hull)),
        shapely.area(zones.shapes),
    )
    covered = {}
    for zone, site in zone_sites.items():
        rows = zones.column("parent") == zone
        if (share := round(within[rows].sum() / whole[rows].sum(), 3)) < _MOSTLY:
            covered[site] = max(share, 0.001)
    return Sites(points["x"], points["y"], snap, reach_m, True, zone_sites, {}, wide, covered)


def wide_sites(zone_of_point: Array) -> tuple[dict[ZoneId, int], list[Array]]:
    """A wide site for each zone, by id, and its points."""
    ids, group = np.unique(zone_of_point, return_inverse=True)
    sites = {zone: len(group) + number for number, zone in enumerate(ids.tolist())}
    return sites, [np.flatnonzero(group == number) for number in range(len(ids))]


def read_weights(path: Path, zones: ZoneMap, sites: Sites) -> tuple[Array, int]:
    """Pickup and drop-off weights of the sites' points, as two rows; and the file's rows.

    The points around a cell of the file share its weight.
    """
    table = read_points(path, "table of weights", _WEIGHT_ROLES)
    if table.keys() != _WEIGHT_ROLES.keys() or not np.isfinite(list(table.values())).all():
        columns = ", ".join(_WEIGHT_ROLES)
        raise InputError(f"{path} needs a number in each of the columns {columns}.")
    weights = np.array([table["pickups"], table["dropoffs"]])
    if weights.min() < 0 or not weights.any(axis=1).all():
        raise InputError(f"{path}: weights must not be negative, nor all zero. Correct them.")
    cells = KDTree(np.column_stack(zones.meters(table["lon"], table["lat"])))
    spacing_m = np.median(cells.query(cells.data, 2)[0][:, 1])
    gaps, cell = cells.query(np.column_stack([sites.x, sites.y]))
    near = gaps <= spacing_m
    shared = weights[:, cell] * near / np.maximum(np.bincount(cell, near)[cell], 1)
    if not shared.any(axis=1).all():
        raise InputError(f"{path} has no weights in the recipe's area. Set network.weights=null.")
    return shared + _FLOOR * shared.mean(axis=1, keepdims=True), weights.shape[1]


def read_points(path: Path, what: str, roles: Roles, copy: Path | None = None) -> Columns:
    """The columns that the file, or else its `copy`, has for `roles`.

    A column of points stands in for `lon` and `lat`. Blank numbers are NaN, and blank text is "".
    """
    require_file(path, what)
    expected = [*_SHAPE_NAMES, *(name for _, names in roles.values() for name in names)]
    with open_workspace() as workspace, open_table(workspace, copy or path, expected) as opened:
        table = replace(opened, path=path)
        fields = {
            role: (column, kind)
            for role, (kind, names) in roles.items()
            if (column := table.find(*names))
        }
        # The points of a table of counts by zone only mark the zones.
        if not (fields.keys() >= PLACE.keys() or fields.keys() >= {"zone", "stations"}):
            table, place = _with_points(table)
            fields |= {role: (column, ValueKind.NUMBER) for role, column in place.items()}
        if not fields:
            raise InputError(f"{path} is not a {what}. {table.describe_columns()}")
        typed = read_typed(table, fields, Notation())
        if fault := typed.first_fault():
            raise InputError(f"{path}: {fault}. Correct or remove that row.")
        rows = workspace.rows(f"SELECT {', '.join(fields)} FROM ({typed.sql})")
    if not rows:
        raise InputError(f"{path} has no rows below its header. Give another {what}.")
    return {
        role: np.array([text or "" for text in values], object)
        if kind is ValueKind.TEXT
        else np.array(values, float)
        for (role, (_, kind)), values in zip(fields.items(), zip(*rows, strict=True), strict=True)
    }


def _with_points(table: FileTable) -> tuple[FileTable, dict[str, FileColumn]]:
    """The table with the `lon` and `lat` of its first column of points, if it has one."""
    named = filter(None, map(table.find, _SHAPE_NAMES))
    for column in [*(column for column in table.columns if column.crs), *named]:
        shaped, parts = with_ends(table, column)
        is_point = f"{parts['steps'].sql} = 0"
        if table.workspace.rows(f"SELECT 1 FROM {shaped.source} WHERE {is_point} LIMIT 1"):
            # A line among the points is left without a place, for which its row is refused.
            return shaped, {
                role: replace(part, sql=f"(CASE WHEN {is_point} THEN {part.sql} END)")
                for role, part in (("lon", parts["first_x"]), ("lat", parts["first_y"]))
            }
    return table, {}
