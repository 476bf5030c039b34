"""Fetching files into the cache over HTTP.

`Client` retries requests, `download_file` resumes a file that broke off, and `stored` sees that the
cache holds a file whole or not at all.
"""

import errno
import hashlib
import math
import re
import shutil
import textwrap
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, NoReturn, TypeVar, cast

import filelock
import requests
import tenacity
import urllib3
from tqdm import tqdm

from ridebench.common.cache import CACHE_VARIABLE, cache_folder
from ridebench.common.errors import InputError, log
from ridebench.common.output import file_sha256
from ridebench.common.version import __version__
from ridebench.sources.download.config import Download, Service, address

TOKEN_HEADER = "X-App-Token"
_LONGEST_CONNECT_S = 10
_LONGEST_BACKOFF_S = 60
_LONGEST_RETRY_AFTER_S = 300
_CHUNK_BYTES = 1 << 16
_MOST_BYTES_IN_MEMORY = 1 << 30
_BUSY = (202, 408, 429)

_Result = TypeVar("_Result")
Check = Callable[[Path], str | None]
"""Says what a file fails to be, or None if it is sound."""


class TransientError(Exception):
    """A failure that may pass. The client retries it, and in the end raises an `InputError`."""

    def __init__(
        self, cause: str, remedy: str = "Try again later", retry_after_s: float = 0
    ) -> None:
        super().__init__(cause)
        self.remedy = remedy
        self.retry_after_s = retry_after_s


class DeniedError(Exception):
    """The server answered 403 or 404. What that means depends on the service."""


class Client(requests.Session):
    """A session with one service. `flag` is the option of `build` that avoids the download."""

    throttled_wait_s = 0.0
    """The least wait after a 429."""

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
        backoff = tenacity.wait_exponential(self.download.retry_wait_s, max=_LONGEST_BACKOFF_S)

        def announce(state: tenacity.RetryCallState) -> None:
            cause = self._redact(str(_last_error(state)))
            log.info("%s: %s. Trying again in %.0f s.", url, cause, state.upcoming_sleep)

        def give_up(state: tenacity.RetryCallState) -> NoReturn:
            error = _last_error(state)
            raise self.failure(url, f"{error} ({self._reason_to_stop(state)})", error.remedy)

        # urllib3's Retry would miss a body that breaks off, or that is not what was asked for.
        return tenacity.Retrying(
            retry=tenacity.retry_if_exception_type(TransientError),
            wait=lambda state: max(backoff(state), _last_error(state).retry_after_s),
            stop=lambda state: self._reason_to_stop(state) is not None,
            before_sleep=announce,
            retry_error_callback=give_up,
        )(attempt)

    @contextmanager
    def open(self, url: str, method: str = "GET", **arguments: Any) -> Iterator[requests.Response]:
        """Make one request. A busy server or a broken connection is a `TransientError`."""
        silence_s = min(self.silence_s, max(self.deadline - time.monotonic(), 0) + 1)
        timeout = (min(silence_s, _LONGEST_CONNECT_S), silence_s)
        try:
            with self.request(method, url, stream=True, timeout=timeout, **arguments) as response:
                self._was_reached = True
                _raise_if_busy(response, self.throttled_wait_s)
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
        return self.failure(url, f"{_status_line(response)} {said}", self.check_url)

    def failure(self, url: str, cause: str, remedy: str) -> InputError:
        """The error for a download that is given up."""
        message = f"Cannot download {url}: {cause}. {remedy}, or give your own with {self.flag}."
        return InputError(self._redact(message))

    def quote(self, body: bytes) -> str:
        """The start of what a server sent, fit for a message."""
        return _excerpt(self._redact(body[:_CHUNK_BYTES].decode(errors="replace")))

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

    def _reason_to_stop(self, state: tenacity.RetryCallState) -> str | None:
        if _last_error(state).retry_after_s > _LONGEST_RETRY_AFTER_S:
            return f"it asks for a wait of {state.upcoming_sleep:,.0f} s"
        if time.monotonic() + state.upcoming_sleep > self.deadline:
            return "no time is left before the deadline"
        if state.attempt_number > self.download.retries:
            return f"attempts: {state.attempt_number}"
        return None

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


