"""A policy in a form that another process or machine can run."""

import os
import shutil
import sys
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple, Self

import cloudpickle

from ridebench.common.errors import InputError
from ridebench.common.output import file_sha256
from ridebench.policies.registry import PolicyLike
from ridebench.scoring.isolation.entry_files import (
    OwnFiles,
    code_of,
    is_command,
    real_path,
    root_of,
    words_of,
)
from ridebench.scoring.isolation.forking import HOST
from ridebench.scoring.isolation.sandbox import Sandbox


class Command(NamedTuple):
    """How to start a policy's process."""

    words: list[str]
    folder: Path
    hashes: dict[Path, str]
    """Of the code as it was when the run began."""
    is_python: bool
    """Whether ridebench's own side of the protocol runs it."""
    root: Path
    """Of the copies of its files, if it runs from any."""
    originals: dict[Path, int] | None = None
    """If it is confined: the files that were copied, with the times of their last changes."""
    allowed: dict[Path, int] | None = None
    """The same, of the further files that it may read."""
    scratch: Path | None = None
    """If it is confined: the folder with its plan and its home."""
    was_tried: bool = False

    @property
    def is_confined(self) -> bool:
        """Whether it starts by giving up its rights."""
        return self.originals is not None


def check_unchanged(hashes: dict[Path, str]) -> None:
    """Refuse to run other code than the earlier episodes did."""
    for path, sha256 in hashes.items():
        if not path.is_file() or file_sha256(path) != sha256:
            raise changed(path)


def changed(path: Path) -> InputError:
    """The error for a policy's file that has changed."""
    return InputError(
        f"{path} has changed since the run began, and a score must be that of one policy. Start "
        "again; or restore the file, and the same command goes on."
    )


