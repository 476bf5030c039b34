"""Dart (Kullman et al., 2022, section 4.1.3): a network assigns, and a rule repositions."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from ridebench import Briefing, Decision, Kind, Options, State
from ridebench.policies.common import (
    Array,
    Columns,
    missed_origins,
    recharging_first,
    select,
    with_recharging,
)
from ridebench.policies.neural.agent import Count, Positive, Tensors, Width, stack
from ridebench.policies.neural.dqn import DOLLARS, Memory, QAgent, QLearner, QOptions, Trail
from ridebench.policies.neural.features import Embedders, Sight

_VEHICLE_WIDTH = 16


class DartOptions(QOptions):
    """Of `dart`."""

    vehicles: Width = 14
    """How many the network sees: those that can serve the request, and then those free first."""
    discount_s: Positive = 3600
    update_every: Count = 16


class _DartNetwork(nn.Module):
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


class Dart(QAgent):
    """A missed request draws the nearest parked vehicle to the station nearest to it."""

    name = "dart"
    options_type = DartOptions
    episodes = 400
    _options: DartOptions

    def __init__(self, briefing: Briefing, options: DartOptions) -> None:
        self._options, self._sight = options, Sight(briefing)
        self.network = _DartNetwork(self._sight.zones, options)
        stations, nodes = np.unique(briefing.stations["node"]), np.arange(len(briefing.nodes))
        self._station = nodes
        if len(stations):
            seconds = briefing.travel_seconds(stations[:, None], nodes, empty=True)
            self._station = stations[seconds.argmin(0)]

    def begin_episode(self) -> Memory:
        return Memory([Trail()], np.empty(0))

    def decide_all(
        self, states: Sequence[State], memories: Sequence[Memory], learner: QLearner | None = None
    ) -> list[Decision]:
        views = [self._observe(state) for state in states]
        answers = self._values([seen for _, _, seen in views if seen], learner)
        decisions = []
        for state, memory, (options, menu, seen) in zip(states, memories, views, strict=True):
            scores = np.full(len(options), -np.inf)
            if seen:
                values = next(answers)
                gains = values[:, 1:] - values[:, :1]
                scores[menu[:, 1:][gains > 0]] = 1 + gains[gains > 0]
            rows = options.greedy(recharging_first(options, scores)).rows
            self._answer_misses(state, options, rows)
            decisions.append(options.take(rows))
            if learner:
                _record(learner, memory.trails[0], state.time_s, options, rows, menu, seen)
        return decisions

    def _observe(self, state: State) -> tuple[Options, Array, Columns]:
        """For each request that can be served: the row of each action, and the network's input."""
        kinds = (Kind.SERVE, Kind.RELOCATE) if len(state.requests) else ()
        options, slots = with_recharging(state, kinds), self._options.vehicles
        rides = np.flatnonzero(options.request >= 0)
        if not len(rides):
            return options, rides, {}
        _, first, request = np.unique(
            options.request[rides], return_index=True, return_inverse=True
        )
        seen, count = self._sight.observe(state, options, rides[first]), len(state.vehicles)
        offer = np.full((len(first), count), -1)
        offer[request, options.vehicle[rides]] = rides
        rank = np.where(offer >= 0, options.approach_s[offer] - 2.0**31, state.vehicles.ready_s)
        order = np.argsort(rank, axis=1, kind="stable")[:, np.arange(slots) % count]
        rows = np.arange(len(first))[:, None]
        menu = np.full((len(first), 1 + slots), -1)
        menu[:, 1 : 1 + count] = offer[rows, order[:, :count]]
        reward = np.where(menu >= 0, options.reward[menu] / DOLLARS, -np.inf)
        reward[:, 0] = 0
        ordered = {name: seen[name][rows, order] for name in ("fleet", "zone")}
        return options, menu, seen | ordered | {"reward": reward}

    def _answer_misses(self, state: State, options: Options, rows: Array) -> None:
        vehicles, served = state.vehicles, options.request[rows]
        for station in self._station[missed_origins(state, served[served >= 0])]:
            is_parked = (rows == np.arange(len(rows))) & (options.ready_s[rows] == state.time_s)
            if (is_parked & (vehicles.node == station)).any():
                continue
            moves = np.flatnonzero(options.node == station)
            moves = moves[
                (options.kind[moves] == Kind.RELOCATE) & is_parked[options.vehicle[moves]]
            ]
            moves = moves[options.resource[moves] < 0]
            if len(moves):
                nearest = moves[options.ready_s[moves].argmin()]
                rows[options.vehicle[nearest]] = nearest


def _record(
    learner: QLearner,
    trail: Trail,
    time_s: int,
    options: Options,
    rows: Array,
    menu: Array,
    seen: Columns,
) -> None:
    """Each request is a step with its own fare. The last also bears all other rewards."""
    rest = float(options.reward[rows].sum())
    for index in range(len(menu)):
        action = np.isin(menu[index], rows).argmax(0, keepdims=True)
        learner.record(select(seen, np.array([index])), action, [trail], time_s)
        if action[0] and index < len(menu) - 1:
            fare = float(options.reward[menu[index, action[0]]])
            learner.earn(trail, fare, time_s)
            rest -= fare
    learner.earn(trail, rest, time_s)
