"""Output folders and files that appear whole or not at all, and hashes of files."""

import hashlib
import json
import os
import secrets
import shutil
import tempfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from ridebench.common.errors import InputError

LITTER = {".DS_Store", "Thumbs.db"}


@dataclass(frozen=True)
class FolderKind:
    """A kind of folder that ridebench writes, and how to recognise one."""

    name: str
    marker: str
    """The JSON file that every such folder has."""
    files: Collection[str]
    """The other files that it may have."""
    collections: Mapping[str, "FolderKind"] = field(default_factory=dict)
    """The folders that it may have, and the kind of each folder in those."""

    def check(self, out: str | os.PathLike[str], overwrite: bool) -> Path:
        """Refuse `out` unless writing there loses nothing, or only what the user gave up."""
        path = Path(out).expanduser().resolve()
        existing = next(folder for folder in (path, *path.parents) if folder.exists())
        if not existing.is_dir():
            raise InputError(f"{existing} is a file, so {out} cannot be a folder. Name another.")
        if path == Path.cwd():
            raise InputError(f"{out} is the current folder. Name a new folder inside it.")
        if not os.access(path.parent if existing == path else existing, os.W_OK):
            raise InputError(f"You may not write to {out}. Name another folder.")
        names = {entry.name for entry in path.iterdir()} - LITTER if existing == path else set()
        if not names:
            return path
        foreign = sorted(names - {self.marker, *self.files, *self.collections})
        if foreign or not is_output(path / self.marker):
            raise InputError(
                f"{out} holds '{(foreign or sorted(names))[0]}', which is not part of "
                f"{self.name}, and is never overwritten. Name a new or empty folder."
            )
        if not overwrite:
            raise InputError(
                f"{out} already holds {self.name}. Name another folder, or replace it with "
                "--overwrite (in Python, overwrite=True)."
            )
        for name, kind in self.collections.items():
            for member in path.glob(f"{name}/*"):
                if member.name not in LITTER:
                    kind.check(member, overwrite)
        return path

    @contextmanager
    def claimed(self, out: str | os.PathLike[str], overwrite: bool) -> Iterator[Path]:
        """Check `out`, and keep other runs from it for the whole of the work."""
        with claim(self.check(out, overwrite)):
            yield self.check(out, overwrite)

    @contextmanager
    def writing(self, out: str | os.PathLike[str], overwrite: bool) -> Iterator[Path]:
        """Yield a scratch folder, which becomes `out` if the block ends well."""
        path = self.check(out, overwrite)
        scratch = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
        try:
            scratch.mkdir(parents=True)
            yield scratch
            _swap(scratch, self.check(out, overwrite))
        except OSError as error:
            raise cannot_write(out, error) from error
        finally:
            shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def claim(path: Path) -> Iterator[None]:
    """Refuse a second writer of a file or folder. The system ends a killed process's claim."""
    import filelock

    file = path.with_name(f".{path.name}.lock")
    new_folders = [folder for folder in path.parents if not folder.exists()]
    try:
        held = filelock.FileLock(file).acquire(blocking=False)
    except filelock.Timeout:
        raise InputError(
            f"Another ridebench command is writing {path}. Wait for it, or name another place."
        ) from None
    except OSError as error:
        raise cannot_write(path, error) from error
    with held:
        try:
            yield
        finally:
            with suppress(OSError):
                file.unlink()
                for folder in new_folders:  # unless they now hold something
                    folder.rmdir()


def cannot_write(place: str | os.PathLike[str], error: OSError) -> InputError:
    """The error for a full or closed disk."""
    cause = os.strerror(error.errno) if error.errno else error
    return InputError(
        f"Cannot write {place}: {cause}. Nothing there was changed; free some space or name "
        "another place."
    )


def replace_file(path: Path, content: bytes) -> None:
    """Write a whole file, or leave it as it was."""
    with replacing(path) as scratch:
        scratch.write_bytes(content)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a file to write beside `path`, which takes its place if the block ends well."""
    scratch = path.with_name(f".{secrets.token_hex(4)}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        scratch.replace(path)
    except OSError as error:
        raise cannot_write(path, error) from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def is_output(marker: Path) -> bool:
    """Whether it is the JSON file of a folder that ridebench wrote."""
    try:
        content = json.loads(marker.read_bytes())
    except (OSError, ValueError):
        return False
    return isinstance(content, dict) and {"format", "digest"} <= content.keys()


def _swap(scratch: Path, path: Path) -> None:
    if not path.exists():
        scratch.rename(path)
        return
    old = scratch.with_suffix(".old")
    path.rename(old)
    try:
        scratch.rename(path)
    except BaseException:
        old.rename(path)
        raise
    shutil.rmtree(old, ignore_errors=True)


class ScratchFolder(tempfile.TemporaryDirectory[str]):
    """A temporary folder for another's program, which can leave in it what cannot be deleted."""

    def cleanup(self) -> None:
        """Delete what can be."""
        with suppress(OSError, RecursionError):
            super().cleanup()


def file_sha256(path: Path) -> str:
    """The SHA-256 of a file's bytes, in hexadecimal."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
