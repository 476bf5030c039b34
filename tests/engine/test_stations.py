"""Kullman et al.'s rules, worked by hand on the line 0 -1 km- 1 -2 km- 2 -3 km- 3."""

import pytest

import ridebench
from ridebench import Kind
from ridebench.instance.rules import Rules
from support.instances import KULLMAN, make_instance
from support.logs import rules_broken
from support.policies import Scripted

ELECTRIC = KULLMAN | {
    "km_cost": 0.5,
    "range_m": 10_000,
    "recharge_full_s": 1000,
    "stations": [0, 3],
}


class Watched(Scripted):
    def reset(self, briefing):
        self.seen = {}

    def decide(self, state):
        self.seen[state.time_s] = state.vehicles, state.options()
        return super().decide(state)


def play(tmp_path, requests, vehicles, script, **rules):
    instance, policy = (
        make_instance(tmp_path, requests, vehicles, **ELECTRIC | rules),
        Watched(script),
    )
    run = ridebench.evaluate(instance, policy)
    events = run.events.query("kind != 'accept'")
    events = list(events[["time_s", "kind", "node"]].itertuples(index=False, name=None))
    return run.episodes.reward[0], events, policy.seen


def test_decisions_follow_requests_and_drop_offs_and_a_vehicle_then_parks(tmp_path):
    reward, events, seen = play(tmp_path, [(50, 0, 1, 1, 10)], [(0, 1)], {50: [(0, Kind.SERVE, 0)]})
    assert list(seen) == [0, 50, 150]
    assert events == [
        (50, "pickup", 0),
        (150, "dropoff", 1),
        (150, "depart", 1),
        (250, "arrive", 0),
    ]
    assert (seen[150][1].node[0], seen[150][1].reward[0], reward) == (0, -0.5, 9)


def test_a_request_breaks_off_a_relocation_at_the_next_node(tmp_path):
    script = {0: [(0, Kind.RELOCATE, 3)], 150: [(0, Kind.SERVE, 0)]}
    reward, events, seen = play(tmp_path, [(150, 2, 1, 1, 10)], [(0, 1)], script)
    fleet = seen[150][0]
    assert (fleet.node[0], fleet.ready_s[0], fleet.charge[0], fleet.target[0]) == (2, 300, 0.7, 3)
    assert events[:5] == [
        (0, "depart", 0),
        (150, "reroute", 3),
        (300, "arrive", 2),
        (300, "pickup", 2),
        (500, "dropoff", 1),
    ]
    assert reward == pytest.approx(10 - 0.5 * (3 + 2 + 1))


def test_a_parked_vehicle_charges_and_must_keep_a_station_in_reach(tmp_path):
    # The ride takes 3 km, and from its end a station is 3 km away.
    _, _, seen = play(tmp_path, [(499, 0, 2, 1, 10), (500, 0, 2, 1, 10)], [(0, 0.1)], {})
    assert [seen[time_s][0].charge[0] for time_s in (499, 500)] == [0.599, 0.6]
    assert [Kind.SERVE in seen[time_s][1].kind for time_s in (499, 500)] == [False, True]


def test_a_second_request_waits_for_the_first_pickup(tmp_path):
    requests = [(0, 1, 0, 1, 10), (99, 0, 1, 1, 10), (100, 0, 1, 1, 10)]
    _, _, seen = play(tmp_path, requests, [(0, 1)], {0: [(0, Kind.SERVE, 0)]})
    assert [Kind.SERVE in seen[time_s][1].kind for time_s in (99, 100)] == [False, True]


def test_a_recharge_drives_to_the_nearest_station(tmp_path):
    rules = {
        "charging": "stations",
        "parking": "anywhere",
        "recharge_setup_s": 10,
        "recharge_cost": 2,
    }
    reward, events, _ = play(tmp_path, [], [(1, 0.6)], {0: [(0, Kind.RECHARGE)]}, **rules)
    assert events == [
        (0, "depart", 1),
        (100, "arrive", 0),
        (100, "charge_start", 0),
        (610, "charge_end", 0),
    ]
    assert reward == pytest.approx(-0.5 - 1)


def test_a_fare_formula_replaces_the_stored_fares(tmp_path):
    instance = make_instance(
        tmp_path, [(0, 0, 2, 1, 99)], [(0, 1)], fare_base=10.75, fare_per_km=4.02
    )
    assert instance.task().episode("test", 0).requests.fare.tolist() == [22.81]


def test_a_failure_with_costs_still_leaves_a_valid_log(tmp_path):
    class Failing(Scripted):
        def decide(self, state):
            return super().decide(state) if state.time_s == 0 else None

    instance = make_instance(tmp_path, [(0, 0, 1, 1, 0.25)], [(0, 1)], **ELECTRIC)
    run = ridebench.evaluate(instance, Failing({0: [(0, Kind.SERVE, 0)]}), keep_going=True)
    assert run.episodes.reward[0] == pytest.approx(0.25 - 1)


