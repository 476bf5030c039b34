"""What `dart` and `drafter` share: each vehicle values its actions, and the keenest serves."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ridebench import Briefing, Decision, Kind, Options, State, compiled
from ridebench.policies.common import Array, Columns, Share, concatenate, kernel, recharging_first
from ridebench.policies.neural.agent import Agent, Tensors, embedding, predict, stack
from ridebench.policies.neural.dqn import DOLLARS, Memory, QLearner, QOptions, Trail
from ridebench.policies.neural.features import HALF_HOUR_S, Embedders, Sight

# The actions. After these comes one for each zone.
_NO_OP, _SERVE, _FIRST_ZONE = range(3)
_SERVING, _RELOCATING = Kind.SERVE, Kind.RELOCATE
_PLAIN_FEATURES, _CROWD_FEATURES = 6, 2
# Counts of vehicles are scaled to the paper's fleet, so that any other looks alike.
_FLEET = 14
# In `Briefing.positions`: about 0.8 and 2 km in Manhattan.
_NEAR, _AROUND = 0.08, 0.2
_LATER_S = 600


class BiddingOptions(QOptions):
    """Of a network that every vehicle uses."""

    sees_crowding: bool = True
    """Whether an action shows how many other vehicles will be near the place where it ends."""
    price_share: Share = 1
    """How much of what the next keenest vehicle would have gained a serving vehicle pays."""
    fleet_share: Share = 0
    """How much of the other vehicles' rewards a vehicle counts as its own."""


class Scene(NamedTuple):
    """A decision, with a row of `menu` and of `seen` for each actor that has a choice."""

    options: Options
    menu: Array
    """The row of the options for each action, or -1."""
    seen: Columns


