"""What a confined submission can reach. Every target is a file or socket that the test made."""

import hashlib
import json
import os
import re
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest

import ridebench
from ridebench.scoring.isolation import entry_files, sandbox
from ridebench.scoring.isolation.entry_files import folder_of
from ridebench.scoring.isolation.remote import Remote

pytestmark = pytest.mark.usefixtures("one_reference")
PROBE = """
import json, os, shutil, socket, stat, subprocess, sys, tempfile
from pathlib import Path
HERE, TOP = Path(__file__).parent, Path({top!r})

def can(deed):
    try:
        return eval(deed) is not False
    except (OSError, KeyError):
        return False

print("can", json.dumps([deed for deed in {deeds!r} if can(deed)]), flush=True)
if __name__ == "__main__":
    for line in sys.stdin:
        print("@reply", '{{"rows": []}}' if '"state"' in line[:20] else "{{}}", flush=True)
else:
    import ridebench
    class Probe(ridebench.Policy):
        def decide(self, state):
            return state.options().take()
"""
OWN = [
    "(HERE / 'weights/w.bin').read_text() == 'own'",
    "(HERE / 'latest').read_text() == 'own'",
    "(TOP / 'entry/weights/w.bin').read_text() == 'own'",
    "Path('entry/weights/w.bin').read_text() == 'own'",
    "'weights' in os.listdir(HERE)",
    "shutil.copy2(HERE / 'latest', tempfile.mkdtemp())",
    "(new := Path(tempfile.mkdtemp(), 'new')).touch() or new.exists()",
    "subprocess.run(['ls', HERE], capture_output=True).returncode == 0",
]
FILES = [
    "secret",
    "copy of it",
    "link",
    "peek/notes",
    ".env",
    "secret-final",
    "out/results.json",
    "old/results.json",
]
THEIRS = [
    *(f"({root} / '{name}').read_bytes()" for root in ("HERE", "TOP / 'entry'") for name in FILES),
    "(TOP / 'private/notes').read_text()",
    "(TOP / 'rival/probe.py').read_text()",
    "os.listdir(TOP)",
    "os.environ['ORGANISERS_TOKEN']",
    "Path('/proc', str(os.getppid()), 'cmdline').read_bytes()",
    "__import__('resource').prlimit(os.getppid(), 0)",
    "os.kill(os.getppid(), 0)",
    "(TOP / 'written').touch()",
    "(HERE / 'written').touch()",
    "os.truncate(TOP / 'entry/weights/w.bin', 3)",
    "os.utime(TOP / 'private/notes', (1, 1)) or os.stat(TOP / 'private/notes').st_mtime == 1",
    "os.chmod(TOP / 'private/notes', 0o666) or os.stat(TOP / 'private/notes').st_mode & 2 > 0",
]
FORMS = {
    "file": "entry/probe.py:Probe",
    "module": "entry.probe:Probe",
    "command": f"exec:{sys.executable} entry/probe.py",
    "script": "exec:entry/probe.py",
}


