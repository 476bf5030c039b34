"""Importing a user's policy."""

import hashlib
import importlib
import sys
import traceback
from pathlib import Path
from types import ModuleType

from ridebench.common.errors import InputError, suggest
from ridebench.engine.policy import Policy

_HERE = Path(__file__).parent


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
