"""Importing a user's policy with modules of its own, and saying where it failed."""

import hashlib
import importlib
import pkgutil
import site
import sys
import sysconfig
import traceback
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType

from ridebench.common.errors import InputError, PolicyError, suggest
from ridebench.engine.policy import Policy

_HERE = Path(__file__).parent
_PACKAGE = Path(__file__).resolve().parents[1]
_INSTALLED = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
_LONGEST_CAUSE = 4_000


def imported(place: str, name: str) -> object:
    """What has that name in a file or a module."""
    try:
        module = _import_file(Path(place)) if place.endswith(".py") else _import_module(place)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"Cannot load {place}: {one_line(error)}. Fix that first.") from error
    if not hasattr(module, name):
        classes = [key for key, value in vars(module).items() if _is_policy_class(value)]
        raise InputError(f"{place} has no class '{name}'. {suggest(name, classes)}")
    return getattr(module, name)


def _is_policy_class(value: object) -> bool:
    return isinstance(value, type) and issubclass(value, Policy) and value is not Policy


def _import_module(name: str) -> ModuleType:
    _make_importable(Path.cwd())
    return importlib.import_module(name)


def _import_file(given: Path) -> ModuleType:
    path = given.expanduser().resolve()
    if not path.is_file():
        siblings = [str(given.with_name(file.name)) for file in sorted(path.parent.glob("*.py"))]
        raise InputError(f"There is no policy file {given}. {suggest(str(given), siblings)}")
    _make_importable(path.parent)
    # A name of its own, so that a file called random.py does not replace that module.
    name = "ridebench_policy_" + hashlib.sha256(bytes(path)).hexdigest()[:12]
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module


def _make_importable(folder: Path) -> None:
    if str(folder) not in sys.path:
        sys.path.append(str(folder))


def one_line(error: BaseException) -> str:
    """An error of a user's code, with the line that raised it."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [f for f in frames if Path(f.filename).parent != _HERE and "importlib" not in f.filename]
    where = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{where}"


def is_installed(path: Path) -> bool:
    """Whether a file belongs to Python, to an installed library or to ridebench."""
    return any(path.is_relative_to(place) for place in (str(_PACKAGE), *_INSTALLED))


class OwnModules:
    """Within `with`, and only there, imports find the modules of the policy that `source` names.

    What it imports from its folder, or from one that it puts on `sys.path`, is kept for the next
    `with`. Modules of those names that others have imported are set aside meanwhile.
    """

    def __init__(self, source: object) -> None:
        place = source.rpartition(":")[0] if isinstance(source, str) else ""
        if place.endswith(".py"):
            self._paths = [str(Path(place).expanduser().resolve().parent)]
        else:
            here = [str(Path.cwd())]
            self._paths = here if place and place.partition(".")[0] in _names_in(here) else []
        self._names = _names_in(self._paths)
        self._modules: dict[str, ModuleType] = {}

    def __enter__(self) -> None:
        if self._paths:
            self._their_paths = list(sys.path)
            self._their_modules = self._take_modules()
            self._their_names = set(sys.modules)
            sys.modules.update(self._modules)
            sys.path += self._paths
            sys.meta_path.insert(0, self)

    def __exit__(self, *_: object) -> None:
        if self._paths:
            sys.meta_path.remove(self)
            if added := [p for p in sys.path if p not in (*self._their_paths, *self._paths)]:
                self._paths += added
                self._names |= _names_in(added) - self._their_names
            self._names |= set(filter(self._is_own, sys.modules.keys() - self._their_names))
            sys.path[:] = self._their_paths
            self._modules = self._take_modules()
            sys.modules.update(self._their_modules)

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        """Ahead of `sys.path`, where the folder of the user's script may have the name too."""
        return PathFinder.find_spec(name, self._paths) if name in self._names else None

    def _is_own(self, name: str) -> bool:
        """Even under an installed module's name, if the policy put its folder first."""
        file = Path(getattr(sys.modules[name], "__dict__", {}).get("__file__") or "")
        folders = (file.parent, file.parent.parent)
        return not is_installed(file) and any(str(one) in self._paths for one in folders)

    def _take_modules(self) -> dict[str, ModuleType]:
        names = [name for name in list(sys.modules) if name.partition(".")[0] in self._names]
        return {name: sys.modules.pop(name) for name in names}


def _names_in(paths: list[str]) -> set[str]:
    """The top-level modules there. An installed one of the same name comes first."""
    names = {module.name for module in pkgutil.iter_modules(paths)}
    names |= {folder.name for path in paths for folder in Path(path).glob("*/")}
    names -= {*sys.stdlib_module_names, "__main__", _PACKAGE.name}
    return {name for name in names if name.isidentifier() and not _is_library(name)}


def _is_library(name: str) -> bool:
    return PathFinder.find_spec(name, _INSTALLED) is not None


def describe(error: BaseException) -> str:
    """The error, and the frames of its traceback that are the policy's own."""
    is_ours = isinstance(error, PolicyError)
    cause = str(error) if is_ours else f"{type(error).__name__}: {error}"[:_LONGEST_CAUSE]
    frames = traceback.extract_tb(error.__traceback__)
    own = [
        frame
        for frame in frames
        if not Path(frame.filename).is_relative_to(_PACKAGE) and frame.name != "__exit__"
    ]
    text = "\n".join([cause, "".join(traceback.format_list(own))]).rstrip()
    return text.encode(errors="backslashreplace").decode()
