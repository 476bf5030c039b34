import numpy as np
import pytest

import ridebench
from ridebench.instance.tables import DIVERT, DROPOFF, EVENT, PICKUP
from ridebench.verifier.episode import verify_episode
from support.instances import make_instance


def score(instance, events):
    task = instance.task()
    check = verify_episode(task, task.episode("test", 0), np.array(events, EVENT))
    assert check.violations == []
    return check.score


def test_a_pooled_ride_has_the_measures_worked_out_by_hand(tmp_path):
    """The vehicle fetches a party of two at node 1, and turns back at node 2 for another."""
    requests = [(0, 1, 3, 2, 9), (100, 1, 2, 1, 5), (200, 0, 1, 1, 4)]
    instance = make_instance(tmp_path, requests, [(0, 1)], max_groups=2)
    found = score(
        instance,
        [
            (0, 100, 0, PICKUP, 1, 0),
            (0, 300, 120, DIVERT, 2, -1),
            (0, 500, 120, PICKUP, 1, 1),
            (0, 700, 120, DROPOFF, 2, 1),
            (0, 1000, 120, DROPOFF, 3, 0),
        ],
    )
    assert found.service_rate == found.worst_sector_service == 2 / 3
    assert found.p90_wait_s == 100 + 0.9 * 300
    assert found.mean_delay_s == 400 / 2
    assert (found.km, found.empty_km) == (10, 1)
    assert found.occupancy == (9 + 2) / 10


@pytest.mark.parametrize("requests", [0, 1])
def test_a_measure_with_nothing_to_take_it_over_is_null(tmp_path, requests):
    instance = make_instance(
        tmp_path / "town", [(0, 3, 0, 1, 9)] * requests, [(0, 1)], max_wait_s=9
    )
    row = ridebench.evaluate(instance, "myopic", out=tmp_path / "run").episodes.iloc[0]
    rates = set() if requests else {"service_rate", "worst_sector_service"}
    assert set(row.index[row.isna()]) == rates | {
        "mean_wait_s",
        "p90_wait_s",
        "mean_delay_s",
        "occupancy",
    }
    assert ridebench.verify(tmp_path / "run").ok


@pytest.mark.parametrize(
    ("made", "served", "expected"),
    [
        pytest.param([20, 20, 0, 0], [10, 5, 0, 0], 5 / 20, id="the worse of two"),
        pytest.param([20, 20, 1, 0], [10, 5, 0, 0], 5 / 20, id="one request decides nothing"),
        pytest.param([20, 0, 10, 10], [10, 0, 2, 0], 2 / 20, id="quiet sectors count as one"),
        pytest.param([20, 19, 0, 0], [10, 0, 0, 0], 10 / 39, id="never above the whole"),
    ],
)
def test_the_worst_sector_has_enough_requests(tmp_path, made, served, expected):
    wanted = [(node, n < served[node]) for node in range(4) for n in range(made[node])]
    requests = [(0, node, node ^ 1, 1, 9) for node, _ in wanted]
    instance = make_instance(tmp_path, requests, [(node, 1) for node, _ in wanted])
    events = [
        event
        for n, (node, is_served) in enumerate(wanted)
        if is_served
        for event in [
            (n, 0, 0, PICKUP, node, n),
            (n, 100 + node // 2 * 200, 0, DROPOFF, node ^ 1, n),
        ]
    ]
    assert score(instance, events).worst_sector_service == expected
