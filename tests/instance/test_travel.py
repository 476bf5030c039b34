import itertools

import networkx
import numpy as np
import pytest

from ridebench import InputError
from ridebench.instance.travel import Paths
from support.instances import make_instance, random_instance, table


def ticking(base_s, clock_s, speeds):
    """Drive second by second."""
    covered = elapsed = 0
    while covered < base_s * 1000:
        covered += speeds[(clock_s + elapsed) // 3600 % 24]
        elapsed += 1
    return elapsed


@pytest.mark.parametrize("seed", range(5))
def test_travel_time_is_the_integral_of_hourly_speed(tmp_path, seed):
    instance = random_instance(tmp_path, seed)
    speeds = instance.models["speeds"].speed_permille.tolist()
    start_s, base = instance.manifest["episodes"]["start_s"], instance._travel.paths.seconds
    for at_s in (0, 2399, 3599, 3600, 86_390, 200_000):
        for o, d in itertools.product(instance.nodes.node, repeat=2):
            assert instance.travel_seconds(o, d, at_s) == ticking(
                base[o, d], start_s + at_s, speeds
            )


def test_leaving_later_never_arrives_earlier(tmp_path):
    instance = make_instance(tmp_path, [], [(0, 1)], speeds=[100, 5000] * 12)
    departures = np.arange(90_000)
    assert (np.diff(departures + instance.travel_seconds(0, 3, departures)) >= 0).all()


def test_scalars_give_an_int_and_arrays_broadcast(tmp_path):
    instance = make_instance(tmp_path, [], [(0, 1)])
    assert type(instance.travel_seconds(0, 2, 5)) is int
    assert instance.travel_seconds([[0], [3]], [0, 2], 5).tolist() == [[0, 300], [600, 300]]
    for node in (-1, 4, 0.5, "1"):
        with pytest.raises(InputError):
            instance.travel_seconds(0, node)


@pytest.mark.parametrize("nodes", [40, 350], ids=["small", "large"])
def test_paths_are_the_fastest_then_the_shortest(nodes):
    rng = np.random.default_rng(nodes)
    ends = [(n, (n + 1) % nodes) for n in range(nodes)] * 2 + rng.integers(
        0, nodes, (3 * nodes, 2)
    ).tolist()
    arcs = [(tail, head, int(rng.integers(1, 4)), int(rng.integers(1, 99))) for tail, head in ends]
    graph = networkx.MultiDiGraph([(t, h, {"weight": s * 10**6 + m}) for t, h, s, m in arcs])
    paths = Paths(nodes, table("arcs", arcs))
    for origin in range(0, nodes, 13):
        for node, weight in networkx.single_source_dijkstra_path_length(graph, origin).items():
            assert (paths.seconds[origin, node], paths.meters[origin, node]) == divmod(
                weight, 10**6
            )
            hop = paths.next_node[origin, node]
            assert paths.seconds[origin, hop] + paths.seconds[hop, node] == weight // 10**6
            assert graph.has_edge(origin, hop) or origin == hop == node


def test_a_network_with_a_dead_end_is_refused():
    with pytest.raises(InputError, match="no path from node 1 to node 0"):
        Paths(2, table("arcs", [(0, 1, 5, 5)]))


def test_distance_is_that_of_the_fastest_path_and_not_the_shortest(tmp_path):
    arcs = [(0, 1, 100, 3000), (1, 2, 100, 4000), (0, 2, 500, 1000), (2, 0, 50, 20)]
    instance = make_instance(tmp_path, [], [(0, 1)], arcs=arcs)
    assert instance.travel_meters(0, 2) == 7000
    assert instance.travel_meters([0, 1, 2], 0).tolist() == [0, 4020, 20]
