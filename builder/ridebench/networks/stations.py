"""Charging stations, from a file of the Alternative Fuels Data Center or from counts by zone."""

import json
import re
from pathlib import Path
from typing import Any, NamedTuple
from uuid import uuid4

import numpy as np

from ridebench.common.columns import Array, Columns, row_count, select
from ridebench.common.errors import InputError, counted, log, require_file
from ridebench.common.tabular.archives import AGAIN, head, only_table, unpack
from ridebench.common.tabular.parse import ValueKind
from ridebench.common.tabular.read import plain_id
from ridebench.common.tabular.workspace import blaming, scratch_folder
from ridebench.common.text import open_text
from ridebench.instance.streams import Stream
from ridebench.networks.sites import PLACE, Roles, read_points
from ridebench.networks.zone_map import ZoneMap

_ROLES: Roles = {
    **PLACE,
    "fuel": (ValueKind.TEXT, ("Fuel Type Code",)),
    "status": (ValueKind.TEXT, ("Status Code",)),
    "slow": (ValueKind.WHOLE, ("EV Level2 EVSE Num",)),
    "fast": (ValueKind.WHOLE, ("EV DC Fast Count", "ev_dc_fast_num")),
    "plugs": (ValueKind.WHOLE, ("plugs",)),
    "zone": (ValueKind.TEXT, ("zone", "zone_id", "LocationID")),
    "stations": (ValueKind.WHOLE, ("stations", "count")),
}
_ELECTRIC, _OUT_OF_SERVICE = "ELEC", "T"
_FUELS = {_ELECTRIC, "BD", "CNG", "E85", "HY", "LNG", "LPG", "RD"}
_MOST_A_ROW = 1000
# After any byte-order mark, in any encoding.
_JSON_OBJECT = rb"[\s\0\x80-\xff]*\{"


class Stations(NamedTuple):
    """The stations in the area. `x` and `y` are NaN where only the zone `row` is known."""

    row: Array
    x: Array
    y: Array
    plugs: Array

    @classmethod
    def in_zones(cls, row: Array, plugs: Array | int = 0) -> "Stations":
        """Stations somewhere in these zones."""
        unknown = np.full(len(row), np.nan)
        return cls(row, unknown, unknown, np.zeros(len(row), int) + plugs)

    def within(self, rows: Array) -> "Stations":
        """Those in some zones, in a fixed order."""
        order = np.lexsort((self.plugs, self.y, self.x, self.row))
        order = order[np.isin(self.row[order], rows)]
        return Stations(*(values[order] for values in self))

    def points(self, zones: ZoneMap, seed: int) -> Columns:
        """Where they are, drawn within the zone where that is all that is known."""
        drawn = zones.random_points(self.row, Stream(seed, "stations"))
        x, y = (np.where(np.isnan(self.x), drawn[axis], getattr(self, axis)) for axis in "xy")
        return {"x": x, "y": y, "row": self.row}


def counted_stations(zones: ZoneMap, counts: int | dict[str, int]) -> Stations:
    """The recipe's count for every zone, or for each by id."""
    if isinstance(counts, int):
        counts = dict.fromkeys(zones.row_of, counts)
    by_id = {plain_id(zone): count for zone, count in counts.items()}
    each = [by_id.get(zone, 0) for zone in zones.row_of]
    return Stations.in_zones(np.repeat(np.arange(len(each)), each))


def read_stations(path: Path, zones: ZoneMap, snap_m: float) -> tuple[Stations, int, list[str]]:
    """The working or planned electric stations in the area, the file's rows, and notes on them."""
    require_file(path, "station file")
    with scratch_folder() as scratch:
        everything = read_points(path, "station file", _ROLES, _unwrapped(path, scratch))
    rows = row_count(everything)
    fuel, status = (
        np.char.upper(everything.get(n, np.full(rows, "")).astype(str)) for n in ("fuel", "status")
    )
    everything["number"] = np.arange(rows) + 1
    for row in np.flatnonzero(~np.isin(fuel, list(_FUELS))) if "fuel" in everything else ():
        raise InputError(
            f"{path}: row {row + 1} has the unknown fuel type '{fuel[row]}'. Electric ones "
            "are ELEC."
        )
    is_electric = fuel == _ELECTRIC if "fuel" in everything else True
    table = select(everything, is_electric & (status != _OUT_OF_SERVICE))
    counts = [table[name] for name in ("slow", "fast", "plugs") if name in table]
    plugs = np.nansum([np.zeros(row_count(table)), *counts], axis=0).clip(0, 10**6).astype(int)
    notes = []
    if unused := rows - row_count(table):
        notes.append(f"The station file has {counted(unused, 'row')} of other fuels, or closed.")
    if "lon" in table and "lat" in table:
        stations, swapped = _by_place(path, zones, table, plugs, snap_m)
        if swapped:
            notes.append(
                f"Longitude and latitude were swapped back for {counted(swapped, 'station')}."
            )
    elif "zone" in table:
        stations = _by_zone(path, zones, table, plugs)
    else:
        raise InputError(
            f"{path} says nowhere where its stations are. It needs the columns Longitude and "
            "Latitude, a column geometry of points, or a column zone with an optional count."
        )
    if outside := int((stations.row < 0).sum()):
        notes.append(f"The station file has {counted(outside, 'station')} outside the area.")
    stations = stations.within(np.arange(len(zones.shapes)))
    if not len(stations.row):
        raise InputError(f"{path} has no electric station in the recipe's area. Give another file.")
    return stations, rows, notes


