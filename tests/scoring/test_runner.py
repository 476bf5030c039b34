"""Local workers, a real Dask cluster on the loopback, and going on after an interruption."""

import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest

import ridebench
from ridebench.engine.simulator import Engine
from ridebench.instance.instance import PortableTask
from ridebench.scoring.isolation.entry_files import code_of
from ridebench.scoring.isolation.program import Program
from support.processes import is_gone, wait_until
from support.weights import learned

KILLER = """
import os
from pathlib import Path
import ridebench
from helper import KEENNESS

class Killer(ridebench.Policy):
    def decide(self, state):
        flag = Path({flag!r})
        if state.time_s == 240 and flag.exists():
            try:
                {once} and flag.unlink()
                os.kill({victim}, 9)
            except FileNotFoundError:
                pass
        options = state.options()
        return options.best(options.reward + KEENNESS * state.rng.random(len(options)))
"""


@pytest.fixture
def killer(tmp_path, monkeypatch):
    """A policy, by a path that only this process can follow, and the file that arms it."""
    monkeypatch.chdir(tmp_path)

    def write(victim="os.getpid()", once=True):
        Path("helper.py").write_text("KEENNESS = float(open('keenness.json').read())")
        Path("keenness.json").write_text("2")
        code = KILLER.format(flag=str(tmp_path / "armed"), victim=victim, once=once)
        Path("killer.py").write_text(code)
        return "killer.py:Killer", tmp_path / "armed"

    return write


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A scheduler's address, and its two workers."""
    distributed = pytest.importorskip("distributed")
    folder = tmp_path_factory.mktemp("cluster")

    def start(kind, *words):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        words = [sys.executable, "-m", "dask", kind, *local, "--scheduler-file", "where", *words]
        return subprocess.Popen(words, cwd=folder, **quiet)

    started = [start("scheduler", "--port", "0")]
    started += [start("worker", "--nthreads", threads, "--no-nanny") for threads in "12"]
    try:
        with distributed.Client(scheduler_file=folder / "where", timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
        yield json.loads((folder / "where").read_text())["address"], started[1:]
    finally:
        for process in started:
            process.kill()
            process.wait()


@pytest.mark.usefixtures("one_reference")
def test_a_cluster_changes_no_result_even_if_a_worker_is_killed(built, cluster, killer, tmp_path):
    address, workers = cluster
    policy, armed = killer(victim=workers[0].pid)
    other = ridebench.generate(built, tmp_path / "other", vehicles=3)
    here = ridebench.train([built, other], "vfa", "here", episodes=3)
    there = ridebench.train([built, other], "vfa", "there", episodes=3, scheduler=address)
    files = [[learned(file) for file in sorted(f.rglob("*.npz"))] for f in (here, there)]
    assert files[0] == files[1]
    assert len(set(files[0])) == 2

    scored = [ridebench.score(policy, tasks=built, scheduler=at).results for at in (None, address)]
    for results in scored:  # They hold times.
        for part in (results, *results["tasks"]):
            del part["measures"]
    assert scored[0] == scored[1]
    board = ridebench.score([policy, "nobody.py:Nothing"], tasks=built, scheduler=address).results
    scores = {row["name"]: row["score"] for row in board["ranking"]}
    assert scores == scored[0]["suite"] | {"Nothing": None}

    alone = ridebench.evaluate(other, [policy, "vfa@there"])
    armed.touch()
    spread = ridebench.evaluate(other, [policy, "vfa@there"], scheduler=address)
    assert wait_until(lambda: is_gone(workers[0].pid))
    assert spread.results == alone.results
    assert spread.events.equals(alone.events)


def test_a_cluster_plays_the_changed_tasks_of_a_sweep(built, cluster):
    grid = {"vehicles": [2, 50], "scale": [built.task().scale / 2]}
    here = ridebench.sweep(built, "myopic", grid, episodes=[1])
    there = ridebench.sweep(built, "myopic", grid, episodes=[1], scheduler=cluster[0])
    assert there.results == here.results


def test_what_a_cluster_is_sent_needs_none_of_our_files(copied, killer, tmp_path, monkeypatch):
    policy, _ = killer()
    task = ridebench.load(copied).task()
    portable, program = PortableTask.of(task, False), Program.of(policy).packed()
    copied.rename("gone")
    for file in ("killer.py", "helper.py", "keenness.json"):
        Path(file).unlink()
    (scratch := tmp_path / "worker").mkdir()
    command = program.command(scratch)
    moved = str(command.folder / command.words[-1])
    monkeypatch.chdir(command.folder)
    assert (
        ridebench.evaluate(portable.open(scratch).instance, moved).results["task_digest"]
        == task.digest
    )


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("main.py:P", "main.py lib/__init__.py lib/part.py"),
        ("lib.part:P", "lib/__init__.py lib/part.py"),
        ("exec:python -m main", "main.py lib/__init__.py lib/part.py"),
        ("exec:{}/other.py --fast", "other.py"),
        ("installed.elsewhere:P", ""),
    ],
)
def test_the_files_of_a_policy_are_found(tmp_path, monkeypatch, source, expected):
    monkeypatch.chdir(tmp_path)
    Path("lib").mkdir()
    for name in ("main.py", "other.py", "lib/__init__.py", "lib/part.py"):
        Path(name).write_text("from lib import part" * (name == "main.py"))
    found = code_of(source.format(tmp_path)).files
    assert [file.absolute() for file in found] == [tmp_path / name for name in expected.split()]


