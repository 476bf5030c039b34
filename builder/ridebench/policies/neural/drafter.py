"""Drafter (Kullman et al., 2022, section 4.1.4 and appendix B): one network for every vehicle."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from ridebench import Briefing, Decision, Kind, Options, State, compiled
from ridebench.policies.common import Array, Columns, recharging_first, with_recharging
from ridebench.policies.neural.agent import Count, Tensors, embedding, stack
from ridebench.policies.neural.dqn import DOLLARS, Memory, QAgent, QLearner, QOptions, Trail
from ridebench.policies.neural.features import HALF_HOUR_S, Embedders, Sight

# The actions. After these comes one for each zone.
_NO_OP, _SERVE, _FIRST_ZONE = range(3)
_SERVING, _RELOCATING = Kind.SERVE, Kind.RELOCATE
_ACTION_FEATURES = 6
# Counts of vehicles are scaled to the paper's fleet, so that any other looks alike.
_FLEET = 14


class DrafterOptions(QOptions):
    """Of `drafter`."""

    instruct_every_s: Count = 600
    """How long a free vehicle keeps to its instruction, unless it takes a request."""


class _DrafterNetwork(nn.Module):
    def __init__(self, zones: int, width: int) -> None:
        super().__init__()
        half = (width + 1) // 2
        self.embed = Embedders(zones, half, half)
        self.attend_vehicle, self.attend_request = nn.Linear(half, half), nn.Linear(half, half)
        self.attention = nn.Linear(half, 1)
        self.inner = stack(3 * half, width, width)
        self.value = stack(width, width, 1)
        self.situation = nn.Linear(width, width)
        self.action, self.end = nn.Linear(_ACTION_FEATURES, width), embedding(zones, width)
        self.advantage = nn.Linear(width, 1)

    def forward(self, seen: Tensors, actions: Tensor | None = None) -> Tensor:
        vehicles, request = self.embed(seen)
        joint = torch.tanh(self.attend_vehicle(vehicles) + self.attend_request(request)[:, None])
        context = (torch.sigmoid(self.attention(joint)) * vehicles).mean(1)
        rows = torch.arange(len(request), device=request.device)
        inner = torch.relu(
            self.inner(torch.cat([context, vehicles[rows, seen["own"]], request], 1))
        )
        features, end, reward = seen["action"], seen["end"], seen["reward"]
        if actions is not None:
            kept = rows[:, None], nn.functional.pad(actions, (1, 0))
            features, end, reward = features[kept], end[kept], reward[kept]
        # Most actions cannot be taken, and need no value.
        row, column = torch.isfinite(reward).nonzero(as_tuple=True)
        hidden = self.situation(inner)[row] + self.action(features[row, column])
        feasible = self.advantage(torch.relu(hidden + self.end(end[row, column])))[:, 0]
        advantage = torch.zeros_like(reward).index_put((row, column), feasible)
        values = self.value(inner) + advantage - advantage[:, :1] + reward
        return values if actions is None else values[:, 1:]


class Drafter(QAgent):
    """Each vehicle takes its no-op, serves or goes to a zone. Of rivals, the keenest serves."""

    name = "drafter"
    options_type = DrafterOptions
    episodes = 600
    _options: DrafterOptions

    def __init__(self, briefing: Briefing, options: DrafterOptions) -> None:
        self._options, self._sight = options, Sight(briefing)
        self._vehicles = briefing.rules.fleet_size
        self.network = _DrafterNetwork(self._sight.zones, options.width)

    def begin_episode(self) -> Memory:
        return Memory([Trail() for _ in range(self._vehicles)], np.zeros(self._vehicles, np.int64))

    def decide_all(
        self, states: Sequence[State], memories: Sequence[Memory], learner: QLearner | None = None
    ) -> list[Decision]:
        views = [self._observe(*pair) for pair in zip(states, memories, strict=True)]
        answers = self._values([seen for _, _, seen in views if seen], learner)
        decisions = []
        for state, memory, (options, menu, seen) in zip(states, memories, views, strict=True):
            scores = np.full(len(options), -np.inf)
            if seen:
                _score(scores, menu, next(answers))
            decisions.append(options.greedy(recharging_first(options, scores)))
            rows = decisions[-1].rows
            memory.due_s[options.request[rows] >= 0] = 0
            if learner:
                if seen:
                    actions = (menu == rows[seen["own"], None]).argmax(axis=1)
                    trails = [memory.trails[vehicle] for vehicle in seen["own"]]
                    learner.record(seen, actions, trails, state.time_s)
                rewards = options.reward[rows]
                for vehicle in np.flatnonzero(rewards).tolist():
                    learner.earn(memory.trails[vehicle], float(rewards[vehicle]), state.time_s)
        return decisions

    def _observe(self, state: State, memory: Memory) -> tuple[Options, Array, Columns]:
        """For each vehicle that has a choice: the row of each action, and the network's input."""
        sight, now, vehicles = self._sight, state.time_s, state.vehicles
        is_due = (vehicles.jobs == 0) & (memory.due_s <= now)
        memory.due_s[is_due] = now + self._options.instruct_every_s
        options = with_recharging(state, (_SERVING, _RELOCATING) if is_due.any() else (_SERVING,))
        columns = options.vehicle, options.kind, options.node, options.approach_s, options.ready_s
        menu = _menu(*columns, is_due, sight.zone, sight.zones)
        own = np.flatnonzero(is_due | (menu[:, _SERVE] >= 0))
        if not len(own):
            return options, menu, {}
        menu = menu[own]
        seen, node = sight.observe(state, options, menu[:, _SERVE]), options.node[menu]
        end, zone = sight.zone[node], seen["zone"][0]
        supply = np.bincount(zone, vehicles.jobs == 0, sight.zones)[end]
        supply -= (end == zone[own, None]) & (vehicles.jobs[own, None] == 0)
        action = np.zeros((*menu.shape, _ACTION_FEATURES), np.float32)
        action[..., :2], action[..., 2] = sight.place[node], supply * (_FLEET / 2 / len(zone))
        action[..., 3] = np.minimum((options.ready_s[menu] - now) / HALF_HOUR_S, 3)
        action[:, _SERVE, 4] = action[:, _FIRST_ZONE:, 5] = 1
        reward = np.where(menu >= 0, options.reward[menu] / DOLLARS, -np.inf)
        return options, menu, seen | {"own": own, "action": action, "end": end, "reward": reward}


