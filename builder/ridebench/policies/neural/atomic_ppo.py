"""Dai et al.'s Atomic-PPO, which gives the vehicles their jobs one after another.

An action is the no-op, to recharge, to serve a request to a region, or to go to one. A vehicle's
status is its region, the epochs until it is free, and its class of charge.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Final, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ridebench import Briefing, Decision, InputError, Kind, Options, State, compiled
from ridebench.policies.common import (
    DAY_S,
    Array,
    Columns,
    Share,
    concatenate,
    kernel,
    row_count,
    select,
)
from ridebench.policies.neural.agent import (
    Agent,
    AgentOptions,
    Count,
    Learner,
    Tensors,
    Width,
    embedding,
    predict,
    tensors,
)

_KINDS = (Kind.SERVE, Kind.RELOCATE, Kind.RECHARGE)
_CHARGES: Final = (0.1, 0.25, 0.4, 0.8)
_CLASSES = len(_CHARGES) + 1
# Free now, in one epoch, or later. Each region counts these, and its requests from and to it.
_LEADS, _REGION_FEATURES = 3, 5
_MOST_REGIONS = 100
_DOLLARS = 10.0
# Far below any logit, but finite, so that no gradient is undefined.
_BARRED = -1e9


class PpoOptions(AgentOptions):
    """Of `atomic-ppo`."""

    halved_after: Count = 20
    side_by_side: Width = 2
    validate_every: Count = 8
    validation_episodes: Width = 2
    periods: Width = 48
    """Parts of the day, each with biases of its own."""
    rollout: Count = 288
    """Decisions of an episode between updates."""
    passes: Count = 2
    batch: Count = 48
    """Decisions, with all their turns."""
    clip: Share = 0.2
    trace: Share = 0.7
    """The share of an advantage that passes back to the vehicle's turn before."""
    entropy: Share = 0.01


@dataclass
class Rollout:
    """An episode's decisions since the last update."""

    seen: list[Columns] = field(default_factory=list)
    turns: list[Columns] = field(default_factory=list)
    vehicles: int = 1


class _Head(nn.Module):
    """Three layers, whose biases depend on the time of day, with outputs for every status."""

    def __init__(self, regions: int, outputs: int, options: PpoOptions) -> None:
        super().__init__()
        width, self._shape = options.width, (regions, _LEADS * _CLASSES)
        self.period = embedding(options.periods, 2 * width)
        self.city = nn.Linear(regions * (_REGION_FEATURES + _CLASSES), width)
        self.spread = nn.Linear(width, regions * width)
        self.own = nn.Linear(_REGION_FEATURES, width)
        self.region = embedding(regions, width)
        self.status = embedding(_LEADS * _CLASSES, width)
        self.middle, self.last = nn.Linear(width, width), nn.Linear(width, outputs)
        nn.init.zeros_(self.last.weight)
        nn.init.zeros_(self.last.bias)

    def forward(self, seen: Tensors, at: Tensor, status: Tensor) -> Tensor:
        """The outputs for pairs of a decision and a status."""
        first, second = self.period(seen["period"]).chunk(2, 1)
        city = torch.tanh(self.city(seen["counts"].flatten(1)) + first)
        regions = self.spread(city).unflatten(1, (self._shape[0], -1)) + self.region.weight
        regions = regions + self.own(seen["counts"][..., :_REGION_FEATURES]) + second[:, None]
        hidden = regions.flatten(0, 1).index_select(
            0, at * self._shape[0] + status // self._shape[1]
        )
        hidden = torch.tanh(hidden + self.status(status % self._shape[1]))
        return self.last(torch.tanh(self.middle(hidden)))


