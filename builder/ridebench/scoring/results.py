"""results.json, and the summaries in it."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, Final, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from ridebench.common.columns import Columns
from ridebench.common.documents import Document
from ridebench.common.learning_curve import CurvePoint
from ridebench.instance.manifest import EpisodeCount, Sha256
from ridebench.instance.rules import Rules
from ridebench.scoring.days import NoInterval, RealDays, check_days, why_no_interval
from ridebench.scoring.statistics import Estimate, Sample, estimate
from ridebench.scoring.verifier.verdict import Score

RUN_FORMAT: Final = 2
MEASURES: Final = tuple(field.name for field in dataclasses.fields(Score))
DEMAND: Final = ("requests", "offered", "vehicles")
"""The measures of an episode that no policy changes."""
_BASELINE = "myopic"


class EpisodeResult(NamedTuple):
    """A row of episodes.parquet."""

    policy: str
    episode: int
    score: Score
    cpu_seconds: float = float("nan")
    failure: str = ""
    real_day: int | None = None
    """Stored in results.json, once for all policies."""


class Summary(Document):
    """One policy's means over the episodes."""

    episodes: int
    failed: int
    share: Estimate
    reward: Estimate
    daily_reward: Estimate
    """The reward of a mean day, if an episode has several; otherwise the reward."""
    served: Estimate
    mean_wait_s: Estimate
    empty_km: Estimate
    difference: Estimate | None
    """Its share less the baseline's, paired by episode."""


class Results(Document):
    """The results of a ridebench run."""

    format: Literal[2]
    version: str
    """The version of ridebench."""
    instance: str
    digest: Sha256
    """The instance's digest."""
    instance_paths: list[str]
    """Where an unpublished instance was: relative to the run, and absolute."""
    setting: str
    task_digest: Sha256
    rules: Rules
    split: Literal["train", "validation", "test"]
    episodes: EpisodeCount
    """Every policy ran the split's first so many episodes."""
    real_days: RealDays
    """The real day of each episode, counted from 1970; null if the models drew the episodes."""
    no_interval: NoInterval | None
    """Why `low` and `high` are null, if they are."""
    baseline: str
    """The policy that differences refer to: `myopic`, or without it the first."""
    policies: dict[str, Summary]
    policy_files: dict[str, dict[str, Sha256]] = Field(default={})
    """For each policy that has any, the hashes of the files of its code and weights."""
    transfers: dict[str, str]
    """Policies whose weights were trained on another task, and that task."""
    bound: float | None = None
    """The mean share of the best bound, where one is published for these episodes."""
    curves: dict[str, list[CurvePoint]] = Field(default={})
    """The learning curves of neural policies."""

    @model_validator(mode="after")
    def _agrees_with_itself(self) -> Self:
        check_days(self.real_days, self.episodes)
        return self


def baseline_of(policies: Sequence[str]) -> str:
    """The policy that the others are compared with."""
    return _BASELINE if _BASELINE in policies else policies[0]


def on_days(rows: Sequence[EpisodeResult], days: RealDays) -> list[EpisodeResult]:
    """Rows of a split's first episodes, with the real days of those."""
    return [row._replace(real_day=None if days is None else days[row.episode]) for row in rows]


def by_policy(rows: Sequence[EpisodeResult]) -> dict[str, list[EpisodeResult]]:
    """Each policy's rows, in order of appearance."""
    found: dict[str, list[EpisodeResult]] = {}
    for row in rows:
        found.setdefault(row.policy, []).append(row)
    return found


def sample_of(rows: Sequence[EpisodeResult], measure: str = "share") -> Sample:
    """A measure in one policy's episodes.

    Drawn episodes of one number count as one day in all tasks, as tasks can share their seed.
    """
    days = [("drawn", row.episode) if row.real_day is None else row.real_day for row in rows]
    return Sample([float(getattr(row.score, measure)) for row in rows], days)


def no_interval(*tasks: Sequence[EpisodeResult]) -> NoInterval | None:
    """Why a policy has no interval on one of the tasks, and so none on all of them together."""
    policies = (own for rows in tasks for own in by_policy(rows).values())
    return next(
        filter(None, (why_no_interval([r.real_day for r in own]) for own in policies)), None
    )


def summarise(results: Sequence[EpisodeResult]) -> dict[str, Summary]:
    """A summary for each policy, in order of appearance."""
    policies = by_policy(results)
    baseline = baseline_of(list(policies))
    theirs = {result.episode: result for result in policies[baseline]}
    return {
        policy: _summary(rows, None if policy == baseline else theirs)
        for policy, rows in policies.items()
    }


def episode_columns(results: Sequence[EpisodeResult]) -> Columns:
    """The table episodes.parquet."""
    return {
        "policy": np.array([result.policy for result in results], object),
        "episode": np.array([result.episode for result in results], np.int32),
        **{name: np.array([getattr(r.score, name) for r in results]) for name in MEASURES},
        "cpu_seconds": np.array([result.cpu_seconds for result in results]),
        "failure": np.array([result.failure for result in results], object),
    }


def episode_result(row: Mapping[str, Any]) -> EpisodeResult:
    """A row of episodes.parquet, read back."""
    measures: dict[str, Any] = {
        name: math.nan if row[name] is None else row[name] for name in MEASURES
    }
    seconds, failure = row.get("cpu_seconds"), row.get("failure") or ""
    seconds = math.nan if seconds is None else seconds
    return EpisodeResult(row["policy"], row["episode"], Score(**measures), seconds, failure)


def agree(stated: object, actual: object) -> bool:
    """Whether a stated figure, or each of a dictionary, is the actual one."""
    if isinstance(stated, dict) and isinstance(actual, dict):
        return stated.keys() == actual.keys() and all(agree(stated[k], actual[k]) for k in actual)
    if isinstance(actual, float) and math.isnan(actual):
        return stated is None or stated != stated
    if isinstance(stated, int | float) and isinstance(actual, int | float):
        return math.isclose(stated, actual, rel_tol=1e-9, abs_tol=1e-12)
    return stated == actual


def _summary(rows: list[EpisodeResult], baseline: dict[int, EpisodeResult] | None) -> Summary:
    difference = None
    if baseline is not None:
        paired = [row for row in rows if row.episode in baseline]
        theirs = sample_of([baseline[row.episode] for row in paired])
        difference = estimate(*sample_of(paired).less(theirs))
    means = {
        name: estimate(*sample_of(rows, name)) for name in MEASURES if name in Summary.model_fields
    }
    failed = sum(bool(row.failure) for row in rows)
    return Summary(episodes=len(rows), failed=failed, difference=difference, **means)
