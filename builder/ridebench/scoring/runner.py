"""Running episodes, in this process or on workers, and having each one verified."""

import dataclasses
import hashlib
import json
import math
import pickle
import secrets
import shutil
import struct
import tempfile
import threading
import time
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ridebench.common.columns import Array
from ridebench.common.errors import InputError, PolicyError, VerificationError, log, track
from ridebench.common.version import __version__
from ridebench.common.workers import WorkerLostError, Workers
from ridebench.engine.briefing import PublicTask
from ridebench.engine.engine import Engine, Outcome
from ridebench.engine.policy import Policy
from ridebench.instance.instance import PortableTask, Task
from ridebench.instance.tables import EVENT
from ridebench.policies.importing import OwnModules, describe
from ridebench.policies.registry import is_built_in, load_without_weights
from ridebench.scoring.isolation.limits import NO_LIMITS, Limits
from ridebench.scoring.isolation.program import Program, check_unchanged
from ridebench.scoring.isolation.remote import Remote, UnusableError
from ridebench.scoring.policy_spec import Entrant
from ridebench.scoring.results import EpisodeResult
from ridebench.verifier.episode import EpisodeCheck, Score, verify_episode

_NOTHING = Outcome(np.empty(0, EVENT), reward=0.0, served=0, wait_s=0, empty_m=0)
# A worker of a cluster outlives a run that was killed, so it clears up by itself.
_IDLE_S = 20
_idle_lock = threading.Lock()
_HEADER = struct.Struct("<IQ")
_CODEC = "lz4"


@dataclass(frozen=True, eq=False)
class Match:
    """One policy on some episodes of a task."""

    task: Task
    split: str
    numbers: range
    entrant: Entrant
    keeps_events: bool = True

    @cached_property
    def files(self) -> dict[str, str]:
        """The hashes of the policy's files, when first asked for."""
        return self.entrant.files(self.task)

    @cached_property
    def key(self) -> str:
        """Covers all that is known to shape an episode's result."""
        task = self.task
        facts = __version__, task.digest, task._plan.seed, self.split, self.keeps_events
        return hashlib.sha256(
            ascii((facts, self.entrant.fingerprint(self.files))).encode()
        ).hexdigest()


class Played(NamedTuple):
    """An episode's result and its log."""

    result: EpisodeResult
    events: Array


class Player:
    """Plays a split's episodes."""

    def __init__(self, task: Task, split: str) -> None:
        self.task = task
        self._split = split
        self._engine = Engine(task)

    def play(self, label: str, policy: Policy, number: int, keep_going: bool) -> Played:
        """Run and verify an episode. With `keep_going`, a failed one scores at most 0."""
        episode = self.task.episode(self._split, number)
        where = _where(self._split, label, number)
        outcome, failure = _NOTHING, ""
        start = time.process_time()
        try:
            outcome = self._engine.run(policy, episode)
            if isinstance(policy, Remote):
                policy.end_episode()
        except UnusableError as error:
            raise InputError(str(error)) from None
        except (Exception, SystemExit) as error:
            state = self._engine.state
            time_s = state.time_s if state else self.task.instance.horizon_s
            failure = f"{where}, at {time_s} s: {describe(error)}"
            if not keep_going:
                raise PolicyError(failure) from error
            nothing = verify_episode(self.task, episode, _NOTHING.events).score.reward
            is_worse = self._engine.reward < nothing
            outcome = self._engine.abandon() if is_worse else _NOTHING._replace(reward=nothing)
        cpu_seconds = time.process_time() - start
        if isinstance(policy, Remote):
            if policy.saw_an_edit():
                return self.play(label, policy, number, keep_going)
            cpu_seconds += policy.cpu_seconds
        verdict = verify_episode(self.task, episode, outcome.events)
        if fault := _disagreement(outcome, verdict):
            raise VerificationError(
                f"{where}: {fault}. Unless the policy changed the engine's private arrays, this "
                "is a fault in ridebench: please report it."
            )
        result = EpisodeResult(label, number, verdict.score, cpu_seconds, failure)
        return Played(result, outcome.events)


def _forfeited(task: Task, split: str, label: str, number: int, cause: str) -> Played:
    """An episode of which nothing is known, scored as doing nothing."""
    score = verify_episode(task, task.episode(split, number), _NOTHING.events).score
    failure = f"{_where(split, label, number)}: {cause}"
    return Played(EpisodeResult(label, number, score, 0.0, failure), _NOTHING.events)


def _where(split: str, label: str, number: int) -> str:
    return f"Policy '{label}', {split} episode {number}"


