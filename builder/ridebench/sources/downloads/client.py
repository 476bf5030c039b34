"""Requests to one service, with time-outs, bounded retries and failures put into words."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import requests
import urllib3

from ridebench.common.errors import InputError
from ridebench.common.progress import log
from ridebench.common.version import __version__
from ridebench.sources.downloads.options import Download, Service
from ridebench.sources.downloads.replies import TransientError, excerpt, raise_if_busy, status_line

TOKEN_HEADER = "X-App-Token"
_LONGEST_CONNECT_S = 10
_LONGEST_BACKOFF_S = 60
_LONGEST_RETRY_AFTER_S = 300
_CHUNK_BYTES = 1 << 16
_MOST_BYTES_IN_MEMORY = 1 << 30

_Result = TypeVar("_Result")


class Client(requests.Session):
    """A session with one service. `flag` is the option of `build` that avoids the download."""

    def __init__(self, download: Download, service: Service, flag: str) -> None:
        super().__init__()
        self.download = download
        self.service = service
        self.flag = flag
        self.base_url = download.base_url(service)
        self.silence_s = download.timeout_s
        self.deadline = math.inf
        """The reading of `time.monotonic` at which to stop trying."""
        self.headers["User-Agent"] = f"ridebench/{__version__}"
        self._was_reached = False

    def retrying(self, url: str, attempt: Callable[[], _Result]) -> _Result:
        """Call `attempt` until it raises no `TransientError`, or the retries run out."""
        failures = 0
        while True:
            try:
                return attempt()
            except TransientError as error:
                failures += 1
                wait_s = self._wait_before_retry(url, error, failures)
                cause = self._redact(str(error))
                log.info("%s: %s. Trying again in %.0f s.", url, cause, wait_s)
            time.sleep(wait_s)

    @contextmanager
    def open(self, url: str, method: str = "GET", **arguments: Any) -> Iterator[requests.Response]:
        """Make one request. A busy server or a broken connection is a `TransientError`."""
        silence_s = min(self.silence_s, max(self.deadline - time.monotonic(), 0) + 1)
        timeout = (min(silence_s, _LONGEST_CONNECT_S), silence_s)
        try:
            with self.request(method, url, stream=True, timeout=timeout, **arguments) as response:
                self._was_reached = True
                raise_if_busy(response)
                yield response
        except (requests.RequestException, urllib3.exceptions.HTTPError) as error:
            raise self._explain(url, error) from None

    def chunks(self, response: requests.Response) -> Iterator[bytes]:
        """The body, piece by piece as it arrives."""
        while chunk := response.raw.read1(_CHUNK_BYTES, decode_content=True):
            if time.monotonic() > self.deadline:
                raise TransientError("the reply came too slowly")
            yield chunk

    def read(self, url: str, method: str = "GET", **arguments: Any) -> bytes:
        """Make one request and return the whole body."""
        body = bytearray()
        with self.open(url, method, **arguments) as response:
            if response.status_code != 200:
                raise self.refusal(url, response)
            for chunk in self.chunks(response):
                body += chunk
                if len(body) > _MOST_BYTES_IN_MEMORY:
                    raise self.failure(url, "the reply is over 1 GB", self.check_url)
        return bytes(body)

    @property
    def check_url(self) -> str:
        """The remedy when the server is not what it should be."""
        return f"Check download.{self.service}_url"

    def refusal(self, url: str, response: requests.Response) -> InputError:
        """The error for a status that asking again will not change."""
        said = self.quote(next(self.chunks(response), b""))
        return self.failure(url, f"{status_line(response)} {said}", self.check_url)

    def failure(self, url: str, cause: str, remedy: str) -> InputError:
        """The error for a download that is given up."""
        message = f"Cannot download {url}: {cause}. {remedy}, or give your own with {self.flag}."
        return InputError(self._redact(message))

    def quote(self, body: bytes) -> str:
        """The start of what a server sent, fit for a message."""
        return excerpt(self._redact(body[:_CHUNK_BYTES].decode(errors="replace")))

    def rebuild_auth(
        self, prepared_request: requests.PreparedRequest, response: requests.Response
    ) -> None:
        """On a redirect, guard the token as requests guards `Authorization`."""
        super().rebuild_auth(prepared_request, response)
        old, new = response.url, prepared_request.url or ""
        if self.should_strip_auth(old, new):
            prepared_request.headers.pop(TOKEN_HEADER, None)

    def _redact(self, text: str) -> str:
        token = self.headers.get(TOKEN_HEADER)
        return text.replace(str(token), "***") if token else text

    def _wait_before_retry(self, url: str, error: TransientError, failures: int) -> float:
        backoff_s = min(self.download.retry_wait_s * 2 ** (failures - 1), _LONGEST_BACKOFF_S)
        wait_s = max(backoff_s, error.retry_after_s)
        if error.retry_after_s > _LONGEST_RETRY_AFTER_S:
            reason = f"it asks for a wait of {wait_s:,.0f} s"
        elif time.monotonic() + wait_s > self.deadline:
            reason = "no time is left before the deadline"
        elif failures > self.download.retries:
            reason = f"attempts: {failures}"
        else:
            return wait_s
        raise self.failure(url, f"{error} ({reason})", error.remedy) from None

    def _explain(self, url: str, error: Exception) -> Exception:
        cause = error.args[0] if error.args else None
        if isinstance(cause, urllib3.exceptions.MaxRetryError):
            reason = f"cannot connect ({_root_cause(error)})"
            if self._was_reached:
                return TransientError(reason)
            # A server that was never reached is not worth a wait.
            return self.failure(url, reason, "You may be offline. Check your connection")
        if isinstance(error, requests.Timeout | urllib3.exceptions.TimeoutError):
            remedy = "Try again later or raise download.timeout_s"
            return TransientError(f"timed out after {self.silence_s:g} s of silence", remedy)
        if isinstance(error, requests.TooManyRedirects | ValueError):
            return self.failure(url, str(error).rstrip("."), self.check_url)
        return TransientError("the connection broke before the reply was whole")


def _root_cause(error: BaseException) -> str:
    while inner := error.__cause__ or error.__context__:
        error = inner
    return getattr(error, "strerror", None) or str(error)
