"""Placing the ends of trips in zones, or at the nearest of some points."""

import re
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import IntEnum
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from duckdb.func import PythonUDFType
from numpy.typing import NDArray

from ridebench.common.columns import Array
from ridebench.common.errors import InputError
from ridebench.common.tabular.parse import BLANKS
from ridebench.common.tabular.read import WHOLE_ID, plain_id
from ridebench.common.tabular.workspace import Workspace
from ridebench.sources.filters import DropReason
from ridebench.sources.layouts import ENDS, BoundingBox
from ridebench.sources.read import OpenTrips

Snap = Callable[[Array, Array], Array]
# A cell is at most 11 m wide.
_CELLS_A_DEGREE = 10_000
_AXIS_BITS = 22
# The memo is a square of 0.4 degrees that repeats over the earth, so its size has a bound.
_TILE_BITS = 12
_SITE_BITS = 32
# A call of `snap` costs as much as hundreds of points, and in a large file nearly every batch has a
# few new cells. So after this many calls, a new cell brings the square block around it.
_CALLS_FOR_CELLS, _BLOCK_CELLS = 200, 16
_BATCH_ROWS = 1 << 17
_HASHED = (
    ("day", "second"),
    ("origin", "destination"),
    ("seconds", "meters"),
    ("cents", "passengers"),
)
_REMEDY = (
    "Use files with a zone id, or longitude and latitude in degrees, at both ends; if this one has "
    "them, name their columns as in --set reading.columns.dropoff_zone=NAME"
)


@dataclass(frozen=True)
class Locator:
    """Where trips' ends can lie: sites, numbered from 0."""

    zone_sites: Mapping[int | str, int]
    """The site of each zone id: a TLC zone, a Chicago community area, or any city's id."""
    tract_sites: Mapping[int, int]
    """The site of each census tract. A tract listed here wins over all else."""
    snap: Snap
    """The site of each longitude and latitude, or -1 past the distance limit."""
    bounds: BoundingBox
    """West, south, east and north of all that can snap."""
    points_first: bool
    """Whether coordinates win over zone ids. The loser places the rows that lack the winner."""
    first_wide_site: int
    """Sites from this one on stand for many nodes, so a trip within one is not `same_node`."""
    zone_city: str | None = None
    """The city whose official zones these are, if the zone file was recognised."""
    ids_are_guessed: bool = False
    """Whether nothing says that the ids are those of New York's or Chicago's trips. Such trips are
    then placed by their coordinates where they have any."""
    zone_names: Mapping[int | str, str] = field(default_factory=dict)
    """The name of each zone by id, which trips may give in its place."""
    wide_points: Mapping[int, Array] = field(default_factory=dict)
    """For each site that stands for several points, the sites of those points."""

    @property
    def named_zones(self) -> dict[str, int | str]:
        """The zone of each name in lower case, unless it is also another's name or an id."""
        names = {zone: name.strip().lower() for zone, name in self.zone_names.items()}
        uses = Counter([*names.values(), *map(plain_id, names)])
        return {name: zone for zone, name in names.items() if name and uses[name] == 1}

    @property
    def name_sites(self) -> dict[str, int]:
        """The site of each of those names that has one."""
        sites = self.zone_sites
        return {name: sites[zone] for name, zone in self.named_zones.items() if zone in sites}


class _Fit(IntEnum):
    """How a pair of coordinates lies to the bounds."""

    NO_POINT = 0
    OUTSIDE = 1
    INSIDE = 2
    SWAPPED = 3


