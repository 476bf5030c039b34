import runpy
import struct

import numba
import pytest

from ridebench.engine.jit import with_checksums

FACTOR = 1234.5678


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Makes the kernel anew, as a new process would."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "code.py").write_text(f"def scale(x):\n    return {FACTOR} * x\n")
    function = runpy.run_path(str(tmp_path / "code.py"), run_name=__name__)["scale"]
    return lambda: with_checksums(numba.njit(cache=True)(function))


@pytest.mark.parametrize(
    ("suffix", "damage"),
    [
        ("nbc", lambda data: data.replace(struct.pack("d", FACTOR), struct.pack("d", 1))),
        ("nbc", lambda data: data[:100]),
        ("nbi", lambda data: bytes(len(data))),
    ],
)
def test_damaged_code_is_compiled_again_and_then_kept(load, tmp_path, suffix, damage):
    load()(1.0)
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    for hits in (0, 1):
        kernel = load()
        assert kernel(1.0) == FACTOR
        assert kernel.stats.cache_hits.total() == hits
