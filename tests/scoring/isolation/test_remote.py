"""Submissions that speak the protocol themselves."""

import json
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import jsonschema
import pytest

import ridebench
from support.processes import is_gone, wait_until

pytestmark = pytest.mark.usefixtures("one_reference")
ROOT = Path(__file__).parents[3]
SPEAKER = """
import json, os, subprocess, sys, time
from pathlib import Path

def reply(content):
    print("@reply", json.dumps(content), flush=True)

def first_time():
    failed = Path(os.environ["TMPDIR"], "failed")
    return not failed.exists() and not failed.touch()

for line in sys.stdin:
    message = json.loads(line)
    if message.get("time_s") == 240 and first_time():
        {fault}
    elif message["type"] == "state":
        reply({{"scores": message["options"]["reward"]}})
    else:
        reply({{}})
"""
SHARED = "import mmap; hoard = mmap.mmap(-1, 2 * 10**8); hoard[::4096] = b'x' * len(hoard[::4096])"
UNMAPPED = "hoard = os.memfd_create('x'); [os.write(hoard, bytes(10**6)) for _ in range(200)]"
ORPHAN = "os.fork() or (os.fork() and os._exit(0)) or (hoard := b'x' * 200_000_000)"
STRAY = "subprocess.Popen(['sleep', '100'], start_new_session={}).pid"


@pytest.fixture
def command(tmp_path, tmp_path_factory, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path_factory.mktemp("scratch")))
    monkeypatch.chdir(tmp_path)

    def write(code):
        Path("my policy.py").write_text(code)
        return "exec:" + shlex.join([sys.executable, "my policy.py"])

    return write


def test_the_examples_in_both_languages_take_the_same_decisions():
    if not shutil.which("node"):
        pytest.skip("Node.js is not installed")
    policies = [f"{ROOT}/examples/eager.py:Eager", f"exec:node '{ROOT}/examples/eager.js'"]
    run = ridebench.evaluate("manhattan-zones-2018-v1", policies, setting="pool", episodes=1)
    python, script = (log.drop(columns="policy") for _, log in run.events.groupby("policy"))
    assert run.episodes.policy.tolist() == ["Eager", "eager-js"]
    assert run.episodes.share.min() > 0.5
    assert python.reset_index(drop=True).equals(script.reset_index(drop=True))


def test_messages_follow_the_schema_and_hold_no_future(built, command):
    speaker = SPEAKER.format(fault="reply({'options': {'kinds': []}})")
    recorder = speaker.replace("    message =", "    open('seen', 'a').write(line)\n    message =")
    run = ridebench.evaluate(built, command(recorder), episodes=1)
    _, task, episode, *states = map(json.loads, Path("seen").read_text().splitlines())
    schema = json.loads((ROOT / "schemas/protocol.schema.json").read_text())
    busiest = max(states, key=lambda state: len(state["requests"]["id"]))
    for message in (task, episode, states[0], busiest, {"scores": [1.5]}):
        jsonschema.validate(message, schema)
    assert run.episodes.policy.tolist() == ["my policy"]
    assert not {"requests", "vehicles"} & task["tables"].keys()
    assert busiest["requests"]["id"]
    assert all(t <= state["time_s"] for state in states for t in state["requests"]["time_s"])
    assert [state["time_s"] for state in states[:5]] == [0, 120, 240, 240, 360]
    assert {kind for state in states[3:] for kind in state["options"]["kind"]} == {0}


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("1 / 0", r"(?s)exit code 1.*my policy.py.*ZeroDivisionError"),
        ("open('notes', 'w')", r"(?s)PermissionError.*It is confined.*--allow PATH"),
        ("sys.exit(0)", "ended with the exit code 0"),
        ("os.kill(os.getpid(), 9)", "ended by signal 9"),
        ("time.sleep(100)", "time limit of 3 s for a decision"),
        ("while True: reply({'options': {}}); sys.stdin.readline()", "time limit of 3 s"),
        ("while True: print('x' * 9999)", "printed more than 16 MB"),
        ("while True: sys.stdout.write('x' * 9999)", "printed more than 16 MB"),
        ("while True: sys.stderr.write('x' * 9999)", "printed more than 16 MB"),
        ("hoard = b'x' * 200_000_000; time.sleep(100)", "past the limit of 100 MB"),
        (f"{SHARED}; time.sleep(100)", r"uses \d{3} MB of memory, past the limit of 100 MB"),
        (f"{UNMAPPED}; time.sleep(100)", "past the limit of 100 MB"),
        (f"{ORPHAN}; time.sleep(100)", "past the limit of 100 MB"),
        ("print('@reply {rows', flush=True)", "malformed.*not JSON"),
        ("reply([1])", "malformed"),
        ("reply({'row': []})", "unknown key 'row'"),
        ("reply({'rows': [1.5]})", "malformed.*rows.0"),
        ("reply({})", "no 'rows', 'scores' or 'options'"),
        ("reply({'scores': [float('nan')]})", "scores.0 is nan"),
        ("reply({'scores': [None]})", "also NaN"),
        ("reply({'scores': [1]})", "one for each"),
        ("reply({'rows': [0, 0]})", "Vehicle 0 cannot take option 0"),
        ("reply({'rows': [-1]})", "-1 is not a row"),
        ("os.write(1, 2 * b'@reply {}\\n')", "Reply once"),
        ("reply({'error': 'out of ideas'})", "out of ideas"),
    ],
)
def test_a_fault_fails_its_episode_alone(built, command, fault, message):
    policy = command(SPEAKER.format(fault=fault))
    card = ridebench.score(policy, tasks=built, episodes=2, decision_limit=3, memory_limit=100)
    failed, fine = card.episodes.query("policy == 'my policy'").itertuples()
    assert (failed.reward, fine.failure) == (0, "")
    assert fine.reward > 0
    assert card.failures == [f"town-v1:default: {failed.failure}"]
    assert failed.failure.startswith("Policy 'my policy', test episode 0, at 240 s: ")
    assert card.episodes.failure.str.contains(message).tolist()[0], failed.failure


