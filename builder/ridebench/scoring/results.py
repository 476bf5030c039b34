"""results.json, and the summaries in it."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, Final, Literal, NamedTuple

import numpy as np
from pydantic import Field

from ridebench.common.columns import Columns
from ridebench.common.documents import Document
from ridebench.common.learning_curve import CurvePoint
from ridebench.instance.manifest import EpisodeCount, Sha256
from ridebench.instance.rules import Rules
from ridebench.scoring.statistics import Estimate, estimate
from ridebench.scoring.verifier.verdict import Score

RUN_FORMAT: Final = 1
MEASURES: Final = tuple(field.name for field in dataclasses.fields(Score))
_BASELINE = "myopic"


class EpisodeResult(NamedTuple):
    """A row of episodes.parquet."""

    policy: str
    episode: int
    score: Score
    cpu_seconds: float = float("nan")
    failure: str = ""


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

    format: Literal[1]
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


def baseline_of(policies: Sequence[str]) -> str:
    """The policy that the others are compared with."""
    return _BASELINE if _BASELINE in policies else policies[0]


def summarise(results: Sequence[EpisodeResult]) -> dict[str, Summary]:
    """A summary for each policy, in order of appearance."""
    by_policy: dict[str, list[EpisodeResult]] = {}
    for result in results:
        by_policy.setdefault(result.policy, []).append(result)
    baseline = baseline_of(list(by_policy))
    shares = {result.episode: result.score.share for result in by_policy[baseline]}
    return {
        policy: _summary(rows, None if policy == baseline else shares)
        for policy, rows in by_policy.items()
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


def _summary(rows: list[EpisodeResult], baseline: dict[int, float] | None) -> Summary:
    difference = None
    if baseline is not None:
        paired = [row for row in rows if row.episode in baseline]
        difference = estimate(row.score.share - baseline[row.episode] for row in paired)
    means = {
        name: estimate(float(getattr(row.score, name)) for row in rows)
        for name in MEASURES
        if name in Summary.model_fields
    }
    failed = sum(bool(row.failure) for row in rows)
    return Summary(episodes=len(rows), failed=failed, difference=difference, **means)
