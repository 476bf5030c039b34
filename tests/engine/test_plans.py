"""`state.plans()` and `targets=`, on a line of four nodes."""

import copy

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ridebench
from ridebench import Kind, PolicyError
from ridebench.engine import schedule
from ridebench.engine.jit import compiled
from ridebench.engine.offers import begin_listing, offer, propose_rider
from ridebench.engine.world import SERVE
from ridebench.instance.tables import DROPOFF, PICKUP
from support.instances import make_instance, random_instance, with_chance, with_newer_rules
from support.policies import Planner

REQUESTS = [(0, 1, 2, 1, 8), (0, 1, 3, 1, 9), (0, 3, 0, 1, 7)]


def begun(folder, **rules):
    rules = {"pooling": "any", "max_groups": 4, "relocation": "anywhere"} | rules
    simulator = ridebench.Simulator(make_instance(folder, REQUESTS, [(0, 1), (3, 1)], **rules))
    return simulator, simulator.reset("test", 0)


@pytest.mark.parametrize(("pooling", "vehicles"), [("any", [0, 0, 0]), ("lone", [0, 1, -1])])
def test_a_vehicle_takes_several_requests_only_if_it_pools_anywhere(tmp_path, pooling, vehicles):
    simulator, state = begun(tmp_path, pooling=pooling)
    plans = state.plans()
    assert plans.insert_cheapest(range(3)).tolist() == vehicles
    assert plans.decision().requests.tolist() == [row for row in range(3) if vehicles[row] >= 0]
    assert plans.insert_cheapest([0]).tolist() == [-1]
    simulator.step(plans.decision())
    assert simulator.reward == 8 + 9 + 7 * (pooling == "any")


def test_plans_are_private_and_a_decision_keeps_what_was_taken_until_then(tmp_path):
    simulator, state = begun(tmp_path)
    plans = state.plans()
    plans.insert_cheapest([0])
    early, other = plans.decision(), copy.copy(plans)
    plans.insert_cheapest([1])
    parties = [each.vehicles.parties.tolist() for each in (state, other, plans)]
    assert parties == [[0, 0], [1, 0], [2, 0]]
    twin = simulator.clone()
    twin.step(plans.decision())
    simulator.step(early)
    assert (simulator.reward, twin.reward) == (8, 17)
    with pytest.raises(PolicyError, match="which is over"):
        plans.insert_cheapest([2])


def test_a_decision_cannot_both_relocate_a_vehicle_and_give_it_a_request(tmp_path):
    plans = begun(tmp_path)[1].plans()
    plans.options([Kind.RELOCATE], targets=[[1], [-1]])
    plans.take(2)
    assert plans.insert_cheapest([0]).tolist() == [1]
    assert set(plans.options([Kind.RELOCATE]).kind) == {Kind.IDLE}


def test_a_node_has_the_room_that_it_had_as_the_decision_began(tmp_path):
    plans = begun(tmp_path, max_inbound=1)[1].plans()
    plans.options([Kind.RELOCATE], targets=[[1], [-1]])
    plans.take(2)
    assert plans.options([Kind.RELOCATE]).node[2:].tolist() == [2]


@pytest.mark.parametrize(
    ("relocation", "targets", "moves"),
    [
        ("anywhere", None, [(0, 1), (0, 2), (0, 3), (1, 0), (1, 1), (1, 2)]),
        ("anywhere", [3, 1, 3], [(0, 1), (0, 3), (1, 1)]),
        ("anywhere", {2}, [(0, 2), (1, 2)]),
        ("anywhere", 2, [(0, 2), (1, 2)]),
        ("anywhere", [], []),
        ("anywhere", np.array([[2, 0], [-1, -1]], np.int8).T, [(0, 2), (1, 0)]),
        ("neighbours", [2, 3], [(1, 2)]),
    ],
)
def test_targets_narrow_the_relocations(tmp_path, relocation, targets, moves):
    options = begun(tmp_path, relocation=relocation)[1].options([Kind.RELOCATE], targets=targets)
    assert list(zip(options.vehicle[2:], options.node[2:], strict=True)) == moves


