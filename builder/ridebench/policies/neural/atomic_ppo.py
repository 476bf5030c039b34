"""Atomic-PPO (Dai et al., 2025, sections 3 and 4): the fleet decides one vehicle at a time.

An action is to carry on, to recharge, to serve a request to a region, or to go to one. A vehicle's
status is its region, the epochs until it is free, and its class of charge.
"""

from collections.abc import Sequence
from typing import Final

import numpy as np
import torch
from torch import Tensor, nn

from ridebench import Briefing, Decision, InputError, Kind, Options, State
from ridebench.common.columns import Array, Columns
from ridebench.instance.travel import DAY_S
from ridebench.policies.neural.agent import Agent
from ridebench.policies.neural.atomic_steps import Offers, assign_in_turn
from ridebench.policies.neural.parts import Tensors, embedding, predict
from ridebench.policies.neural.ppo import PpoLearner, PpoOptions, Rollout

_KINDS = (Kind.SERVE, Kind.RELOCATE, Kind.RECHARGE)
_CHARGES: Final = (0.1, 0.25, 0.4, 0.8)
_CLASSES = len(_CHARGES) + 1
# Free now, in one epoch, or later. Each region counts these, and its requests from and to it.
_LEADS, _REGION_FEATURES = 3, 5
_MOST_REGIONS = 100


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


class _Network(nn.Module):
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
        self.network = _Network(self._regions, options)

    def learner(self) -> PpoLearner:
        return PpoLearner(self.network, self._options)

    def begin_episode(self) -> Rollout:
        return Rollout()

    def decide_all(
        self,
        states: Sequence[State],
        memories: Sequence[Rollout],
        learner: PpoLearner | None = None,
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
            rows, action, taken = assign_in_turn(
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

    def _offers(self, options: Options) -> Offers:
        """Of like options, a ride is the soonest and then the oldest, and a drive the shortest."""
        kind, is_ride = options.kind, options.request >= 0
        action = np.where(is_ride, 2, 2 + self._regions) + self._region[options.node]
        action = np.where(kind == Kind.IDLE, 0, np.where(kind == Kind.RECHARGE, 1, action))
        rank = np.where(is_ride, options.approach_s * 1e6 + options.request, options.ready_s)
        return Offers(
            options.vehicle.copy(), action, rank, options.resource.copy(), options.capacity.copy()
        )