class _VehicleNetwork(nn.Module):
    def __init__(self, zones: int, width: int, action_features: int) -> None:
        super().__init__()
        half = (width + 1) // 2
        self.embed = Embedders(zones, half, half)
        self.attend_vehicle, self.attend_request = nn.Linear(half, half), nn.Linear(half, half)
        self.attention = nn.Linear(half, 1)
        self.inner = stack(3 * half, width, width)
        self.value = stack(width, width, 1)
        self.situation = nn.Linear(width, width)
        self.action, self.end = nn.Linear(action_features, width), embedding(zones, width)
        self.advantage = nn.Linear(width, 1)

    def forward(self, seen: Tensors, actions: Tensor | None = None) -> Tensor:
        vehicles, request = self.embed(seen)
        joint = (self.attend_vehicle(vehicles) + self.attend_request(request)[:, None]).tanh_()
        context = (torch.sigmoid(self.attention(joint)) * vehicles).mean(1)
        own = vehicles.gather(1, seen["own"][:, None, None].expand(-1, 1, vehicles.shape[2]))
        inner = torch.relu(self.inner(torch.cat([context, own[:, 0], request], 1)))
        features, end, reward = seen["action"], seen["end"], seen["reward"]
        if actions is not None:
            kept = nn.functional.pad(actions, (1, 0))
            features = features.gather(1, kept[..., None].expand(-1, -1, features.shape[2]))
            end, reward = end.gather(1, kept), reward.gather(1, kept)
        # Most actions cannot be taken, and need no value. These calls are the fastest on a CPU.
        cells = (reward > -np.inf).flatten().nonzero()[:, 0]
        hidden = (self.situation(inner) + self.action.bias).index_select(0, cells // end.shape[1])
        hidden.addmm_(features.flatten(0, 1).index_select(0, cells), self.action.weight.T)
        hidden.add_(self.end(end.flatten().index_select(0, cells)))
        feasible = self.advantage(hidden.relu_())[:, 0]
        advantage = reward.new_zeros(reward.numel()).scatter(0, cells, feasible).view_as(reward)
        values = self.value(inner) + advantage - advantage[:, :1] + reward
        return values if actions is None else values[:, 1:]


class Bidders(Agent):
    """Each vehicle takes its no-op, serves or goes to a zone, and learns from what it earns."""

    former_options: ClassVar[dict[str, Any]] = {"sees_crowding": False, "price_share": 0}
    _relocates: ClassVar[bool]
    """Whether the network values relocations."""

    def __init__(self, briefing: Briefing, options: BiddingOptions) -> None:
        self._options, self._sight = options, Sight(briefing)
        self._vehicles = briefing.rules.fleet_size
        self._features = _PLAIN_FEATURES + _CROWD_FEATURES * options.sees_crowding
        self.network = self._new_network()

    def learner(self) -> QLearner:
        return QLearner(self.network, self._options)

    def begin_episode(self) -> Memory:
        return Memory([Trail() for _ in range(self._vehicles)], np.zeros(self._vehicles, np.int64))

    def decide_all(
        self, states: Sequence[State], memories: Sequence[Memory], learner: QLearner | None = None
    ) -> list[Decision]:
        scenes = [self._observe(*pair) for pair in zip(states, memories, strict=True)]
        values = tried = np.empty((0, _FIRST_ZONE), np.float32)
        slots = np.empty(0, np.int64)
        if parts := [scene.seen for scene in scenes if scene.seen]:
            seen = concatenate(parts) if len(parts) > 1 else parts[0]
            values = tried = predict(self.network, [seen])[0]
            if learner:
                tried, slots = learner.explore(values), learner.store(seen)
        decisions, end = [], 0
        for state, memory, scene in zip(states, memories, scenes, strict=True):
            span = slice(end, end := end + len(scene.menu))
            options = scene.options
            if scene.seen or len(options) > self._vehicles:
                chosen = options.greedy(recharging_first(options, self._scores(scene, tried[span])))
                decision = self._settle(state, memory, options, chosen)
            else:
                decision = options.take()
            decisions.append(decision)
            if learner:
                lesson = scene, decision.rows, values[span], slots[span].tolist()
                self._teach(learner, memory, state.time_s, *lesson)
        return decisions

    @abstractmethod
    def _list(self, state: State, memory: Memory) -> tuple[Options, Array]:
        """The options, and for each vehicle whether the network may send it to a zone."""

    @abstractmethod
    def _settle(self, state: State, memory: Memory, options: Options, chosen: Decision) -> Decision:
        """The decision, given what the network has chosen."""

    def _new_network(self) -> nn.Module:
        return _VehicleNetwork(self._sight.zones, self._options.width, self._features)

    def _observe(self, state: State, memory: Memory) -> Scene:
        sight, (options, is_due) = self._sight, self._list(state, memory)
        own, menu = _menu(
            *(options.vehicle, options.kind, options.node, options.approach_s, options.ready_s),
            *(is_due, sight.zone, sight.zones * self._relocates),
        )
        if not len(own):
            return Scene(options, menu, {})
        action, end, reward = _actions(
            *(own, menu, options.node, options.ready_s, options.reward, state.vehicles.jobs),
            *(state.time_s, sight.zone, sight.zones, sight.place, self._features),
        )
        seen = sight.observe(state, options, menu[:, _SERVE].copy())
        return Scene(
            options, menu, seen | {"own": own, "action": action, "end": end, "reward": reward}
        )

    def _scores(self, scene: Scene, values: Array) -> Array:
        return _scores(len(scene.options), scene.menu, values)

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
        options, menu, seen = scene
        if slots:
            own = seen["own"]
            bids = _bids(own, menu, values, rows, options.request, self._options.price_share)
            for slot, (vehicle, action, less, price) in zip(slots, bids, strict=True):
                trail = memory.trails[vehicle]
                learner.record(trail, slot, action, time_s, less)
                if action == _SERVE and price:
                    # The value of serving is a bid, which does not allow for its own price.
                    learner.earn(trail, -price, time_s, but_last=True)
        rewards = options.reward[rows]
        if share := self._options.fleet_share:
            rewards += share * (rewards.sum() - rewards)
        for vehicle in rewards.nonzero()[0].tolist():
            learner.earn(memory.trails[vehicle], float(rewards[vehicle]), time_s)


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
) -> tuple[Array, Array]:
    """The vehicles with a choice: the soonest pickup and, if due, each zone's nearest target."""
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
    choosing = np.flatnonzero(is_due | (menu[:, _SERVE] >= 0))
    return choosing, menu[choosing]


