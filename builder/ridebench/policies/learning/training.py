"""Training a policy on a task's `train` split."""

import operator
import os
import pickle
import tempfile
import time
from collections.abc import Iterable, Mapping
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ridebench.common.errors import InputError, PolicyError, require_within, suggest
from ridebench.common.output import replace_file
from ridebench.common.progress import log, track
from ridebench.common.workers import WorkerLostError, Workers, open_workers
from ridebench.engine.briefing import PublicTask
from ridebench.engine.engine import Engine
from ridebench.instance.catalogue import weights_file
from ridebench.instance.instance import Task
from ridebench.instance.limits import MAX_SEED
from ridebench.instance.portable import PortableTask
from ridebench.instance.rules import DEFAULT_SETTING
from ridebench.instance.streams import derive_seed
from ridebench.instance.suite import TaskLike, is_one_task, load_tasks, task_name
from ridebench.policies.learning.forward_pass import ForwardPass
from ridebench.policies.learning.stored_vfa import stored_vfa
from ridebench.policies.learning.vfa_options import METHODS, VfaOptions
from ridebench.policies.learning.weights import (
    Card,
    Needs,
    read_weights,
    write_weights,
)
from ridebench.policies.vfa import Vfa

_MOST_EPISODES = 1_000_000
_CHECKPOINT_S = 30


class _Training(NamedTuple):
    task: Task
    card: Card
    """As it will be at the end."""
    path: Path
    done: int


def train(
    instance: TaskLike | Iterable[TaskLike],
    policy: str,
    out: str | os.PathLike[str],
    *,
    setting: str = DEFAULT_SETTING,
    episodes: int = 3000,
    seed: int = 0,
    method: str = "default",
    options: Mapping[str, Any] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    overwrite: bool = False,
) -> Path:
    """Train `policy` until it has seen so many episodes, and return the weights file `out`.

    The file is also the checkpoint: if it holds this very training, that goes on from there.
    `method` is "default" or "paper", and `options` changes single values of it.

    For a list of tasks, each INSTANCE or "INSTANCE:SETTING", `out` is a folder of such files, and
    `jobs` or a `scheduler` trains them side by side.
    """
    tasks = load_tasks(instance, setting)
    if policy not in METHODS:
        raise InputError(f"'{policy}' is not a policy that trains. {suggest(policy, METHODS)}")
    if method not in METHODS[policy]:
        raise InputError(f"There is no method '{method}'. {suggest(method, METHODS[policy])}")
    require_within("The number of episodes", operator.index(episodes), 1, _MOST_EPISODES)
    require_within("The seed", operator.index(seed), 0, MAX_SEED)
    chosen = VfaOptions.parse(METHODS[policy][method] | dict(options or {}), "Training options")
    place = Path(out).expanduser()
    is_folder = not is_one_task(instance) or place.is_dir() or os.fspath(out).endswith(os.sep)
    trainings = []
    for task in tasks:
        card = Card(
            policy=policy,
            instance=task.instance.id,
            setting=task.setting,
            task_digest=task.digest,
            needs=Needs.of(task),
            seed=seed,
            episodes=episodes,
            options=chosen.model_dump(mode="json"),
        )
        in_folder = weights_file(place, card.instance, card.setting, policy)
        path = in_folder if is_folder else place
        trainings.append(_Training(task, card, path, _episodes_done(path, card, overwrite)))
    with closing(open_workers(jobs, scheduler)) as workers:
        list(workers.each(partial(_carry_out, workers), trainings))
    return place


def _episodes_done(path: Path, wanted: Card, overwrite: bool) -> int:
    if not path.exists():
        return 0
    try:
        found = read_weights(path)[0]
    except InputError:
        raise InputError(
            f"{path} is not a weights file, and is never overwritten. Name another."
        ) from None
    if overwrite:
        return 0
    same = {"policy", "task_digest", "seed", "options"}
    if (
        found.model_dump(include=same) != wanted.model_dump(include=same)
        or found.episodes > wanted.episodes
    ):
        raise InputError(
            f"{path} holds another or a longer training. Name another file, or replace it with "
            "--overwrite (in Python, overwrite=True)."
        )
    log.info("%s: going on from episode %d", path, found.episodes)
    return found.episodes


def _carry_out(workers: Workers, training: _Training) -> None:
    """Stretch by stretch, so that a worker that dies costs only one."""
    task, card, path, done = training
    portable = workers.share(pickle.dumps(PortableTask.of(task, workers.shares_disk)))
    weights = path.read_bytes() if done else None
    while done < card.episodes:
        # The first is one day long, which shows at once if the file cannot be written.
        seconds = _CHECKPOINT_S if weights else 0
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
    with tempfile.TemporaryDirectory() as scratch:
        task, path = pickle.loads(portable).open(Path(scratch)), Path(scratch) / "weights"
        done, policy = 0, Vfa(PublicTask.of(task), VfaOptions(**card.options))
        if weights:
            path.write_bytes(weights)
            found, policy = stored_vfa(path, task, card.policy)
            done = found.episodes
        days = range(done, card.episodes)
        shown = track(days, "Training", card.episodes, done) if shows_progress else days
        done = _forward_passes(task, policy, card.seed, shown, seconds)
        write_weights(path, card.model_copy(update={"episodes": done}), policy.table.arrays)
        return done, path.read_bytes()


def _forward_passes(task: Task, policy: Vfa, seed: int, days: Iterable[int], seconds: float) -> int:
    engine = Engine(task)
    first = derive_seed(seed, "training") % (2**31 - _MOST_EPISODES)
    deadline = time.monotonic() + seconds
    for day in days:
        learner = ForwardPass(policy, day)
        engine.run(learner, task.episode("train", first + day))
        learner.learn()
        if time.monotonic() >= deadline:
            break
    return day + 1
