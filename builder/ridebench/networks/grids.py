"""Grids of cells, joined by streets where they are known, and as neighbours elsewhere."""

import numpy as np
import shapely
from scipy.spatial import KDTree

from ridebench.common.columns import Array, Columns, concatenate, select
from ridebench.common.errors import InputError
from ridebench.instance.rules import check_nodes
from ridebench.networks.network import Choose, Graph, Network
from ridebench.networks.parts import PartChoice
from ridebench.networks.sites import NetworkFactory, fine_sites, nearest_point
from ridebench.networks.street_files import Streets
from ridebench.networks.streets import SHORE_M, busy_factory, street_graph
from ridebench.networks.zone_map import ZoneMap

_LARGER_CELLS = "Choose larger cells with network.cell_m, or a smaller area."
# A cell's key is column * _COLUMN + line, so that neighbours differ by 1 or by this.
_COLUMN = 2**24
_STREET_STEP_M = 5


class Lattice:
    """Cells of one size, aligned with the map's axes."""

    def __init__(self, zones: ZoneMap, cell_m: tuple[float, float]) -> None:
        self._zones = zones
        self._size = np.array(cell_m)
        self.reach_m = float(np.hypot(*cell_m)) / 2

    def keys(self, x: Array, y: Array) -> Array:
        """The cell of each point."""
        return (x // self._size[0]).astype(np.int64) * _COLUMN + (y // self._size[1]).astype(int)

    def cells(self, keys: Array, limit_m: float = 0) -> Columns:
        """Those cells whose centres lie in the area or within the limit of it, with their zones."""
        x, y = (keys // _COLUMN + 0.5) * self._size[0], (keys % _COLUMN + 0.5) * self._size[1]
        row = self._zones.locate(x, y, limit_m) if limit_m else self._zones.on_land(x, y)
        return select({"key": keys, "x": x, "y": y, "row": row}, row >= 0)

    def land(self, rows: Array) -> Columns:
        """The cells whose centres lie in the zones of a mask."""
        keys = [np.empty(0, np.int64)]
        for box in shapely.bounds(shapely.get_parts(self._zones.shapes[rows])):
            first, last = (box.reshape(2, 2) // self._size).astype(np.int64)
            columns, lines = np.arange(first[0], last[0] + 1), np.arange(first[1], last[1] + 1)
            keys.append(np.add.outer(columns * _COLUMN, lines).ravel())
        cells = self.cells(np.unique(np.concatenate(keys)))
        return select(cells, rows[cells["row"]])


def grid_factory(
    zones: ZoneMap,
    streets: Streets | None,
    cell_m: tuple[float, float],
    snap_m: float,
    choose: Choose,
    keep: int | None,
) -> NetworkFactory:
    """The area's connected cells; with `keep`, only a busy part of so many."""
    lattice = Lattice(zones, cell_m)
    on_land = np.ones(len(zones.shapes), bool) if streets is None else _uncovered(zones, streets)
    check_nodes(shapely.area(zones.shapes[on_land]).sum() / np.prod(cell_m), _LARGER_CELLS)
    cells, steps = lattice.land(on_land), np.empty((0, 2), np.int64)
    if streets is not None:
        steps = _street_steps(zones, lattice, streets)
        passed = lattice.cells(np.unique(steps), lattice.reach_m + SHORE_M)
        cells = concatenate([cells, select(passed, ~on_land[passed["row"]])])
        cells = select(cells, np.argsort(cells["key"]))
    if len(cells["key"]) < 2:
        raise InputError("The area holds under two cells. Choose smaller ones with network.cell_m.")
    pairs = np.vstack([_rows_of(cells, steps), _land_links(zones, cells, on_land)])
    graph = choose(Graph.straight(cells, *pairs.T))
    if graph.size < 2:
        raise InputError("No two cells adjoin. Choose smaller ones with network.cell_m.")
    check_nodes(graph.size, _LARGER_CELLS)

    notes = (f"Cells are {cell_m[0]:g} by {cell_m[1]:g} m.", *_how_joined(zones, on_land))

    def network_of(part: Graph, *more: str) -> Network:
        return Network(zones.node_table(part.nodes), part.arcs, "cells", notes=(*notes, *more))

    snap = nearest_point(zones, graph.nodes, lattice.reach_m + snap_m)
    reach_m = 2 * lattice.reach_m + SHORE_M + snap_m
    return busy_factory(fine_sites(zones, graph.nodes, snap, reach_m), graph, keep, network_of)


def _uncovered(zones: ZoneMap, streets: Streets) -> Array:
    """The zones of districts that the street file leaves out, if it covers any district."""
    rows = street_graph(zones, streets, PartChoice("all")).nodes["row"]
    has_streets = np.isin(np.arange(len(zones.shapes)), rows)
    district = np.unique(zones.column("district"), return_inverse=True)[1]
    covered = np.bincount(district, has_streets) > np.bincount(district) / 2
    return ~covered[district] & covered.any()


def _street_steps(zones: ZoneMap, lattice: Lattice, streets: Streets) -> Array:
    """The keys of cells that a street leaves and enters."""
    lines = shapely.transform(streets.shapes, lambda p: np.column_stack(zones.meters(*p.T)))
    points, line = shapely.get_coordinates(
        shapely.segmentize(lines, _STREET_STEP_M), return_index=True
    )
    keys = lattice.keys(*points.T)
    crosses = (line[1:] == line[:-1]) & (keys[1:] != keys[:-1])
    return np.column_stack([keys[:-1][crosses], keys[1:][crosses]])


def _rows_of(cells: Columns, key_pairs: Array) -> Array:
    """The pairs of which both are among `cells`, as rows."""
    return np.searchsorted(cells["key"], key_pairs[np.isin(key_pairs, cells["key"]).all(axis=1)])


def _land_links(zones: ZoneMap, cells: Columns, on_land: Array) -> Array:
    """Neighbours in zones that touch, so never across a river; and the listed crossings."""
    keys, row, count = cells["key"], cells["row"], len(zones.shapes)
    beside = np.vstack([np.column_stack([keys, keys + step]) for step in (1, _COLUMN)])
    pairs = _rows_of(cells, beside)
    pairs = pairs[np.isin(row[pairs] @ (count, 1), zones.touching @ (count, 1))]
    places = np.column_stack([cells["x"], cells["y"]])
    for ends in zones.crossings:
        one, other = (_mainland(zones, cells, zone) for zone in ends)
        if len(one) and len(other):
            gaps, nearest = KDTree(places[other]).query(places[one])
            pairs = np.vstack([pairs, [one[gaps.argmin()], other[nearest[gaps.argmin()]]]])
    pairs = pairs[on_land[row[pairs]].any(axis=1)]
    return np.vstack([pairs, pairs[:, ::-1]])


def _mainland(zones: ZoneMap, cells: Columns, zone: int) -> Array:
    """A zone's cells on its largest piece, so that no bridge ends on an islet."""
    pieces = shapely.get_parts(zones.shapes[zone])
    own = np.flatnonzero(cells["row"] == zone)
    largest = pieces[shapely.area(pieces).argmax()]
    inside = shapely.contains_xy(largest, cells["x"][own], cells["y"][own])
    return own[inside] if inside.any() else own


def _how_joined(zones: ZoneMap, on_land: Array) -> list[str]:
    by_land = "neighbouring land cells and the listed crossings are joined."
    if on_land.all():
        return [f"Without a street file, {by_land}"]
    districts = ", ".join(sorted(set(zones.column("district")[on_land])))
    elsewhere = [f"The street file leaves out {districts}; there, {by_land}"]
    return ["Cells are joined where a street joins them.", *elsewhere * int(on_land.any())]
