import numpy as np
import pytest

from ridebench.instance.paths import Paths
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
    monkeypatch.setattr("ridebench.common.array_cache._MOST_BYTES", 2.5 * 8 * NODES**2)
    for extra in range(4):
        Paths(NODES, RING | {"seconds": RING["seconds"] + extra})
    assert len(list(cache.iterdir())) == 2
