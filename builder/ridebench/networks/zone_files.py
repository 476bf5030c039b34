"""Reading a file of zones: which of its columns hold their ids, names and districts."""

from collections.abc import Callable, Collection
from pathlib import Path
from typing import NamedTuple

import geopandas
import pandas as pd

from ridebench.common.errors import InputError, suggest
from ridebench.common.tabular.delimited import fold
from ridebench.networks.config import Zoning
from ridebench.networks.polygon_files import read_polygons

TLC_ZONES = "TLC taxi zones"


class _ZoneLayout(NamedTuple):
    title: str
    id: str
    name: str
    district: str | None = None
    parent: str | None = None
    """The column of a coarser zone, which trips fall back to."""


_LAYOUTS = (
    _ZoneLayout(TLC_ZONES, "locationid", "zone", district="borough"),
    _ZoneLayout("Chicago community areas", "area_numbe", "community"),
    _ZoneLayout("Chicago census tracts", "geoid10", "namelsad10", parent="commarea"),
)
_ROLES = _ZoneLayout._fields[1:]
_ID_NAMES = ("zoneid", "locationid", "id", "zone", "code")
_NAME_NAMES = ("name", "zonename", "label")
_DISTRICT_NAMES = ("district", "borough")


def read_zones(
    path: Path, zoning: Zoning, trip_ids: Callable[[], Collection[str]] = tuple
) -> tuple[geopandas.GeoDataFrame, str]:
    """The zones in order of id, and the name of the file's layout.

    The columns are `zone`, `name`, `district`, `parent` and a geometry in metres. `trip_ids` gives
    ids that trips use, and is asked only if the id column cannot be told otherwise.
    """
    frame = read_polygons(path, zoning.crs)
    if len(frame.columns) == 1 and not trip_ids():
        frame["number"] = frame.index + 1
    layout = _layout(frame, zoning, path, trip_ids)
    ids = frame[layout.id]
    if layout.title == TLC_ZONES and ids.duplicated().any() and "objectid" in frame:
        # TLC's file repeats LocationID 56 and 103, where trips use the zones' OBJECTIDs.
        ids = frame["objectid"]
    if ids.isna().any():
        raise InputError(f"{path}: a zone has no '{layout.id}'. Fill it in, or set zones.id.")
    ids = _as_ids(ids)
    zones = geopandas.GeoDataFrame(
        {
            "zone": ids,
            "name": _as_text(frame[layout.name]),
            "district": _as_text(frame[layout.district]) if layout.district else "",
            "parent": _as_ids(frame[layout.parent]) if layout.parent else ids,
        },
        geometry=frame.geometry,
    )
    zones = zones.to_crs(zones.estimate_utm_crs())
    zones.geometry = zones.geometry.make_valid()
    if ids.duplicated().any():
        zones = zones.dissolve("zone", as_index=False)
    return zones.sort_values("zone", ignore_index=True), layout.title


def official_city(layout: str) -> str | None:
    """The city whose own zones these are, or None for any other polygons."""
    if layout not in [known.title for known in _LAYOUTS]:
        return None
    return "New York" if layout == TLC_ZONES else "Chicago"


def _as_text(values: pd.Series) -> pd.Series:
    return values.fillna("").astype(str).str.replace("\N{NO-BREAK SPACE}", " ")


def _as_ids(values: pd.Series) -> pd.Series:
    """Whole numbers if all are, and otherwise text."""
    text = values.astype(str).str.strip()
    digits = text.str.removesuffix(".0")
    return digits.astype("int64") if digits.str.fullmatch(r"[0-9]{1,18}").all() else text


def _layout(
    frame: geopandas.GeoDataFrame,
    zoning: Zoning,
    path: Path,
    trip_ids: Callable[[], Collection[str]],
) -> _ZoneLayout:
    columns = [name for name in frame.columns if name != "geometry"]
    stated = {key: getattr(zoning, key) for key in ("id", "name", "district")}
    stated = {key: name.lower() for key, name in stated.items() if name is not None}
    for key, name in stated.items():
        if name not in columns:
            raise InputError(
                f"zones.{key}: {path} has no column '{name}'. {suggest(name, columns)}"
            )
    spelt = {fold(name): name for name in columns}
    for title, *names in _LAYOUTS:
        if all(fold(name) in spelt for name in names if name):
            known = {k: spelt[fold(n)] for k, n in zip(_ROLES, names, strict=True) if n}
            if stated.get("id", known["id"]) == known["id"]:
                return _ZoneLayout(title, **known | stated)
    key = stated.get("id") or _find_id(frame, columns, path, trip_ids)
    name = next((spelt[name] for name in _NAME_NAMES if name in spelt), key)
    district = next((spelt[name] for name in _DISTRICT_NAMES if name in spelt), None)
    return _ZoneLayout(f"polygons by '{key}'", key, name, district)._replace(**stated)


def _find_id(
    frame: pd.DataFrame, columns: list[str], path: Path, trip_ids: Callable[[], Collection[str]]
) -> str:
    ids = {name: _as_ids(frame[name]).astype(str) for name in columns if frame[name].notna().all()}
    if len(ids) == 1:
        return next(iter(ids))
    used = set(trip_ids())
    matches = {name: len(used.intersection(values)) for name, values in ids.items()}
    best = [name for name, count in matches.items() if count == max(matches.values())]
    if used and best and matches[best[0]]:
        if all(ids[name].equals(ids[best[0]]) for name in best):
            return best[0]
        # A column's name is no evidence: `id` is often just the number of the row.
        raise InputError(
            f"{path}: the columns {' and '.join(map(repr, best))} match the trips' zone ids "
            "equally well, but give them to different polygons. Name the right one with "
            "--set zones.id=COLUMN."
        )
    best = [name for name in best if ids[name].is_unique]
    named = [name for usual in _ID_NAMES for name in best if fold(name) == usual]
    # Trips with only coordinates can do with any column that tells the zones apart.
    if len(named) == 1 or (best and not used):
        return (named or best)[0]
    raise InputError(
        f"{path}: cannot tell which column holds the zone ids that the trips use. Name it with "
        f"--set zones.id=COLUMN. The columns are: {', '.join(columns) or 'none'}."
    )
