"""Playing many episodes, in this process or on workers."""

import pickle
import secrets
from collections.abc import Iterable, Sequence
from contextlib import closing
from itertools import groupby
from typing import Any

from ridebench.common.errors import PolicyError
from ridebench.common.progress import log, track
from ridebench.common.workers import WorkerLostError, Workers
from ridebench.engine.engine import Engine
from ridebench.instance.portable import PortableTask
from ridebench.policies.loading import is_built_in
from ridebench.scoring.checkpoint import Checkpoint
from ridebench.scoring.match import Match
from ridebench.scoring.playing import Played, Player, forfeited
from ridebench.scoring.seats import Order, Seat, clear_idle_seats, play_order
from ridebench.scoring.submissions.limits import NO_LIMITS


def play_matches(
    matches: Sequence[Match], workers: Workers, checkpoint: Checkpoint, keep_going: bool
) -> None:
    """Play every episode that the checkpoint lacks, and put it there."""
    wanted = [(match, number) for match in matches for number in match.numbers]
    todo = [play for play in wanted if not checkpoint.has(*play)]
    if len(todo) < len(wanted):
        kept = len(wanted) - len(todo)
        log.warning(
            "Going on after %d of %d episodes, kept in %s.", kept, len(wanted), checkpoint.folder
        )
    if workers.shares_disk:
        _compile(dict.fromkeys(match for match, _ in todo))
    with closing(_Here(matches) if workers.is_here else _Elsewhere(workers, matches)) as venue:

        def play(item: tuple[Match, int]) -> None:
            checkpoint.put(item[0], venue.play(*item, keep_going))

        with closing(workers.each(play, todo)) as done:
            for _ in track(done, "Episodes", len(todo)):
                pass
        workers.everywhere(clear_idle_seats)


def _compile(matches: Iterable[Match]) -> None:
    """Once, here: so that other processes find the kernels compiled, and no episode is charged."""
    for task, on_task in groupby(matches, lambda match: match.task):
        engine = Engine(task)
        for entrant in (match.entrant for match in on_task):
            if is_built_in(entrant.source) and entrant.policy is not None:
                engine.warm_up(entrant.policy)


class _Here:
    """Plays in this process."""

    def __init__(self, matches: Sequence[Match]) -> None:
        self._programs = {
            match: match.entrant.program(shares_disk=True)
            for match in matches
            if match.entrant.limits
        }
        self._match: Match | None = None
        self._seat = Seat()

    def play(self, match: Match, number: int, keep_going: bool) -> Played:
        entrant = match.entrant
        if match is not self._match:
            self._seat.close()
            self._match, self._seat = match, Seat()
            self._seat.player = Player(match.task, match.split)
            if entrant.limits is not None:
                self._seat.start_remote(self._programs[match], entrant.limits)
            elif entrant.policy is not None:
                self._seat.enter(entrant.modules)
                self._seat.policy = entrant.policy
        return self._seat.player.play(entrant.label, self._seat.policy, number, keep_going)

    def close(self) -> None:
        self._seat.close()


class _Elsewhere:
    """Has workers play."""

    def __init__(self, workers: Workers, matches: Sequence[Match]) -> None:
        self._workers = workers
        self._orders = {match: (secrets.token_hex(), self._shared(match)) for match in matches}

    def play(self, match: Match, number: int, keep_going: bool) -> Played:
        label = match.entrant.label
        try:
            return self._workers.call(play_order, *self._orders[match], label, number, keep_going)
        except WorkerLostError:
            cause = "its worker died at every try. The policy crashed it, or memory ran out."
            played = forfeited(match.task, match.split, label, number, cause)
        if not keep_going:
            raise PolicyError(played.result.failure)
        return played

    def close(self) -> None:
        self._orders.clear()

    def _shared(self, match: Match) -> Any:
        entrant, shares_disk = match.entrant, self._workers.shares_disk
        limits = entrant.limits
        if limits is None and not shares_disk and not is_built_in(entrant.source):
            limits = NO_LIMITS  # a cluster's worker must not crash, or keep a user's old modules
        task = PortableTask.of(match.task, shares_disk)
        order = Order(task, match.split, entrant.program(shares_disk), limits)
        return self._workers.share(pickle.dumps(order))