def test_slow_decisions_add_up_to_the_limit_of_an_episode(built, command):
    slow = SPEAKER.format(fault="pass").replace("240", "-1")
    slow = slow.replace("    message =", "    time.sleep(0.05)\n    message =")
    card = ridebench.score(command(slow), tasks=built, episodes=1, episode_limit=0.5)
    assert "time limit of 0.5 s for an episode" in card.failures[0]


def test_a_command_that_never_answers_is_given_up(built, command):
    silent = command("open('starts', 'a').write('x'); print('{}'); import time; time.sleep(100)")
    card = ridebench.score(silent, tasks=built, episodes=3, start_limit=0.7, trust=True)
    assert ["starts with @reply" in failure for failure in card.failures] == [True] * 3
    assert Path("starts").read_text() == "xxx"  # a trial, and two episodes


def test_failing_to_start_on_one_task_costs_no_other(built, command, tmp_path):
    single = ridebench.generate(built, tmp_path / "single", vehicles=1)
    picky = "    assert message.get('rules', {}).get('vehicles') != 1\n    if message.get("
    policy = command(
        SPEAKER.format(fault="reply({'rows': []})").replace("    if message.get(", picky)
    )
    results = ridebench.score(policy, tasks=[single, built], episodes=1).results
    assert [task["policies"]["my policy"]["failed"] for task in results["tasks"]] == [1, 0]


def test_memory_that_processes_share_counts_once(built, command):
    fault = "hoard = b'x' * 60_000_000; [os.fork() or time.sleep(100) for _ in 'abc']; "
    policy = command(SPEAKER.format(fault=fault + "time.sleep(0.5); reply({'rows': []})"))
    assert not ridebench.score(policy, tasks=built, episodes=1, memory_limit=100).failures


def test_trusted_code_that_changes_during_a_run_is_refused(built, command):
    policy = command(SPEAKER.format(fault="open(__file__, 'a').write('# edited'); sys.exit(1)"))
    with pytest.raises(ridebench.InputError, match="changed since the run began"):
        ridebench.score(policy, tasks=built, episodes=2, trust=True)


def test_what_a_policy_says_of_hidden_days_is_not_stored(built, command):
    Path("secret").write_text("x" * 32)
    policy = command(SPEAKER.format(fault="sys.exit(line)"))
    card = ridebench.score(policy, "out", tasks=built, episodes=1, secret_file="secret")
    assert "ready_s" in card.failures[0]
    assert not any(b"ready_s" in file.read_bytes() for file in Path("out").iterdir())
    assert "not stored" in card.episodes.failure[0]


def test_printing_is_shown_and_breaks_nothing(built, command, capsys):
    fault = "print('{} my @reply is due\\n\\x00 half a line', end=''); reply({'rows': []})"
    assert not ridebench.score(
        command(SPEAKER.format(fault=fault)), tasks=built, episodes=1
    ).failures
    assert "half a line" in capsys.readouterr().err


@pytest.mark.parametrize("ending", ["sys.exit(1)", "reply({'rows': []})"])
def test_no_process_is_left_behind(built, command, ending, capsys):
    pids = f"[os.getpid(), {STRAY.format(False)}, {STRAY.format(True)}]"
    fault = f"print({pids}, flush=True); {ending}"
    ridebench.score(command(SPEAKER.format(fault=fault)), tasks=built, episodes=1)
    pids = json.loads(capsys.readouterr().err)
    assert wait_until(lambda: all(map(is_gone, pids)), 5)


def test_a_hung_submission_ends_when_the_evaluator_is_killed(built, command):
    fault = "print('pid', os.getpid(), flush=True); time.sleep(100)"
    words = ["score", command(SPEAKER.format(fault=fault)), "--task", built.path, "--out", "S"]
    words = [sys.executable, "-m", "ridebench", *words]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as evaluator:
        pid = next(int(line[4:]) for line in evaluator.stderr if line.startswith("pid "))
        evaluator.kill()
    assert wait_until(lambda: is_gone(pid), 5)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ("exec:", "names no command"),
        ("exec:'a", "quotes"),
        ("exec:./none", "Cannot run '.*none': No such"),
    ],
)
def test_a_command_that_cannot_run_is_bad_input(built, policy, message):
    with pytest.raises(ridebench.InputError, match=message):
        ridebench.score(policy, tasks=built)
