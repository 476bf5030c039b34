"""The loop that trains every neural policy."""

import statistics
import time
from collections.abc import Iterable, Sequence
from pathlib import Path

import torch

from ridebench.common.learning_curve import CurvePoint
from ridebench.common.progress import log, track
from ridebench.engine.engine import Engine
from ridebench.instance.episode import Episode
from ridebench.instance.instance import Task
from ridebench.instance.streams import derive_seed
from ridebench.instance.suite import task_name
from ridebench.policies.learning.weights import Card, read_weights, write_tensors
from ridebench.policies.neural.agent import Agent, Learner
from ridebench.policies.neural.parts import threads
from ridebench.policies.neural.stored import AGENTS, BEST, arrays_of, new_agent, progress_of, resume


def train_agent(task: Task, card: Card, path: Path, done: int, seconds: float, jobs: int) -> None:
    """Go on from `done` episodes until the card's, or for about so long."""
    with threads(jobs):
        _Training(task, card, path, done).run(time.monotonic() + seconds)


class _Training:
    def __init__(self, task: Task, card: Card, path: Path, done: int) -> None:
        self._task, self._card, self._path, self._done = task, card, path, done
        self._started = time.monotonic()
        self._options = AGENTS[card.policy].options_type(**card.options)
        self._agent = new_agent(task, card, path)
        self._agent.network.to("cuda" if torch.cuda.is_available() else "cpu")
        self._learner = self._agent.learner()
        self._engines = [Engine(task) for _ in range(self._options.side_by_side)]
        self._curve: list[CurvePoint] = []
        self._best = arrays_of(self._agent.network, BEST)
        if done:
            stored, arrays = read_weights(path)
            resume(self._learner, arrays, path)
            self._curve = list(stored.curve)
            self._best = {key: arrays[key] for key in self._best}
            self._started -= self._curve[-1].seconds if self._curve else 0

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
            self._best = arrays_of(self._agent.network, BEST)
        seconds = round(time.monotonic() - self._started, 1)
        self._curve.append(
            CurvePoint(
                episodes=self._done, seconds=seconds, training=training, validation=validation
            )
        )
        card = self._card.model_copy(update={"episodes": self._done, "curve": self._curve})
        write_tensors(self._path, card, self._best | progress_of(self._learner))
        log.info(
            "%s: saved after %d episodes, %.0f s: %.1f%% in training, %.1f%% in validation",
            *(task_name(self._task), self._done, seconds, 100 * training, 100 * validation),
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
