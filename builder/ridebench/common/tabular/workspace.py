"""An offline DuckDB connection with bounded memory, and its scratch folder."""

import errno
import glob
import itertools
import os
import signal
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa

from ridebench.common.errors import InputError

_SETTINGS = {
    "autoinstall_known_extensions": "false",
    "autoload_known_extensions": "false",
    "enable_external_file_cache": "false",
    "memory_limit": "1GB",
}
# Each thread holds its own buffers, and many more would not fit in the memory limit.
_MOST_THREADS = 8
# DuckDB and Arrow pass on only the system's words. The last is DuckDB's limit on what it spills.
_NO_ROOM = (
    *map(os.strerror, (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)),
    "No usable temporary directory",
    "max_temp_directory_size",
)


class Workspace:
    """Where tables are opened. Values from users enter it as variables, never as SQL."""

    def __init__(self, connection: duckdb.DuckDBPyConnection, folder: Path) -> None:
        self.connection = connection
        self._folder = folder
        self._numbers = itertools.count()

    def rows(self, query: str, parameters: Sequence[object] = ()) -> list[tuple[Any, ...]]:
        """Run a statement and return all its rows."""
        return self.connection.execute(query, list(parameters)).fetchall()

    def batches(self, query: str, size: int) -> Iterator[pa.Table]:
        """Stream a query's result in tables of up to `size` rows, none of them empty."""
        with self.connection.sql(query).to_arrow_reader(size) as reader:
            yield from (pa.Table.from_batches([batch]) for batch in reader if len(batch))

    def new_name(self) -> str:
        """A SQL name that is not yet in use."""
        return f"value_{next(self._numbers)}"

    def bind(self, value: object) -> str:
        """A constant SQL expression for `value`. Unlike a parameter, it can be part of a view."""
        name = self.new_name()
        self.rows(f"SET VARIABLE {name} = ?", [value])
        return f"getvariable('{name}')"

    def bind_files(self, *paths: Path) -> str:
        """A SQL expression for exactly these files; DuckDB takes a bare path as a pattern."""
        return self.bind([glob.escape(str(path.absolute())) for path in paths])

    def scratch_file(self, suffix: str) -> Path:
        """An unused path, which is removed with the workspace."""
        return self._folder / f"{next(self._numbers)}{suffix}"


@contextmanager
def open_workspace() -> Iterator[Workspace]:
    """Open a workspace, which leaves nothing behind."""
    with scratch_folder() as folder:
        settings = _SETTINGS | {"temp_directory": str(folder / "spill")}
        connection = duckdb.connect(config=dict(settings))
        with closing(connection), _interruptible(connection):
            workspace = Workspace(connection, folder)
            [(threads,)] = workspace.rows("SELECT current_setting('threads')")
            workspace.rows(f"SET threads = {min(threads, _MOST_THREADS)}")
            workspace.rows("SET enable_progress_bar = false")
            workspace.rows("SET TimeZone = 'UTC'")
            try:
                yield workspace
            finally:
                # Ctrl-C leaves DuckDB's other threads at work, and closing would wait for them.
                connection.interrupt()


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """A temporary folder. A full disk within the block is an error that names it."""
    try:
        with tempfile.TemporaryDirectory(prefix="ridebench-") as folder:
            yield Path(folder)
    except (OSError, duckdb.Error) as error:
        if not _is_out_of_room(error):
            raise
        # gettempdir fails if no folder has any room.
        parent = tempfile.tempdir or os.environ.get("TMPDIR", "the temporary folder")
        raise InputError(
            f"There is no space left for scratch files in {parent}. Free some space there, or set "
            "TMPDIR to another folder."
        ) from error


def _is_out_of_room(error: Exception) -> bool:
    return any(words in str(error) for words in _NO_ROOM)


@contextmanager
def _interruptible(connection: duckdb.DuckDBPyConnection) -> Iterator[None]:
    """Let Ctrl-C out as KeyboardInterrupt, which DuckDB and Arrow turn into various errors."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    was_pressed = False

    def note(*_: object) -> None:
        nonlocal was_pressed
        was_pressed = True
        # A streamed query would otherwise run on to its first batch.
        connection.interrupt()
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if was_pressed:
            raise KeyboardInterrupt from None


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Report a failure to read as bad input that names `path`."""
    try:
        yield
    except (OSError, duckdb.Error) as error:
        if isinstance(error, duckdb.InterruptException | duckdb.OutOfMemoryException):
            raise
        if _is_out_of_room(error):
            raise
        cause = getattr(error, "strerror", None) or str(error).partition("\n")[0]
        if isinstance(error, OSError) and error.errno:
            remedy = "Check the path, and that you may read the file."
        else:
            remedy = "The file seems damaged: download or save it again."
        raise InputError(f"Cannot read {path}: {cause.rstrip('.')}. {remedy}") from error
