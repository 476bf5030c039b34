import numpy as np
import pytest

from ridebench import InputError
from ridebench.networks.network import Graph
from ridebench.networks.regions import merge_alike
from support import town as truth


def test_only_neighbours_merge_however_alike_others_are():
    line = Graph.straight({"x": np.arange(5.0), "y": np.zeros(5)}, np.arange(4), np.arange(1, 5))
    features = np.array([[0.0], [0.1], [1], [0.9], [0]])
    assert merge_alike(line, features, np.ones(5), 3).tolist() == [0, 0, 1, 1, 2]


def test_homes_and_workplaces_become_two_regions(build_town, tmp_path):
    trips = truth.trip_frame()
    home = np.vectorize(lambda zone: truth.CELLS[zone][0] < 2)
    commutes = home(trips.PULocationID) & ~home(trips.DOLocationID)
    trips[commutes | ~trips.tpep_pickup_datetime.dt.hour.between(7, 9)].to_parquet(
        tmp_path / "t.parquet"
    )
    instance = build_town(
        {"trips": tmp_path / "t.parquet"}, network__kind="regions", network__regions=2
    )
    assert (
        instance.manifest["network"]["notes"][0] == "Node 0 has the zones 301 302 305 306 309 310."
    )
    assert len(instance.arcs) == 2


def test_more_regions_than_zones_are_refused(build_town):
    with pytest.raises(InputError, match="has 13 zones"):
        build_town(network__kind="regions", network__regions=14)
