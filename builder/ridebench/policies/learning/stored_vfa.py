"""A table policy from its weights file."""

from pathlib import Path

from ridebench.common.errors import InputError
from ridebench.engine.briefing import PublicTask
from ridebench.instance.instance import Task
from ridebench.policies.learning.vfa_options import VfaOptions
from ridebench.policies.learning.weights import Card, read_weights_of
from ridebench.policies.vfa import Vfa


def stored_vfa(path: Path, task: Task, name: str) -> tuple[Card, Vfa]:
    """The policy in a weights file, if it is the one named and fits the task."""
    card, arrays = read_weights_of(name, path, task)
    policy = Vfa(PublicTask.of(task), VfaOptions.parse(card.options, path), name)
    if not policy.table.restore(arrays):
        raise InputError(f"{path} has a damaged table. Train the policy again.")
    card.mark(policy, task)
    return card, policy