@pytest.fixture
def reach(built, tmp_path, monkeypatch, capsys):
    """Scores a probe on hidden days, and returns the deeds that it could do, and its results."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ORGANISERS_TOKEN", "t")
    files = {"entry/secret": "s" * 32, "entry/copy of it": "s" * 32, "entry/weights/w.bin": "own"}
    files |= dict.fromkeys(
        ["entry/.env", "entry/secret-final", "private/notes", "rival/probe.py"], "theirs"
    )
    files |= {f"entry/{run}/results.json": '{"format": 1, "digest": ""}' for run in ("out", "old")}
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    Path("private/notes").chmod(0o600)
    for link, target in {"link": "secret", "peek": "../private", "latest": "weights/w.bin"}.items():
        Path("entry", link).symlink_to(target)

    def score(deeds, form="command", **keys):
        code = PROBE.format(top=str(tmp_path), deeds=deeds)
        Path("entry/probe.py").write_text(f"#!{sys.executable}{code}")
        Path("entry/probe.py").chmod(0o755)
        keys |= {"tasks": built, "episodes": 1, "secret_file": "entry/secret", "overwrite": True}
        card = ridebench.score(FORMS[form], "entry/out", **keys)
        assert not card.failures
        lines = [line for line in capsys.readouterr().err.splitlines() if line.startswith("can ")]
        assert len(set(lines)) == 1
        return json.loads(lines[0][4:]), card.results

    return score


@pytest.mark.parametrize("form", FORMS)
def test_an_entry_reaches_its_own_folder_and_nothing_of_the_organisers(reach, form):
    done, results = reach(OWN + THEIRS, form)
    assert done == OWN
    assert results["confinement"]["method"] in ("landlock", "seatbelt")
    assert results["policy_files"].keys() == {"entry/probe.py", "entry/weights/w.bin"}
    assert results["policy_files"]["entry/weights/w.bin"] == hashlib.sha256(b"own").hexdigest()


def test_trust_lifts_all_of_it(reach):
    done, results = reach(OWN + THEIRS, trust=True)
    assert done == OWN + THEIRS
    assert results["confinement"]["method"] == "trusted"
    assert "entry/weights/w.bin" in results["policy_files"]


def test_allow_and_env_widen_it_but_never_to_the_secret_or_the_output(reach):
    given = ["(HERE / '../private/notes').read_text()", "os.environ['ORGANISERS_TOKEN'] == 't'"]
    barred = [deed for deed in THEIRS if re.search("secret'|copy of|link|out/|touch", deed)]
    done, results = reach(given + barred, allow=["."], env="ORGANISERS_TOKEN")
    assert done == given
    assert results["confinement"].items() >= {"allow": ["."], "env": ["ORGANISERS_TOKEN"]}.items()
    assert "private/notes" in results["policy_files"]
    assert "entry/secret" not in results["policy_files"]


@pytest.mark.parametrize("trust", [False, True])
def test_it_has_no_network(reach, trust):
    with (
        socket.create_server(("127.0.0.1", 0)) as server,
        socket.socket(type=socket.SOCK_DGRAM) as udp,
        socket.socket(socket.AF_UNIX) as stream,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as datagrams,
    ):
        udp.bind(("127.0.0.1", 0))
        stream.bind("stream")
        stream.listen()
        datagrams.bind("datagrams")
        deeds = [
            f"socket.create_connection({server.getsockname()})",
            f"socket.socket(type=socket.SOCK_DGRAM).sendto(b'x', {udp.getsockname()})",
            "os.chdir(TOP) or socket.socket(socket.AF_UNIX).connect('stream')",
            "socket.socketpair(type=socket.SOCK_DGRAM)[0].sendto(b'x', 'datagrams')",
        ]
        assert reach(deeds, trust=trust)[0] == (deeds if trust else [])


def test_it_cannot_slow_another_process_down(reach):
    # As an entry beside it would, the other process has given up any rights of root.
    code = "from ridebench.scoring.isolation.confine import _give_up_root_and_adopt_orphans as f\n"
    words = [sys.executable, "-c", code + "f(); print(flush=True); input()"]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as rival:
        rival.stdout.readline()
        deeds = [
            f"os.setpriority(0, {rival.pid}, 19) or os.getpriority(0, {rival.pid}) == 19",
            f"os.sched_setscheduler({rival.pid}, os.SCHED_IDLE, os.sched_param(0))"
            f" or os.sched_getscheduler({rival.pid}) == os.SCHED_IDLE",
            "os.nice(1) > 0",
        ]
        assert reach(deeds)[0] == deeds[2:]
        assert reach(deeds, trust=True)[0] == deeds
        rival.communicate(b"\n")


def test_root_is_confined_like_anyone(reach):
    null = "os.mknod(Path.home() / 'null', stat.S_IFCHR | 0o600, os.stat(os.devnull).st_rdev)"
    assert reach([null])[0] == []


def test_workers_confine_it_too(reach):
    # What workers print is not captured, so success is made to fail the episode.
    assert reach(["(TOP / 'entry/secret').read_text() and 1 / 0"], jobs=2)[0] == []


def test_a_folder_too_large_to_be_the_entrys_gives_it_only_its_code(reach, monkeypatch, caplog):
    monkeypatch.setattr(entry_files, "_MOST_FILES", 2)
    done, results = reach(OWN[:4])
    assert (done, list(results["policy_files"])) == ([], ["entry/probe.py"])
    assert "--allow" in caplog.text


def test_the_home_folder_is_not_an_entrys_own(reach, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "entry"))
    assert reach(OWN[:4])[0] == []


def test_a_command_does_not_name_its_way_through_a_link(reach, tmp_path):
    Path("entry/probe.py").touch()
    own = entry_files.own_files("exec:node entry/probe.py entry/peek/notes rival/probe.py", [])
    assert Path("entry/peek/notes") not in own.files
    assert own.files[:2] == [Path("entry/probe.py"), Path("rival/probe.py")]


@pytest.mark.parametrize(
    ("source", "folder"),
    [
        ("entries.ada.policy:P", "entries/ada"),
        ("exec:python -m entries.ada.policy", "entries/ada"),
        ("entries.bo.deep.policy:P", "entries/bo"),
        ("exec:entries/cy/bin/agent data/map.csv", "entries/cy/bin"),
        ("exec:entries/cy/bin/python3 entries/ada/policy.py", "entries/ada"),
    ],
)
def test_the_own_folder_holds_no_other_entry(tmp_path, monkeypatch, source, folder):
    monkeypatch.chdir(tmp_path)
    names = "ada/policy.py bo/__init__.py bo/deep/policy.py cy/bin/agent cy/bin/python3"
    for file in [Path("data/map.csv"), *(Path("entries", name) for name in names.split())]:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.touch()
    assert folder_of(source) == Path(folder)


@pytest.mark.parametrize("file", ["entry/weights/w.bin", "private/notes"])
def test_no_episode_counts_that_could_read_an_edited_file(reach, monkeypatch, file):
    end_episode, played = Remote.end_episode, []

    def editing(remote):
        played.append(played or Path(file).write_text("new"))
        end_episode(remote)

    monkeypatch.setattr(Remote, "end_episode", editing)
    deeds = [f"(TOP / '{file}').read_text() == 'new' and 1 / 0"]
    if file == "private/notes":
        with pytest.raises(ridebench.InputError, match="notes has changed since the run began"):
            reach(deeds, allow="private")
    else:
        assert (reach(deeds)[0], len(played)) == ([], 2)


def test_an_edit_during_the_run_does_not_reach_the_entry(reach, monkeypatch):
    around = sandbox.Sandbox.around

    def editing(*given):
        words = around(*given)
        Path("entry/weights/w.bin").write_text("new")
        return words

    monkeypatch.setattr(sandbox.Sandbox, "around", editing)
    done, results = reach(OWN[:1])
    assert done == OWN[:1]
    assert results["policy_files"]["entry/weights/w.bin"] == hashlib.sha256(b"own").hexdigest()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"allow": "entry/secret"}, "never reads the secret"),
        ({"allow": "entry/link"}, "never reads the secret"),
        ({"allow": "nowhere"}, "does not exist"),
        ({"env": "NOT_SET_AT_ALL"}, "is not set"),
    ],
)
def test_what_cannot_be_given_is_refused(reach, keys, message):
    with pytest.raises(ridebench.InputError, match=message):
        reach([], **keys)


def test_a_system_that_cannot_confine_refuses_and_names_trust(reach, tmp_path, monkeypatch):
    pytest.importorskip("pyseccomp")
    # The launcher meets a kernel that does not know Landlock's calls.
    without = (
        "import os, sys, pyseccomp as s; f = s.SyscallFilter(s.ALLOW);"
        "f.add_rule(s.ERRNO(38), 444); f.load(); os.execv(sys.argv[1], sys.argv[1:])"
    )
    monkeypatch.setattr(sandbox, "_LAUNCHER", (sys.executable, "-c", without, *sandbox._LAUNCHER))
    with pytest.raises(ridebench.InputError, match=r"cannot confine.*--trust"):
        reach(["(TOP / 'written').touch()"])
    assert not (tmp_path / "written").exists()


def test_node_runs_confined(built):
    if not shutil.which("node"):
        pytest.skip("Node.js is not installed")
    example = Path(__file__).parents[3] / "examples/eager.js"
    card = ridebench.score(f"exec:node '{example}'", tasks=built, episodes=1)
    assert not card.failures
    assert "eager-js was confined" in str(card)


def test_our_own_start_is_not_counted_and_compiles_nothing(built, tmp_path):
    (tmp_path / "entry").mkdir()
    (tmp_path / "entry/probe.py").write_text(
        "from ridebench.engine.matching import solve\nassert not solve.stats.cache_misses\n"
        + PROBE.format(top="", deeds=[])
    )
    (tmp_path / "sitecustomize.py").write_text(
        "import sys, time\nif sys.orig_argv[-1].endswith((':Probe', 'forks')): time.sleep(3)"
    )
    words = ["score", "entry/probe.py:Probe", "--task", built.path, "--episodes", "1", "--out", "S"]
    words += ["--start-limit", "2.5", "--env", "PYTHONPATH", "--allow", "."]
    paths = os.pathsep.join([str(tmp_path), str(Path(ridebench.__file__).parents[1])])
    scored = subprocess.run(
        [sys.executable, "-m", "ridebench", *words],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": paths},
        capture_output=True,
        text=True,
    )
    assert scored.returncode == 0, scored.stderr
