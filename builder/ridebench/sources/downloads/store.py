"""The cache of downloads, in which a file is whole and matches its hash, or does not count."""

import hashlib
import math
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import filelock

from ridebench.common.cache import CACHE_VARIABLE, cache_folder
from ridebench.common.errors import InputError
from ridebench.common.hashing import file_sha256
from ridebench.common.progress import log
from ridebench.sources.downloads.client import Client
from ridebench.sources.downloads.options import address


class Stored(NamedTuple):
    """A file in the cache."""

    path: Path
    sha256: str


def stored(client: Client, name: str, write: Callable[[Path], None]) -> Stored:
    """The cached file `name`. If need be, `write` first makes it at the path that it is given."""
    path = _folder(client.base_url) / name
    refresh = client.download.refresh
    try:
        # Reuse takes no lock, so that a read-only cache works.
        if not refresh and (found := _intact(path)):
            return found
        path.parent.mkdir(parents=True, exist_ok=True)
        with _locked(path, client.deadline):
            if not refresh and (found := _intact(path)):
                return found
            if not refresh and path.exists():
                log.warning("%s does not match its recorded hash, and is not used.", path)
            log.info("Downloading %s from %s", name, client.base_url)
            return _make(path, write)
    except OSError as error:
        raise InputError(
            f"Cannot store {path}: {error.strerror or error}. Finished downloads are kept. Free "
            f"some space, or set {CACHE_VARIABLE} to another folder."
        ) from None


def resume_note(partial: Path) -> Path:
    """The file that names the version being downloaded. Without it, `partial` is of no use."""
    return partial.with_suffix(".resume")


def _folder(base_url: str) -> Path:
    """A folder for each server, so that a mirror's files never pass for the publisher's."""
    scheme, host, port, path = address(base_url)
    key = hashlib.sha256(f"{scheme} {host} {port} {path}".encode()).hexdigest()[:32]
    return cache_folder("downloads") / re.sub(r"[^\w.-]", "_", f"{host[:100]}-{port}-{key}")


def _beside(path: Path, ending: str) -> Path:
    return path.with_name(f".{path.name}.{ending}")


def _intact(path: Path) -> Stored | None:
    try:
        recorded = _beside(path, "sha256").read_text(encoding="ascii", errors="replace")
        return Stored(path, recorded) if file_sha256(path) == recorded else None
    except FileNotFoundError:
        return None


@contextmanager
def _locked(path: Path, deadline: float) -> Iterator[None]:
    lock = filelock.FileLock(_beside(path, "lock"))
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        log.info("Waiting for another build, which is downloading %s", path.name)
        patience_s = -1 if deadline == math.inf else max(deadline - time.monotonic(), 0)
        try:
            lock.acquire(timeout=patience_s)
        except filelock.Timeout:
            raise InputError(
                f"Another build was still downloading {path} at the deadline. Try again later."
            ) from None
    try:
        yield
    finally:
        lock.release()


def _make(path: Path, write: Callable[[Path], None]) -> Stored:
    partial, record = _beside(path, "partial"), _beside(path, "new")
    try:
        write(partial)
        sha256 = file_sha256(partial)
        # All writing comes before the renames, so a full disk leaves an older copy usable.
        record.write_text(sha256, encoding="ascii")
        partial.replace(path)
        record.replace(_beside(path, "sha256"))
        resume_note(partial).unlink(missing_ok=True)
    finally:
        if not resume_note(partial).exists():
            partial.unlink(missing_ok=True)
    return Stored(path, sha256)
