"""A scored submission: its results.json, its ranks, and how it is printed."""

import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Final, Literal, Self

from pydantic import Field, StringConstraints, model_validator

from ridebench.common.columns import Columns, to_frame
from ridebench.common.documents import Document
from ridebench.common.errors import counted
from ridebench.common.text_table import text_table
from ridebench.instance.manifest import Sha256
from ridebench.scoring.isolation.limits import Confinement, Limits
from ridebench.scoring.mean_measures import SHOWN, TIMES_NOTE, MeanMeasures, with_measures
from ridebench.scoring.results import (
    EpisodeResult,
    Split,
    TaskResults,
    by_policy,
    gap,
    no_interval,
    sample_of,
    with_interval,
)
from ridebench.scoring.statistics import (
    EXPLANATIONS,
    Estimate,
    NoInterval,
    Place,
    Sample,
    estimate_over_tasks,
    paired,
    places,
)

if TYPE_CHECKING:
    import pandas as pd

SCORE_FORMAT: Final = 2
"""Of a scored submission, and of a board, which holds such."""
TABLE_NOTES: Final = (
    "Shares in percent, +/- half the 95% interval. Policies share a rank unless a lead is "
    "significant.",
    TIMES_NOTE,
)
_Rows = Sequence[EpisodeResult]


class TaskScores(TaskResults):
    """A submission, and then the reference policies, on one task."""

    seed: int | None
    """The seed of the episodes; null if it comes from a secret."""
    run: Annotated[str, StringConstraints(pattern=r"^runs/[0-9a-z][0-9a-z._-]*$")] | None
    """The folder of the submission's run, with its events; null with a secret."""
    differences: dict[str, Estimate]
    """The submission's share less each reference's, paired by episode."""
    rank: int
    """One more than the number of references that are significantly ahead."""
    measures: dict[str, MeanMeasures]
    """What stands beside each policy's share."""


class ContestResults(Document):
    """What a scored submission and a board both state. A board's entries state the same."""

    format: Literal[2]
    kind: str
    version: str
    """The version of ridebench."""
    references_edition: Sha256 | None
    """The SHA-256 of its published references' results, which changes when a reference does."""
    digest: Sha256
    """Covers the tasks, the split, the episodes and the secret: equal digests are comparable."""
    split: Split
    secret_sha256: Sha256 | None
    limits: Limits

    def _check_digest(self, tasks: Sequence[TaskResults]) -> None:
        if self.digest != days_digest(tasks, self.secret_sha256, self.split):
            raise ValueError("the digest is not that of its tasks and secret. Restore the file.")


class Scores(ContestResults):
    """The results of scoring a submission."""

    kind: Literal["score"]
    software: dict[str, str]
    """The versions of Python and of the libraries that shape a decision."""
    name: str
    """The submission's label."""
    policy: str
    """The submission, as it was given."""
    policy_files: dict[str, Sha256]
    """The files of its code or weights that are known."""
    fingerprint: Sha256 | None
    """Covers all that is known to shape its decisions. A board plays it again if this changes."""
    confinement: Confinement
    tasks: Annotated[list[TaskScores], Field(min_length=1)]
    suite: dict[str, Estimate]
    """The mean share over the tasks, of the submission and the references that ran on all."""
    differences: dict[str, Estimate]
    """The submission's suite score less each of those references', paired by episode."""
    rank: int
    """One more than the number of references that are significantly ahead."""
    no_interval: NoInterval | None
    """Why `low` and `high` are null, if they are."""
    measures: dict[str, MeanMeasures]
    """What stands beside each suite score."""

    @model_validator(mode="after")
    def _agrees_with_itself(self) -> Self:
        is_hidden = self.secret_sha256 is not None
        self._check_digest(self.tasks)
        if len({(task.instance, task.setting) for task in self.tasks}) < len(self.tasks):
            raise ValueError("a task is listed twice. Restore the file.")
        for task in self.tasks:
            if self.name not in task.policies or is_hidden != (task.seed is None):
                raise ValueError(f"{task.instance} has a wrong name or seed. Restore the file.")
        return self


def days_digest(tasks: Sequence[TaskResults], secret_sha256: str | None, split: str) -> str:
    """Identifies the episodes that were met."""
    days = [secret_sha256, *sorted((task.task_digest, task.episodes) for task in tasks)]
    return hashlib.sha256(json.dumps(days + [split] * (split != "test")).encode()).hexdigest()


def days_text(episodes: int, split: str, secret_sha256: str | None) -> str:
    """Such as "30 test episodes", or "30 hidden episodes"."""
    hidden = "hidden" if split == "test" else f"hidden {split}"
    return counted(episodes, f"{hidden if secret_sha256 else split} episode")


def task_standing(name: str, rows: _Rows) -> dict[str, Any]:
    """The figures that `TaskScores` adds, from all policies' episodes."""
    standing = suite_standing(name, [rows])
    return {key: standing[key] for key in ("differences", "rank")}


def suite_standing(name: str, tasks: Sequence[_Rows]) -> dict[str, Any]:
    """The figures of `Scores`, from each task's episodes."""
    shares = suite_shares(tasks)
    return {
        "suite": {label: estimate_over_tasks(samples) for label, samples in shares.items()},
        "differences": {
            label: estimate_over_tasks(paired(shares[name], samples))
            for label, samples in shares.items()
            if label != name
        },
        "rank": places(shares)[name].rank,
        "no_interval": no_interval(*tasks),
    }


