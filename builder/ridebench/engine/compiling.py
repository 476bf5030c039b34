"""How kernels are compiled, and cached with checksums."""

import hashlib
import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.core.caching import IndexDataCacheFile

from ridebench.common.cache import append_checksum, is_sound
from ridebench.common.errors import log

_Function = TypeVar("_Function", bound=Callable[..., Any])
_PACKAGE = Path(__file__).parents[1]


@cache
def _fingerprint(folder: Path) -> str:
    """Of all that a kernel in that folder may call."""
    sources = {path for each in (_PACKAGE / "engine", folder) for path in each.glob("*.py")}
    sources |= {_PACKAGE / "instance" / f"{name}.py" for name in ("rules", "tables", "travel")}
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(sources))).hexdigest()[:12]


def kernel(function: _Function) -> _Function:
    """Compile a function that only other kernels call."""
    return numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)(function)


def compiled(function: _Function) -> _Function:
    """Compile a policy's inner loop with Numba, and keep the machine code on disk.

    Use it as a decorator. It is `numba.njit(cache=True)` with two differences. The code is compiled
    again when any Python file in the function's folder changes, or when the stored copy is damaged.
    And a division by zero gives `inf` or NaN, as it does in NumPy.

    Args:
        function: A function of numbers and NumPy arrays that Numba can compile.

    Returns:
        A function with the same arguments, which is compiled or loaded at its first call.
    """
    # Numba notices edits to the function's own file only, and names its cache after this.
    function.__qualname__ += f"_{_fingerprint(Path(function.__code__.co_filename).parent)}"
    try:
        compiler = numba.njit(error_model="numpy", no_cfunc_wrapper=True, cache=True)
        return with_checksums(compiler(function))
    except RuntimeError:
        log.warning("No folder can hold compiled code; set NUMBA_CACHE_DIR to keep it.")
        return numba.njit(error_model="numpy")(function)


class _Announcer(event.Listener):  # type: ignore[misc]
    announced = False

    def on_start(self, _: object) -> None:
        if not self.announced:
            log.warning("Compiling the engine. This happens once and takes under a minute.")
            self.announced = True

    def on_end(self, _: object) -> None:
        pass


_ANNOUNCER = _Announcer()


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """Tell the user when such a block first has to compile, as that looks like a hang."""
    with event.install_listener("numba:compile", _ANNOUNCER):
        yield


def with_checksums(kernel: Any) -> Any:
    """Have a kernel of `njit(cache=True)` compiled again if its files are damaged."""
    # Numba has no public hook for this. With NUMBA_DISABLE_JIT, there is no cache.
    if cache := getattr(kernel, "_cache", None):
        cache._cache_file.__class__ = _CheckedFiles
    return kernel


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    def _load_index(self) -> Any:
        return super()._load_index() if is_sound(Path(self._index_path)) else {}

    def _load_data(self, name: str) -> Any:
        return super()._load_data(name) if is_sound(Path(self._data_path(name))) else None

    @contextmanager
    def _open_for_write(self, filepath: str) -> Iterator[io.BytesIO]:
        content = io.BytesIO()
        yield content
        append_checksum(content, Path(filepath).name)
        with super()._open_for_write(filepath) as file:
            file.write(content.getvalue())
