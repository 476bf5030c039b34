"""Running episodes, in this process or on workers, and having each one verified."""

import hashlib
import math
import pickle
import secrets
import threading
import time
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import groupby
from pathlib import Path

import numpy as np

from ridebench.common.columns import Array
from ridebench.common.errors import InputError, PolicyError, VerificationError, log, track
from ridebench.common.output import ScratchFolder
from ridebench.common.version import __version__
from ridebench.common.workers import Workers, open_workers
from ridebench.engine.briefing import briefing_of
from ridebench.engine.policy import Policy
from ridebench.engine.schedule import Outcome
from ridebench.engine.simulator import Engine
from ridebench.instance.instance import PortableTask
from ridebench.instance.tables import EVENT
from ridebench.instance.task import Task
from ridebench.policies.importing import OwnModules, describe
from ridebench.policies.registry import is_built_in, load_without_weights
from ridebench.scoring.checkpoint import Checkpoint, Played
from ridebench.scoring.failures import withheld
from ridebench.scoring.isolation.limits import NO_LIMITS, Limits
from ridebench.scoring.isolation.program import Program, check_unchanged
from ridebench.scoring.isolation.remote import Remote, UnusableError
from ridebench.scoring.policy_spec import PolicySpec
from ridebench.scoring.results import EpisodeResult
from ridebench.verifier.episode import EpisodeCheck, verify_episode

_NOTHING = Outcome(np.empty(0, EVENT), reward=0.0, served=0, wait_s=0, empty_m=0)
_WORKER_DIED = "its worker died at every try. The policy crashed it, or memory ran out."
# A worker of a cluster outlives a run that was killed, so it clears up by itself.
_IDLE_S = 20


@dataclass(frozen=True, eq=False)
class EvaluationJob:
    """One policy on some episodes of a task."""

    task: Task
    split: str
    numbers: Sequence[int]
    spec: PolicySpec
    keeps_events: bool = True
    token: str = field(default_factory=secrets.token_hex)
    """Tells it from every other job, on any worker."""

    @cached_property
    def files(self) -> dict[str, str]:
        """The hashes of the policy's files, when first asked for."""
        return self.spec.files(self.task)

    @cached_property
    def key(self) -> str:
        """Covers all that is known to shape an episode's result."""
        task = self.task
        facts = __version__, task.digest, task._plan.seed, self.split, self.keeps_events
        return hashlib.sha256(
            ascii((facts, self.spec.fingerprint(self.files))).encode()
        ).hexdigest()

    def open(self) -> "_Runner":
        """Get ready to play in this process."""
        spec, runner = self.spec, _Runner(self.task, self.split, self.spec.label)
        if spec.limits is not None:
            runner.use_process(spec.program(shares_disk=True), spec.limits)
        elif spec.policy is not None:
            runner.policy, runner.modules = spec.policy, spec.modules
            if spec.is_made_anew:
                with runner.modules:
                    runner.policy = load_without_weights(type(spec.policy))
        return runner

    def packed(self, shares_disk: bool) -> "_PackedJob":
        """The same for a worker."""
        spec, limits = self.spec, self.spec.limits
        if limits is None and not shares_disk and not is_built_in(spec.source):
            limits = NO_LIMITS  # a cluster's worker must not crash, or keep a user's old modules
        task, program = PortableTask.of(self.task, shares_disk), spec.program(shares_disk)
        return _PackedJob(self.token, task, self.split, spec.label, program, limits)


@dataclass(frozen=True)
class _PackedJob:
    token: str
    task: PortableTask
    split: str
    label: str
    program: Program
    limits: Limits | None

    def open(self) -> "_Runner":
        runner, source = _Runner(self.task, self.split, self.label), self.program.source
        if self.limits is not None:
            runner.use_process(self.program, self.limits)
            return runner
        check_unchanged(self.program.hashes)
        runner.modules = OwnModules(source)
        with runner.modules:
            found = source if isinstance(source, str) else pickle.loads(source)
            runner.policy = load_without_weights(found)
        return runner


def episode_workers(jobs: int, scheduler: str | None) -> Workers:
    """Workers for `run_jobs`, which end their policies' processes when `with` ends."""
    return open_workers(jobs, scheduler, _close_idle_runners)


def run_jobs(
    jobs: Sequence[EvaluationJob], workers: Workers, checkpoint: Checkpoint, keep_going: bool
) -> dict[EvaluationJob, list[EpisodeResult]]:
    """Run every episode that the checkpoint lacks, and put it there. Return each job's results."""
    wanted = {(job, n): checkpoint.finished(job.key, n) for job in jobs for n in job.numbers}
    todo = [key for key, result in wanted.items() if result is None]
    if kept := len(wanted) - len(todo):
        log.warning(
            "Going on after %d of %d episodes, kept in %s.", kept, len(wanted), checkpoint.folder
        )
    unfinished = {job.token: job for job, _ in todo}
    if workers.shares_disk:
        _compile(unfinished.values())
    sent = {
        job: job if workers.is_here else workers.share(job.packed(workers.shares_disk))
        for job in unfinished.values()
    }
    calls = deque((job.token, sent[job], number, keep_going) for job, number in todo)
    done = track(workers.map(_run_episode, calls), "Episodes", len(todo))
    for (token, _, number, _), played in done:
        job = unfinished[token]
        result, events = played or _forfeited(job, number)
        if result.failure and not keep_going:
            raise PolicyError(result.failure)
        wanted[job, number] = result
        if job.task._hidden_seed is not None:
            result = result._replace(failure=withheld(result.failure))
        checkpoint.put(job.key, Played(result, events if job.keeps_events else _NOTHING.events))
    return {job: [_dated(job, row) for n in job.numbers if (row := wanted[job, n])] for job in jobs}


