"""Making sure that a report replaces only an earlier one."""

import os
from pathlib import Path

from ridebench.common.errors import InputError


def check_file(out: str | os.PathLike[str], mark: str, overwrite: bool) -> Path:
    """Refuse `out` unless it is new, or starts with `mark` and the user gave it up."""
    path = Path(out).expanduser().resolve()
    existing = next(part for part in (path, *path.parents) if part.exists())
    if existing != path:
        if not existing.is_dir():
            raise InputError(f"{existing} is a file, so it cannot hold {out}. Name another place.")
        return path
    if not path.is_file() or not _is_empty_or_marked(path, mark.encode()):
        raise InputError(
            f"{out} exists and is no ridebench report, so it is never overwritten. Name a new file."
        )
    if not overwrite and path.stat().st_size:
        raise InputError(
            f"{out} already holds a report. Name another file, or replace it with --overwrite "
            "(in Python, overwrite=True)."
        )
    return path


def _is_empty_or_marked(path: Path, mark: bytes) -> bool:
    with path.open("rb") as file:
        return file.read(len(mark)) in (b"", mark)