def _disagreement(outcome: Outcome, verdict: EpisodeCheck) -> str | None:
    if verdict.violations:
        return str(verdict.violations[0])
    score = verdict.score
    accounts = {
        "reward": (outcome.reward, score.reward),
        "served": (outcome.served, score.served),
        "wait_s": (outcome.wait_s, score.mean_wait_s * score.served if score.served else 0),
        "empty_km": (outcome.empty_m / 1000, score.empty_km),
    }
    for name, (engine, verifier) in accounts.items():
        if not math.isclose(engine, verifier, rel_tol=1e-9, abs_tol=1e-6):
            return f"the engine has {name} {engine}, but the verifier {verifier}"
    return None


class Checkpoint:
    """A folder with a file for each episode: a line of JSON and the events, compressed."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def has(self, match: Match, number: int) -> bool:
        """Whether an episode need not be played again. A failed one must."""
        try:
            return not self.get(match, number).result.failure
        except (OSError, ValueError, struct.error):
            return False

    def put(self, match: Match, played: Played) -> None:
        """Keep an episode."""
        result = played.result
        line = json.dumps([*result._replace(score=dataclasses.asdict(result.score))])  # type: ignore[arg-type]
        events = played.events.tobytes() if match.keeps_events else b""
        content = f"{line}\n".encode() + events
        packed = pa.compress(content, _CODEC, asbytes=True)
        header = _HEADER.pack(zlib.crc32(packed), len(content))
        try:
            self._path(match, result.episode).write_bytes(header + packed)
        except OSError as error:
            raise InputError(
                f"Cannot keep finished episodes in {self.folder}: {error.strerror}. Earlier output "
                "is unchanged. Free some space there, and run the same command again."
            ) from error

    def get(self, match: Match, number: int) -> Played:
        """An episode that was kept."""
        stored = self._path(match, number).read_bytes()
        (checksum, size), packed = _HEADER.unpack_from(stored), stored[_HEADER.size :]
        if zlib.crc32(packed) != checksum or not size:
            raise ValueError(f"{self._path(match, number)} is cut off.")
        line, _, events = pa.decompress(packed, size, _CODEC, asbytes=True).partition(b"\n")
        label, _, score, *rest = json.loads(line)
        return Played(
            EpisodeResult(label, number, Score(**score), *rest), np.frombuffer(events, EVENT)
        )

    def _path(self, match: Match, number: int) -> Path:
        return self.folder / f"{match.key[:32]}-{number}"


def resume_folder(out: Path) -> Path:
    """Where the finished episodes of a run into `out` are kept."""
    return out.with_name(f".{out.name}.resume")


@contextmanager
def checkpoint_for(out: Path | None, overwrite: bool) -> Iterator[Checkpoint]:
    """A hidden folder beside `out`, which is left only if the block is interrupted."""
    if out is None:
        with tempfile.TemporaryDirectory() as scratch:
            yield Checkpoint(Path(scratch))
        return
    folder = resume_folder(out)
    # Where there is a result to replace, the flag is needed for that, and means no more.
    if overwrite and not any(out.glob("*")):
        shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True, exist_ok=True)
    try:
        yield Checkpoint(folder)
    except (PolicyError, VerificationError):
        shutil.rmtree(folder, ignore_errors=True)
        raise
    except BaseException:
        with suppress(OSError):
            folder.rmdir()
        raise
    shutil.rmtree(folder, ignore_errors=True)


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
        workers.everywhere(_clear_idle_seats)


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
            return self._workers.call(_play_order, *self._orders[match], label, number, keep_going)
        except WorkerLostError:
            cause = "its worker died at every try. The policy crashed it, or memory ran out."
            played = _forfeited(match.task, match.split, label, number, cause)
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


def _play_order(token: str, order: bytes, label: str, number: int, keep_going: bool) -> Played:
    """Runs on a worker, perhaps in several threads."""
    seat = _idle_seat(token) or _new_seat(pickle.loads(order))
    try:
        played = seat.player.play(label, seat.policy, number, keep_going)
    except BaseException:
        seat.close()
        raise
    timer = threading.Timer(_IDLE_S, _clear_idle_seats)
    timer.daemon = True
    with _idle_lock:
        _idle.append(_Idle(token, seat, timer))
        timer.start()
    return played


def _new_seat(order: Order) -> Seat:
    _clear_idle_seats()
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


def _clear_idle_seats() -> None:
    """End the processes of the policies that are not playing."""
    with _idle_lock:
        cleared, _idle[:] = list(_idle), []
    for idle in cleared:
        idle.timer.cancel()
        idle.seat.close()
