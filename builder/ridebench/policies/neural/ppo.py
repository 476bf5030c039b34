"""Proximal policy optimisation on turns, with advantages over the average reward."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ridebench.common.columns import Array, Columns, concatenate, row_count, select
from ridebench.policies.neural.agent import AgentOptions, Count, Learner, Share, Width
from ridebench.policies.neural.atomic_steps import advantages
from ridebench.policies.neural.parts import Tensors, tensors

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
        found = advantages(turns["vehicle"], turns["at"], reward, values, gain, self._options.trace)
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
