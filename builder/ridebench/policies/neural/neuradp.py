"""NeurADP (Dehghan et al., 2023, section 6.2.2): a network values each vehicle's stops."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ridebench import Briefing, Decision, InputError, Kind, Options, State
from ridebench.policies.common import Array, Columns, Share, concatenate, select
from ridebench.policies.neural.agent import (
    Agent,
    AgentOptions,
    Count,
    Learner,
    Positive,
    SideBySide,
    Tensors,
    ValidationEpisodes,
    Width,
    embedding,
    predict,
    stack,
    tensors,
)
from ridebench.policies.neural.dqn import Replay

# Multi-trips would spoil the prices.
_KINDS = (Kind.SERVE, Kind.POOL, Kind.RELOCATE, Kind.RECHARGE)
_STOPS = 8
_STOP_FEATURES, _CONTEXT_FEATURES, _EMBEDDING = 5, 8, 12
_SPELL_S, _SLACK_S, _NEAR_S = 600, 120, 90
_DOLLARS_PER_S = 1e-6


class NeurAdpOptions(AgentOptions):
    """Of `neuradp`."""

    width: Width = 32
    learning_rate: Positive = 0.003
    halved_after: Count = 60
    side_by_side: SideBySide = 4
    validate_every: Count = 20
    validation_episodes: ValidationEpisodes = 4
    discount: Share = 0.95
    """For each decision."""
    price_share: Share = 1
    """How much of a request's price in the assignment is taken off its vehicle's target."""
    memory: Count = 2000
    """Decisions of the whole fleet."""
    batch: Count = 2
    update_every: Count = 2
    """New decisions for each update."""
    target_share: Share = 0.02
    """How far the target network moves with each update."""
    noise: Share = 0.03
    """The deviation that is added to the values in training, as a share of a mean fare."""


class _ValueNetwork(nn.Module):
    def __init__(self, nodes: int, width: int) -> None:
        super().__init__()
        self.place = embedding(nodes, _EMBEDDING)
        self.route = nn.LSTM(_EMBEDDING + _STOP_FEATURES, width, batch_first=True)
        self.head = stack(width + _EMBEDDING + _CONTEXT_FEATURES, 2 * width, width, 1)

    def forward(self, seen: Tensors) -> Tensor:
        end = self.place(seen["node"].gather(1, seen["last"][:, None])[:, 0])
        return self.head(torch.cat([self._read_routes(seen), end, seen["context"]], 1))[:, 0]

    def _read_routes(self, seen: Tensors) -> Tensor:
        """The LSTM's state after each route. Most have one stop, so no padding is read."""
        node, stop, last = seen["node"], seen["stop"], seen["last"]
        weights = list(self.route.parameters())

        def step(rows: Tensor, index: int, state: list[Tensor]) -> Sequence[Tensor]:
            inputs = torch.cat([self.place(node[rows, index]), stop[rows, index]], 1)
            return torch.lstm_cell(inputs, state, *weights)

        # The first step depends on its node alone, so one route takes it for all that start there.
        starts, going = torch.unique(node[:, 0], return_inverse=True)
        rows = torch.arange(len(last), device=last.device)
        blank = stop.new_zeros(len(starts), self.route.hidden_size)
        state = step(torch.empty_like(starts).scatter_(0, going, rows), 0, [blank, blank])
        routes = state[0].index_select(0, going)
        for index in range(1, int(last.max()) + 1):
            has_stop = torch.nonzero(last[rows] >= index)[:, 0]
            rows, going = rows[has_stop], going[has_stop] if index == 1 else has_stop
            state = step(rows, index, [part.index_select(0, going) for part in state])
            routes.index_copy_(0, rows, state[0])
        return routes


class _Experience(NamedTuple):
    before: Columns
    """The vehicles after the decision before."""
    options: Options | None
    """None after the last decision."""
    seen: Columns


@dataclass
class _LastDecision:
    before: Columns | None = None


