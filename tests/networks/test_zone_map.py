"""Zones as cities draw them: with gaps, overlapping, and one inside another."""

import geopandas
import numpy as np
import pytest
import shapely

from ridebench.networks.grids import grid_factory
from ridebench.networks.parts import PartChoice
from ridebench.networks.zone_map import ZoneMap

EAST, NORTH = 585_000, 4_510_000


def map_of(*boxes):
    ids = np.arange(1, len(boxes) + 1)
    shapes = shapely.box(*np.add(boxes, (EAST, NORTH, EAST, NORTH)).T)
    table = {"zone": ids, "name": "", "district": "", "parent": ids}
    return ZoneMap(geopandas.GeoDataFrame(table, geometry=shapes, crs=32618))


def zones_at(zones, *points, limit_m=0):
    return (zones.locate(*np.add(points, (EAST, NORTH)).T, limit_m) + 1).tolist()


def test_zones_adjoin_across_a_street_but_not_across_a_river():
    zones = map_of((0, 0, 1000, 1000), (1020, 0, 2000, 1000), (2080, 0, 3000, 1000))
    assert zones.graph(PartChoice("largest")).nodes["row"].tolist() == [0, 1]
    assert zones_at(zones, (1005, 500), (1015, 500), limit_m=250) == [1, 2]


def test_a_street_between_zones_does_not_split_a_grid():
    zones = map_of((0, 0, 1240, 1000), (1260, 0, 2000, 1000))
    assert (
        grid_factory(zones, None, (500, 500), 250, PartChoice("largest"), None).finish(None)[0].size
        == 8
    )


def test_a_point_belongs_to_the_smallest_zone_that_holds_it():
    zones = map_of((0, 0, 3000, 3000), (1000, 1000, 2000, 2000), (2500, 0, 4000, 1000))
    assert zones_at(zones, (500, 500), (1500, 1500), (2700, 500)) == [1, 2, 3]
    inner = zones.inner_points
    assert zones.locate(inner["x"], inner["y"]).tolist() == [0, 1, 2]
    assert zones.graph(PartChoice("largest")).size == 3


@pytest.mark.parametrize(
    ("first", "covered", "found"),
    [((0, 0, 2000, 1000), [1], [2, 3]), ((0, 0, 1000, 1000), [2], [1, 3])],
    ids=["outline", "copy"],
)
def test_a_zone_that_others_cover_is_named_and_gets_no_point(first, covered, found):
    zones = map_of(first, (0, 0, 1000, 1000), (1000, 0, 2000, 1000))
    assert zones.covered == covered
    assert zones_at(zones, (500, 500), (1500, 500)) == found
