"""Test days that only the holder of a secret can draw."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

from ridebench.common.errors import InputError
from ridebench.instance.drawing import EpisodeSource
from ridebench.instance.episode import Episode, apply_setting
from ridebench.instance.instance import Task
from ridebench.instance.manifest import EpisodePlan


@dataclass(frozen=True, repr=False)
class HiddenTask(Task):
    """A task whose episodes all come from another seed."""

    hidden_seed: int

    @classmethod
    def of(cls, task: Task, seed: int) -> Self:
        """`task` on other days."""
        if task.instance._manifest.episodes.mode != "model":
            raise InputError(
                f"{task.instance.id} replays or resamples real days, which no secret can hide. "
                "Score on an instance that `ridebench generate` draws from it."
            )
        return cls(task.instance, task.setting, task.rules, seed)

    @cached_property
    def _plan(self) -> EpisodePlan:
        return super()._plan.model_copy(update={"seed": self.hidden_seed})

    @cached_property
    def _source(self) -> EpisodeSource:
        return EpisodeSource(self.instance._tables, self.instance._travel, self._plan)

    def episode(self, split: str, number: int) -> Episode:
        parts = self._source.requests(split, number), self._source.vehicles(split, number)
        return apply_setting(
            Episode(split, number, *parts), self.rules, self.instance._travel, self._plan
        )
