"""A policy in a form that another process or machine can run."""

import ast
import inspect
import os
import pickle
import shlex
import sys
import sysconfig
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Final, Self

import cloudpickle

from ridebench.common.errors import InputError
from ridebench.policies.loading import PolicyLike

COMMAND_PREFIX: Final = "exec:"
_HOST = (sys.executable, "-P", "-u", "-m", "ridebench.scoring.submissions.host")
_PACKAGE = Path(__file__).parents[2]


@dataclass(frozen=True)
class Program:
    """`source` is exec:COMMAND, file.py:Class, module:Class, or a pickled class or object."""

    source: str | bytes
    files: dict[str, tuple[bytes, int]] = field(default_factory=dict)
    """Where the disk is not shared: the content and mode of its files, by path."""
    paths: list[str] = field(default_factory=list)
    """Where the modules of what is pickled are found."""

    @classmethod
    def of(cls, source: PolicyLike, shares_disk: bool) -> Self:
        """Pack a policy."""
        if not isinstance(source, str):
            return cls(_pickled(source, shares_disk), paths=list(sys.path) * shares_disk)
        files = [] if shares_disk else files_of(source)
        return cls(source, {str(file): (file.read_bytes(), file.stat().st_mode) for file in files})

    def command(self, scratch: Path) -> list[str]:
        """The words that start it, which hold as long as the folder `scratch`."""
        if isinstance(self.source, bytes):
            (scratch / "policy").write_bytes(pickle.dumps((self.paths, self.source)))
            return [*_HOST, "pickle", str(scratch / "policy")]
        moved = self._unpack(scratch)
        if is_command(self.source):
            return [str(moved.get(Path(word), word)) for word in words_of(self.source)]
        name = self.source.rpartition(":")[2]
        return [*_HOST, "name", f"{next(iter(moved.values()))}:{name}" if moved else self.source]

    def _unpack(self, scratch: Path) -> dict[Path, Path]:
        """Files of one folder stay together."""
        moved, folders = {}, list({Path(name).parent for name in self.files})
        for name, (content, mode) in self.files.items():
            old = Path(name)
            new = moved[old] = scratch / str(folders.index(old.parent)) / old.name
            new.parent.mkdir(exist_ok=True)
            new.write_bytes(content)
            new.chmod(mode & 0o700)
        return moved


def is_command(source: object) -> bool:
    """Whether `source` is exec:COMMAND."""
    return isinstance(source, str) and source.startswith(COMMAND_PREFIX)


def words_of(source: str) -> list[str]:
    """A command's words, split as by a shell. No shell runs it."""
    try:
        words = shlex.split(source.removeprefix(COMMAND_PREFIX))
    except ValueError as error:
        raise InputError(
            f"Cannot read the command '{source}': {error}. Check its quotes."
        ) from None
    if not words:
        raise InputError("'exec:' names no command. Give one, as in 'exec:node policy.js'.")
    return [str(Path(word).expanduser()) if word.startswith("~/") else word for word in words]


def files_of(source: PolicyLike) -> list[Path]:
    """The files that a policy is known to be made of, its main one first."""
    if not isinstance(source, str):
        main = _own_file(source)
        return [] if main is None else _with_imports(main)
    if is_command(source):
        first, *rest = words_of(source)
        # An installed interpreter is not the policy.
        is_own = "/" in first and not (rest and Path(first).is_absolute())
        named = [Path(word) for word in [first] * is_own + rest if _is_file(word)]
        return list(dict.fromkeys(file for main in named for file in _with_imports(main)))
    place = source.rpartition(":")[0]
    main = Path(place if place.endswith(".py") else f"{place}.py").expanduser()
    return _with_imports(main) if _is_file(main) else []


def _is_file(word: str | Path) -> bool:
    return os.path.isfile(word)  # noqa: PTH113 - pathlib raises on a word too long for a name


def _with_imports(main: Path) -> list[Path]:
    """A file, and the modules beside it that it imports, directly or not."""
    files = [main]
    for file in files:
        if file.suffix == ".py":
            beside = (main.with_name(f"{name}.py") for name in sorted(_imported(file)))
            files += [other for other in beside if other.is_file() and other not in files]
    return files


def _imported(file: Path) -> set[str]:
    names: set[str] = set()
    with suppress(SyntaxError, ValueError):  # reported when it is loaded
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and node.module:
                names.add(node.module)
    return names


def _own_file(source: object) -> Path | None:
    """The file of a policy's class, unless that is installed."""
    module = inspect.getmodule(source if isinstance(source, type) else type(source))
    path = Path(getattr(module, "__file__", None) or "")
    installed = _PACKAGE, sysconfig.get_path("purelib"), sysconfig.get_path("stdlib")
    return (
        path if path.is_file() and not any(path.is_relative_to(str(p)) for p in installed) else None
    )


def _pickled(source: object, shares_disk: bool) -> bytes:
    module = inspect.getmodule(source if isinstance(source, type) else type(source))
    by_value = not shares_disk and module is not None and _own_file(source) is not None
    try:
        if by_value:
            cloudpickle.register_pickle_by_value(module)
        return cloudpickle.dumps(source)
    except Exception as error:
        raise InputError(
            f"The policy {source!r} cannot be sent to a worker process ({error}). Give it as "
            "file.py:Class."
        ) from error
    finally:
        if by_value:
            cloudpickle.unregister_pickle_by_value(module)
