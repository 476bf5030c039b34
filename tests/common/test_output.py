import errno
import re
import signal
import subprocess
import sys
from unittest import mock

import pytest
from click.testing import CliRunner

import ridebench
from ridebench import InputError
from ridebench.cli.main import main
from ridebench.common.output import ScratchFolder
from ridebench.instance import storage
from support.policies import Scripted


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_an_instance_is_replaced_only_when_asked(built, copied):
    with pytest.raises(InputError, match="--overwrite"):
        ridebench.generate(built, copied, seed=1)
    assert ridebench.load(copied).digest == built.digest
    assert ridebench.generate(copied, copied, seed=1, overwrite=True).digest != built.digest
    assert list(copied.parent.iterdir()) == [copied]


@pytest.mark.parametrize("name", ["notes.txt", "manifest.json"])
def test_other_files_are_never_overwritten(built, copied, name):
    (copied / name).write_text('{"mine": true}')
    before = contents(copied)
    for out in (copied, copied / name, copied / name / "below"):
        with pytest.raises(InputError):
            ridebench.generate(built, out, overwrite=True)
    assert contents(copied) == before


def test_a_run_never_replaces_an_instance(copied):
    with pytest.raises(InputError, match="not part of a run"):
        ridebench.evaluate(copied, out=copied, overwrite=True)


def test_a_full_disk_leaves_the_old_instance_and_nothing_else(built, copied, monkeypatch):
    write_table = storage._write_table

    def fill_up(folder, name, columns):
        if name == "requests":
            raise OSError(errno.ENOSPC, "No space left on device")
        write_table(folder, name, columns)

    before = contents(copied.parent)
    monkeypatch.setattr(storage, "_write_table", fill_up)
    with pytest.raises(InputError, match="No space left"):
        ridebench.generate(built, copied, seed=1, overwrite=True)
    assert contents(copied.parent) == before


def test_a_full_disk_during_a_run_names_the_folder_and_keeps_the_last_run(built, tmp_path):
    words = ["evaluate", str(built.path), "--policy", "myopic", "--out", str(tmp_path / "run")]
    assert CliRunner().invoke(main, words).exit_code == 0
    before = contents(tmp_path / "run")
    full = OSError(errno.ENOSPC, "No space left on device")
    with mock.patch("pyarrow.parquet.write_table", side_effect=full):
        result = CliRunner().invoke(main, [*words, "--overwrite"])
    assert result.exit_code == 2
    assert re.search(f"{tmp_path}.*No space left", result.stderr)
    assert contents(tmp_path / "run") == before


@pytest.mark.parametrize("command", ["evaluate", "score", "train", "generate", "export", "build"])
def test_a_second_writer_is_refused_at_its_start(town, built, tmp_path, command):
    out = tmp_path / "new" / "out"
    second = {
        "evaluate": lambda: ridebench.evaluate(built, "no such policy", out=out),
        "score": lambda: ridebench.score("no such policy", out, tasks=built),
        "train": lambda: ridebench.train(built, "vfa", out, episodes=1),
        "generate": lambda: ridebench.generate(built, out),
        "export": lambda: ridebench.export(built, out),
        "build": lambda: ridebench.build(town[0], out, trips="no such file"),
    }[command]

    class First(Scripted):
        def reset(self, briefing):
            with pytest.raises(InputError, match="Another ridebench command is writing"):
                second()

    ridebench.evaluate(built, First({}), episodes=2, out=out)
    assert ridebench.verify(out).ok
    assert list(out.parent.iterdir()) == [out]


def test_a_killed_build_leaves_the_old_instance_whole(town, built, copied):
    code = """
import os, signal, sys, ridebench
from ridebench.instance.manifest import Manifest
Manifest.write = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
files = {"trips": sys.argv[3], "zones": sys.argv[4]}
ridebench.build(*sys.argv[1:3], **files, overrides={"seed": 9}, overwrite=True)
"""
    done = subprocess.run([sys.executable, "-c", code, town[0], copied, *town[1].values()])
    assert done.returncode == -signal.SIGKILL
    assert ridebench.validate(copied) == []
    assert ridebench.load(copied).digest == built.digest


def test_a_scratch_folder_that_is_too_deep_to_delete_stops_nothing(tmp_path):
    try:
        with ScratchFolder(dir=tmp_path) as scratch:
            made = subprocess.run(["mkdir", "-p", "d/" * 1100], cwd=scratch)
    finally:
        subprocess.run(["rm", "-rf", scratch], check=True)
    assert made.returncode == 0
