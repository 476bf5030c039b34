"""Training a policy on a task's `train` split."""

import math
import operator
import os
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ridebench.common.documents import parse_as
from ridebench.common.errors import InputError, log, require_within, suggest
from ridebench.common.output import claim
from ridebench.common.workers import open_workers
from ridebench.instance.catalogue import NETWORK_SUFFIX, TABLE_SUFFIX, weights_file
from ridebench.instance.instance import TaskLike, is_one_task, load_tasks
from ridebench.instance.rules import MAX_SEED
from ridebench.instance.task import Task
from ridebench.policies.adp.config import METHODS, VfaOptions
from ridebench.policies.common import Config
from ridebench.policies.neural import NEURAL, require_torch
from ridebench.policies.training import TRAINED
from ridebench.policies.training.tables import TrainingJob, train_tables
from ridebench.policies.training.weights import MOST_EPISODES, Card, Needs, read_weights

_TABLE_EPISODES = 3000


def train(
    instance: TaskLike | Iterable[TaskLike],
    policy: str,
    out: str | os.PathLike[str],
    *,
    setting: str | None = None,
    episodes: int | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    method: str = "default",
    options: Mapping[str, Any] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    overwrite: bool = False,
) -> Path:
    """Train a built-in learning policy on the split `train`, and write its weights.

    The weights file is also the checkpoint. If it holds an earlier part of the same training,
    training goes on from there. Evaluate the result as the policy `"NAME@FILE"`.

    Args:
        instance: A task or a list of tasks. Each is a `Task`, an `Instance`, a published id or a
            folder. A name may end in `:SETTING`.
        policy: `"vfa"`, `"adp"` or `"hierarchical-adp"`, which learn tables of values, or one of
            the neural policies `"dart"`, `"drafter"`, `"neuradp"` and `"atomic-ppo"`.
        out: The weights file. For a list of tasks, it is a folder that gets a file for each. A
            folder that exists, or a name that ends in a slash, is used in that way too.
        setting: The setting of the tasks that name none. By default it is `"default"`.
        episodes: How many episodes the policy has seen in the end. By default it is 3,000 for a
            table, and each neural policy has its own number.
        time_limit: After about this many seconds on a task, save and stop early.
        seed: Picks the training episodes, and a network's first weights.
        method: `"default"` for our options, or for a table `"paper"` for those of its paper.
        options: Single options of that method to change, by name.
        jobs: How many processes train tables for several tasks side by side. A neural policy
            takes the tasks in turn, with this many threads, or on a GPU if there is one.
        scheduler: The address of a Dask scheduler, whose workers then train the tables.
        overwrite: Whether to start anew and replace the weights that are in `out`.

    Returns:
        The path `out`.

    Raises:
        InputError: An argument is not valid, the policy does not suit the task or needs PyTorch,
            or `out` holds another training or something that is not a weights file.
        PolicyError: Workers kept dying, perhaps for lack of memory.
    """
    tasks = load_tasks(instance, setting)
    chosen, usual = _options(policy, method, dict(options or {}))
    episodes = usual if episodes is None else operator.index(episodes)
    require_within("The number of episodes", episodes, 1, MOST_EPISODES)
    require_within("The seed", operator.index(seed), 0, MAX_SEED)
    seconds = math.inf if time_limit is None else time_limit
    if not seconds > 0:
        raise InputError(f"The time limit is {time_limit}; give a number of seconds above 0.")
    place = Path(out).expanduser()
    is_folder = not is_one_task(instance) or place.is_dir() or os.fspath(out).endswith(os.sep)
    trainings = []
    with ExitStack() as stack:
        for task in tasks:
            card = _card(task, policy, seed, episodes, chosen)
            path = _file_in(place, task, policy) if is_folder else place
            stack.enter_context(claim(path))
            trainings.append(TrainingJob(task, card, path, _episodes_done(path, card, overwrite)))
        if policy in NEURAL:
            _train_networks(trainings, seconds, jobs, scheduler)
        else:
            workers = stack.enter_context(open_workers(jobs, scheduler))
            train_tables(trainings, seconds, workers)
    return place


def _card(task: Task, policy: str, seed: int, episodes: int, options: dict[str, Any]) -> Card:
    return Card(
        policy=policy,
        instance=task.instance.id,
        setting=task.setting,
        task_digest=task.digest,
        needs=Needs.of(task),
        seed=seed,
        episodes=episodes,
        options=options,
        training_cpu_s=0.0,
    )


def _file_in(folder: Path, task: Task, policy: str) -> Path:
    suffix = NETWORK_SUFFIX if policy in NEURAL else TABLE_SUFFIX
    return weights_file(folder, task.instance.id, task._folder_name, policy, suffix)


def _options(policy: str, method: str, changes: dict[str, Any]) -> tuple[dict[str, Any], int]:
    """All of the policy's options, and the episodes that it usually trains for."""
    if policy not in TRAINED:
        raise InputError(f"'{policy}' is not a policy that trains. {suggest(policy, TRAINED)}")
    methods = METHODS.get(policy, {"default": {}})
    if method not in methods:
        raise InputError(f"'{policy}' has no method '{method}'. {suggest(method, methods)}")
    kind: type[Config] = VfaOptions
    episodes = _TABLE_EPISODES
    if policy in NEURAL:
        require_torch(policy)
        from ridebench.policies.training.networks import AGENTS

        kind, episodes = AGENTS[policy].options_type, AGENTS[policy].episodes
    chosen = parse_as(kind, methods[method] | changes, "Training options")
    return chosen.model_dump(mode="json"), episodes


def _train_networks(
    trainings: list[TrainingJob], seconds: float, jobs: int, scheduler: str | None
) -> None:
    from ridebench.policies.training.networks import train_agent

    if scheduler is not None:
        raise InputError("A neural policy trains in this process. Leave out the scheduler.")
    require_within("The number of jobs", operator.index(jobs), 1, 1024)
    for training in trainings:
        train_agent(*training, seconds, jobs)


def _episodes_done(path: Path, wanted: Card, overwrite: bool) -> int:
    if not path.exists():
        return 0
    try:
        found = read_weights(path)[0]
    except InputError as error:
        raise InputError(f"{error} This one is never overwritten: name another.") from None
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
