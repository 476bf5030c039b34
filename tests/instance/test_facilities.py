import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import ridebench
from ridebench.instance.facilities import hubs_under, set_cover
from support.instances import make_instance


@pytest.mark.parametrize("cover_s", [300, 600, 1200])
def test_the_cover_is_whole_has_no_spare_centre_and_is_near_the_least(cover_s):
    paths = ridebench.load("nyc-zones-2018-v1")._travel.paths
    centres, region = set_cover(paths, cover_s)
    reaches = paths.seconds <= cover_s
    assert reaches[centres[region], np.arange(paths.nodes)].all()
    assert (reaches[centres] & (reaches[centres].sum(axis=0) == 1)).any(axis=1).all()
    every = LinearConstraint(reaches.T, 1)
    least = milp(np.ones(paths.nodes), constraints=every, integrality=1, bounds=Bounds(0, 1)).fun
    assert len(centres) <= 1.25 * least


def test_a_point_is_the_busiest_node_of_its_region():
    task = ridebench.load("manhattan-zones-2018-v1").task()
    rules = task.rules.model_copy(update={"relocation": "points", "cover_s": 600})
    paths = task.instance._travel.paths
    demand = task.instance.models["arrivals"].groupby("origin").requests.sum()
    busiest = demand.groupby(set_cover(paths, 600).region).idxmax()
    assert hubs_under(rules, task.instance._tables, paths).tolist() == sorted(busiest)


@pytest.mark.parametrize(
    ("rules", "targets"),
    [
        ({"relocation": "centres"}, [1, 2, 3]),
        ({"relocation": "centres", "near_targets": 1}, [1, 2]),
        ({"relocation": "points", "near_targets": 1}, [2]),
    ],
)
def test_targets_from_the_end_of_a_line_whose_centres_are_0_2_and_3(tmp_path, rules, targets):
    found = make_instance(tmp_path, [], [(0, 1)], cover_s=100, **rules).task()._targets
    assert found["target"][found["origin"] == 0].tolist() == targets
