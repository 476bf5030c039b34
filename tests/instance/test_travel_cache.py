import subprocess
import sys

import numpy as np
import pytest

from ridebench.instance.travel import Paths
from support.instances import table

NODES = 320
RING = table("arcs", [(n, (n + 1) % NODES, 7, 9) for n in range(NODES)])
AHEAD = (np.arange(NODES) - np.arange(NODES)[:, None]) % NODES


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("RIDEBENCH_CACHE", str(tmp_path))
    return tmp_path / "paths"


def test_tables_are_computed_once(cache, monkeypatch):
    Paths(NODES, RING)
    monkeypatch.delattr(Paths, "_dijkstra")
    assert np.array_equal(Paths(NODES, RING).meters, 9 * AHEAD)


def test_other_arcs_have_other_tables(cache):
    Paths(NODES, RING)
    assert np.array_equal(Paths(NODES, RING | {"seconds": RING["seconds"] + 1}).seconds, 8 * AHEAD)


def test_a_cut_off_table_is_computed_again(cache):
    Paths(NODES, RING)
    (file,) = cache.iterdir()
    file.write_bytes(file.read_bytes()[:-4])
    assert np.array_equal(Paths(NODES, RING).seconds, 7 * AHEAD)


def test_an_unusable_cache_costs_only_time(cache, caplog):
    cache.write_text("a file in the folder's place")
    assert np.array_equal(Paths(NODES, RING).seconds, 7 * AHEAD)
    assert "RIDEBENCH_CACHE" in caplog.text


def test_old_tables_make_room(cache, monkeypatch):
    monkeypatch.setattr("ridebench.common.cache._MOST_BYTES", 2.5 * 8 * NODES**2)
    for extra in range(4):
        Paths(NODES, RING | {"seconds": RING["seconds"] + extra})
    assert len(list(cache.iterdir())) == 2


@pytest.mark.parametrize("where", [10, 128, 200_000, -10, -1])
def test_a_table_with_one_wrong_bit_is_computed_again(cache, where):
    Paths(NODES, RING)
    (file,) = cache.iterdir()
    whole = file.read_bytes()
    damaged = bytearray(whole)
    damaged[where] ^= 1
    file.write_bytes(damaged)
    paths = Paths(NODES, RING)
    assert np.array_equal([paths.seconds, paths.meters], [7 * AHEAD, 9 * AHEAD])
    assert file.read_bytes() == whole


def test_a_whole_table_under_another_name_is_computed_again(cache):
    Paths(NODES, RING)
    (file,) = cache.iterdir()
    Paths(NODES, RING | {"seconds": RING["seconds"] + 1})
    (other,) = set(cache.iterdir()) - {file}
    other.replace(file)
    assert np.array_equal(Paths(NODES, RING).seconds, 7 * AHEAD)


def test_a_damaged_table_that_cannot_be_replaced_is_not_used(cache, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError(13, "Permission denied")

    Paths(NODES, RING)
    (file,) = cache.iterdir()
    for change in ("touch", "replace", "unlink", "mkdir"):
        monkeypatch.setattr(type(file), change, refuse)
    assert np.array_equal(Paths(NODES, RING).seconds, 7 * AHEAD)
    whole = file.read_bytes()
    file.write_bytes(whole[:1000] + bytes(400_000) + whole[401_000:])
    assert np.array_equal(Paths(NODES, RING).seconds, 7 * AHEAD)


def test_a_warm_start_on_a_small_network_does_without_scipy(cache):
    code = (
        "import sys, ridebench; ridebench.load('manhattan-regions-2019-v1').travel_seconds(0, 1); "
        "print('scipy' in sys.modules)"
    )
    runs = [subprocess.check_output([sys.executable, "-c", code], text=True) for _ in range(2)]
    assert [run.strip() for run in runs] == ["True", "False"]
