"""Dart (Kullman et al., 2022, section 4.1.3): a network assigns, and a rule repositions."""

from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from ridebench import Briefing, Decision, Kind, Options, State, compiled
from ridebench.policies.common import Array, missed_origins, with_recharging
from ridebench.policies.neural.agent import Count, Tensors, Width, stack
from ridebench.policies.neural.bidding import Bidders, BiddingOptions, Scene
from ridebench.policies.neural.dqn import DOLLARS, Memory, QLearner
from ridebench.policies.neural.features import Embedders

_VEHICLE_WIDTH = 16
_RELOCATING = Kind.RELOCATE


class DartOptions(BiddingOptions):
    """Of `dart`."""

    central: bool = False
    """Whether one call of the network sees the vehicles side by side, as in the paper."""
    vehicles: Width = 14
    """How many a central network sees: those that can serve, and then those free first."""
    halved_after: Count = 50
    update_every: Count = 32


class Dart(Bidders):
    """A missed request draws the nearest parked vehicle to the station nearest to it."""

    name = "dart"
    options_type = DartOptions
    episodes = 288
    former_options: ClassVar[dict[str, Any]] = Bidders.former_options | {"central": True}
    _relocates = False
    _options: DartOptions

    def __init__(self, briefing: Briefing, options: DartOptions) -> None:
        super().__init__(briefing, options)
        self._nobody = np.zeros(self._vehicles, bool)
        stations, nodes = np.unique(briefing.stations["node"]), np.arange(len(briefing.nodes))
        self._station = nodes
        if len(stations):
            seconds = briefing.travel_seconds(stations[:, None], nodes, empty=True)
            self._station = stations[seconds.argmin(0)]

    @classmethod
    def of(cls, briefing: Briefing, options: DartOptions) -> "Dart":
        return (CentralDart if options.central else Dart)(briefing, options)

    def _list(self, state: State, memory: Memory) -> tuple[Options, Array]:
        origins = state.requests.origin
        if not len(origins):
            return with_recharging(state, ()), self._nobody
        kinds = Kind.SERVE, Kind.RELOCATE
        return with_recharging(state, kinds, self._station[origins]), self._nobody

    def _settle(self, state: State, memory: Memory, options: Options, chosen: Decision) -> Decision:
        rows = chosen.rows
        served = options.request[rows]
        if not len(missed := missed_origins(state, served[served >= 0])):
            return chosen
        _send_parked(
            *(rows, self._station[missed], state.vehicles.node, state.time_s),
            *(options.vehicle, options.kind, options.node, options.resource, options.ready_s),
        )
        return options.take(rows)


@compiled
def _send_parked(
    rows: Array,
    stations: Array,
    at: Array,
    now: int,
    vehicle: Array,
    kind: Array,
    node: Array,
    resource: Array,
    ready_s: Array,
) -> None:
    """Change `rows` so that the nearest parked vehicle goes to each station, or stays there."""
    for station in stations:
        nearest = -1
        for row in range(len(vehicle)):
            own = vehicle[row]
            if rows[own] != own or ready_s[own] != now:
                continue
            if at[own] == station:
                nearest = -1
                break
            is_move = kind[row] == _RELOCATING and node[row] == station and resource[row] < 0
            if is_move and (nearest < 0 or ready_s[row] < ready_s[nearest]):
                nearest = row
        if nearest >= 0:
            rows[vehicle[nearest]] = nearest


class _CentralNetwork(nn.Module):
    """Action 0 refuses the request, and each other gives it to one of the vehicles."""

    def __init__(self, zones: int, options: DartOptions) -> None:
        super().__init__()
        width = options.width
        self.embed = Embedders(zones, _VEHICLE_WIDTH, width)
        self.shared = nn.Linear(options.vehicles * _VEHICLE_WIDTH + width, width)
        self.value = stack(width, width, 1)
        self.advantage = stack(2 * width, width, options.vehicles)

    def forward(self, seen: Tensors, actions: Tensor | None = None) -> Tensor:
        vehicles, request = self.embed(seen)
        shared = torch.relu(self.shared(torch.cat([vehicles.flatten(1), request], 1)))
        advantage = nn.functional.pad(self.advantage(torch.cat([shared, request], 1)), (1, 0))
        values = 10 * self.value(shared) + advantage + seen["reward"]
        return values if actions is None else values.gather(1, actions)


class CentralDart(Dart):
    """The paper's form: the fleet is one actor, which learns from the rewards of all vehicles."""

    def _new_network(self) -> nn.Module:
        return _CentralNetwork(self._sight.zones, self._options)

    def _observe(self, state: State, memory: Memory) -> Scene:
        options, places = self._list(state, memory)[0], self._options.vehicles
        rides = np.flatnonzero(options.request >= 0)
        if not len(rides):
            return Scene(options, rides, {})
        _, first, request = np.unique(
            options.request[rides], return_index=True, return_inverse=True
        )
        seen, count = self._sight.observe(state, options, rides[first]), len(state.vehicles)
        offer = np.full((len(first), count), -1)
        offer[request, options.vehicle[rides]] = rides
        rank = np.where(offer >= 0, options.approach_s[offer] - 2.0**31, state.vehicles.ready_s)
        order = np.argsort(rank, axis=1, kind="stable")[:, np.arange(places) % count]
        rows = np.arange(len(first))[:, None]
        menu = np.full((len(first), 1 + places), -1)
        menu[:, 1 : 1 + count] = offer[rows, order[:, :count]]
        reward = np.where(menu >= 0, options.reward[menu] / DOLLARS, -np.inf)
        reward[:, 0] = 0
        ordered = {name: seen[name][rows, order] for name in ("fleet", "zone")}
        return Scene(options, menu, seen | ordered | {"reward": reward})

    def _scores(self, scene: Scene, values: Array) -> Array:
        scores = np.full(len(scene.options), -np.inf)
        if scene.seen:
            gains = values[:, 1:] - values[:, :1]
            scores[scene.menu[:, 1:][gains > 0]] = 1 + gains[gains > 0]
        return scores

    def _teach(
        self,
        learner: QLearner,
        memory: Memory,
        time_s: int,
        scene: Scene,
        rows: Array,
        values: Array,
        slots: list[int],
    ) -> None:
        """Each request is a step with its own fare. The last also bears all other rewards."""
        (options, menu, _), trail = scene, memory.trails[0]
        rest = float(options.reward[rows].sum())
        for index, slot in enumerate(slots):
            action = int((menu[index, :, None] == rows).any(1).argmax())
            learner.record(trail, slot, action, time_s)
            if action and index < len(menu) - 1:
                fare = float(options.reward[menu[index, action]])
                learner.earn(trail, fare, time_s)
                rest -= fare
        learner.earn(trail, rest, time_s)
