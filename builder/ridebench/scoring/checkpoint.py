"""Finished episodes on disk, from which an interrupted run goes on."""

import dataclasses
import json
import shutil
import struct
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pyarrow as pa

from ridebench.common.errors import InputError, PolicyError, VerificationError
from ridebench.instance.events import EVENT
from ridebench.scoring.match import Match
from ridebench.scoring.playing import Played
from ridebench.scoring.results import EpisodeResult
from ridebench.scoring.verifier.verdict import Score

_HEADER = struct.Struct("<IQ")
_CODEC = "lz4"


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
        try:
            self._path(match, result.episode).write_bytes(header + packed)
        except OSError as error:
            raise InputError(
                f"Cannot keep finished episodes in {self.folder}: {error.strerror}. Earlier output "
                "is unchanged. Free some space there, and run the same command again."
            ) from error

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


def resume_folder(out: Path) -> Path:
    """Where the finished episodes of a run into `out` are kept."""
    return out.with_name(f".{out.name}.resume")


@contextmanager
def checkpoint_for(out: Path | None, overwrite: bool) -> Iterator[Checkpoint]:
    """A hidden folder beside `out`, which is left only if the block is interrupted."""
    if out is None:
        with tempfile.TemporaryDirectory() as scratch:
            yield Checkpoint(Path(scratch))
        return
    folder = resume_folder(out)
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
