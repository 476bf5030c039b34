"""An offline DuckDB connection with bounded memory, and its scratch folder."""

import glob
import itertools
import tempfile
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

    def bind(self, value: object) -> str:
        """A constant SQL expression for `value`. Unlike a parameter, it can be part of a view."""
        name = f"value_{next(self._numbers)}"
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
    with tempfile.TemporaryDirectory(prefix="ridebench-") as folder:
        settings = _SETTINGS | {"temp_directory": str(Path(folder) / "spill")}
        with closing(duckdb.connect(config=dict(settings))) as connection:
            workspace = Workspace(connection, Path(folder))
            [(threads,)] = workspace.rows("SELECT current_setting('threads')")
            workspace.rows(f"SET threads = {min(threads, _MOST_THREADS)}")
            workspace.rows("SET enable_progress_bar = false")
            workspace.rows("SET TimeZone = 'UTC'")
            yield workspace


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Report a failure to read as bad input that names `path`."""
    try:
        yield
    except (OSError, duckdb.Error) as error:
        if isinstance(error, duckdb.InterruptException | duckdb.OutOfMemoryException):
            raise
        cause = getattr(error, "strerror", None) or str(error).partition("\n")[0]
        if "No space left" in cause:
            remedy = f"Free some space in {tempfile.gettempdir()}, or set TMPDIR to another folder."
        elif isinstance(error, OSError) and error.errno:
            remedy = "Check the path, and that you may read the file."
        else:
            remedy = "The file seems damaged: download or save it again."
        raise InputError(f"Cannot read {path}: {cause.rstrip('.')}. {remedy}") from error
