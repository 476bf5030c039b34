"""Keeping the modules of a policy apart from those of others that have the same names."""

import pkgutil
import site
import sys
import sysconfig
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType

_PACKAGE = Path(__file__).resolve().parents[1]
_INSTALLED = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]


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
