"""How a submission compares with the reference policies."""

from collections.abc import Sequence
from typing import Any

from ridebench.scoring.results import EpisodeResult, by_policy, no_interval, sample_of, summarise
from ridebench.scoring.statistics import Sample, estimate_over_tasks, paired, places

_Rows = Sequence[EpisodeResult]


def task_standing(name: str, rows: _Rows) -> dict[str, Any]:
    """The figures of `TaskScores`, from all policies' episodes."""
    standing = suite_standing(name, [rows])
    del standing["suite"]
    return {"policies": summarise(rows), **standing}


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
