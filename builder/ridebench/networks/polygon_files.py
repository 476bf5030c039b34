"""Reading polygons from a map, a GeoParquet file or a table with WKT."""

import json
import re
from pathlib import Path
from uuid import uuid4

import geopandas
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import shapely
from pyproj import CRS
from pyproj.exceptions import CRSError
from shapely.errors import ShapelyError

from ridebench.common.errors import InputError, counted, log, require_file
from ridebench.common.tabular.archives import is_zip, unpack, zip_contents
from ridebench.common.tabular.read import open_table
from ridebench.common.tabular.workspace import open_workspace, scratch_folder
from ridebench.common.text import open_text

_SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg")
_MAPS = (".shp", ".geojson", ".gpkg", ".geoparquet")
_PARQUET = (".parquet", ".geoparquet", ".parq", ".pq")
_TABLES = (".csv", ".tsv", ".txt", ".xlsx", *_PARQUET)
_HEADER_NAMES = ("the_geom", "geometry", "geom", "wkt", "shape", "id", "name", "zone")
_WKT = re.compile(r"(?is)^\s*(?:SRID=(\d+);)?\s*((?:MULTI)?POLYGON\s*[ZM]*\s*\(.*)")
_GIVE_POLYGONS = (
    "Give polygons as a shapefile, zipped or not, as GeoJSON, GeoParquet or a GeoPackage, or as a "
    "CSV with a column of WKT."
)
_UNREADABLE = (
    RuntimeError,
    OSError,
    ValueError,
    pa.ArrowException,
    ShapelyError,
)


def read_polygons(path: Path, crs: str | None) -> geopandas.GeoDataFrame:
    """The file's polygons as `geometry`, and its other columns named in lower case."""
    require_file(path, "zone file")
    try:
        with scratch_folder() as scratch:
            frame = _read(path, scratch)
    except InputError:
        raise
    except _UNREADABLE as error:
        raise InputError(f"{path} is cut off, or not a map ({error}). {_GIVE_POLYGONS}") from None
    if isinstance(frame, geopandas.GeoDataFrame):
        frame = _polygons_of(frame, path)
    if not isinstance(frame, geopandas.GeoDataFrame) or frame.empty:
        raise InputError(f"{path} has no polygons. {_GIVE_POLYGONS}")
    shapes = (
        frame.geometry if crs is None else frame.geometry.set_crs(_crs(crs), allow_override=True)
    )
    west, south, east, north = abs(shapes.total_bounds)
    if shapes.crs is None or (
        shapes.crs.is_geographic and (max(west, east) > 360 or max(south, north) > 90)
    ):
        raise InputError(
            f"{path} does not state the coordinate system that it uses. Put a shapefile's .prj "
            "file beside it, name the system as in --set zones.crs=EPSG:2263, or save the file in "
            "longitude and latitude, in that order."
        )
    table = pd.DataFrame(frame.select_dtypes(exclude="geometry"))
    table = table.rename(columns=lambda name: str(name).strip().lower())
    for name in table.columns[table.columns.duplicated()]:
        raise InputError(f"{path} has several columns named '{name}'. Rename all but one.")
    return geopandas.GeoDataFrame(table.assign(geometry=shapes)).reset_index(drop=True)


def _crs(name: str) -> CRS:
    try:
        return CRS(name)
    except CRSError:
        raise InputError(
            f"'{name}' is not a known coordinate system. Set zones.crs to one such as EPSG:2263."
        ) from None


def _read(path: Path, scratch: Path) -> pd.DataFrame:
    file = _unpacked(path, scratch)
    suffix = file.suffix.lower()
    if suffix in _PARQUET and b"geo" in (pq.read_schema(file).metadata or {}):
        frame = geopandas.read_parquet(file)
        # A frame's ids are often its index.
        named = [name for name in frame.index.names if name and name not in frame]
        return frame.reset_index(named or None, drop=not named)
    if suffix in _TABLES:
        return _wkt_table(path)
    if suffix in (".geojson", ".json"):
        file = _with_types(file, scratch / "typed.geojson", path)
    layers = geopandas.list_layers(file).dropna()["name"].tolist()
    if len(layers) > 1:
        log.warning("%s has the layers %s. Only the first is read.", path, ", ".join(layers))
    return geopandas.read_file(file, layer=layers[0] if layers else 0)


