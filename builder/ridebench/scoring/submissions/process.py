"""A submission's process, and all that it starts."""

import os
import secrets
import signal
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import psutil

from ridebench.common.errors import InputError

# Descendants inherit this variable, by which they are found even if they leave the group.
_MARK = "RIDEBENCH_SUBMISSION"
# Ends the group when our end of its pipe closes, which happens even if we are killed.
_WATCHDOG = 'read line; kill -s KILL -- "-$0"'
_GONE = (psutil.Error, OSError)


class Process:
    """A command with three pipes that do not block."""

    def __init__(self, words: Sequence[str], folder: Path) -> None:
        if os.name != "posix":
            raise InputError("Submissions run on Linux and macOS only. On Windows, use WSL.")
        self._mark = secrets.token_hex(8)
        try:
            self._child = subprocess.Popen(
                words,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                bufsize=0,
                cwd=folder,
                start_new_session=True,
                env=os.environ | {_MARK: self._mark},
            )
        except OSError as error:
            raise InputError(
                f"Cannot run '{words[0]}': {error.strerror}. Check the command; a script needs "
                "its interpreter in front, as in 'exec:node policy.js'."
            ) from None
        self._watchdog = subprocess.Popen(
            ["/bin/sh", "-c", _WATCHDOG, str(self._child.pid)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        child = self._child
        self._pipes = [pipe for pipe in (child.stdin, child.stdout, child.stderr) if pipe]
        self.stdin, self.stdout, self.stderr = (pipe.fileno() for pipe in self._pipes)
        for pipe in self._pipes:
            os.set_blocking(pipe.fileno(), False)

    def ending(self) -> str | None:
        """How the process ended, if it has."""
        code = self._child.poll()
        if code is None:
            return None
        if code >= 0:
            return f"ended with the exit code {code}"
        return f"was ended by signal {-code} ({signal.strsignal(-code)})"

    def megabytes(self) -> float:
        """Resident memory, without mapped files such as libraries and travel tables."""
        total = 0
        for process in self._family():
            with suppress(*_GONE):
                memory = process.memory_info()
                total += memory.rss - getattr(memory, "shared", 0)
        return total / 1e6

    def cpu_seconds(self) -> float:
        """User and system time so far."""
        total = 0.0
        for process in self._family():
            with suppress(*_GONE):
                total += sum(process.cpu_times()[:4])
        return total

    def ask_for_traceback(self) -> None:
        """Have ridebench's Python side print where it is, and end."""
        self._child.send_signal(signal.SIGTERM)
        with suppress(subprocess.TimeoutExpired):
            self._child.wait(1)

    def end(self, grace_s: float) -> None:
        """Close its input, give it so long to end by itself, and kill whatever is left."""
        family = self._family()
        self._pipes[0].close()
        try:
            with suppress(subprocess.TimeoutExpired):
                self._child.wait(grace_s)
        finally:
            with suppress(OSError):
                os.killpg(self._child.pid, signal.SIGKILL)
            for process in [*family, *self._marked()]:
                with suppress(*_GONE):
                    process.kill()
            self._watchdog.kill()
            self._watchdog.communicate()
            self._child.wait()
            for pipe in self._pipes:
                pipe.close()

    def _family(self) -> list[psutil.Process]:
        if self._child.returncode is None:
            with suppress(*_GONE):
                root = psutil.Process(self._child.pid)
                return [root, *root.children(recursive=True)]
        return []

    def _marked(self) -> list[psutil.Process]:
        marked = []
        for process in psutil.process_iter():
            with suppress(*_GONE):
                if process.environ().get(_MARK) == self._mark:
                    marked.append(process)
        return marked
