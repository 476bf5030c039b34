"""Pickup and drop-off weights on a coarse grid, which place trips that give only zones."""

from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from ridebench.common.columns import Array
from ridebench.common.errors import InputError
from ridebench.common.tabular.typed import Kind
from ridebench.networks.point_files import PLACE, Roles, read_points
from ridebench.networks.sites import Sites
from ridebench.networks.zone_map import ZoneMap

_ROLES: Roles = {
    **PLACE,
    "pickups": (Kind.NUMBER, ("pickups",)),
    "dropoffs": (Kind.NUMBER, ("dropoffs",)),
}
# Of the mean weight: what a point gets that no weight is nearest to.
_FLOOR = 0.02


def read_weights(path: Path, zones: ZoneMap, sites: Sites) -> tuple[Array, int]:
    """Pickup and drop-off weights of the sites' points, as two rows; and the file's rows.

    The points around a cell of the file share its weight.
    """
    table = read_points(path, "table of weights", _ROLES)
    if table.keys() != _ROLES.keys() or not np.isfinite(list(table.values())).all():
        raise InputError(f"{path} needs a number in each of the columns {', '.join(_ROLES)}.")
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
