"""A submission's process, and all that it starts."""

import os
import re
import secrets
import signal
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import psutil

from ridebench.common.errors import InputError
from ridebench.scoring.isolation.forking import MARK, ForkedHost

# Ends the group when our end of its pipe closes, which happens even if we are killed.
_WATCHDOG = 'read line; kill -s KILL -- "-$0"'
_KILOBYTES = re.compile(r"^(\w+):\s+(\d+) kB$", re.MULTILINE)
_PIPE_BYTES = 2**20
_GONE = (psutil.Error, OSError)


def cannot_run(program: str, cause: str) -> str:
    """What to say of a command that does not start."""
    return (
        f"Cannot run '{program}': {cause}. Check the command; a script needs its interpreter in "
        "front, as in 'exec:node policy.js'."
    )


class Process:
    """A command with three pipes that do not block."""

    def __init__(self, words: Sequence[str], folder: Path, plan: Path | None = None) -> None:
        """`plan` is that of a confined Python policy, which can be forked in place of `words`."""
        if os.name != "posix":
            raise InputError("Submissions run on Linux and macOS only. On Windows, use WSL.")
        forked = ForkedHost.start(plan, folder) if plan and psutil.LINUX else None
        self._mark = forked.mark if forked else secrets.token_hex(8)
        self._forked = forked
        self._child = forked or _started(words, folder, self._mark)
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
        if psutil.LINUX:
            import fcntl

            # So that a large state passes at once. A user's pipes may have used up their quota.
            with suppress(PermissionError):
                fcntl.fcntl(self.stdin, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)

    def ending(self) -> str | None:
        """How the process ended, if it has."""
        code = self._child.poll()
        if code is None:
            return None
        if code >= 0:
            return f"ended with the exit code {code}"
        return f"was ended by signal {-code} ({signal.strsignal(-code)})"

    def megabytes(self) -> float:
        """Its memory, private or shared, without mapped files such as libraries and tables."""
        total, family = 0, self._family()
        for process in family:
            with suppress(*_GONE):
                total += _bytes_of(process, is_alone=len(family) == 1)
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
            if self._forked:
                self._forked.release()

    def _family(self) -> list[psutil.Process]:
        if self._child.returncode is None:
            with suppress(*_GONE):
                root = psutil.Process(self._child.pid)
                return [root, *(root.children(recursive=True) if _has_children(root) else ())]
        return []

    def _marked(self) -> list[psutil.Process]:
        marked, server = [], self._forked and self._forked.server_pid
        for process in psutil.process_iter():
            with suppress(*_GONE):
                if process.pid != server and process.environ().get(MARK) == self._mark:
                    marked.append(process)
        return marked


def _started(words: Sequence[str], folder: Path, mark: str) -> subprocess.Popen[bytes]:
    try:
        return subprocess.Popen(
            words,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            bufsize=0,
            cwd=folder,
            start_new_session=True,
            env=os.environ | {MARK: mark},
        )
    except OSError as error:
        raise InputError(cannot_run(words[0], str(error.strerror))) from None


def _has_children(process: psutil.Process) -> bool:
    """True if unknown. Listing the children reads the entry of every process of the machine."""
    threads = Path("/proc", str(process.pid), "task")
    with suppress(OSError):
        return any((thread / "children").read_bytes() for thread in threads.iterdir())
    return True


def _bytes_of(process: psutil.Process, is_alone: bool) -> int:
    if not psutil.LINUX:
        return process.memory_info().rss
    folder = Path("/proc", str(process.pid))
    sizes = _sizes_in(folder / "status")
    private, shared = sizes.get("RssAnon", 0), sizes.get("RssShmem", 0)
    with suppress(OSError):
        if not is_alone:  # slower, but pages that several processes map are split among them
            split = _sizes_in(folder / "smaps_rollup")
            private, shared = split.get("Pss_Anon", private), split.get("Pss_Shmem", shared)
        # A file in memory takes it up whether or not it is mapped.
        opened = (folder / "fd").iterdir()
        files = [fd.stat() for fd in opened if str(fd.readlink()).startswith("/memfd:")]
        shared = max(shared, sum({file.st_ino: 512 * file.st_blocks for file in files}.values()))
    return private + shared + sizes.get("VmSwap", 0)


def _sizes_in(file: Path) -> dict[str, int]:
    text = file.read_text(errors="replace")
    return {name: 1024 * int(size) for name, size in _KILOBYTES.findall(text)}