@compiled
def _actions(
    own: Array,
    menu: Array,
    node: Array,
    ready_s: Array,
    reward: Array,
    jobs: Array,
    now: int,
    zone: Array,
    zones: int,
    place: Array,
    features: int,
) -> tuple[Array, Array, Array]:
    """For each action its features, the zone in which it ends, and its reward or -inf."""
    action = np.zeros((menu.shape[0], menu.shape[1], features), np.float32)
    end, earned = np.zeros(menu.shape, np.int64), np.full(menu.shape, -np.inf, np.float32)
    supply, weight = np.zeros(zones), _FLEET / len(jobs)
    for other in range(len(jobs)):
        supply[zone[node[other]]] += jobs[other] == 0
    for index, vehicle in enumerate(own):
        for column, row in enumerate(menu[index]):
            if row < 0:
                continue
            shown, there = action[index, column], zone[node[row]]
            end[index, column], earned[index, column] = there, reward[row] / DOLLARS
            east, north = place[node[row], 0], place[node[row], 1]
            is_counted = there == zone[node[vehicle]] and jobs[vehicle] == 0
            shown[0], shown[1], shown[2] = east, north, (supply[there] - is_counted) * weight / 2
            shown[3] = min((ready_s[row] - now) / HALF_HOUR_S, 3)
            shown[4], shown[5] = column == _SERVE, column >= _FIRST_ZONE
            for other in range(len(jobs) if features > _PLAIN_FEATURES else 0):
                # A vehicle that is free much later takes little of the demand there.
                share = (other != vehicle) / (1 + max(ready_s[other] - ready_s[row], 0) / _LATER_S)
                apart = (place[node[other], 0] - east) ** 2 + (place[node[other], 1] - north) ** 2
                shown[6] += weight * share / (1 + apart / _NEAR**2) ** 2
                shown[7] += weight * share / (1 + apart / _AROUND**2) ** 2 / 3
    return action, end, earned


@compiled
def _scores(count: int, menu: Array, values: Array) -> Array:
    """Serving comes first where it is best, and otherwise each vehicle's best other action."""
    scores = np.full(count, -np.inf)
    for index in range(len(menu)):
        best = _best_other(values[index])
        scores[menu[index, best]] = 0
        gain = values[index, _SERVE] - values[index, best]
        if gain > 0:
            scores[menu[index, _SERVE]] = 1 + gain
    return scores


@compiled
def _bids(
    own: Array, menu: Array, values: Array, rows: Array, request: Array, price_share: float
) -> list[tuple[int, int, float, float]]:
    """Each vehicle, its action, what its rivals take from its value, and its price for serving.

    As in an auction, the price is the keenest rival's gain. So a vehicle's value comes to be what
    it adds to the fleet, and not what it takes from the others.
    """
    gains = [max(each[_SERVE] - each[_best_other(each)], 0) * DOLLARS for each in values]
    bids = []
    for index, vehicle in enumerate(own):
        action, rival = 0, 0.0
        for column in range(menu.shape[1]):
            if menu[index, column] == rows[vehicle]:
                action = column
        ride = menu[index, _SERVE]
        for other in range(len(own) if ride >= 0 else 0):
            if other != index and request[menu[other, _SERVE]] == request[ride]:
                rival = max(rival, gains[other])
        bids.append((vehicle, action, price_share * min(gains[index], rival), price_share * rival))
    return bids


@kernel
def _best_other(values: Array) -> int:
    best = _NO_OP
    for column in range(_FIRST_ZONE, len(values)):
        if values[column] > values[best]:
            best = column
    return best
