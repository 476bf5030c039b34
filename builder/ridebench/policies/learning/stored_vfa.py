"""Making `vfa` from a task or from a weights file."""

from pathlib import Path

import numpy as np

from ridebench.common.errors import InputError
from ridebench.instance.instance import Task
from ridebench.policies.learning.value_table import ValueTable
from ridebench.policies.learning.vfa_options import VfaOptions
from ridebench.policies.learning.weights import Card, read_weights
from ridebench.policies.vfa import Vfa


def untrained_vfa(task: Task, options: VfaOptions) -> Vfa:
    """The policy with a table of zeros."""
    nodes = task.instance._tables["nodes"]
    maps = {"fleet": 0 * nodes["node"], "sector": nodes["sector"], "node": nodes["node"]}
    groups = np.array([maps[layer.place] for layer in options.layers])
    if options.by_occupancy:
        groups = (2 * groups[:, :, None] + np.arange(2)).reshape(len(groups), -1)
    return Vfa(options, ValueTable(options.layers, groups, task.instance.horizon_s))


def stored_vfa(path: Path, task: Task) -> tuple[Card, Vfa]:
    """The policy in a weights file, if it fits the task."""
    card, arrays = read_weights(path)
    if card.policy != Vfa.name:
        raise InputError(f"{path} holds weights of '{card.policy}', not 'vfa'. Give another file.")
    card.check_fit(path, task)
    policy = untrained_vfa(task, VfaOptions.parse(card.options, path))
    if not policy.table.restore(arrays):
        raise InputError(f"{path} has a damaged table. Train the policy again.")
    if card.task_digest != task.digest:
        policy.transferred_from = f"{card.instance}:{card.setting}"
    return card, policy
