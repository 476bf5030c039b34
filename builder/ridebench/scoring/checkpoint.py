"""Finished episodes on disk, from which an interrupted run goes on."""

import dataclasses
import json
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from ridebench.common.columns import Array, to_records, to_table
from ridebench.common.errors import InputError, PolicyError, VerificationError
from ridebench.instance.tables import EVENT
from ridebench.scoring.results import EpisodeResult, Usage
from ridebench.verifier.measures import Score

_COLUMNS = EVENT.names or ()
_FAST = {"compression": "lz4", "use_dictionary": False, "write_statistics": False}


class Played(NamedTuple):
    """An episode's result and its log."""

    result: EpisodeResult
    events: Array


class Checkpoint:
    """A folder with a Parquet file for each episode: its events, with its result as metadata.

    A `key` stands for all that shapes a policy's episodes on a task.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def finished(self, key: str, number: int) -> EpisodeResult | None:
        """An episode that need not be played again. A failed or damaged one must."""
        try:
            result = self.get(key, number).result
        except (OSError, ValueError, KeyError, TypeError, pa.ArrowException):
            return None
        return None if result.failure else result

    def put(self, key: str, played: Played) -> None:
        """Keep an episode."""
        result, path = played.result, self._path(key, played.result.episode)
        text = json.dumps(result._asdict() | {"score": dataclasses.asdict(result.score)})
        table = to_table({name: played.events[name] for name in _COLUMNS})
        table, partial = table.replace_schema_metadata({"result": text}), path.with_suffix("")
        try:
            pq.write_table(table, partial, write_page_checksum=True, **_FAST)
            partial.replace(path)
        except OSError as error:
            raise InputError(
                f"Cannot keep finished episodes in {self.folder}: {error.strerror}. Earlier output "
                "is unchanged. Free some space there, and run the same command again."
            ) from error

    def get(self, key: str, number: int) -> Played:
        """An episode that was kept."""
        with pq.ParquetFile(self._path(key, number), page_checksum_verification=True) as file:
            table = file.read(use_threads=False)
        result = json.loads(table.schema.metadata[b"result"])
        events = to_records(table, EVENT)
        result["score"], result["usage"] = (
            Score(**result["score"]),
            result["usage"] and Usage(*result["usage"]),
        )
        return Played(EpisodeResult(**result), events)

    def _path(self, key: str, number: int) -> Path:
        return self.folder / f"{key[:32]}-{number}.parquet"


def resume_folder(out: Path) -> Path:
    """Where the finished episodes of a run into `out` are kept."""
    return out.with_name(f".{out.name}.resume")


@contextmanager
def checkpoint_for(
    out: Path | None, overwrite: bool, outlasts_failure: bool = False
) -> Iterator[Checkpoint]:
    """A hidden folder beside `out`, which is left only if the block is interrupted.

    With `outlasts_failure`, it is also left if an episode fails.
    """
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
    except BaseException as error:
        if isinstance(error, PolicyError | VerificationError) and not outlasts_failure:
            shutil.rmtree(folder, ignore_errors=True)
        with suppress(OSError):
            folder.rmdir()
        raise
    shutil.rmtree(folder, ignore_errors=True)
