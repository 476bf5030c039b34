"""Arrays that are slow to compute, kept in the user's cache and memory-mapped."""

import os
import secrets
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from ridebench.common.cache import CACHE_VARIABLE, cache_folder
from ridebench.common.checksums import append_checksum, is_sound
from ridebench.common.columns import Array
from ridebench.common.progress import log

_MOST_BYTES = 8 * 10**9


def cached(
    part: str, key: str, shape: tuple[int, ...], dtype: type, compute: Callable[[], Array]
) -> Array:
    """The array of that name in a part of the cache, computed only if that has no sound copy."""
    path = cache_folder(part) / f"{key}.npy"
    table = _open(path, shape, dtype)
    if table is not None:
        return table
    table = compute()
    try:
        _store(path, table)
    except OSError as error:
        log.warning(
            "Cannot keep tables in %s (%s), so they are computed each time. Set %s to "
            "another folder.",
            path.parent,
            error.strerror or error,
            CACHE_VARIABLE,
        )
        return table
    stored = _open(path, shape, dtype)
    return table if stored is None else stored


def _open(path: Path, shape: tuple[int, ...], dtype: type) -> Array | None:
    if not is_sound(path):
        return None
    try:
        table = np.load(path, mmap_mode="r", allow_pickle=False)
    except (OSError, ValueError, EOFError):
        return None
    with suppress(OSError):
        path.touch()
    return np.asarray(table) if (table.shape, table.dtype) == (shape, dtype) else None


def _store(path: Path, table: Array) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    _make_room(path.parent, table.nbytes)
    partial = path.with_suffix(f".{secrets.token_hex(4)}.partial")
    try:
        with partial.open("w+b") as file:
            np.save(file, table)
            append_checksum(file, path.name)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _make_room(folder: Path, needed: int) -> None:
    """Drop the tables that were used longest ago."""
    with suppress(OSError):  # another process may be doing the same
        for file in sorted(folder.iterdir(), key=lambda file: -file.stat().st_mtime):
            needed += file.stat().st_size
            if needed > _MOST_BYTES:
                file.unlink()