def _last_error(state: tenacity.RetryCallState) -> TransientError:
    return cast(TransientError, state.outcome and state.outcome.exception())


def _raise_if_busy(response: requests.Response, throttled_wait_s: float) -> None:
    """Raise a `TransientError` if the status says to ask again."""
    if response.status_code in _BUSY or response.status_code >= 500:
        wait_s = max(_retry_after_s(response), throttled_wait_s * (response.status_code == 429))
        raise TransientError(_status_line(response), retry_after_s=wait_s)


def _retry_after_s(response: requests.Response) -> float:
    """The wait that the server asks for, as seconds or as a date; 0 if it asks for none."""
    try:
        return urllib3.Retry().parse_retry_after(response.headers.get("Retry-After", "0"))
    except (urllib3.exceptions.InvalidHeader, ValueError):
        return 0


def _status_line(response: requests.Response) -> str:
    """The status, as the cause in a message."""
    throttled = ", as it is throttling requests" if response.status_code == 429 else ""
    return f"the server answered {response.status_code}{throttled}"


def _excerpt(text: str) -> str:
    """The first words of `text` in quotes, without markup or control characters."""
    plain = "".join(mark if mark.isprintable() else " " for mark in re.sub(r"<[^<>]*>", " ", text))
    return f'"{textwrap.shorten(plain, 300)}"'


def _root_cause(error: BaseException) -> str:
    while inner := error.__cause__ or error.__context__:
        error = inner
    return getattr(error, "strerror", None) or str(error)


def download_file(client: Client, url: str, partial: Path, check: Check) -> None:
    """Make one attempt to complete `partial`, and discard it if it is then not sound."""
    headers = {"Accept-Encoding": "identity", **_range_headers(partial)}
    with client.open(url, headers=headers) as response:
        start, size = _extent(client, url, response, partial)
        _save(client, response, partial, start, size)
    if size is not None and partial.stat().st_size < size:
        raise TransientError(f"only {partial.stat().st_size:,} of {size:,} bytes came")
    if wanted := check(partial):
        with partial.open("rb") as file:
            beginning = file.read(1000)
        _discard(partial)
        said = f" but {client.quote(beginning)}" if beginning.lstrip().startswith(b"<") else ""
        cause = f"the server did not send {wanted}{said}"
        if start or size is None:
            raise TransientError(cause)
        raise client.failure(url, cause, client.check_url)


def _range_headers(partial: Path) -> dict[str, str]:
    version = _noted_version(partial)
    if not (version and partial.exists()):
        return {}
    return {"Range": f"bytes={partial.stat().st_size}-", "If-Range": version}


def _extent(
    client: Client, url: str, response: requests.Response, partial: Path
) -> tuple[int, int | None]:
    """Where in the file the body starts, and the file's size if that is stated."""
    if response.status_code in (403, 404):
        raise DeniedError(response.status_code)
    if response.status_code == 200:
        length = response.headers.get("Content-Length", "")
        return 0, int(length) if length.isdecimal() and not _is_encoded(response) else None
    if response.status_code not in (206, 416):
        raise client.refusal(url, response)
    span = re.fullmatch(r"bytes (\d+)-\d+/(\d+)", response.headers.get("Content-Range", ""))
    # Some servers ignore If-Range, and send the tail of a newer file.
    is_same_file = partial.exists() and _version(response) == _noted_version(partial)
    if span and is_same_file and int(span[1]) == partial.stat().st_size:
        return int(span[1]), int(span[2])
    _discard(partial)
    raise TransientError("the server could not resume the download")


def _save(
    client: Client, response: requests.Response, partial: Path, start: int, size: int | None
) -> None:
    if not start:
        _discard(partial)
    free = shutil.disk_usage(partial.parent).free
    if size is not None and size - start > free:
        raise OSError(errno.ENOSPC, f"it needs {size - start:,} bytes, and {free:,} are free")
    if not start and (version := _version(response)):
        _resume_note(partial).write_text(version, encoding="latin-1")
    bar = tqdm(total=size, initial=start, unit="B", unit_scale=True, disable=None, leave=False)
    with bar, partial.open("ab") as file:
        for chunk in client.chunks(response):
            file.write(chunk)
            bar.update(len(chunk))


