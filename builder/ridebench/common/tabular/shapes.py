"""The first and last points of the points and lines in a table's column."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache

import numpy as np
import pyarrow as pa
import shapely
from duckdb.func import PythonUDFType
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from ridebench.common.columns import Array
from ridebench.common.errors import InputError
from ridebench.common.tabular.parse import BLANKS
from ridebench.common.tabular.read import DEGREES, FileColumn, FileTable

# How a cell starts that is WKT, a GeoJSON geometry, or a JSON list of coordinates.
SHAPE_PATTERN = (
    r'(?is)\s*((SRID=\d+;)?(MULTI)?(POINT|LINESTRING)\b|\[[\s\[]*-?\d|\{.*"coordinates")'
)
_SRID = r"(?i)^SRID=(\d{1,9});\s*"
_PARTS = ("first_x", "first_y", "last_x", "last_y", "steps")
_KINDS = [
    shapely.GeometryType.POINT,
    shapely.GeometryType.LINESTRING,
    shapely.GeometryType.MULTIPOINT,
    shapely.GeometryType.MULTILINESTRING,
]


def with_ends(table: FileTable, column: FileColumn) -> tuple[FileTable, dict[str, FileColumn]]:
    """The table with the parts of the shapes in `column`, and those parts by name.

    They are `first_x`, `first_y`, `last_x`, `last_y`, and the `steps` from point to point. The
    parts of an empty shape are blank, and those of an unreadable one are infinite. Shapes that
    state a coordinate system give longitudes and latitudes.
    """
    crs = _system_of(table, column)
    workspace, name = table.workspace, table.workspace.new_name()
    workspace.connection.create_function(
        name, lambda cells: _parts(cells, crs), ["VARCHAR"], "DOUBLE[]", type=PythonUDFType.ARROW
    )
    text = f"hex({column.sql})" if column.type == "BLOB" else f"trim({column.sql}::VARCHAR)"
    # A list of numbers would cast to a line too, with a NULL for each point.
    points = rf"""try_cast(
        CASE WHEN regexp_matches({text}, '^\[\s*\[') THEN {text} ELSE '[' || {text} || ']' END
        AS DOUBLE[][])"""
    # More numbers than a place and its height are a line that was flattened in some order.
    first_x = "CASE WHEN len(p) > 1 OR len(p[1]) <= 3 THEN p[1][1] END"
    last_x = "CASE WHEN len(p) > 1 OR len(p[1]) <= 3 THEN p[-1][1] END"
    listed = f"[{first_x}, p[1][2], {last_x}, p[-1][2], len(p) - 1]"
    parts = f"""CASE
        WHEN {text} IS NULL OR lower({text}) IN {BLANKS} OR {text} = '[]' THEN NULL
        WHEN starts_with({text}, '[') THEN list_transform(
            list_transform([{points}], lambda p: {listed})[1],
            lambda part: coalesce(part, 'inf'::DOUBLE))
        ELSE {name}({text}) END"""
    source = f"(SELECT *, {parts} AS {name} FROM {table.source})"
    return replace(table, source=source), {
        part: FileColumn(column.name, f"{name}[{number}]", "DOUBLE", shape=text)
        for number, part in enumerate(_PARTS, 1)
    }


def _system_of(table: FileTable, column: FileColumn) -> str:
    if column.crs is None:
        return DEGREES
    if column.type.startswith("STRUCT"):
        raise InputError(
            f"{table.path}: the column '{column.name}' has GeoArrow's encoding. Save the file "
            "with its shapes as WKB, which is GeoParquet's default."
        )
    if not _is_on_earth(column.crs):
        raise InputError(
            f"{table.path}: the coordinate system of the column '{column.name}' is not known. "
            "Save the file in longitude and latitude."
        )
    return DEGREES if CRS(column.crs).equals(DEGREES, ignore_axis_order=True) else column.crs


def _parts(cells: pa.ChunkedArray, crs: str) -> pa.Array:
    written = cells.to_pandas()
    texts = written.str.replace(_SRID, "", regex=True)
    is_json, is_hex = texts.str.startswith("{").to_numpy(), texts.str.startswith("0").to_numpy()
    shapes = np.full(len(texts), None)
    for rows, parse in (
        (is_json, shapely.from_geojson),
        (is_hex, shapely.from_wkb),
        (~is_json & ~is_hex, shapely.from_wkt),
    ):
        shapes[rows] = parse(texts[rows].to_numpy(object), on_invalid="ignore")
    shapes[~np.isin(shapely.get_type_id(shapes), _KINDS)] = None
    points, counts = shapely.get_coordinates(shapes), shapely.get_num_coordinates(shapes)
    ends, filled = counts.cumsum(), counts > 0
    parts = np.full((len(shapes), len(_PARTS)), np.inf)
    parts[shapely.is_empty(shapes)] = np.nan
    parts[filled] = np.column_stack(
        [points[(ends - counts)[filled]], points[ends[filled] - 1], counts[filled] - 1]
    )
    srids = shapely.get_srid(shapes)
    prefixed = (texts != written).to_numpy()
    srids[prefixed] = written[prefixed].str.extract(_SRID)[0].astype(int)
    for srid in np.unique(srids[filled]):
        if (system := f"EPSG:{srid}" if srid > 0 else crs) != DEGREES:
            rows = filled & (srids == srid)
            # pyproj crashes on the threads that DuckDB owns.
            with ThreadPoolExecutor(1) as thread:
                parts[rows, :4] = thread.submit(_in_degrees, parts[rows, :4], system).result()
    return pa.ListArray.from_arrays(np.arange(0, parts.size + 1, len(_PARTS)), parts.ravel())


def _in_degrees(ends: Array, crs: str) -> Array:
    if not _is_on_earth(crs):
        return np.full_like(ends, np.inf)
    transformer = Transformer.from_crs(crs, DEGREES, always_xy=True)
    return np.column_stack(transformer.transform(*ends.reshape(-1, 2).T)).reshape(ends.shape)


@cache
def _is_on_earth(crs: str) -> bool:
    try:
        Transformer.from_crs(crs, DEGREES)
    except ProjError:
        return False
    return True
