"""Networks of zones, and of regions."""

import numpy as np
import pytest
import shapely

import ridebench
from ridebench import InputError
from ridebench.networks.config import Zoning
from ridebench.networks.network import Graph
from ridebench.networks.parts import PartChoice
from ridebench.networks.zone_files import read_zones
from ridebench.networks.zone_map import ZoneMap, nyc_crossings
from ridebench.networks.zones import merge_alike, zone_factory
from support import town as truth
from support.town import degrees, write_zones, zone_frame


def zones_of(path, **zoning):
    return read_zones(path, Zoning(**zoning))[0]


def zone_network(path, area, crossings=()):
    zones = zones_of(path)
    factory = zone_factory(
        ZoneMap(zones, area, [*nyc_crossings(zones), *crossings]), 100, PartChoice("largest")
    )
    return factory.finish(None)[0]


def neighbours(network, zone):
    zones, arcs = network.nodes["zone"], network.arcs
    return set(zones[arcs["head"][zones[arcs["tail"]] == zone]])


def test_touching_zones_are_joined_and_an_island_is_named(town, built):
    network = zone_network(town[1]["zones"], [])
    assert neighbours(network, 301) == {302, 305, 306}
    assert neighbours(network, 313) == {304, 308}
    assert built.manifest["network"]["left_out"] == ["314 Square 314"]
    assert neighbours(zone_network(town[1]["zones"], [], [(314, "312")]), 314) == {312}


def test_feet_become_metres_and_degrees(town):
    network = zone_network(town[1]["zones"], ["centre"])
    assert set(network.arcs["meters"]) == {1000, 1414}
    assert (network.nodes["lon"][0], network.nodes["lat"][0]) == pytest.approx(
        (-73.987, 40.741), abs=0.002
    )


def test_a_node_lies_inside_a_ring_shaped_zone(tmp_path):
    frame = zone_frame()
    frame.loc[0, "geometry"] = frame.geometry[0] - frame.geometry[0].centroid.buffer(1000)
    nodes = zone_network(write_zones(tmp_path / "z.zip", frame), []).nodes
    assert frame.to_crs(4326).geometry[0].contains(shapely.Point(nodes["lon"][0], nodes["lat"][0]))


@pytest.mark.parametrize(
    ("area", "message"), [(["Center"], "Did you mean 'Centre'"), (["Outskirts"], "no two zones")]
)
def test_an_unusable_area_is_refused(town, area, message):
    with pytest.raises(InputError, match=message):
        zone_network(town[1]["zones"], area)


def test_bridges_join_four_boroughs_and_only_harbour_islands_are_left(real_data):
    area = ["Manhattan", "Bronx", "Brooklyn", "Queens"]
    network = zone_network(real_data / "nyc/zones/taxi_zones.zip", area)
    assert network.size == 242 - len([103, 104, 105])
    assert neighbours(network, 202) == {193}
    assert {56, 57} <= set(network.nodes["zone"])


def test_points_snap_to_their_zone_or_to_one_within_the_limit(town):
    snap = zone_factory(
        ZoneMap(zones_of(town[1]["zones"]), ["Centre"]), 100, PartChoice("largest")
    ).sites.snap
    east, north = np.array([(500, 500), (1010, 2990), (-90, 500), (-110, 500), (4010, 500)]).T
    assert snap(*degrees(east, north)).tolist() == [0, 9, 0, -1, -1]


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
    zones = [note.partition("zones ")[2] for note in instance.manifest["network"]["notes"]]
    assert "301 302 305 306 309 310." in zones
    assert len(instance.arcs) == 2
    assert instance.nodes.lat.is_monotonic_decreasing


def test_trips_within_a_region_are_rides_of_their_median_length(build_town):
    instance = build_town(network__kind="regions", network__regions=3, fit__fare_spread=False)
    assert instance.manifest["cleaning"]["dropped"]["same_node"] == 0
    assert (len(instance.arcs), ridebench.validate(instance)) == (6, [])
    notes = instance.manifest["network"]["notes"]
    node = {int(z): n for n, note in enumerate(notes) for z in note[:-1].split()[5:]}
    trips = truth.trip_frame().query("tpep_pickup_datetime.dt.day_of_week < 5")
    origin, destination = trips.PULocationID.map(node), trips.DOLocationID.map(node)
    requests = instance.requests
    share = (requests.origin == requests.destination).mean()
    assert share == pytest.approx((origin == destination).mean(), abs=0.05)

    largest = origin.mode()[0]
    within = trips[(origin == largest) & (destination == largest)]
    calm = within[~within.tpep_pickup_datetime.dt.hour.isin(truth.RUSH_HOURS)]
    seconds = (calm.tpep_dropoff_datetime - calm.tpep_pickup_datetime).dt.total_seconds().median()
    events = ridebench.evaluate(instance, "myopic").events.merge(
        requests, on=["episode", "request"]
    )
    own = events.query("origin == @largest and destination == @largest")
    rides = own.pivot_table("time_s_x", ["episode", "request"], "kind")
    assert (rides.dropoff - rides.pickup).median() == pytest.approx(seconds, rel=0.15)
    assert own.fare.mean() == pytest.approx(within.fare_amount.mean(), rel=0.1)
    told_s = instance.travel_seconds(largest, largest, rides.pickup)
    assert told_s.tolist() == (rides.dropoff - rides.pickup).tolist()
    assert instance.travel_seconds(largest, largest, empty=True) == 0


def test_episodes_of_several_days_repeat_the_day_and_are_scored_by_it(build_town):
    instance = build_town(days=3, start="06:00", fit__day_variation=0)
    hours = instance.requests.time_s // 3600
    assert (instance.horizon_s, hours.max()) == (3 * 86_400, 71)
    assert set(hours.value_counts().index[:6]) == {2, 3, 26, 27, 50, 51}
    run = ridebench.evaluate(instance, "myopic", episodes=1)
    assert run.episodes.daily_reward[0] == pytest.approx(run.episodes.reward[0] / 3)
    assert "reward a day" in repr(run)


def test_demand_is_scaled_to_the_rides_under_way_at_the_peak(build_town):
    instance = build_town(peak_rides=50, episodes=20, fit__day_variation=0)
    rides = instance.requests
    end_s = rides.time_s + instance.travel_seconds(rides.origin, rides.destination, rides.time_s)
    under_way = [((rides.time_s <= t) & (t < end_s)).sum() / 20 for t in range(0, 86_400, 900)]
    assert max(under_way) == pytest.approx(50, rel=0.1)


def test_sharing_is_refused_on_regions(build_town):
    with pytest.raises(InputError, match="no path to share"):
        build_town(network__kind="regions", settings__default__max_groups=2)


def test_more_regions_than_zones_are_refused(build_town):
    with pytest.raises(InputError, match="has 13 zones"):
        build_town(network__kind="regions", network__regions=14)
