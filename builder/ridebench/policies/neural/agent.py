"""What the neural policies share: the agent, its learner, and calling a network."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import Annotated, Any, ClassVar

import numpy as np
import torch
from pydantic import Field
from torch import Tensor, nn

from ridebench import Briefing, Decision, Policy, State
from ridebench.policies.common import Array, Columns, Config, concatenate, row_count

Count = Annotated[int, Field(ge=1, le=10_000_000, strict=True)]
Width = Annotated[int, Field(ge=1, le=1024, strict=True)]
SideBySide = Annotated[int, Field(ge=1, le=64, strict=True)]
ValidationEpisodes = Annotated[int, Field(ge=1, le=1000, strict=True)]
Positive = Annotated[float, Field(gt=0)]
Tensors = dict[str, Tensor]
_LARGEST_GRADIENT = 1.0
_TYPES = {"f": np.float32, "i": np.int64}


class AgentOptions(Config):
    """How any of them trains. Each policy has its own defaults."""

    width: Width = 64
    """Of the hidden layers."""
    learning_rate: Positive = 0.002
    halved_after: Count = 50
    """The learning rate falls as the episodes pass, and is halved after so many."""
    side_by_side: SideBySide = 8
    """Episodes that are played together, and share each call of the network."""
    validate_every: Count = 32
    """Training episodes between checkpoints."""
    validation_episodes: ValidationEpisodes = 8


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
    former_options: ClassVar[dict[str, Any]] = {}
    """What held for weights whose card is older than these options."""
    network: nn.Module
    transferred_from: str | None = None

    @abstractmethod
    def __init__(self, briefing: Briefing, options: Any) -> None:
        """With an untrained network."""

    @classmethod
    def of(cls, briefing: Briefing, options: Any) -> "Agent":
        """The same, where the options may ask for a subclass."""
        return cls(briefing, options)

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


def stack(*sizes: int) -> nn.Sequential:
    """Dense layers of these widths, with a ReLU between each two."""
    layers = [part for pair in pairwise(sizes) for part in (nn.Linear(*pair), nn.ReLU())]
    return nn.Sequential(*layers[:-1])


def embedding(count: int, width: int) -> nn.Embedding:
    """A dense layer on a one-hot vector. It starts small, so that rare entries do no harm."""
    layer = nn.Embedding(count, width)
    nn.init.normal_(layer.weight, std=0.1)
    return layer


def tensors(columns: Columns, network: nn.Module) -> Tensors:
    """The arrays on the network's device."""
    device = next(network.parameters()).device
    return {
        name: torch.as_tensor(compact(values), device=device) for name, values in columns.items()
    }


def compact(values: Array) -> Array:
    """In the types that networks take."""
    return values.astype(_TYPES.get(values.dtype.kind, values.dtype), copy=False)


def predict(network: nn.Module, parts: Sequence[Columns]) -> list[Array]:
    """The outputs for several tables of inputs, from one call."""
    with torch.inference_mode():
        outputs = network(tensors(concatenate(parts), network)).cpu().numpy()
    return np.split(outputs, np.cumsum([row_count(part) for part in parts[:-1]], dtype=int))


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Use so many threads within the block. With one, results do not depend on the machine's."""
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)
