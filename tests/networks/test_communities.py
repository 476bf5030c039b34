import numpy as np
import pytest

from ridebench import InputError
from support import town as truth

GRID = {"network__kind": "communities", "network__side": 6}


def test_two_communities_lie_in_separate_parts_of_the_grid(build_town, tmp_path):
    trips = truth.trip_frame()
    trips[trips.PULocationID % 2 == trips.DOLocationID % 2].to_parquet(tmp_path / "t.parquet")
    instance = build_town({"trips": tmp_path / "t.parquet"}, **GRID)
    used = instance.nodes.loc[np.unique(instance.requests.origin)]
    odd, even = (used[used.zone % 2 == parity].node % 6 for parity in (1, 0))
    assert len(used) == 13
    assert max(odd) <= min(even)
    assert "13 busiest places, in 2 Louvain communities" in instance.manifest["network"]["notes"][0]
    assert instance.manifest["fit"]["holdout"]["travel_time"] is None


@pytest.mark.parametrize("directed", [False, True])
def test_a_share_of_arcs_is_removed(build_town, directed):
    arcs = build_town(**GRID, network__directed=directed, network__removed_arcs=0.3).arcs
    assert len(arcs) == 0.7 * 120
    assert arcs.seconds.between(20, 40).all()
    forth, back = (
        set(arcs[[*ends, "seconds"]].itertuples(False, None))
        for ends in (["tail", "head"], ["head", "tail"])
    )
    assert (forth != back) == directed


def test_removing_too_many_is_refused(build_town):
    with pytest.raises(InputError, match=r"falls apart beyond 0\.41"):
        build_town(**GRID, network__removed_arcs=0.5)
