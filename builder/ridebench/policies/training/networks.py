"""Training a neural policy, and storing and loading its weights."""

import statistics
import time
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Final

import numpy as np
import torch
from torch import nn

from ridebench.common.columns import Array
from ridebench.common.documents import CurvePoint, parse_as
from ridebench.common.errors import InputError, log, track
from ridebench.engine.briefing import briefing_of
from ridebench.engine.simulator import Engine
from ridebench.instance.episode import Episode
from ridebench.instance.streams import derive_seed
from ridebench.instance.task import Task
from ridebench.policies.neural.agent import Agent, Learner, threads
from ridebench.policies.neural.atomic_ppo import AtomicPpo
from ridebench.policies.neural.dart import Dart
from ridebench.policies.neural.drafter import Drafter
from ridebench.policies.neural.neuradp import NeurAdp
from ridebench.policies.training.weights import Card, read_weights, read_weights_of, write_tensors

AGENTS: Final[dict[str, type[Agent]]] = {
    "dart": Dart,
    "drafter": Drafter,
    "neuradp": NeurAdp,
    "atomic-ppo": AtomicPpo,
}
BEST: Final = "best."
"""The prefix of the network that did best in validation. The rest is only for resuming."""
_LATEST, _TARGET, _OPTIMISER = "latest.", "target.", "optimiser."
_MOMENTS = ("step", "exp_avg", "exp_avg_sq")


def train_agent(task: Task, card: Card, path: Path, done: int, seconds: float, jobs: int) -> None:
    """Go on from `done` episodes until the card's, or for about so long."""
    with threads(jobs):
        _TrainingLoop(task, card, path, done).run(time.monotonic() + seconds)


class _TrainingLoop:
    def __init__(self, task: Task, card: Card, path: Path, done: int) -> None:
        self._task, self._card, self._path, self._done = task, card, path, done
        self._started = time.monotonic()
        self._options = AGENTS[card.policy].options_type(**card.options)
        self._agent = new_agent(task, card, path)
        self._agent.network.to("cuda" if torch.cuda.is_available() else "cpu")
        self._learner = self._agent.learner()
        most = max(card.episodes - done, self._options.validation_episodes)
        self._engines = [Engine(task) for _ in range(min(self._options.side_by_side, most))]
        self._curve: list[CurvePoint] = []
        self._best = _arrays_of(self._agent.network, BEST)
        if done:
            stored, arrays = read_weights(path)
            resume(self._learner, arrays, path)
            self._curve = list(stored.curve)
            self._best = {key: arrays[key] for key in self._best}
            self._started -= self._curve[-1].seconds if self._curve else 0
            self._card = card.model_copy(update={"training_cpu_s": stored.training_cpu_s})
        self._cpu_before = time.process_time()

    def run(self, deadline: float) -> None:
        total, shares = self._card.episodes, []
        for number in track(range(self._done, total), "Training", total, self._done):
            if number < self._done:
                continue
            numbers = range(number, min(number + len(self._engines), total))
            self._learner.begin_round(number, derive_seed(self._card.seed, "round", number))
            episodes = [self._task.episode("train", self._card.first_episode + n) for n in numbers]
            shares += _play(self._agent, self._engines, episodes, self._learner)
            self._done, is_late = numbers.stop, time.monotonic() > deadline
            is_due = len(shares) >= self._options.validate_every or not self._curve
            if is_due or is_late or self._done == total:
                self._checkpoint(statistics.fmean(shares))
                shares = []
                if time.monotonic() > deadline:
                    break

    def _checkpoint(self, training: float) -> None:
        validation = statistics.fmean(self._validate())
        if all(validation > point.validation for point in self._curve):
            self._best = _arrays_of(self._agent.network, BEST)
        seconds = round(time.monotonic() - self._started, 1)
        self._curve.append(
            CurvePoint(
                episodes=self._done, seconds=seconds, training=training, validation=validation
            )
        )
        card = self._card.after(self._done, time.process_time() - self._cpu_before)
        card = card.model_copy(update={"curve": self._curve})
        write_tensors(self._path, card, self._best | progress_of(self._learner))
        log.info(
            "%s: saved after %d episodes, %.0f s: %.1f%% in training, %.1f%% in validation",
            *(self._task.name, self._done, seconds, 100 * training, 100 * validation),
        )

    def _validate(self) -> Iterable[float]:
        numbers, at_once = range(self._options.validation_episodes), len(self._engines)
        for first in numbers[::at_once]:
            episodes = [self._task.episode("validation", n) for n in numbers[first:][:at_once]]
            yield from _play(self._agent, self._engines, episodes, None)


