"""Finding the files that a policy is made of, without running it."""

import ast
import importlib.util
import inspect
import os
import re
import shlex
import shutil
import sys
from contextlib import suppress
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import Final, NamedTuple

from ridebench.common.errors import InputError
from ridebench.policies.loading import PolicyLike
from ridebench.policies.own_modules import is_installed

_COMMAND_PREFIX: Final = "exec:"
_INTERPRETER = re.compile(
    r"(python|pypy|node|deno|bun|java|julia|Rscript|ruby|perl|php|lua|dotnet|bash|sh)[\d.]*"
)
# A policy more often writes these than reads them.
LOG_SUFFIXES: Final = ("", ".log", ".out", ".err", ".txt")
_LARGEST_DATA = 500 * 10**6


class Code(NamedTuple):
    """A policy's files. Main ones come first."""

    named: list[Path]
    """Those that the user named."""
    imported: list[Path]
    """Its Python modules, and those beside them that they import."""

    @property
    def files(self) -> list[Path]:
        """Each of both, once."""
        return list(dict.fromkeys(self.named + self.imported))

    def data(self) -> list[Path]:
        """The files that the Python ones name in quotes, such as weights, in their folders."""
        return [
            folder / text
            for file in self.files
            if file.suffix == ".py"
            for text in sorted(_mentions(file.read_bytes())[1])
            for folder in (file.parent, Path())
            if _is_data(folder / text, folder)
        ]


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


def tool_of(source: str) -> Path | None:
    """The program that a command starts, unless it is an interpreter."""
    first = words_of(source)[0]
    found = None if _is_interpreter(first) else shutil.which(first)
    return Path(found) if found and os.access(found, os.R_OK) else None


def code_of(source: PolicyLike) -> Code:
    """The files of a policy that is not built in."""
    if not isinstance(source, str):
        return Code([], _of_class(source if isinstance(source, type) else type(source)))
    named, module = _named_by(source)
    imported = [file for main in named for file in _with_imports([main], main.parent)]
    root = root_of(source)
    return Code(named, _with_imports(_module_files(root, module), root) + imported)


def folder_of(source: str) -> Path | None:
    """Its package, the folder of its main file, or else a folder that its command names."""
    named, module = _named_by(source)
    root = root_of(source)
    if files := _module_files(root, module):
        return min(files, key=lambda file: len(file.parts)).parent
    if named:
        return named[0].parent
    words = words_of(source)[1:] if is_command(source) else []
    return next((Path(word) for word in words if word and os.path.isdir(word)), None)  # noqa: PTH112


def root_of(source: str) -> Path:
    """The folder from which the module that `source` names is imported, unless it is installed."""
    module = _named_by(source)[1]
    top = module.partition(".")[0]
    if top.isidentifier() and not is_command(source) and not _module_files(Path(), module):
        with suppress(ValueError):
            spec = importlib.util.find_spec(top)
            if spec and spec.has_location and not is_installed(origin := Path(str(spec.origin))):
                return origin.parents[origin.name == "__init__.py"]
    return Path()


def _named_by(source: str) -> tuple[list[Path], str]:
    """The files and the module that `source` names."""
    if not is_command(source):
        place = source.rpartition(":")[0]
        file = Path(place).expanduser()
        return ([file] * _is_file(file), "") if place.endswith(".py") else ([], place)
    first, *rest = words = words_of(source)
    files = [Path(word) for word in rest if _is_file(Path(word))]
    module = next((word for before, word in pairwise(words) if before == "-m"), "")
    is_on_path = first == shutil.which(Path(first).name)
    is_own = (
        "/" in first and not is_on_path and not _is_interpreter(first) and _is_file(Path(first))
    )
    return [Path(first)] * is_own + files, module


def _is_interpreter(program: str) -> bool:
    return program == sys.executable or bool(_INTERPRETER.fullmatch(Path(program).name))


def _of_class(kind: type) -> list[Path]:
    path = Path(getattr(inspect.getmodule(kind), "__file__", None) or "")
    if not _is_file(path) or is_installed(path):
        return []
    depth = kind.__module__.count(".") + (path.name == "__init__.py")
    root = path.parents[min(depth, len(path.parents) - 1)]
    return _with_imports([path, *_module_files(root, kind.__module__)], root)


def _with_imports(files: list[Path], root: Path) -> list[Path]:
    files, followed = list(dict.fromkeys(files)), set[str]()
    for file in files:
        if file.suffix == ".py":
            for name in sorted(_mentions(file.read_bytes())[0] - followed):
                followed.add(name)
                files += [other for other in _module_files(root, name) if other not in files]
    return files


def _module_files(root: Path, name: str) -> list[Path]:
    """The module's file; of a package, all of them."""
    top, _, inner = name.partition(".")
    if not top.isidentifier() or top == "ridebench":
        return []
    if _is_file(root / top / "__init__.py"):
        return sorted((root / top).rglob("*.py"))
    if _is_file(root / f"{top}.py"):
        return [root / f"{top}.py"]
    return _module_files(root / top, inner)  # a plain folder, which may hold other entries too


@lru_cache(maxsize=4096)
def _mentions(source: bytes) -> tuple[frozenset[str], frozenset[str]]:
    """The modules that Python code imports, and its texts that could be a file's name."""
    names, texts = set[str](), set[str]()
    with suppress(SyntaxError, ValueError):  # reported when it is loaded
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                names |= {f"{node.module}.{alias.name.replace('*', '_')}" for alias in node.names}
            elif isinstance(node, ast.Constant) and isinstance(node.value, str):
                texts |= {node.value} if "\n" not in node.value else set()
    return frozenset(names), frozenset(texts)


def _is_data(path: Path, folder: Path) -> bool:
    return (
        path.suffix not in LOG_SUFFIXES
        and _is_file(path)
        and path.resolve().is_relative_to(folder.resolve())
        and path.stat().st_size <= _LARGEST_DATA
    )


def _is_file(path: Path) -> bool:
    return os.path.isfile(path)  # noqa: PTH113 - pathlib raises on a word too long for a name
