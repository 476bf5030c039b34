"""The checksum that ends a cached file. It covers the file's name and all that comes before."""

import os
import zlib
from pathlib import Path
from typing import BinaryIO

_BYTES = 4
_CHUNK_BYTES = 1 << 18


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
