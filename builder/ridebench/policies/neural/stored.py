"""Making an agent, new or from its weights, and the arrays that store one."""

from collections.abc import Mapping
from pathlib import Path
from typing import Final

import numpy as np
import torch
from torch import nn

from ridebench import Briefing
from ridebench.common.columns import Array
from ridebench.common.errors import InputError
from ridebench.engine.briefing import PublicTask
from ridebench.instance.instance import Task
from ridebench.policies.learning.weights import Card, read_weights_of
from ridebench.policies.neural.agent import Agent, Learner
from ridebench.policies.neural.atomic_ppo import AtomicPpo
from ridebench.policies.neural.dart import Dart
from ridebench.policies.neural.drafter import Drafter
from ridebench.policies.neural.neuradp import NeurAdp

AGENTS: Final[dict[str, type[Agent]]] = {
    "dart": Dart,
    "drafter": Drafter,
    "neuradp": NeurAdp,
    "atomic-ppo": AtomicPpo,
}
BEST: Final = "best."
"""The prefix of the network that did best in validation. The rest is only for resuming."""
_LATEST, _TARGET, _OPTIMISER = "latest.", "target.", "optimiser."
_MOMENTS = ("step", "exp_avg", "exp_avg_sq")


def new_agent(task: Task, card: Card, origin: str | Path) -> Agent:
    """Untrained, as the card's seed makes it."""
    kind = AGENTS[card.policy]
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(card.seed)
        return kind(Briefing(PublicTask.of(task)), kind.options_type.parse(card.options, origin))


def stored_agent(path: Path, task: Task, name: str) -> Agent:
    """The policy in a weights file, if it is the one named and fits the task."""
    card, arrays = read_weights_of(name, path, task)
    agent = new_agent(task, card, path)
    _restore(agent.network, arrays, BEST, path)
    card.mark(agent, task)
    return agent


def arrays_of(network: nn.Module, prefix: str) -> dict[str, Array]:
    """Copies of its parameters."""
    return {prefix + key: value.cpu().numpy().copy() for key, value in network.state_dict().items()}


def progress_of(learner: Learner) -> dict[str, Array]:
    """What training goes on from. Experiences are gathered anew."""
    moments = {
        f"{_OPTIMISER}{index}.{name}": np.array(state[name].cpu().numpy())
        for index, state in learner.optimiser.state_dict()["state"].items()
        for name in _MOMENTS
    }
    return arrays_of(learner.network, _LATEST) | arrays_of(learner.target, _TARGET) | moments


def resume(learner: Learner, arrays: Mapping[str, Array], path: Path) -> None:
    """Go on from a checkpoint, or from the best network if the file has no more."""
    is_whole = any(key.startswith(_LATEST) for key in arrays)
    # The best is carried into the next checkpoint, so it is checked in any case.
    _restore(learner.network, arrays, BEST, path)
    if is_whole:
        _restore(learner.network, arrays, _LATEST, path)
    _restore(learner.target, arrays, _TARGET if is_whole else BEST, path)
    stored = learner.optimiser.state_dict()
    for index, parameter in enumerate(learner.network.parameters()):
        moments = [arrays.get(f"{_OPTIMISER}{index}.{name}", np.empty(0)) for name in _MOMENTS]
        if not all(np.isfinite(moment).all() for moment in moments):
            raise InputError(f"{path} has a damaged optimiser. Train the policy again.")
        if [moment.shape for moment in moments] == [(), parameter.shape, parameter.shape]:
            stored["state"][index] = dict(zip(_MOMENTS, map(torch.tensor, moments), strict=True))
    learner.optimiser.load_state_dict(stored)


def _restore(network: nn.Module, arrays: Mapping[str, Array], prefix: str, path: Path) -> None:
    state = network.state_dict()
    for key, parameter in state.items():
        values = arrays.get(prefix + key, np.empty(0))
        if values.shape != parameter.shape or not np.isfinite(values).all():
            raise InputError(f"{path} has a damaged network, at '{key}'. Train the policy again.")
        state[key] = torch.tensor(values)
    network.load_state_dict(state)
