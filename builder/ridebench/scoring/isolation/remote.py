"""The evaluator's side of the protocol: a policy that asks another process, within its limits."""

import os
import re
import secrets
import select
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np
from pydantic_core import from_json

from ridebench.common.errors import InputError, PolicyError, printable
from ridebench.engine.briefing import Briefing
from ridebench.engine.options import Decision, Options
from ridebench.engine.policy import Policy
from ridebench.engine.state import Plans, State
from ridebench.scoring.isolation.confine import unchanged
from ridebench.scoring.isolation.limits import Limits
from ridebench.scoring.isolation.process import Process
from ridebench.scoring.isolation.program import Command, changed, check_unchanged
from ridebench.scoring.isolation.protocol import (
    REPLY_MARK,
    Narrowing,
    Reply,
    line,
    packed_state_message,
    present_message,
    state_message,
    task_message,
)
from ridebench.scoring.isolation.sandbox import HOME_FOLDER, PLAN_FILE
from ridebench.scoring.results import Usage

_GRACE_S = 2
_OWN_START_S = 900
# In a row. After that, the task's episodes fail without more waiting.
_MOST_FAILED_STARTS = 2
_LONGEST_ERROR = 8_000
_DENIED = re.compile("Permission denied|not permitted|EACCES|EPERM|FileNotFoundError|ENOENT")
_CONFINED = (
    "It is confined: it reads only its own folder, writes only to $TMPDIR and has no network. "
    "It finds its own files from its code's path (__file__), as a relative path starts where "
    "`score` was run. --allow PATH lets it read more, and --trust lifts this."
)
_CHECK_S = 0.1
_CHUNK = 2**16
_MOST_PRINTED = 16_000_000
_MOST_SHOWN = 20_000
_TAIL = 2_000
_BYTES_A_ROW = 32
_NOTHING = (None, None, None)
# A reply may follow printing that did not end its line, but then it must look like one.
_REPLY = re.compile(rb"(?:^%b|%b(?= *\{))(.*)\n" % (REPLY_MARK, REPLY_MARK), re.MULTILINE)
_ROWS = re.compile(rb"\[(?:[1-9]\d{0,9}(?:,[1-9]\d{0,9})*)?\]")


class Channel:
    """Messages go to its stdin, and marked lines of its stdout are replies. The rest is shown."""

    def __init__(self, command: Command, megabytes: float) -> None:
        plan = command.scratch / PLAN_FILE if command.is_python and command.scratch else None
        self.process = Process(command.words, command.folder, plan)
        self.most_megabytes = 0.0
        self._megabytes = megabytes
        self._pipes, self._is_writing = select.poll(), False
        for pipe in (self.process.stdout, self.process.stderr):
            self._pipes.register(pipe, select.POLLIN)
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
            for pipe, _ in self._pipes.poll(1000 * min(left_s, _CHECK_S)):
                if pipe == self.process.stdin:
                    unsent = self._write(unsent)
                else:
                    self._read(pipe)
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
        used = self.process.megabytes()
        self.most_megabytes = max(self.most_megabytes, used)
        if used > self._megabytes:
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
        self.process.end(grace_s)

    def _check_alive(self) -> None:
        if ending := self.process.ending():
            self._drain()
            if not self._replies:
                raise self.failure(f"Its process {ending}.")

    def _drain(self) -> None:
        for pipe, _ in self._pipes.poll(0):
            if pipe != self.process.stdin:
                self._read(pipe)

    def _write(self, data: memoryview) -> memoryview:
        """Write what fits, and return the rest."""
        pipe = self.process.stdin
        try:
            data = data[os.write(pipe, data) :]
        except BlockingIOError:
            pass
        except BrokenPipeError:  # its ending or its silence is reported instead
            data = data[:0]
        if data:
            self._pipes.register(pipe, select.POLLOUT)
        elif self._is_writing:
            self._pipes.unregister(pipe)
        self._is_writing = bool(data)
        return data

    def _read(self, pipe: int) -> None:
        data = os.read(pipe, _CHUNK)
        if not data:
            self._pipes.unregister(pipe)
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


class UnusableError(InputError):
    """The submission cannot be run as it was named, which is no fault of the policy."""


class CannotConfineError(InputError):
    """This system can confine no submission."""


