"""Points and lines in each form that a table may have them."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

from ridebench.common.errors import InputError
from ridebench.common.tabular.read import open_table
from ridebench.common.tabular.shapes import with_ends
from ridebench.common.tabular.workspace import open_workspace

POINT, LINE = [16.30375, 48.22234], [[16.3, 48.2], [16.5, 48.5], [16.4, 48.1]]
SHAPES = geopandas.GeoSeries([shapely.Point(POINT), shapely.LineString(LINE)], crs=4326)
PARTS = np.array([[*POINT, *POINT, 0], [*LINE[0], *LINE[-1], 2]])


def parts_of(path):
    with open_workspace() as workspace, open_table(workspace, path, ["geometry"]) as opened:
        table, parts = with_ends(opened, opened.find("geometry"))
        cells = ", ".join(part.sql for part in parts.values())
        return np.array(workspace.rows(f"SELECT {cells} FROM {table.source}"), float)


def saved(folder, cells, form="csv"):
    getattr(pd.DataFrame({"n": 1, "geometry": cells}), f"to_{form}")(folder / "a", index=False)
    return folder / "a"


@pytest.mark.parametrize("form", ["csv", "parquet"])
@pytest.mark.parametrize(("cell", "row"), [(POINT, 0), ([*POINT, 170], 0), ([POINT], 0), (LINE, 1)])
def test_lists_of_numbers_are_points_and_lines(tmp_path, form, cell, row):
    assert parts_of(saved(tmp_path, [cell], form)).tolist() == [PARTS[row].tolist()]


def test_wkb_is_read(tmp_path):
    assert parts_of(saved(tmp_path, SHAPES.to_wkb(), "parquet")).tolist() == PARTS.tolist()


@pytest.mark.parametrize("cell", ["[16.3]", "[16.3, 48.2, 16.4, 48.1]", "SRID=1;POINT (16 48)"])
def test_what_is_no_known_place_is_unreadable(tmp_path, cell):
    assert np.isinf(parts_of(saved(tmp_path, [cell]))[0, :2]).any()


@pytest.mark.parametrize("crs", [4326, 31256])
def test_geoparquet_is_read_by_its_coordinate_system(tmp_path, crs):
    geopandas.GeoDataFrame(geometry=SHAPES.to_crs(crs).repeat(2500)).to_parquet(tmp_path / "a")
    assert np.allclose(parts_of(tmp_path / "a"), PARTS.repeat(2500, axis=0), rtol=0, atol=1e-6)


def test_a_shape_is_read_by_its_srid(tmp_path):
    point, line = SHAPES.to_crs(31256)[0], shapely.set_srid(SHAPES.to_crs(3857)[1], 3857)
    cells = [f"SRID=31256;{point.wkt}", shapely.to_wkb(line, hex=True, include_srid=True)]
    assert parts_of(saved(tmp_path, cells)) == pytest.approx(PARTS, abs=1e-6)


@pytest.mark.parametrize(
    ("crs", "encoding", "cause"),
    [(4326, "geoarrow", "as WKB"), ('LOCAL_CS["site",UNIT["metre",1]]', "WKB", "is not known")],
)
def test_geoparquet_that_cannot_be_placed_is_refused(tmp_path, crs, encoding, cause):
    frame = geopandas.GeoDataFrame(geometry=[shapely.Point(POINT)], crs=crs)
    frame.to_parquet(tmp_path / "a", geometry_encoding=encoding)
    with pytest.raises(InputError, match=cause):
        parts_of(tmp_path / "a")
