"""The user's cache of downloads, tables and plans, which can be deleted at any time."""

import os
import secrets
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np
import platformdirs

from ridebench.common.columns import Array
from ridebench.common.errors import log

CACHE_VARIABLE = "RIDEBENCH_CACHE"
_MOST_BYTES = 8 * 10**9
_BYTES = 4
_CHUNK_BYTES = 1 << 18


def cache_folder(name: str) -> Path:
    """The path of one part of the cache, which may not exist yet."""
    root = os.environ.get(CACHE_VARIABLE) or platformdirs.user_cache_dir("ridebench", False)
    return Path(root).expanduser() / name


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


def append_checksum(file: BinaryIO, name: str) -> None:
    """End an open file, which will have that name, with its checksum."""
    file.write(_checksum(file, file.seek(0, os.SEEK_END), name))


def is_sound(path: Path) -> bool:
    """Whether the file can be read, and is as it was written."""
    try:
        with path.open("rb") as file:
            return _checksum(file, file.seek(0, os.SEEK_END) - _BYTES, path.name) == file.read()
    except OSError:
        return False


def _checksum(file: BinaryIO, size: int, name: str) -> bytes:
    file.seek(0)
    crc = zlib.crc32(name.encode())
    for done in range(0, size, _CHUNK_BYTES):
        crc = zlib.crc32(file.read(min(_CHUNK_BYTES, size - done)), crc)
    return crc.to_bytes(_BYTES, "little")