def _play(
    agent: Agent, engines: Sequence[Engine], episodes: Sequence[Episode], learner: Learner | None
) -> list[float]:
    """Play episodes side by side, and return their shares."""
    states = {n: engines[n].reset(episode) for n, episode in enumerate(episodes)}
    memories = [agent.begin_episode() for _ in episodes]
    while states:
        decisions = agent.decide_all(list(states.values()), [memories[n] for n in states], learner)
        for n, decision in zip(list(states), decisions, strict=True):
            if state := engines[n].step(decision):
                states[n] = state
            else:
                del states[n]
                if learner:
                    learner.end_episode(memories[n])
        if learner:
            learner.learn()
    offered = [episode._requests["fare"].sum() or 1 for episode in episodes]
    return [engines[n].reward / float(total) for n, total in enumerate(offered)]


def new_agent(task: Task, card: Card, origin: str | Path) -> Agent:
    """Untrained, as the card's seed makes it."""
    kind = AGENTS[card.policy]
    options = parse_as(kind.options_type, kind.former_options | card.options, origin)
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(card.seed)
        return kind.of(briefing_of(task), options)


def stored_agent(path: Path, task: Task, name: str) -> Agent:
    """The policy in a weights file, if it is the one named and fits the task."""
    card, arrays = read_weights_of(name, path, task)
    agent = new_agent(task, card, path)
    _restore(agent.network, arrays, BEST, path)
    card.mark(agent, task)
    return agent


def progress_of(learner: Learner) -> dict[str, Array]:
    """What training goes on from. Experiences are gathered anew."""
    moments = {
        f"{_OPTIMISER}{index}.{name}": np.array(state[name].cpu().numpy())
        for index, state in learner.optimiser.state_dict()["state"].items()
        for name in _MOMENTS
    }
    return _arrays_of(learner.network, _LATEST) | _arrays_of(learner.target, _TARGET) | moments


def resume(learner: Learner, arrays: Mapping[str, Array], path: Path) -> None:
    """Go on from a checkpoint, or from the best network if the file has no more."""
    is_whole = any(key.startswith(_LATEST) for key in arrays)
    # The best is carried into the next checkpoint, so it is checked in any case.
    _restore(learner.network, arrays, BEST, path)
    if is_whole:
        _restore(learner.network, arrays, _LATEST, path)
    _restore(learner.target, arrays, _TARGET if is_whole else BEST, path)
    stored = learner.optimiser.state_dict()
    for index, parameter in enumerate(learner.network.parameters()):
        moments = [arrays.get(f"{_OPTIMISER}{index}.{name}", np.empty(0)) for name in _MOMENTS]
        if not all(np.isfinite(moment).all() for moment in moments):
            raise InputError(f"{path} has a damaged optimiser. Train the policy again.")
        if [moment.shape for moment in moments] == [(), parameter.shape, parameter.shape]:
            stored["state"][index] = dict(zip(_MOMENTS, map(torch.tensor, moments), strict=True))
    learner.optimiser.load_state_dict(stored)


def _arrays_of(network: nn.Module, prefix: str) -> dict[str, Array]:
    """Copies of its parameters."""
    return {prefix + key: value.cpu().numpy().copy() for key, value in network.state_dict().items()}


def _restore(network: nn.Module, arrays: Mapping[str, Array], prefix: str, path: Path) -> None:
    state = network.state_dict()
    for key, parameter in state.items():
        values = arrays.get(prefix + key, np.empty(0))
        if values.shape != parameter.shape or not np.isfinite(values).all():
            raise InputError(f"{path} has a damaged network, at '{key}'. Train the policy again.")
        state[key] = torch.tensor(values)
    network.load_state_dict(state)
