"""Downloading one static file, going on from where an earlier attempt stopped."""

import errno
import re
import shutil
from collections.abc import Callable
from pathlib import Path

import requests
from tqdm import tqdm

from ridebench.sources.downloads.client import Client
from ridebench.sources.downloads.replies import TransientError
from ridebench.sources.downloads.store import resume_note

Check = Callable[[Path], str | None]
"""Says what a file fails to be, or None if it is sound."""


class DeniedError(Exception):
    """The server answered 403 or 404. What that means depends on the service."""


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
        resume_note(partial).write_text(version, encoding="latin-1")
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


def _noted_version(partial: Path) -> str:
    note = resume_note(partial)
    version = note.read_text(encoding="latin-1") if note.exists() else ""
    return version.strip() if version.isprintable() else ""


def _discard(partial: Path) -> None:
    resume_note(partial).unlink(missing_ok=True)
    partial.unlink(missing_ok=True)
