import itertools

import numpy as np
import pytest

import ridebench
from ridebench.engine.briefing import briefing_of
from ridebench.environment.zones import Zones, zones_of
from support.instances import make_instance


def zones_in(instance, setting="default"):
    return zones_of(briefing_of(ridebench.load(instance).task(setting)))


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    """0 -100 s- 1 -200 s- 2 -300 s- 3"""
    return zones_in(make_instance(tmp_path_factory.mktemp("zones") / "line", [], [(0, 1.0)]).path)


@pytest.mark.parametrize("seed", range(10))
def test_targets_are_the_cheapest_way_to_a_spread(line, seed):
    nodes, wanted = np.random.default_rng(seed).integers(4, size=(2, 5))
    targets = line.targets(np.bincount(wanted, minlength=4) / 5, nodes, nodes)
    place = np.array([0, 100, 300, 600])
    least = min(abs(place[nodes] - place[[*ends]]).sum() for ends in itertools.permutations(wanted))
    assert sorted(targets) == sorted(wanted)
    assert abs(place[nodes] - place[targets]).sum() == least


def test_one_vehicle_drives_far_rather_than_two_a_part_each(line):
    nodes = np.array([0, 1])
    assert line.targets(np.array([0, 1, 1, 0.0]), nodes, nodes).tolist() == [2, 1]


@pytest.mark.parametrize("size", [1e-320, 1, 1e308])
def test_a_zone_gets_its_share_rounded_up_or_down(size):
    zones, rng = zones_in("manhattan-zones-2018-v1"), np.random.default_rng(0)
    for vehicles in (1, 20, 300):
        weights, nodes = rng.random(65) * (rng.random(65) < 0.7), rng.integers(65, size=vehicles)
        counts = zones.tally(zones.targets(size * weights, nodes, nodes))
        assert (abs(counts - vehicles * weights / weights.sum()) < 1).all()
        assert not counts[weights == 0].any()


def test_fewer_vehicles_than_zones_still_cover_the_city():
    instance = ridebench.load("manhattan-zones-2018-v1")
    nodes, latitude = np.zeros(13, int), instance.nodes["lat"].to_numpy()
    targets = zones_in(instance.id).targets(np.ones(65), nodes, nodes)
    thirds = np.searchsorted(np.quantile(latitude, [1 / 3, 2 / 3]), latitude[targets])
    assert (abs(np.bincount(thirds, minlength=3) - 13 / 3) < 2).all()


def test_the_forecast_is_the_arrivals_that_overlap_each_span():
    task = ridebench.load("manhattan-zones-2018-v1").task("default")
    arrivals, times_s = task.instance.models["arrivals"], np.array([450, 2000, 86_000, 90_000])
    start_s, end_s = arrivals["start_s"], arrivals["end_s"]
    forecasts = zones_of(briefing_of(task)).forecast(times_s)
    for forecast, (from_s, until_s) in zip(forecasts, itertools.pairwise(times_s), strict=True):
        part = (end_s.clip(upper=until_s) - start_s.clip(from_s)).clip(0) / (end_s - start_s)
        expected = task.scale * (part * arrivals["requests"]).groupby(arrivals["origin"]).sum()
        assert forecast == pytest.approx(expected.to_numpy(), abs=1e-6)


def test_on_a_fine_network_the_zones_are_sectors():
    instance, zones = ridebench.load("chicago-grid-2022-v1"), zones_in("chicago-grid-2022-v1")
    sector, arcs = instance.nodes["sector"].to_numpy(), instance.arcs
    pairs = set(zip(sector[arcs["tail"]], sector[arcs["head"]], strict=True))
    assert set(map(tuple, np.argwhere(zones.adjacency))) == {(a, b) for a, b in pairs if a != b}
    assert sector[zones.hubs].tolist() == list(range(77))


@pytest.mark.parametrize("name", ["chicago-grid-2022-v1", "manhattan-ev-2018-v1"])
def test_a_hub_is_a_node_that_the_rules_relocate_to_and_in_its_zone_if_one_is(name):
    task, zones = ridebench.load(name).task("paper"), zones_in(name, "paper")
    allowed = np.unique(task._targets["target"])
    assert np.isin(zones.hubs, allowed).all()
    is_inside = zones.of_node[zones.hubs] == np.arange(zones.count)
    assert np.flatnonzero(is_inside).tolist() == np.unique(zones.of_node[allowed]).tolist()


def test_a_network_of_one_sector_is_refused():
    briefing = briefing_of(ridebench.load("chicago-grid-2022-v1").task("default"))
    briefing._tables["nodes"] = {"sector": np.zeros(225, int)}
    with pytest.raises(ridebench.InputError, match="no zones to rebalance between"):
        Zones(briefing)