def _unwrapped(path: Path, scratch: Path) -> Path | None:
    """A table of the stations in a reply of AFDC's API or in GeoJSON; None for any other file."""
    with blaming(path):
        plain = unpack(only_table(path), lambda: scratch / uuid4().hex)
        if not re.match(_JSON_OBJECT, head(plain)):
            return None
        with open_text(plain, shown_as=path) as text:
            try:
                reply = json.load(text)
            except json.JSONDecodeError as error:
                if error.msg == "Extra data":  # It has an object on each line.
                    return None
                raise InputError(f"{path} is cut off, or not JSON ({error}). {AGAIN}") from None
    key = next((key for key in ("fuel_stations", "features") if key in reply), None)
    if key is None:
        return None
    try:
        rows = [dict(row) if key == "fuel_stations" else _point(row) for row in reply[key]]
    except (TypeError, KeyError, ValueError):
        raise InputError(
            f"{path}: one of its `{key}` is no station at a point. Remove it."
        ) from None
    if not rows:
        raise InputError(f"{path} lists no stations. Give another station file.")
    if isinstance(total := reply.get("total_results"), int) and total > len(rows):
        log.warning(
            "%s has only %s of the %s stations that its query found. Ask again with limit=all.",
            *(path, f"{len(rows):,}", f"{total:,}"),
        )
    (scratch / "stations.json").write_text("\n".join(map(json.dumps, rows)), encoding="utf-8")
    return scratch / "stations.json"


def _point(feature: Any) -> dict[str, Any]:
    lon, lat, *_ = map(float, feature["geometry"]["coordinates"])
    return dict(feature.get("properties") or {}) | {"lon": lon, "lat": lat}


def _by_place(
    path: Path, zones: ZoneMap, table: Columns, plugs: Array, snap_m: float
) -> tuple[Stations, int]:
    """The stations, and how many lie in the area only once their coordinates are swapped."""
    places = np.array([table["lon"], table["lat"]])
    are_degrees = (abs(places).max(axis=0) <= 180) & (abs(places).min(axis=0) <= 90)
    for number in table["number"][~are_degrees]:
        raise InputError(
            f"{path}: the longitude or latitude of row {number} is blank, or not in degrees. "
            "Correct or remove that row."
        )
    west, south, east, north = zones.bounds(snap_m)
    fits, fits_swapped = (
        (west <= lon) & (lon <= east) & (south <= lat) & (lat <= north)
        for lon, lat in (places, places[::-1])
    )
    is_swapped = fits_swapped & ~fits
    x, y = zones.meters(*np.where(is_swapped, places[::-1], places))
    row, is_near = np.full(len(x), -1), fits | fits_swapped
    row[is_near] = zones.locate(x[is_near], y[is_near], snap_m)
    return Stations(row, x.round(1), y.round(1), plugs), int((row[is_swapped] >= 0).sum())


def _by_zone(path: Path, zones: ZoneMap, table: Columns, plugs: Array) -> Stations:
    each = table.get("stations", np.ones(len(plugs)))
    for number in table["number"][~((each >= 0) & (each <= _MOST_A_ROW))]:
        raise InputError(
            f"{path}: the count of row {number} is blank, or not from 0 to {_MOST_A_ROW}. "
            "Correct it."
        )
    row = np.array([_row_of(zones, zone) for zone in table["zone"]], int)
    if outside := sorted(set(table["zone"][row < 0])):
        log.warning("%s: the zones %s are not in the area.", path, " ".join(outside[:20]))
    return Stations.in_zones(np.repeat(row, each.astype(int)), np.repeat(plugs, each.astype(int)))


def _row_of(zones: ZoneMap, zone: str) -> int:
    # numpy.savetxt writes every number with an exponent.
    if re.fullmatch(r"\d\.\d+[eE]\+\d\d", zone):
        zone = str(float(zone))
    return zones.row_of.get(plain_id(zone), -1)


def station_table(stations: Stations, nodes: Array) -> Columns | None:
    """The table `stations`, of those that have a node; None if none has."""
    kept = nodes >= 0
    table = {"station": np.arange(kept.sum()), "node": nodes[kept], "plugs": stations.plugs[kept]}
    return table if kept.any() else None
