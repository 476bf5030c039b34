import numpy as np
import pytest

import ridebench
from ridebench.reporting.drawing import BLUE
from ridebench.reporting.maps import FINE, NetworkMap


def test_a_bubble_lies_on_its_node_and_has_an_area_in_proportion():
    instance = ridebench.load("manhattan-zones-2018-v1")
    network, counts = NetworkMap(instance, "map"), np.zeros(len(instance.nodes))
    counts[[3, 40]] = 2, 8
    (bubbles,) = network.bubbles("requests", counts, counts, BLUE).axes[0].collections
    assert bubbles.get_offsets().tolist() == (network.points[[40, 3]] / FINE).tolist()
    large, small = bubbles.get_sizes()
    assert large / small == pytest.approx(4)


def test_the_largest_network_makes_a_small_page_and_loses_no_count(tmp_path):
    instance = ridebench.load("nyc-grid-2009-v1")
    network = NetworkMap(instance, "map")
    totals = network.squares.totals(np.ones(len(instance.nodes)))
    assert len(set(network.squares.names)) == len(totals)
    assert [network.zones.names[n] for n in network.zones.of_node] == instance.nodes.name.tolist()
    assert len(totals) <= 400
    assert totals.sum() == len(instance.nodes)
    assert ridebench.report(instance, tmp_path / "card.html").path.stat().st_size < 520_000


def test_nodes_that_share_a_name_or_have_none_get_their_numbers():
    instance = ridebench.load("chicago-grid-2022-v1")
    network, names = NetworkMap(instance, "map"), instance.nodes.name
    shown = [network.squares.names[n] for n in network.squares.of_node]
    for node, (name, uses) in enumerate(zip(names, names.map(names.value_counts()), strict=True)):
        numbered = f"{name}, node {node}" if name else f"node {node}"
        assert shown[node] == (name if uses == 1 else numbered)
    assert len(network.zones.names) == names[names != ""].nunique() + (names == "").sum()
