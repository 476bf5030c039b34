"""Calling functions in this process, in local worker processes, or on a Dask cluster."""

import gc
import operator
import os
import threading
import time
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from importlib import metadata
from queue import LifoQueue
from typing import Any, Final, TypeVar

from ridebench.common.errors import InputError, log, require_within
from ridebench.common.version import __version__

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_MAX_JOBS = 256
_TRIES: Final = 2
_CONNECT_S = 5
# More than one, so that no worker waits for the network, and workers that join late get work.
_CALLS_A_THREAD = 2


class WorkerLostError(Exception):
    """The worker died at every try of a call."""


class Workers:
    """This process alone. Subclasses have others do the calls."""

    slots = 1
    is_here = True
    shares_disk = True

    def share(self, payload: bytes) -> Any:
        """What to pass to `call` for bytes that many calls need."""
        return payload

    def call(self, function: Callable[..., _Result], *arguments: Any) -> _Result:
        """Wait for the function's result on one worker."""
        return function(*arguments)

    def everywhere(self, function: Callable[[], None]) -> None:
        """Call a function on every worker, while none is busy."""
        function()

    def close(self) -> None:
        """End the calls under way, and let go of the workers."""

    def each(
        self, job: Callable[[_Item], _Result], items: Iterable[_Item]
    ) -> Generator[_Result, None, None]:
        """The results, as they come, of a job that runs here and uses `call`."""
        if self.is_here:
            yield from map(job, items)
            return
        threads = ThreadPoolExecutor(self.slots)
        try:
            for future in as_completed([threads.submit(job, item) for item in items]):
                yield future.result()
        finally:
            threads.shutdown(wait=False, cancel_futures=True)


class _Processes(Workers):
    """A pool for each worker, as one death breaks all calls of a pool."""

    is_here = False

    def __init__(self, jobs: int) -> None:
        # More than the workers, so that none waits while its last result is stored.
        self.slots = 2 * jobs
        self._pools: dict[int, Any] = {}
        self._free: LifoQueue[int] = LifoQueue()
        self._lock = threading.Lock()
        self._is_closed = False
        for slot in range(jobs):
            self._free.put(slot)

    def call(self, function: Callable[..., _Result], *arguments: Any) -> _Result:
        slot = self._free.get()
        try:
            for _ in range(_TRIES):
                try:
                    return self._submit(slot, function, *arguments).result()
                except BrokenProcessPool:
                    self._pools.pop(slot).shutdown(kill_workers=True)
            raise WorkerLostError
        finally:
            self._free.put(slot)

    def everywhere(self, function: Callable[[], None]) -> None:
        try:
            for future in [self._submit(slot, function) for slot in list(self._pools)]:
                future.result()
        except BrokenProcessPool:
            pass

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
        for pool in list(self._pools.values()):
            pool.shutdown(kill_workers=True)

    def _submit(self, slot: int, function: Callable[..., Any], *arguments: Any) -> Any:
        # Unlike multiprocessing, loky does not rerun the user's script in each worker.
        import loky

        with self._lock:
            if self._is_closed:
                raise RuntimeError("The workers are closed.")
            if slot not in self._pools:
                self._pools[slot] = loky.ProcessPoolExecutor(
                    1, initializer=_start_worker, initargs=(os.getpid(),)
                )
            return self._pools[slot].submit(function, *arguments)


def _start_worker(parent: int) -> None:
    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    gc.set_threshold(100_000)  # verifying makes many objects, and no cycles
    os.dup2(2, 1)  # what a worker prints must not spoil --json
    threading.Thread(target=end_with_parent, daemon=True).start()


def open_workers(jobs: int, scheduler: str | None) -> Workers:
    """So many local processes, or the workers of the Dask cluster at that address."""
    require_within("The number of jobs", operator.index(jobs), 1, _MAX_JOBS)
    if scheduler is not None:
        return Cluster(scheduler)
    return Workers() if jobs == 1 else _Processes(jobs)


class Cluster(Workers):
    """Dask itself gives the call of a worker that died to another."""

    is_here = False
    shares_disk = False

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                "--scheduler needs Dask. Install it with: pip install 'ridebench[cluster]'"
            ) from None
        self._address = address
        self._killed = distributed.KilledWorker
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
            self.slots = _CALLS_A_THREAD * self._threads()
        except BaseException:
            self.close()
            raise

    def share(self, payload: bytes) -> Any:
        # Unlike scattered data, a task's result is made again if its worker dies.
        return self._client.submit(bytes, payload, pure=False)

    def call(self, function: Callable[..., _Result], *arguments: Any) -> _Result:
        for _ in range(_TRIES):
            try:
                return self._client.submit(function, *arguments, pure=False).result()
            except self._killed:
                continue
            except Exception as error:
                if self._client.status == "running" and not isinstance(error, CancelledError):
                    raise
                raise InputError(
                    f"The scheduler at {self._address} is gone. Start it again, and run the same "
                    "command to go on."
                ) from None
        raise WorkerLostError

    def everywhere(self, function: Callable[[], None]) -> None:
        self._client.run(function, on_error="ignore")

    def close(self) -> None:
        self._client.close()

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
