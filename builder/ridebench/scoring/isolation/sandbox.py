"""What a confined submission may read and write, and the environment that it gets."""

import hashlib
import json
import os
import shutil
import site
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Final, Self

from ridebench.common.cache import CACHE_VARIABLE, cache_folder
from ridebench.common.errors import InputError
from ridebench.engine.matching import solve
from ridebench.instance.catalogue import PUBLISHED_WEIGHTS
from ridebench.scoring.isolation.entry_files import is_barred, within_limits
from ridebench.scoring.isolation.forking import MARK
from ridebench.scoring.isolation.limits import Confinement
from ridebench.scoring.isolation.process import cannot_run

KERNELS_VARIABLE: Final = "RIDEBENCH_KERNELS"
HOME_FOLDER: Final = "scratch"
PLAN_FILE: Final = "plan.json"
_LAUNCHER = (sys.executable, "-P", str(Path(__file__).with_name("confine.py")))
_CANNOT_CONFINE = (
    "This system cannot confine a submission ({}). That takes macOS, or Linux 6.2 or later with "
    "Landlock and libseccomp. To run code that you trust with your own rights, give --trust (in "
    "Python, trust=True)."
)
_PACKAGE = Path(__file__).resolve().parents[2]
_SYSTEM_PATH = ("/usr/local/bin", "/usr/bin", "/bin")
# The folders of an installation, such as /usr or a virtual environment, without what else is there.
_PARTS = ("bin", "sbin", "lib", "lib32", "lib64", "libexec", "include", "conf", "pyvenv.cfg")
_SETTINGS = ("ld.so.*", "localtime", "os-release", "ssl/openssl.cnf", "java*", "python3*", "R")
_SYSTEM = (
    *("/dev/random", "/dev/urandom", "/proc/self", "/proc/cpuinfo", "/proc/meminfo", "/proc/stat"),
    *("/sys/devices/system/cpu", "/sys/devices/system/node", "/sys/fs/cgroup", "/nix/store"),
    *("/System/Library", "/System/Cryptexes", "/Library/Frameworks", "/private/var/db/dyld"),
    *(f"{brew}/{part}" for brew in ("/opt/homebrew", "/usr/local") for part in ("Cellar", "opt")),
)
_SINKS = ("/dev/null", "/dev/zero")
_Path = str | os.PathLike[str]


@dataclass(frozen=True)
class Sandbox:
    """The organiser's choices. Nothing widens it to a barred path."""

    confinement: Confinement
    allowed: list[Path]
    allowed_files: list[Path]
    """Those in `allowed`, as they were named, but for devices and very large folders."""
    stamp: str
    """Of the names, sizes and times of the files in those very large folders."""
    variables: dict[str, str]
    barred: list[Path]
    rivals: Sequence[Path] = ()
    """Other entries' folders, which no script opens by naming an interpreter there."""

    @classmethod
    def of(
        cls, allow: _Path | Iterable[_Path], env: str | Iterable[str], barred: list[Path]
    ) -> Self:
        """Check what `--allow` and `--env` name."""
        paths = [allow] if isinstance(allow, str | os.PathLike) else allow
        given, names = (
            [os.fspath(path) for path in paths],
            [env] if isinstance(env, str) else list(env),
        )
        allowed = [Path(path).expanduser().resolve() for path in given]
        for text, path in zip(given, allowed, strict=True):
            if not text or not path.exists():
                raise InputError(f"--allow names '{text}', which does not exist. Check the path.")
            if any(map(path.is_relative_to, barred)):
                raise InputError(
                    f"--allow names {text}, but an entry never reads the secret or the output. "
                    "Leave it out."
                )
        for name in names:
            if name not in os.environ:
                raise InputError(
                    f"--env names '{name.partition('=')[0]}', which is not set or has a value "
                    "after it. Set the variable in your shell, and give its name alone."
                )
        is_mac = sys.platform == "darwin"
        record = Confinement(method="seatbelt" if is_mac else "landlock", allow=given, env=names)
        found, stamp = [], hashlib.sha256()
        for text in given:
            inside = files_at(Path(text).expanduser())
            if within_limits(inside) is None:
                stamps = ((f, f.stat()) for f in inside if not is_barred(f, barred))
                stamp.update(ascii([(f, s.st_size, s.st_mtime_ns) for f, s in stamps]).encode())
            else:
                found += inside
        files = [file for file in found if not is_barred(file, barred)]
        copies = [file.resolve() for file in {*found} - {*files}]
        variables = {name: os.environ[name] for name in names}
        return cls(record, allowed, files, stamp.hexdigest(), variables, [*barred, *copies])

    def around(
        self, words: list[str], copies: Path, originals: dict[Path, int], scratch: Path
    ) -> list[str]:
        """The command that runs `words` confined, with a folder to write in below `scratch`.

        It can read `copies`, and each of `originals` whose time of change is still that one.
        """
        program = shutil.which(words[0]) or words[0]
        named = _interpreter_of(Path(program))
        programs = [Path(program), *(one for one in named if not is_barred(one, [*self.rivals]))]
        (home := scratch / HOME_FOLDER).mkdir()
        installed = [part for one in programs for part in _installation_of(one)]
        readable = [*_system(), *_ridebench(), *installed, *self.allowed, copies]
        devices = [path for path in self.allowed if path.is_relative_to("/dev")]
        plan = {
            "words": [program, *words[1:]],
            "read": [
                str(part) for path in dict.fromkeys(readable) for part in self._unbarred(path)
            ],
            "originals": {str(path): changed for path, changed in originals.items()},
            "write": [str(home), *_SINKS, *(str(p) for d in devices for p in self._unbarred(d))],
            "environment": _environment(programs, home) | self.variables,
            "inherited": [MARK],
            "cannot_confine": _CANNOT_CONFINE,
            "cannot_run": cannot_run(Path(program).name, "{}"),
        }
        (scratch / PLAN_FILE).write_text(json.dumps(plan), encoding="utf-8")
        return [*_LAUNCHER, str(scratch / PLAN_FILE)]

    @cached_property
    def _above_barred(self) -> set[Path]:
        return {folder for path in self.barred for folder in path.parents}

    def _unbarred(self, path: Path) -> Iterator[Path]:
        """A right covers all below a folder, so one that holds a barred path is given in parts."""
        real = path.resolve()
        if real not in self._above_barred:
            yield from [path] if {real, *real.parents}.isdisjoint(self.barred) else ()
        elif real.is_dir():
            for child in real.iterdir():
                yield from () if child.is_symlink() else self._unbarred(child)


