"""Playing one episode and having it verified."""

import math
import time
import traceback
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ridebench.common.columns import Array
from ridebench.common.errors import PolicyError, VerificationError
from ridebench.engine.engine import Engine, Outcome
from ridebench.engine.policy import Policy
from ridebench.instance.events import EVENT
from ridebench.instance.instance import Task
from ridebench.scoring.results import EpisodeResult
from ridebench.scoring.verifier.verdict import Verdict, verify_episode

_PACKAGE = Path(__file__).parents[1]
_NOTHING = Outcome(np.empty(0, EVENT), reward=0.0, served=0, wait_s=0, empty_m=0)


class Played(NamedTuple):
    """An episode's result and its log."""

    result: EpisodeResult
    events: Array


class Player:
    """Plays a split's episodes. With `keep_going`, a failed one scores at most 0."""

    def __init__(self, task: Task, split: str, keep_going: bool) -> None:
        self.task = task
        self._split = split
        self._keep_going = keep_going
        self._engine = Engine(task)

    def play(self, label: str, policy: Policy, number: int) -> Played:
        """Run and verify an episode. The score is the verifier's."""
        episode = self.task.episode(self._split, number)
        where = f"Policy '{label}', {self._split} episode {number}"
        outcome, failure = _NOTHING, ""
        start = time.process_time()
        try:
            outcome = self._engine.run(policy, episode)
        except (Exception, SystemExit) as error:
            state = self._engine.state
            failure = f"{where}, at {state.time_s if state else 0} s: {_describe(error)}"
            if not self._keep_going:
                raise PolicyError(failure) from error
            outcome = min(_NOTHING, self._engine.outcome(), key=attrgetter("reward"))
        cpu_seconds = time.process_time() - start
        verdict = verify_episode(self.task, episode, outcome.events)
        if fault := _disagreement(outcome, verdict):
            raise VerificationError(
                f"{where}: {fault}. Unless the policy changed the engine's private arrays, this "
                "is a fault in ridebench: please report it."
            )
        result = EpisodeResult(label, number, verdict.score, cpu_seconds, failure)
        return Played(result, outcome.events)


def _describe(error: BaseException) -> str:
    """The error, and the frames of its traceback that are the policy's own."""
    cause = str(error) if isinstance(error, PolicyError) else f"{type(error).__name__}: {error}"
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if not Path(frame.filename).is_relative_to(_PACKAGE)]
    return "\n".join([cause, "".join(traceback.format_list(own))]).rstrip()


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
