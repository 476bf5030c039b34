"""Judging and quoting a server's reply."""

import re
import textwrap

import requests
import urllib3

_BUSY = (202, 408, 429)


class TransientError(Exception):
    """A failure that may pass. The client retries it, and in the end raises an `InputError`."""

    def __init__(
        self, cause: str, remedy: str = "Try again later", retry_after_s: float = 0
    ) -> None:
        super().__init__(cause)
        self.remedy = remedy
        self.retry_after_s = retry_after_s


def raise_if_busy(response: requests.Response) -> None:
    """Raise a `TransientError` if the status says to ask again."""
    if response.status_code in _BUSY or response.status_code >= 500:
        raise TransientError(status_line(response), retry_after_s=retry_after_s(response))


def retry_after_s(response: requests.Response) -> float:
    """The wait that the server asks for, as seconds or as a date; 0 if it asks for none."""
    try:
        return urllib3.Retry().parse_retry_after(response.headers.get("Retry-After", "0"))
    except (urllib3.exceptions.InvalidHeader, ValueError):
        return 0


def status_line(response: requests.Response) -> str:
    """The status, as the cause in a message."""
    throttled = ", as it is throttling requests" if response.status_code == 429 else ""
    return f"the server answered {response.status_code}{throttled}"


def excerpt(text: str) -> str:
    """The first words of `text` in quotes, without markup or control characters."""
    plain = "".join(mark if mark.isprintable() else " " for mark in re.sub(r"<[^<>]*>", " ", text))
    return f'"{textwrap.shorten(plain, 300)}"'