class OpenLocator:
    """A locator within a workspace."""

    def __init__(self, workspace: Workspace, locator: Locator) -> None:
        self._workspace = workspace
        self._locator = locator
        self._memo = SnapMemo(locator.snap)
        workspace.connection.create_function(
            "snap_cell", self._memo.sites, ["BIGINT"], "INTEGER", type=PythonUDFType.ARROW
        )
        zones = _by_plain_id(locator.zone_sites)
        numbered = {int(zone): site for zone, site in zones.items() if re.match(WHOLE_ID, zone)}
        self._register("text_zones", "VARCHAR", zones)
        self._register("zone_names", "VARCHAR", locator.name_sites)
        self._register("whole_zones", "BIGINT", numbered)
        self._register("tracts", "BIGINT", {int(t): s for t, s in locator.tract_sites.items()})

    def locate(self, rows: str, trips: OpenTrips, points_win: bool) -> str:
        """SQL that adds `origin` and `destination` to `rows`, and flags that say how they fared.

        With `points_win`, coordinates win over zone ids on any network.
        """
        city, zone_city = trips.layout.city, self._locator.zone_city
        if city.last_zone and zone_city not in (None, city.name):
            raise InputError(
                f"{trips.path} has trips of {city.name}, but the zones are {zone_city}'s. Give "
                "trips and zones of one city."
            )
        for end in ENDS:
            rows = self._choose(self._look_up(rows, trips, end), trips, end, points_win)
        either = {
            flag: " OR ".join(f"{end}_{flag}" for end in ENDS)
            for flag in ("unlocated", "swapped_coordinates", "placed_by_zone")
        }
        return f"""
            SELECT *, nullif(pickup_site, -1) AS origin, nullif(dropoff_site, -1) AS destination,
                pickup_site = dropoff_site AND pickup_site < {self._locator.first_wide_site:d}
                    AS same_node,
                {", ".join(f"{sql} AS {flag}" for flag, sql in either.items())}
            FROM ({rows})"""

    @contextmanager
    def snapping(self) -> Iterator[None]:
        """Within the block, an error of the locator's `snap` comes out as it was raised."""
        try:
            yield
        except duckdb.Error:
            if self._memo.failure:
                raise self._memo.failure from None
            raise

    def _register(self, name: str, id_type: str, sites: Mapping[Any, int]) -> None:
        self._workspace.rows(
            f"""CREATE TABLE {name} AS
            SELECT unnest(?::{id_type}[]) AS id, unnest(?::INTEGER[]) AS site""",
            [list(sites), list(map(int, sites.values()))],
        )

    def _look_up(self, rows: str, trips: OpenTrips, end: str) -> str:
        """Add the sites of one end's zone and tract."""
        zone, tract = f"{end}_zone", f"{end}_tract"
        zones, key = "whole_zones", zone
        if trips.holds_text(zone):
            zones, key = "text_zones", f"regexp_replace({zone}, '{WHOLE_ID}', '\\1')"
        for role, table, value in ((zone, zones, key), (tract, "tracts", tract)):
            if role in trips.fields:
                rows = f"""SELECT trips.*, site AS {role}_site
                    FROM ({rows}) AS trips LEFT JOIN {table} ON {value} = id"""
        if trips.holds_text(zone) and self._locator.name_sites:
            rows = f"""SELECT trips.* REPLACE (coalesce({zone}_site, site) AS {zone}_site)
                FROM ({rows}) AS trips LEFT JOIN zone_names ON lower({zone}) = id"""
        return rows

    def _choose(self, rows: str, trips: OpenTrips, end: str, points_win: bool) -> str:
        """Add one end's site. What the file lacks is a constant, which costs its rows nothing."""
        locator = self._locator
        zone_site, tract_site = (
            f"{role}_site" if role in trips.fields else "NULL::INTEGER"
            for role in (f"{end}_zone", f"{end}_tract")
        )
        has_zone = _has_zone(trips, end, zone_site) if locator.zone_sites else "false"
        has_tract = f"{end}_tract IS NOT NULL" if locator.tract_sites else "false"
        has_point = swapped = "false"
        point_site = "NULL"
        if {f"{end}_lon", f"{end}_lat"} <= trips.fields.keys():
            rows = _with_point(rows, end, locator.bounds)
            has_point, swapped = f"{end}_has_point", f"{end}_swapped"
            point_site = f"snap_cell({end}_cell)"
        point_wins = "true" if locator.points_first else f"NOT {has_zone}"
        if trips.layout.city.has_centroids:
            point_wins += f" AND ({end}_tract IS NOT NULL OR {zone_site} IS NULL)"
        if points_win or (locator.ids_are_guessed and trips.layout.city.last_zone):
            point_wins = "true"
        by_point = f"({tract_site} IS NULL AND {has_point} AND {point_wins})"
        return f"""
            SELECT *, NOT ({has_zone} OR {has_tract} OR {has_point}) AS {end}_unlocated,
                CASE WHEN {by_point} THEN {point_site} ELSE coalesce({tract_site}, {zone_site}) END
                    AS {end}_site,
                {swapped} AND {by_point} AS {end}_swapped_coordinates,
                {bool(locator.points_first)} AND {tract_site} IS NULL AND NOT {by_point}
                    AS {end}_placed_by_zone
            FROM ({rows})"""


