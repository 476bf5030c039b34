"""The first and last points of the points and lines in a table's column."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import shapely
from duckdb.func import PythonUDFType

from ridebench.common.tabular.parse import BLANKS
from ridebench.common.tabular.read import FileColumn, FileTable

# How a cell starts that is WKT, a GeoJSON geometry, or a JSON list of coordinates.
SHAPE_PATTERN = (
    r'(?is)\s*((SRID=\d+;)?(MULTI)?(POINT|LINESTRING)\b|\[[\s\[]*-?\d|\{.*"coordinates")'
)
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
    parts of an empty shape are blank, and those of an unreadable one are infinite.
    """
    workspace, name = table.workspace, table.workspace.new_name()
    workspace.connection.create_function(
        name, _parts, ["VARCHAR"], "DOUBLE[]", type=PythonUDFType.ARROW
    )
    text = f"hex({column.sql})" if column.type == "BLOB" else f"trim({column.sql}::VARCHAR)"
    points = f"coalesce(try_cast({text} AS DOUBLE[][]), [try_cast({text} AS DOUBLE[])])"
    listed = "[p[1][1], p[1][2], p[-1][1], p[-1][2], len(p) - 1]"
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


def _parts(cells: pa.ChunkedArray) -> pa.Array:
    texts = cells.to_pandas().str.replace(r"(?i)^SRID=\d+;", "", regex=True)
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
    return pa.ListArray.from_arrays(np.arange(0, parts.size + 1, len(_PARTS)), parts.ravel())
