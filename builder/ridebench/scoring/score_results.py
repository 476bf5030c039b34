"""The folder that `score` writes: results.json, episodes.parquet, and a run for each task."""

import hashlib
import json
from pathlib import Path
from typing import Annotated, Any, Final, Literal, Self

from pydantic import Field, StringConstraints, model_validator

from ridebench.common.documents import Document
from ridebench.common.learning_curve import CurvePoint
from ridebench.instance.manifest import EpisodeCount, Sha256
from ridebench.scoring.days import NoInterval, RealDays, check_days
from ridebench.scoring.results import Summary
from ridebench.scoring.run import RESULTS_FILE
from ridebench.scoring.statistics import Estimate
from ridebench.scoring.submissions.limits import Confinement, Limits

SCORE_FORMAT: Final = 2
RUNS_FOLDER: Final = "runs"


class TaskScores(Document):
    """A submission and the reference policies on one task."""

    instance: str
    digest: Sha256
    """The instance's digest."""
    instance_paths: list[str]
    """Where an unpublished instance was: relative to this folder, and absolute."""
    setting: str
    task_digest: Sha256
    seed: int | None
    """The seed of the episodes; null if it comes from a secret."""
    episodes: EpisodeCount
    """Every policy met the first so many test episodes, or hidden ones."""
    real_days: RealDays
    """The real day of each episode, counted from 1970; null if the models drew the episodes."""
    run: Annotated[str, StringConstraints(pattern=r"^runs/[0-9a-z][0-9a-z._-]*$")] | None
    """The folder of the submission's run, with its events; null with a secret."""
    policies: dict[str, Summary]
    """The submission, and then the references. Differences refer to `myopic`."""
    differences: dict[str, Estimate]
    """The submission's share less each reference's, paired by episode."""
    rank: int
    """One more than the number of references that are significantly ahead."""
    no_interval: NoInterval | None
    """Why `low` and `high` are null, if they are."""
    transfers: dict[str, str]
    """Policies whose weights were trained on another task, and that task."""
    bound: float | None = None
    """The mean share of the best bound, where one is published for these episodes."""
    curves: dict[str, list[CurvePoint]] = Field(default={})
    """The learning curves of neural policies."""


class Scores(Document):
    """The results of scoring a submission."""

    format: Literal[2]
    kind: Literal["score"]
    version: str
    """The version of ridebench."""
    software: dict[str, str]
    """The versions of Python and of the libraries that shape a decision."""
    digest: Sha256
    """Covers the tasks, their numbers of episodes and the secret: equal digests are comparable."""
    name: str
    """The submission's label."""
    policy: str
    """The submission, as it was given."""
    policy_files: dict[str, Sha256]
    """The files of its code or weights that are known."""
    limits: Limits
    confinement: Confinement
    secret_sha256: Sha256 | None
    tasks: Annotated[list[TaskScores], Field(min_length=1)]
    suite: dict[str, Estimate]
    """The mean share over the tasks, of the submission and the references that ran on all."""
    differences: dict[str, Estimate]
    """The submission's suite score less each of those references', paired by episode."""
    rank: int
    """One more than the number of references that are significantly ahead."""
    no_interval: NoInterval | None
    """Why `low` and `high` are null, if they are."""

    @model_validator(mode="after")
    def _agrees_with_itself(self) -> Self:
        is_hidden = self.secret_sha256 is not None
        if self.digest != days_digest(self.tasks, self.secret_sha256):
            raise ValueError("the digest is not that of its tasks and secret. Restore the file.")
        if len({(task.instance, task.setting) for task in self.tasks}) < len(self.tasks):
            raise ValueError("a task is listed twice. Restore the file.")
        for task in self.tasks:
            check_days(task.real_days, task.episodes)
            if self.name not in task.policies or is_hidden != (task.seed is None):
                raise ValueError(f"{task.instance} has a wrong name or seed. Restore the file.")
        return self


def days_digest(tasks: list[TaskScores], secret_sha256: str | None) -> str:
    """Identifies the episodes that were met."""
    days = [secret_sha256, *sorted((task.task_digest, task.episodes) for task in tasks)]
    return hashlib.sha256(json.dumps(days).encode()).hexdigest()


def holds_scores(folder: Path) -> bool:
    """Whether `score` wrote the folder, and not `evaluate`."""
    return stated_keys(folder).get("kind") == "score"


def stated_keys(folder: Path) -> dict[str, Any]:
    """The folder's results.json, unchecked; nothing if it cannot be read."""
    try:
        data = json.loads((folder / RESULTS_FILE).read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    return data if isinstance(data, dict) else {}
