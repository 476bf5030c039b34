import gzip

import networkx
import numpy as np
import osmnx
import pytest

from ridebench import InputError
from ridebench.networks.parts import PartChoice
from ridebench.networks.street_files import read_streets
from ridebench.networks.streets import busy_area, street_graph
from ridebench.networks.zone_map import ZoneMap
from support import town as truth


def graph_of(tmp_path, streets):
    read, _ = read_streets(truth.write_streets(tmp_path / "s.graphml", streets))
    return street_graph(ZoneMap.of_squares(read.lon, read.lat), read, PartChoice("largest"))


def test_a_dead_end_is_dropped_before_snapping(build_town, street_town, tmp_path):
    streets = truth.street_graph()
    streets.remove_edges_from(list(streets.out_edges("0,0")))
    path = truth.write_streets(tmp_path / "s.graphml", streets)
    instance = build_town(
        street_town | {"streets": path}, network__kind="streets", network__snap_m=400
    )
    assert len(instance.nodes) == 16 * 12 - 1
    assert instance.manifest["cleaning"]["dropped"]["outside_area"] == 0


@pytest.mark.parametrize(
    ("maxspeed", "kmh"),
    [("25 mph", 40.23), (["25 mph", "35 mph"], 48.28), ("30", 30), (None, 40), ("walk", 40)],
)
def test_speed_limits_are_read_in_any_form(tmp_path, maxspeed, kmh):
    streets = truth.street_graph()
    if maxspeed:
        networkx.set_edge_attributes(streets, dict.fromkeys(streets.edges, maxspeed), "maxspeed")
    assert graph_of(tmp_path, streets).arcs["seconds"] == pytest.approx(900 / kmh, rel=0.01)


def test_the_best_of_parallel_streets_counts(tmp_path):
    streets = truth.street_graph()
    streets.add_edge("0,0", "1,0", length=100.5, highway="residential", oneway="1.0")
    arcs = graph_of(tmp_path, streets).arcs
    assert sorted(arcs["meters"])[:2] == [100.5, 250]
    assert len(arcs["meters"]) == streets.number_of_edges() - 1


def test_projected_packed_and_undirected_files_give_the_same_streets(tmp_path):
    plain, _ = read_streets(truth.write_streets(tmp_path / "a.graphml"))
    projected = truth.write_streets(
        tmp_path / "b.graphml", osmnx.project_graph(truth.street_graph())
    )
    undirected = truth.write_streets(tmp_path / "c.graphml", truth.street_graph().to_undirected())
    (tmp_path / "c.gz").write_bytes(gzip.compress(undirected.read_bytes()))
    for other, _ in map(read_streets, (projected, tmp_path / "c.gz")):
        assert np.sort(other.lon) == pytest.approx(np.sort(plain.lon), abs=1e-7)
        assert other.meters.sum() == plain.meters.sum()


@pytest.mark.parametrize(
    "damage", [lambda text: text[:2000], lambda text: "", lambda text: text.replace('"x"', '"u"')]
)
def test_a_damaged_street_file_is_refused(tmp_path, damage):
    path = truth.write_streets(tmp_path / "s.graphml")
    path.write_text(damage(path.read_text()))
    with pytest.raises(InputError, match=r"s\.graphml"):
        read_streets(path)


def test_the_busy_area_has_the_size_the_trips_and_a_way_back(tmp_path):
    streets = truth.street_graph()
    # One-way avenues, in alternate directions.
    streets.remove_edges_from(
        [(f"{c},{n + c % 2}", f"{c},{n + 1 - c % 2}") for c in range(16) for n in range(11)]
    )
    graph = graph_of(tmp_path, streets)
    trips = (graph.nodes["x"] > 588_200) & (graph.nodes["y"] > 4_512_200)
    busy = busy_area(graph, trips.astype(float), 30)
    assert busy.sum() == PartChoice("largest")(graph.within(busy)).size == 30
    assert busy[trips].mean() > 0.75


def test_arc_times_and_places_are_recovered_from_coordinates(build_town, street_town):
    instance = build_town(street_town, network__kind="streets", scale=10)
    requests, nodes = instance.requests, instance.nodes
    km = instance._travel.paths.meters[requests.origin, requests.destination] / 1000
    pace = instance.travel_seconds(requests.origin, requests.destination, requests.time_s) / km
    assert np.median(pace) == pytest.approx(truth.SECONDS_A_KM, rel=0.03)
    real = truth.point_trip_frame()
    assert nodes.lon[requests.origin].mean() == pytest.approx(
        real.pickup_longitude.mean(), abs=4e-4
    )
    assert km.mean() == pytest.approx(
        (real.trip_distance * 1.609344)[real.trip_distance > 0].mean(), rel=0.03
    )
    assert (requests.origin != requests.destination).all()


def test_streets_and_coordinates_need_no_zone_file(build_town, street_town):
    instance = build_town(
        street_town | {"zones": None}, network__kind="streets", network__intersections=40
    )
    assert len(instance.nodes) == 40
    assert "Without a zone file" in instance.manifest["network"]["notes"][-1]


def test_streets_of_another_place_are_refused(build_town, street_town, tmp_path):
    streets = truth.street_graph()
    for node in streets.nodes.values():
        node["y"] += 1
    with pytest.raises(InputError, match="no connected streets within"):
        build_town(
            street_town | {"streets": truth.write_streets(tmp_path / "s.graphml", streets)},
            network__kind="streets",
        )


def test_every_real_street_file_is_read(real_data):
    files = sorted((real_data / "streets").glob("*.graphml*"))
    sizes = []
    for streets, _ in map(read_streets, files):
        sizes.append(
            street_graph(
                ZoneMap.of_squares(streets.lon, streets.lat), streets, PartChoice("largest")
            ).size
        )
    assert len(sizes) == 3
    assert min(sizes) > 400
    assert 4541 in sizes


def test_an_absurd_length_gives_way_to_the_drawn_one(tmp_path):
    streets = truth.street_graph()
    streets.edges["0,0", "1,0", 0]["length"] = float("inf")
    assert graph_of(tmp_path, streets).arcs["meters"] == pytest.approx(250, abs=0.2)