class NeurAdp(Agent):
    """The engine's assignment maximises the rewards plus those values."""

    name = "neuradp"
    options_type = NeurAdpOptions
    episodes = 300

    def __init__(self, briefing: Briefing, options: NeurAdpOptions) -> None:
        rules, nodes = briefing.rules, np.arange(len(briefing.nodes))
        if not rules.epoch_s:
            raise InputError("'neuradp' needs decisions by the clock. Choose an epoch_s above 0.")
        self.options, self._horizon_s = options, briefing.horizon_s
        self.network = _ValueNetwork(len(nodes), options.width)
        self._place = briefing.positions.astype(np.float32)
        self._near = np.array(
            [briefing.travel_seconds(n, nodes, empty=True) <= _NEAR_S for n in nodes]
        )
        self._mean_near = self._near.mean() * rules.vehicles
        demand = briefing.models["arrivals"]["requests"].sum() * briefing.scale
        self._mean_batch = max(demand * rules.epoch_s / briefing.horizon_s, 1)
        self.unit = 1.0 if (rules.fare_base, rules.fare_per_km) == (1, 0) else 10.0
        """Of the network's values: about a fare."""

    def learner(self) -> "_NeurAdpLearner":
        return _NeurAdpLearner(self)

    def begin_episode(self) -> _LastDecision:
        return _LastDecision()

    def decide_all(
        self,
        states: Sequence[State],
        memories: Sequence[_LastDecision],
        learner: "_NeurAdpLearner | None" = None,
    ) -> list[Decision]:
        listed = [state.options(_KINDS, stops=True) for state in states]
        views = [self._observe(*pair) for pair in zip(states, listed, strict=True)]
        decisions = []
        for options, seen, values, memory in zip(
            listed, views, predict(self.network, views), memories, strict=True
        ):
            if learner:
                values = values + learner.rng.normal(0, self.options.noise, len(values))
            decisions.append(self.assign(options, values))
            if learner:
                learner.record(memory, options, seen)
                memory.before = select(seen, decisions[-1].rows)
        return decisions

    def assign(self, options: Options, values: Array) -> Decision:
        """The best decision, given the network's values."""
        future = self.options.discount * self.unit * values
        return options.best(options.reward + future - _DOLLARS_PER_S * options.approach_s)

    def _observe(self, state: State, options: Options) -> Columns:
        """A route starts at the vehicle's latest event, and then has its stops."""
        now, vehicles, stops = state.time_s, state.vehicles, options.stops[:, :_STOPS]
        count = (stops["node"] >= 0).sum(axis=1)
        node = np.column_stack([vehicles.last_node[options.vehicle], np.maximum(stops["node"], 0)])
        stop = np.zeros((*node.shape, _STOP_FEATURES), np.float32)
        stop[..., :2], stop[:, 1:, 2] = self._place[node], 1
        stop[:, 1:, 3] = np.clip((stops["time_s"] - now) / _SPELL_S, 0, 6)
        stop[:, 1:, 4] = np.clip((stops["latest_s"] - stops["time_s"]) / _SLACK_S, 0, 6)
        own = slice(len(vehicles))
        is_soon = options.ready_s[own] < now + _SPELL_S / 2
        nearby = self._near[options.node[own][is_soon]].sum(axis=0)[options.node]
        nearby -= is_soon[options.vehicle] & self._near[options.node[options.vehicle], options.node]
        features = [
            now / self._horizon_s,
            min((self._horizon_s - now) / _SPELL_S / 2, 1),
            np.minimum((options.ready_s - now) / _SPELL_S, 6),
            np.minimum(vehicles.parties[options.vehicle] + (options.request >= 0), 4) / 2,
            options.charge,
            min(len(state.requests) / self._mean_batch, 4),
            np.log1p(nearby / self._mean_near),
            options.kind == Kind.RELOCATE,
        ]
        context = np.column_stack(np.broadcast_arrays(*features)).astype(np.float32)
        return {"node": node, "stop": stop, "last": count, "context": context}


class _NeurAdpLearner(Learner):
    """Solves a stored decision again, and moves the values of the vehicles before it."""

    def __init__(self, agent: NeurAdp) -> None:
        super().__init__(agent.network, agent.options)
        self._agent, self._options = agent, agent.options
        self._replay = Replay(agent.options.memory, exponent=0)
        self._experiences: dict[int, _Experience] = {}
        self._learned = 0

    def record(self, memory: _LastDecision, options: Options | None, seen: Columns) -> None:
        if memory.before is not None:
            (slot,) = self._replay.reserve(1)
            self._experiences[slot] = _Experience(memory.before, options, seen)
            self._replay.ready(slot)

    def end_episode(self, memory: _LastDecision) -> None:
        self.record(memory, None, {})

    def learn(self) -> None:
        own = self._options
        while self._replay.added - self._learned >= own.update_every:
            self._learned += own.update_every
            slots = self._replay.draw(self.rng, (own.batch,))[0]
            drawn = [self._experiences[slot] for slot in slots]
            before = concatenate([one.before for one in drawn])
            batch = tensors(before | {"wanted": self._targets(drawn)}, self.network)
            self.descend(nn.functional.mse_loss(self.network(batch), batch["wanted"]))
            self.follow(own.target_share)

    def _targets(self, drawn: list[_Experience]) -> Array:
        """The network chooses, and the target network values what it chose."""
        targets = [np.zeros(len(one.before["last"])) for one in drawn]
        going = [(index, one.options, one.seen) for index, one in enumerate(drawn) if one.options]
        if going:
            values = predict(self.network, [seen for _, _, seen in going])
            chosen = []
            for (index, options, seen), value in zip(going, values, strict=True):
                decision = self._agent.assign(options, value)
                assert decision.prices is not None
                prices = np.append(decision.prices, 0)[options.resource[decision.rows]]
                earned = options.reward[decision.rows] - self._options.price_share * prices
                targets[index] = earned / self._agent.unit
                chosen.append(select(seen, decision.rows))
            for (index, _, _), value in zip(going, predict(self.target, chosen), strict=True):
                targets[index] += self._options.discount * value
        return np.concatenate(targets)
