"""A program that gives up its rights, and then becomes a submission's command.

Its argument is the JSON file that `Sandbox.around` wrote. It replies once before the command
starts, so that its own time is not the submission's.
"""

import ctypes
import errno
import json
import os
import socket
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

_SET_CHILD_SUBREAPER = 36
_CAPABILITY_VERSION = 0x20080522
# Ways to the user's other programs that Landlock leaves open: local sockets such as Docker's and
# the desktop bus, the kernel's keyrings, and System V and POSIX queues and memory.
_REFUSED_CALLS = (
    *("socket", "io_uring_setup", "keyctl", "add_key", "request_key", "mq_open", "mq_unlink"),
    *("shmget", "shmat", "shmctl", "msgget", "msgrcv", "msgsnd", "msgctl"),
    *("semget", "semop", "semtimedop", "semctl"),
)
# Landlock lets anyone change a file's mode, owner, times and attributes. These calls do nothing
# instead of failing, so that copying a file into the scratch folder works. The numbers, the same
# on every processor, are fchmodat2, setxattrat, removexattrat and file_setattr.
_IGNORED_CALLS = (
    *("chmod", "fchmod", "fchmodat", "chown", "fchown", "lchown", "fchownat"),
    *("utime", "utimes", "futimesat", "setxattr", "fsetxattr", "lsetxattr"),
    *("removexattr", "fremovexattr", "lremovexattr", 452, 463, 466, 469),
)


def _confine(read: list[str], write: list[str]) -> None:
    import nono_py as nono

    rights = nono.CapabilitySet()
    for paths, mode in ((read, nono.AccessMode.READ), (write, nono.AccessMode.READ_WRITE)):
        for path in filter(Path.exists, map(Path, paths)):
            with suppress(UnicodeError):  # such a name cannot be allowed, except in a folder
                (rights.allow_path if path.is_dir() else rights.allow_file)(str(path), mode)
    rights.block_network()
    if sys.platform != "linux":
        nono.apply(rights)
    elif nono.detect_abi().has_truncate:
        import pyseccomp  # while it can still look for its library

        nono.apply_seccomp(rights)
        _give_up_root_and_adopt_orphans()
        _filter_calls(pyseccomp)
    else:
        raise RuntimeError("its Landlock is older than that of Linux 6.2")


def _give_up_root_and_adopt_orphans() -> None:
    """Root could make a device and read the disk. An orphan's memory would go uncounted."""
    libc = ctypes.CDLL(None, use_errno=True)
    header, no_capabilities = (ctypes.c_uint32 * 2)(_CAPABILITY_VERSION), (ctypes.c_uint32 * 6)()
    if libc.capset(header, no_capabilities) or libc.prctl(_SET_CHILD_SUBREAPER, 1, 0, 0, 0):
        raise OSError(os.strerror(ctypes.get_errno()))


def _filter_calls(seccomp: Any) -> None:
    calls = seccomp.SyscallFilter(seccomp.ALLOW)
    refuse, ignore = seccomp.ERRNO(errno.EPERM), seccomp.ERRNO(0)
    for call in _REFUSED_CALLS:
        calls.add_rule(refuse, call)
    for ignored in _IGNORED_CALLS:
        calls.add_rule(ignore, ignored)
    # Setting a path's time to now must fail: `Path.touch` takes success to mean that it exists.
    has_times, no_times = (seccomp.Arg(2, test, 0) for test in (seccomp.NE, seccomp.EQ))
    calls.add_rule(ignore, "utimensat", has_times)
    calls.add_rule(ignore, "utimensat", no_times, seccomp.Arg(1, seccomp.EQ, 0))
    calls.add_rule(refuse, "utimensat", no_times, seccomp.Arg(1, seccomp.NE, 0))
    calls.add_rule(
        refuse, "prctl", seccomp.Arg(0, seccomp.MASKED_EQ, 2**32 - 1, _SET_CHILD_SUBREAPER)
    )
    calls.add_rule(refuse, "prlimit64", seccomp.Arg(0, seccomp.NE, 0))  # another process's limits
    # Nor may it slow a rival down. A thread that is named by its id looks like another process.
    for call in ("sched_setaffinity", "sched_setscheduler", "sched_setparam", "sched_setattr"):
        calls.add_rule(ignore, call, seccomp.Arg(0, seccomp.NE, 0))
    for call, one_process in (("setpriority", os.PRIO_PROCESS), ("ioprio_set", 1)):
        calls.add_rule(ignore, call, seccomp.Arg(0, seccomp.NE, one_process))
        calls.add_rule(ignore, call, seccomp.Arg(1, seccomp.NE, 0))
    # Unlike one of streams, a pair of datagram sockets can be aimed at any address.
    for kind in (socket.SOCK_DGRAM, socket.SOCK_RAW):
        calls.add_rule(refuse, "socketpair", seccomp.Arg(1, seccomp.MASKED_EQ, 15, int(kind)))
    calls.load()


def unchanged(stamps: Mapping[Any, int]) -> list[Any]:
    """The files that were last changed at those times."""
    present = (file for file in stamps if Path(file).is_file())
    return [file for file in present if Path(file).lstat().st_mtime_ns == stamps[file]]


def _reply(**reply: str) -> None:
    print("@reply", json.dumps(reply), flush=True)


def enter(file: str) -> dict[str, Any]:
    """Confine this process as the plan says, or end it. Return the plan."""
    plan = json.loads(Path(file).read_bytes())
    plan["environment"] |= {name: os.environ[name] for name in plan["inherited"]}
    try:
        _confine([*plan["read"], *unchanged(plan["originals"])], plan["write"])
    except (ImportError, OSError, RuntimeError) as error:
        _reply(error=plan["cannot_confine"].replace("{}", str(error)), cause="input")
        sys.exit()
    _reply()
    return plan


def _main(file: str) -> None:
    plan = enter(file)
    try:
        os.execve(plan["words"][0], plan["words"], plan["environment"])
    except OSError as error:
        sys.stdin.buffer.readline()
        _reply(error=plan["cannot_run"].replace("{}", str(error.strerror)), cause="input")


if __name__ == "__main__":
    _main(sys.argv[1])