def _dated(job: EvaluationJob, row: EpisodeResult) -> EpisodeResult:
    return row._replace(real_day=job.task.instance._real_day(job.split, row.episode))


def kept_logs(
    jobs: Iterable[EvaluationJob], checkpoint: Checkpoint
) -> Iterator[tuple[str, int, Array]]:
    """The label, number and events of each episode that was run, one at a time."""
    for job in jobs:
        for number in job.numbers:
            yield job.spec.label, number, checkpoint.get(job.key, number).events


def _compile(jobs: Iterable[EvaluationJob]) -> None:
    """Once, here: so that other processes find the kernels compiled, and no episode is charged."""
    for task, on_task in groupby(jobs, lambda job: job.task):
        engine = Engine(task)
        for spec in (job.spec for job in on_task):
            if is_built_in(spec.source) and spec.policy is not None:
                engine.warm_up(spec.policy)


def _run_episode(
    token: str, job: EvaluationJob | _PackedJob, number: int, keep_going: bool
) -> Played:
    """Runs wherever the workers are, perhaps in several threads."""
    runner = _idle_runner(token)
    if runner is None:
        _close_idle_runners()
        runner = job.open()
    try:
        with runner.modules:
            played = runner.run(number, keep_going)
    except BaseException:
        runner.close()
        raise
    timer = threading.Timer(_IDLE_S, _close_idle_runners)
    timer.daemon = True
    with _idle_lock:
        _idle[runner] = token, timer
        timer.start()
    return played


class _Runner:
    """A policy that is ready to play a task's episodes, and what must be cleared up after it."""

    policy: Policy

    def __init__(self, task: Task | PortableTask, split: str, label: str) -> None:
        self._scratch = ScratchFolder()
        self._task = task if isinstance(task, Task) else _opened(task, Path(self._scratch.name))
        self._split, self._label = split, label
        self._engine = Engine(self._task)
        self._remote: Remote | None = None
        self.modules = OwnModules(None)

    def use_process(self, program: Program, limits: Limits) -> None:
        command = program.command(Path(self._scratch.name))
        self.policy = self._remote = Remote(command, briefing_of(self._task), limits)

    def close(self) -> None:
        if self._remote is not None:
            self._remote.close()
        self._scratch.cleanup()

    def run(self, number: int, keep_going: bool) -> Played:
        """Run and verify an episode. With `keep_going`, a failed one scores at most 0."""
        task, engine, remote = self._task, self._engine, self._remote
        episode = task.episode(self._split, number)
        where = _where(task, self._split, self._label, number)
        failure, start = "", time.process_time()
        try:
            outcome = engine.run(self.policy, episode)
            if remote is not None:
                remote.end_episode()
        except UnusableError as error:
            raise InputError(str(error)) from None
        except (Exception, SystemExit) as error:
            time_s = engine.state.time_s if engine.state else task.instance.horizon_s
            failure = f"{where}, at {time_s} s: {describe(error)}"
            if not keep_going:
                raise PolicyError(failure) from error
            nothing = verify_episode(task, episode, _NOTHING.events).score.reward
            is_worse = engine.reward < nothing
            outcome = engine.abandon() if is_worse else _NOTHING._replace(reward=nothing)
        cpu_seconds = time.process_time() - start + (remote.cpu_seconds if remote else 0)
        if remote is not None and remote.saw_an_edit():
            return self.run(number, keep_going)
        check = verify_episode(task, episode, outcome.events)
        if fault := _disagreement(outcome, check):
            raise VerificationError(
                f"{where}: {fault}. Unless the policy changed the engine's private arrays, this "
                "is a fault in ridebench: please report it."
            )
        usage = remote.usage if remote else None
        result = EpisodeResult(self._label, number, check.score, cpu_seconds, failure, usage=usage)
        return Played(result, outcome.events)


def _opened(task: PortableTask, scratch: Path) -> Task:
    return _opened_here(task) if isinstance(task.instance, Path) else task.open(scratch)


@lru_cache(maxsize=1)
def _opened_here(task: PortableTask) -> Task:
    """A local worker lasts for one run, in which many policies meet a task in turn."""
    return task.open(Path())


# Runners that wait for their job's next episode, each with that job's token.
_idle: dict[_Runner, tuple[str, threading.Timer]] = {}
_idle_lock = threading.Lock()


def _idle_runner(token: str) -> _Runner | None:
    with _idle_lock:
        runner = next((one for one, (its_token, _) in _idle.items() if its_token == token), None)
        if runner is not None:
            _idle.pop(runner)[1].cancel()
        return runner


def _close_idle_runners() -> None:
    with _idle_lock:
        closing = dict(_idle)
        _idle.clear()
    for runner, (_, timer) in closing.items():
        timer.cancel()
        runner.close()


def _forfeited(job: EvaluationJob, number: int) -> Played:
    """An episode of which nothing is known, scored as doing nothing."""
    task, label = job.task, job.spec.label
    score = verify_episode(task, task.episode(job.split, number), _NOTHING.events).score
    failure = f"{_where(task, job.split, label, number)}: {_WORKER_DIED}"
    return Played(EpisodeResult(label, number, score, 0.0, failure), _NOTHING.events)


def _where(task: Task, split: str, label: str, number: int) -> str:
    setting = f" under {task.setting}" if task.changes else ""
    days = split if task._hidden_seed is None else "hidden"
    return f"Policy '{label}'{setting}, {days} episode {number}"


def _disagreement(outcome: Outcome, check: EpisodeCheck) -> str | None:
    if check.violations:
        return str(check.violations[0])
    score = check.score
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
