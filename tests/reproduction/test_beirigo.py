import pytest

import ridebench
from support.instances import make_instance
from support.reproducing import quick_tables, script

baseline, measures = script("beirigo_baseline"), script("beirigo_measures").measures
RULES = {"epoch_s": 60, "response_s": 0, "wait_from": "decision", "queue_depth": 0}
RULES |= baseline.FREE_RULES


def play(folder, requests, nodes, **rules):
    vehicles = [(node, 1) for node in nodes]
    task = make_instance(folder, requests, vehicles, **RULES | rules).task("default")
    return task, ridebench.evaluate(task, baseline.Revoking())


def rows(run, kind):
    events = run.events[run.events.kind == kind]
    return events[["vehicle", "node", "time_s"]].to_numpy().tolist()


def test_a_relocation_is_taken_back_for_a_request_on_the_way(tmp_path):
    requests = [(0, 3, 2, 1, 5), (50, 1, 0, 1, 5)]
    _, run = play(tmp_path, requests, [0], max_wait_s=60)
    assert rows(run, "reroute") == [[0, 3, 60]]
    assert rows(run, "pickup") == rows(run, "arrive") == [[0, 1, 100]]


def test_idle_vehicles_go_to_rejected_requests_by_the_least_total_distance(tmp_path):
    # Node 2 is nearest to the first vehicle, but that would leave 6 km to the second.
    _, run = play(tmp_path, [(0, 2, 0, 1, 5), (0, 0, 2, 1, 5)], [1, 3], max_wait_s=60)
    assert sorted(rows(run, "arrive")) == [[0, 0, 100], [1, 2, 300]]


def test_a_vehicle_under_way_keeps_its_target(tmp_path):
    _, run = play(tmp_path, [(0, 3, 2, 1, 5), (60, 0, 2, 1, 5)], [1], max_wait_s=60)
    assert rows(run, "arrive") == [[0, 3, 500]]


def test_the_rest_of_a_relocation_does_not_count_as_a_saving(tmp_path):
    # The second vehicle is 2 km from the pickup, and would be spared 3 km. The first is 1 km off.
    requests = [(0, 3, 2, 1, 20), (60, 1, 0, 1, 20)]
    _, run = play(tmp_path, requests, [0, 1], max_wait_s=400, km_cost=1)
    assert rows(run, "pickup") == [[0, 1, 160]]


@pytest.mark.parametrize(("contract_s", "goes"), [(3000, True), (300, False)])
def test_a_hired_vehicle_goes_a_minute_at_a_time_and_only_if_it_gets_home(
    tmp_path, contract_s, goes
):
    arcs = [arc for n in range(39) for arc in ((n, n + 1, 25), (n + 1, n, 25))]
    arrival = {"mean_s": 0, "deviation_s": 1, "least_s": 0, "most_s": 1}
    hires = {"vehicles": 1, "arrival": arrival, "end_s": contract_s}
    requests = [(60, 0, 1, 1, 5), (60, 39, 1, 1, 5)]
    task, run = play(tmp_path, requests, [1], arcs=arcs, max_wait_s=10, hires=hires)
    home = task.episode("test", 0).vehicles.node[1]
    assert 6 < home < 33
    # Two arcs fit in a minute. In the end it drives home in one go.
    way = [*range(home + 2, 39, 2), 39, home]
    assert [node for vehicle, node, _ in rows(run, "arrive") if vehicle] == (way if goes else [])


def test_the_measures_of_a_morning_worked_by_hand(tmp_path):
    # It drives 100 s toward node 3, then 200 s to the rider, and carries them for 300 s and 3 km.
    requests = [(0, 3, 2, 1, 5), (50, 2, 3, 1, 5)]
    classes = [{"base_fare": 2, "promise_s": 240}]
    task, run = play(tmp_path, requests, [0], classes=classes, fare_base=0, fare_per_km=1)
    expected = {"objective": 5, "served": 50, "served_1": 50, "wait_1": 4, "served_km": 3}
    seconds = {"rebalancing": 100, "fetching": 200, "carrying": 300, "parked": 3000}
    expected |= {f"own_{status}": each / 36 for status, each in seconds.items()}
    assert measures(task, run, "test").iloc[0][list(expected)].to_dict() == pytest.approx(expected)


def ours(cell):
    return float(cell.rpartition("/ ")[2].partition(" ±")[0].replace(",", ""))


def test_the_quick_mode(tmp_path, capsys):
    tables = quick_tables("beirigo", tmp_path, capsys)
    scenarios = tables["hiring"][1:11]
    for _, _, served, _, first, second, *_ in scenarios:
        assert ours(second) < ours(served) < ours(first)
    assert min(ours(row[2]) for row in scenarios[2:]) > max(ours(row[2]) for row in scenarios[:2])
    for _, fleet, _, *shares in tables["fleet-time"][1:]:
        assert min(map(ours, shares)) >= 0
        assert (ours(shares[-1]) > 0) == (fleet == "hired")
    until_ten, until_nine = (ours(row[1]) for row in tables["contracts"][1:])
    assert until_ten - until_nine == pytest.approx(6 * 60, abs=1)
    assert tables["demand"][0][0] == "With 4,090 requests"
