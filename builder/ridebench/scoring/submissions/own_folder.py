"""An entry's own folder: the files that it may read, and that its score names."""

import filecmp
import os
import re
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ridebench.common.errors import InputError
from ridebench.common.output import is_output
from ridebench.common.progress import log
from ridebench.instance.manifest import MANIFEST_FILE
from ridebench.scoring.run import RESULTS_FILE
from ridebench.scoring.submissions.code_files import LOG_SUFFIXES, code_of, folder_of

_MOST_FILES = 20_000
_MOST_BYTES = 2 * 10**9
# Hidden files, logs, and the secrets of other rounds.
_LEFT_OUT = re.compile(r"\..*|__pycache__|.*\.(log|out|err)|.*secret.*(?<!\.py)", re.I | re.S)


class OwnFiles(NamedTuple):
    """Paths as the user would write them, the main file first."""

    files: list[Path]
    links: list[Path]
    """Symbolic links. None is followed, as an entry's author could aim it at anything."""


def own_files(source: str, barred: list[Path]) -> OwnFiles:
    """What the entry's folder holds, and the files that its command names."""
    folder, code = folder_of(source), code_of(source)
    if folder is None:
        return OwnFiles([], [])
    for main in code.named[:1]:
        if main.is_symlink() and not main.resolve().is_relative_to(folder.resolve()):
            raise InputError(f"{main} is a link out of its folder. Name {main.resolve()} itself.")
    found = None if _is_shared(folder) else within_limits(_walk(folder, barred))
    if found is None:
        found = [file for file in code.imported if file.is_relative_to(folder)]
        log.warning(
            "%s is a home or temporary folder, or holds over %s files or %d GB, so only the "
            "entry's code counts as its own. Give it a folder to itself, or name its weights "
            "with --allow.",
            *(folder.resolve(), f"{_MOST_FILES:,}", _MOST_BYTES // 10**9),
        )
    unique: dict[Path, Path] = {}
    for path in [*code.named, *found]:
        if not is_barred(path, barred) and not _leaves_by_link(path, folder):
            unique.setdefault(real_path(path), path)
    paths = unique.values()
    return OwnFiles([p for p in paths if not p.is_symlink()], [p for p in paths if p.is_symlink()])


def within_limits(paths: Iterable[Path]) -> list[Path] | None:
    """The files, or None if they are too many or too large to copy and to hash."""
    found, size = [], 0
    for path in paths:
        found.append(path)
        size += path.lstat().st_size
        if len(found) > _MOST_FILES or size > _MOST_BYTES:
            return None
    return found


def stamps_beside(file: Path) -> list[tuple[Path, int, int]]:
    """The sizes and times of what a policy there could read as weights, under any name."""
    files = [] if _is_shared(file.parent) else within_limits(_walk(file.parent, [])) or []
    found = ((one, one.lstat()) for one in files if one.suffix not in (".py", *LOG_SUFFIXES))
    return [(one, stat.st_size, stat.st_mtime_ns) for one, stat in found if stat.st_size]


def real_path(path: Path) -> Path:
    """An absolute path through no link, which may be a link itself."""
    return path.resolve() if path.name in ("", "..") else path.parent.resolve() / path.name


def _walk(folder: Path, barred: list[Path]) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        if _LEFT_OUT.fullmatch(path.name) or _is_printed_to(path) or is_barred(path, barred):
            continue
        if path.is_symlink() or (path.is_file() and os.access(path, os.R_OK)):
            yield path
        elif path.is_dir() and os.access(path, os.R_OK | os.X_OK) and not _is_apart(path):
            yield from _walk(path, barred)


def _is_apart(folder: Path) -> bool:
    """Whether it is a Python environment, or an instance, a run or a score."""
    is_environment = (folder / "pyvenv.cfg").exists() or (folder / "conda-meta").exists()
    return is_environment or any(is_output(folder / n) for n in (RESULTS_FILE, MANIFEST_FILE))


def _is_printed_to(path: Path) -> bool:
    with suppress(OSError):
        return any(os.path.samestat(path.lstat(), os.fstat(stream)) for stream in (1, 2))
    return False


def is_barred(path: Path, barred: list[Path]) -> bool:
    """A copy of the secret is the secret too."""
    is_copy = (one.is_file() and path.is_file() and filecmp.cmp(path, one, False) for one in barred)
    return any(map(path.resolve().is_relative_to, barred)) or any(is_copy)


def _leaves_by_link(path: Path, folder: Path) -> bool:
    inside = folder.resolve()
    links = (parent for parent in path.absolute().parents if parent.is_symlink())
    is_linked = any(real_path(link).is_relative_to(inside) for link in links)
    return is_linked and not real_path(path).is_relative_to(inside)


def _is_shared(folder: Path) -> bool:
    places = (Path.home(), Path(tempfile.gettempdir()))
    return any(place.resolve().is_relative_to(folder.resolve()) for place in places)
