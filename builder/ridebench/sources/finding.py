"""Finding the trip files that names, patterns, folders and zips stand for."""

import functools
import glob
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from ridebench.common.errors import InputError, counted, log, suggest
from ridebench.common.tabular.archives import (
    ENDINGS,
    enclosing_zip,
    is_hidden,
    is_table,
    is_zip,
    zip_contents,
)

_MOST_NAMED = 20


def find_trip_files(patterns: Sequence[str | Path]) -> list[Path]:
    """The files named, matched or in the folders and zips given: sorted, and none twice."""
    skipped = set[Path]()
    found = sorted(path for each in patterns for path in _expand(Path(each).expanduser(), skipped))
    if skipped := skipped.difference(found):
        log.warning("Passed over as no trip files: %s. To read one, name it.", _names(skipped))
    return sorted({path.resolve(): path for path in found}.values())


def _expand(pattern: Path, skipped: set[Path]) -> list[Path]:
    try:
        # A name that exists is never a pattern, whatever characters it has.
        matches = [pattern] if pattern.exists() or enclosing_zip(pattern) else _matches(pattern)
        files = [file for match in matches for file in _files_at(match, skipped)]
        if not files:
            raise InputError(_why_none(pattern, matches))
    except OSError as error:
        raise InputError(f"Cannot read {pattern}: {error.strerror}. Check the path.") from None
    return files


def _matches(pattern: Path) -> list[Path]:
    folder, rest = _existing_part(pattern)
    # Unlike Path.glob, this passes over hidden files, as a shell does.
    names = glob.glob(str(rest), root_dir=folder, recursive=True)  # noqa: PTH207
    return [folder / name for name in names]


def _existing_part(pattern: Path) -> tuple[Path, Path]:
    """Split `pattern` after its longest leading part that exists."""
    folder = next(parent for parent in pattern.parents if parent.exists())
    return folder, pattern.relative_to(folder)


def _files_at(path: Path, skipped: set[Path]) -> Iterator[Path]:
    """The tables at `path`. Other files within a folder or a zip are added to `skipped`."""
    if is_zip(path):
        tables, others = zip_contents(path)
        skipped.update(others if tables else [path])
        yield from [path] if len(tables) == 1 else tables
    elif not path.is_dir():
        yield path
    else:
        for file in path.rglob("*"):
            name = file.relative_to(path)
            if is_hidden(name) or (file.is_dir() and not file.is_symlink()):
                continue
            if file.is_file() and is_table(name, functools.partial(io.FileIO, file)):
                yield from _files_at(file, skipped)
            else:
                skipped.add(file)


def _names(skipped: set[Path]) -> str:
    """Some files in words. Many are named by their folders and endings."""
    if len(skipped) <= _MOST_NAMED:
        return ", ".join(map(str, sorted(skipped)))
    groups = Counter(file.parent / f"*{file.suffix}" for file in sorted(skipped))
    return ", ".join(f"{group} ({counted(files, 'file')})" for group, files in groups.items())


def _why_none(pattern: Path, matches: list[Path]) -> str:
    if matches:
        return (
            f"{pattern} holds no file that ends in {', '.join(ENDINGS)}. Name another folder, "
            "or the files themselves."
        )
    folder, rest = _existing_part(pattern)
    names = sorted(entry.name for entry in folder.iterdir()) if folder.is_dir() else []
    cause = "matches no file" if re.search(r"[*?\[]", str(rest)) else "does not exist"
    return f"{pattern} {cause}. {suggest(rest.parts[0], names) or 'Check the path.'}"
