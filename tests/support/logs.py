"""Event logs that are written by hand."""

import numpy as np

from ridebench.instance.tables import EVENT, EVENT_KINDS
from ridebench.verifier.episode import verify_episode


def log_of(rows):
    """Rows are (vehicle, time_s, decided_s, kind, node) and perhaps a request. None is skipped."""
    full = [(*row, -1)[:6] for row in rows if row]
    return np.array([(*row[:3], EVENT_KINDS.index(row[3]), *row[4:]) for row in full], EVENT)


def checked(task, rows, physics_only=False):
    """What the verifier finds in these rows, on the task's first test episode."""
    return verify_episode(task, task.episode("test", 0), log_of(rows), physics_only)


def rules_broken(task, rows, physics_only=False):
    return {violation.rule for violation in checked(task, rows, physics_only).violations}