def take_twice(plans):
    plans.insertions(0)
    plans.take(2)
    plans.take(3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda plans: plans.insertions(3), "3 is not a row of state.requests, which has 3"),
        (lambda plans: plans.insertions([0, 1]), "one row"),
        (lambda plans: plans.insert_cheapest([-1]), "-1 is not a row"),
        (lambda plans: plans.insert_cheapest([True, False]), "give whole numbers"),
        (lambda plans: plans.take(0), "Call insertions or options first"),
        (take_twice, "again after each change"),
        (lambda plans: (plans.insertions(0), plans.take([2, 3])), "a request is served once"),
        (lambda plans: plans.options(targets=[4]), "the node 4; give 0 to 3"),
        (lambda plans: plans.options(targets=[0.5]), "give whole numbers"),
        (lambda plans: plans.options(targets=[[1]]), "each of the 2 vehicles"),
    ],
)
def test_a_wrong_call_says_what_is_wrong(tmp_path, call, message):
    with pytest.raises(PolicyError, match=message):
        call(begun(tmp_path)[1].plans())


def test_too_many_options_are_refused_with_the_remedy(tmp_path, monkeypatch):
    ring = [(node, (node + 1) % 200, 10) for node in range(200)]
    fleet = [(node, 1) for node in range(200)]
    simulator = ridebench.Simulator(
        make_instance(tmp_path, [], fleet, arcs=ring, relocation="anywhere")
    )
    state = simulator.reset("test", 0)
    monkeypatch.setattr(schedule, "_MOST_OPTIONS", 30_000)
    with pytest.raises(PolicyError, match=r"Narrow them.*targets"):
        state.options()
    few = state.options(targets=[5])
    monkeypatch.undo()
    assert len(state.options()) == 200 * 200
    assert few.node[200:].tolist() == [5] * 199


@compiled
def by_the_evaluator(world, vehicles, positions):
    begin_listing(world, False)
    for row in range(len(vehicles)):
        car = world.fleet[vehicles[row]]
        propose_rider(world, PICKUP, positions[row])
        propose_rider(world, DROPOFF, positions[row])
        offer(world, car, SERVE, car.keep)
    return world.desk.options[world.desk.cursor.first_option : world.desk.cursor.options].copy()


@settings(max_examples=60)
@given(st.integers(0, 2**32), *[st.booleans()] * 3)
def test_the_short_cut_for_a_direct_ride_agrees_with_the_evaluator(
    tmp_path, seed, electric, regions, contracts
):
    instance = random_instance(tmp_path, seed, False, electric, regions, contracts)
    task = with_newer_rules(instance, seed, False)
    task = with_chance(task, seed) if seed % 2 else task
    simulator = ridebench.Simulator(
        task.replace(pickup="anywhere", queue_depth=None, queue_from="acceptance")
    )
    state = simulator.reset("test", 0)
    while state is not None:
        fleet, world = len(state.vehicles), state._sheet.world
        quick = state.options([Kind.SERVE])._table[fleet:]
        positions, vehicles = np.divmod(np.arange(len(state.requests) * fleet), fleet)
        world.desk.clear(len(world.desk.options))
        slow = by_the_evaluator(world, vehicles, positions)
        whole = [name for name in quick.dtype.names if name not in ("first", "end", "reward")]
        assert quick[whole].tolist() == slow[whole].tolist()
        assert quick["reward"] == pytest.approx(slow["reward"], abs=1e-9)
        state = simulator.step(Planner().decide(state))


@settings(max_examples=40)
@given(st.integers(0, 2**32), *[st.booleans()] * 2)
def test_a_ride_grows_into_the_trips_that_could_have_been_taken_at_once(
    tmp_path, seed, electric, contracts
):
    task = random_instance(tmp_path, seed, True, electric, False, contracts).task()
    simulator = ridebench.Simulator(task.replace(pooling="lone", max_requests=2, max_delay_s=500))
    state = simulator.reset("test", 0)
    while state is not None:
        whole = state.options([Kind.SERVE, Kind.MULTI])
        for row in np.flatnonzero(whole.kind == Kind.SERVE)[:2]:
            plans = state.plans()
            plans.options([Kind.SERVE])
            plans.take(row)
            grown, vehicle = plans.options([Kind.POOL]), whole.vehicle[row]
            is_grown = (grown.kind == Kind.POOL) & (grown.vehicle == vehicle)
            is_trip = (whole.kind == Kind.MULTI) & (whole.vehicle == vehicle)
            is_trip &= (whole.requests == whole.request[row]).any(axis=1)
            others = whole.requests[:, :2].sum(axis=1) - whole.request[row]
            assert sorted(
                zip(grown.request[is_grown], grown.ready_s[is_grown], strict=True)
            ) == sorted(zip(others[is_trip], whole.ready_s[is_trip], strict=True))
        state = simulator.step(Planner().decide(state))
