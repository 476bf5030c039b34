"""What every neural policy provides, so that one loop trains them all."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Annotated, Any, ClassVar

import numpy as np
import torch
from pydantic import Field
from torch import Tensor, nn

from ridebench import Briefing, Decision, Policy, State
from ridebench.common.documents import Document
from ridebench.policies.neural.parts import threads

Count = Annotated[int, Field(ge=1, le=10_000_000, strict=True)]
Width = Annotated[int, Field(ge=1, le=1024, strict=True)]
Positive = Annotated[float, Field(gt=0)]
Share = Annotated[float, Field(ge=0, le=1)]

_LARGEST_GRADIENT = 1.0


class AgentOptions(Document):
    """How any of them trains. Each policy has its own defaults."""

    width: Width = 64
    """Of the hidden layers."""
    learning_rate: Positive = 0.002
    halved_after: Count = 50
    """The learning rate falls as the episodes pass, and is halved after so many."""
    side_by_side: Annotated[int, Field(ge=1, le=64, strict=True)] = 8
    """Episodes that are played together, and share each call of the network."""
    validate_every: Count = 32
    """Training episodes between checkpoints."""
    validation_episodes: Annotated[int, Field(ge=1, le=1000, strict=True)] = 8


class Learner(ABC):
    """Gathers experience and fits the network. `target` follows that at a distance."""

    def __init__(self, network: nn.Module, options: AgentOptions) -> None:
        self.network = network
        self.target = copy.deepcopy(network).requires_grad_(False)
        self.optimiser = torch.optim.Adam(network.parameters(), fused=True)
        self._schedule = options
        self.begin_round(0, 0)

    def begin_round(self, episodes: int, seed: int) -> None:
        """Prepare for more episodes, after so many."""
        self.episodes, self.rng = episodes, np.random.default_rng(seed)
        halved_after = self._schedule.halved_after
        for group in self.optimiser.param_groups:
            group["lr"] = self._schedule.learning_rate * halved_after / (halved_after + episodes)

    @abstractmethod
    def learn(self) -> None:
        """Fit the network if enough is new. Called after every decision."""

    @abstractmethod
    def end_episode(self, memory: Any) -> None:
        """Take in that the episode with this memory is over."""

    def descend(self, loss: Tensor) -> None:
        """One step of the optimiser."""
        self.optimiser.zero_grad()
        loss.backward()  # type: ignore[no-untyped-call]
        nn.utils.clip_grad_norm_(self.network.parameters(), _LARGEST_GRADIENT, foreach=True)
        self.optimiser.step()

    def follow(self, share: float) -> None:
        """Move the target network that share of the way."""
        for ours, theirs in zip(self.target.parameters(), self.network.parameters(), strict=True):
            ours.lerp_(theirs.detach(), share)


class Agent(Policy):
    """A network, and how it sees and decides. It can play several episodes at once."""

    options_type: ClassVar[type[AgentOptions]]
    episodes: ClassVar[int]
    """How long it trains by default."""
    network: nn.Module
    transferred_from: str | None = None

    @abstractmethod
    def __init__(self, briefing: Briefing, options: Any) -> None:
        """With an untrained network."""

    @abstractmethod
    def learner(self) -> Learner:
        """What trains it."""

    @abstractmethod
    def begin_episode(self) -> Any:
        """What it remembers within an episode."""

    @abstractmethod
    def decide_all(
        self, states: Sequence[State], memories: Sequence[Any], learner: Any = None
    ) -> list[Decision]:
        """A decision in each episode. With its learner, it explores and records."""

    def reset(self, briefing: Briefing) -> None:
        self._memory = self.begin_episode()

    def decide(self, state: State) -> Decision:
        with threads(1):
            return self.decide_all([state], [self._memory])[0]
