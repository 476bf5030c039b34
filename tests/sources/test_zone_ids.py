import numpy as np
import pytest

from sources.made_up_town import AXES, by_name, town_trips, with_strips, written
from sources.made_up_trips import clean, locator

TRIPS = with_strips(town_trips())
STRIPS = {zone: 100 + zone for zone in range(10)}
NAMES = {zone: f"Ward {'ABCDEFGHIJ'[zone]}" for zone in range(10)}
ZONES = locator(STRIPS, zone_names=NAMES)


@pytest.fixture
def placed(tmp_path):
    def placed(trips, sites=ZONES):
        return clean(written(tmp_path, trips), reading=by_name(trips), sites=sites)

    return placed


def _says(result, words):
    return any(words in note for note in result.notes)


@pytest.mark.parametrize(
    "ids",
    [9 - TRIPS.pickup_zone, TRIPS.pickup_zone + 500, TRIPS.pickup_zone.clip(0, 4)],
    ids=["colliding", "of other zones", "partly right"],
)
def test_ids_that_disagree_with_the_coordinates_give_way(placed, ids):
    right, result = placed(TRIPS), placed(TRIPS.assign(pickup_zone=ids))
    assert result.trips == placed(town_trips()).trips
    assert (_says(right, "disagree"), _says(result, "disagree")) == (False, True)


def test_ids_of_other_zones_do_not_fill_in_for_coordinates_on_a_grid(placed):
    points = {1000 + zone: np.array([site]) for zone, site in STRIPS.items()}
    grid = locator({z: 1000 + z for z in STRIPS}, points_first=True, wide_points=points)
    trips = TRIPS.assign(pickup_lon=TRIPS.pickup_lon[5:])
    assert placed(trips, grid).repaired["placed_by_zone"] == 5
    turned = trips.assign(pickup_zone=9 - trips.pickup_zone, dropoff_zone=9 - trips.dropoff_zone)
    assert placed(turned, grid).dropped["unlocated"] == 5


def test_names_stand_for_ids_in_any_case(placed):
    trips = TRIPS.drop(columns=AXES)
    named = trips.assign(pickup_zone=trips.pickup_zone.map(NAMES).str.upper())
    assert placed(named).trips == placed(trips).trips


def test_a_name_of_two_zones_places_nothing_and_is_named(placed):
    names, trips = NAMES | {1: "Ward A"}, TRIPS.drop(columns=AXES)
    named = trips.assign(pickup_zone=trips.pickup_zone.map(names))
    result = placed(named, locator(STRIPS, zone_names=names))
    assert result.dropped["outside_area"] == (trips.pickup_zone < 2).sum()
    assert _says(result, "just one zone: 'Ward A'.")
