"""Policies that are ready to play, kept by a worker from one episode to the next."""

import pickle
import tempfile
import threading
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ridebench.engine.briefing import PublicTask
from ridebench.engine.policy import Policy
from ridebench.instance.portable import PortableTask
from ridebench.policies.loading import load_without_weights
from ridebench.policies.own_modules import OwnModules
from ridebench.scoring.playing import Played, Player
from ridebench.scoring.submissions.limits import Limits
from ridebench.scoring.submissions.program import Program, check_unchanged
from ridebench.scoring.submissions.remote import Remote

# A worker of a cluster outlives a run that was killed, so it clears up by itself.
_IDLE_S = 20


class Seat:
    """A policy that is ready to play a task, and what must be cleared up after it."""

    player: Player
    policy: Policy

    def __init__(self) -> None:
        self._stack = ExitStack()
        self.scratch = Path(self._stack.enter_context(tempfile.TemporaryDirectory()))

    def start_remote(self, program: Program, limits: Limits) -> None:
        remote = Remote(program.command(self.scratch), PublicTask.of(self.player.task), limits)
        self.policy = self._stack.enter_context(closing(remote))

    def enter(self, modules: OwnModules) -> None:
        self._stack.enter_context(modules)

    def close(self) -> None:
        self._stack.close()


class Order(NamedTuple):
    """What a worker needs to play a match."""

    task: PortableTask
    split: str
    program: Program
    limits: Limits | None


@dataclass(eq=False)
class _Idle:
    token: str
    seat: Seat
    timer: threading.Timer


_idle: list[_Idle] = []
_idle_lock = threading.Lock()


def play_order(token: str, order: bytes, label: str, number: int, keep_going: bool) -> Played:
    """Runs on a worker, perhaps in several threads."""
    seat = _idle_seat(token) or _new_seat(pickle.loads(order))
    try:
        played = seat.player.play(label, seat.policy, number, keep_going)
    except BaseException:
        seat.close()
        raise
    timer = threading.Timer(_IDLE_S, clear_idle_seats)
    timer.daemon = True
    with _idle_lock:
        _idle.append(_Idle(token, seat, timer))
        timer.start()
    return played


def _new_seat(order: Order) -> Seat:
    clear_idle_seats()
    seat, source = Seat(), order.program.source
    seat.player = Player(order.task.open(seat.scratch), order.split)
    if order.limits is not None:
        seat.start_remote(order.program, order.limits)
    else:
        check_unchanged(order.program.hashes)
        seat.enter(OwnModules(source))
        seat.policy = load_without_weights(
            source if isinstance(source, str) else pickle.loads(source)
        )
    return seat


def _idle_seat(token: str) -> Seat | None:
    with _idle_lock:
        for idle in _idle:
            if idle.token == token:
                _idle.remove(idle)
                idle.timer.cancel()
                return idle.seat
    return None


def clear_idle_seats() -> None:
    """End the processes of the policies that are not playing."""
    with _idle_lock:
        cleared, _idle[:] = list(_idle), []
    for idle in cleared:
        idle.timer.cancel()
        idle.seat.close()
