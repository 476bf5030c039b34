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
    SideBySide,
    Tensors,
    ValidationEpisodes,
    Width,
    embedding,
    predict,
    tensors,
)

_KINDS = (Kind.SERVE, Kind.RELOCATE, Kind.RECHARGE)
_RECHARGE = int(Kind.RECHARGE)
_CHARGES: Final = (0.1, 0.25, 0.4, 0.8)
_CLASSES = len(_CHARGES) + 1
# Free now, in one epoch, or later. Each region counts these, and its requests from and to it.
_LEADS, _REGION_FEATURES = 3, 5
_MOST_REGIONS = 100
_DOLLARS = 10.0
# The decisions over which a region's price of a ride, or of a plug, is averaged.
_PRICED_TOGETHER = 24
# Far below any logit, but finite, so that no gradient is undefined.
_BARRED = -1e9


class PpoOptions(AgentOptions):
    """Of `atomic-ppo`."""

    halved_after: Count = 20
    side_by_side: SideBySide = 1
    validate_every: Count = 3
    validation_episodes: ValidationEpisodes = 1
    periods: Width = 48
    """Parts of the day, each with biases of its own."""
    rollout: Count = 288
    """Decisions of an episode between updates."""
    passes: Count = 1
    batch: Count = 24
    """Decisions, with all their turns."""
    clip: Share = 0.2
    trace: Share = 0.7
    """The share of an advantage that passes back to the vehicle's turn before."""
    value_trace: Share = 0.97
    """The same for the values' targets where plugs are few, as a charge then pays off late."""
    price_share: Share = 0.8
    """How much a vehicle pays of what a request or a plug would have been worth to another."""
    entropy: Share = 0.02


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
        # All drives together start as likely as the no-op, or the fleet would wander until flat.
        self.policy.last.bias.data[2 + regions : 2 + 2 * regions] = -np.log(regions)

    def forward(self, seen: Tensors) -> Tensor:
        count = len(seen["period"])
        pairs = torch.arange(count * self.statuses, device=seen["period"].device)
        outputs = self.policy(seen, pairs // self.statuses, pairs % self.statuses)
        return outputs.unflatten(0, (count, -1))


class AtomicPpo(Agent):
    """One call of the network serves a decision's turns, as it says how each shifts the next."""

    name = "atomic-ppo"
    options_type = PpoOptions
    episodes = 10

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
        self._has_few_plugs = bool(briefing.plugs.sum() < briefing.rules.vehicles)

    def learner(self) -> "PpoLearner":
        return PpoLearner(self.network, self._options, self._has_few_plugs)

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
            region, lead_s = self._region[vehicles.node], vehicles.ready_s - state.time_s
            offers, has_turn = self._offers(options, region, lead_s == 0)
            order = np.flatnonzero(has_turn)
            order = order[np.argsort(lead_s[order] + state.rng.random(len(order)))]
            rows, action, taken = _assign_in_turn(
                offers, order, status, region, output[0], state.rng.random(len(order))
            )
            decisions.append(options.take(rows))
            if learner:
                steps = {
                    "vehicle": order,
                    "status": status[order],
                    "charge": vehicles.charge[order],
                }
                steps |= {"action": action, "taken": taken, "reward": options.reward[rows[order]]}
                is_spent = np.append(offers.capacity, 1)[offers.resource[rows[order]]] == 0
                waiting = np.bincount(self._region[state.requests.origin], minlength=self._regions)
                steps["market"] = _markets(region[order], action, is_spent, waiting)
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

    def _offers(self, options: Options, region: Array, is_free: Array) -> tuple["Offers", Array]:
        """The options as actions, and which vehicles have a turn."""
        vehicle = options.vehicle.copy()
        jobs = options.kind, options.node, options.request, options.approach_s, options.ready_s
        action, rank, has_turn = _as_actions(vehicle, jobs, self._region, region, is_free)
        limits = options.resource.copy(), options.capacity.copy()
        return Offers(vehicle, action, rank, *limits), has_turn


@compiled
def _as_actions(
    vehicle: Array, jobs: tuple[Array, ...], region_of: Array, region: Array, is_free: Array
) -> tuple[Array, Array, Array]:
    """Of like options, a ride is the soonest and then the oldest, and a drive the shortest.

    As in the paper, a vehicle recharges only in its own region, since a plug is held for it all
    the way. A recharge elsewhere counts as a drive there.
    """
    kind, node, request, approach_s, ready_s = jobs
    action, rank = np.zeros(len(vehicle), np.int64), ready_s.astype(np.float64)
    regions, has_turn = region_of.max() + 1, is_free.copy()
    for row in range(len(is_free), len(vehicle)):
        there, has_turn[vehicle[row]] = region_of[node[row]], True
        if request[row] >= 0:
            action[row], rank[row] = 2 + there, approach_s[row] * 1e6 + request[row]
        else:
            is_here = kind[row] == _RECHARGE and there == region[vehicle[row]]
            action[row] = 1 if is_here else 2 + regions + there
    return action, rank, has_turn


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


def _markets(region: Array, action: Array, is_spent: Array, waiting: Array) -> Array:
    """For each turn, the number of the market in which it left another vehicle without, or -1.

    Each region has a market for its requests and one for its plugs. `waiting` counts the requests.
    """
    regions = len(waiting)
    is_ride, is_recharge = (action >= 2) & (action < 2 + regions), action == 1
    everyone, riding, recharging = (
        np.bincount(region, among, regions)[region] for among in (None, is_ride, is_recharge)
    )
    market = np.where(is_ride & (riding >= waiting[region]) & (everyone > riding), region, -1)
    return np.where(is_recharge & is_spent & (everyone > recharging), regions + region, market)


def _prices(market: Array, at: Array, surplus: Array) -> Array:
    """What each turn cost the others: the mean that such turns gained, there and about then."""
    pays, prices = (market >= 0) & ~np.isnan(surplus), np.zeros(len(market))
    group = (at // _PRICED_TOGETHER * (market.max() + 1) + market)[pays]
    prices[pays] = np.bincount(group, surplus[pays])[group] / np.bincount(group)[group]
    return np.maximum(prices, 0)


class PpoLearner(Learner):
    """The relative value of a state is the sum of its vehicles', each fitted to its own rewards.

    A vehicle pays for a request or a plug that another could have had, so as to serve the fleet.
    """

    network: Any

    def __init__(self, network: torch.nn.Module, options: PpoOptions, has_few_plugs: bool) -> None:
        super().__init__(network, options)
        self._options = options
        self._value_trace = options.value_trace if has_few_plugs else options.trace
        # Scales the value's slope in the charge: with few plugs, a battery is worth many fares.
        self._slope = 10 if has_few_plugs else 3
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
        own, whose = self._options, (turns["vehicle"], turns["at"])
        reward, values = turns["reward"] / _DOLLARS, value.double().cpu().numpy()
        epochs = decisions * rollouts[0].vehicles
        surplus = _advantages(*whose, reward, values, reward.sum() / epochs, 0.0)
        reward = reward - own.price_share * _prices(turns["market"], turns["at"], surplus)
        found, error = (
            _advantages(*whose, reward, values, reward.sum() / epochs, trace)
            for trace in (own.trace, self._value_trace)
        )
        turns |= {"chosen": chosen.cpu().numpy(), "advantage": found, "wanted": values + error}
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
        value = 3 * level + self._slope * rate * (turn["charge"] - 0.3)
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
        entropy = -(chances.softmax(1) * chances).sum(1).mean()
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
