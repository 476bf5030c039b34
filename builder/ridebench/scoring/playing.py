"""Playing one episode and having it verified."""

import math
import time
from typing import NamedTuple

import numpy as np

from ridebench.common.columns import Array
from ridebench.common.errors import InputError, PolicyError, VerificationError
from ridebench.engine.engine import Engine, Outcome
from ridebench.engine.policy import Policy
from ridebench.instance.events import EVENT
from ridebench.instance.instance import Task
from ridebench.scoring.failures import describe
from ridebench.scoring.results import EpisodeResult
from ridebench.scoring.submissions.remote import Remote, UnusableError
from ridebench.scoring.verifier.verdict import Verdict, verify_episode

_NOTHING = Outcome(np.empty(0, EVENT), reward=0.0, served=0, wait_s=0, empty_m=0)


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


def forfeited(task: Task, split: str, label: str, number: int, cause: str) -> Played:
    """An episode of which nothing is known, scored as doing nothing."""
    score = verify_episode(task, task.episode(split, number), _NOTHING.events).score
    failure = f"{_where(split, label, number)}: {cause}"
    return Played(EpisodeResult(label, number, score, 0.0, failure), _NOTHING.events)


def _where(split: str, label: str, number: int) -> str:
    return f"Policy '{label}', {split} episode {number}"


def _disagreement(outcome: Outcome, verdict: Verdict) -> str | None:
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
