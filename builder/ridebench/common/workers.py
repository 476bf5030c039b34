"""Calling functions in this process, in local worker processes, or on a Dask cluster."""

import gc
import operator
import os
import threading
import time
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from queue import LifoQueue
from typing import Any, Final, TypeVar

from ridebench.common.errors import require_within

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_MAX_JOBS = 256
TRIES: Final = 2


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
            for _ in range(TRIES):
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
        from ridebench.common.cluster import Cluster

        return Cluster(scheduler)
    return Workers() if jobs == 1 else _Processes(jobs)