def suite_shares(tasks: Sequence[_Rows]) -> dict[str, list[Sample]]:
    """The shares on each task, of the policies that ran on all."""
    found = [by_policy(sorted(rows, key=lambda row: row.episode)) for rows in tasks]
    return {
        label: [sample_of(task[label]) for task in found]
        for label in found[0]
        if all(label in task for task in found)
    }


class Scorecard(ABC):
    """The verified scores of a submission or of a board's entries, as `score` returns them.

    Printing a scorecard shows the ranking among the references, with each policy's service rate,
    wait, empty kilometres and times.

    Attributes:
        failures: A message for each failed episode, with its task and the cause, and for each
            entry of a board that could not be loaded. They may quote hidden days.
    """

    def __init__(
        self, results: Document, episodes: Columns, failures: Mapping[str, list[str]]
    ) -> None:
        self._results = results
        self._episodes = episodes
        self._failures = failures
        self.failures = [failure for own in failures.values() for failure in own]

    def __repr__(self) -> str:
        return "\n".join(self._lines())

    @property
    def results(self) -> dict[str, Any]:
        """The contents of results.json."""
        return self._results.model_dump(mode="json")

    @cached_property
    def episodes(self) -> "pd.DataFrame":
        """A row for each task, policy and episode, as in episodes.parquet."""
        return to_frame(self._episodes)

    @abstractmethod
    def _lines(self) -> list[str]: ...


class SubmissionCard(Scorecard):
    """The scorecard of one submission."""

    def __init__(
        self, scores: Scores, episodes: Columns, failures: list[str], tasks: Sequence[_Rows]
    ) -> None:
        super().__init__(scores, episodes, {scores.name: failures})
        self._scores = scores
        self._places = places(suite_shares(tasks))
        self._are_ranked = [_has_ranks(places(suite_shares([rows]))) for rows in tasks]

    def _lines(self) -> list[str]:
        scores = self._scores
        tasks, episodes = len(scores.tasks), sum(task.episodes for task in scores.tasks)
        days = days_text(episodes, scores.split, scores.secret_sha256)
        failed = f", {len(self.failures)} failed" if self.failures else ""
        rank = f"rank {scores.rank} of {len(scores.suite)}"
        standing = rank if _has_ranks(self._places) else "unranked, as no lead is significant"
        lines = [
            f"{scores.name} on {counted(tasks, 'task')}, {days}{failed}, verified",
            _task_table(scores, self._are_ranked),
            "",
            _ranking(scores, self._places),
            "",
            f"Suite score {_share(scores.suite[scores.name])}, {standing}. Leads are paired.",
            *TABLE_NOTES,
        ]
        if why := scores.no_interval:
            where = ", ".join(_name(task) for task in scores.tasks if task.no_interval == why)
            lines.append(f"{EXPLANATIONS[why]} So no lead is significant on {where} or the suite.")
        secret = [f"SHA-256 of the secret: {scores.secret_sha256}"] * bool(scores.secret_sha256)
        transfers = [
            f"On {task.instance}:{task.setting}, {label} has the weights of {origin}."
            for task in scores.tasks
            for label, origin in task.transfers.items()
        ]
        if (used := scores.measures[scores.name]).decision_s and used.longest_decision_s:
            lines.append(
                f"A decision took {1000 * used.decision_s:,.2f} ms, and at most "
                f"{1000 * used.longest_decision_s:,.1f} ms. It used {used.memory_mb or 0:,.0f} MB."
            )
        return [*lines, f"{scores.name} was {scores.confinement}.", *transfers, *secret]


def _has_ranks(found: dict[str, Place]) -> bool:
    """With too few episodes no lead is significant, and even the worst policy would be first."""
    return any(place.rank > 1 for place in found.values())


def _task_table(scores: Scores, are_ranked: Sequence[bool]) -> str:
    rows = [
        ["", "", "best", "lead", "to", ""],
        ["task", "share %", "reference", "over it", "bound", "rank"],
    ]
    for task, is_ranked in zip(scores.tasks, are_ranked, strict=True):
        own = task.policies[scores.name]
        failed = f" ({own.failed} failed)" if own.failed else ""
        best = min(task.differences, key=lambda label: task.differences[label].mean or 0)
        rows.append(
            [
                _name(task) + failed,
                _share(own.share),
                best,
                _difference(task.differences[best]),
                gap(task.bound, own.share),
                f"{task.rank} of {len(task.policies)}" if is_ranked else "unranked",
            ]
        )
    return text_table(rows)


def _name(task: TaskScores) -> str:
    return f"{task.instance}:{task.setting}".removesuffix(":default")


def _ranking(scores: Scores, places: dict[str, Place]) -> str:
    headings, rows = ["rank", "policy", "suite score", f"lead of {scores.name}"], []
    for label, place in places.items():
        lead = _difference(scores.differences.get(label))
        rank = "-" if scores.no_interval else str(place.rank)
        rows.append(([rank, label, _share(scores.suite[label]), lead], scores.measures[label]))
    return text_table(with_measures(headings, rows, SHOWN), left=2)


def _share(estimate: Estimate) -> str:
    return with_interval(estimate, ".2f", 100)


def _difference(estimate: Estimate | None) -> str:
    return with_interval(estimate, "+.2f", 100)