@dataclass(frozen=True)
class Program:
    """`source` is exec:COMMAND, file.py:Class, module:Class, or a pickled class or object.

    Its files run where they are, or from copies that keep their places under another root, so that
    relative paths hold.
    """

    source: str | bytes
    folder: Path
    """Where it runs."""
    module_paths: list[Path]
    files: dict[Path, int]
    """Each with the time of its last change."""
    places: dict[str, Path]
    """The words of `source` that are paths of those files."""
    hashes: dict[Path, str] = field(default_factory=dict)
    root: Path | None = None
    """Of the copies, if they are on this disk."""
    copies: dict[Path, tuple[bytes, int]] | None = None
    """Where the disk is not shared: the content and mode of its files."""
    links: dict[Path, Path] = field(default_factory=dict)
    sandbox: Sandbox | None = None
    allowed: dict[Path, int] = field(default_factory=dict)
    was_tried: bool = False
    """If so, it was named rightly, and any later failure to load it is its own."""

    @classmethod
    def of(cls, source: PolicyLike, own: OwnFiles | None = None) -> Self:
        """A policy as it is now: `own`, or else its code and the data that this names."""
        code = code_of(source)
        given = code.files + code.data() if own is None else own.files
        files = {real_path(file): file.stat().st_mtime_ns for file in given}
        # A command's other files may be its output.
        pinned = [file for file in code.files if file == code.files[0] or file.suffix == ".py"]
        hashes = {real_path(file): file_sha256(file) for file in pinned}
        links = {real_path(link): link.resolve() for link in (own.links if own else ())}
        if not isinstance(source, str):
            paths = [Path(path).resolve() for path in sys.path]
            return cls(_pickled(source), Path.cwd(), paths, files, {}, hashes)
        words = words_of(source) if is_command(source) else [source.rpartition(":")[0]]
        paths_of = {word: real_path(Path(word).expanduser()) for word in words if "/" in word}
        known = {*files, *links, *(path.parent for path in files)}
        places = {word: path for word, path in paths_of.items() if path in known}
        paths = [root_of(source).resolve()]
        return cls(source, Path.cwd(), paths, files, places, hashes, links=links)

    def confined(self, sandbox: Sandbox, root: Path) -> Self:
        """The same in a sandbox, from copies under `root`."""
        for file in self.files:
            _under(root, file).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(file, _under(root, file))
        links = self.links | {path: path for path in sandbox.allowed}
        allowed = {file.resolve(): file.stat().st_mtime_ns for file in sandbox.allowed_files}
        program = replace(self, hashes={}, root=root, links=links, sandbox=sandbox, allowed=allowed)
        program._link(root)
        return program

    def packed(self) -> Self:
        """The same for a machine that does not share our disk."""
        paths = {file: self.path_of(file) for file in self.files}
        copies = {file: (path.read_bytes(), path.stat().st_mode) for file, path in paths.items()}
        return replace(self, hashes={}, root=None, copies=copies, allowed={})

    @property
    def surroundings(self) -> object:
        """What shapes its decisions beside its files' contents, wherever its folder is moved."""
        links = [[os.path.relpath(end, self.folder) for end in ends] for ends in self.links.items()]
        return sorted(links), self.sandbox and (self.sandbox.variables, self.sandbox.stamp)

    def path_of(self, file: Path) -> Path:
        """Where one of its files is read from on this disk."""
        return file if self.root is None else _under(self.root, real_path(file))

    def command(self, scratch: Path) -> Command:
        """What starts it, which holds as long as the folder `scratch`."""
        root = self._unpack(scratch / "root") or self.root or Path(self.folder.anchor)
        moved = {word: str(_under(root, path)) for word, path in self.places.items()}
        paths = [str(_under(root, path)) for path in self.module_paths]
        if isinstance(self.source, bytes):
            (scratch / "policy").write_bytes(self.source)
            words = [*HOST, "pickle", str(scratch / "policy"), *paths]
        elif is_command(self.source):
            first, *rest = (moved.get(word, word) for word in words_of(self.source))
            words = [str(self.folder / first) if "/" in first else first, *rest]
        else:
            place, colon, name = self.source.rpartition(":")
            paths = [] if place.endswith(".py") else paths
            words = [*HOST, "name", moved.get(place, place) + colon + name, *paths]
        is_python = not is_command(self.source)
        command = Command(
            words, _under(root, self.folder), self.hashes, is_python, root, was_tried=self.was_tried
        )
        if self.sandbox is None:
            return command
        # For code that names its files by their whole path.
        originals = self.files if self.copies is None else {}
        words = self.sandbox.around(words, root, originals, scratch)
        return command._replace(
            words=words, originals=originals, allowed=self.allowed, scratch=scratch
        )

    def _unpack(self, root: Path) -> Path | None:
        if self.copies is None:
            return None
        for file, (content, mode) in self.copies.items():
            _under(root, file).parent.mkdir(parents=True, exist_ok=True)
            _under(root, file).write_bytes(content)
            _under(root, file).chmod(mode & 0o700)
        self._link(root)
        return root

    def _link(self, root: Path) -> None:
        _under(root, self.folder).mkdir(parents=True, exist_ok=True)
        copied = {target for target in self.links.values() if _under(root, target).exists()}
        for path, target in self.links.items():
            is_own = target in copied and target != path
            _link(root, _under(root, path), _under(root, target) if is_own else target)


def _link(root: Path, link: Path, target: Path) -> None:
    """Make `target` appear at `link`. Where copies have made that a folder, fill in the rest."""
    if not link.parent.resolve().is_relative_to(root.resolve()):
        return  # an earlier link leads there
    if not os.path.lexists(link):
        link.parent.mkdir(parents=True, exist_ok=True)
        link.symlink_to(target)
    elif link.is_dir() and not link.is_symlink() and target.is_dir():
        for child in target.iterdir():
            _link(root, link / child.name, child)


def _under(root: Path, path: Path) -> Path:
    return root.joinpath(*path.parts[1:])


def _pickled(source: object) -> bytes:
    try:
        return cloudpickle.dumps(source)
    except Exception as error:
        raise InputError(
            f"The policy {source!r} cannot be sent to a worker process ({error}). Give it as "
            "file.py:Class."
        ) from error
