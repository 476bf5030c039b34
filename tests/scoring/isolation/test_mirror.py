"""A policy in another process changes plans as it does in the evaluator's."""

import json
import shlex
import sys
from contextlib import closing

import pytest

import ridebench
from ridebench.engine.briefing import briefing_of
from ridebench.engine.simulator import Engine
from ridebench.policies.registry import load_policy
from ridebench.scoring.isolation.limits import Limits
from ridebench.scoring.isolation.program import Program
from ridebench.scoring.isolation.protocol import PACKED
from ridebench.scoring.isolation.remote import Remote
from support.instances import make_instance
from support.policies import Planner

# It answers the first decision's states from a list, and keeps what it was sent.
SCRIPTED = """
import json, sys
replies, seen = json.loads(sys.argv[1]), open(sys.argv[2], "w", buffering=1)
for line in sys.stdin:
    reply = {}
    if json.loads(line)["type"] == "state":
        reply = replies.pop(0) if replies else {"rows": []}
        seen.write(line)
    print("@reply", json.dumps(reply), flush=True)
"""


@pytest.mark.parametrize("policy", [Planner(), "insertion"], ids=["random", "insertion"])
def test_a_python_submission_makes_the_same_decisions(tmp_path, policy):
    rules = {"pooling": "any", "max_groups": 4, "max_requests": 2, "relocation": "anywhere"}
    task = (
        ridebench.load("manhattan-zones-2018-v1").task().replace(vehicles=12, epoch_s=600, **rules)
    )
    engine, episode = Engine(task), task.episode("test", 0)
    policy = load_policy(policy, task)
    here = engine.run(policy, episode)
    command = Program.of(policy).command(tmp_path)
    with closing(Remote(command, briefing_of(task), Limits())) as remote:
        there = engine.run(remote, episode)
    assert here.served > 100
    assert there.events.tolist() == here.events.tolist()


@pytest.mark.parametrize("dtype", [d for dtypes in PACKED.values() for d in dtypes if d.names])
def test_a_packed_record_has_no_gap_that_could_carry_old_memory(dtype):
    assert sum(dtype[name].itemsize for name in dtype.names) == dtype.itemsize


def play(folder, *replies):
    requests = [(0, 1, 2, 1, 8), (0, 1, 3, 1, 9), (0, 3, 2, 1, 7)]
    rules = {"pooling": "any", "max_groups": 4, "relocation": "anywhere"}
    instance = make_instance(folder / "i", requests, [(0, 1), (3, 1)], **rules)
    (folder / "scripted.py").write_text(SCRIPTED)
    words = [sys.executable, folder / "scripted.py", json.dumps(replies), folder / "seen"]
    run = ridebench.evaluate(instance, f"exec:{shlex.join(map(str, words))}")
    states = [json.loads(line) for line in (folder / "seen").read_text().splitlines()]
    accepted = run.events.query("kind == 'accept'")
    return dict(zip(accepted.request, accepted.vehicle, strict=True)), states


def test_a_program_inserts_requests_and_decides_in_one_reply(tmp_path):
    assert play(tmp_path, {"insert": [2, 0, 1], "rows": []})[0] == {0: 0, 1: 0, 2: 1}


def test_a_program_takes_insertions_one_after_another(tmp_path):
    vehicles, states = play(
        tmp_path,
        {"insert": [0]},
        {"restart": True, "insertions": 0},
        {"take": [3], "insertions": 1},
        {"options": {"kinds": [2], "targets": [2]}},
        {"rows": [2]},
    )
    assert vehicles == {0: 1}
    assert [state["time_s"] for state in states[:6]] == [0, 0, 0, 0, 0, 120]
    assert states[1]["inserted"] == [0]
    parties = [state["vehicles"]["parties"] for state in states[:4]]
    assert parties == [[0, 0], [1, 0], [0, 0], [0, 1]]
    assert set(states[3]["options"]["request"]) == {-1, 1}
    assert states[4]["options"]["node"][2:] == states[5]["vehicles"]["node"][:1] == [2]


def test_only_the_next_list_holds_a_requests_insertions(tmp_path):
    _, states = play(tmp_path, {"insertions": 0}, {"options": {}}, {"rows": []})
    assert set(states[1]["options"]["request"]) == {-1, 0}
    assert states[2]["options"] == states[0]["options"]


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        ({"insert": [3]}, "3 is not a row of state.requests"),
        ({"insertions": -1}, "-1 is not a row of state.requests"),
        ({"take": [10**6]}, "not a row of the options"),
        ({"take": [0], "restart": True}, "Restart first"),
        ({"options": {"targets": [9]}}, "the node 9"),
        ({"options": {"targets": [[1], [1, 2]]}}, "no list of whole numbers"),
    ],
)
def test_a_wrong_reply_says_what_is_wrong(tmp_path, reply, message):
    with pytest.raises(ridebench.PolicyError, match=message):
        play(tmp_path, reply)
