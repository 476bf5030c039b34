"""A grid over trips that come with neither zones nor streets."""

import numpy as np
import pytest

from ridebench import InputError
from ridebench.networks.extent import area_of_trips
from support import town as truth
from support.town import degrees, write_zones, zone_frame

NO_MAP = {"zones": None, "streets": None}


def area_of(*groups):
    """Each group is some metres east and north, and the ends at each of those places."""
    east, north, ends = np.hstack([np.broadcast_arrays(*map(np.ravel, g)) for g in groups])
    lon, lat = degrees(east, north)
    places = {"west": lon, "south": lat, "east": lon, "north": lat, "ends": ends}
    return area_of_trips(places, None)


def holds(zones, east, north):
    return zones.locate(*zones.meters(*degrees([east], [north])))[0] >= 0


def test_stray_points_are_counted_and_do_not_stretch_the_grid(build_town, street_town, tmp_path):
    trips = truth.point_trip_frame(per_day=60)
    monday = trips.index[:4]
    trips.loc[monday, "pickup_longitude"] = [-73.7, -74.3, 16.3, 0]
    trips.loc[monday, "pickup_latitude"] = [40.75, 40.9, 48.2, 0]
    trips.to_parquet(tmp_path / "t.parquet")
    instance = build_town(NO_MAP | {"trips": tmp_path / "t.parquet"})
    network, dropped = instance.manifest["network"], instance.manifest["cleaning"]["dropped"]
    assert (network["kind"], network["notes"][0]) == ("grid", "Cells are 250 by 250 m.")
    assert (dropped["outside_area"], dropped["unlocated"]) == (3, 1)
    assert "leaves out 3 trips" in network["notes"][-1]
    assert 150 < len(instance.nodes) <= 18 * 14


def test_a_stated_cell_size_needs_no_kind(build_town, street_town, caplog):
    instance = build_town(street_town | NO_MAP, network__cell_m=[1000, 800])
    assert instance.manifest["network"]["notes"][0] == "Cells are 1000 by 800 m."
    assert instance.manifest["cleaning"]["dropped"]["outside_area"] == 0
    assert "ignores" not in caplog.text


def test_an_airport_is_kept_but_neither_scattered_noise_nor_another_city():
    town = np.mgrid[0:10_000:1000, 0:10_000:1000]
    noise = np.mgrid[-40_000:40_000:2000, -40_000:40_000:2000]
    zones, _ = area_of((*town, 50_000), (*noise, 1), (35_000, 5000, 60_000), (3e5, 0, 90_000))
    assert holds(zones, 35_000, 5000)
    assert holds(zones, 20_000, 5000)
    assert not holds(zones, -4000, 0)
    assert not holds(zones, 300_000, 0)


@pytest.mark.parametrize(("width_m", "side_m"), [(5000, 250), (15_000, 300), (60_000, 1250)])
def test_cells_grow_with_the_area(width_m, side_m):
    assert area_of((*np.mgrid[0:width_m:1000, 0:width_m:1000], 5))[1] == (side_m, side_m)


def test_streets_alone_make_a_street_network(build_town, street_town):
    instance = build_town(street_town | {"zones": None})
    assert (instance.manifest["network"]["kind"], len(instance.nodes)) == ("streets", 16 * 12)


def test_trips_without_coordinates_still_need_zones(build_town):
    with pytest.raises(InputError, match=r"no longitudes and latitudes.*--zones"):
        build_town(NO_MAP)


def test_the_remedy_for_a_single_outline_is_a_grid(build_town, street_town, tmp_path):
    outline = write_zones(tmp_path / "z.zip", zone_frame()[:12].dissolve())
    files = {"trips": street_town["trips"], "zones": outline}
    with pytest.raises(InputError, match=r"single zone.*network\.kind=grid"):
        build_town(files)
    assert len(build_town(files, network__kind="grid", network__cell_m=[500, 500]).nodes) == 48
