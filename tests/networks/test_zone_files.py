import gzip
import json
import zipfile

import pytest

from ridebench import InputError
from ridebench.networks.config import Zoning
from ridebench.networks.zone_files import read_zones
from support.town import CELLS, write_zones, zone_frame

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def with_second_corner(folder, value):
    """The town's zones, with the first corner of the second one spoilt."""
    content = json.loads(zone_frame().to_crs(4326).to_json())
    content["features"][1]["geometry"]["coordinates"][0][0][0] = value
    (folder / "zones.geojson").write_text(json.dumps(content))
    return folder / "zones.geojson"


def test_a_zone_with_an_unreadable_shape_is_not_dropped_in_silence(tmp_path, caplog):
    zones, _ = read_zones(with_second_corner(tmp_path, "n/a"), Zoning())
    assert len(zones) == len(zone_frame()) - 1
    assert "1 feature with no readable polygon, the first being number 2" in caplog.text


def test_a_corner_that_is_no_number_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"zones\.geojson is cut off, or not a map"):
        read_zones(with_second_corner(tmp_path, float("nan")), Zoning())


def zones_of(path, **zoning):
    return read_zones(path, Zoning(**zoning))[0]


def test_repeated_ids_give_way_to_object_ids_in_a_nested_zip(tmp_path):
    frame = zone_frame()
    frame.loc[1, "LocationID"] = 301
    zones = zones_of(write_zones(tmp_path / "z.zip", frame, inner_folder="taxi_zones/"))
    assert zones.zone.tolist() == list(CELLS)


@pytest.mark.parametrize(
    ("name", "content"), [("z.zip", b"PK\3\4cut"), ("z.csv", b"LocationID\n1\n"), ("z.shp", b"x")]
)
def test_a_file_without_zones_is_refused(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=name):
        zones_of(tmp_path / name)


def own_zones(**columns):
    return zone_frame()[["geometry"]].assign(**columns).to_crs(4326)


def test_the_id_column_is_the_one_that_trips_use(tmp_path):
    codes = [f"Q{n:02}" for n in range(14)]
    own_zones(row=range(14), Quarter=codes, name="x").to_file(tmp_path / "z.geojson")
    packed = tmp_path / "z.geojson.gz"
    packed.write_bytes(gzip.compress((tmp_path / "z.geojson").read_bytes()))
    assert read_zones(packed, Zoning(), lambda: {"Q03", "Q07"})[0].zone.tolist() == codes
    assert zones_of(packed, id="ROW").zone.tolist() == list(range(14))
    with pytest.raises(InputError, match="Did you mean 'quarter'"):
        zones_of(packed, id="quartier")


@pytest.mark.parametrize("name", ["a", "id"])
def test_two_columns_that_could_be_the_ids_are_not_guessed_between(tmp_path, name):
    own_zones(**{name: range(14)}, ward=range(14)[::-1]).to_file(tmp_path / "z.gpkg")
    with pytest.raises(InputError, match=rf"'{name}' and 'ward'.*zones\.id"):
        read_zones(tmp_path / "z.gpkg", Zoning(), lambda: {"3", "4"})


def test_the_manifest_names_a_guessed_id_column_and_a_nameless_zone_once(build_town):
    files = {"zones": own_zones(row=range(14), ward=list(CELLS))}
    guessed = build_town(files).manifest["network"]
    assert any("guessed: they are polygons by 'ward'" in note for note in guessed["notes"])
    assert guessed["left_out"] == ["314"]
    assert "guessed" not in str(build_town(files, zones__id="ward").manifest["network"]["notes"])


def test_pieces_of_one_zone_are_merged(tmp_path):
    own_zones(code=[1] * 4 + [2] * 10).to_file(tmp_path / "z.geojson")
    assert zones_of(tmp_path / "z.geojson").area.round(-4).tolist() == [4e6, 10e6]


