"""Finding the files that paths, folders and patterns stand for."""

import glob
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from ridebench.common.errors import InputError, suggest

_TEXT_ENDINGS = (".csv", ".tsv", ".json", ".jsonl", ".ndjson")
_ENDINGS = (".parquet", ".parq", ".pq", *_TEXT_ENDINGS, *(f"{end}.gz" for end in _TEXT_ENDINGS))


def find_trip_files(patterns: Sequence[str | Path]) -> list[Path]:
    """The files named, matched or in the folders given: sorted, and none twice."""
    found = sorted(path for pattern in patterns for path in _expand(Path(pattern).expanduser()))
    return sorted({path.resolve(): path for path in found}.values())


def _expand(pattern: Path) -> list[Path]:
    try:
        # A name that exists is never a pattern, whatever characters it has.
        matches = [pattern] if pattern.exists() else _matches(pattern)
        files = [file for match in matches for file in _files_at(match)]
        if not files:
            raise InputError(_why_none(pattern, matches))
    except OSError as error:
        raise InputError(f"Cannot read {pattern}: {error.strerror}. Check the path.") from None
    return files


def _existing_part(pattern: Path) -> tuple[Path, Path]:
    """Split `pattern` after its longest leading part that exists."""
    folder = next(parent for parent in pattern.parents if parent.exists())
    return folder, pattern.relative_to(folder)


def _matches(pattern: Path) -> list[Path]:
    folder, rest = _existing_part(pattern)
    # Unlike Path.glob, this passes over hidden files, as a shell does.
    names = glob.glob(str(rest), root_dir=folder, recursive=True)  # noqa: PTH207
    return [folder / name for name in names]


def _files_at(path: Path) -> Iterable[Path]:
    if not path.is_dir():
        return [path]
    return (
        file
        for file in path.rglob("*")
        if file.name.lower().endswith(_ENDINGS)
        and file.is_file()
        and not any(part.startswith(".") for part in file.relative_to(path).parts)
    )


def _why_none(pattern: Path, matches: list[Path]) -> str:
    if matches:
        return (
            f"{pattern} holds no file that ends in {', '.join(_ENDINGS)}. Name another folder, "
            "or the files themselves."
        )
    folder, rest = _existing_part(pattern)
    names = sorted(entry.name for entry in folder.iterdir()) if folder.is_dir() else []
    cause = "matches no file" if re.search(r"[*?\[]", str(rest)) else "does not exist"
    return f"{pattern} {cause}. {suggest(rest.parts[0], names) or 'Check the path.'}"
