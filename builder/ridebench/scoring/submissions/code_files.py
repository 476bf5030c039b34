"""Finding the files that a policy is made of, without running it."""

import ast
import inspect
import os
import shlex
import shutil
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import Final

from ridebench.common.errors import InputError
from ridebench.policies.loading import PolicyLike

_COMMAND_PREFIX: Final = "exec:"
_INSTALLED = (Path(__file__).parents[2], *map(sysconfig.get_path, ("purelib", "stdlib")))


def is_command(source: object) -> bool:
    """Whether `source` is exec:COMMAND."""
    return isinstance(source, str) and source.startswith(_COMMAND_PREFIX)


def words_of(source: str) -> list[str]:
    """A command's words, split as by a shell. No shell runs it."""
    try:
        words = shlex.split(source.removeprefix(_COMMAND_PREFIX))
    except ValueError as error:
        raise InputError(
            f"Cannot read the command '{source}': {error}. Check its quotes."
        ) from None
    if not words:
        raise InputError("'exec:' names no command. Give one, as in 'exec:node policy.js'.")
    return [str(Path(word).expanduser()) if word.startswith("~/") else word for word in words]


def files_of(source: PolicyLike) -> list[Path]:
    """The policy's files, and the Python modules beside them that they import. Main ones first."""
    if not isinstance(source, str):
        return _of_class(source if isinstance(source, type) else type(source))
    if is_command(source):
        return list(dict.fromkeys(_of_command(words_of(source))))
    place = source.rpartition(":")[0]
    if place.endswith(".py"):
        return _of_file(Path(place).expanduser())
    return _with_imports(_module_files(Path(), place), Path())


def _of_class(kind: type) -> list[Path]:
    path = Path(getattr(inspect.getmodule(kind), "__file__", None) or "")
    if not _is_file(path) or any(path.is_relative_to(str(place)) for place in _INSTALLED):
        return []
    depth = kind.__module__.count(".") + (path.name == "__init__.py")
    root = path.parents[min(depth, len(path.parents) - 1)]
    return _with_imports([path, *_module_files(root, kind.__module__)], root)


def _of_command(words: list[str]) -> Iterator[Path]:
    first = words[0]
    is_interpreter = first == sys.executable or shutil.which(Path(first).name) == first
    if "/" in first and not is_interpreter:
        yield from _of_file(Path(first))
    for before, word in pairwise(words):
        yield from (
            _with_imports(_module_files(Path(), word), Path())
            if before == "-m"
            else _of_file(Path(word))
        )


def _of_file(main: Path) -> list[Path]:
    return _with_imports([main], main.parent) if _is_file(main) else []


def _with_imports(files: list[Path], root: Path) -> list[Path]:
    files, followed = list(dict.fromkeys(files)), set[str]()
    for file in files:
        if file.suffix == ".py":
            for name in sorted(_imported(file.read_bytes()) - followed):
                followed.add(name)
                files += [other for other in _module_files(root, name) if other not in files]
    return files


def _module_files(root: Path, name: str) -> list[Path]:
    """The module's file; of a package, all of them."""
    top, *inner = name.split(".")
    if not all(part.isidentifier() for part in (top, *inner)):
        return []
    is_package = _is_file(root / top / "__init__.py") or (inner and (root / top).is_dir())
    if is_package and top != "ridebench":
        return sorted((root / top).rglob("*.py"))
    return [root / f"{top}.py"] if _is_file(root / f"{top}.py") else []


@lru_cache(maxsize=4096)
def _imported(source: bytes) -> frozenset[str]:
    names: set[str] = set()
    with suppress(SyntaxError, ValueError):  # reported when it is loaded
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                names |= {f"{node.module}.{alias.name.replace('*', '_')}" for alias in node.names}
    return frozenset(names)


def _is_file(path: Path) -> bool:
    return os.path.isfile(path)  # noqa: PTH113 - pathlib raises on a word too long for a name
