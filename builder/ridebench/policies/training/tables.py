"""Training a table of values in stretches that any worker can take, and loading a stored one."""

import tempfile
import time
from collections import deque
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from ridebench.common.documents import parse_as
from ridebench.common.errors import InputError, PolicyError, log, track
from ridebench.common.output import replace_file
from ridebench.common.workers import Arguments, Workers
from ridebench.engine.briefing import briefing_of
from ridebench.engine.simulator import Engine
from ridebench.instance.instance import PortableTask, opened, sent_to
from ridebench.instance.task import Task
from ridebench.policies.adp.config import VfaOptions
from ridebench.policies.adp.forward_pass import ForwardPass
from ridebench.policies.adp.policy import Vfa
from ridebench.policies.training.weights import Card, read_weights_of, write_weights

_CHECKPOINT_S = 30
# A large file is saved less often, so that saving stays a small part of the time.
_SAVED_BYTES_A_S = 250_000


class TrainingJob(NamedTuple):
    """One policy's training on one task."""

    task: Task
    card: Card
    """As it will be at the end, but for its time."""
    path: Path
    done: int
    """The episodes that the file has seen."""


def train_tables(jobs: list[TrainingJob], seconds: float, workers: Workers) -> None:
    """Train each for at most so long, in stretches, so that a worker that dies costs only one."""
    calls: deque[Arguments] = deque()
    for number, (task, card, path, done) in enumerate(jobs):
        if done < card.episodes:
            weights = path.read_bytes() if done else None
            calls.append((number, sent_to(workers, task), card, workers.is_here, weights, seconds))
    for arguments, stretch in workers.map(_stretch, calls):
        task, card, path, _ = jobs[arguments[0]]
        if stretch is None:
            raise PolicyError(
                f"Workers died while training on {task.name}, perhaps for lack of memory. "
                "Run the same command again to go on, with fewer jobs."
            )
        done, weights, left_s = stretch
        replace_file(path, weights)
        log.info("%s: saved after %d of %d episodes", task.name, done, card.episodes)
        if done < card.episodes and left_s > 0:
            calls.appendleft((*arguments[:-2], weights, left_s))


def _stretch(
    _: int,
    sent: Task | PortableTask,
    card: Card,
    shows_progress: bool,
    weights: bytes | None,
    left_s: float,
) -> tuple[int, bytes, float]:
    """Go on from `weights`. Return the episodes done, the new weights, and the seconds left."""
    deadline = time.monotonic() + left_s
    with opened(sent) as task, tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "weights"
        done, policy = 0, Vfa(briefing_of(task), VfaOptions(**card.options))
        if weights:
            path.write_bytes(weights)
            found, policy = stored_vfa(path, task, card.policy)
            done = found.episodes
            card = card.model_copy(update={"training_cpu_s": found.training_cpu_s})
        days = range(done, card.episodes)
        shown = track(days, "Training", card.episodes, done) if shows_progress else days
        # The first is one day long, which shows at once if the file cannot be written.
        seconds = min(max(_CHECKPOINT_S, len(weights) / _SAVED_BYTES_A_S), left_s) if weights else 0
        engine = Engine(task)
        # The threads of a cluster's worker may train side by side.
        started = time.thread_time()
        done = _forward_passes(task, engine, policy, card.first_episode, shown, seconds)
        write_weights(path, card.after(done, time.thread_time() - started), policy.table.arrays)
        return done, path.read_bytes(), deadline - time.monotonic()


def _forward_passes(
    task: Task, engine: Engine, policy: Vfa, first: int, days: Iterable[int], seconds: float
) -> int:
    deadline = time.monotonic() + seconds
    for day in days:
        learner = ForwardPass(policy, day)
        engine.run(learner, task.episode("train", first + day))
        learner.learn()
        if time.monotonic() >= deadline:
            break
    return day + 1


def stored_vfa(path: Path, task: Task, name: str) -> tuple[Card, Vfa]:
    """The policy in a weights file, if it is the one named and fits the task."""
    card, arrays = read_weights_of(name, path, task)
    policy = Vfa(briefing_of(task), parse_as(VfaOptions, card.options, path), name)
    if not policy.table.restore(arrays):
        raise InputError(f"{path} has a damaged table. Train the policy again.")
    card.mark(policy, task)
    return card, policy