class _ActorCritic(nn.Module):
    def __init__(self, regions: int, options: PpoOptions) -> None:
        super().__init__()
        self.statuses = regions * _LEADS * _CLASSES
        self.policy = _Head(regions, 2 * (2 + 2 * regions), options)
        self.value = _Head(regions, 2, options)

    def forward(self, seen: Tensors) -> Tensor:
        count = len(seen["period"])
        pairs = torch.arange(count * self.statuses, device=seen["period"].device)
        outputs = self.policy(seen, pairs // self.statuses, pairs % self.statuses)
        return outputs.unflatten(0, (count, -1))


class AtomicPpo(Agent):
    """One call of the network serves a decision's turns, as it says how each shifts the next."""

    name = "atomic-ppo"
    options_type = PpoOptions
    episodes = 40

    def __init__(self, briefing: Briefing, options: PpoOptions) -> None:
        self._region = briefing.nodes["sector"].to_numpy().astype(np.int64)
        self._regions, self._options = int(self._region.max()) + 1, options
        if not briefing.rules.epoch_s or self._regions > _MOST_REGIONS:
            raise InputError(
                f"'atomic-ppo' needs decisions by the clock and at most {_MOST_REGIONS} regions. "
                "Choose a task such as manhattan-regions-2019-v1:paper."
            )
        self._day_s = min(briefing.horizon_s + 1, DAY_S)
        self.network = _ActorCritic(self._regions, options)

    def learner(self) -> "PpoLearner":
        return PpoLearner(self.network, self._options)

    def begin_episode(self) -> Rollout:
        return Rollout()

    def decide_all(
        self,
        states: Sequence[State],
        memories: Sequence[Rollout],
        learner: "PpoLearner | None" = None,
    ) -> list[Decision]:
        views = [self._observe(state) for state in states]
        outputs = predict(self.network, [seen for seen, _ in views])
        decisions = []
        for state, rollout, (seen, status), output in zip(
            states, memories, views, outputs, strict=True
        ):
            options, vehicles = state.options(_KINDS), state.vehicles
            has_turn = np.bincount(options.vehicle) > 1
            has_turn |= vehicles.ready_s == state.time_s
            order = state.rng.permutation(np.flatnonzero(has_turn))
            order = order[np.argsort(vehicles.ready_s[order], kind="stable")]
            turns = order, status, self._region[vehicles.node], output[0]
            rows, action, taken = _assign_in_turn(
                self._offers(options), *turns, state.rng.random(len(order))
            )
            decisions.append(options.take(rows))
            if learner:
                steps = {
                    "vehicle": order,
                    "status": status[order],
                    "charge": vehicles.charge[order],
                }
                steps |= {"action": action, "taken": taken, "reward": options.reward[rows[order]]}
                learner.record(rollout, seen, steps, len(vehicles))
        return decisions

    def _observe(self, state: State) -> tuple[Columns, Array]:
        """The reduced state, and each vehicle's status."""
        vehicles, requests, regions = state.vehicles, state.requests, self._regions
        lead = np.minimum(-((state.time_s - vehicles.ready_s) // state.rules.epoch_s), _LEADS - 1)
        status = self._region[vehicles.node] * _LEADS + lead
        status = status * _CLASSES + np.searchsorted(_CHARGES, vehicles.charge)
        fleet = np.bincount(status, minlength=regions * _LEADS * _CLASSES)
        fleet = fleet.reshape(regions, _LEADS, _CLASSES)
        ends = [
            np.bincount(self._region[nodes], minlength=regions)
            for nodes in (requests.origin, requests.destination)
        ]
        counts = np.column_stack([fleet.sum(axis=2), *ends, fleet.sum(axis=1)])
        period = state.time_s % self._day_s * self._options.periods // self._day_s
        scaled = np.log1p(counts * (10 * regions / len(vehicles))) - 1
        return {"counts": scaled[None], "period": np.array([period])}, status

    def _offers(self, options: Options) -> "Offers":
        """Of like options, a ride is the soonest and then the oldest, and a drive the shortest."""
        kind, is_ride = options.kind, options.request >= 0
        action = np.where(is_ride, 2, 2 + self._regions) + self._region[options.node]
        action = np.where(kind == Kind.IDLE, 0, np.where(kind == Kind.RECHARGE, 1, action))
        rank = np.where(is_ride, options.approach_s * 1e6 + options.request, options.ready_s)
        return Offers(
            options.vehicle.copy(), action, rank, options.resource.copy(), options.capacity.copy()
        )


class Offers(NamedTuple):
    """A decision's options."""

    vehicle: Array
    action: Array
    rank: Array
    """Of a vehicle's options with one action, that with the lowest stands for it."""
    resource: Array
    capacity: Array


@compiled
def _assign_in_turn(
    offers: Offers, order: Array, status: Array, region: Array, outputs: Array, chances: Array
) -> tuple[Array, Array, Array]:
    """Draw an action for each vehicle in `order`, given those that the others took before it.

    `outputs` has for each status the actions' logits, and then their slopes in `taken`.
    Return each vehicle's row and action, and for each turn `taken`, or -1 for what it cannot do.
    """
    actions, vehicles = outputs.shape[1] // 2, len(status)
    first, following = np.full(vehicles, -1), np.empty(len(offers.vehicle), np.int64)
    for row in range(len(following) - 1, -1, -1):
        following[row], first[offers.vehicle[row]] = first[offers.vehicle[row]], row
    rows, chosen = np.arange(vehicles), np.zeros(len(order), np.int64)
    taken = np.full((len(order), actions), -1, np.float32)
    counts = np.zeros((region.max() + 1, actions))
    menu, weights = np.empty(actions, np.int64), np.empty(actions)
    for turn in range(len(order)):
        own = order[turn]
        _fill_menu(offers, first[own], following, menu)
        weights[:] = -np.inf
        for action in range(actions):
            if menu[action] >= 0:
                taken[turn, action] = count = np.log1p(counts[region[own], action])
                output = outputs[status[own]]
                weights[action] = output[action] + output[actions + action] * count
        chosen[turn] = action = _draw(weights, chances[turn])
        rows[own] = menu[action]
        counts[region[own], action] += 1
        if offers.resource[rows[own]] >= 0:
            offers.capacity[offers.resource[rows[own]]] -= 1
    return rows, chosen, taken


@kernel
def _fill_menu(offers: Offers, row: int, following: Array, menu: Array) -> None:
    action, rank, resource, capacity = offers.action, offers.rank, offers.resource, offers.capacity
    menu[:] = -1
    while row >= 0:
        is_left = resource[row] < 0 or capacity[resource[row]] > 0
        if is_left and (menu[action[row]] < 0 or rank[row] < rank[menu[action[row]]]):
            menu[action[row]] = row
        row = following[row]


@kernel
def _draw(logits: Array, chance: float) -> int:
    highest, total = logits.max(), 0.0
    for action in range(len(logits)):
        total += np.exp(logits[action] - highest)
        logits[action] = total
    return int(np.searchsorted(logits, chance * total, side="right"))


class PpoLearner(Learner):
    """The relative value of a state is the sum of its vehicles', each fitted to its own rewards."""

    network: Any

    def __init__(self, network: torch.nn.Module, options: PpoOptions) -> None:
        super().__init__(network, options)
        self._options = options
        self._ready: list[Rollout] = []

    def record(self, rollout: Rollout, seen: Columns, turns: Columns, vehicles: int) -> None:
        """Store a decision."""
        rollout.turns.append(turns | {"at": np.full(row_count(turns), len(rollout.seen))})
        rollout.seen.append(seen)
        rollout.vehicles = vehicles
        if len(rollout.seen) == self._options.rollout:
            self.end_episode(rollout)

    def end_episode(self, memory: Rollout) -> None:
        if len(memory.seen) > 1:
            self._ready.append(Rollout(memory.seen, memory.turns, memory.vehicles))
        memory.seen, memory.turns = [], []

    def learn(self) -> None:
        if not self._ready:
            return
        seen, turns = self._judged(self._ready)
        self._ready, own = [], self._options
        for _ in range(own.passes if row_count(turns) else 0):
            batches = self.rng.permutation(row_count(seen)) // own.batch
            for number in range(batches.max() + 1):
                kept = batches == number
                part = select(turns, kept[turns["at"]])
                if row_count(part):
                    part["at"] = (np.cumsum(kept) - 1)[part["at"]]
                    self._update(select(seen, kept), part)

    def _judged(self, rollouts: list[Rollout]) -> tuple[Columns, Columns]:
        """All decisions, and the turns with their chances, advantages and relative values."""
        seen = concatenate([one for rollout in rollouts for one in rollout.seen])
        parts, decisions, vehicles = [], 0, 0
        for rollout in rollouts:
            part = concatenate(rollout.turns)
            parts.append(
                part | {"at": part["at"] + decisions, "vehicle": part["vehicle"] + vehicles}
            )
            decisions, vehicles = decisions + len(rollout.seen), vehicles + rollout.vehicles
        turns = concatenate(parts)
        if not row_count(turns):
            return seen, turns
        with torch.no_grad():
            _, chosen, value = self._evaluate(seen, turns)
        reward, values = turns["reward"] / _DOLLARS, value.double().cpu().numpy()
        gain = reward.sum() / (decisions * rollouts[0].vehicles)
        found = _advantages(
            turns["vehicle"], turns["at"], reward, values, gain, self._options.trace
        )
        turns |= {"chosen": chosen.cpu().numpy(), "advantage": found, "wanted": values + found}
        return seen, select(turns, ~np.isnan(found))

    def _evaluate(self, seen: Columns, turns: Columns) -> tuple[Tensor, Tensor, Tensor]:
        """The log-chances of all actions and of those taken, and the values."""
        statuses = self.network.statuses
        pairs, pair = np.unique(turns["at"] * statuses + turns["status"], return_inverse=True)
        keys: dict[str, Array] = {"at": pairs // statuses, "status": pairs % statuses, "pair": pair}
        keys |= {name: turns[name] for name in ("taken", "action", "charge")}
        state, turn = tensors(seen, self.network), tensors(keys, self.network)
        logit, slope = self._outputs(self.network.policy, state, turn).chunk(2, 1)
        logits = torch.where(turn["taken"] >= 0, logit + slope * turn["taken"], _BARRED)
        chances = torch.log_softmax(logits, 1)
        level, rate = self._outputs(self.network.value, state, turn).unbind(1)
        value = 3 * (level + rate * turn["charge"])
        return chances, chances.gather(1, turn["action"][:, None])[:, 0], value

    @staticmethod
    def _outputs(head: torch.nn.Module, state: Tensors, turn: Tensors) -> Tensor:
        return head(state, turn["at"], turn["status"]).index_select(0, turn["pair"])

    def _update(self, seen: Columns, turns: Columns) -> None:
        own, (chances, chosen, value) = self._options, self._evaluate(seen, turns)
        old = tensors({n: turns[n] for n in ("chosen", "advantage", "wanted")}, self.network)
        advantage = old["advantage"] - old["advantage"].mean()
        advantage = advantage / (advantage.square().mean().sqrt() + 1e-6)
        ratio = torch.exp(chosen - old["chosen"])
        clipped = ratio.clamp(1 - own.clip, 1 + own.clip)
        surrogate = torch.minimum(ratio * advantage, clipped * advantage).mean()
        entropy = -(chances.exp() * chances).sum(1).mean()
        error = (value - old["wanted"]).square().mean()
        self.descend(0.5 * error - surrogate - own.entropy * entropy)


@compiled
def _advantages(
    vehicle: Array, epoch: Array, reward: Array, value: Array, gain: float, trace: float
) -> Array:
    """Each turn's reward above the mean `gain` of an epoch, until the vehicle's next, and so on.

    A vehicle's last turn has none, which is NaN.
    """
    found, later = np.full(len(vehicle), np.nan), np.full(vehicle.max() + 1, -1)
    for turn in range(len(vehicle) - 1, -1, -1):
        after, later[vehicle[turn]] = later[vehicle[turn]], turn
        if after >= 0:
            found[turn] = reward[turn] - gain * (epoch[after] - epoch[turn])
            found[turn] += value[after] - value[turn]
            found[turn] += 0.0 if np.isnan(found[after]) else trace * found[after]
    return found