def _with_types(file: Path, copy: Path, path: Path) -> Path:
    """GDAL passes over a feature that lacks its `type`, and says nothing."""
    with open_text(file, "not GeoJSON", shown_as=path) as text:
        content = json.load(text)
    if isinstance(content, dict) and content.get("type") == "FeatureCollection":
        features = content.get("features")
        content["features"] = [
            (feature if isinstance(feature, dict) else {}) | {"type": "Feature"}
            for feature in (features if isinstance(features, list) else [])
        ]
    copy.write_text(json.dumps(content), encoding="utf-8")
    return copy


def _wkt_table(path: Path) -> pd.DataFrame:
    """WKT is in longitude and latitude, unless it starts with an SRID."""
    with open_workspace() as workspace, open_table(workspace, path, _HEADER_NAMES) as table:
        cells = ", ".join(f"nullif(trim({column.sql}::VARCHAR), '')" for column in table.columns)
        rows = workspace.rows(f"SELECT {table.misshapen}, {cells} FROM {table.source}")
    for number in (number for number, row in enumerate(rows, 1) if row[0]):
        raise InputError(
            f"{path}: row {number} has more or fewer cells than the header. Correct it, and see "
            "that each polygon stands in quotes."
        )
    frame = pd.DataFrame([row[1:] for row in rows], columns=range(len(table.columns)), dtype=object)
    found = [frame[column].fillna("").str.extract(_WKT) for column in frame]
    counts = [parts[1].count() for parts in found]
    if not any(counts):
        return frame
    column = counts.index(max(counts))
    srids = set(found[column][0].dropna()) or {"4326"}
    if len(srids) > 1:
        raise InputError(f"{path} mixes coordinate systems. Give all polygons one SRID.")
    texts = found[column][1].fillna("").str.replace("\N{NO-BREAK SPACE}", " ")
    shapes = shapely.from_wkt(texts.to_numpy(object), on_invalid="ignore")
    names = {number: each.name for number, each in enumerate(table.columns)}
    frame = frame.drop(columns=column).rename(columns=names)
    return geopandas.GeoDataFrame(frame, geometry=shapes, crs=_crs(f"EPSG:{srids.pop()}"))


def _polygons_of(frame: geopandas.GeoDataFrame, path: Path) -> geopandas.GeoDataFrame:
    """A shape that cannot be read comes as none, so those left out are reported."""
    is_mixed = frame.geom_type == "GeometryCollection"
    frame.loc[is_mixed, frame.geometry.name] = shapely.buffer(frame.geometry[is_mixed].array, 0)
    is_polygon = frame.geom_type.isin(["Polygon", "MultiPolygon"]) & ~frame.is_empty
    if is_polygon.any() and not is_polygon.all():
        log.warning(
            "%s: left out %s with no readable polygon, the first being number %d. Repair those "
            "that are zones.",
            *(path, counted(int((~is_polygon).sum()), "feature"), is_polygon.argmin() + 1),
        )
    return frame[is_polygon]


def _unpacked(path: Path, folder: Path) -> Path:
    """A file that its library can open. Packed files are copied out under names of our own."""
    if not is_zip(path):
        is_stream = path.suffix.lower() in (".gz", ".bz2")
        return _copy_out(path, folder) if is_stream else path.resolve()
    tables, others = zip_contents(path)
    maps = [file for file in (*tables, *others) if file.suffix.lower() in _MAPS] or tables
    if len(maps) != 1:
        raise InputError(f"{path} holds {len(maps)} maps, not one. Unzip it and name the one.")
    if maps[0].suffix.lower() == ".shp":
        for part in others:
            is_beside = str(part.with_suffix("")).lower() == str(maps[0].with_suffix("")).lower()
            if is_beside and part.suffix.lower() in _SHAPEFILE_PARTS:
                _copy_out(part, folder)
    return _copy_out(maps[0], folder)


def _copy_out(file: Path, folder: Path) -> Path:
    suffix = Path(re.sub(r"\.(gz|bz2)$", "", file.name.lower())).suffix
    copy = folder / f"zones{suffix}"
    plain = unpack(file, lambda: folder / uuid4().hex)
    return plain.resolve() if plain == file else plain.replace(copy)
