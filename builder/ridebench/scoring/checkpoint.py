"""Finished episodes on disk, from which an interrupted run goes on."""

import dataclasses
import hashlib
import json
import shutil
import struct
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa

from ridebench.common.errors import PolicyError, VerificationError
from ridebench.common.version import __version__
from ridebench.instance.events import EVENT
from ridebench.instance.instance import Task
from ridebench.scoring.entrants import Entrant
from ridebench.scoring.playing import Played
from ridebench.scoring.results import EpisodeResult
from ridebench.scoring.verifier.verdict import Score

_HEADER = struct.Struct("<IQ")
_CODEC = "lz4"


@dataclass(frozen=True, eq=False)
class Match:
    """One policy on some episodes of a task."""

    task: Task
    split: str
    numbers: range
    entrant: Entrant
    keeps_events: bool = True

    @cached_property
    def files(self) -> dict[str, str]:
        """The hashes of the policy's files, when first asked for."""
        return self.entrant.files(self.task)

    @cached_property
    def key(self) -> str:
        """Covers all that is known to shape an episode's result."""
        task = self.task
        facts = __version__, task.digest, task._plan.seed, self.split, self.keeps_events
        return hashlib.sha256(
            ascii((facts, self.entrant.fingerprint(self.files))).encode()
        ).hexdigest()


class Checkpoint:
    """A folder with a file for each episode: a line of JSON and the events, compressed."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def has(self, match: Match, number: int) -> bool:
        """Whether an episode need not be played again. A failed one must."""
        try:
            return not self.get(match, number).result.failure
        except (OSError, ValueError, struct.error):
            return False

    def put(self, match: Match, played: Played) -> None:
        """Keep an episode."""
        result = played.result
        line = json.dumps([*result._replace(score=dataclasses.asdict(result.score))])  # type: ignore[arg-type]
        events = played.events.tobytes() if match.keeps_events else b""
        content = f"{line}\n".encode() + events
        packed = pa.compress(content, _CODEC, asbytes=True)
        header = _HEADER.pack(zlib.crc32(packed), len(content))
        self._path(match, result.episode).write_bytes(header + packed)

    def get(self, match: Match, number: int) -> Played:
        """An episode that was kept."""
        stored = self._path(match, number).read_bytes()
        (checksum, size), packed = _HEADER.unpack_from(stored), stored[_HEADER.size :]
        if zlib.crc32(packed) != checksum or not size:
            raise ValueError(f"{self._path(match, number)} is cut off.")
        line, _, events = pa.decompress(packed, size, _CODEC, asbytes=True).partition(b"\n")
        label, _, score, *rest = json.loads(line)
        return Played(
            EpisodeResult(label, number, Score(**score), *rest), np.frombuffer(events, EVENT)
        )

    def _path(self, match: Match, number: int) -> Path:
        return self.folder / f"{match.key[:32]}-{number}"


@contextmanager
def checkpoint_for(out: Path | None, overwrite: bool) -> Iterator[Checkpoint]:
    """A hidden folder beside `out`, which is left only if the block is interrupted."""
    if out is None:
        with tempfile.TemporaryDirectory() as scratch:
            yield Checkpoint(Path(scratch))
        return
    folder = out.with_name(f".{out.name}.resume")
    # Where there is a result to replace, the flag is needed for that, and means no more.
    if overwrite and not any(out.glob("*")):
        shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True, exist_ok=True)
    try:
        yield Checkpoint(folder)
    except (PolicyError, VerificationError):
        shutil.rmtree(folder, ignore_errors=True)
        raise
    except BaseException:
        with suppress(OSError):
            folder.rmdir()
        raise
    shutil.rmtree(folder, ignore_errors=True)
