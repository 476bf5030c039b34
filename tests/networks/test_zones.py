import pytest
import shapely

from ridebench import InputError
from ridebench.networks.zone_files import read_zones
from ridebench.networks.zones import zone_network
from support.town import CELLS, write_zones, zone_frame


def neighbours(network, zone):
    zones = network.nodes["zone"]
    return set(zones[network.head[zones[network.tail] == zone]])


def test_touching_zones_are_joined_and_an_island_is_named(town):
    network = zone_network(town[1]["zones"], [])
    assert neighbours(network, 301) == {302, 305, 306}
    assert neighbours(network, 313) == {304, 308}
    assert network.report.left_out == ["314 Square 314"]


def test_feet_become_metres_and_degrees(town):
    network = zone_network(town[1]["zones"], ["centre"])
    assert set(network.meters) == {1000, 1414}
    assert (network.nodes["lon"][0], network.nodes["lat"][0]) == pytest.approx(
        (-73.987, 40.741), abs=0.002
    )


def test_repeated_ids_give_way_to_object_ids_in_a_nested_zip(tmp_path):
    frame = zone_frame()
    frame.loc[1, "LocationID"] = 301
    zones = read_zones(write_zones(tmp_path / "z.zip", frame, inner_folder="taxi_zones/"))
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
        read_zones(tmp_path / name)


def test_bridges_join_four_boroughs_and_only_harbour_islands_are_left(real_data):
    area = ["Manhattan", "Bronx", "Brooklyn", "Queens"]
    network = zone_network(real_data / "nyc/zones/taxi_zones.zip", area)
    assert [name.split()[0] for name in network.report.left_out] == ["103", "104", "105"]
    assert neighbours(network, 202) == {193}
    assert {56, 57} <= set(network.nodes["zone"])