def kernel_folder() -> str:
    """Where this process keeps the engine's machine code, if anywhere."""
    return solve.stats.cache_path or ""  # type: ignore[attr-defined]


def files_at(path: Path) -> list[Path]:
    """The file, or those in the folder that can be read. A device has none."""
    if path.resolve().is_relative_to("/dev") or not path.is_dir():
        return [path] * path.is_file()
    files = (file for file in path.rglob("*") if file.is_file() and not file.is_symlink())
    return sorted(file for file in files if os.access(file, os.R_OK))


def _system() -> Iterator[Path]:
    yield from map(Path, _SYSTEM)
    yield from (path for pattern in _SETTINGS for path in Path("/etc").glob(pattern))
    for prefix in map(Path, ("/", "/usr", "/usr/local")):
        yield from (prefix / part for part in (*_PARTS, "share"))


def _ridebench() -> Iterator[Path]:
    """Our Python and its libraries, the published instances, and what we have computed."""
    yield from _installation_of(Path(sys.executable))
    yield from map(Path, [*site.getsitepackages(), site.getusersitepackages()])
    yield from (_PACKAGE.parent, PUBLISHED_WEIGHTS.parent, cache_folder("paths"))
    yield from map(Path, filter(None, [kernel_folder()]))


def _installation_of(program: Path) -> Iterator[Path]:
    """A program, and the libraries that were installed with it or with what it links to."""
    if not os.access(program, os.X_OK) or not program.is_file():
        return
    yield program
    parts: tuple[str, ...]
    for folder in {program.parent.resolve(), program.resolve().parent}:
        prefix = folder.parent
        if folder.name == "shims":  # pyenv and its like
            parts = ("shims", "versions", "version", "installs", "plugins", "pyenv.d", *_PARTS)
        elif folder.name == "bin":
            # In a home, `share` is where programs keep the user's data.
            is_home = prefix in (Path.home(), Path.home() / ".local")
            parts = _PARTS if is_home else (*_PARTS, "share")
        else:
            continue
        found = (prefix / part for part in parts)
        yield from (path for path in found if path.resolve().is_relative_to(prefix))


def _interpreter_of(program: Path) -> list[Path]:
    """What a script's first line names, directly or through `env`."""
    try:
        with program.open("rb") as file:
            first = os.fsdecode(file.readline(256))
    except OSError:
        return []
    words = first[2:].split() if first.startswith("#!") else []
    names = [word for word in words if Path(word).name != "env" and not word.startswith("-")]
    return [Path(found) for found in map(shutil.which, names[:1]) if found]


def _environment(programs: list[Path], home: Path) -> dict[str, str]:
    return {
        "PATH": os.pathsep.join([*(str(one.parent) for one in programs), *_SYSTEM_PATH]),
        "LANG": "C.UTF-8",
        "USER": "entry",
        # Sets of text then keep their order, and an entry its decisions, when it plays again.
        "PYTHONHASHSEED": "0",
        "HOME": str(home),
        "TMPDIR": str(home),
        "NUMBA_CACHE_DIR": str(home / "numba"),
        "PYTHONUSERBASE": site.getuserbase(),
        CACHE_VARIABLE: str(cache_folder("").absolute()),
        KERNELS_VARIABLE: kernel_folder(),
    } | ({"PYTHONPATH": str(_PACKAGE.parent)} if "PYTHONPATH" in os.environ else {})
