"""Ctrl-C and a full disk during a build."""

import gzip
import os
import signal
import subprocess
import sys

import pytest

from ridebench.common.tabular.workspace import blaming, open_workspace
from support.town import trip_frame, zone_frame

ENDLESS = "SELECT sum(hash(range)) FROM range(1000000000000000)"
# The command, on a disk that takes no file above so many bytes.
CRAMPED = """
import resource, sys
from ridebench.cli.main import run
most = int(sys.argv.pop(1))
resource.setrlimit(resource.RLIMIT_FSIZE, (most, most))
run()
"""


@pytest.fixture
def ctrl_c():
    """Presses it soon. A test run in the background would otherwise ignore it."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    alarm = signal.signal(signal.SIGALRM, lambda *_: os.kill(os.getpid(), signal.SIGINT))
    yield lambda: signal.setitimer(signal.ITIMER_REAL, 0.1)
    signal.signal(signal.SIGALRM, alarm)
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("how", ["rows", "batches"])
def test_ctrl_c_during_a_query_is_a_keyboard_interrupt(ctrl_c, tmp_path, how):
    def work():
        with open_workspace() as workspace, blaming(tmp_path):
            ctrl_c()
            return workspace.rows(ENDLESS) if how == "rows" else list(workspace.batches(ENDLESS, 9))

    with pytest.raises(KeyboardInterrupt):
        work()
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize("first", ["trips.parquet", "trips.csv", "zones.geojson.gz"])
def test_a_full_scratch_folder_is_named(town, tmp_path, first):
    files, scratch = dict(town[1]), tmp_path / "scratch"
    if first == "trips.csv":
        files["trips"] = tmp_path / first
        trip_frame().to_csv(files["trips"], index=False)
    if first == "zones.geojson.gz":
        files["zones"] = tmp_path / first
        files["zones"].write_bytes(gzip.compress(zone_frame().to_crs(4326).to_json().encode()))
    scratch.mkdir()
    options = [f"--{name}={path}" for name, path in (files | {"out": tmp_path / "out"}).items()]
    done = subprocess.run(
        [sys.executable, "-B", "-c", CRAMPED, "2000", "build", town[0], *options],
        env=os.environ | {"TMPDIR": str(scratch)},
        capture_output=True,
        text=True,
        check=False,
    )
    assert (done.returncode, list(scratch.iterdir())) == (2, [])
    assert f"no space left for scratch files in {scratch}." in done.stderr
