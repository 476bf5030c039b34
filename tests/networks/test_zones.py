import gzip
import zipfile

import numpy as np
import pytest
import shapely

from ridebench import InputError
from ridebench.networks.config import Zoning
from ridebench.networks.zone_files import read_zones
from ridebench.networks.zone_map import ZoneMap, nyc_crossings
from ridebench.networks.zones import zone_factory
from support.town import CELLS, degrees, write_zones, zone_frame


def zones_of(path, **zoning):
    return read_zones(path, Zoning(**zoning))[0]


def zone_network(path, area, crossings=()):
    zones = zones_of(path)
    ground = zone_factory(ZoneMap(zones, area, [*nyc_crossings(zones), *crossings]), 100)
    return ground.finish(None)[0]


def neighbours(network, zone):
    zones, arcs = network.nodes["zone"], network.arcs
    return set(zones[arcs["head"][zones[arcs["tail"]] == zone]])


def test_touching_zones_are_joined_and_an_island_is_named(town, built):
    network = zone_network(town[1]["zones"], [])
    assert neighbours(network, 301) == {302, 305, 306}
    assert neighbours(network, 313) == {304, 308}
    assert built.manifest["network"]["left_out"] == ["314 Square 314"]
    assert neighbours(zone_network(town[1]["zones"], [], [(314, "312")]), 314) == {312}


def test_feet_become_metres_and_degrees(town):
    network = zone_network(town[1]["zones"], ["centre"])
    assert set(network.arcs["meters"]) == {1000, 1414}
    assert (network.nodes["lon"][0], network.nodes["lat"][0]) == pytest.approx(
        (-73.987, 40.741), abs=0.002
    )


def test_repeated_ids_give_way_to_object_ids_in_a_nested_zip(tmp_path):
    frame = zone_frame()
    frame.loc[1, "LocationID"] = 301
    zones = zones_of(write_zones(tmp_path / "z.zip", frame, inner_folder="taxi_zones/"))
    assert zones.zone.tolist() == list(CELLS)


def test_a_node_lies_inside_a_ring_shaped_zone(tmp_path):
    frame = zone_frame()
    frame.loc[0, "geometry"] = frame.geometry[0] - frame.geometry[0].centroid.buffer(1000)
    nodes = zone_network(write_zones(tmp_path / "z.zip", frame), []).nodes
    assert frame.to_crs(4326).geometry[0].contains(shapely.Point(nodes["lon"][0], nodes["lat"][0]))


@pytest.mark.parametrize(
    ("area", "message"), [(["Center"], "Did you mean 'Centre'"), (["Outskirts"], "no two zones")]
)
def test_an_unusable_area_is_refused(town, area, message):
    with pytest.raises(InputError, match=message):
        zone_network(town[1]["zones"], area)


@pytest.mark.parametrize(
    ("name", "content"), [("z.zip", b"PK\3\4cut"), ("z.csv", b"LocationID\n1\n"), ("z.shp", b"x")]
)
def test_a_file_without_zones_is_refused(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=name):
        zones_of(tmp_path / name)


def test_bridges_join_four_boroughs_and_only_harbour_islands_are_left(real_data):
    area = ["Manhattan", "Bronx", "Brooklyn", "Queens"]
    network = zone_network(real_data / "nyc/zones/taxi_zones.zip", area)
    assert network.size == 242 - len([103, 104, 105])
    assert neighbours(network, 202) == {193}
    assert {56, 57} <= set(network.nodes["zone"])


def test_points_snap_to_their_zone_or_to_one_within_the_limit(town):
    snap = zone_factory(ZoneMap(zones_of(town[1]["zones"]), ["Centre"]), 100).sites.snap
    east, north = np.array([(500, 500), (1010, 2990), (-90, 500), (-110, 500), (4010, 500)]).T
    assert snap(*degrees(east, north)).tolist() == [0, 9, 0, -1, -1]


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


def test_two_columns_that_could_be_the_ids_are_not_guessed_between(tmp_path):
    own_zones(a=range(14), b=range(14)[::-1]).to_file(tmp_path / "z.gpkg")
    with pytest.raises(InputError, match=r"zones\.id"):
        read_zones(tmp_path / "z.gpkg", Zoning(), lambda: {"3", "4"})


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
