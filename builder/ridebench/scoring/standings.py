"""How a submission compares with the reference policies."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ridebench.scoring.results import EpisodeResult, summarise
from ridebench.scoring.statistics import Estimate, estimate_over_tasks

_Rows = Sequence[EpisodeResult]


def task_standing(name: str, rows: _Rows) -> dict[str, Any]:
    """The figures of `TaskScores`, from all policies' episodes."""
    standing = suite_standing(name, [rows])
    return {"policies": summarise(rows), **{key: standing[key] for key in ("differences", "rank")}}


def suite_standing(name: str, tasks: Sequence[_Rows]) -> dict[str, Any]:
    """The figures of `Scores`, from each task's episodes."""
    shares = [_shares(rows) for rows in tasks]
    labels = [label for label in shares[0] if all(label in task for task in shares)]
    suite = {label: estimate_over_tasks([task[label] for task in shares]) for label in labels}
    differences = {
        label: estimate_over_tasks([np.subtract(t[name], t[label]).tolist() for t in shares])
        for label in labels
        if label != name
    }
    return {"suite": suite, "differences": differences, "rank": rank_of(name, suite)}


def rank_of(name: str, shares: Mapping[str, Estimate]) -> int:
    """One more than the number of policies with a higher mean."""
    own = shares[name].mean or 0
    return 1 + sum((share.mean or 0) > own for share in shares.values())


def _shares(rows: _Rows) -> dict[str, list[float]]:
    shares: dict[str, list[float]] = {}
    for row in sorted(rows, key=lambda row: row.episode):
        shares.setdefault(row.policy, []).append(row.score.share)
    return shares
