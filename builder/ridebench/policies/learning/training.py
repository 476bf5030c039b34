"""Training a policy on a task's `train` split."""

import operator
import os
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ridebench.common.errors import InputError, require_within, suggest
from ridebench.common.progress import log, track
from ridebench.engine.engine import Engine
from ridebench.instance.instance import InstanceLike, Task, load
from ridebench.instance.limits import MAX_SEED
from ridebench.instance.rules import DEFAULT_SETTING
from ridebench.instance.streams import derive_seed
from ridebench.policies.learning.stored_vfa import stored_vfa, untrained_vfa
from ridebench.policies.learning.vfa_options import METHODS, VfaOptions
from ridebench.policies.learning.weights import Card, Needs, read_weights, write_weights
from ridebench.policies.vfa import Vfa, VfaLearner

_MOST_EPISODES = 1_000_000
_CHECKPOINT_S = 60


def train(
    instance: InstanceLike,
    policy: str,
    out: str | os.PathLike[str],
    *,
    setting: str = DEFAULT_SETTING,
    episodes: int = 3000,
    seed: int = 0,
    method: str = "default",
    options: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> Path:
    """Train `policy` until it has seen so many episodes, and return the weights file `out`.

    The file is also the checkpoint: if it holds this very training, that goes on from there.
    `method` is "default" or "paper", and `options` changes single values of it.
    """
    task = load(instance).task(setting)
    if policy != Vfa.name:
        raise InputError(f"'{policy}' is not a policy that trains. {suggest(policy, [Vfa.name])}")
    if method not in METHODS:
        raise InputError(f"There is no method '{method}'. {suggest(method, METHODS)}")
    require_within("The number of episodes", operator.index(episodes), 1, _MOST_EPISODES)
    require_within("The seed", operator.index(seed), 0, MAX_SEED)
    chosen = VfaOptions.parse(METHODS[method] | dict(options or {}), "Training options")
    card = Card(
        policy=policy,
        instance=task.instance.id,
        setting=setting,
        task_digest=task.digest,
        needs=Needs.of(task),
        seed=seed,
        episodes=episodes,
        options=chosen.model_dump(),
    )
    path = Path(out).expanduser()
    done, start = _resumed(path, card, task, overwrite) or (0, untrained_vfa(task, chosen))
    _forward_passes(task, VfaLearner(chosen, start.table), card, done, path)
    return path


def _resumed(path: Path, wanted: Card, task: Task, overwrite: bool) -> tuple[int, Vfa] | None:
    if not path.exists():
        return None
    try:
        found = read_weights(path)[0]
    except InputError:
        raise InputError(
            f"{path} is not a weights file, and is never overwritten. Name another."
        ) from None
    if overwrite:
        return None
    same = {"policy", "task_digest", "seed", "options"}
    if (
        found.model_dump(include=same) != wanted.model_dump(include=same)
        or found.episodes > wanted.episodes
    ):
        raise InputError(
            f"{path} holds another or a longer training. Name another file, or replace it with "
            "--overwrite (in Python, overwrite=True)."
        )
    log.info("Going on from episode %d", found.episodes)
    return found.episodes, stored_vfa(path, task)[1]


def _forward_passes(task: Task, learner: VfaLearner, card: Card, done: int, path: Path) -> None:
    engine = Engine(task)
    first = derive_seed(card.seed, "training") % (2**31 - _MOST_EPISODES)
    saved_at = -float("inf")
    for day in track(range(done, card.episodes), "Training"):
        engine.run(learner, task.episode("train", first + day))
        learner.learn(day)
        if time.monotonic() - saved_at > _CHECKPOINT_S or day + 1 == card.episodes:
            write_weights(path, card.model_copy(update={"episodes": day + 1}), learner.table.arrays)
            log.info("Saved after %d of %d episodes", day + 1, card.episodes)
            saved_at = time.monotonic()
