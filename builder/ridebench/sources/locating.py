"""From a trip's zone ids, tracts and coordinates to the sites of its two ends."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import duckdb
from duckdb.func import PythonUDFType

from ridebench.common.errors import InputError
from ridebench.common.ids import WHOLE_ID, plain_id
from ridebench.common.tabular.typed import BLANKS
from ridebench.common.tabular.workspace import Workspace
from ridebench.sources.layouts import ENDS, Bounds
from ridebench.sources.opening import OpenTrips
from ridebench.sources.snapping import Snap, SnapMemo, cell_of


@dataclass(frozen=True)
class Locator:
    """Where trips' ends can lie: sites, numbered from 0."""

    zone_sites: Mapping[int | str, int]
    """The site of each zone id: a TLC zone, a Chicago community area, or any city's id."""
    tract_sites: Mapping[int, int]
    """The site of each census tract. A tract listed here wins over all else."""
    snap: Snap
    """The site of each longitude and latitude, or -1 past the distance limit."""
    bounds: Bounds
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


class _Fit(IntEnum):
    """How a pair of coordinates lies to the bounds."""

    NO_POINT = 0
    OUTSIDE = 1
    INSIDE = 2
    SWAPPED = 3


class Sites:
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
        self._register("whole_zones", "BIGINT", numbered)
        self._register("tracts", "BIGINT", {int(t): s for t, s in locator.tract_sites.items()})

    def locate(self, rows: str, trips: OpenTrips) -> str:
        """SQL that adds `origin` and `destination` to `rows`, and flags that say how they fared."""
        city, zone_city = trips.layout.city, self._locator.zone_city
        if city.last_zone and zone_city not in (None, city.name):
            raise InputError(
                f"{trips.path} has trips of {city.name}, but the zones are {zone_city}'s. Give "
                "trips and zones of one city."
            )
        for end in ENDS:
            rows = self._choose(self._look_up(rows, trips, end), trips, end)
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
        return rows

    def _choose(self, rows: str, trips: OpenTrips, end: str) -> str:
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
        if locator.ids_are_guessed and trips.layout.city.last_zone:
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


def _with_point(rows: str, end: str, bounds: Bounds) -> str:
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
