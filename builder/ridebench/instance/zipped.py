"""Unpacking a zipped instance into a folder that lasts as long as the process."""

import shutil
import stat
import tempfile
import zipfile
from functools import cache
from pathlib import Path, PureWindowsPath

from ridebench.common.errors import InputError
from ridebench.common.tabular.archives import check_zip, open_zip
from ridebench.instance.manifest import MANIFEST_FILE
from ridebench.instance.tables import TABLES

_MOST_BYTES = 2 * 10**9
# Parquet is compressed already, so a zip that grows much is no instance.
_MOST_GROWTH = 20
_ALWAYS_ALLOWED_BYTES = 50 * 10**6
_FILES = {MANIFEST_FILE, *(f"{name}.parquet" for name in TABLES)}
_REMEDY = "Zip the folder of one instance again."
_UNPACK = "Unpack it yourself, and name the folder."
_sources: dict[Path, tuple[Path, tempfile.TemporaryDirectory[str]]] = {}


def is_zip(path: Path) -> bool:
    """Whether it is a file that is named as a zip."""
    return path.suffix.lower() == ".zip" and path.is_file()


def unpacked(file: Path) -> Path:
    """The folder with the zip's instance. A zip is unpacked once, unless it changes."""
    status = file.stat()
    return _unpacked(file.resolve(), status.st_size, status.st_ctime_ns)


def kept_at(folder: Path) -> Path:
    """Where an instance can be found after this process: its zip, or else its folder."""
    return _sources[folder][0] if folder in _sources else folder


@cache
def _unpacked(file: Path, size: int, changed_ns: int) -> Path:
    scratch = tempfile.TemporaryDirectory(prefix="ridebench-")
    # Errors in its files then name the zip.
    folder = Path(scratch.name, file.name).resolve()
    try:
        _unpack(file, size, folder)
    except BaseException:
        scratch.cleanup()
        raise
    _sources[folder] = file, scratch
    return folder


def _unpack(file: Path, size: int, folder: Path) -> None:
    limit = min(_MOST_BYTES, max(_ALWAYS_ALLOWED_BYTES, _MOST_GROWTH * size))
    try:
        with open_zip(file, file) as archive:
            check_zip(archive, file, limit, _UNPACK)
            _refuse_ways_out(file, archive.infolist())
            folder.mkdir()
            for name, entry in _instance_entries(file, archive.infolist()).items():
                with archive.open(entry) as packed, (folder / name).open("wb") as plain:
                    shutil.copyfileobj(packed, plain)
    except OSError as error:
        raise InputError(
            f"Cannot unpack {file} into {folder.parent}: {error.strerror or error}. {_UNPACK}"
        ) from None


def _refuse_ways_out(file: Path, entries: list[zipfile.ZipInfo]) -> None:
    for entry in entries:
        name = PureWindowsPath(entry.filename)  # which takes both kinds of slash
        if name.anchor or ".." in name.parts or stat.S_ISLNK(entry.external_attr >> 16):
            raise InputError(
                f"{file} holds {entry.filename!r}, which is a link or leads out of the zip. "
                f"{_REMEDY}"
            )


def _instance_entries(file: Path, entries: list[zipfile.ZipInfo]) -> dict[str, zipfile.ZipInfo]:
    """The manifest and the tables beside it, by their names."""
    paths = [(PureWindowsPath(entry.filename), entry) for entry in entries]
    homes = [path.parent for path, _ in paths if path.name == MANIFEST_FILE]
    if len(homes) != 1:
        raise InputError(
            f"{file} is not an instance: it holds {len(homes):,} files named {MANIFEST_FILE}, "
            f"not one. {_REMEDY}"
        )
    return {p.name: entry for p, entry in paths if p.parent == homes[0] and p.name in _FILES}
