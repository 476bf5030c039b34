"""Asking a submission's process for one reply, within its limits."""

import os
import re
import selectors
import sys
import time
from contextlib import suppress

from ridebench.common.errors import PolicyError
from ridebench.scoring.submissions.process import Process
from ridebench.scoring.submissions.program import Command
from ridebench.scoring.submissions.protocol import REPLY_MARK

_CHECK_S = 0.1
_CHUNK = 2**16
_MOST_PRINTED = 16_000_000
_MOST_SHOWN = 20_000
_TAIL = 2_000
_BYTES_A_ROW = 32
# A reply may follow printing that did not end its line, but then it must look like one.
_REPLY = re.compile(rb"(?:^%b|%b(?= *\{))(.*)\n" % (REPLY_MARK, REPLY_MARK), re.MULTILINE)


class Channel:
    """Messages go to its stdin, and marked lines of its stdout are replies. The rest is shown."""

    def __init__(self, command: Command, megabytes: float) -> None:
        self.process = Process(command.words, command.folder)
        self._megabytes = megabytes
        self._selector = selectors.DefaultSelector()
        for pipe in (self.process.stdout, self.process.stderr):
            self._selector.register(pipe, selectors.EVENT_READ)
        self._line = bytearray()
        self._replies: list[bytes] = []
        self._checked_at = time.monotonic()
        self.forget_printing()

    def forget_printing(self) -> None:
        """Start the count of its own output anew."""
        self._printed = 0
        self._tail = b""

    def ask(self, message: bytes, seconds: float, rows: int = 0) -> bytes:
        """The reply to a message with so many options. Raises TimeoutError after `seconds`."""
        deadline = time.monotonic() + seconds
        unsent = self._write(memoryview(message))
        while not self._replies:
            left_s = deadline - time.monotonic()
            if left_s <= 0:
                raise TimeoutError
            for key, _ in self._selector.select(min(left_s, _CHECK_S)):
                if key.fd == self.process.stdin:
                    unsent = self._write(unsent)
                else:
                    self._read(key.fd)
            if (
                self._printed > _MOST_PRINTED
                or len(self._line) > _MOST_PRINTED + _BYTES_A_ROW * rows
            ):
                raise PolicyError(
                    f"It printed more than {_MOST_PRINTED // 10**6} MB in an episode."
                )
            if time.monotonic() - self._checked_at > _CHECK_S:
                self.check_memory()
                self._check_alive()
        if len(self._replies) > 1 or unsent:
            raise self.failure("It replied to a message that it had not read. Reply once to each.")
        return self._replies.pop()

    def check_memory(self) -> None:
        """Refuse a process that is past its limit."""
        self._checked_at = time.monotonic()
        if (used := self.process.megabytes()) > self._megabytes:
            raise PolicyError(
                f"It uses {used:,.0f} MB of memory, past the limit of {self._megabytes:,.0f} MB."
            )

    def failure(self, cause: str) -> PolicyError:
        """An error that shows what the process printed last."""
        self._drain()
        tail = (self._tail + self._line[-_TAIL:])[-_TAIL:].decode(errors="replace").strip()
        return PolicyError(f"{cause} Its last output:\n{tail}" if tail else cause)

    def close(self, grace_s: float = 0) -> None:
        """End the process."""
        self._selector.close()
        self.process.end(grace_s)

    def _check_alive(self) -> None:
        if ending := self.process.ending():
            self._drain()
            if not self._replies:
                raise self.failure(f"Its process {ending}.")

    def _drain(self) -> None:
        for key, _ in self._selector.select(0):
            if key.fd != self.process.stdin:
                self._read(key.fd)

    def _write(self, data: memoryview) -> memoryview:
        """Write what fits, and return the rest."""
        pipe = self.process.stdin
        try:
            with suppress(BlockingIOError):
                data = data[os.write(pipe, data) :]
        except BrokenPipeError:  # its ending or its silence is reported instead
            data = data[:0]
        is_watched = pipe in self._selector.get_map()
        if data and not is_watched:
            self._selector.register(pipe, selectors.EVENT_WRITE)
        elif is_watched and not data:
            self._selector.unregister(pipe)
        return data

    def _read(self, pipe: int) -> None:
        data = os.read(pipe, _CHUNK)
        if not data:
            self._selector.unregister(pipe)
        elif pipe == self.process.stderr:
            self._show(data)
        else:
            self._line += data
            if b"\n" in data:
                lines, _, self._line = self._line.rpartition(b"\n")
                self._sort(bytes(lines) + b"\n")

    def _sort(self, lines: bytes) -> None:
        parts = _REPLY.split(lines)
        self._replies += parts[1::2]
        if printed := b"".join(parts[::2]):
            self._show(printed)

    def _show(self, data: bytes) -> None:
        if (room := _MOST_SHOWN - self._printed) > 0:
            sys.stderr.write(data[:room].decode(errors="replace"))
            if len(data) >= room:
                sys.stderr.write("\n[The rest of this episode's output is not shown.]\n")
        self._printed += len(data)
        self._tail = (self._tail + data)[-_TAIL:]