class Remote(Policy):
    """One process plays the episodes of a task. After a failure, a new one goes on."""

    def __init__(self, command: Command, task: Briefing, limits: Limits) -> None:
        self._command = command
        self._failed_starts: list[str] = []
        self._task = task
        self._limits = limits
        self._channel: Channel | None = None
        self._originals: dict[Path, int] = {}
        self.name: str | None = None
        self.training_cpu_s: float | None = None
        self.cpu_seconds = 0.0
        """Of its process, in the last episode."""
        self._decisions_s: list[float] = []
        self._megabytes = 0.0

    @property
    def usage(self) -> Usage:
        """What it took in the last episode."""
        times = self._decisions_s
        return Usage(len(times), sum(times), max(times, default=0.0), self._megabytes)

    def start(self) -> None:
        """Start the process, unless it runs, and tell it the task."""
        if self._channel is not None:
            return
        if len(self._failed_starts) == _MOST_FAILED_STARTS:
            raise PolicyError(self._failed_starts[-1])
        try:
            reply = self._launch()
        except PolicyError as error:
            self._failed_starts.append(str(error))
            raise
        self._failed_starts.clear()
        self.name = printable(reply.name or "") or None
        self.training_cpu_s = reply.training_cpu_s
        self._is_python = reply.packed

    def _launch(self) -> Reply:
        check_unchanged(self._command.hashes)
        originals = self._command.originals or {}
        self._originals = {file: originals[file] for file in unchanged(originals)}
        self._channel = Channel(self._command, self._limits.memory_limit)
        self._listing, self._is_python = Narrowing().listing(self._task), False
        limit_s = self._limits.start_limit
        late = (
            f"It did not answer the message 'task' within {limit_s:g} s. A reply is a line that "
            f"starts with {REPLY_MARK.decode()}, and must be flushed."
        )
        message, ours = task_message(self._task), "ridebench's own part of it did not start."
        with self._ending_on_failure():
            # These replies come before any of the submission's code runs.
            if self._command.is_confined:
                try:
                    self._ask(b"", _OWN_START_S, ours)
                except InputError as error:
                    raise CannotConfineError(str(error)) from None
            if self._command.is_python:
                self._ask(message, _OWN_START_S, ours)
                message = line({"type": "load"})
            try:
                return self._ask(message, limit_s, late)
            except InputError as error:
                if not self._command.was_tried:
                    raise
                raise PolicyError(f"It could not be loaded. {error}") from None

    def close(self, grace_s: float = _GRACE_S) -> None:
        """End the process and all that it started."""
        channel, self._channel = self._channel, None
        if channel is not None:
            self._megabytes = channel.most_megabytes
            channel.close(grace_s)

    def reset(self, briefing: Briefing) -> None:
        self._is_new, self.cpu_seconds = True, 0.0
        self._decisions_s, self._megabytes = [], 0.0
        try:
            self.start()
        except InputError as error:
            raise UnusableError(str(error)) from None

    def decide(self, state: State) -> Decision:
        try:
            if self._is_new:
                self._begin_episode(state)
            asked_at = time.monotonic()
            try:
                decision = self._negotiate(state, asked_at)
            finally:
                self._decisions_s.append(time.monotonic() - asked_at)
        except BaseException:
            # Entered only on failure, so that no other decision pays for the context manager.
            with self._ending_on_failure():
                raise
        self._episode_left_s -= self._decisions_s[-1]
        return decision

    def saw_an_edit(self) -> bool:
        """Whether a file that it could read has changed. The next process gets only its copy."""
        allowed = self._command.allowed or {}
        for file in allowed.keys() - unchanged(allowed):
            raise changed(file)
        if len(unchanged(self._originals)) == len(self._originals):
            return False
        self._originals = {}
        self.close(grace_s=0)
        if scratch := self._command.scratch:  # notes on the day would be foresight the next time
            (scratch / HOME_FOLDER).rename(scratch / secrets.token_hex(8))
            (scratch / HOME_FOLDER).mkdir()
        return True

    def end_episode(self) -> None:
        """Take the process's account, which may fail the episode yet."""
        with self._ending_on_failure():
            self._running.check_memory()
        self._megabytes = self._running.most_megabytes
        self.cpu_seconds = max(0.0, self._running.process.cpu_seconds() - self._cpu_before)

    @property
    def _running(self) -> Channel:
        assert self._channel is not None
        return self._channel

    @contextmanager
    def _ending_on_failure(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            self.close(grace_s=0)
            if isinstance(error, InputError | PolicyError) and self._command.is_confined:
                text = str(error).replace(str(self._command.root), "")
                raise type(error)(text + f"\n{_CONFINED}" * bool(_DENIED.search(text))) from None
            raise

    def _begin_episode(self, state: State) -> None:
        self._is_new = False
        self._running.forget_printing()
        self._running.most_megabytes = 0.0
        self._cpu_before = self._running.process.cpu_seconds()
        seed = state.rng.bit_generator.seed_seq.entropy  # type: ignore[attr-defined]
        asked_at, limits = time.monotonic(), self._limits
        limit_s = min(limits.start_limit, limits.episode_limit)
        late = f"It took more than the time limit of {limit_s:g} s to reset."
        self._ask(line({"type": "episode", "seed": f"{seed:032x}"}), limit_s, late)
        self._episode_left_s = limits.episode_limit - (time.monotonic() - asked_at)
        self._running.check_memory()

    def _negotiate(self, state: State, asked_at: float) -> Decision:
        limit_s, late = self._time_limit()
        message = packed_state_message if self._is_python else state_message
        plans: Plans | None = None
        facts: dict[str, object] = {"time_s": state.time_s}
        sheet = state._sheet
        options, wants_present = sheet.options(self._listing), False
        while True:
            sent = (
                present_message(state._sheet) if wants_present else message(sheet, options, facts)
            )
            text = self._exchange(sent, asked_at + limit_s - time.monotonic(), late, len(options))
            if self._is_python and _ROWS.fullmatch(text):
                return options.take(from_json(text))
            reply = self._read(text)
            if wants_present := reply.present:
                continue
            facts = {"time_s": state.time_s}
            is_planning = reply.restart or (reply.take, reply.insert, reply.insertions) != _NOTHING
            if is_planning:
                plans = state.plans() if plans is None or reply.restart else plans
                sheet = plans._sheet
                facts |= _change(plans, options, reply)
            if plans is not None and reply.insertions is not None:
                options = plans.insertions(reply.insertions, stops=self._listing.stops)
            elif is_planning or reply.options is not None:
                options = sheet.options(self._listing)
            if reply.scores is not None:
                return options.best(reply.scores)
            if reply.rows is not None:
                return options.take(np.array(reply.rows, np.int64))
            if not is_planning and reply.options is None:
                raise PolicyError("Its reply to a state has no 'rows', 'scores' or 'options'.")

    def _time_limit(self) -> tuple[float, str]:
        limits = self._limits
        if self._episode_left_s < limits.decision_limit:
            return self._episode_left_s, _too_slow(limits.episode_limit, "an episode")
        return limits.decision_limit, _too_slow(limits.decision_limit, "a decision")

    def _ask(self, message: bytes, seconds: float, late: str) -> Reply:
        return self._read(self._exchange(message, seconds, late))

    def _exchange(self, message: bytes, seconds: float, late: str, rows: int = 0) -> bytes:
        try:
            return self._running.ask(message, seconds, rows)
        except TimeoutError:
            if self._is_python:
                self._running.process.ask_for_traceback()
            raise self._running.failure(late) from None

    def _read(self, text: bytes) -> Reply:
        reply = _parse(text)
        if reply.error is not None:
            kind = InputError if reply.cause == "input" else PolicyError
            raise kind(reply.error[:_LONGEST_ERROR])
        if reply.options is not None:
            self._listing = reply.options.listing(self._task)
        return reply


@cache
def _too_slow(limit_s: float, span: str) -> str:
    return f"It took more than the time limit of {limit_s:g} s for {span}."


def _change(plans: Plans, shown: Options, reply: Reply) -> dict[str, list[int]]:
    """Carry out a reply's `take` and `insert`. Return what the next state tells of that."""
    if reply.take is not None:
        plans._listed = shown
        plans.take(np.array(reply.take, np.int64))
    if reply.insert is None:
        return {}
    return {"inserted": plans.insert_cheapest(reply.insert).tolist()}


def _parse(text: bytes) -> Reply:
    try:
        return Reply.parse(from_json(text), "Its reply is malformed")
    except InputError as error:
        # A fault in every entry of a list would give a line for each.
        first = str(error).partition("\n")[0].replace(" is None.", " is null (in JSON, also NaN).")
        raise PolicyError(first) from None
    except ValueError as error:
        shown = text.strip()[:200].decode(errors="replace")
        raise PolicyError(f"Its reply is malformed: {shown!r} is not JSON ({error}).") from None
