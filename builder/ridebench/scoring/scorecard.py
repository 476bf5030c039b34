"""What `score` returns."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ridebench.common.columns import Columns, to_frame
from ridebench.common.plurals import counted
from ridebench.common.text_table import text_table
from ridebench.scoring.days import EXPLANATIONS
from ridebench.scoring.score_results import Scores, TaskScores
from ridebench.scoring.score_table import gap, with_interval
from ridebench.scoring.statistics import Estimate, Place

if TYPE_CHECKING:
    import pandas as pd


_WITHHELD = "Failed on a hidden day. The message was shown when it was scored, and is not stored."


class Scorecard:
    """A submission's verified scores beside the references'. Printing it shows the tables."""

    def __init__(self, scores: Scores, episodes: Columns, places: dict[str, Place]) -> None:
        self._places = places
        self._scores = scores
        self._episodes = episodes
        self.failures = [
            f"{instance}:{setting}: {failure}"
            for instance, setting, failure in zip(
                episodes["instance"], episodes["setting"], episodes["failure"], strict=True
            )
            if failure
        ]
        """Why each failed episode failed."""
        if scores.secret_sha256 is not None:
            # A policy's messages may quote the hidden requests.
            episodes["failure"] = np.where(episodes["failure"] == "", "", _WITHHELD).astype(object)

    def __repr__(self) -> str:
        scores = self._scores
        tasks, episodes = len(scores.tasks), sum(task.episodes for task in scores.tasks)
        days = "test" if scores.secret_sha256 is None else "hidden"
        failed = f", {len(self.failures)} failed" if self.failures else ""
        lines = [
            f"{scores.name} on {counted(tasks, 'task')}, "
            f"{counted(episodes, f'{days} episode')}{failed}, verified",
            _task_table(scores),
            "",
            _ranking(scores, self._places),
            "",
            f"Suite score {_share(scores.suite[scores.name])}, rank {scores.rank} of "
            f"{len(scores.suite)}. Shares in percent, +/- half the 95% interval; differences are "
            "paired. Policies share a rank unless a lead is significant.",
        ]
        if why := scores.no_interval:
            where = ", ".join(_name(task) for task in scores.tasks if task.no_interval == why)
            lines.append(f"{EXPLANATIONS[why]} So no lead is significant on {where} or the suite.")
        secret = [f"SHA-256 of the secret: {scores.secret_sha256}"] * (days == "hidden")
        transfers = [
            f"On {task.instance}:{task.setting}, {label} has the weights of {origin}."
            for task in scores.tasks
            for label, origin in task.transfers.items()
        ]
        confinement = f"{scores.name} was {scores.confinement}."
        return "\n".join([*lines, confinement, *transfers, *secret])

    @property
    def results(self) -> dict[str, Any]:
        """The contents of results.json."""
        return self._scores.model_dump(mode="json")

    @cached_property
    def episodes(self) -> "pd.DataFrame":
        """A row for each task, policy and episode, as in episodes.parquet."""
        return to_frame(self._episodes)


def _task_table(scores: Scores) -> str:
    references = list(dict.fromkeys(label for task in scores.tasks for label in task.differences))
    rows = [["task", "share %", *(f"vs {label}" for label in references), "to bound", "rank"]]
    for task in scores.tasks:
        own = task.policies[scores.name]
        failed = f" ({own.failed} failed)" if own.failed else ""
        rows.append(
            [
                _name(task) + failed,
                _share(own.share),
                *(_difference(task.differences.get(label)) for label in references),
                gap(task.bound, own.share),
                f"{task.rank} of {len(task.policies)}",
            ]
        )
    return text_table(rows)


def _name(task: TaskScores) -> str:
    return f"{task.instance}:{task.setting}".removesuffix(":default")


def _ranking(scores: Scores, places: dict[str, Place]) -> str:
    rows = [["rank", "policy", "suite score", f"lead of {scores.name}"]]
    for label, place in places.items():
        lead = _difference(scores.differences.get(label))
        rows.append([str(place.rank), label, _share(scores.suite[label]), lead])
    return text_table(rows, left=2)


def _share(estimate: Estimate) -> str:
    return with_interval(estimate, ".2f", 100)


def _difference(estimate: Estimate | None) -> str:
    return with_interval(estimate, "+.2f", 100)
