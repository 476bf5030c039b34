"""The workers of an existing Dask cluster."""

from collections.abc import Callable
from concurrent.futures import CancelledError
from importlib import metadata
from typing import Any, TypeVar

from ridebench.common.errors import InputError
from ridebench.common.progress import log
from ridebench.common.version import __version__
from ridebench.common.workers import TRIES, WorkerLostError, Workers

_Result = TypeVar("_Result")
_CONNECT_S = 5
# More than one, so that no worker waits for the network, and workers that join late get work.
_CALLS_A_THREAD = 2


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
        for _ in range(TRIES):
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
