import re

import networkx as nx
import pandas as pd
import pytest

import ridebench
from ridebench import InputError
from support.toys import ARCS, NODES, RATES, toy


def triangle(kind=nx.DiGraph, **places):
    graph = nx.from_pandas_edgelist(ARCS, "tail", "head", True, kind)
    for name, values in places.items():
        nx.set_node_attributes(graph, dict(zip("abc", values, strict=False)), name)
    return graph


def grid(side):
    graph = nx.grid_2d_graph(side, side)
    for name, value in {"seconds": 60, "meters": 500}.items():
        nx.set_edge_attributes(graph, value, name)
    return graph


def test_a_graph_gives_the_same_instance_as_its_frames(tmp_path):
    graph = triangle(lon=NODES["lon"], lat=NODES["lat"])
    assert toy(tmp_path / "graph", graph=graph).digest == toy(tmp_path).digest


def test_labels_from_0_are_the_nodes_numbers_in_any_order(tmp_path):
    labels = {"a": 2, "b": 0, "c": 1}
    nodes, arcs, rates = (frame.replace(labels) for frame in (NODES, ARCS, RATES))
    made = toy(tmp_path, nodes=nodes.assign(name=["Inn", None, "Mill"]), arcs=arcs, rates=rates)
    assert made.nodes[["node", "zone", "name", "lon"]].to_numpy().tolist() == [
        [0, 0, "0", 0.02],
        [1, 1, "Mill", 0.01],
        [2, 2, "Inn", 0],
    ]
    assert made.travel_seconds([2, 0, 1], [0, 1, 2]).tolist() == [300, 200, 400]


@pytest.mark.parametrize("side", [3, 21], ids=["a sector a node", "few sectors"])
def test_an_undirected_grid_is_two_way_and_results_lead_back_to_its_labels(side, tmp_path):
    rates = [
        {"origin": (0, 0), "destination": (2, 1), "per_hour": 9, "fare": 4},
        {"origin": (2, 1), "destination": (1, 0), "per_hour": 9, "fare": 6},
    ]
    made = toy(tmp_path, graph=grid(side), rates=rates)
    label, requests = made.nodes["zone"].to_numpy(), made.requests
    rides = zip(
        label[requests["origin"]], label[requests["destination"]], requests["fare"], strict=True
    )
    assert set(rides) == {("(0, 0)", "(2, 1)", 4), ("(2, 1)", "(1, 0)", 6)}
    assert len(made.arcs) == 4 * side * (side - 1)
    assert made.travel_seconds(0, side**2 - 1) == 120 * (side - 1)
    assert made.nodes["sector"].nunique() == (9 if side == 3 else 3)
    assert ridebench.evaluate(made, "lookahead", episodes=1).episodes["share"][0] > 0.4


def test_a_projected_street_graph_keeps_its_fastest_arcs_ids_and_notice(tmp_path):
    graph = nx.MultiDiGraph(crs="EPSG:32631", created_with="OSMnx 2.0.1")
    one, other = 9_000_000_001, 42
    graph.add_nodes_from([(one, {"x": 500_000, "y": 0}), (other, {"x": "501000", "y": "0"})])
    edges = [(one, other, 90.4), (one, other, 70.6), (other, one, 0.2), (one, one, 30)]
    for tail, head, seconds in edges:
        graph.add_edge(tail, head, travel_time=seconds, length=1000.3, name=["x", "y"])
    made = toy(tmp_path, graph=graph, rates={"origin": [one], "destination": 42, "per_hour": 5})
    assert made.arcs.to_numpy().tolist() == [[0, 1, 71, 1000], [1, 0, 1, 1000]]
    assert made.nodes["zone"].tolist() == [one, other]
    # The zone's central meridian is 3 degrees east, and a kilometre is 0.009 degrees.
    assert made.nodes["lon"].tolist() == pytest.approx([3, 3.009], abs=1e-4)
    assert "OpenStreetMap" in made.manifest["terms"]
    assert made.models["local_rides"].empty


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"nodes": NODES.assign(node=["a", "b", "a"])}, "row 2: the node 'a' is in row 0 too"),
        ({"nodes": NODES.assign(lat=[0, 91, 0])}, "nodes, row 1: lat is 91"),
        (
            {"arcs": ARCS.assign(head=["b", "a", "d", "a"])},
            "arcs, row 2: head is 'd', which is not",
        ),
        ({"arcs": ARCS.assign(seconds=[1, 0, 1, 1])}, "arcs, row 1: seconds is 0"),
        ({"arcs": ARCS[:3]}, "nodes, row 2: the network is in pieces"),
        ({"arcs": ARCS[:2]}, "from the node 'c' to 'a' and back"),
        ({"stations": pd.DataFrame({"node": ["e"]})}, "stations, row 0: node is 'e'"),
        ({"graph": ARCS}, "graph is a DataFrame"),
        (
            {"graph": nx.path_graph("abc")},
            "edge ('a', 'b'): it has neither the attribute 'seconds'",
        ),
        ({"graph": nx.compose(triangle(nx.Graph), grid(2))}, "node 'a': the network is in pieces"),
        ({"graph": triangle(lon=[0, 1], lat=[0, 1])}, "graph, node 'c': lon is blank"),
        ({"graph": triangle(x=[0, 500, 0], y=[0, 0, 9])}, "node 'b': x and y are not degrees"),
    ],
)
def test_a_bad_network_is_refused_by_its_row(changes, message, tmp_path):
    with pytest.raises(InputError, match=re.escape(message)):
        toy(tmp_path, **changes)
    assert list(tmp_path.iterdir()) == []
