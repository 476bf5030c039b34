"""Hand-worked episodes on the line 0 -100 s- 1 -200 s- 2 -300 s- 3."""

import pytest

import ridebench
from ridebench import Kind
from ridebench.engine.simulator import Engine
from support.instances import make_instance
from support.policies import Scripted


def events_of(instance, policy):
    events = ridebench.evaluate(instance, policy).events.query("kind != 'accept'")
    return list(events[["kind", "time_s", "node", "decided_s"]].itertuples(index=False, name=None))


def state_at(instance, time_s, script=None):
    engine, policy = Engine(instance.task()), Scripted(script or {})
    state = engine.reset(instance.task().episode("test", 0))
    while state.time_s < time_s:
        state = engine.step(policy.decide(state))
    return state


def offered(state, kind, column="node", **narrowing):
    options = state.options(**narrowing)
    return getattr(options, column)[options.kind == kind].tolist()


def test_a_ride_starts_at_the_next_decision(tmp_path):
    instance = make_instance(tmp_path, [(10, 1, 3, 1, 12.5), (3599, 0, 1, 1, 7.5)], [(0, 1)])
    assert events_of(instance, "myopic") == [
        ("depart", 120, 0, 120),
        ("pickup", 220, 1, 120),
        ("dropoff", 720, 3, 120),
    ]
    row = ridebench.evaluate(instance, "myopic").episodes.iloc[0]
    assert (row.reward, row.offered, row.share) == (12.5, 20, 0.625)
    assert (row.requests, row.served, row.mean_wait_s, row.empty_km) == (2, 1, 210, 1)


def test_a_queued_ride_starts_when_the_last_ends(tmp_path):
    instance = make_instance(tmp_path, [(0, 0, 2, 1, 5), (100, 1, 0, 1, 5)], [(0, 1)])
    assert events_of(instance, "myopic") == [
        ("pickup", 0, 0, 0),
        ("dropoff", 300, 2, 0),
        ("depart", 300, 2, 120),
        ("pickup", 500, 1, 120),
        ("dropoff", 600, 0, 120),
    ]


def test_a_leg_changes_speed_on_the_hour(tmp_path):
    """100 s at full speed cover 100 of the 600; the other 500 take 1667 s at 0.3."""
    speeds = [1000] * 8 + [300] * 16
    instance = make_instance(
        tmp_path, [(0, 0, 3, 1, 5)], [(0, 1)], speeds=speeds, start_s=8 * 3600 - 100
    )
    assert events_of(instance, "myopic")[-1] == ("dropoff", 1767, 3, 0)


def test_a_recharge_takes_its_setup_and_a_part_of_the_filling_time(tmp_path):
    rules = {"range_s": 1000, "recharge_setup_s": 60, "recharge_full_s": 333}
    instance = make_instance(tmp_path, [], [(0, 0.5)], **rules)
    script = {0: [(0, Kind.RELOCATE, 1)], 120: [(0, Kind.RECHARGE)]}
    assert events_of(instance, Scripted(script)) == [
        ("depart", 0, 0, 0),
        ("arrive", 100, 1, 0),
        ("charge_start", 120, 1, 120),
        ("charge_end", 380, 1, 120),
    ]
    assert state_at(instance, 120, script).vehicles.charge.tolist() == [0.4]
    assert offered(state_at(instance, 480, script), Kind.RECHARGE) == []


@pytest.mark.parametrize(
    ("rules", "is_offered"),
    [
        ({"max_wait_s": 210}, True),
        ({"max_wait_s": 209}, False),
        ({"max_wait_s": 100, "wait_from": "decision"}, True),
        ({"max_wait_s": 99, "wait_from": "decision"}, False),
        ({"horizon_s": 220}, True),
        ({"horizon_s": 219}, False),
        ({"seats": 3}, True),
        ({"seats": 2}, False),
        ({"range_s": 600}, True),
        ({"range_s": 599}, False),
        ({"range_s": 600, "initial_charge": 0.9}, False),
    ],
)
def test_each_limit_is_inclusive(tmp_path, rules, is_offered):
    instance = make_instance(tmp_path, [(10, 1, 3, 3, 9)], [(0, 1)], **rules)
    assert offered(state_at(instance, 120), Kind.SERVE, "wait_s") == [210] * is_offered