def test_a_scheduler_that_does_not_answer_is_bad_input(built, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("ridebench.common.workers._CONNECT_S", 0.3)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(ridebench.InputError, match="No Dask scheduler answers"):
            ridebench.evaluate(built, scheduler=f"tcp://127.0.0.1:{unused.getsockname()[1]}")


def test_a_killed_local_worker_costs_no_result(built, killer):
    policy, armed = killer()
    alone = ridebench.evaluate(built, policy)
    armed.touch()
    assert ridebench.evaluate(built, policy, jobs=2).results == alone.results
    assert not armed.exists()


def test_a_policy_that_kills_every_worker_fails_alone(built, killer):
    policy, armed = killer(once=False)
    armed.touch()
    run = ridebench.evaluate(built, [policy, "myopic"], episodes=1, jobs=2, keep_going=True)
    failed, fine = run.episodes.itertuples()
    assert "worker died" in failed.failure
    assert (failed.reward, failed.offered, fine.failure) == (0, fine.offered, "")


@pytest.mark.parametrize(
    ("change", "replayed"),
    [(None, 1), ("code", 3), ("weights", 3), ("unnamed", 3), ("cut", 3), ("anew", 3)],
)
def test_an_interrupted_run_goes_on(built, killer, monkeypatch, change, replayed):
    policy, _ = killer()
    whole = ridebench.evaluate(built, policy, episodes=3)
    played, run = [], Engine.run

    def interrupted_once(*given):
        played.append(given)
        if len(played) == 3:
            raise KeyboardInterrupt
        return run(*given)

    monkeypatch.setattr(Engine, "run", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        ridebench.evaluate(built, policy, episodes=3, out="run")
    if change == "code":
        Path("helper.py").write_text("KEENNESS = 2.0")
    if change == "unnamed":
        Path("layer-7.npy").write_text("new")
    if change == "weights":
        Path("keenness.json").write_text("2.0")
    for file in Path(".run.resume").iterdir() if change == "cut" else ():
        os.truncate(file, file.stat().st_size - 1)
    resumed = ridebench.evaluate(built, policy, episodes=3, out="run", overwrite=change == "anew")
    assert len(played) == 3 + replayed
    assert resumed.events.equals(whole.events)
    assert ridebench.verify("run").ok
    assert not Path(".run.resume").exists()