def _by_plain_id(zone_sites: Mapping[int | str, int]) -> dict[str, int]:
    sites: dict[str, int] = {}
    for zone, site in zone_sites.items():
        if sites.setdefault(plain_id(zone), site) != site:
            raise InputError(
                f"The zone ids '{zone}' and another both stand for {plain_id(zone)}. Give the "
                "zones ids that differ in more than zeros and spaces."
            )
    return sites


def _has_zone(trips: OpenTrips, end: str, site: str) -> str:
    """SQL for whether the end names a zone, be it in the network or not."""
    zone = f"{end}_zone"
    if zone not in trips.fields:
        return "false"
    tests = [f"{zone} IS NOT NULL"]
    if trips.holds_text(zone):
        tests.append(f"lower({zone}) NOT IN {BLANKS}")
    else:
        tests.extend(f"{zone} <> {number}" for number in trips.layout.city.unlocated_zones)
    return f"({site} IS NOT NULL OR {' AND '.join(tests)})"


def _with_point(rows: str, end: str, bounds: BoundingBox) -> str:
    """Add whether the end has a point, whether its axes are swapped, and its cell if in bounds."""
    west, south, east, north = (f"{float(edge)!r}::DOUBLE" for edge in bounds)
    lon, lat = f"{end}_lon", f"{end}_lat"
    inside, inside_if_swapped = (
        f"{x} BETWEEN {west} AND {east} AND {y} BETWEEN {south} AND {north}"
        for x, y in ((lon, lat), (lat, lon))
    )
    fit = f"{end}_fit"
    # A receiver without a fix writes zeros. Within CASE, most rows meet only the first tests.
    return f"""
        SELECT *, {fit} > {_Fit.NO_POINT} AS {end}_has_point,
            {fit} = {_Fit.SWAPPED} AS {end}_swapped,
            CASE WHEN {fit} = {_Fit.INSIDE} THEN {cell_of(lon, lat)}
                WHEN {fit} = {_Fit.SWAPPED} THEN {cell_of(lat, lon)} END AS {end}_cell
        FROM (
            SELECT *, CASE
                WHEN {lon} = 0 AND {lat} = 0 THEN {_Fit.NO_POINT}
                WHEN {inside} THEN {_Fit.INSIDE}
                WHEN {inside_if_swapped} THEN {_Fit.SWAPPED}
                WHEN {lon} * {lat} <> 0 AND abs({lon}) <= 180 AND abs({lat}) <= 90
                    THEN {_Fit.OUTSIDE}
                ELSE {_Fit.NO_POINT} END AS {fit}
            FROM ({rows}))"""


def why_unplaced(trips: OpenTrips, locator: Locator) -> str | None:
    """The cause and the remedy, or None if some row does name both its ends."""
    points = [f"{end}_lon + {end}_lat IS NOT NULL" for end in ENDS]
    zones = [f"{end}_zone IS NOT NULL" for end in ENDS]
    tracts = [f"{end}_tract IS NOT NULL AND {bool(locator.tract_sites)}" for end in ENDS]
    pickup, dropoff = (
        f"({point} OR {tract} OR {zone} AND {bool(locator.zone_sites)})"
        for point, zone, tract in zip(points, zones, tracts, strict=True)
    )
    tests = (f"{pickup} AND {dropoff}", " AND ".join(zones), f"{pickup} OR {zones[0]}")
    [(has_both, has_zones, has_pickup)] = trips.typed.table.workspace.rows(
        f"SELECT {', '.join(f'bool_or({test})' for test in tests)} FROM ({trips.sql})"
    )
    if has_both:
        return None
    if has_zones:
        return (
            f"{trips.path} gives only zone ids, and the network has no zones. Name the zones' "
            "polygons with --zones, or use files with coordinates."
        )
    if has_pickup:
        return f"{trips.path} gives only where trips start, not where they end. {_REMEDY}."
    return f"{trips.path} has no pickup zone id or coordinates in any row. {_REMEDY}."


def cell_of(lon: str, lat: str) -> str:
    """SQL for the number of the cell around a valid point."""
    column, row = (f"(({axis} + 180) * {_CELLS_A_DEGREE})::BIGINT" for axis in (lon, lat))
    return f"{column} * {1 << _AXIS_BITS} + {row}"


