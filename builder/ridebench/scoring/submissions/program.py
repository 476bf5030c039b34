"""A policy in a form that another process or machine can run."""

import os
import pickle
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Self

import cloudpickle

from ridebench.common.errors import InputError
from ridebench.common.hashing import file_sha256
from ridebench.policies.loading import PolicyLike
from ridebench.scoring.submissions.code_files import files_of, is_command, words_of

_HOST = (sys.executable, "-P", "-u", "-m", "ridebench.scoring.submissions.host")


class Command(NamedTuple):
    """How to start a policy's process."""

    words: list[str]
    folder: Path
    hashes: dict[Path, str]
    """Of the code as it was when the run began."""


def check_unchanged(hashes: dict[Path, str]) -> None:
    """Refuse to run other code than the earlier episodes did."""
    for path, sha256 in hashes.items():
        if not path.is_file() or file_sha256(path) != sha256:
            raise InputError(
                f"{path} has changed since the run began, and a score must be that of one "
                "policy. Start again; or restore the file, and the same command goes on."
            )


@dataclass(frozen=True)
class Program:
    """`source` is exec:COMMAND, file.py:Class, module:Class, or a pickled class or object."""

    source: str | bytes
    folder: Path
    """Where it runs."""
    module_paths: list[str]
    hashes: dict[Path, str] = field(default_factory=dict)
    copies: dict[Path, tuple[bytes, int]] | None = None
    """Where the disk is not shared: the content and mode of its files."""

    @classmethod
    def of(cls, source: PolicyLike, shares_disk: bool) -> Self:
        """Pack a policy, as it is now."""
        packed = source if isinstance(source, str) else _pickled(source)
        files = [_absolute(file) for file in files_of(source)]
        paths = [str(_absolute(path)) for path in sys.path]
        if shares_disk:
            # A command's other files may be its output.
            code = [file for file in files if file == files[0] or file.suffix == ".py"]
            return cls(packed, Path.cwd(), paths, {file: file_sha256(file) for file in code})
        copies = {file: (file.read_bytes(), file.stat().st_mode) for file in files}
        return cls(packed, Path.cwd(), paths, copies=copies)

    def command(self, scratch: Path) -> Command:
        """What starts it, which holds as long as the folder `scratch`."""
        # Copies keep their places, under another root, so that relative paths hold.
        root = Path(self.folder.anchor) if self.copies is None else scratch / "root"

        def here(path: Path | str) -> Path:
            return root.joinpath(*Path(path).parts[1:])

        def renamed(word: str) -> str:
            path = Path(os.path.normpath(os.path.expanduser(word)))  # noqa: PTH111
            return str(here(path)) if path in (self.copies or ()) else word

        here(self.folder).mkdir(parents=True, exist_ok=True)
        for path, (content, mode) in (self.copies or {}).items():
            here(path).parent.mkdir(parents=True, exist_ok=True)
            here(path).write_bytes(content)
            here(path).chmod(mode & 0o700)
        if isinstance(self.source, bytes):
            paths = [str(here(path)) for path in self.module_paths]
            (scratch / "policy").write_bytes(pickle.dumps((paths, self.source)))
            words = [*_HOST, "pickle", str(scratch / "policy")]
        elif is_command(self.source):
            words = list(map(renamed, words_of(self.source)))
        else:
            place, colon, name = self.source.rpartition(":")
            words = [*_HOST, "name", renamed(place) + colon + name]
        return Command(words, here(self.folder), self.hashes)


def _absolute(path: Path | str) -> Path:
    return Path(os.path.normpath(Path(path).absolute()))


def _pickled(source: object) -> bytes:
    try:
        return cloudpickle.dumps(source)
    except Exception as error:
        raise InputError(
            f"The policy {source!r} cannot be sent to a worker process ({error}). Give it as "
            "file.py:Class."
        ) from error
