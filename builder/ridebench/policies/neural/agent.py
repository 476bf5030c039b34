"""What the neural policies share: the agent, its learner, and their layers and inputs."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Final

import numpy as np
import torch
from pydantic import Field
from torch import Tensor, nn

from ridebench import Briefing, Decision, Options, Policy, State
from ridebench.common.columns import Array, Columns
from ridebench.common.documents import Document
from ridebench.instance.travel import DAY_S

Count = Annotated[int, Field(ge=1, le=10_000_000, strict=True)]
Width = Annotated[int, Field(ge=1, le=1024, strict=True)]
Positive = Annotated[float, Field(gt=0)]
Share = Annotated[float, Field(ge=0, le=1)]
_LARGEST_GRADIENT = 1.0
Tensors = dict[str, Tensor]
_TYPES = {"f": np.float32, "i": np.int64}
_HARMONICS = np.arange(1, 5)
_CLOCK_FEATURES: Final = 1 + 2 * len(_HARMONICS)
HALF_HOUR_S: Final = 1800
_VEHICLE_FEATURES, _REQUEST_FEATURES = 9, 7
_APPROACH_S = 300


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


def stack(*sizes: int) -> nn.Sequential:
    """Dense layers of these widths, with a ReLU between each two."""
    layers = [part for pair in pairwise(sizes) for part in (nn.Linear(*pair), nn.ReLU())]
    return nn.Sequential(*layers[:-1])


def embedding(count: int, width: int) -> nn.Embedding:
    """A dense layer on a one-hot vector. It starts small, so that rare entries do no harm."""
    layer = nn.Embedding(count, width)
    nn.init.normal_(layer.weight, std=0.1)
    return layer


def _clock(time_s: int, horizon_s: int) -> Array:
    """How far the episode is, and the time of its day."""
    angles = _HARMONICS * (2 * np.pi * time_s / DAY_S)
    return np.concatenate([[time_s / horizon_s], np.sin(angles), np.cos(angles)])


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
    joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    with torch.inference_mode():
        outputs = network(tensors(joined, network)).cpu().numpy()
    return np.split(
        outputs, np.cumsum([len(next(iter(part.values()))) for part in parts[:-1]], dtype=int)
    )


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Use so many threads within the block. With one, results do not depend on the machine's."""
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


class Sight:
    """Places are zones, and also coordinates, by which near zones learn from each other."""

    def __init__(self, briefing: Briefing) -> None:
        self.zone = briefing.nodes["sector"].to_numpy().astype(np.int64)
        self.zones = int(self.zone.max()) + 1
        self.place = np.column_stack(positions(briefing))
        self._horizon_s = briefing.horizon_s

    def observe(self, state: State, options: Options, rides: Array) -> Columns:
        """The fleet and the time, with the request of each option in `rides`, or none for -1."""
        vehicles, now, count = state.vehicles, state.time_s, len(rides)
        own = slice(len(vehicles))
        fleet = np.zeros((count, len(vehicles), _VEHICLE_FEATURES), np.float32)
        fleet[..., 0:2], fleet[..., 2:4] = self.place[vehicles.node], self.place[options.node[own]]
        fleet[..., 4] = np.minimum((vehicles.ready_s - now) / HALF_HOUR_S, 3)
        fleet[..., 5] = np.minimum((options.ready_s[own] - now) / HALF_HOUR_S, 3)
        fleet[..., 6] = vehicles.charge
        request = np.zeros((count, _REQUEST_FEATURES + _CLOCK_FEATURES), np.float32)
        request[:, _REQUEST_FEATURES:] = _clock(now, self._horizon_s)
        ends = np.full((count, 2), self.zones)
        for index in np.flatnonzero(rides >= 0).tolist():
            row, wanted = rides[index], options.request[rides[index]]
            nodes = [state.requests.origin[wanted], options.node[row]]
            ends[index], request[index, :4] = self.zone[nodes], self.place[nodes].ravel()
            ride_s = options.ready_s[row] - now - options.approach_s[row]
            request[index, 4:7] = 1, min(ride_s / HALF_HOUR_S, 3), min(options.reward[row] / 40, 3)
            offers = np.flatnonzero(options.request == wanted)
            fleet[index, options.vehicle[offers], 7] = 1
            near = np.minimum(options.approach_s[offers] / _APPROACH_S, 3)
            fleet[index, options.vehicle[offers], 8] = near
        zone = np.broadcast_to(self.zone[options.node[own]], fleet.shape[:2])
        return {"fleet": fleet, "zone": zone, "request": request, "ends": ends}


class Embedders(nn.Module):
    """One dense layer for each vehicle, and one for the request and the time."""

    def __init__(self, zones: int, vehicle_width: int, request_width: int) -> None:
        super().__init__()
        self.vehicle = nn.Linear(_VEHICLE_FEATURES, vehicle_width)
        self.zone = embedding(zones, vehicle_width)
        self.request = nn.Linear(_REQUEST_FEATURES + _CLOCK_FEATURES, request_width)
        self.origin = embedding(zones + 1, request_width)
        self.destination = embedding(zones + 1, request_width)

    def forward(self, seen: Tensors) -> tuple[Tensor, Tensor]:
        ends = self.origin(seen["ends"][:, 0]) + self.destination(seen["ends"][:, 1])
        return (
            torch.relu(self.vehicle(seen["fleet"]) + self.zone(seen["zone"])),
            torch.relu(self.request(seen["request"]) + ends),
        )


def positions(briefing: Briefing) -> tuple[Array, Array]:
    """East and north of the middle, from -1 to 1."""
    lon, lat = briefing.nodes["lon"].to_numpy(), briefing.nodes["lat"].to_numpy()
    x = (lon - (lon.min() + lon.max()) / 2) * np.cos(np.radians(lat.mean()))
    y = lat - (lat.min() + lat.max()) / 2
    reach = max(np.abs(x).max(), np.abs(y).max()) or 1.0
    return x / reach, y / reach