class SnapMemo:
    """Snaps the centres of cells, and remembers the answers."""

    def __init__(self, snap: Snap) -> None:
        self._snap = snap
        self._lock = threading.Lock()
        self._calls = 0
        # An entry holds its tile's number above its site. Untouched pages take no memory.
        self._entries = np.zeros(1 << 2 * _TILE_BITS, np.int64)
        self.failure: BaseException | None = None
        """What `snap` raised, which DuckDB would report as a fault of the file."""

    def sites(self, cells: pa.ChunkedArray) -> pa.Array:
        """The site of each cell, or -1."""
        numbers = cells.to_numpy()
        slots, tiles = _address(numbers)
        entries = self._entries[slots]
        missed = np.flatnonzero(entries >> _SITE_BITS != tiles)
        if len(missed):
            entries[missed] = self._learn(numbers[missed])
        return pa.array(entries.astype(np.int32) - 1)

    def _learn(self, cells: NDArray[np.int64]) -> NDArray[np.int64]:
        """Store the entries of new cells, and return them."""
        self._calls += 1
        asked = _blocks(cells, _BLOCK_CELLS if self._calls > _CALLS_FOR_CELLS else 1)
        slots, tiles = _address(asked)
        entries = tiles << _SITE_BITS | self._snap_cells(asked) + 1
        self._entries[slots] = entries
        return entries[np.searchsorted(asked, cells)]

    def _snap_cells(self, cells: NDArray[np.int64]) -> NDArray[np.int64]:
        lon, lat = (axis / _CELLS_A_DEGREE - 180 for axis in np.divmod(cells, 1 << _AXIS_BITS))
        try:
            with self._lock:
                return np.asarray(self._snap(lon, lat), np.int64)
        except BaseException as error:
            self.failure = error
            raise


def _blocks(cells: NDArray[np.int64], side: int) -> NDArray[np.int64]:
    """In order, all cells of the squares that hold `cells`. `side` is a power of two."""
    corners = np.unique(cells & ~((side - 1) << _AXIS_BITS | side - 1))
    steps = np.arange(side)
    return np.sort(corners[:, None, None] + (steps[:, None] << _AXIS_BITS) + steps, axis=None)


def _address(cells: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Each cell's slot in the memo, and the number of its tile, which is never zero."""
    within = (1 << _TILE_BITS) - 1
    column, row = cells >> _AXIS_BITS, cells & (1 << _AXIS_BITS) - 1
    slots = (column & within) << _TILE_BITS | row & within
    return slots, (column >> _TILE_BITS << _TILE_BITS | row >> _TILE_BITS) + 1


def place(
    workspace: Workspace,
    rows: str,
    pickup_nodes: Array,
    dropoff_nodes: Array,
    keeps_local: bool,
) -> Path:
    """Copy the staged `rows` that have both sites, with nodes in their place."""
    copy = workspace.scratch_file(".parquet")
    query = f"FROM {rows} WHERE reason > {DropReason.OUTSIDE_AREA}"
    schema = workspace.connection.sql(f"{query} LIMIT 0").to_arrow_table().schema
    options = {"compression": "none", "use_dictionary": False, "write_statistics": False}
    with pq.ParquetWriter(copy, schema, **options) as writer:
        for batch in workspace.batches(query, _BATCH_ROWS):
            writer.write_table(_on_nodes(batch, pickup_nodes, dropoff_nodes, keeps_local))
    return copy


def _on_nodes(
    batch: pa.Table, pickup_nodes: Array, dropoff_nodes: Array, keeps_local: bool
) -> pa.Table:
    hashes = _hashes(batch)
    origin, destination = (
        nodes[batch[end].to_numpy(), half.astype(np.uint32) % np.uint32(nodes.shape[1])]
        for end, nodes, half in (
            ("origin", pickup_nodes, hashes),
            ("destination", dropoff_nodes, hashes >> 32),
        )
    )
    is_dropped = (origin == destination) & (not keeps_local)
    reason = np.where(is_dropped, DropReason.SAME_NODE, batch["reason"].to_numpy())
    reason[(origin < 0) | (destination < 0)] = DropReason.OUTSIDE_AREA
    for name, values in (("origin", origin), ("destination", destination), ("reason", reason)):
        column = pa.array(values, batch[name].type)
        batch = batch.set_column(batch.schema.get_field_index(name), name, column)
    return batch


def _hashes(batch: pa.Table) -> NDArray[np.uint64]:
    """SplitMix64's mixing, once for each pair of 32-bit columns."""
    state = np.zeros(len(batch), np.uint64)
    for pair in _HASHED:
        high, low = (batch[name].fill_null(-1).to_numpy().view(np.uint32) for name in pair)
        state += (high.astype(np.uint64) << 32 | low) + np.uint64(0x9E3779B97F4A7C15)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            state ^= state >> shift
            state *= np.uint64(factor)
        state ^= state >> 31
    return state
