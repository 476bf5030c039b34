"""What is to be played."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

from ridebench.common.version import __version__
from ridebench.instance.instance import Task
from ridebench.scoring.entrants import Entrant


@dataclass(frozen=True, eq=False)
class Match:
    """One policy on some episodes of a task."""

    task: Task
    split: str
    numbers: range
    entrant: Entrant
    keeps_events: bool = True

    @cached_property
    def files(self) -> dict[str, str]:
        """The hashes of the policy's files, when first asked for."""
        return self.entrant.files(self.task)

    @cached_property
    def key(self) -> str:
        """Covers all that is known to shape an episode's result."""
        task = self.task
        facts = __version__, task.digest, task._plan.seed, self.split, self.keeps_events
        return hashlib.sha256(
            ascii((facts, self.entrant.fingerprint(self.files))).encode()
        ).hexdigest()
