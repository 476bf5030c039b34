"""Sending osmnx's Overpass queries through our own client.

osmnx's sender retries without limit, only logs a `remark`, writes ./cache, may ask 8.8.8.8 for
addresses and replaces `socket.getaddrinfo` for good. With ours in its place none of that runs,
and none of osmnx's settings has to change.
"""

import json
import threading
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any

import osmnx

from ridebench.sources.downloads.client import Client
from ridebench.sources.downloads.options import Download
from ridebench.sources.downloads.replies import TransientError

Reply = dict[str, Any]

_QUEUE_S = 30
_ANOTHER_SERVER = "Try again later or name another server in download.overpass_url"
_sender_lock = threading.Lock()


class Overpass(Client):
    """A session with an Overpass server, whose deadline runs from now."""

    def __init__(self, download: Download) -> None:
        super().__init__(download, "overpass", "--streets")
        self.url = f"{self.base_url}/interpreter"
        self.deadline = time.monotonic() + download.street_deadline_s
        # The server is silent while a query queues, and for as long as the query allows itself.
        self.silence_s = max(download.timeout_s, osmnx.settings.requests_timeout + _QUEUE_S)

    @contextmanager
    def serving_osmnx(self) -> Iterator[None]:
        """Within the block, osmnx's queries go through this session."""
        with _sender_lock:
            original = osmnx._overpass._overpass_request
            osmnx._overpass._overpass_request = self.query
            try:
                yield
            finally:
                osmnx._overpass._overpass_request = original

    def query(self, data: Mapping[str, str]) -> Reply:
        """A whole reply, by the deadline."""
        reply: Future[Reply] = Future()

        def work() -> None:
            try:
                reply.set_result(self.retrying(self.url, lambda: self._attempt(data)))
            except Exception as error:
                reply.set_exception(error)

        # No socket time-out bounds a name look-up or trickling headers, so a thread is waited for.
        threading.Thread(target=work, daemon=True).start()
        try:
            return reply.result(timeout=self.deadline - time.monotonic())
        except TimeoutError:
            cause = f"no whole reply by the deadline of {self.download.street_deadline_s:g} s"
            remedy = "Try again later or raise download.street_deadline_s"
            raise self.failure(self.url, cause, remedy) from None

    def _attempt(self, data: Mapping[str, str]) -> Reply:
        body = self.read(self.url, "POST", data=data)
        try:
            reply = json.loads(body)
            fault = self._fault(reply)
        except (ValueError, KeyError, TypeError):
            fault = f"the reply is cut off or no street data: {self.quote(body)}"
        if fault:
            raise TransientError(fault, _ANOTHER_SERVER)
        return reply

    def _fault(self, reply: Reply) -> str | None:
        # A query that runs out of time or memory still answers 200, with what it had so far.
        if "remark" in reply:
            return f"the server stopped with the remark {self.quote(str(reply['remark']).encode())}"
        elements = reply["elements"]
        placed = {e["id"] for e in elements if e["type"] == "node" and "lat" in e and "lon" in e}
        if not all(placed.issuperset(e["nodes"]) for e in elements if e["type"] == "way"):
            return "the reply lacks some nodes of its streets"
        return None
