"""Deep Q-learning, with its replay buffer."""

import math
from collections import deque
from dataclasses import dataclass
from itertools import islice
from typing import Final

import numpy as np
import torch
from torch import nn

from ridebench.policies.common import Array, Columns, Share, row_count
from ridebench.policies.neural.agent import (
    AgentOptions,
    Count,
    Learner,
    Positive,
    SideBySide,
    ValidationEpisodes,
    compact,
    tensors,
)

DOLLARS: Final = 20.0
"""The unit of the networks' values."""
_UPDATES_AT_ONCE = 8
_PRIORITY_CORRECTION = 0.6
_STEP = np.dtype([("action", int), ("reward", float), ("discount", float), ("next", int)])
_LEAST_ERROR = 0.01


class QOptions(AgentOptions):
    """Of Q-learning."""

    halved_after: Count = 200
    side_by_side: SideBySide = 32
    validate_every: Count = 128
    validation_episodes: ValidationEpisodes = 32
    discount_s: Positive = 5400
    """A reward so far ahead counts 1/e."""
    steps: Count = 3
    """Decisions whose rewards are summed before the network's estimate takes over."""
    memory: Count = 200_000
    batch: Count = 256
    update_every: Count = 64
    """New decisions for each update."""
    priority: Share = 0.6
    """The exponent of an experience's error."""
    target_share: Share = 0.05
    """How far the target network moves with each update."""
    exploring_episodes: Count = 64
    """In so many, the chance of a random action falls from a half to the least."""
    least_exploration: Share = 0.03


@dataclass
class _Pending:
    slot: int
    action: int
    time_s: int
    reward: float = 0.0


class Trail(deque[_Pending]):
    """One actor's latest decisions, which still gather rewards."""


@dataclass
class Memory:
    """Within an episode: each actor's trail, and when each vehicle next gets an instruction."""

    trails: list[Trail]
    due_s: Array


class QLearner(Learner):
    """For a network that gives a row of values, with -inf for what cannot be done."""

    def __init__(self, network: nn.Module, options: QOptions) -> None:
        super().__init__(network, options)
        self._options = options
        self._replay = Replay(options.memory, options.priority, _PRIORITY_CORRECTION)
        self._steps = np.zeros(options.memory, _STEP)
        self._seen: Columns = {}
        self._learned = 0

    def explore(self, values: Array) -> Array:
        """In some rows, put random values in place of the feasible actions'."""
        own = self._options
        chance = max(own.least_exploration, 0.5 * (1 - self.episodes / own.exploring_episodes))
        is_random = (self.rng.random((len(values), 1)) < chance) & np.isfinite(values)
        return np.where(is_random, self.rng.random(values.shape), values)

    def store(self, seen: Columns) -> Array:
        """Keep the network's inputs for some decisions, and return their slots."""
        slots = self._replay.reserve(row_count(seen))
        for name, values in seen.items():
            if name not in self._seen:
                shape = self._replay.capacity, *values.shape[1:]
                self._seen[name] = np.zeros(shape, compact(values).dtype)
            self._seen[name][slots] = values
        return slots

    def record(self, trail: Trail, slot: int, action: int, time_s: int, less: float = 0) -> None:
        """Add an actor's decision. Its state is worth so many dollars `less` than estimated."""
        if len(trail) == self._options.steps:
            oldest = trail.popleft()
            discount = self._discount(oldest, time_s)
            oldest.reward -= less / DOLLARS * discount
            self._complete(oldest, discount, slot)
        trail.append(_Pending(slot, action, time_s))

    def earn(self, trail: Trail, dollars: float, time_s: int, but_last: bool = False) -> None:
        """Credit a reward to an actor's latest decisions."""
        for pending in islice(trail, len(trail) - but_last):
            pending.reward += dollars / DOLLARS * self._discount(pending, time_s)

    def end_episode(self, memory: Memory) -> None:
        for trail in memory.trails:
            for pending in trail:
                self._complete(pending, 0.0, pending.slot)

    def learn(self) -> None:
        own = self._options
        while self._replay.added - self._learned >= _UPDATES_AT_ONCE * own.update_every:
            self._learned += _UPDATES_AT_ONCE * own.update_every
            batches = self._replay.draw(self.rng, (_UPDATES_AT_ONCE, own.batch))
            for slots, weights in zip(*batches, strict=True):
                self._update(slots, weights)
            self.follow(min(1, _UPDATES_AT_ONCE * own.target_share))

    def _discount(self, pending: _Pending, time_s: int) -> float:
        return math.exp((pending.time_s - time_s) / self._options.discount_s)

    def _complete(self, pending: _Pending, discount: float, next_slot: int) -> None:
        self._steps[pending.slot] = pending.action, pending.reward, discount, next_slot
        self._replay.ready(pending.slot)

    def _update(self, slots: Array, weights: Array) -> None:
        steps = self._steps[slots]
        before, after = (
            tensors({name: seen.take(rows, 0) for name, seen in self._seen.items()}, self.network)
            for rows in (slots, steps["next"])
        )
        columns = {name: steps[name].copy() for name in ("action", "reward", "discount")}
        step = tensors(columns | {"weight": weights}, self.network)
        with torch.no_grad():
            best = self.network(after).argmax(1, keepdim=True)
            wanted = step["reward"] + step["discount"] * self.target(after, best)[:, 0]
        found = self.network(before, step["action"][:, None])[:, 0]
        losses = nn.functional.huber_loss(found, wanted, reduction="none", delta=2.0)
        self.descend((step["weight"] * losses).mean())
        self._replay.reprioritise(slots, (found - wanted).detach().cpu().numpy())


class Replay:
    """A ring of slots. With an exponent of 0, all that are ready are equally likely."""

    def __init__(self, capacity: int, exponent: float, correction: float = 0) -> None:
        """`correction` is how far the weights undo the bias of the priorities."""
        self.capacity = capacity
        self._exponent, self._correction = exponent, correction
        self._priority = np.zeros(capacity)
        self._highest = 1.0
        self.added = 0

    def reserve(self, count: int) -> Array:
        """Slots in place of the oldest. They are not drawn until they are `ready`."""
        slots = (self.added + np.arange(count)) % self.capacity
        self.added += count
        self._priority[slots] = 0
        return slots

    def ready(self, slots: Array | int) -> None:
        """Let these be drawn, at first as often as any."""
        self._priority[slots] = self._highest

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> tuple[Array, Array]:
        """Slots and their weights; none, if none is ready."""
        totals = np.cumsum(self._priority[: self.added])
        if not len(totals) or not totals[-1]:
            return np.empty(0, int), np.empty(0)
        slots = np.searchsorted(totals, rng.random(shape) * totals[-1], side="right")
        weights = self._priority[slots] ** -self._correction
        return slots, weights / weights.mean()

    def reprioritise(self, slots: Array, errors: Array) -> None:
        """After they were learned from."""
        self._priority[slots] = priority = (np.abs(errors) + _LEAST_ERROR) ** self._exponent
        self._highest = float(priority.max())
