"""Starting Python submissions by forking a server that has loaded ridebench once.

Loading takes longer than a simple policy takes for ten days. Yet each task needs a new process, as
tasks can share their days. The server is told only where a plan is, so it has no day, secret or
entry to pass on to the next process.
"""

import atexit
import json
import os
import secrets
import select
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Final, Self

HOST: Final = (sys.executable, "-P", "-u", "-m", "ridebench.scoring.isolation.host")
SERVE_FORKS: Final = "serve-forks"
# Descendants inherit this variable, by which they are found even if they leave the group.
MARK: Final = "RIDEBENCH_SUBMISSION"
# A server has our own values of these, by which it finds the compiled kernels.
_PLACES = ("HOME", "TMPDIR", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME")
_IDLE_S = 60
_LONGEST_MESSAGE = 2**16


def serve_forks() -> str:
    """Fork for each request on standard input, one at a time. Only a child returns, its plan."""
    control = socket.socket(fileno=0)
    while select.select([control], [], [], _IDLE_S)[0]:
        message, pipes, _, _ = socket.recv_fds(control, _LONGEST_MESSAGE, 3)
        if not message:
            break
        if not (pid := os.fork()):
            control.detach()
            for number, pipe in enumerate(pipes):
                os.dup2(pipe, number)
                os.close(pipe)
            os.setsid()
            plan, folder = json.loads(message)
            os.chdir(folder)
            return plan
        for pipe in pipes:
            os.close(pipe)
        with suppress(OSError):
            control.send(b"%d" % pid)
            control.send(b"%d" % os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
    os._exit(0)


class _ForkServer:
    def __init__(self, environment: Mapping[str, str]) -> None:
        self.environment, self.mark = environment, secrets.token_hex(8)
        self.control, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with theirs:
            self.process = subprocess.Popen(
                [*HOST, SERVE_FORKS],
                stdin=theirs.fileno(),
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                cwd="/",
                start_new_session=True,
                env={**environment, MARK: self.mark},
            )

    def receive(self, timeout_s: float | None = None) -> int | None:
        """Its next number, or None if it has ended. Raises TimeoutError or BlockingIOError."""
        self.control.settimeout(timeout_s)
        with suppress(ConnectionError):
            if text := self.control.recv(_LONGEST_MESSAGE):
                return int(text)
        return None

    def end(self) -> None:
        self.control.close()
        self.process.kill()
        self.process.wait()


_idle: list[_ForkServer] = []
_idle_lock = threading.Lock()


@atexit.register
def _end_idle_servers() -> None:
    while _idle:
        _idle.pop().end()


def _server_with(environment: Mapping[str, str]) -> _ForkServer:
    with _idle_lock:
        while _idle:
            server = _idle.pop()
            if server.environment == environment and server.process.poll() is None:
                return server
            server.end()
    return _ForkServer(environment)


class ForkedHost:
    """A server's child, with what `Process` needs of a `subprocess.Popen`."""

    pid: int

    def __init__(self, server: _ForkServer, pipes: list[int]) -> None:
        self._server = server
        self.mark, self.server_pid = server.mark, server.process.pid
        self.stdin, self.stdout, self.stderr = map(os.fdopen, pipes, ("wb", "rb", "rb"), [0] * 3)
        self.returncode: int | None = None

    @classmethod
    def start(cls, plan: Path, folder: Path) -> Self | None:
        """A process that follows the plan, or None if no server can be had."""
        wanted = json.loads(plan.read_bytes())["environment"]
        environment = {name: value for name, value in wanted.items() if name not in _PLACES}
        server = _server_with(environment | {n: os.environ[n] for n in _PLACES if n in os.environ})
        (its_in, our_in), (our_out, its_out), (our_err, its_err) = os.pipe(), os.pipe(), os.pipe()
        host, pid = cls(server, [our_in, our_out, our_err]), None
        try:
            with suppress(ConnectionError):
                message = json.dumps([str(plan), str(folder)]).encode()
                socket.send_fds(server.control, [message], [its_in, its_out, its_err])
                pid = server.receive()
        finally:
            for pipe in (its_in, its_out, its_err):
                os.close(pipe)
            if pid is None:
                server.end()
                for end in (host.stdin, host.stdout, host.stderr):
                    end.close()
        if pid is None:
            return None
        host.pid = pid
        return host

    def poll(self) -> int | None:
        """Its exit code, if it has ended."""
        with suppress(subprocess.TimeoutExpired):
            self.wait(0)
        return self.returncode

    def wait(self, timeout: float | None = None) -> None:
        """Wait for its end."""
        if self.returncode is None:
            try:
                code = self._server.receive(timeout)
            except (TimeoutError, BlockingIOError):
                raise subprocess.TimeoutExpired(HOST, timeout or 0) from None
            self.returncode = -signal.SIGKILL if code is None else code

    def send_signal(self, number: int) -> None:
        """Signal it, unless it has ended."""
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def release(self) -> None:
        """Once it has ended, with all that it started: let its server fork another."""
        with _idle_lock:
            _idle.append(self._server)
