import pytest

from ridebench import InputError
from support import town as truth

GRID = {"network__kind": "grid", "network__cell_m": [500, 500]}


def notes(instance):
    return " ".join(instance.manifest["network"]["notes"])


def test_without_streets_land_cells_are_joined_to_their_neighbours(build_town):
    instance = build_town(**GRID)
    assert len(instance.nodes) == 13 * 4
    assert len(instance.arcs) == 2 * (7 * 6 + 8 * 5 + 6)
    assert "Without a street file" in notes(instance)


def test_a_crossing_joins_an_island_by_one_pair_of_arcs(build_town):
    instance = build_town(**GRID, zones__crossings=[[312, truth.ISLAND]])
    on_island = (instance.nodes.zone == truth.ISLAND).to_numpy()
    assert on_island.sum() == 4
    assert (on_island[instance.arcs["tail"]] != on_island[instance.arcs["head"]]).sum() == 2


def test_cells_are_joined_only_where_and_as_a_street_joins_them(build_town, street_town, tmp_path):
    """A river at 2 km has one bridge east and one west."""
    streets = truth.street_graph()
    streets.remove_edges_from([(f"7,{n}", f"8,{n}") for n in range(1, 12)])
    streets.remove_edges_from([(f"8,{n}", f"7,{n}") for n in range(11)])
    path = truth.write_streets(tmp_path / "s.graphml", streets)
    instance = build_town(street_town | {"streets": path}, **GRID, area=["Centre"])
    east = instance.nodes.zone.map(lambda zone: truth.CELLS[zone][0] >= 2).to_numpy()
    bridges = instance.arcs[east[instance.arcs["tail"]] != east[instance.arcs["head"]]]
    assert len(instance.nodes) == 48
    assert sorted(instance.nodes.zone[bridges["tail"]]) == [302, 311]


def test_a_district_without_streets_falls_back_to_land_cells(build_town, street_town):
    instance = build_town(street_town, **GRID)
    assert (instance.nodes.zone == truth.AIRPORT).sum() == 4
    assert "leaves out Outskirts" in notes(instance)


@pytest.mark.parametrize(("side", "message"), [(10, "limit is 20,000"), (50_000, "smaller")])
def test_cells_of_an_unusable_size_are_refused(build_town, side, message):
    with pytest.raises(InputError, match=message):
        build_town(network__kind="grid", network__cell_m=[side, side])