@pytest.mark.parametrize(
    ("response_s", "open_at"), [(0, [120]), (229, [120]), (230, [120, 240]), (350, [120, 240, 360])]
)
def test_a_request_stays_open_for_the_response_time(tmp_path, response_s, open_at):
    instance = make_instance(tmp_path, [(10, 1, 3, 1, 9)], [(0, 1)], response_s=response_s)
    assert [t for t in range(0, 600, 120) if len(state_at(instance, t).requests)] == open_at


@pytest.mark.parametrize(("depth", "served"), [(0, 1), (1, 2), (None, 3)])
def test_the_queue_has_the_depth_of_the_rule(tmp_path, depth, served):
    requests = [(0, 0, 3, 1, 5), (120, 3, 0, 1, 5), (240, 0, 3, 1, 5)]
    instance = make_instance(tmp_path, requests, [(0, 1)], queue_depth=depth, response_s=0)
    assert ridebench.evaluate(instance, "myopic").episodes.served[0] == served


@pytest.mark.parametrize(
    ("rules", "targets"),
    [({}, [1]), ({"epoch_s": 300}, [1, 2]), ({"relocation": "none"}, []), ({"range_s": 99}, [])],
)
def test_relocation_reaches_neighbours_and_nodes_within_an_epoch(tmp_path, rules, targets):
    instance = make_instance(tmp_path, [], [(0, 1)], **rules)
    assert offered(state_at(instance, 0), Kind.RELOCATE) == targets


def test_a_vehicle_relocates_only_when_empty_and_free_within_the_epoch(tmp_path):
    instance = make_instance(tmp_path, [(0, 1, 2, 1, 5)], [(1, 1), (3, 1)])
    script = {0: [(0, Kind.SERVE, 0), (1, Kind.RELOCATE, 2)]}
    assert offered(state_at(instance, 120, script), Kind.RELOCATE, "vehicle") == []
    assert offered(state_at(instance, 240, script), Kind.RELOCATE, "vehicle") == [0, 0, 1, 1]


def test_a_ride_accepted_at_the_horizon_finishes_after_it(tmp_path):
    instance = make_instance(tmp_path, [(3599, 0, 3, 1, 5)], [(0, 1)])
    assert events_of(instance, "myopic")[-1] == ("dropoff", 4200, 3, 3600)


def test_the_state_shows_each_vehicle_after_its_jobs(tmp_path):
    instance = make_instance(tmp_path, [(0, 1, 3, 2, 5)], [(0, 1), (2, 0.5)], range_s=1000)
    vehicles = state_at(instance, 120, {0: [(0, Kind.SERVE, 0)]}).vehicles
    assert vehicles.node.tolist() == [3, 2]
    assert vehicles.ready_s.tolist() == [600, 120]
    assert vehicles.charge.tolist() == [0.4, 0.5]
    assert vehicles.last_node.tolist() == [1, 2]
    assert vehicles.jobs.tolist() == vehicles.parties.tolist() == [1, 0]


def test_options_can_be_narrowed(tmp_path):
    vehicles = [(3, 1), (0, 0.9), (2, 0.8), (1, 0.01)]
    state = state_at(make_instance(tmp_path, [(0, 1, 0, 1, 5)], vehicles, range_s=5000), 0)
    assert offered(state, Kind.SERVE, "vehicle") == [0, 1, 2]
    assert offered(state, Kind.SERVE, "vehicle", nearest=2) == [1, 2]
    assert offered(state, Kind.RECHARGE, "vehicle", recharge_at=0.8) == [2, 3]
    assert set(state.options([Kind.RECHARGE]).kind) == {Kind.IDLE, Kind.RECHARGE}


def test_the_log_grows_with_a_restless_fleet(tmp_path):
    instance = make_instance(tmp_path, [], [(0, 1)])
    script = {120 * epoch: [(0, Kind.RELOCATE, 1 - epoch % 2)] for epoch in range(31)}
    assert ridebench.evaluate(instance, Scripted(script)).episodes.empty_km[0] == 31
