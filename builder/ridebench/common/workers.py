"""Mapping a function over an executor: this process, local workers or a Dask cluster."""

import atexit
import gc
import operator
import os
import pickle
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    wait,
)
from importlib import metadata
from typing import Any, Self, TypeVar

from ridebench.common.errors import InputError, log, require_within
from ridebench.common.version import __version__

_Result = TypeVar("_Result")
Arguments = tuple[Any, ...]

_MAX_JOBS = 256
_CONNECT_S = 5
# More than one, so that no worker waits while its last result is stored.
_CALLS_A_WORKER = 2


class Workers:
    """This process alone. Subclasses have an executor do the calls."""

    is_here = True
    shares_disk = True

    def __init__(self, clear_up: Callable[[], None]) -> None:
        self._clear_up = clear_up

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: object, *_: object) -> None:
        self._clear_up()

    def share(self, value: object) -> Any:
        """What to give as an argument for a large value that many calls need."""
        return value

    def map(
        self, function: Callable[..., _Result], calls: deque[Arguments]
    ) -> Iterator[tuple[Arguments, _Result | None]]:
        """Each call's arguments and result, as they come. More can be added to `calls` meanwhile.

        The result is None if the call killed its worker, even when it ran alone.
        """
        while calls:
            arguments = calls.popleft()
            yield arguments, function(*arguments)


class _Pool(Workers):
    is_here = False
    _executor: Executor
    _size: int
    _deaths: type[BaseException] = BrokenExecutor

    def map(
        self, function: Callable[..., _Result], calls: deque[Arguments]
    ) -> Iterator[tuple[Arguments, _Result | None]]:
        running: dict[Future[_Result], Arguments] = {}
        suspects: list[Arguments] = []
        while calls or running or suspects:
            while calls and not suspects and len(running) < _CALLS_A_WORKER * self._size:
                running[self._submit(function, calls[0])] = calls[0]
                calls.popleft()
            # A death fails other calls too, so each is tried again with nothing beside it.
            if is_alone := not running:
                running[self._submit(function, suspects[0])] = suspects[0]
                del suspects[0]
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                arguments = running.pop(future)
                try:
                    result = self._result(future)
                except self._deaths:
                    if not is_alone:
                        suspects.append(arguments)
                        continue
                    result = None
                yield arguments, result

    def _submit(self, function: Callable[..., _Result], arguments: Arguments) -> Future[_Result]:
        return self._executor.submit(function, *arguments)

    def _result(self, future: Future[_Result]) -> _Result | None:
        return future.result()


class _Processes(_Pool):
    def __init__(self, jobs: int, clear_up: Callable[[], None]) -> None:
        super().__init__(clear_up)
        self._size = jobs
        self._executor = self._start()

    def __exit__(self, error: object, *_: object) -> None:
        self._executor.shutdown(kill_workers=error is not None)  # type: ignore[call-arg]

    def _submit(self, function: Callable[..., _Result], arguments: Arguments) -> Future[_Result]:
        try:
            return super()._submit(function, arguments)
        except BrokenExecutor:
            self._executor = self._start()
            return super()._submit(function, arguments)

    def _start(self) -> Executor:
        # Unlike multiprocessing, loky does not rerun the user's script in each worker.
        import loky

        arguments = os.getpid(), self._clear_up
        return loky.ProcessPoolExecutor(self._size, initializer=_start_worker, initargs=arguments)


def _start_worker(parent: int, clear_up: Callable[[], None]) -> None:
    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    gc.set_threshold(100_000)  # verifying makes many objects, and no cycles
    os.dup2(2, 1)  # what a worker prints must not spoil --json
    atexit.register(gc.freeze)  # a last collection would delay the end
    atexit.register(clear_up)
    threading.Thread(target=end_with_parent, daemon=True).start()


class _Cluster(_Pool):
    shares_disk = False

    def __init__(self, address: str, clear_up: Callable[[], None]) -> None:
        super().__init__(clear_up)
        try:
            import distributed
        except ImportError:
            raise InputError(
                "--scheduler needs Dask. Install it with: pip install 'ridebench[cluster]'"
            ) from None
        self._address, self._deaths = address, distributed.KilledWorker
        if not address.strip():  # Dask would start a cluster of its own
            raise InputError("The scheduler's address is empty. Give one like tcp://HOST:8786.")
        try:
            self._client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {address} ({error}). Check the address, which "
                "looks like tcp://HOST:8786."
            ) from None
        try:
            self._size = self._threads()
        except BaseException:
            self._client.close()
            raise
        self._executor = self._client.get_executor(pure=False)

    def __exit__(self, error: object, *_: object) -> None:
        if error is None:
            self._client.run(self._clear_up, on_error="ignore")
        self._client.close()

    def share(self, value: object) -> Any:
        # Unlike scattered data, a task's result is made again if its worker dies.
        return self._client.submit(pickle.loads, pickle.dumps(value), pure=False)

    def _result(self, future: Future[_Result]) -> _Result | None:
        try:
            return future.result()
        except Exception as error:
            if self._client.status == "running" and not isinstance(error, CancelledError):
                raise
            raise InputError(
                f"The scheduler at {self._address} is gone. Start it again, and run the same "
                "command to go on."
            ) from None

    def _threads(self) -> int:
        if not self._client.nthreads():
            log.warning("The cluster at %s has no worker yet. Waiting for one.", self._address)
            self._client.wait_for_workers(1)
        found = self._client.run(metadata.version, "ridebench", on_error="return")
        for worker, version in found.items():
            if version != __version__ and not isinstance(version, OSError):
                has = f"ridebench {version}" if isinstance(version, str) else "no ridebench"
                raise InputError(f"The worker {worker} has {has}. Install {__version__} there.")
        return max(1, sum(self._client.nthreads().values()))


def _nothing() -> None:
    pass


def open_workers(
    jobs: int, scheduler: str | None, clear_up: Callable[[], None] = _nothing
) -> Workers:
    """So many local processes, or the workers of the Dask cluster at that address.

    Use it in `with`, at whose end each worker calls `clear_up`.
    """
    require_within("The number of jobs", operator.index(jobs), 1, _MAX_JOBS)
    if scheduler is not None:
        return _Cluster(scheduler, clear_up)
    return Workers(clear_up) if jobs == 1 else _Processes(jobs, clear_up)
