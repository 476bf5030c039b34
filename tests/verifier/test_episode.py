"""A log worked out by hand on the line 0 -100 s- 1 -200 s- 2 -300 s- 3, broken in every way."""

import pytest

from support.instances import make_instance
from support.logs import checked

REQUESTS = [(10, 1, 2, 3, 10), (200, 2, 3, 1, 15), (230, 2, 1, 1, 25)]
VEHICLES = [(0, 0.6), (2, 0.5)]
RULES = {"max_wait_s": 300, "range_s": 1000, "recharge_setup_s": 100, "recharge_full_s": 100}
# vehicle, time_s, decided_s, kind, node, request
LOG = {
    "leave": (0, 120, 120, "depart", 0, -1),
    "pickup 0": (0, 220, 120, "pickup", 1, 0),
    "dropoff 0": (0, 420, 120, "dropoff", 2, 0),
    "pickup 1": (0, 420, 240, "pickup", 2, 1),
    "dropoff 1": (0, 720, 240, "dropoff", 3, 1),
    "plug": (1, 0, 0, "charge_start", 2, -1),
    "unplug": (1, 150, 0, "charge_end", 2, -1),
    "move": (1, 150, 120, "depart", 2, -1),
    "park": (1, 350, 120, "arrive", 1, -1),
}


def verdict(folder, changes=None, requests=REQUESTS, vehicles=VEHICLES, **rules):
    task = make_instance(folder, requests, vehicles, **RULES | rules).task()
    return checked(task, reversed((LOG | (changes or {})).values()))


def rules_broken(*arguments, **keywords):
    return {violation.rule for violation in verdict(*arguments, **keywords).violations}


@pytest.mark.parametrize(
    "changes", [{}, {"leave": None, "move": None}], ids=["whole", "no departs"]
)
def test_the_valid_log_has_the_score_worked_by_hand(tmp_path, changes):
    found = verdict(tmp_path, changes)
    assert found.violations == []
    score = found.score
    assert (score.reward, score.offered, score.share, score.served) == (25, 50, 0.5, 2)
    assert (score.mean_wait_s, score.empty_km) == (215, 3)


CORRUPTIONS = {
    "teleport": ({"dropoff 1": (0, 719, 240, "dropoff", 3, 1)}, "travel"),
    "dawdle": ({"dropoff 1": (0, 721, 240, "dropoff", 3, 1)}, "travel"),
    "wrong start": ({"leave": (0, 120, 120, "depart", 1, -1)}, "travel"),
    "leaves before the decision": ({"leave": (0, 100, 120, "depart", 0, -1)}, "travel"),
    "moves while charging": ({"unplug": (1, 150, 0, "charge_end", 1, -1)}, "travel"),
    "wrong destination": ({"dropoff 1": (0, 620, 240, "dropoff", 1, 1)}, "ride"),
    "wrong origin": ({"pickup 0": (0, 120, 120, "pickup", 0, 0)}, "ride"),
    "never dropped off": ({"dropoff 1": None}, "ride"),
    "never picked up": ({"pickup 1": None}, "ride"),
    "double service": (
        {
            "move": (1, 240, 240, "pickup", 2, 1),
            "park": (1, 540, 240, "dropoff", 3, 1),
        },
        "served_once",
    ),
    "two parties": (
        {"dropoff 0": (0, 920, 120, "dropoff", 2, 0)},
        "max_groups",
    ),
    "between decisions": ({"move": None, "park": (1, 350, 130, "arrive", 1, -1)}, "epoch_s"),
    "two jobs in a decision": ({"again": (1, 450, 120, "arrive", 0, -1)}, "job"),
    "recharge never ends": ({"unplug": None}, "job"),
    "quick recharge": ({"unplug": (1, 149, 0, "charge_end", 2, -1)}, "recharge"),
    "relocates too far": ({"park": (1, 450, 120, "arrive", 0, -1)}, "relocation"),
    "relocates on the spot": ({"park": (1, 150, 120, "arrive", 2, -1)}, "relocation"),
    "relocates too soon": (
        {"again": (1, 550, 240, "arrive", 2, -1), "park": (1, 450, 120, "arrive", 3, -1)},
        "relocation",
    ),
    "recharge behind a rider": (
        {"a": (0, 720, 600, "charge_start", 3, -1), "b": (0, 920, 600, "charge_end", 3, -1)},
        "recharge",
    ),
    "unknown vehicle": ({"park": (2, 350, 120, "arrive", 1, -1)}, "reference"),
    "unknown node": ({"park": (1, 350, 120, "arrive", -1, -1)}, "reference"),
    "a request on a relocation": ({"park": (1, 350, 120, "arrive", 1, 0)}, "reference"),
    "unknown request": ({"pickup 1": (0, 420, 240, "pickup", 2, 3)}, "reference"),
    "pickup of nobody": ({"pickup 1": (0, 420, 240, "pickup", 2, -1)}, "reference"),
}


@pytest.mark.parametrize("name", CORRUPTIONS)
def test_a_corrupted_log_is_caught_and_earns_nothing(tmp_path, name):
    changes, rule = CORRUPTIONS[name]
    found = verdict(tmp_path, changes)
    assert rule in {violation.rule for violation in found.violations}
    assert found.score.reward == 0


def made_at(time_s):
    return [REQUESTS[0], (time_s, *REQUESTS[1][1:]), (3000, *REQUESTS[2][1:])]


TIGHTER = {
    "late pickup": ({"max_wait_s": 219}, {"max_wait_s": 220}, "max_wait_s"),
    "late after the decision": (
        {"max_wait_s": 179, "wait_from": "decision"},
        {"max_wait_s": 180, "wait_from": "decision"},
        "max_wait_s",
    ),
    "pickup before the request": ({"requests": made_at(421)}, {}, "request_time"),
    "accepted before the request": (
        {"requests": made_at(241)},
        {"requests": made_at(240)},
        "request_time",
    ),
    "accepted after it closed": (
        {"requests": made_at(120), "response_s": 119},
        {"requests": made_at(120), "response_s": 120},
        "response_s",
    ),
    "after the horizon": ({"horizon_s": 419}, {"horizon_s": 420}, "horizon"),
    "too many riders": ({"seats": 2}, {"seats": 3}, "seats"),
    "flat battery": ({"vehicles": [(0, 0.599), VEHICLES[1]]}, {}, "range_s"),
    "no energy": ({"range_s": None}, {}, "recharge"),
    "recharges when full": ({"initial_charge": 1, "recharge_setup_s": 150}, {}, "recharge"),
    "deep queue": ({"queue_depth": 0}, {"queue_depth": 1}, "queue_depth"),
    "no relocation": ({"relocation": "none"}, {}, "relocation"),
    "party left out": ({"max_party": 2}, {"max_party": 3}, "reference"),
}


@pytest.mark.parametrize("name", TIGHTER)
def test_a_log_one_step_past_a_rule_breaks_that_rule_alone(tmp_path, name):
    too_tight, just_enough, rule = TIGHTER[name]
    assert rules_broken(tmp_path, **too_tight) == {rule}
    assert rules_broken(tmp_path, **just_enough) == set()
