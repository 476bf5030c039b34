"""Checksums on the machine code that Numba keeps, which would run it however damaged."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from numba.core.caching import IndexDataCacheFile

from ridebench.common.checksums import append_checksum, is_sound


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
