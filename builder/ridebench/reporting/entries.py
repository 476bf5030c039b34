"""What a report compares: the results of policies, and the episodes that they met."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ridebench.common.columns import Array
from ridebench.common.learning_curve import CurvePoint
from ridebench.common.plurals import counted
from ridebench.instance.instance import Instance
from ridebench.scoring.results import EpisodeResult, sample_of
from ridebench.scoring.statistics import Sample
from ridebench.scoring.submissions.limits import Confinement, Limits


class Conditions(NamedTuple):
    """Policies under equal conditions met the same episodes."""

    instance: str
    setting: str
    task_digest: str
    split: str
    episodes: int
    secret_sha256: str | None

    @property
    def title(self) -> str:
        """The task's name."""
        return f"{self.instance}, setting {self.setting}"

    @property
    def episodes_text(self) -> str:
        """Such as "30 test episodes"."""
        kind = "hidden" if self.secret_sha256 else self.split
        return counted(self.episodes, f"{kind} episode")


@dataclass(frozen=True, eq=False)
class Entry:
    """One policy's results on one task, as one folder states them."""

    name: str
    folder: Path
    conditions: Conditions
    rows: list[EpisodeResult]
    """In order of episode."""
    transfer: str | None
    """The other task that it was trained on."""
    events: Path | None
    curve: Sequence[CurvePoint] = ()
    bound: float | None = None
    limits: Limits | None = None
    """Only a scored submission states these, and its confinement."""
    confinement: Confinement | None = None

    @cached_property
    def shares(self) -> Sample:
        """Its share in each episode."""
        return sample_of(self.rows)

    @cached_property
    def _measures(self) -> Array:
        return np.array([(*astuple(row.score), bool(row.failure)) for row in self.rows], float)

    def values(self, measure: str) -> list[float]:
        """A measure in each episode."""
        return [getattr(row.score, measure) for row in self.rows]

    def repeats(self, other: "Entry") -> bool:
        """Whether both have one name and the same results, and so count as one policy."""
        return (self.name, self.conditions) == (other.name, other.conditions) and np.allclose(
            self._measures, other._measures, rtol=1e-9, atol=1e-12, equal_nan=True
        )


class StatedTask(NamedTuple):
    """A task's part of a folder, with its instance if that can be found."""

    conditions: Conditions
    instance: Instance | None
    entries: list[Entry]


class Source(NamedTuple):
    """A run, which has one task, or a scored submission."""

    folder: Path
    version: str
    tasks: list[StatedTask]
