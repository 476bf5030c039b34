import pytest

import ridebench
from support.instances import make_instance, random_instance, with_chance
from support.policies import reward_of

MANHATTAN = "manhattan-zones-2018-v1"
UNTRAINED = ["random", "nearest", "myopic", "myopic-rebalance", "reopt", "power-of-k"]
UNTRAINED += ["lookahead", "insertion", "greedy-spread", "greedy-top-up"]
RAIN = {"speed": 0.5, "from_s": 7200}
TINY = {"width": 4, "side_by_side": 1, "validation_episodes": 1}


@pytest.mark.parametrize("seed", range(16))
def test_every_built_in_policy_plays_a_day_that_verifies(tmp_path, seed):
    instance = random_instance(tmp_path, seed, *(bool(seed & bit) for bit in (1, 2, 4, 8)))
    run = ridebench.evaluate(with_chance(instance.task(), seed), UNTRAINED)
    assert run.episodes.policy.tolist() == UNTRAINED


@pytest.mark.parametrize(
    ("policy", "earned"),
    [("myopic", 9), ("myopic-rebalance", 14), ("lookahead", 14), ("insertion", 14)],
)
def test_our_policies_keep_a_vehicle_free_until_a_booking_is_due(tmp_path, policy, earned):
    requests, bookings = [(1200, 0, 1, 1, 5), (2400, 1, 0, 1, 9)], {"share": 1, "lead_s": 2400}
    task = make_instance(tmp_path, requests, [(0, 1)], max_wait_s=120, bookings=bookings).task()
    task = task.replace(relocation="none")
    assert reward_of(policy, task) == earned


@pytest.mark.parametrize("policy", ["myopic", "insertion"])
def test_a_range_that_only_a_type_has_is_recharged(tmp_path, policy):
    types = [{"share": 0.5}, {"share": 0.5, "range_s": 1000}]
    instance = make_instance(tmp_path, [], [(0, 0.05), (0, 0.05)], vehicle_types=types)
    events = ridebench.evaluate(instance, policy).events
    assert events.query("kind == 'charge_end'").vehicle.tolist() == [1]


def test_published_weights_transfer_and_foresee_no_disruption():
    calm = ridebench.load(MANHATTAN).task()
    rainy = calm.replace(disruptions=[RAIN, {"demand": 3, "from_s": 7200}])
    assert reward_of("vfa", rainy, 7200) == reward_of("vfa", calm, 7200)
    assert reward_of("vfa", rainy, 9000) != reward_of("vfa", calm, 9000)
    types = [{"share": 0.5}, {"share": 0.5, "range_s": 20_000}]
    mixed = rainy.replace(range_s=None, vehicle_types=types, scale=0.001)
    run = ridebench.evaluate(mixed, "vfa", episodes=1)
    assert run.results["transfers"] == {"vfa": f"{MANHATTAN}:default"}


@pytest.mark.parametrize("policy", ["vfa", "adp", "dart", "drafter", "neuradp", "atomic-ppo"])
def test_weights_that_were_trained_under_chance_are_the_tasks_own(tmp_path, policy):
    rules = {"traffic_noise": 0.3, "patience_s": 200, "bookings": {"share": 0.3, "lead_s": 600}}
    rules |= {"vehicle_types": [{"share": 0.5}, {"share": 0.5, "range_s": 900}]}
    calm = make_instance(tmp_path / "i", [(0, 0, 1, 1, 9)], [(0, 1), (2, 0.3)], **rules).task()
    task = calm.replace(disruptions=[{"speed": 0.5, "demand": 2, "from_s": 600}])
    options = {} if policy in ("vfa", "adp") else TINY
    weights = ridebench.train(task, policy, tmp_path / "w", episodes=2, options=options)
    runs = [ridebench.evaluate(each, {"it": f"{policy}@{weights}"}) for each in (task, calm)]
    assert [run.results["transfers"] for run in runs] == [{}, {"it": task.name}]
