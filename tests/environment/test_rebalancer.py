"""What an action does and an observation holds, on a line: 0 -100 s- 1 -200 s- 2 -300 s- 3."""

import numpy as np
import pytest

import ridebench
from support.instances import make_instance, random_instance

FAR_END = [0, 0, 0, 1]


def moves(instance, *actions, period_s=900):
    """The vehicle, time and node of each relocation's end. The last action is repeated."""
    waiting = list(actions)

    def agent(observation):
        return waiting.pop(0) if len(waiting) > 1 else waiting[0]

    events = ridebench.evaluate(
        instance, ridebench.RebalancingPolicy(agent, period_s=period_s)
    ).events
    return events.loc[events["kind"] == "arrive", ["vehicle", "time_s", "node"]].values.tolist()


def test_a_vehicle_reaches_a_far_zone_from_neighbour_to_neighbour(tmp_path):
    line = make_instance(tmp_path / "line", [], [(0, 1.0)])
    assert moves(line, FAR_END) == [[0, 100, 1], [0, 320, 2], [0, 620, 3]]


def test_of_the_moves_on_its_way_it_takes_the_longest(tmp_path):
    line = make_instance(tmp_path / "line", [], [(0, 1.0)], epoch_s=300)
    assert moves(line, FAR_END) == [[0, 300, 2], [0, 600, 3]]


def test_the_next_action_turns_a_vehicle_that_is_on_its_way(tmp_path):
    line = make_instance(tmp_path / "line", [], [(0, 1.0)], epoch_s=50)
    ends = moves(line, FAR_END, [1, 0, 0, 0], period_s=150)
    assert ends == [[0, 100, 1], [0, 300, 2], [0, 500, 1], [0, 600, 0]]


def test_a_request_on_the_way_ends_the_journey(tmp_path):
    line = make_instance(tmp_path / "line", [(100, 1, 0, 1, 5.0)], [(0, 1.0)], horizon_s=800)
    assert moves(line, FAR_END) == [[0, 100, 1]]


def test_where_only_stations_are_allowed_it_goes_to_the_nearest_to_the_zone(tmp_path):
    line = make_instance(tmp_path / "line", [], [(0, 1.0)], stations=[1, 2], relocation="stations")
    assert moves(line, FAR_END) == [[0, 300, 2]]


def test_no_more_are_sent_to_a_node_than_it_has_room_for(tmp_path):
    line = make_instance(tmp_path / "line", [], [(2, 1.0), (2, 1.0)], max_inbound=1)
    assert moves(line, FAR_END) == [[0, 300, 3]]


@pytest.mark.parametrize("action", [[0, 0, 0, 0], [-1, -1, -1, -1], [2, 0, 1, -5]])
def test_no_weight_or_the_present_spread_moves_nothing(tmp_path, action):
    line = make_instance(tmp_path / "line", [], [(0, 1.0), (2, 1.0), (0, 1.0)])
    assert moves(line, action) == []


@pytest.mark.parametrize("seed", range(12))
def test_without_weights_it_plays_as_myopic(tmp_path, seed):
    instance = random_instance(tmp_path / "random", seed, seed % 2, seed % 3, seed % 4 > 1, True)
    task = instance.task("default")
    if task.rules.relocation == "none":
        task = task.replace(relocation="neighbours")
    still = ridebench.RebalancingPolicy(lambda observation: np.zeros(len(instance.nodes)))
    events = ridebench.evaluate(task, {"still": still, "base": "myopic"}).events.set_index("policy")
    assert events[events.index == "still"].values.tolist() == (
        events[events.index == "base"].values.tolist()
    )


def test_an_observation_counts_supply_and_demand_by_zone(tmp_path):
    requests = [
        (0, 0, 1, 1, 5.0),  # over before the second period
        (240, 3, 0, 1, 5.0),  # ends at 840 s
        (290, 2, 0, 9, 5.0),  # too large a party, so it stays open
        (300, 1, 2, 1, 5.0),  # is dispatched now, and ends at 500 s
        (301, 0, 3, 1, 5.0),  # is yet to come
    ]
    vehicles = [(0, 1.0), (3, 1.0), (3, 1.0)]
    rules = {"epoch_s": 60, "max_wait_s": 60, "start_s": 21_300, "demand": [(2, 0, 36.0)]}
    line = make_instance(tmp_path / "line", requests, vehicles, **rules)
    env = ridebench.make_rebalancing_env(line, split="test", period_s=300)
    env.reset()
    observation, reward, *_, info = env.step(np.zeros(4))
    assert (reward, info) == (10, {"time_s": 300})
    assert observation[:3] == pytest.approx([1 / 12, 1, 0.5])  # at 06:00
    counts = observation[3:].reshape(4, 7).T * 3 / 4
    idle, soon, later, open_, recent, *forecasts = counts.round(4).tolist()
    assert (idle, soon, later) == ([0, 0, 0, 1], [0, 0, 1, 0], [1, 0, 0, 0])
    assert (open_, recent) == ([0, 0, 1, 0], [0, 1, 1, 1])
    assert forecasts == [[0, 0, 3, 0]] * 2


@pytest.mark.parametrize(
    ("epoch_s", "period_s", "times_s"),
    [(120, 300, [360, 600, 900]), (300, 1, [300, 600, 900]), (0, 200, [450, 900])],
)
def test_a_step_ends_at_the_first_decision_of_the_next_period(tmp_path, epoch_s, period_s, times_s):
    requests = [(450, 0, 1, 9, 5.0), (460, 0, 1, 9, 5.0)]
    line = make_instance(tmp_path / "line", requests, [(0, 1.0)], epoch_s=epoch_s, horizon_s=900)
    env = ridebench.make_rebalancing_env(line, split="test", period_s=period_s)
    env.reset()
    steps = [env.step(np.zeros(4)) for _ in times_s]
    assert [step[4]["time_s"] for step in steps] == times_s
    assert [step[2] for step in steps] == [time_s == 900 for time_s in times_s]