def _score(scores: Array, menu: Array, values: Array) -> None:
    """Serving comes first where it is best, and otherwise each vehicle's best other action."""
    rows, others = np.arange(len(menu)), values.copy()
    others[:, _SERVE] = -np.inf
    best = others.argmax(axis=1)
    scores[menu[rows, best]] = 0
    gains = values[:, _SERVE] - others[rows, best]
    scores[menu[gains > 0, _SERVE]] = 1 + gains[gains > 0]


@compiled
def _menu(
    vehicle: Array,
    kind: Array,
    node: Array,
    approach_s: Array,
    ready_s: Array,
    is_due: Array,
    zone: Array,
    zones: int,
) -> Array:
    """Each vehicle's soonest pickup and, if it is due, its nearest target in each zone; or -1."""
    menu = np.full((len(is_due), _FIRST_ZONE + zones), -1)
    for row in range(len(vehicle)):
        own = vehicle[row]
        if row < len(is_due):
            menu[own, _NO_OP] = row
        elif kind[row] == _SERVING:
            if menu[own, _SERVE] < 0 or approach_s[row] < approach_s[menu[own, _SERVE]]:
                menu[own, _SERVE] = row
        elif kind[row] == _RELOCATING and is_due[own]:
            action = _FIRST_ZONE + zone[node[row]]
            if menu[own, action] < 0 or ready_s[row] < ready_s[menu[own, action]]:
                menu[own, action] = row
    return menu
