"""Making `vfa` from a task or from a weights file."""

from pathlib import Path

import numpy as np

from ridebench.common.errors import InputError
from ridebench.instance.instance import Task
from ridebench.policies.learning.value_table import ValueTable
from ridebench.policies.learning.weights import Card, read_weights
from ridebench.policies.vfa import Vfa, VfaOptions


def untrained_vfa(task: Task, options: VfaOptions) -> Vfa:
    """The policy with a table of zeros."""
    places = task.instance._manifest.tables["nodes"].rows * (1 + options.by_occupancy)
    levels = 1 if task.rules.range_s is None else options.charge_levels
    return Vfa(options, ValueTable.empty(places, task.instance.horizon_s, options.bin_s, levels))


def stored_vfa(path: Path, task: Task) -> tuple[Card, Vfa]:
    """The policy in a weights file, if it fits the task."""
    card, arrays = read_weights(path)
    if card.policy != Vfa.name:
        raise InputError(f"{path} holds weights of '{card.policy}', not 'vfa'. Give another file.")
    card.check_fit(path, task)
    policy = untrained_vfa(task, VfaOptions.parse(card.options, path))
    table = policy.table
    block_of, blocks = (arrays.get(name, np.empty(0)) for name in ("block_of", "blocks"))
    # Compiled code indexes by these without checking bounds.
    if not (
        (block_of.shape, block_of.dtype) == (table.block_of.shape, table.block_of.dtype)
        and (blocks.shape[1:], blocks.dtype) == (table.blocks.shape[1:], table.blocks.dtype)
        and 0 <= block_of.min() <= block_of.max() < len(blocks)
        and np.isfinite(blocks).all()
    ):
        raise InputError(f"{path} has a damaged table. Train the policy again.")
    table.block_of, table.blocks = block_of, np.ascontiguousarray(blocks)
    if card.task_digest != task.digest:
        policy.transferred_from = f"{card.instance}:{card.setting}"
    return card, policy