def _version(response: requests.Response) -> str:
    """What identifies these very bytes in an If-Range header, if anything does."""
    tag = response.headers.get("ETag", "")
    if tag.startswith("W/") or _is_encoded(response):
        return ""
    return tag or response.headers.get("Last-Modified", "")


def _is_encoded(response: requests.Response) -> bool:
    return response.headers.get("Content-Encoding", "identity") != "identity"


def _resume_note(partial: Path) -> Path:
    """The file that names the version being downloaded. Without it, `partial` is of no use."""
    return partial.with_suffix(".resume")


def _noted_version(partial: Path) -> str:
    note = _resume_note(partial)
    version = note.read_text(encoding="latin-1") if note.exists() else ""
    return version.strip() if version.isprintable() else ""


def _discard(partial: Path) -> None:
    _resume_note(partial).unlink(missing_ok=True)
    partial.unlink(missing_ok=True)


class Stored(NamedTuple):
    """A file in the cache."""

    path: Path
    sha256: str


def stored(client: Client, name: str, write: Callable[[Path], None]) -> Stored:
    """The cached file `name`. If need be, `write` first makes it at the path that it is given."""
    path = _folder(client.base_url) / name
    refresh = client.download.refresh
    try:
        # Reuse takes no lock, so that a read-only cache works.
        if not refresh and (found := _intact(path)):
            return found
        path.parent.mkdir(parents=True, exist_ok=True)
        with _locked(path, client.deadline):
            if not refresh and (found := _intact(path)):
                return found
            if not refresh and path.exists():
                log.warning("%s does not match its recorded hash, and is not used.", path)
            log.info("Downloading %s from %s", name, client.base_url)
            return _make(path, write)
    except OSError as error:
        raise InputError(
            f"Cannot store {path}: {error.strerror or error}. Finished downloads are kept. Free "
            f"some space, or set {CACHE_VARIABLE} to another folder."
        ) from None


def _folder(base_url: str) -> Path:
    """A folder for each server, so that a mirror's files never pass for the publisher's."""
    scheme, host, port, path = address(base_url)
    key = hashlib.sha256(f"{scheme} {host} {port} {path}".encode()).hexdigest()[:32]
    return cache_folder("downloads") / re.sub(r"[^\w.-]", "_", f"{host[:100]}-{port}-{key}")


def _beside(path: Path, ending: str) -> Path:
    return path.with_name(f".{path.name}.{ending}")


def _intact(path: Path) -> Stored | None:
    try:
        recorded = _beside(path, "sha256").read_text(encoding="ascii", errors="replace")
        return Stored(path, recorded) if file_sha256(path) == recorded else None
    except FileNotFoundError:
        return None


@contextmanager
def _locked(path: Path, deadline: float) -> Iterator[None]:
    lock = filelock.FileLock(_beside(path, "lock"))
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        log.info("Waiting for another build, which is downloading %s", path.name)
        patience_s = -1 if deadline == math.inf else max(deadline - time.monotonic(), 0)
        try:
            lock.acquire(timeout=patience_s)
        except filelock.Timeout:
            raise InputError(
                f"Another build was still downloading {path} at the deadline. Try again later."
            ) from None
    try:
        yield
    finally:
        lock.release()


def _make(path: Path, write: Callable[[Path], None]) -> Stored:
    partial, record = _beside(path, "partial"), _beside(path, "new")
    try:
        write(partial)
        sha256 = file_sha256(partial)
        # All writing comes before the renames, so a full disk leaves an older copy usable.
        record.write_text(sha256, encoding="ascii")
        partial.replace(path)
        record.replace(_beside(path, "sha256"))
        _resume_note(partial).unlink(missing_ok=True)
    finally:
        if not _resume_note(partial).exists():
            partial.unlink(missing_ok=True)
    return Stored(path, sha256)