def test_a_shapefile_without_its_projection_is_refused(tmp_path):
    zone_frame().to_file(tmp_path / "z.shp")
    (tmp_path / "z.prj").unlink()
    with pytest.raises(InputError, match=r"\.prj"):
        zones_of(tmp_path / "z.shp")


def test_a_zip_never_writes_outside_its_folder(tmp_path, monkeypatch):
    (tmp_path / "scratch").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "scratch"))
    with zipfile.ZipFile(tmp_path / "z.zip", "w") as archive:
        archive.writestr("../../escaped.geojson", own_zones(id=range(14)).to_json())
    assert len(zones_of(tmp_path / "z.zip")) == 14
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["scratch", "z.zip"]


def assert_same_zones(zones):
    assert zones.zone.tolist() == list(CELLS)
    assert zones.area.round(-3).tolist() == [1e6] * 14
    assert zones.total_bounds[:2] == pytest.approx([585_000, 4_510_000], abs=1)


def test_geoparquet_may_have_its_ids_as_the_index_and_any_name_for_the_shapes(tmp_path):
    frame = zone_frame().set_index("LocationID").drop(columns="OBJECTID").rename_geometry("geom")
    frame.to_parquet(tmp_path / "z.parquet")
    assert_same_zones(zones_of(tmp_path / "z.parquet"))


@pytest.mark.parametrize(
    ("name", "crs", "prefix", "zoning"),
    [
        ("z.csv", 4326, "", {}),
        ("z.csv.gz", 2263, "SRID=2263;", {}),
        ("z.txt", 2263, "", {"crs": "EPSG:2263"}),
    ],
)
def test_a_table_with_wkt_is_read(tmp_path, name, crs, prefix, zoning):
    table = zone_frame().to_crs(crs).to_wkt(rounding_precision=-1)
    table.insert(0, "Outline", prefix + table.pop("geometry").str.replace(", ", ",\xa0"))
    table = table.rename(columns={"LocationID": "Location ID"}).assign(OBJECTID=range(14))
    table.to_csv(tmp_path / name, index=False, sep="\t" if name == "z.txt" else ",")
    assert_same_zones(zones_of(tmp_path / name, **zoning))


def test_wkt_in_feet_is_refused_until_its_system_is_named(tmp_path):
    zone_frame().to_wkt().to_csv(tmp_path / "z.csv", index=False)
    with pytest.raises(InputError, match=r"zones\.crs"):
        zones_of(tmp_path / "z.csv")


def test_no_feature_is_lost_for_its_type(tmp_path):
    content = json.loads(zone_frame().to_crs(4326).to_json())
    first, second, *_ = content["features"]
    del first["type"]
    line = {"type": "LineString", "coordinates": [[0, 0], [1, 1]]}
    second["geometry"] = {"type": "GeometryCollection", "geometries": [second["geometry"], line]}
    (tmp_path / "z.geojson").write_text(json.dumps(content))
    assert_same_zones(zones_of(tmp_path / "z.geojson"))


def test_polygons_without_columns_are_numbered(tmp_path):
    own_zones().to_file(tmp_path / "z.geojson")
    assert zones_of(tmp_path / "z.geojson").zone.tolist() == list(range(1, 15))


def test_layers_that_are_not_read_are_named(tmp_path, caplog):
    for layer in ("wards", "parks"):
        zone_frame().to_file(tmp_path / "z.gpkg", layer=layer)
    assert_same_zones(zones_of(tmp_path / "z.gpkg"))
    assert "layers wards, parks. Only the first" in caplog.text


def test_a_zip_that_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("ridebench.common.tabular.archives._ANY_MAY_UNPACK_TO", 10**6)
    with zipfile.ZipFile(tmp_path / "z.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("z.geojson", own_zones(id=range(14)).to_json() + " " * 2 * 10**6)
    with pytest.raises(InputError, match=r"z\.zip unpacks to more than 1 MB"):
        zones_of(tmp_path / "z.zip")
