"""Streets as older osmnx, plain networkx and OpenStreetMap write them."""

import networkx
import numpy as np
import osmnx
import pytest

from ridebench import InputError
from ridebench.networks.parts import PartChoice
from ridebench.networks.street_files import read_streets
from ridebench.networks.streets import street_factory
from ridebench.networks.zone_map import ZoneMap
from support import town as truth

UTM = {"datum": "WGS84", "ellps": "WGS84", "proj": "utm", "zone": 18, "units": "m"}
LON, LAT = truth.degrees([0, 300], [0, 400])


@pytest.mark.parametrize(
    "crs", [UTM, "+proj=utm +zone=18 +datum=WGS84", {"init": "epsg:4326"}, "+init=epsg:4326"]
)
def test_older_ways_to_state_the_coordinate_system_are_read(tmp_path, crs):
    graph = truth.street_graph()
    graph = osmnx.project_graph(graph) if "utm" in str(crs) else graph
    graph.graph["crs"] = crs
    streets, _ = read_streets(truth.write_streets(tmp_path / "s.graphml", graph))
    corner = streets.ids == "0,0"
    expected = np.ravel(truth.degrees([125], [125]))
    assert [*streets.lon[corner], *streets.lat[corner]] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    ("places", "edge"),
    [
        ({"x": LON, "y": LAT}, {}),
        ({"lon": LON, "lat": LAT}, {"length": 500, "oneway": False, "maxspeed": 40}),
        ({"lon": LON, "lat": LAT, "x": [0, 300], "y": [0, 400]}, {}),
        ({"x": LON, "y": LAT}, {"length": 0.5}),
    ],
    ids=["x and y", "typed values", "both", "kilometres"],
)
def test_a_plain_networkx_graph_is_read(tmp_path, places, edge):
    graph = networkx.Graph([(0, 1, edge)])
    for name, values in places.items():
        networkx.set_node_attributes(graph, dict(enumerate(map(float, values))), name)
    networkx.write_graphml(graph, tmp_path / "s.graphml")
    streets, _ = read_streets(tmp_path / "s.graphml")
    assert streets.lon == pytest.approx(LON)
    assert (streets.meters.tolist(), streets.seconds.tolist()) == ([500, 500], [45, 45])


@pytest.mark.parametrize("ids", [[8, 7], [np.int64(7), np.int64(8)], np.array([7, 8]), ("7", "8")])
def test_a_street_of_several_ways_has_their_plain_ids(tmp_path, ids):
    graph = networkx.DiGraph([(0, 1, {"osmid": str(ids)})])
    graph.add_nodes_from((n, {"x": float(LON[n]), "y": float(LAT[n])}) for n in (0, 1))
    networkx.write_graphml(graph, tmp_path / "s.graphml")
    assert read_streets(tmp_path / "s.graphml")[0].ways.tolist() == ["7 8"]


def way(number, nodes, mark="", **tags):
    refs = "".join(f'<nd ref="{node}"/>' for node in nodes)
    pairs = "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items())
    return f'<way id="{number}" {mark}>{refs}{pairs}</way>'


def test_osm_xml_gives_only_roads_with_their_directions_and_ids(tmp_path, caplog):
    lon, lat = truth.degrees([0, 300, 600, 300, 300], [0, 0, 0, 400, -400])
    elements = [
        *(f'<node id="{n + 11}" lon="{lon[n]}" lat="{lat[n]}"/>' for n in range(5)),
        way(1, [11, 12, 13, 99], highway="residential"),
        way(2, [12, 14], highway="primary", oneway="yes"),
        way(3, [12, 15], highway="footway"),
        way(4, [11, 15, 13, 11], building="yes"),
        way(5, [13, 15], highway="residential", motor_vehicle="no"),
        way(6, [11, 14], 'action="delete"', highway="residential"),
    ]
    (tmp_path / "s.osm").write_text(f'<osm version="0.6">{"".join(elements)}</osm>')
    streets, layout = read_streets(tmp_path / "s.osm")
    arcs = sorted(zip(streets.ids[streets.tail], streets.ids[streets.head], strict=True))
    assert (layout, arcs) == ("OSM XML", [(11, 12), (12, 11), (12, 13), (12, 14), (13, 12)])
    assert streets.meters.sum() == pytest.approx(1600, rel=0.005)
    assert "lacks 1 node" in caplog.text

    zones = ZoneMap.of_squares(streets.lon, streets.lat)
    network = street_factory(zones, streets, None, 250, PartChoice("largest")).finish(None)[0]
    by_id = network.nodes["lon"][np.argsort(network.street_ids["osm_id"])]
    assert by_id == pytest.approx(lon[:3], abs=1e-6)
    assert network.way_ids["osm_id"].tolist() == ["1"] * 4


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("s.xml", "<net><edge/></net>", "root is <net>"),
        ("s.graphml", "<html><p>Not found</p></html>", "root is <html>"),
        ("s.graphml", "<graphml/>", "not a street graph"),
        ("s.osm", '<osm><node id="1" lon="1" lat="1"/></osm>', "no way with a `highway` tag"),
        ("s.osm", f"<osm>{way(1, [1, 2], highway='primary')}</osm>", "has no streets"),
        ("s.osm.pbf", "", "osmium"),
    ],
)
def test_any_other_file_is_refused_with_the_cause(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read_streets(tmp_path / name)
