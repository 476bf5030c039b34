"""Admitting submissions: copying, hashing and trying each one, apart from all the others."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from ridebench.common.errors import InputError, log, printable
from ridebench.common.output import file_sha256
from ridebench.policies.registry import NAMES, PolicyLike, is_built_in
from ridebench.scoring.contest import Contest
from ridebench.scoring.isolation.entry_files import (
    code_of,
    folder_of,
    is_barred,
    is_command,
    main_of,
    own_files,
    tool_of,
    within_limits,
)
from ridebench.scoring.isolation.limits import TRUSTED
from ridebench.scoring.isolation.program import Program
from ridebench.scoring.isolation.remote import CannotConfineError
from ridebench.scoring.isolation.sandbox import Sandbox, files_at
from ridebench.scoring.policy_spec import PolicySpec, given_name, loaded, tried

# Reading an entry's files can raise any of these, even before it is run.
_OF_ITS_FILES = (InputError, OSError, RecursionError)


@dataclass
class Entrant:
    """A submission on its way to being played."""

    source: PolicyLike
    label: str | None
    """The organiser's choice, if there is one."""
    specs: list[PolicySpec] = field(default_factory=list)
    """One for each task, unless it cannot be loaded."""
    files: dict[str, str] = field(default_factory=dict)
    """The hashes of its code and weights."""
    error: str | None = None

    @property
    def own_name(self) -> str:
        """What it calls itself."""
        name = self.specs[0].label if self.specs else given_name(self.source)
        return f"submitted-{name}" if name in NAMES else name

    @property
    def place_name(self) -> str:
        """A name that its code cannot choose: that of its folder, or else of its file."""
        with suppress(*_OF_ITS_FILES):
            if isinstance(self.source, str) and (folder := folder_of(self.source)):
                files = code_of(self.source).files
                return printable(folder.name or (files[0].stem if files else self.own_name))
        return self.own_name

    @property
    def file_name(self) -> str:
        """Its `place_name` and that of its main file, for a place that it shares."""
        with suppress(*_OF_ITS_FILES):
            if isinstance(self.source, str) and (main := main_of(self.source)):
                return f"{self.place_name}-{printable(main.stem)}"
        return self.place_name


@dataclass(frozen=True)
class Admission:
    """How submissions are let in. Their copies last as long as the folder `scratch`."""

    contest: Contest
    sandbox: Sandbox
    trust: bool
    scratch: Path
    rivals: list[Path] | None = None
    """On a board, the main file of every entry. One that cannot be loaded then raises nothing."""

    def __post_init__(self) -> None:
        can_write = self.trust or any(path.is_relative_to("/dev") for path in self.sandbox.allowed)
        if self.contest.secret and can_write and self.rivals is None:
            log.warning(
                "With %s, an entry can keep what it sees of the hidden days, and pass it on.",
                "--trust" if self.trust else "--allow for a path under /dev",
            )

    def among(self, sources: Iterable[PolicyLike]) -> "Admission":
        """The same for a board with these entries."""
        mains: list[Path] = []
        for source in sources:
            with suppress(*_OF_ITS_FILES):
                mains += filter(None, [main_of(source)] if isinstance(source, str) else [])
        return replace(self, rivals=mains)

    def entrant(self, source: PolicyLike, label: str | None) -> Entrant:
        """A submission as it is now. None of its files is run."""
        entrant = Entrant(source, label)
        with self._noting_failure(entrant):
            entrant.specs = self._specs(source)
            for task, spec in zip(self.contest.tasks, entrant.specs, strict=True):
                entrant.files |= spec.files(task)
        return entrant

    def try_to_start(self, entrant: Entrant) -> None:
        """Learn its own name, and whether it can be loaded, before it sees any day."""
        if entrant.specs and entrant.specs[0].frozen:
            with self._noting_failure(entrant):
                spec = tried(entrant.specs[0], self.contest.tasks[0])
                entrant.specs = [spec] * len(entrant.specs)

    @contextmanager
    def _noting_failure(self, entrant: Entrant) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # whatever its files or replies cause, the others go on
            if self.rivals is None or isinstance(error, CannotConfineError):
                raise
            lines = str(error).splitlines() or [type(error).__name__]
            entrant.specs, entrant.error = [], "\n".join(map(printable, lines))

    def _specs(self, source: PolicyLike) -> list[PolicySpec]:
        tasks, limits, sandbox = self.contest.tasks, self.contest.limits, self.sandbox
        if is_built_in(source):
            return [replace(loaded(source, task), limits=limits) for task in tasks]
        spec = PolicySpec(given_name(source), source, None, limits)
        if not isinstance(source, str):  # its code already runs in this process
            return [replace(spec, frozen=Program.of(source))] * len(tasks)
        own = own_files(source, sandbox.barred, self.rivals or [])
        program = Program.of(source, own)
        if not self.trust:
            around = (main_of(source) or Path.cwd() / "it").parents
            rivals = [main.parent for main in self.rivals or [] if main.parent not in around]
            sandbox = replace(sandbox, rivals=rivals)
            program = program.confined(sandbox, Path(tempfile.mkdtemp(dir=self.scratch)))
        files = {file: program.path_of(file) for file in own.files}
        # Only a trusted entry can follow its links.
        behind = (file for link in own.links * self.trust for file in files_at(link))
        linked = (file for file in behind if not is_barred(file, sandbox.barred))
        files |= {file: file for file in (*sandbox.allowed_files, *(within_limits(linked) or []))}
        if is_command(source) and (tool := tool_of(source)):
            files.setdefault(tool, tool)
        # JSON takes no name that is not UTF-8.
        names = (os.fsencode(file).decode(errors="backslashreplace") for file in files)
        hashes = dict(zip(names, map(file_sha256, files.values()), strict=True))
        confinement = TRUSTED if self.trust else sandbox.confinement
        return [replace(spec, frozen=program, hashes=hashes, confinement=confinement)] * len(tasks)