RIDE = [(50, 50, "pickup", 0, 0), (150, 50, "dropoff", 1, 0)]
PARKED = [*RIDE, (250, 150, "arrive", 0, -1)]


@pytest.mark.parametrize(
    ("charge", "rows", "rules"),
    [
        (1, PARKED, set()),
        (1, RIDE, {"parking"}),
        (1, [(607, 7, "arrive", 3, -1)], {"epoch_s"}),
        (1, [(100, 0, "arrive", 1, -1)], {"relocation"}),
        (1, [(100, 0, "arrive", 1, -1), (200, 50, "arrive", 0, -1)], set()),
        (1, [(300, 0, "arrive", 2, -1), (600, 50, "arrive", 0, -1)], {"interruptible"}),
        (1, [(600, 0, "arrive", 3, -1), (1200, 50, "arrive", 0, -1)], {"interruptible", "range_m"}),
        (0.15, PARKED, set()),
        (0.14, PARKED, {"charging", "range_m"}),
        (0.5, [(0, 0, "charge_start", 0, -1), (1400, 0, "charge_end", 0, -1)], {"recharge"}),
    ],
)
def test_the_verifier_names_the_rule(tmp_path, charge, rows, rules):
    task = make_instance(tmp_path, [(50, 0, 1, 1, 10)], [(0, charge)], **ELECTRIC).task()
    assert rules_broken(task, [(0, *row) for row in rows]) == rules


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"range_s": 1, "range_m": 1}, "Keep one"),
        ({"charging": "stations"}, "needs range_m"),
        ({"charging": "parked", "range_m": 1}, "recharge_full_s"),
        ({"parking": "stations"}, "relocation='stations'"),
        ({"fare_base": 1}, "both fare_base and fare_per_km"),
    ],
)
def test_rules_that_cannot_work_together_are_refused(keys, message):
    with pytest.raises(ridebench.InputError, match=message):
        Rules.parse({"vehicles": 1} | keys, "recipe")


def test_rules_that_need_stations_are_refused_without_any(build_town):
    with pytest.raises(ridebench.InputError, match="needs stations"):
        build_town(settings__default__relocation="stations")


def test_reopt_serves_the_most_and_sends_a_parked_vehicle_to_what_it_missed(tmp_path):
    requests = [(1, 1, 0, 1, 1), (2, 0, 1, 1, 1), (3, 2, 3, 1, 50)]
    rules = ELECTRIC | {"epoch_s": 30, "max_wait_s": 130, "stations": [0, 1, 3]}
    instance = make_instance(tmp_path, requests, [(0, 1), (1, 1), (3, 1)], **rules)
    events = ridebench.evaluate(instance, "reopt").events.query("decided_s == 30")
    last = events.groupby("vehicle").last()
    assert last.kind.tolist() == ["dropoff", "dropoff", "arrive"]
    assert last.node.tolist() == [1, 0, 1]


def test_a_relocation_needs_the_reserve_at_its_target_and_not_where_it_is_broken_off(tmp_path):
    arcs = [(0, 1, 50, 100), (1, 2, 50, 100), (2, 3, 50, 100), (1, 3, 60, 5000), (3, 0, 50, 100)]
    rules = {"interruptible": True, "charging": "stations", "range_m": 1000, "stations": [3]}
    instance = make_instance(
        tmp_path, [(120, 1, 2, 1, 10)], [(0, 1)], arcs=arcs, speeds=(300,) * 24, **rules
    )
    script = {0: [(0, Kind.RELOCATE, 2)], 120: [(0, Kind.SERVE, 0)]}
    assert ridebench.evaluate(instance, Scripted(script)).episodes.reward[0] == 10


@pytest.mark.parametrize(("range_m", "broken"), [(9100, set()), (9099, {"interruptible"})])
def test_a_relocation_that_is_broken_off_had_the_range_for_its_target(tmp_path, range_m, broken):
    arcs = [(0, 1, 200, 100), (1, 0, 200, 100), (1, 2, 200, 9000), (2, 1, 200, 9000)]
    rules = {"relocation": "stations", "interruptible": True, "charging": "stations"}
    task = make_instance(
        tmp_path,
        [(120, 1, 0, 1, 10)],
        [(0, 1)],
        arcs=arcs,
        stations=[0, 2],
        range_m=range_m,
        **rules,
    ).task()
    rows = [(200, 0, "arrive", 1, -1), (200, 120, "pickup", 1, 0), (400, 120, "dropoff", 0, 0)]
    assert rules_broken(task, [(0, *row) for row in rows]) == broken
