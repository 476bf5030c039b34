"""Training a table policy, in stretches that any worker can take."""

import tempfile
import time
from collections.abc import Iterable
from pathlib import Path

from ridebench.common.errors import PolicyError
from ridebench.common.output import replace_file
from ridebench.common.progress import log, track
from ridebench.common.workers import WorkerLostError, Workers
from ridebench.engine.briefing import PublicTask
from ridebench.engine.engine import Engine
from ridebench.instance.instance import Task
from ridebench.instance.portable import PortableTask
from ridebench.instance.suite import task_name
from ridebench.policies.learning.forward_pass import ForwardPass
from ridebench.policies.learning.stored_vfa import stored_vfa
from ridebench.policies.learning.vfa_options import VfaOptions
from ridebench.policies.learning.weights import Card, write_weights
from ridebench.policies.vfa import Vfa

_CHECKPOINT_S = 30


def train_table(
    task: Task, card: Card, path: Path, done: int, seconds: float, workers: Workers
) -> None:
    """Stretch by stretch, so that a worker that dies costs only one."""
    deadline = time.monotonic() + seconds
    portable = workers.share(PortableTask.packed(task, workers.shares_disk))
    weights = path.read_bytes() if done else None
    while done < card.episodes and not (weights and time.monotonic() > deadline):
        # The first is one day long, which shows at once if the file cannot be written.
        seconds = min(_CHECKPOINT_S, deadline - time.monotonic()) if weights else 0
        try:
            done, weights = workers.call(
                _stretch, portable, card, weights, seconds, workers.is_here
            )
        except WorkerLostError:
            raise PolicyError(
                f"Workers died while training on {task_name(task)}, perhaps for lack of memory. "
                "Run the same command again to go on, with fewer jobs."
            ) from None
        replace_file(path, weights)
        log.info("%s: saved after %d of %d episodes", task_name(task), done, card.episodes)


def _stretch(
    portable: bytes, card: Card, weights: bytes | None, seconds: float, shows_progress: bool
) -> tuple[int, bytes]:
    """Go on from `weights` for about so long. Return the episodes done, and the new weights."""
    with PortableTask.opened(portable) as task, tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "weights"
        done, policy = 0, Vfa(PublicTask.of(task), VfaOptions(**card.options))
        if weights:
            path.write_bytes(weights)
            found, policy = stored_vfa(path, task, card.policy)
            done = found.episodes
        days = range(done, card.episodes)
        shown = track(days, "Training", card.episodes, done) if shows_progress else days
        done = _forward_passes(task, policy, card.first_episode, shown, seconds)
        write_weights(path, card.model_copy(update={"episodes": done}), policy.table.arrays)
        return done, path.read_bytes()


def _forward_passes(
    task: Task, policy: Vfa, first: int, days: Iterable[int], seconds: float
) -> int:
    engine = Engine(task)
    deadline = time.monotonic() + seconds
    for day in days:
        learner = ForwardPass(policy, day)
        engine.run(learner, task.episode("train", first + day))
        learner.learn()
        if time.monotonic() >= deadline:
            break
    return day + 1
