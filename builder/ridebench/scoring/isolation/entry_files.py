"""Finding the files that a policy is made of, and an entry's own folder, without running it."""

import ast
import filecmp
import importlib.util
import inspect
import os
import re
import shlex
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import Final, NamedTuple

from ridebench.common.errors import InputError, log
from ridebench.common.output import is_output
from ridebench.common.report_marks import is_report
from ridebench.instance.manifest import MANIFEST_FILE
from ridebench.policies.importing import is_installed
from ridebench.policies.registry import PolicyLike
from ridebench.scoring.results import RESULTS_FILE

_MOST_FILES = 20_000
_MOST_BYTES = 2 * 10**9
# Hidden files, logs, and the secrets of other rounds.
_LEFT_OUT = re.compile(r"\..*|__pycache__|.*\.(log|out|err)|.*secret.*(?<!\.py)", re.I | re.S)
_COMMAND_PREFIX: Final = "exec:"
_INTERPRETER = re.compile(
    r"(python|pypy|node|deno|bun|java|julia|Rscript|ruby|perl|php|lua|dotnet|bash|sh)[\d.]*"
)
# A policy more often writes these than reads them.
_LOG_SUFFIXES: Final = ("", ".log", ".out", ".err", ".txt")
_LARGEST_DATA = 500 * 10**6


class OwnFiles(NamedTuple):
    """Paths as the user would write them, the main file first."""

    files: list[Path]
    links: list[Path]
    """Symbolic links. None is followed, as an entry's author could aim it at anything."""


def own_files(source: str, barred: list[Path], rivals: Sequence[Path] = ()) -> OwnFiles:
    """What the entry's folder holds, and the files that its command names.

    `rivals` are the main files of a board's entries.
    """
    folder, code = folder_of(source), code_of(source)
    if folder is None:
        return OwnFiles([], [])
    inside = folder.resolve()
    for main in code.named[:1]:
        if main.is_symlink() and not main.resolve().is_relative_to(inside):
            raise InputError(f"{main} is a link out of its folder. Name {main.resolve()} itself.")
    imported = [file for file in code.imported if file.is_relative_to(folder)]
    if near := {file for file in rivals if file.is_relative_to(inside)} - {main_of(source)}:
        theirs = [file if file.parent == inside else file.parent for file in near]
        data = [file for file in code.data() if _is_plain_part(file, inside)]
        found: list[Path] | None = [file for file in imported + data if not is_barred(file, theirs)]
        log.warning(
            "%s shares %s with another entry, so only its code and the data files that the code "
            "names count as its own. It could name the other's, so give each a folder to itself.",
            *(source, inside),
        )
    else:
        found = None if _is_shared(folder) else within_limits(_walk(folder, barred))
    if found is None:
        found = imported
        log.warning(
            "%s is a home or temporary folder, or holds over %s files or %d GB, so only the "
            "entry's code counts as its own. Give it a folder to itself, or name its weights "
            "with --allow.",
            *(inside, f"{_MOST_FILES:,}", _MOST_BYTES // 10**9),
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
    found = ((one, one.lstat()) for one in files if one.suffix not in (".py", *_LOG_SUFFIXES))
    return [(one, stat.st_size, stat.st_mtime_ns) for one, stat in found if stat.st_size]


def real_path(path: Path) -> Path:
    """An absolute path through no link, which may be a link itself."""
    return path.resolve() if path.name in ("", "..") else path.parent.resolve() / path.name


def _walk(folder: Path, barred: list[Path]) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        if _LEFT_OUT.fullmatch(path.name) or _is_printed_to(path) or is_barred(path, barred):
            continue
        if path.is_symlink() or (path.is_file() and _is_own(path)):
            yield path
        elif path.is_dir() and os.access(path, os.R_OK | os.X_OK) and not _is_apart(path):
            yield from _walk(path, barred)


def _is_own(file: Path) -> bool:
    """A report is not: it is written after the score, and may show the hidden days."""
    return os.access(file, os.R_OK) and not is_report(file, file.suffix.lower())


def _is_plain_part(file: Path, folder: Path) -> bool:
    """Whether a walk through the folder would find the file."""
    below = [path for path in file.resolve().parents if folder in path.parents]
    is_left_out = any(_LEFT_OUT.fullmatch(path.name) for path in (file, *below))
    is_left_out = is_left_out or any(map(_is_apart, below)) or not _is_own(file)
    return folder in file.resolve().parents and not is_left_out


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


def main_of(source: str) -> Path | None:
    """The first file that `source` names, or the first of its module, by its real path."""
    named, module = _named_by(source)
    return next(map(real_path, _module_files(root_of(source), module) + named), None)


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
    with suppress(
        SyntaxError, ValueError, RecursionError, MemoryError
    ):  # reported when it is loaded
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
        path.suffix not in _LOG_SUFFIXES
        and _is_file(path)
        and path.resolve().is_relative_to(folder.resolve())
        and path.stat().st_size <= _LARGEST_DATA
    )


def _is_file(path: Path) -> bool:
    return os.path.isfile(path)  # noqa: PTH113 - pathlib raises on a word too long for a name
